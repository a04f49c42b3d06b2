"""One site's members and combiner: windows -> view -> members -> combiner."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ...arrays import Floats, Integers
from ...combine.base import Combined, Combiner
from ...combine.weighted import plain_weights
from ...features.memory import Memory
from ...features.windows import Track, in_chunks
from ...learners.choice import LSTM, labelled
from ...reconcile.temporal import AcrossTime
from ...settings.assembly import build_combiner
from ...settings.schema import Settings
from ...sites.baselines import corrected_base
from ...sites.batch import Batch
from ...storage.keys import State
from ...views import View
from ...views.protocols import member_inputs
from ...views.raw import Resolutions
from .array_members import ArrayMembers
from .networks import NeuralMembers
from .shrinkage import Shrinkage


class SiteEnsemble:
    """`SiteTraining` fits it."""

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
        pull = 1 - self.shrinkage(plain.mean(axis=1))
        return steps + pull[:, None] * ((base if self.shrinkage.on_base_ else plain) - steps)

    def weights(self, means: Floats, situation: Floats) -> Floats:
        fitted, pull = self.combiner.weights(means, situation), 1 - self.shrinkage(self.plain(means))
        plain = plain_weights(means.shape[1], self.settings.additive) * (not self.shrinkage.on_base_)
        return fitted + pull[:, None] * (plain - fitted)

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


def learner_forecasts(sites: Mapping[str, SiteEnsemble], batch: Batch, fitting: bool) -> dict[str, Floats]:
    """Each learner's (row, member, step)."""
    labels = list(sites[batch.models[0].name].learners) or ["base"]
    chunks = [_learner_forecasts(sites, chunk, fitting) for chunk in batch.chunks()]
    return dict(zip(labels, map(np.concatenate, zip(*chunks, strict=True)), strict=True))


def _learner_forecasts(sites: Mapping[str, SiteEnsemble], batch: Batch, fitting: bool) -> list[Floats]:
    first = sites[batch.models[0].name]  # all have the same kinds of part
    settings, view, inputs, groups = first.settings, first.view, _member_inputs(sites, batch, fitting), []
    base = corrected_base(batch, settings.quantity == "count") if settings.training == "joint" else np.zeros(1)
    for label, learner in first.learners.items():
        made = batch.each(lambda model, *rows, label=label: sites[model.name].learners[label].predict(rows), *inputs)
        if learner.corrects:  # beside components, the base and its correction are more parts
            made = np.hstack([made, base]) if view.additive else made + base.sum(axis=1, keepdims=True)
        groups.append(made.sum(axis=1, keepdims=True) if view.additive and len(first.learners) > 1 else made)
    return groups or [base]


def _member_inputs(sites: Mapping[str, SiteEnsemble], batch: Batch, fitting: bool) -> list[Floats]:
    """Where no member depends on its inputs, they are zeros, and nothing is decomposed."""
    silent = [all(learner.silent for learner in sites[model.name].learners.values()) for model in batch.models]
    needed, first = ~np.broadcast_to(silent, len(batch)), sites[batch.models[0].name]
    if not needed.any():
        return [np.empty((len(batch), 0))] * len(first.view.members)
    inputs = member_inputs(first.view, first.settings.protocol, batch.track, batch.origins[needed], fitting=fitting)
    if needed.all():
        return inputs
    padded: list[Floats] = [np.zeros((len(batch), some.shape[1])) for some in inputs]
    for whole, some in zip(padded, inputs, strict=True):
        whole[needed] = some
    return padded


def walk(combiner: Combiner, track: Track, origins: Integers, means: Floats, actual: Floats) -> Combined:
    """A combiner's backtest over origins that may have gaps between them."""
    arrays, rows = [means, actual, situations(track, origins)], origins - origins[0]
    if not combiner.online:
        return combiner.backtest(*arrays)
    padded = [np.full((rows[-1] + 1, *array.shape[1:]), np.nan) for array in arrays]
    for whole, array in zip(padded, arrays, strict=True):
        whole[rows] = array
    return Combined(*(array[rows] for array in combiner.backtest(*padded, delay=track.horizon)))


def situations(track: Track, origins: Integers) -> Floats:
    steps = track.constants.situation_steps
    return np.vstack([track.windows(chunk).past[:, -steps:].copy() for chunk in in_chunks(origins)])
