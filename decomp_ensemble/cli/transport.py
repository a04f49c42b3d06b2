"""The commands under `transport`."""

from datetime import datetime
from pathlib import Path
from typing import Annotated

import typer

from ..errors import InputError
from ..forecasting.inputs import check_writable, read_data
from .common import OutFile, OutFolder, ReadOverrides, check_output, configured, emit, log, only_settings

Seed = Annotated[int, typer.Option(min=0, max=2**31 - 1, help="The random seed.")]

app = typer.Typer(no_args_is_help=True, rich_markup_mode=None, help="Applications: trains, buses and signals.")


@app.command()
def trains(
    files: Annotated[list[Path], typer.Argument(help="Darwin running records: files or a folder.")],
    out: OutFolder,
    learners: Annotated[
        list[str] | None,
        typer.Option(
            "--learner", help="A regressor to select from, such as ridge; repeat for more. Default: a pool of twelve."
        ),
    ] = None,
    seed: Seed = 0,
    repeats: Annotated[
        int,
        typer.Option(min=1, max=100, help="How often to run the experiment. Each repeat ends earlier in the records."),
    ] = 5,
) -> None:
    """Learn to predict a train's arrival delay at its next stop, with a selected ensemble."""
    from ..learners.regressors import Regressor, heterogeneous_pool
    from ..report.folder import write_sheets
    from ..storage.folder import check_destination
    from ..transport.trains.experiment import DelayExperiment
    from ..transport.trains.records import read_calls

    check_writable(out)
    check_destination(out / "model")
    pool = list(dict.fromkeys(learners or heterogeneous_pool()))
    for name in pool:
        Regressor(name).unfitted()
    if not learners and "xgboost" not in pool:
        log.warning("XGBoost is left out. To include it, install the 'xgboost' extra: pip install '.[xgboost]'.")
    experiment = DelayExperiment(read_calls(files), pool, seed, repeats)
    sheets = list(experiment.sheets())
    write_sheets(out, "Train delays", experiment.introduction(), sheets)
    experiment.model.save(out / "model")
    print(sheets[-1].plain(), experiment.introduction(), sheets[0].plain(), sep="\n\n")
    print(f"\nModel:  {out / 'model'}\nReport: {out / 'report.html'}")


@app.command()
def arrivals(
    model: Annotated[Path, typer.Argument(help="The model's folder that 'transport trains' saved.")],
    files: Annotated[list[Path], typer.Argument(help="Darwin records of journeys in progress.")],
    out: OutFile = None,
) -> None:
    """Predict every remaining stop of the trains that are under way."""
    from ..storage.files import csv_text
    from ..transport.trains import DelayModel

    check_output(out, files)
    emit(csv_text(DelayModel.load(model).predict(files), "%.2f"), out)


@app.command()
def buses(
    files: Annotated[list[Path], typer.Argument(help="Stop-level trip times: files or a folder.")],
    out: OutFolder,
    route: Annotated[str | None, typer.Option(help="Which route, if the records hold several.")] = None,
    direction: Annotated[str | None, typer.Option(help="Which direction, if the records hold both.")] = None,
    start: Annotated[
        datetime | None,
        typer.Option(formats=["%Y-%m-%d"], help="The first day of training. Default: the records' first."),
    ] = None,
    train_days: Annotated[int, typer.Option(min=1, max=36500, help="The number of days to train on.")] = 30,
    test_days: Annotated[int, typer.Option(min=1, max=36500, help="The number of days after those to score on.")] = 60,
    learner: Annotated[str, typer.Option(help="The regressor for each link.")] = "linear_regression",
    neighbours: Annotated[
        int, typer.Option(min=1, help="How many of the nearest finished trips the untuned R4R draws on.")
    ] = 3,
    alpha: Annotated[
        float,
        typer.Option(min=0, max=1, help="The largest share by which the untuned R4R may scale a link's forecast."),
    ] = 0.01,
    seed: Seed = 0,
    overrides: Annotated[
        list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Change holidays, or a read.* option.")
    ] = None,
) -> None:
    """Forecast a bus route's link and trip times, and reconcile them."""
    import pandas as pd

    from ..learners.regressors import Regressor
    from ..reconcile import R4R
    from ..report.folder import write_sheets
    from ..storage.folder import check_destination
    from ..transport.buses.experiment import BusExperiment
    from ..transport.buses.trips import read_trips

    settings = only_settings(overrides, "holidays", "read")
    check_writable(out)
    check_destination(out / "model")
    Regressor(learner).unfitted()
    records = read_trips(files, settings.read, {"route": route, "direction": direction})
    first = pd.Timestamp(start or records.local_starts.min()).normalize()
    edges = first + pd.to_timedelta([0, train_days, train_days + test_days], "D")
    experiment = BusExperiment(
        records, edges, R4R(learner, neighbours=neighbours, alpha=alpha, seed=seed), settings.holidays
    )
    sheets = list(experiment.sheets())
    write_sheets(out, "Bus travel times", experiment.introduction(), sheets)
    experiment.model.save(out / "model")
    print(sheets[-1].plain(), experiment.introduction(), sheets[0].plain(), sheets[0].note, sep="\n\n")
    print(f"\nModel:  {out / 'model'}\nReport: {out / 'report.html'}")


@app.command()
def trips(
    model: Annotated[Path, typer.Argument(help="The model's folder that 'transport buses' saved.")],
    files: Annotated[list[Path], typer.Argument(help="Stop-level times of new trips, under way or over.")],
    out: OutFile = None,
    overrides: ReadOverrides = None,
) -> None:
    """Forecast when new bus trips reach their stops."""
    from ..storage.files import csv_text
    from ..transport.buses import BusModel

    options = only_settings(overrides, "read").read.model_dump(exclude_unset=True)
    check_output(out, files)
    emit(csv_text(BusModel.load(model).predict(files, **options), "%.1f"), out)


@app.command()
def signals(
    out: OutFolder,
    counts: Annotated[
        list[Path] | None, typer.Argument(help="Turning-movement counts, in columns such as NBL. Default: simulated.")
    ] = None,
    plans: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="The junction's fixed-time plans. Default: search for one for each hour."),
    ] = None,
    config: Annotated[
        str | None,
        typer.Option(metavar="FILE", help="A YAML file of the junction's lanes, phases and clearance times."),
    ] = None,
    overrides: Annotated[
        list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Change a setting, such as yellow=5.")
    ] = None,
    day: Annotated[
        datetime | None,
        typer.Option(formats=["%Y-%m-%d"], help="The day to simulate. Default: the last weekday with all its counts."),
    ] = None,
    start: Annotated[
        str, typer.Option(metavar="HH:MM", help="The time of day at which the simulation starts.")
    ] = "05:30",
    end: Annotated[str, typer.Option(metavar="HH:MM", help="The time of day at which it ends.")] = "12:30",
    seeds: Annotated[
        int, typer.Option(min=1, max=1000, help="How many runs each controller gets, each with its own seed.")
    ] = 5,
    controllers: Annotated[
        list[str] | None,
        typer.Option(
            "--controller",
            help="A controller, such as reactive or forecast_mean; repeat for more. Default: a standard set.",
        ),
    ] = None,
    rules: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="Start the adaptive controllers from a file in an earlier run's rules folder."
        ),
    ] = None,
    jobs: Annotated[
        int | None, typer.Option(min=1, help="How many simulations to run at a time. Default: one a core.")
    ] = None,
) -> None:
    """Simulate a four-arm junction in SUMO, and measure what forecasts are worth to its signals."""
    from ..transport.signals.network import require_sumo

    require_sumo()

    from ..decompose.threads import available_cores
    from ..report.folder import write_sheets
    from ..settings.schema import Settings
    from ..training.workers import local_workers
    from ..transport.signals.controllers import Timetable
    from ..transport.signals.demand import Period, movement_counts, simulated_counts
    from ..transport.signals.experiment import SignalExperiment, chosen_controllers
    from ..transport.signals.junction import Junction
    from ..transport.signals.plans import read_plans
    from ..transport.signals.results import SignalResults
    from ..transport.signals.rules import Rules
    from ..validation import validated

    settings = configured(config, overrides)
    reading, forecasting = validated(Settings, {"read": settings.pop("read", {})}), settings.pop("forecaster", {})
    if not isinstance(forecasting, dict):
        raise InputError("forecaster is a group of settings. Name one, such as forecaster.lookback=120min.")
    junction, names = validated(Junction, settings), chosen_controllers(controllers)
    check_writable(out)
    fixed_plans, junction = read_plans(plans, junction) if plans else ({}, junction)
    initial_rules = Rules.load(rules, junction) if rules else Rules(junction)
    table, source, _ = read_data(counts, reading) if counts else (simulated_counts(), "simulated counts", [])
    if table.index.dtype.kind != "M":
        raise InputError("The counts have no time stamps. Set read.start and read.step.")
    period = Period.of(movement_counts(table), day, start, end)
    experiment = SignalExperiment(
        junction, period, Timetable(fixed_plans, junction, period), initial_rules, forecasting
    )
    with local_workers(min(jobs or available_cores(), seeds * len(names))) as workers:
        results = SignalResults(experiment, experiment.run(names, seeds, workers), source)
    for run in results.runs:
        if run.rules:
            run.rules.save(out / "rules" / f"{run.controller}-{run.seed}.json")
    sheets = list(results.sheets())
    write_sheets(out, "Signal control", results.introduction(), sheets)
    print(results.introduction(), sheets[0].plain(), sheets[0].note, sep="\n\n")
    print(f"\nReport: {out / 'report.html'}")
