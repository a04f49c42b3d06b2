"""The commands `train`, `forecast` and `evaluate`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ..errors import InputError
from .common import (
    Data,
    OutFolder,
    Overrides,
    Scheduler,
    Sites,
    check_output,
    check_writable,
    configured,
    emit,
    log,
    read_data,
)

if TYPE_CHECKING:
    import pandas as pd

    from ..forecaster import Forecaster

Model = Annotated[Path, typer.Argument(help="A saved model's folder, such as runs/first/model.")]


def train(
    out: OutFolder,
    data: Annotated[Path | None, typer.Argument(help="Your table. Default: a simulated corridor.")] = None,
    sites: Sites = None,
    config: Annotated[str | None, typer.Option(metavar="FILE", help="A YAML file, or a preset's name.")] = None,
    overrides: Overrides = None,
    scheduler: Scheduler = None,
) -> None:
    """Train a model, save it, and score it on the last part of the data."""
    from ..config import Settings, validated
    from ..protocols import refuse_unless_causal
    from ..store import check_destination

    settings = validated(Settings, configured(config, overrides))
    refuse_unless_causal(settings.protocol, "saved")
    check_writable(out)
    check_destination(out / "model")
    table, source = read_data(data)

    from ..forecaster import Forecaster

    model = Forecaster(**settings.model_dump()).fit(table, sites, trials=out / "tuning", scheduler=scheduler)
    model.save(out / "model")
    log.info("Saved the model to %s", out / "model")
    if settings.split.test:
        _report(model, table, model.test_start_, out, source)
    else:
        log.warning("split.test is 0, so nothing is scored. Any result files in %s are an earlier model's.", out)
    try:
        upcoming = model.predict(table).drop(columns="origin").map(_cell)
    except InputError as error:
        log.warning("%s", error)
    else:
        print(f"\nNext forecast, with its {settings.coverage:.0%} interval:")
        print(upcoming.to_string(index=False))
    print(f"\nModel:  {out / 'model'}" + (f"\nReport: {out / 'report.html'}" if settings.split.test else ""))


def forecast(
    model: Model,
    data: Data,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Write the CSV here, not to the screen.")] = None,
    steps: Annotated[bool, typer.Option("--steps", help="A row for each time step, not for each site.")] = False,
) -> None:
    """Forecast the horizon after the data's last row."""
    check_output(out, data)

    from ..files import csv_text
    from ..forecaster import Forecaster

    emit(csv_text(Forecaster.load(model).predict(read_data(data)[0], steps=steps)), out)


def evaluate(
    model: Model,
    data: Data,
    out: OutFolder,
    start: Annotated[
        str | None, typer.Option(metavar="TIME", help="Score from here. Default: the model's test period.")
    ] = None,
) -> None:
    """Backtest a saved model on the data that it was not fitted to."""
    check_writable(out)

    from ..forecaster import Forecaster

    forecaster, (table, source) = Forecaster.load(model), read_data(data)
    if start is None and table.index[-1].tz_localize(None) < forecaster.test_start_.tz_localize(None):
        raise InputError(
            f"The data ends at {table.index[-1]}, and the model was fitted on data up to {forecaster.test_start_}. "
            f"Supply later data, or score it all the same with --start {table.index[0].date()}."
        )
    _report(forecaster, table, start or forecaster.test_start_, out, source)
    print(f"\nReport: {out / 'report.html'}")


def _cell(value: object) -> str:
    return f"{value:.1f}" if isinstance(value, float) else str(value)


def _report(model: "Forecaster", table: "pd.DataFrame", start: Any, out: Path, source: str) -> None:
    from ..report.results import horizon_unit, readable, write_results

    log.info("Backtesting from %s", start)
    scores = write_results(model, table, start, out, source)
    print(f"Scores on {source} from {start}, for the {horizon_unit(model)} (causal protocol):")
    print(readable(scores).plain())
