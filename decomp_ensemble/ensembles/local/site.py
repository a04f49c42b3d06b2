"""One site's members and combiner: windows -> view -> members -> combiner."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ...arrays import Floats, Integers
from ...combine.base import Combined, Combiner
from ...combine.weighted import plain_weights
from ...features.memory import Memory
from ...learners.choice import LSTM, labelled
from ...reconcile.temporal import AcrossTime
from ...settings.assembly import build_combiner
from ...settings.schema import Settings
from ...sites.baselines import corrected_base
from ...storage.keys import State
from ...training.devices import networks_device
from ...views import View
from ...views.raw import Resolutions
from .array_members import ArrayMembers
from .inputs import member_inputs
from .networks import NeuralMembers
from .rows import SiteRows
from .shrinkage import Shrinkage


class SiteEnsemble:
    """One site's members, combiner and shrinkage. `SiteTraining` fits it."""

    def __init__(self, settings: Settings, view: View, memory: Memory) -> None:
        self.settings, self.view = settings, view
        self.networks = NeuralMembers(settings, view, memory) if settings.has_lstm else None
        self.learners: dict[str, NeuralMembers | ArrayMembers] = {
            label: self.networks
            if self.networks and choice.name == LSTM
            else ArrayMembers(choice, view, settings.training == "joint", settings.seed)
            for label, choice in labelled(settings.learners).items()
        }
        self.across_time: dict[str, AcrossTime] = {}
        if (method := settings.reconcile.time) and isinstance(view, Resolutions):
            self.across_time = {name: AcrossTime(view.sizes, memory.horizon, method) for name in self.learners}
        self.combiner = build_combiner(settings, settings.additive)
        self.shrinkage = Shrinkage(memory.constants.combiner_fade)

    def gathered(self, forecasts: Mapping[str, Floats]) -> Floats:
        """What the combiner sees (row, member, step) of each learner's members. Reconciled ones count as one."""
        across = self.across_time
        return np.hstack([across[name].predict(rows)[:, None] if across else rows for name, rows in forecasts.items()])

    def plain(self, means: Floats) -> Floats:
        return means @ plain_weights(means.shape[1], self.settings.additive)

    def shrunk(self, forecasts: Floats, level: Floats, base: Floats) -> Floats:
        """The steps for the combiner's `level` (row,), after shrinkage."""
        plain = plain_weights(forecasts.shape[1], self.settings.additive) @ forecasts
        steps = plain + (level - plain.mean(axis=1))[:, None]  # the combiner sets the level, and the members the shape
        shrinkage = 1 - self.shrinkage(plain.mean(axis=1))
        return steps + shrinkage[:, None] * ((base if self.shrinkage.on_base_ else plain) - steps)

    def weights(self, means: Floats, situation: Floats) -> Floats:
        fitted, shrinkage = self.combiner.weights(means, situation), 1 - self.shrinkage(self.plain(means))
        plain = plain_weights(means.shape[1], self.settings.additive) * (not self.shrinkage.on_base_)
        return fitted + shrinkage[:, None] * (plain - fitted)

    def _parts(self) -> dict[str, Any]:
        """Everything that learns, by its stored key."""
        parts = {
            "members" if part is self.networks else f"members.{name}": part for name, part in self.learners.items()
        }
        across_time = {f"across_time.{name}": part for name, part in self.across_time.items()}
        return {**parts, **across_time, "combiner": self.combiner, "caution": self.shrinkage}

    def state(self) -> State:
        return {key: part.state() for key, part in self._parts().items()}

    def restore(self, state: State, trusted: Sequence[Any]) -> None:
        for key, part in self._parts().items():
            part.restore(state[key], trusted)


def learner_forecasts(
    sites: Mapping[str, SiteEnsemble], rows: SiteRows, fitting: bool, inputs: Sequence[Floats] | None = None
) -> dict[str, Floats]:
    """Each learner's forecasts (row, member, step). The members' `inputs` are made, unless they are at hand."""
    labels = list(sites[rows.batch.stack.names[0]].learners) or ["base"]
    parts = [(rows, inputs)] if inputs else ((chunk, _member_inputs(sites, chunk, fitting)) for chunk in rows.chunks())
    chunks = [_learner_forecasts(sites, *part, fitting) for part in parts]
    return dict(zip(labels, map(np.concatenate, zip(*chunks, strict=True)), strict=True))


def _learner_forecasts(
    sites: Mapping[str, SiteEnsemble], rows: SiteRows, inputs: Sequence[Floats], fitting: bool
) -> list[Floats]:
    first = sites[rows.batch.stack.names[0]]  # all have the same kinds of part
    settings, view, groups = first.settings, first.view, []
    joint, counts = settings.training == "joint", settings.quantity == "count"
    base = rows.of(corrected_base(rows.batch, counts)) if joint else np.zeros(1)
    how = networks_device(settings.hardware, rows.batch.device), not fitting or settings.precision == "64-true"
    for label, learner in first.learners.items():
        forecasts = rows.each(lambda site, *arrays, at=label: sites[site].learners[at].predict(arrays, *how), *inputs)
        if learner.corrects:  # beside components, the base and its correction are more parts
            forecasts = np.hstack([forecasts, base]) if view.additive else forecasts + base.sum(axis=1, keepdims=True)
        groups.append(forecasts.sum(axis=1, keepdims=True) if view.additive and len(first.learners) > 1 else forecasts)
    return groups or [base]


def _member_inputs(sites: Mapping[str, SiteEnsemble], rows: SiteRows, fitting: bool) -> list[Floats]:
    """Each member's inputs. Where no member depends on them, they are zeros, and nothing is decomposed."""
    names = rows.batch.stack.names
    active = np.array([not all(learner.silent for learner in sites[site].learners.values()) for site in names])
    needed, first = active.repeat(rows.sizes), sites[names[0]]
    if not needed.any():
        return [np.empty((len(needed), 0))] * len(first.view.members)
    active_rows = rows._replace(chosen=rows.chosen & active[:, None])
    inputs = member_inputs(first.view, first.settings.protocol, active_rows, fitting=fitting)
    if needed.all():
        return inputs
    padded: list[Floats] = [np.zeros((len(needed), member_input.shape[1])) for member_input in inputs]
    for whole, member_input in zip(padded, inputs, strict=True):
        whole[needed] = member_input
    return padded


def walk(combiner: Combiner, horizon: int, origins: Integers, *examples: Floats) -> Combined:
    """A combiner's backtest of its means, actuals and situations, over origins that may have gaps between them."""
    if not combiner.online:
        return combiner.backtest(*examples)
    rows = origins - origins[0]
    padded = [np.full((rows[-1] + 1, *array.shape[1:]), np.nan) for array in examples]
    for whole, array in zip(padded, examples, strict=True):
        whole[rows] = array
    return Combined(*(array[rows] for array in combiner.backtest(*padded, delay=horizon)))
