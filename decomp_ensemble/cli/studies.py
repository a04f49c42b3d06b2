"""The command `study`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from ..errors import InputError
from ..forecasting.inputs import split_name
from .common import EventsFile, Overrides, Scheduler, Sites, emit, log


def study(
    config: Annotated[str, typer.Argument(help="A study's YAML file, or a preset such as paper_quick.")],
    data: Annotated[
        list[Path] | None,
        typer.Option(metavar="FILE", help="A file or folder of data; repeat for more. Default: a simulated corridor."),
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="The study's folder. Runs that are finished there are not repeated."),
    ] = None,
    sites: Sites = None,
    overrides: Overrides = None,
    jobs: Annotated[
        int | None,
        typer.Option(min=1, help="The number of local worker processes. Default: one a core, if any GPUs have room."),
    ] = None,
    scheduler: Scheduler = None,
    events: EventsFile = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="List the runs without running them.")] = False,
    dataset: Annotated[
        list[Path] | None,
        typer.Option(
            metavar="[NAME=]FILE", help="A separate data set, in place of --data; repeat to rank models across several."
        ),
    ] = None,
    forecasts: Annotated[
        list[Path] | None,
        typer.Option(
            metavar="[NAME=]FILE", help="Forecasts made elsewhere, to score beside the runs; repeat for more."
        ),
    ] = None,
) -> None:
    """Run a grid of forecasters, and compare them in tables and a report."""
    from ..settings.files import parse_overrides
    from ..storage.files import csv_text
    from ..studies import run_study

    changes = parse_overrides(overrides or ())
    if any(name.partition(".")[0] == "datasets" for name in changes):
        raise InputError("Give data sets with --dataset, or in the study's file.")
    changes |= {f"forecasts.{name}": str(path) for name, path in _named_files(forecasts or []).items()}
    changes |= ({"sites": sites} if sites else {}) | ({"events": str(events)} if events else {})
    options: dict[str, Any] = {"jobs": jobs, "scheduler": scheduler, "dry_run": dry_run}
    found = run_study(config, data, out, **changes | options, datasets=_named_files(dataset or []))
    if dry_run or out is None:
        emit(csv_text(found.results), None)
        return
    print(found.summary)
    for title, name in (
        ("Results:", "results.csv"),
        ("Steps:  ", "steps.csv"),
        ("Tables: ", "tables"),
        ("Report: ", "report.html"),
    ):
        print(title, out / name)
    if failures := (found.results["error"] != "").sum():
        log.error("%d of %d runs failed. The report gives the reasons.", failures, len(found.results))
        raise typer.Exit(1)


def _named_files(arguments: list[Path]) -> dict[str, Path]:
    """Files by name, from arguments of the form NAME=FILE. A plain FILE is named after itself."""
    files: dict[str, Path] = {}
    for argument in arguments:
        name, path = split_name(argument, r"[^=/\\]+")
        name = name or path.name.partition(".")[0]
        if name in files:
            raise InputError(f"{files[name]} and {path} would both be called {name!r}. Name them, as in NAME=FILE.")
        files[name] = path
    return files
