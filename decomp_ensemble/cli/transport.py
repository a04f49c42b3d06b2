"""The commands under `transport`."""

from pathlib import Path
from typing import Annotated

import typer

from .common import OutFolder, check_output, check_writable, emit, log

Seed = Annotated[int, typer.Option(min=0, max=2**31 - 1)]

app = typer.Typer(no_args_is_help=True, rich_markup_mode=None, help="Applications: trains, buses and signals.")


@app.command()
def trains(
    files: Annotated[list[Path], typer.Argument(help="Darwin running records: files or a folder.")],
    out: OutFolder,
    learners: Annotated[
        list[str] | None, typer.Option("--learner", help="A regressor for the pool; repeat for more. Default: twelve.")
    ] = None,
    seed: Seed = 0,
) -> None:
    """Learn to predict a train's arrival delay at its next stop, with a selected ensemble."""
    from ..learners.regressors import Regressor, heterogeneous_pool
    from ..report.folder import write_sheets
    from ..store import check_destination
    from ..transport.trains.experiment import Experiment
    from ..transport.trains.records import read_calls

    check_writable(out)
    check_destination(out / "model")
    pool = list(dict.fromkeys(learners or heterogeneous_pool()))
    for name in pool:
        Regressor(name).unfitted()
    if not learners and "xgboost" not in pool:
        log.warning("XGBoost is left out. To include it, install the 'xgboost' extra: pip install '.[xgboost]'.")
    experiment = Experiment(read_calls(files), pool, seed)
    sheets = list(experiment.sheets())
    write_sheets(out, "Train delays", experiment.introduction(), sheets)
    experiment.model.save(out / "model")
    print(sheets[-1].plain(), experiment.introduction(), sheets[0].plain(), sep="\n\n")
    print(f"\nModel:  {out / 'model'}\nReport: {out / 'report.html'}")


@app.command()
def arrivals(
    model: Annotated[Path, typer.Argument(help="The model that transport trains saved.")],
    files: Annotated[list[Path], typer.Argument(help="Darwin records of journeys in progress.")],
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Write the CSV here, not to the screen.")] = None,
) -> None:
    """Predict every remaining stop of the trains that are under way."""
    from ..files import csv_text
    from ..transport.trains import DelayModel

    check_output(out, files)
    emit(csv_text(DelayModel.load(model).predict(files), "%.2f"), out)
