"""How a site's errors of the last two days ranked among its quantiles, so that those can follow a change.

Errors are taken at a fixed sample of times, and only horizons that had ended by an origin count for it. The model keeps
those of the last days that it remembers. Others are made again, from the table and from what is remembered before it.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import torch
from numpy.typing import NDArray
from torch import Tensor

from ..arrays import Integers
from ..data.durations import DAY
from ..features.cleaning.spikes import CONTEXT
from ..features.tensors import CPU, host, on
from ..features.track_making import make_tracks
from ..features.tracks import GOLDEN, Track
from ..sites.batch import Batch
from ..sites.bounds import features_of_errors, finished, quantiles_of, record
from ..sites.model import MODEL
from ..sites.stack import SiteStack
from ..uncertainty.records import ForecastRecord
from ..views.protocols import CAUSAL
from .fitted import FittedModel
from .recent_errors import RecentErrors
from .walking import first_difference


def keep_recent_errors(model: FittedModel, table: pd.DataFrame | None = None, device: torch.device = CPU) -> None:
    """Bring the model's recent errors up to its last row. `table` is its training data, if it has just been fitted.

    An online ensemble's errors are those of its latest weights, so none are kept. Nor are they if the model
    adapts: its ledger then has the ranks.
    """
    if model.adaptation or model.ensemble.online or not model.has_quantiles or model.settings.protocol != CAUSAL:
        return
    table = model.memory.known(model.memory.history.index[-1:]) if table is None else table
    drift = Drift(model, table, np.array([len(table) - 1]))
    results = max(len(drift.sample), 1) * (1 + model.memory.horizon)
    roles = drift.tracks or make_tracks(model.memory, table.iloc[-1:])
    ranks = [host(drift.of(stack, True).ranks) for stack in model.stacks(list(model.sites), roles, results, device)]
    model.recent_errors = RecentErrors(drift.sample + drift.offset, np.concatenate(ranks))


class Drift:
    """The recent errors for these consecutive `origins` of the table. `tracks` are the table's, if at hand.

    sample: the rows of the table whose errors count. They may lie before it.
    offset: from a row of the table to `FittedModel.since_validation`.
    """

    def __init__(
        self, model: FittedModel, table: pd.DataFrame, origins: Integers, tracks: Mapping[str, Track] | None = None
    ) -> None:
        memory, constants, self.model = model.memory, model.memory.constants, model
        days = pd.Timedelta(days=constants.drift_days) // memory.step
        self.span = max(days, constants.drift_least_horizons * memory.horizon)
        self.offset = model.since_validation(table.index[0])
        rows = np.arange(
            max(origins[0] - memory.horizon - self.span + 1, -self.offset), origins[-1] - memory.horizon + 1
        )
        self.sample = rows[(rows + self.offset) * GOLDEN % 1 < constants.drift_sample / self.span]
        # The errors of the forecasts that are asked for come with those. The earlier ones are kept, or made again.
        self.earlier = len(self.sample) if model.ensemble.online else int(self.sample.searchsorted(origins[0]))
        self._kept = self._still_valid(table, tracks)
        self._remade = self.sample[: self.earlier][~self._kept]
        self.tracks, self._lead = dict[str, Track](), 0
        if len(self._remade):
            first = int(self._remade[0]) + 1 - memory.lookback - CONTEXT
            if first < 0:  # with a day more, in which a stuck run may have begun
                self._lead = DAY // memory.step - first
                before = pd.date_range(end=table.index[0] - memory.step, periods=self._lead, freq=memory.step)
                table = pd.concat([memory.known(before), table.reindex(columns=memory.history.columns)])
            whole = tracks and len(origins) > 1 and not self._lead  # a single forecast's have only its own profiles
            self.tracks = dict(tracks or {}) if whole else make_tracks(memory, table, since=first + self._lead)
        self._numbers = {site: number for number, site in enumerate(model.sites)}

    def _still_valid(self, table: pd.DataFrame, tracks: Mapping[str, Track] | None) -> NDArray[np.bool_]:
        """Which of the earlier errors the model keeps, and ended before the table first differs from its memory."""
        kept, memory, origins = self.model.recent_errors, self.model.memory, self.sample[: self.earlier] + self.offset
        if not kept or (table.index[0] - memory.history.index[-1]) % memory.step:
            return np.zeros(len(origins), bool)
        if not (valid := np.isin(origins, kept.origins)).any():
            return valid
        given = table.iloc[: max(origins[valid][-1] - self.offset + memory.horizon + 1, 0)]
        first = first_difference(memory, given, tracks, gaps_too=True)
        return valid if first is None else valid & (origins + memory.horizon < first + self.offset)

    def of(self, stack: SiteStack, steps: bool) -> "SitesDrift":
        """These sites' ranks: for the horizons' means, and with `steps` for each step too."""
        model, columns = self.model, 1 + self.model.memory.horizon * steps
        ranks = np.full((len(stack), columns, len(self.sample)), np.nan)
        if model.recent_errors and self._kept.any():
            origins, kept = model.recent_errors
            places = origins.searchsorted(self.sample[: self.earlier][self._kept] + self.offset)
            sites = [self._numbers[site] for site in stack.names]
            ranks[..., np.flatnonzero(self._kept)] = kept[sites, :columns].take(places, axis=2)
        drift = SitesDrift(self, on(stack.device, ranks))
        for batch in Batch(stack, self.tracks, self._remade + self._lead).chunks() if len(self._remade) else ():
            raw = model.ensemble.predict(batch, len(self.tracks[stack.names[0]].values)).steps
            recorded = record(model.settings, batch, MODEL, finished(model.settings, batch, raw), steps)
            drift.note(batch, recorded, features_of_errors(batch, MODEL, recorded), self._lead)
        return drift


class SitesDrift:
    """Some sites' error `ranks` (site, column, sample). They are NaN until there is a forecast and an outcome."""

    def __init__(self, drift: Drift, ranks: Tensor) -> None:
        self._drift, self.ranks, self._counts = drift, ranks, dict[int, Tensor]()

    def after(self, batch: Batch, recorded: ForecastRecord, features: Tensor) -> Tensor:
        """The drift for `Quantiles.offsets`. Batches must come in time order, each with the ensemble's record."""
        drift, horizon, constants = self._drift, batch.columns.horizon, batch.columns.constants
        if drift.earlier < len(drift.sample):
            self.note(batch, recorded, features, 0)
        start, stop = (drift.sample.searchsorted(batch.origins - horizon - back, "right") for back in (drift.span, 0))
        ranks = torch.nn.functional.pad(self.ranks[..., start[0] : stop[-1]], (1, 0), value=torch.nan)
        sums = torch.stack([ranks, ranks.abs() - 0.25, ranks * 0 + 1], dim=1).nan_to_num_().cumsum_(dim=3)
        sums = sums[..., on(batch.device, stop - start[0])] - sums[..., on(batch.device, start - start[0])]
        return sums[:, :2] / (sums[:, 2:] + constants.drift_prior * min(constants.drift_sample, drift.span))

    def note(self, batch: Batch, recorded: ForecastRecord, features: Tensor, lead: int) -> None:
        """Rank the errors at those of the batch's origins that are in the sample. Its tracks start `lead` early."""
        drift, rows = self._drift, np.flatnonzero(np.isin(batch.origins - lead, self._drift.sample))
        if not len(rows):
            return
        places, chosen = (
            on(batch.device, array) for array in (drift.sample.searchsorted(batch.origins[rows] - lead), rows)
        )
        ranks = quantiles_of(batch, MODEL).ranks(features[..., chosen], recorded.residuals()[..., chosen])
        counts = batch.usable(drift.model.settings.protocol)[..., chosen] & self._scorable(batch, lead)[..., places]
        self.ranks[..., places] = ranks.where(counts, torch.nan)

    def _scorable(self, batch: Batch, lead: int) -> Tensor:
        """(site, 1, sample): whose horizon was sound, and lies after all that the site was fitted to."""
        if lead not in self._counts:
            drift = self._drift
            origins, flags = (drift.sample + lead).clip(0), []
            for site in batch.stack.models:
                first = drift.model.first_counted(site)
                flags.append(batch.tracks[site.name].sound(origins) & (drift.sample + drift.offset >= first))
            self._counts[lead] = on(batch.device, np.array(flags))[:, None]
        return self._counts[lead]
