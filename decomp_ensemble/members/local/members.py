"""Each site's own members, as joint and apart training make them."""

import hashlib
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import torch

from ...arrays import Floats
from ...learners.choice import LSTM, ByComponent, Choice, labelled
from ...panel.memory import Memory
from ...panel.tensors import host
from ...reconcile.temporal import AcrossTime
from ...settings.schema import Settings
from ...storage.keys import State
from ...training.devices import networks_device
from ...training.jobs import best_epoch
from ...training.settings import Lstm
from ..batch import Batch, corrected_base
from ..ensemble import MemberDetails, MemberForecasts, Summary
from ..views import Resolutions, View
from .networks import ArrayMembers, NeuralMembers
from .rows import SiteRows, member_inputs, member_targets

Kind = NeuralMembers | ArrayMembers


def _keyed(settings: Settings) -> dict[str, Choice]:
    """The learners by their stored keys."""
    choices = labelled(settings.learners).items()
    return {"members" if choice.name == LSTM else f"members.{label}": choice for label, choice in choices}


def stored_networks(settings: Settings, state: State) -> list[Choice]:
    """Those of a stored model's learners that are torch modules. It takes no import of the user's code to tell."""
    return [choice for key, choice in _keyed(settings).items() if "weights" in state["parts"][0].get(key, {})]


class SiteMembers:
    """One site's learners, each of which has a member for every input of the view. `SiteTraining` fits them."""

    def __init__(self, settings: Settings, view: View, memory: Memory, networks: Collection[Choice]) -> None:
        """`networks` are those of the learners that are torch modules."""
        choices, every = _keyed(settings), list(range(len(view.members)))
        own = dict.fromkeys(choices, every)
        if isinstance(settings.learners, ByComponent):
            chosen = settings.learners.of("learners", view.members, view.known_as)
            own = {key: [at for at in every if chosen[at] == choice] for key, choice in choices.items()}
        self.kinds: dict[str, Kind] = {  # by stored key
            key: NeuralMembers(choice, own[key], settings, view, memory)
            if choice in networks
            else ArrayMembers(choice, own[key], settings, view)
            for key, choice in choices.items()
            if own[key]
        }
        self.networks = {key: kind for key, kind in self.kinds.items() if isinstance(kind, NeuralMembers)}
        kinds = list(self.kinds.values())
        teams = [kinds] if isinstance(settings.learners, ByComponent) else [[kind] for kind in kinds]
        self.learners = dict(zip(settings.learner_labels, teams, strict=False))  # each has a member for every input
        self.across_time: dict[str, AcrossTime] = {}
        if (method := settings.reconcile.time) and isinstance(view, Resolutions):
            keys = zip(labelled(settings.learners), teams, strict=False)
            self.across_time = {name: AcrossTime(view.sizes, memory.horizon, method) for name, _ in keys}

    @property
    def lstm(self) -> Lstm | None:
        """The sizes that its networks were trained at."""
        return next((kind.lstm for kind in self.networks.values()), None)

    def predict(self, learner: str, inputs: Sequence[Floats], device: torch.device, exact: bool = True) -> Floats:
        """A learner's forecasts (origin, member, step)."""
        kinds = self.learners[learner]
        steps = np.hstack([kind.predict(inputs, device, exact) for kind in kinds])
        return steps if len(kinds) == 1 else steps[:, np.argsort([at for kind in kinds for at in kind.own])]

    def gathered(self, *learners: Floats) -> Floats:
        """What the combiner sees (row, member, step) of each learner's members. Reconciled ones count as one."""
        if not self.across_time:
            return np.hstack(learners)
        pairs = zip(self.across_time.values(), learners, strict=True)
        return np.stack([reconciler.predict(rows) for reconciler, rows in pairs], axis=1)

    def parts(self) -> dict[str, Any]:
        """Everything that learns, by its stored key."""
        return self.kinds | {f"across_time.{name}": part for name, part in self.across_time.items()}


@dataclass
class LocalMembers:
    """All sites' own members. See `Members`."""

    settings: Settings
    view: View
    sites: Mapping[str, SiteMembers]
    remembered: dict[bytes, Floats] | None = None  # their forecasts, for a study's other combiners

    @property
    def names(self) -> list[str]:
        site, members = next(iter(self.sites.values())), self.view.members
        if self.settings.additive:
            base = ["linear_base", "correction"] if self.settings.correction.networks else ["linear_base"]
            return members * len(site.learners) + base * all(kind.corrects for kind in site.kinds.values())
        if self.view.additive or site.across_time or len(members) == 1:
            return list(site.learners)
        return members if len(site.learners) == 1 else [f"{kind} {name}" for kind in site.learners for name in members]

    def inputs(self, sites: Iterable[str]) -> list[str]:
        return list(sites)

    def __call__(self, batch: Batch) -> MemberForecasts:
        rows, ones = SiteRows.usable(batch, self.settings.protocol), torch.ones_like(batch.tensors.level_scale)
        steps = self._forecasts(rows) if rows.chosen.any() else np.empty((0, len(self.names), batch.panel.horizon))
        return MemberForecasts(rows.as_tensor(steps), 0 * ones, ones)

    def _forecasts(self, rows: SiteRows) -> Floats:
        remembered, key = {} if self.remembered is None else self.remembered, b""
        if self.remembered is not None:
            read = rows.origins, host(rows.batch.tensors.values), host(rows.batch.tensors.profiles)
            key = hashlib.sha256(b"".join(array.tobytes() for array in read)).digest()
        if key not in remembered:
            remembered[key] = rows.each(
                lambda site, *arrays: self.sites[site].gathered(*arrays), *self.by_learner(rows)
            )
        return remembered[key]

    def by_learner(self, rows: SiteRows, fitting: bool = False, inputs: Sequence[Floats] | None = None) -> list[Floats]:
        """Each learner's forecasts (row, member, step). The members' `inputs` are made, unless they are at hand."""
        parts = [(rows, inputs)] if inputs else ((chunk, self._inputs(chunk, fitting)) for chunk in rows.chunks())
        return list(map(np.concatenate, zip(*(self._by_learner(*part, fitting) for part in parts), strict=True)))

    def _by_learner(self, rows: SiteRows, inputs: Sequence[Floats], fitting: bool) -> list[Floats]:
        settings, view, learners, groups = self.settings, self.view, self.sites[rows.batch.stack.names[0]].learners, []
        base = rows.of(corrected_base(rows.batch, settings)) if settings.corrects_base else np.zeros(1)
        how = networks_device(settings.hardware, rows.batch.device), not fitting or settings.precision == "64-true"
        for label, kinds in learners.items():
            steps = rows.each(lambda site, *arrays, at=label: self.sites[site].predict(at, arrays, *how), *inputs)
            if kinds[0].corrects:  # beside components, the base and its correction are more parts
                steps = np.hstack([steps, base]) if view.additive else steps + base.sum(axis=1, keepdims=True)
            groups.append(steps.sum(axis=1, keepdims=True) if view.additive and len(learners) > 1 else steps)
        return groups or [base]

    def _inputs(self, rows: SiteRows, fitting: bool) -> list[Floats]:
        """Each member's inputs. Where no member depends on them, they are zeros, and nothing is decomposed."""
        sites = (self.sites[name] for name in rows.batch.stack.names)
        active = np.array([not all(kind.silent for kind in site.kinds.values()) for site in sites])
        if not (needed := active.repeat(rows.sizes)).any():
            return [np.empty((len(needed), 0))] * len(self.view.members)
        active_rows = rows._replace(chosen=rows.chosen & active[:, None])
        inputs = member_inputs(self.view, self.settings, active_rows, fitting=fitting)
        if needed.all():
            return inputs
        padded: list[Floats] = [np.zeros((len(needed), member_input.shape[1])) for member_input in inputs]
        for whole, member_input in zip(padded, inputs, strict=True):
            whole[needed] = member_input
        return padded

    def summary(self, site: str) -> Summary:
        members, curves, kept, dropped = self.sites[site], dict[str, Floats](), [], []
        for kind in members.networks.values():
            label = f"{kind.choice.label} " * (
                len(members.networks) > 1 and (len(members.learners) > 1 or not kind.alone)
            )
            names = [self.view.members[at] for at in kind.own]
            curves |= {
                label + name: curve for name, curve in zip(names if kind.alone else ["all"], kind.curves, strict=True)
            }
            kept += [best_epoch(curve, kind.least_gain) for curve in kind.curves]
            dropped += [label + name for name, gone in zip(names, kind.dropped, strict=True) if gone]
        return Summary(members.lstm.model_dump(mode="json") if members.lstm else None, curves, kept, dropped)

    def details(self, batch: Batch, scored: bool = False) -> MemberDetails:
        arguments = self.view, self.settings, (rows := SiteRows.all(batch))
        details = MemberDetails(rows.past(), member_inputs(*arguments, fitting=False))
        if not scored or self.settings.corrects_base:  # such members have no target of their own
            return details
        site, targets = self.sites[batch.stack.names[0]], np.mean(member_targets(*arguments), 2).T
        [learner] = site.learners
        forecasts = site.predict(learner, details.inputs, networks_device(self.settings.hardware, batch.device))
        return details._replace(errors=forecasts.mean(axis=2) - targets, targets=targets)

    def state(self) -> State:
        parts = [{key: part.state() for key, part in site.parts().items()} for site in self.sites.values()]
        return {"sites": list(self.sites), "parts": parts}

    @classmethod
    def from_state(cls, settings: Settings, view: View, memory: Memory, state: State, trusted: Sequence[Any]) -> Self:
        """`trusted` lists the user's classes that may be loaded."""
        sites = {name: SiteMembers(settings, view, memory, stored_networks(settings, state)) for name in state["sites"]}
        for site, stored in zip(sites.values(), state["parts"], strict=True):
            for key, part in site.parts().items():
                part.restore(stored[key], trusted)
        return cls(settings, view, sites)
