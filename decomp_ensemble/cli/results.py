"""The options for a forecaster's results, and printing those."""

import math
import re
from typing import TYPE_CHECKING, Annotated

import typer

from ..forecasting.inputs import stamp_line

if TYPE_CHECKING:
    import pandas as pd

    from ..forecaster import Forecaster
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


def print_upcoming(model: "Forecaster", table: "pd.DataFrame", levels: "Levels") -> None:
    """Print the next forecast. For a long horizon at a few sites, it is some of the steps."""
    from ..forecaster import fitted
    from ..report.backtest.site import is_long
    from ..report.backtest.writing import PRINTED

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
