"""What a report keeps of each site's backtest, which is little enough for thousands of sites."""

from collections import defaultdict

import numpy as np
import pandas as pd

from ..arrays import Floats, Integers
from ..backtesting.forecasts import BacktestOptions, SiteBacktest
from ..backtesting.frames import as_frames
from ..backtesting.refitting import UNREFITTED
from ..data.events import Events
from ..evaluate.comparison import errors_by_period
from ..evaluate.metrics import QuantileErrors, StepErrors, score, scored
from ..pipeline.fitted import FittedModel
from ..sites.model import MODEL
from ..uncertainty.quantiles import Levels, level_name


class Tally:
    """`judged` are the levels that the pinball loss is the mean over."""

    def __init__(self, model: FittedModel, wanted: BacktestOptions, judged: Levels, events: Events | None) -> None:
        self.model, self.wanted, self.judged, self.events = model, wanted, judged, events
        self.rows: dict[str, pd.DataFrame] = {}  # by site: the ensemble's
        self.hours: dict[str, dict[str, Floats]] = {}  # by site and model: the RMSE in each hour of the day
        self.sizes: dict[str, float] = {}  # by site: what its error is set against
        self.steps: dict[str, StepErrors] = defaultdict(lambda: StepErrors(model.memory.horizon))  # by model
        self.quantiles = QuantileErrors(wanted.levels)
        self.contributions: list[pd.DataFrame] = []
        self.stretches: list[pd.DataFrame] = []
        self._scores: list[dict[str, object]] = []

    @property
    def scores(self) -> pd.DataFrame:
        """A row for each site and model."""
        return pd.DataFrame(self._scores)

    def add(self, site: SiteBacktest, last: pd.Timestamp) -> None:
        """Origins whose horizon goes on after `last` are left out."""
        name, count = site.site, int((site.origins + self.model.horizon <= last).sum())
        frames = dict(zip(site.made.bounds, as_frames(self.model, site, self.wanted), strict=True))
        frames = {model: rows.iloc[:count] for model, rows in frames.items()}
        own = self.rows[name] = frames[MODEL].drop(columns="model")
        actual, hours = own["actual"].to_numpy(), own["origin"].dt.hour.to_numpy()
        squared = {model: (actual - rows["forecast"].to_numpy()) ** 2 for model, rows in frames.items()}
        self.hours[name] = {model: _root_means(errors, hours, 24) for model, errors in squared.items()}
        self.sizes[name] = own["actual"].std() if self.model.settings.quantity == "other" else own["actual"].mean()
        for model, rows in frames.items():
            self.steps[model].add(site.made.bounds[model][0, :, 1:], site.actual)
            more = self._in_events(rows) | (self._pinball(own) if model == MODEL else {})
            self._scores.append({"site": name, "model": model, **score(rows), **more})
        if site.fitted_until is not None:
            codes, starts = pd.factorize(own["fitted_until"])
            errors = {model: _root_means(squared[model], codes, len(starts)) for model in (MODEL, UNREFITTED)}
            self.stretches.append(pd.DataFrame(errors, starts))
        if self.model.ensemble.is_global and len(scored(own)):
            self.contributions.append(self._contribution(own, frames["profile"]["forecast"].to_numpy()))

    def _pinball(self, rows: pd.DataFrame) -> dict[str, float]:
        if not self.judged:
            return {}
        actual, given = rows["actual"].to_numpy(), [_columns(rows, own) for own in (self.wanted.levels, self.judged)]
        self.quantiles.add(given[0], actual)
        return {"pinball": QuantileErrors(self.judged).add(given[1], actual)}

    def _in_events(self, rows: pd.DataFrame) -> dict[str, float]:
        if not (self.events and len(rows)):
            return {}
        periods = self.events.periods_of(rows["origin"] + self.model.memory.step, self.model.horizon)
        errors = (rows["actual"] - rows["forecast"]).to_frame()
        return dict(errors_by_period(errors, periods, self.events.periods).iloc[0])

    def _contribution(self, rows: pd.DataFrame, usual: Floats) -> pd.DataFrame:
        """A row a member: its mean weight, and the forecast's RMSE with it and when it says only what is usual."""
        names, view = self.model.ensemble.member_names, self.model.ensemble.view
        members, weights = (rows[[f"{kind}:{name}" for name in names]].to_numpy().T for kind in ("member", "weight"))
        members = members - usual * (np.arange(len(names)) >= (len(view.members) - 1) * view.additive)[:, None]
        misses = (rows["actual"] - rows["forecast"]).to_numpy()
        if not (known := ~np.isnan(misses + members[0] + weights[0])).any():
            return pd.DataFrame(np.nan, names, ["weight", "with", "without"])
        without = ((misses + weights * members)[:, known] ** 2).mean(axis=1) ** 0.5
        whole = (misses[known] ** 2).mean() ** 0.5
        return pd.DataFrame({"weight": weights[:, known].mean(axis=1), "with": whole, "without": without}, names)


def _columns(rows: pd.DataFrame, levels: Levels) -> Floats:
    return np.array([rows[level_name(level)].to_numpy() for level in levels])


def _root_means(squares: Floats, groups: Integers, count: int) -> Floats:
    known = ~np.isnan(squares)
    sizes = np.bincount(groups[known], minlength=count)
    return np.sqrt(np.bincount(groups[known], squares[known], count) / np.where(sizes > 0, sizes, np.nan))
