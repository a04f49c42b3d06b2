"""The command `combine`."""

from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated

import typer

from ..errors import InputError, check_choice, listing
from ..forecasting.inputs import check_writable, events_of
from .common import EventsAfter, EventsFile, check_output, check_plot, emit, emit_plot, log, only_settings

_ON_REQUEST = ("mlp", "msm2a", "msm2b")  # slow to start, or seldom better than msm1


def combine(
    forecasts: Annotated[
        list[Path], typer.Argument(help="Files with a row for each origin, and a column for each member's forecast.")
    ],
    actual: Annotated[str, typer.Option(metavar="COLUMN", help="The column of actual values.")],
    methods: Annotated[
        list[str] | None,
        typer.Option(
            "--method",
            help="A combiner, such as optimal; repeat for more. Default: all that apply, except mlp, msm2a and msm2b.",
        ),
    ] = None,
    members: Annotated[
        list[str] | None,
        typer.Option(
            "--member", metavar="COLUMN", help="A member's column; repeat for each. Default: all other numeric columns."
        ),
    ] = None,
    horizon: Annotated[
        int | None,
        typer.Option(
            min=1,
            metavar="ROWS",
            help="How many rows after its origin an actual becomes known. Default: 1, unless the errors suggest more.",
        ),
    ] = None,
    additive: Annotated[
        bool, typer.Option("--additive", help="The members forecast components that add up, and not each the whole.")
    ] = False,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Write the combined forecast as CSV.")] = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw the chosen combiner's weights: .png, .svg or .pdf.")
    ] = None,
    windows: Annotated[
        int | None, typer.Option(min=2, help="Also refit and score the combiners in this many random windows.")
    ] = None,
    report: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write the tables and the cumulative error as an HTML report.")
    ] = None,
    events: EventsFile = None,
    events_after: EventsAfter = None,
    overrides: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="Change seed, or a combining.*, mlp.* or read.* setting."),
    ] = None,
) -> None:
    """Compare combiners on forecasts from anywhere, and write the combined forecast."""
    import pandas as pd

    from ..combine.catalogue import COMBINERS, why_not
    from ..combine.contest import contest, random_windows
    from ..combine.overlap import unstated_delay
    from ..data.forecasts import read_forecasts
    from ..evaluate.comparison import compared
    from ..members.ensemble import build_combiner
    from ..report.combiners import cumulative_sheet, window_sheet
    from ..report.folder import write_sheets
    from ..report.members import comparison_sheet, weights_over_time
    from ..storage.files import csv_text

    settings = only_settings(overrides, "seed", "combining", "mlp", "read").model_copy(update={"training": "apart"})
    for name in methods or ():
        check_choice("--method", name, COMBINERS)
        if reason := why_not(name, additive):
            raise InputError(f"{'With' if additive else 'Without'} --additive, the columns {reason}")
    skipped = _ON_REQUEST if find_spec("xcsf") else (*_ON_REQUEST, "xcsf")
    methods = methods or [name for name in COMBINERS if name not in skipped and not why_not(name, additive)]
    inputs = [*forecasts, *([events] if events else [])]
    check_output(out, inputs)
    check_plot(plot, inputs)
    if report:
        check_writable(report)
    periods = events_of(events, events_after, settings.read.date_order)
    table, outcome = read_forecasts(forecasts, actual, members or (), settings.read)
    log.info("Read %d rows, with the members %s", len(table), listing(table.columns))
    if periods and not isinstance(table.index, pd.DatetimeIndex):
        raise InputError("--events needs time stamps, and the forecasts have none. Name their column with read.time.")

    horizon = horizon or unstated_delay(table.to_numpy(), outcome.to_numpy(), "--horizon")
    factories = {
        name: partial(build_combiner, settings.model_copy(update={"combiner": name}), additive) for name in methods
    }
    result = contest(table, outcome, factories, horizon, additive)
    test = (result.period == "test").to_numpy()
    labels = periods and periods.periods_of(table.index[test], table.index.diff().median())
    shown = table.iloc[:, : 0 if additive else None]
    scores = compared(shown[test], result.forecasts[test], outcome[test], labels, periods.periods if periods else ())
    sheets = [comparison_sheet(scores)]
    if windows:
        sheets.append(window_sheet(random_windows(table, outcome, factories, horizon, windows, settings.seed)))
    scope = f"Scores on the last {test.sum():,} rows, from {table.index.name} {table.index[test][0]}"
    print(f"{scope}:\n{sheets[0].plain()}")
    if len(factories) > 1:
        print(f"\nChosen on the rows before those: {result.chosen}")
    for sheet in sheets[1:]:
        print(f"\n{sheet.title}. {sheet.note}\n{sheet.plain()}")
    if report:
        write_sheets(
            report, "Combiners", f"{scope}.", [*sheets, cumulative_sheet(result.forecasts[test], outcome[test])]
        )
        log.info("Wrote %s", report / "report.html")
    if out:
        columns = [outcome.rename("actual"), result.combined.rename("combined"), result.period.rename("period")]
        rows = pd.concat([*columns, result.forecasts, result.weights.add_prefix("weight:")], axis="columns", sort=False)
        emit(csv_text(rows.reset_index()), out)
    else:
        log.info("To keep the combined forecast, name a file with --out.")
    if plot:
        emit_plot(weights_over_time(result.weights[test], result.chosen), plot)
