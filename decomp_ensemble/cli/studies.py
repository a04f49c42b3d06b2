"""The command `study`."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

import typer

from ..errors import InputError
from .common import (
    EventsFile,
    Overrides,
    Scheduler,
    Sites,
    check_writable,
    emit,
    events_for,
    log,
    on_clock,
    read_data,
    split_name,
)

if TYPE_CHECKING:
    import pandas as pd

    from ..data.events import Events
    from ..study.folder import StudyFolder
    from ..study.plan import Designs, Plan
    from ..study.results import Results


class _Part(NamedTuple):
    """A study on one data set, checked and ready to run."""

    plan: "Plan"
    folder: "StudyFolder | None"
    source: str
    events: "Events | None"
    outside: dict[str, "pd.DataFrame"]

    def finished(self) -> list[bool]:
        return [self.folder is not None and run.key in self.folder.records for run in self.plan.runs]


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
    import pandas as pd

    from ..report.study.datasets import folder_of, write_datasets
    from ..settings.files import command_for, parse_overrides, read_config
    from ..storage.files import csv_text
    from ..study.datasets import datasets_of

    given, changes = read_config(config), parse_overrides(overrides or ())
    if (command := command_for(given, config)) and not command.startswith("decomp-ensemble study"):
        raise InputError(f"{config} is not a study. Run it with: {command}")
    changes |= {f"forecasts.{name}": str(path) for name, path in _named_files(forecasts or []).items()}
    datasets = datasets_of(given, changes, _named_files(dataset or []), data or [], config)
    if len(datasets) > 1 and (sites or forecasts or events):
        raise InputError("Sites, events and outside forecasts belong to one data set. Name them under datasets.")
    folders = {name: out and (out / folder_of(name) if name else out) for name in datasets}
    designs = {
        name: _designs(config, inputs.config, inputs.overrides, folders[name]) for name, inputs in datasets.items()
    }
    if out is None and not dry_run:
        raise InputError("Name the study's folder with --out.")
    if out is not None:
        check_writable(out)
    parts = {name: _part(*designs[name], inputs.files, sites, events) for name, inputs in datasets.items()}
    finished = [done for part in parts.values() for done in part.finished()]
    log.info("%d runs, of which %d are already finished", len(finished), sum(finished))
    if dry_run or out is None:
        rows = [
            ({"dataset": name} if name else {}) | run.describe()
            for name, part in parts.items()
            for run in part.plan.runs
        ]
        emit(csv_text(pd.DataFrame(rows).assign(finished=finished)), None)
        return
    try:
        results = {name: _run(part, jobs, scheduler, shown=not name) for name, part in parts.items()}
        for sheet in [] if "" in results else write_datasets(out, results)[:1]:
            print(f"{sheet.title}\n{sheet.plain()}\n")
    except (KeyboardInterrupt, OSError):
        log.warning("Stopped. The finished runs are kept, and the same command resumes.")
        raise
    for title, name in (
        ("Results:", "results.csv"),
        ("Steps:  ", "steps.csv"),
        ("Tables: ", "tables"),
        ("Report: ", "report.html"),
    ):
        print(title, out / name)
    if failures := sum(len(result.failures) for result in results.values()):
        log.error("%d of %d runs failed. The report gives the reasons.", failures, len(finished))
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


def _designs(
    config: str, given: Mapping[str, Any], overrides: Mapping[str, Any], out: Path | None
) -> tuple["Designs", "StudyFolder | None"]:
    from ..settings.files import command_for, is_preset
    from ..study.folder import StudyFolder
    from ..study.plan import Designs

    folder = StudyFolder(out) if out else None
    designs = Designs(given, overrides)
    if (
        not command_for(given, config)
        and is_preset(config)
        and not designs.compares
        and not (folder and folder.records)
    ):
        raise InputError(
            f"{config} is one model, not a study. Run it with: decomp-ensemble train FILE --config {config}"
        )
    return designs, folder


def _part(
    designs: "Designs", folder: "StudyFolder | None", files: list[Path], sites: list[str] | None, events: Path | None
) -> _Part:
    from ..data.reading.read import measures_in
    from ..study.outside import read_outside
    from ..study.plan import NOISE_SITE

    table, source, sites = read_data(files, designs.data_settings, sites or designs.study.sites)
    table = on_clock(table, designs.data_settings)
    if set(measures_in(table)) - set(designs.data_settings.measures):
        raise InputError(f"A study names its measures too: add --set 'measures=[{', '.join(measures_in(table))}]'.")
    events = events or (Path(designs.study.events) if designs.study.events else None)
    periods = events_for(table, events, designs.study.events_after if events else None)
    plan = designs.plan(table, sites)
    for note in [*plan.notes, *(folder.earlier_runs_note(plan.runs) if folder else ())]:
        log.warning("%s", note)
    names = list(dict.fromkeys(run.site for run in plan.runs if run.site != NOISE_SITE))
    outside = {name: read_outside(name, path, table, names) for name, path in designs.study.forecasts.items()}
    return _Part(plan, folder, source, periods, outside)


def _run(part: _Part, jobs: int | None, scheduler: str | None, shown: bool) -> "Results":
    from ..report.study.results import write_study
    from ..study.outside import with_outside_runs
    from ..study.results import Results
    from ..study.runner import Runner
    from ..training.workers import dask_workers, local_workers

    assert part.folder
    runner = Runner(part.plan, part.folder, remote=bool(scheduler))
    if runner.designs:
        with dask_workers(scheduler) if scheduler else local_workers(runner.processes(jobs)) as workers:
            runner.run(workers)
    results = Results(
        with_outside_runs(part.plan, part.folder, part.outside), part.folder, runner.failures, part.events
    )
    sheets = write_study(results, part.source)
    for warning in results.warnings:
        log.warning("%s", warning)
    for sheet in sheets[:1] if shown else ():
        print(
            f"{sheet.title}\n{sheet.plain()}\n" + f"{sheet.note}\n\n" * bool(sheet.headings),
            end="\n" * (not sheet.headings),
        )
    return results
