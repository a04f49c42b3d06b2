"""The commands `train` and `evaluate`."""

from pathlib import Path
from typing import Annotated

import typer

from ..forecasting.inputs import check_writable, events_for, on_clock, read_data
from .common import (
    Config,
    Data,
    EventsAfter,
    EventsFile,
    Model,
    OutFolder,
    Overrides,
    ReadOverrides,
    Scheduler,
    Sites,
    Trusted,
    given_settings,
    log,
    read_for,
    settings_of,
)
from .results import Detailed, Quantiles, Refit, levels_of, print_upcoming


def train(
    out: OutFolder,
    data: Annotated[
        list[Path] | None,
        typer.Argument(help="Files or a folder. Add another measure as speed=FILE. Default: a simulated corridor."),
    ] = None,
    sites: Sites = None,
    config: Config = None,
    overrides: Overrides = None,
    scheduler: Scheduler = None,
    events: EventsFile = None,
    events_after: EventsAfter = None,
    quantiles: Quantiles = None,
    refit: Refit = None,
    detailed: Detailed = None,
) -> None:
    """Train a model, save it, and score it on the last part of the data. If stopped, the same command resumes."""
    from ..settings.schema import refuse_unless_causal
    from ..storage.folder import check_destination

    settings = settings_of(config, overrides)
    refuse_unless_causal(settings.protocol, "saved")
    check_writable(out)
    check_destination(out / "model")
    table, source, sites = read_data(data, settings, sites)

    from ..data.calendars.calendar import calendar_of
    from ..data.table import step_of
    from ..forecaster import Forecaster
    from ..forecasting.backtesting import interval
    from ..forecasting.resuming import discard_finished
    from ..panel.groups import with_groups, with_relatives
    from ..report.backtest.results import ReportOptions
    from ..report.backtest.writing import PRINTED, detailed_sites, reported

    named = detailed_sites(detailed, with_relatives(sites, settings) or list(with_groups(table, settings)))
    clocked = on_clock(table, settings)
    options = ReportOptions(
        events_for(clocked, events, events_after), levels_of(quantiles), refit, [*named, *sites[:PRINTED]]
    )
    if refit is not None:
        interval(settings, refit, step_of(clocked), calendar_of(clocked))  # to refuse it before training

    model = Forecaster(**given_settings(config, overrides) | {"log_folder": settings.log_folder or out / "logs"})
    try:
        model.fit(table, sites, trials=out / "tuning", scheduler=scheduler, checkpoints=out / "checkpoints")
    except KeyboardInterrupt:
        log.warning("Stopped. The same command resumes from the last checkpoint.")
        raise
    model.save(out / "model")
    log.info("Saved the model to %s", out / "model")
    if settings.split.test:
        print(reported(model, table, model.test_start_, out, source, options))
    else:
        log.warning("split.test is 0, so nothing is scored. Any result files in %s are an earlier model's.", out)
    discard_finished(out / "checkpoints")
    print_upcoming(model, table, options.levels)
    print(f"\nModel:  {out / 'model'}" + (f"\nReport: {out / 'report.html'}" if settings.split.test else ""))


def evaluate(
    model: Model,
    data: Data,
    out: OutFolder,
    start: Annotated[
        str | None, typer.Option(metavar="TIME", help="Score from this time or row. Default: the model's test period.")
    ] = None,
    overrides: ReadOverrides = None,
    trusted: Trusted = None,
    events: EventsFile = None,
    events_after: EventsAfter = None,
    quantiles: Quantiles = None,
    refit: Refit = None,
    detailed: Detailed = None,
) -> None:
    """Backtest a saved model on the data that it was not fitted to."""
    check_writable(out)

    from ..forecaster import Forecaster, fitted
    from ..forecasting.backtesting import test_start
    from ..forecasting.feed import conformed
    from ..report.backtest.results import ReportOptions
    from ..report.backtest.writing import detailed_sites, reported

    forecaster = Forecaster.load(model, trusted=trusted or ())
    table, source, _ = read_for(forecaster, data, overrides)
    fitted_model = fitted(forecaster)
    clocked = conformed(fitted_model, table)
    fitted_model = fitted_model.with_calendar_of(clocked)
    first = f"--start {str(fitted_model.stamps(clocked.index[0])).split()[0]}"
    since = start or test_start(fitted_model, clocked, first)
    options = ReportOptions(
        events_for(clocked, events, events_after),
        levels_of(quantiles),
        refit,
        detailed_sites(detailed, forecaster.sites_),
    )
    print(reported(forecaster, table, since, out, source, options))
    print(f"\nReport: {out / 'report.html'}")
