"""What a report keeps of each site's backtest, which is little enough for thousands of sites."""

from collections import defaultdict

import numpy as np
import pandas as pd

from ...arrays import Floats, Integers
from ...data.events import Events
from ...evaluate.comparison import errors_by_period
from ...evaluate.metrics import QuantileErrors, StepErrors, by_day, score_arrays
from ...forecasting.backtesting import UNREFITTED, BacktestOptions, SiteBacktest, as_frames
from ...forecasting.model import FittedModel
from ...forecasting.notes import LevelShift
from ...members.sites import MODEL, NAIVE
from ...tracking.intervals import Levels
from ..cycles import Cycle

PLAIN_MEAN = "plain_mean"
SIMPLE = (*NAIVE, PLAIN_MEAN)


class Tally:
    """A backtest's scores, gathered a site at a time. The pinball loss is averaged over `scored_levels`."""

    def __init__(
        self, model: FittedModel, options: BacktestOptions, scored_levels: Levels, events: Events | None
    ) -> None:
        self.model, self.options, self.scored_levels, self.events = model, options, scored_levels, events
        self.rows: dict[str, pd.DataFrame] = {}  # by site: the ensemble's forecasts
        self.cycle = Cycle.of(model.memory.calendar, model.memory.step)
        self.by_cycle: dict[str, dict[str, Floats]] = {}  # by site and model: the RMSE in each part of the cycle
        self.curves: dict[str, pd.DataFrame] = {}  # by site, for a long horizon: some origins' steps
        self.scales: dict[str, float] = {}  # by site: the actuals' mean or std, which its RMSE is divided by
        self.steps: dict[str, StepErrors] = defaultdict(lambda: StepErrors(model.memory.horizon))  # by model
        self.quantiles = QuantileErrors(options.levels)
        self.contributions: list[pd.DataFrame] = []  # a frame a site: see `_contribution`
        self.stretches: list[pd.DataFrame] = []  # a frame a site: the RMSE from each refit to the next
        self.shifts: list[LevelShift] = []
        self.plain_mean: dict[str, float] = {}  # by site: the RMSE of forecasting its mean in training
        self.excess: dict[str, Floats] = {}  # by naive baseline: see `_add_excess`
        self._scores: list[dict[str, object]] = []

    @property
    def scores(self) -> pd.DataFrame:
        """A row for each site and model."""
        return pd.DataFrame(self._scores)

    def add(self, site: SiteBacktest, last: pd.Timestamp) -> None:
        """Add a site's backtest. Origins whose horizon goes beyond `last` are left out."""
        model, name, count = self.model, site.site, int(site.origins.searchsorted(last - self.model.horizon, "right"))
        rows = self.rows[name] = next(as_frames(model, site, self.options._replace(baselines=False))).iloc[:count]
        bounds = {label: found[:, :count, 0] * model.factor for label, found in site.forecasts.bounds.items()}
        actual, daytime = site.actual[:count, 0], by_day(rows["origin"])
        errors = {label: actual - found[0] for label, found in bounds.items()}
        parts = self.cycle.places(pd.Index(rows["origin"])), len(self.cycle.labels)
        self.by_cycle[name] = {label: _root_means(found**2, *parts) for label, found in errors.items()}
        self.scales[name] = rows["actual"].std() if model.settings.quantity == "other" else rows["actual"].mean()
        for label, (forecast, lower, upper, *quantiles) in bounds.items():
            self.steps[label].add(site.forecasts.step_errors[label])
            more = self._in_events(site.origins[:count], errors[label]) | (
                self._pinball(actual, quantiles) if label == MODEL else {}
            )
            self._scores.append(
                {"site": name, "model": label, **score_arrays(actual, forecast, lower, upper, daytime), **more}
            )
        errors[PLAIN_MEAN] = actual - model.memory.levels[name] * model.factor
        self._add_excess(name, errors)
        self.shifts += site.forecasts.shifts
        if site.fitted_until is not None:
            codes, starts = pd.factorize(site.fitted_until[:count])
            found = {label: _root_means(errors[label] ** 2, codes, len(starts)) for label in (MODEL, UNREFITTED)}
            self.stretches.append(pd.DataFrame(found, starts))
        if model.settings.is_global and not np.isnan(errors[MODEL]).all():
            members, weights = site.forecasts.members[:count].T * model.factor, site.forecasts.weights[:count].T
            self.contributions.append(self._contribution(members, weights, errors[MODEL], bounds["profile"][0]))

    def _add_excess(self, site: str, errors: dict[str, Floats]) -> None:
        """Add to each origin's part in how far a baseline's RMSE exceeds the ensemble's, summed over the sites."""
        if not (known := ~np.isnan(errors[MODEL])).any():
            return
        squares = {label: np.where(known, np.nan_to_num(errors[label]), 0) ** 2 for label in (MODEL, *SIMPLE)}
        rmse = {label: float(np.sqrt(values[known].mean())) for label, values in squares.items()}
        self.plain_mean[site] = rmse[PLAIN_MEAN]
        for label in SIMPLE:
            excess = (squares[label] - squares[MODEL]) / (known.sum() * (rmse[label] + rmse[MODEL]) or 1)
            self.excess[label] = self.excess.get(label, 0) + excess

    def _pinball(self, actual: Floats, quantiles: list[Floats]) -> dict[str, float]:
        if not self.scored_levels:
            return {}
        self.quantiles.add(np.array(quantiles), actual)
        selected = np.array([quantiles[self.options.levels.index(level)] for level in self.scored_levels])
        return {"pinball": QuantileErrors(self.scored_levels).add(selected, actual)}

    def _in_events(self, origins: pd.DatetimeIndex, errors: Floats) -> dict[str, float]:
        if not (self.events and len(origins)):
            return {}
        periods = self.events.periods_on(
            self.model.memory.calendar, origins + self.model.memory.step, self.model.horizon
        )
        return dict(errors_by_period(pd.DataFrame(errors), periods, self.events.periods).iloc[0])

    def _contribution(self, members: Floats, weights: Floats, residuals: Floats, profile: Floats) -> pd.DataFrame:
        """A row a member: its mean weight, and the RMSE with and without its deviation from the profile."""
        names, view = self.model.member_names, self.model.ensemble.view
        members = members - profile * (np.arange(len(names)) >= (len(view.members) - 1) * view.additive)[:, None]
        if not (known := ~np.isnan(residuals + members[0] + weights[0])).any():
            return pd.DataFrame(np.nan, names, ["weight", "with", "without"])
        without = ((residuals + weights * members)[:, known] ** 2).mean(axis=1) ** 0.5
        rmse = (residuals[known] ** 2).mean() ** 0.5
        return pd.DataFrame({"weight": weights[:, known].mean(axis=1), "with": rmse, "without": without}, names)


def _root_means(squares: Floats, groups: Integers, count: int) -> Floats:
    """The root mean of `squares` in each of `count` groups; NaN for an empty one."""
    known = ~np.isnan(squares)
    sizes = np.bincount(groups[known], minlength=count)
    return np.sqrt(np.bincount(groups[known], squares[known], count) / np.where(sizes > 0, sizes, np.nan))
