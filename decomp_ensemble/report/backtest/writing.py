"""A forecaster's report, from what a user asks for to the text that sums it up."""

import logging
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import pandas as pd

from ...data.reading.headers import find_name
from ...errors import InputError, suggestion
from ...forecaster import Forecaster, fitted
from ...forecasting.feed import conformed
from ...forecasting.inputs import events_for, stamp_line
from ...tracking.bounds import checked_levels
from .results import ReportOptions, readable, write_results
from .site import horizon_unit

log = logging.getLogger(__name__)

PRINTED = 12  # sites


def write_report(
    model: Forecaster,
    table: pd.DataFrame,
    out: str | os.PathLike[str],
    *,
    events: str | os.PathLike[str] | None = None,
    events_after: str | None = None,
    quantiles: Iterable[float] = (),
    refit: str | None = None,
    detail: Iterable[str] = (),
) -> str:
    """Backtest a forecaster on its test period, and write `report.html` and the result files, as `train` does.

    Args:
        model: A fitted forecaster.
        table: The data, which reaches into its test period.
        out: The folder for the files.
        events: A file of periods, inside and outside which it is also scored.
        events_after: How long after each event to score apart, such as `60min`.
        quantiles: Levels to give beside the interval.
        refit: How often to train again during the backtest, such as `2d`.
        detail: The sites to draw in full.

    Returns:
        The scores and the verdict, as text.

    Raises:
        InputError: If nothing can be scored, or an option is wrong.

    Example:
        >>> from decomp_ensemble import Forecaster, simulate_corridor, write_report
        >>> table = simulate_corridor(days=10, sites=2)
        >>> print(write_report(Forecaster().fit(table), table, "runs/first"))  # doctest: +SKIP
    """
    periods = events_for(conformed(fitted(model), table), Path(events) if events else None, events_after)
    options = ReportOptions(periods, checked_levels(quantiles), refit, detailed_sites(detail, model.sites_))
    return reported(model, table, model.test_start_, Path(out), "the table given", options)


def detailed_sites(named: Iterable[str] | None, sites: list[str]) -> list[str]:
    found = {name: find_name(name, sites) for name in named or ()}
    for name in (name for name, site in found.items() if site is None):
        raise InputError(f"--detail names {name!r}, which is not a site that is forecast. {suggestion(name, sites)}")
    return list(filter(None, found.values()))


def reported(model: Forecaster, table: pd.DataFrame, start: Any, out: Path, source: str, options: ReportOptions) -> str:
    """Write the results, and return their summary."""
    since = start if isinstance(start, str) else stamp_line(start, fitted(model).memory.calendar)
    log.info("Backtesting from %s", since)
    scores, verdict = write_results(model, table, start, out, source, options)
    lines = [f"Scores on {source} from {since}, for the {horizon_unit(model.settings)} (causal protocol):"]
    if len(verdict.sites) > PRINTED:
        lines.append(f"The {len(verdict.worst)} sites with the largest error for their size, of {len(verdict.sites)}:")
        scores = scores.set_index("site").loc[verdict.worst].reset_index()
    return "\n".join([*lines, readable(scores).plain(), "", verdict.plain()])
