"""What is wrong with a table: gaps, stuck detectors and spikes, by sample and by site."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..data.calendars.calendar import calendar_of
from ..data.table import step_of
from .constants import Constants
from .daily_profiles import BY_DAY_TYPE, Profiler
from .faults import QUIET, found_stuck

STATES = ("observed", "missing", "stuck", "spike")
OBSERVED, MISSING, STUCK, SPIKE = range(len(STATES))


def stuck_samples(table: pd.DataFrame, quantity: str) -> pd.DataFrame:
    """Which samples belong to a stuck run, judged from the whole table."""
    step, stuck = step_of(table), {}
    profiler = Profiler(Constants(), table.index, step, 0, both_ways=True)
    for site, series in table.items():
        values = series.to_numpy()
        profile = np.nan_to_num(profiler(values[:, None], np.empty((0, 1)))[0, BY_DAY_TYPE], nan=QUIET * series.mean())
        stuck[site] = found_stuck(values, profile, step, quantity) < len(values)
    return pd.DataFrame(stuck, table.index)


def sample_states(table: pd.DataFrame, quantity: str) -> pd.DataFrame:
    """Each sample's place in STATES."""
    stuck = stuck_samples(table, quantity)
    states = {
        site: np.select([series.isna(), stuck[site], spikes(series, quantity)], [MISSING, STUCK, SPIKE])
        for site, series in table.items()
    }
    return pd.DataFrame(states, table.index, dtype=np.int8)


def site_summary(table: pd.DataFrame, states: pd.DataFrame) -> pd.DataFrame:
    """Each site's gaps, faults and range, with a row a site."""
    rows = []
    for site, series in table.items():
        site_states = states[site].to_numpy()
        gaps = _runs(site_states == MISSING)[1]
        rows.append(
            {
                "site": site,
                "values": series.count(),
                "missing": f"{(site_states == MISSING).mean():.1%}",
                "gaps": len(gaps),
                "longest gap": calendar_of(table).span_text(int(gaps.max()) * step_of(table)) if len(gaps) else "",
                "stuck values": (site_states == STUCK).sum(),
                "spikes": (site_states == SPIKE).sum(),
                **{name: f"{getattr(series, name)():.10g}" for name in ("min", "max", "sum")},
            }
        )
    return pd.DataFrame(rows)


def worst_faults(table: pd.DataFrame, states: pd.DataFrame, most: int = 3) -> list[str]:
    """Where to look first: the longest gaps, the longest stuck runs and the highest spikes."""
    lines, calendar = [], calendar_of(table)
    for state, title in ((MISSING, "Gap"), (STUCK, "Stuck"), (SPIKE, "Spike")):
        found = []
        for site, series in table.items():
            starts, lengths = _runs(states[site].to_numpy() == state)
            sizes = series.to_numpy()[starts] if state == SPIKE else lengths
            found += [(sizes[at], site, starts[at], lengths[at]) for at in np.argsort(-sizes, kind="stable")[:most]]
        for _, site, start, length in sorted(found, key=lambda fault: -fault[0])[:most]:
            value = "" if state == MISSING else f" at {table[site].iloc[start]:g}"
            span = "at" if state == SPIKE else f"for {calendar.span_text(int(length) * step_of(table))} from"
            lines.append(f"{title}{value}: {site!r} {span} {calendar.text(table.index[start])}")
    return lines


def _runs(flags: NDArray[np.bool_]) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """Where each run of true flags starts, and its length."""
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False))
    return edges[::2], edges[1::2] - edges[::2]


_SPIKE_SPAN, _SPIKE_SIZE = 11, 10  # samples; robust deviations


def spikes(series: pd.Series, quantity: str) -> NDArray[np.bool_]:
    """Samples far above those on both sides. This looks ahead, so it serves inspection only."""
    median = series.rolling(_SPIKE_SPAN, center=True, min_periods=3).median()
    noise = np.sqrt(median.clip(lower=0) + 1) if quantity == "count" else 1.0
    excess = (series - median) / noise
    robust_std = 1.4826 * excess.abs().median() or excess.abs().mean()
    return np.asarray((excess > _SPIKE_SIZE * robust_std) & (series > 2 * median))
