"""An ensemble for each site, as joint and apart training make: windows -> view -> members -> combiner."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..arrays import Floats, Integers
from ..combine.base import Combined, Combiner
from ..combine.caution import Caution
from ..combine.weighted import plain_weights
from ..data.windows import Track, in_chunks
from ..learners.members import Members
from ..neural.inference import Lstms
from ..reconcile.temporal import AcrossTime
from ..settings.assembly import build_combiner, build_learners
from ..settings.schema import Settings
from ..views import View
from ..views.raw import Resolutions
from .baselines import corrected_base
from .batch import Batch
from .ensemble import Blend
from .protocols import member_inputs, usable

_SITUATION = 8  # the last samples, by which a combiner may tell one origin's traffic from another's


class SiteEnsemble:
    """One site's members and combiner. `SiteTraining` fits them."""

    def __init__(self, settings: Settings, view: View, horizon: int) -> None:
        self.learners = build_learners(settings, view, horizon)
        self.across_time: dict[str, AcrossTime] = {}
        if settings.reconcile.time and isinstance(view, Resolutions):
            self.across_time = {
                name: AcrossTime(view.sizes, horizon, settings.reconcile.time) for name in self.learners
            }
        self.combiner, self.caution = build_combiner(settings, settings.additive), Caution()
        self._additive = settings.additive

    @property
    def members(self) -> Members | None:
        """The LSTMs, if there are any."""
        return next((own for own in self.learners.values() if isinstance(own, Members)), None)

    def gathered(self, forecasts: Mapping[str, Floats]) -> Floats:
        """What the combiner sees (row, member, step) of each learner's members. Reconciled ones count as one."""
        across = self.across_time
        return np.hstack([across[name].predict(own)[:, None] if across else own for name, own in forecasts.items()])

    def plain(self, means: Floats) -> Floats:
        return means @ plain_weights(means.shape[1], self._additive)

    def heeded(self, forecasts: Floats, level: Floats, base: Floats) -> Floats:
        """The steps for the combiner's `level` (row,), as far as caution lets it count."""
        plain = plain_weights(forecasts.shape[1], self._additive) @ forecasts
        steps = plain + (level - plain.mean(axis=1))[:, None]  # the combiner sets the level, and the members the shape
        doubt = 1 - self.caution(plain.mean(axis=1))
        return steps + doubt[:, None] * ((base if self.caution.on_base_ else plain) - steps)

    def weights(self, means: Floats, situation: Floats) -> Floats:
        own, plain = self.combiner.weights(means, situation), plain_weights(means.shape[1], self._additive)
        return own + (1 - self.caution(self.plain(means)))[:, None] * (plain * (not self.caution.on_base_) - own)


class SiteEnsembles:
    def __init__(self, settings: Settings, view: View, sites: dict[str, SiteEnsemble]) -> None:
        self.settings, self.view, self.sites = settings, view, sites
        self._first = next(iter(sites.values()))  # all have the same kinds of part
        self._stacked: dict[tuple[str, ...], Lstms] = {}

    @property
    def online(self) -> bool:
        return self._first.combiner.online

    @property
    def member_names(self) -> list[str]:
        learners, members = self._first.learners, self.view.members
        if self.settings.additive:
            base = ["linear_base", "correction"] if self.settings.correction.networks else ["linear_base"]
            return members * len(learners) + base * all(own.corrects for own in learners.values())
        if self.view.additive or self._first.across_time or len(members) == 1:
            return list(learners)
        return members if len(learners) == 1 else [f"{label} {member}" for label in learners for member in members]

    def inputs(self, site: str) -> list[str]:
        return [site]

    def parts(self, site: str) -> dict[str, Any]:
        own = self.sites[site]
        parts = {"members" if part is own.members else f"members.{name}": part for name, part in own.learners.items()}
        across_time = {f"across_time.{name}": part for name, part in own.across_time.items()}
        return {**parts, **across_time, "combiner": own.combiner, "caution": own.caution}

    def blend(self, batch: Batch, unseen: int, weighed: bool = False) -> Blend:
        own, first, wanted = batch.own, unseen - batch.own.horizon, batch.origins
        if self.online:
            lessons = np.arange(max(first, own.lookback - 1), wanted[-1] - own.horizon + 1)
            batch = batch.at(np.union1d(wanted, lessons[usable(self.settings.protocol, own, lessons)]))
        groups = self.learner_forecasts(batch, fitting=False)
        forecasts = batch.each(
            lambda model, *each: self.sites[model.name].gathered(dict(zip(groups, each, strict=True))), *groups.values()
        )
        means, origins = forecasts.mean(axis=2), batch.origins
        if self.online:
            actual, rows = np.where(origins >= first, own.outcomes(origins), np.nan), np.searchsorted(origins, wanted)
            level, weights = walk(self.sites[batch.models[0].name].combiner, own, origins, means, actual)
            return Blend(self._heeded(batch, forecasts, level)[rows], means[rows], weights[rows])
        given = means, situations(own, origins)
        level = batch.each(lambda model, *each: self.sites[model.name].combiner.predict(*each), *given)
        if not weighed:
            return Blend(self._heeded(batch, forecasts, level), means, None)
        weights = batch.each(lambda model, *each: self.sites[model.name].weights(*each), *given)
        return Blend(self._heeded(batch, forecasts, level), means, weights)

    def learn(self, batch: Batch, blend: Blend) -> None:
        own, origins = batch.own, batch.origins
        self.sites[batch.models[0].name].combiner.update(blend.members, own.outcomes(origins), situations(own, origins))

    def _heeded(self, batch: Batch, forecasts: Floats, level: Floats) -> Floats:
        needed = any(self.sites[model.name].caution.on_base_ for model in batch.models)
        base = batch.base if needed else forecasts[:, 0]
        return batch.each(lambda model, *each: self.sites[model.name].heeded(*each), forecasts, level, base)

    def learner_forecasts(self, batch: Batch, fitting: bool) -> dict[str, Floats]:
        """Each learner's (row, member, step)."""
        chunks = [self._learner_forecasts(chunk, fitting) for chunk in batch.chunks()]
        return dict(zip(self._first.learners or ["base"], map(np.concatenate, zip(*chunks, strict=True)), strict=True))

    def _learner_forecasts(self, batch: Batch, fitting: bool) -> list[Floats]:
        joint, several = self.settings.training == "joint", len(self._first.learners) > 1
        base = corrected_base(batch, self.settings.quantity == "count") if joint else np.zeros(1)
        inputs, groups = self._member_inputs(batch, fitting), []
        for label, learner in self._first.learners.items():
            own = self._predicted(label, batch, inputs)
            if learner.corrects:  # beside components, the base and its correction are more parts
                own = np.hstack([own, base]) if self.view.additive else own + base.sum(axis=1, keepdims=True)
            groups.append(own.sum(axis=1, keepdims=True) if self.view.additive and several else own)
        return groups or [base]

    def _predicted(self, label: str, batch: Batch, inputs: Sequence[Floats]) -> Floats:
        """One learner's members. Many sites' LSTMs of our own run together."""
        names = tuple(model.name for model in batch.models)
        lstms = [own for name in names if isinstance(own := self.sites[name].learners[label], Members)]
        if len(lstms) < 2 or self.settings.network:
            return batch.each(lambda model, *own: self.sites[model.name].learners[label].predict(own), *inputs)
        if names not in self._stacked:
            self._stacked[names] = Lstms([weights for own in lstms for weights in own.weights_])
        windows = [own[row : row + 1] for row in range(len(names)) for own in inputs]
        return self._stacked[names](windows).reshape(len(names), len(inputs), -1)

    def _member_inputs(self, batch: Batch, fitting: bool) -> list[Floats]:
        """Where no member heeds its inputs, they are zeros, and nothing is decomposed."""
        silent = [all(own.silent for own in self.sites[model.name].learners.values()) for model in batch.models]
        heeded = ~np.broadcast_to(silent, len(batch))
        if not heeded.any():
            return [np.empty((len(batch), 0))] * len(self.view.members)
        inputs = member_inputs(self.view, self.settings.protocol, batch.own, batch.origins[heeded], fitting=fitting)
        if heeded.all():
            return inputs
        spread: list[Floats] = [np.zeros((len(batch), some.shape[1])) for some in inputs]
        for whole, some in zip(spread, inputs, strict=True):
            whole[heeded] = some
        return spread


def walk(combiner: Combiner, own: Track, origins: Integers, means: Floats, actual: Floats) -> Combined:
    """A combiner's backtest over origins that may have gaps between them."""
    arrays, rows = [means, actual, situations(own, origins)], origins - origins[0]
    if not combiner.online:
        return combiner.backtest(*arrays)
    spread = [np.full((rows[-1] + 1, *array.shape[1:]), np.nan) for array in arrays]
    for whole, array in zip(spread, arrays, strict=True):
        whole[rows] = array
    return Combined(*(array[rows] for array in combiner.backtest(*spread, delay=own.horizon)))


def situations(track: Track, origins: Integers) -> Floats:
    return np.vstack([track.windows(chunk).past[:, -_SITUATION:].copy() for chunk in in_chunks(origins)])
