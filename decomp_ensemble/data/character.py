"""A short account of each series: its trend, its seasons, and whether it is stationary."""

import warnings

import numpy as np
import pandas as pd

from .durations import DAY
from .table import step_of

LEGEND = (
    "Trend: the change a week, as a share of the mean, from comparing days whole years apart, or failing that weeks.\n"
    "Daily, weekly: the share of the variance that the time of day, or of the week, explains.\n"
    "Stationary: of what those seasons leave, by hour. Yes or no if the ADF and KPSS tests agree at 5%."
)

_LEAST_POINTS, _MOST_POINTS, _MOST_DAYS = 48, 2000, 20_000
_YEAR, _LEAST_OVERLAP = 365.25, 28  # days


def character(table: pd.DataFrame) -> pd.DataFrame:
    """A row a site. A cell is empty if the series is too short, or too flat, to tell."""
    local, step = table.tz_localize(None), step_of(table)
    times = local.index.as_unit("s").asi8
    slots = {
        name: times % (days * 86_400) // max(step.total_seconds(), 1) for name, days in (("daily", 1), ("weekly", 7))
    }
    rows = []
    for site, series in local.items():
        row, rest = {"site": site, "trend": _trend(series)}, series
        for name, slot in slots.items():
            groups = series.groupby(slot)
            count, kinds = series.count(), (groups.count() > 0).sum()
            row[name] = ""
            if kinds > 1 and count >= 1.9 * kinds and series.var() > 0:
                rest = series - groups.transform("mean")
                unexplained = (rest**2).sum() / (count - kinds) / series.var()  # adjusted for the means fitted
                row[name] = f"{max(1 - unexplained, 0):.0%}"
        rows.append(row | {"stationary": _stationary(rest, step)})
    return pd.DataFrame(rows)


def _trend(series: pd.Series) -> str:
    """The seasonal Theil-Sen slope of the days that are at least half observed. The year is a season, if it can be."""
    days = series.resample(DAY).agg(["mean", "count"]).iloc[-_MOST_DAYS:]
    means = days["mean"].where(2 * days["count"] > days["count"].max()).to_numpy()
    yearly = len(means) >= _YEAR + _LEAST_OVERLAP
    lags = 7 * np.round(np.arange(_YEAR, len(means), _YEAR) / 7).astype(int) if yearly else np.arange(7, len(means), 7)
    slopes = np.concatenate([[], *((means[lag:] - means[:-lag]) * 7 / lag for lag in lags)])
    slopes, level = slopes[~np.isnan(slopes)], series.abs().mean()
    return f"{np.median(slopes) / level:+.{1 + yearly}%}" if len(slopes) >= 5 and level else ""


def _stationary(series: pd.Series, step: pd.Timedelta) -> str:
    from statsmodels.tsa.stattools import adfuller, kpss

    values = series.resample(max(step, pd.Timedelta(hours=1))).mean().dropna().to_numpy()[-_MOST_POINTS:]
    if len(values) < _LEAST_POINTS or np.ptp(values) < 1e-9:
        return ""
    with warnings.catch_warnings(action="ignore"):  # KPSS's table ends at 1% and 10%, which is enough here
        try:
            verdicts = adfuller(values, round(len(values) ** (1 / 3)), autolag=None)[1] < 0.05, kpss(values)[1] > 0.05
        except (ValueError, OverflowError):
            return ""
    return "yes" if all(verdicts) else "unclear" if any(verdicts) else "no"
