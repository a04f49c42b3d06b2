"""What a backtest shows of a model, and which of its sites to look at."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...errors import listing
from ...evaluate.significance import ALPHA, equal_losses
from ...forecasting.backtesting import UNREFITTED
from ...members.sites import BASELINES, MODEL, NAIVE, title_of
from .tally import PLAIN_MEAN, SIMPLE, Tally

_WORST_SITES = 5
_MARGIN = 0.02  # the least relative difference in RMSE that counts
_COVERAGE_TOLERANCE = 0.05  # over all sites, and at most half the misses due. One site may be off by twice as much
_MIN_HORIZONS = 20  # a test period of fewer horizons is too short to go by
_IN_SAMPLE = (
    "No verdict: some origins come before the model's test period. It was fitted on those or on later data, so these "
    "scores flatter it."
)
BASELINE_TITLES = {
    "persistence": "repeating the last value",
    "seasonal_naive": "repeating the last season",
    "last_value": "repeating the recent mean",
    "profile": "the seasonal profile",
    PLAIN_MEAN: "the plain mean",
    "linear_base": "its linear base alone",
    UNREFITTED: "no refits",
}


class Comparison(NamedTuple):
    baseline: str
    change: float  # of the mean RMSE, as a share of the baseline's
    wins: int  # sites

    def text(self) -> str:
        if not np.isfinite(self.change) or abs(self.change) < 0.005:
            return "more error" if self.change > 1 else "the same error"
        return f"{abs(self.change):.0%} {'less' if self.change < 0 else 'more'} error"


class Verdict:
    """A backtest's grade, and the comparisons behind it.

    Attributes:
        sites: A row for each site that was scored, worst first. `share` is its RMSE over its `scale`.
        best: The comparison with the best naive baseline.
        p_value: Of that margin, by the Diebold-Mariano test.
        nominal: The coverage that the interval should have.
    """

    def __init__(self, tally: Tally) -> None:
        scores, self.nominal = tally.scores, tally.model.settings.coverage
        ours = scores[scores["model"] == MODEL].set_index("site")
        self.unscored, ours = list(ours.index[ours["origins"] == 0]), ours[ours["origins"] > 0]
        errors = scores.pivot(index="site", columns="model", values="rmse").loc[ours.index]
        errors[PLAIN_MEAN] = pd.Series(tally.plain_mean)
        self._tolerance = min(_COVERAGE_TOLERANCE, (1 - self.nominal) / 2)
        self.rmse, self.coverage = ours["rmse"].mean(), np.average(ours["coverage"], weights=ours["origins"])
        self.comparisons = [
            Comparison(name, _ratio(self.rmse, errors[name].mean()) - 1, int((ours["rmse"] < errors[name]).sum()))
            for name in (PLAIN_MEAN, *BASELINES[::-1], UNREFITTED)
            if name in errors
        ]
        naive = (comparison for comparison in self.comparisons if comparison.baseline in SIMPLE)
        self.best = max(naive, key=lambda comparison: comparison.change)
        excess, horizon = tally.excess[self.best.baseline], tally.model.memory.horizon
        self.p_value = equal_losses(excess, horizon).p_value if len(excess) > 2 * horizon else 1.0
        scales = pd.Series(tally.scales)[ours.index]
        ratios = {name: _ratio(ours["rmse"], errors[name]) for name in BASELINES}
        self.sites = ours.assign(scale=scales, share=_ratio(ours["rmse"], scales, 0), **ratios)
        self.sites = self.sites.sort_values("share", ascending=False, kind="stable")
        self.grade, self.text = self._graded(ours["origins"].median() / horizon)
        self.out_of_sample = all((rows["period"] == "test").all() for rows in tally.rows.values())
        if not self.out_of_sample:
            self.grade, self.text = "mixed", _IN_SAMPLE

    def _graded(self, horizons: float) -> tuple[str, str]:
        changes = {comparison.baseline: comparison.change for comparison in self.comparisons}
        rule = BASELINE_TITLES[self.best.baseline]
        if not self.best.change < -_MARGIN:
            return "poor", f"Do not rely on this model: it is not clearly better than {rule}."
        count = len(self.sites) + len(self.unscored)
        doubts = {
            f"that margin could be chance (p = {self.p_value:.2f})": not self.p_value < ALPHA,
            "its intervals are too narrow": self.coverage < self.nominal - self._tolerance,
            "its own linear base does better": changes["linear_base"] > _MARGIN,
            "it fails at over a tenth of the sites": (self.sites[list(NAIVE)].max(axis=1) > 1 + _MARGIN).mean() > 0.1,
            f"only {len(self.sites)} of {count} sites could be scored": len(self.unscored) > 0.1 * count,
            "the period scored is very short": horizons < _MIN_HORIZONS,
        }
        measured = f"In this test it had {self.best.text()} than the best simple rule"
        if found := [doubt for doubt, holds in doubts.items() if holds]:
            return "mixed", f"Use this model with care. {measured}, but {', and '.join(found)}."
        chance = "p < 0.001" if self.p_value < 0.001 else f"p = {self.p_value:.3f}"
        holding = "were wider than they need be" if self.coverage > self.nominal + self._tolerance else "held"
        return "good", f"This model passed. {measured}, which is beyond chance ({chance}), and its intervals {holding}."

    @property
    def worst(self) -> list[str]:
        return list(self.sites.index[:_WORST_SITES])

    @property
    def typical(self) -> str:
        return str(self.sites.index[len(self.sites) // 2])

    @property
    def headlines(self) -> list[Comparison]:
        return [self.best, *(comparison for comparison in self.comparisons if comparison.baseline not in SIMPLE)]

    def remark(self, site: str) -> str:
        row = self.sites.loc[site]
        faults = [
            f"{title_of(name)} does better"
            for name in row[list(BASELINES)].sort_values().index
            if row[name] > 1 + _MARGIN
        ][-1:]
        faults += ["intervals too narrow"] * bool(row["coverage"] < self.nominal - 2 * self._tolerance)
        return ", ".join(faults)

    def plain(self) -> str:
        count, lines = len(self.sites), []
        for comparison in sorted(self.comparisons, key=lambda comparison: comparison is not self.best):
            wins = f", better at {comparison.wins} of {count} sites" if count > 1 else ""
            best = " (the best simple rule)" * (comparison is self.best)
            lines.append(f"  against {title_of(comparison.baseline)}: {comparison.text()}{wins}{best}")
        lines.append(f"  {self.coverage:.1%} of actuals are in the {100 * self.nominal:g}% interval")
        lines += [f"  no data to score at {listing(self.unscored)}"] * bool(self.unscored)
        return "\n".join([self.text, *lines])


def _ratio(ours: Any, theirs: Any, of_zeros: float = 1) -> Any:
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(ours == 0, np.where(theirs == 0, of_zeros, 0), np.divide(ours, theirs))[()]
