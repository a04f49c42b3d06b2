"""A fitted model over a study's test period: each site's forecasts of the horizon, and its errors by step."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from ..arrays import Floats, Integers
from ..evaluate.metrics import scored
from ..forecasting.backtesting import BacktestOptions, SiteBacktest, as_frames, of_the_horizon, site_backtests
from ..forecasting.model import FittedModel
from ..members.sites import MODEL
from ..settings.schema import CAUSAL
from .scoring import Scoring, step_sums

_CHUNK_STEPS = 2**20  # the most forecast steps of one site that are made at once


@dataclass
class SiteEvaluation:
    """One site's forecasts and sums of errors over the test period."""

    frames: list[pd.DataFrame] = field(default_factory=list)
    sums: dict[str, Floats] = field(default_factory=dict)  # by model: see `step_sums`
    origins: list[int] = field(default_factory=list)  # the row numbers that were scored

    @property
    def rows(self) -> pd.DataFrame:
        """A row for each model and origin, as a backtest has."""
        return scored(pd.concat(self.frames, ignore_index=True))


def evaluate_sites(model: FittedModel, table: pd.DataFrame, scoring: Scoring) -> dict[str, SiteEvaluation]:
    settings, memory, first = model.settings, model.memory, table.index.get_loc(model.test_start) - 1
    fallback = scoring.fallback and settings.protocol == CAUSAL
    options = BacktestOptions(True, True, fallback, (0.5,) * scoring.median, steps=True)
    evaluations = {site: SiteEvaluation() for site in model.sites}
    for site in _in_chunks(model, table, first, options):
        evaluation, rows = evaluations[site.site], table.index.get_indexer(site.origins)
        chosen = scoring.origin_mask(table[site.site].to_numpy(), rows, first, memory.lookback, memory.horizon)
        chosen &= ~np.isnan(site.forecasts.bounds[MODEL][0, :, 0])
        evaluation.origins += rows[chosen].tolist()
        for name, bounds in site.forecasts.bounds.items():
            steps = bounds[-1 if scoring.median and name == MODEL else 0, chosen, 1:]
            evaluation.sums[name] = evaluation.sums.get(name, 0) + step_sums(site.actual[chosen], steps)
        totals = site._replace(actual=of_the_horizon(site.actual, settings.quantity))
        evaluation.frames += [frame[chosen] for frame in as_frames(model, totals, options._replace(steps=False))]
    return evaluations


def _in_chunks(model: FittedModel, table: pd.DataFrame, first: int, options: BacktestOptions) -> Iterator[SiteBacktest]:
    size = max(_CHUNK_STEPS // model.memory.horizon, 1)
    for start in table.index[first + 1 :: size]:
        yield from site_backtests(model, table, model.stamps(start), options, start + size * model.memory.step)


def as_spans(rows: list[int]) -> list[list[int]]:
    """The first and last row of each stretch of consecutive rows."""
    runs = np.split(rows, np.flatnonzero(np.diff(rows) > 1) + 1)
    return [[int(run[0]), int(run[-1])] for run in runs if len(run)]


def from_spans(spans: list[list[int]]) -> Integers:
    return np.concatenate([np.arange(first, last + 1) for first, last in spans])
