"""The options for a forecaster's results, and printing those."""

import math
import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ..errors import InputError, suggestion
from .common import log, stamp_line

if TYPE_CHECKING:
    import pandas as pd

    from ..forecaster import Forecaster
    from ..report.backtest.results import ReportOptions
    from ..tracking.intervals import Levels

Quantiles = Annotated[
    list[str] | None, typer.Option(metavar="LEVELS", help="Also give these quantiles, such as 0.05,0.5,0.95.")
]
Refit = Annotated[
    str | None, typer.Option(metavar="DURATION", help="Retrain this often during the backtest, such as 2d.")
]
Detailed = Annotated[
    list[str] | None, typer.Option("--detail", metavar="SITE", help="Draw this site in the report; repeat for more.")
]

PRINTED = 12  # sites
_PRINTED_STEPS = 6


def _rounded(rows: "pd.DataFrame") -> "pd.DataFrame":
    """The rows as text, with at least one decimal, and enough to give the narrowest interval two digits."""
    width = (rows["upper"] - rows["lower"]).loc[lambda widths: widths > 0].min()
    digits = min(max(1, 1 - math.floor(math.log10(width))), 12) if width > 0 else 1
    return rows.map(lambda value: f"{value:.{digits}f}" if isinstance(value, float) else str(value))


def levels_of(given: list[str] | None) -> "Levels":
    from ..tracking.bounds import checked_levels

    words = re.findall(r"[^\s,\[\]]+", " ".join(given or ()))
    return checked_levels([float(word) if re.fullmatch(r"-?\d*\.?\d+(e-?\d+)?", word) else word for word in words])


def detailed_sites(named: list[str] | None, sites: list[str]) -> list[str]:
    from ..data.reading.headers import find_name

    found = {name: find_name(name, sites) for name in named or ()}
    for name in (name for name, site in found.items() if site is None):
        raise InputError(f"--detail names {name!r}, which is not a site that is forecast. {suggestion(name, sites)}")
    return list(filter(None, found.values()))


def report(
    model: "Forecaster", table: "pd.DataFrame", start: Any, out: Path, source: str, options: "ReportOptions"
) -> None:
    from ..forecaster import fitted
    from ..report.backtest.results import readable, write_results
    from ..report.backtest.site import horizon_unit

    since = start if isinstance(start, str) else stamp_line(start, fitted(model).memory.calendar)
    log.info("Backtesting from %s", since)
    scores, verdict = write_results(model, table, start, out, source, options)
    print(f"Scores on {source} from {since}, for the {horizon_unit(model.settings)} (causal protocol):")
    if len(verdict.sites) > PRINTED:
        print(f"The {len(verdict.worst)} sites with the largest error for their size, of {len(verdict.sites)}:")
        scores = scores.set_index("site").loc[verdict.worst].reset_index()
    print(f"{readable(scores).plain()}\n\n{verdict.plain()}")


def print_upcoming(model: "Forecaster", table: "pd.DataFrame", levels: "Levels") -> None:
    """Print the next forecast. For a long horizon at a few sites, it is some of the steps."""
    from ..forecaster import fitted
    from ..report.backtest.site import is_long

    fitted_model, rest = fitted(model), len(model.sites_) - PRINTED
    curve = is_long(fitted_model) and len(model.sites_) <= PRINTED // _PRINTED_STEPS
    upcoming = model.predict(table, steps=curve, quantiles=levels).drop(columns="origin")
    if (calendar := fitted_model.memory.calendar).has_times:
        upcoming[["start", "end"]] = upcoming[["start", "end"]].map(lambda stamp: stamp_line(stamp, calendar))
    if curve:
        steps = fitted_model.memory.horizon
        shown = {round(at * (steps - 1) / (_PRINTED_STEPS - 1)) for at in range(_PRINTED_STEPS)}
        upcoming = upcoming[(upcoming.index % steps).isin(shown)]
    print(f"\nNext forecast, with its {model.settings.coverage:.0%} interval:")
    print(_rounded(upcoming[:PRINTED]).to_string(index=False))
    if rest > 0:
        print(f"The forecast command gives the other {rest} sites' too.")
    if is_long(fitted_model):
        print(f"The command forecast --steps gives all {fitted_model.memory.horizon} steps.")
