"""Running a study: from its config and data to its folder of runs, tables and figures."""

import logging
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from .arrays import as_pandas
from .data.events import Events
from .data.reading.read import measures_in
from .errors import InputError
from .forecasting.feed import refuse_faults, training_table
from .forecasting.inputs import check_writable, events_for, on_clock, read_data
from .report.study.datasets import write_datasets
from .report.study.results import write_study
from .settings.files import command_for, is_preset, read_config
from .study.datasets import datasets_of, folder_of, stacked
from .study.folder import StudyFolder
from .study.loaded import StudyResults
from .study.outside import read_outside, with_outside_runs
from .study.plan import Designs
from .study.results import Results
from .study.runs import NOISE_SITE, Plan
from .training.workers import dask_workers, local_workers
from .validation import dotted

log = logging.getLogger(__name__)


class _Part(NamedTuple):
    """A study on one data set, checked and ready to run."""

    plan: Plan
    folder: StudyFolder | None
    source: str
    events: Events | None
    outside: dict[str, pd.DataFrame]

    def listed(self) -> pd.DataFrame:
        finished = self.folder.records if self.folder else {}
        return pd.DataFrame(run.describe() | {"finished": run.key in finished} for run in self.plan.runs)


def run_study(
    config: str | os.PathLike[str] | Mapping[str, Any],
    data: Any = None,
    out: str | os.PathLike[str] | None = None,
    *,
    jobs: int | None = None,
    scheduler: str | None = None,
    dry_run: bool = False,
    datasets: Mapping[str, Any] | None = None,
    **settings: Any,
) -> StudyResults:
    """Run a grid of forecasters, and write its tables, figures and report, as the command `study` does.

    Runs that are finished in the folder are not repeated. A run that fails stops no other: its `error` is in `results`.

    Args:
        config: A preset's name, a YAML file, or a dict of what that would hold. A dict may hold your own objects.
        data: A table, or a file, a folder or a list of them. By default, a simulated corridor.
        out: The study's folder.
        jobs: The number of local worker processes. By default one a core, if any GPUs have room.
        scheduler: The address of a Dask scheduler, on whose workers the runs are then made.
        dry_run: Whether to write nothing, and only list the runs in `results`.
        datasets: Separate data sets by name, in place of `data`.
        **settings: Settings and study keys that replace the config's, such as `seed=[0, 1]` or `sites=["north"]`.

    Returns:
        The frames `results`, `steps` and `components`, and each run's forecasts.

    Raises:
        InputError: If the config or the data is wrong. That is found before any training.

    Example:
        >>> from decomp_ensemble import run_study, simulate_corridor
        >>> config = {"grid": {"method": ["single", "emd"], "seed": [0, 1]}}
        >>> run_study(config, simulate_corridor(days=7, sites=1), dry_run=True).results["method"].tolist()
        ['single', 'single', 'emd', 'emd']
    """
    source, root = (
        "" if isinstance(config, Mapping) else os.fspath(config),
        None if out is None else Path(out).expanduser(),
    )
    given, changes = dict(config) if isinstance(config, Mapping) else read_config(source), dotted(settings)
    if (command := command_for(given, source)) and not command.startswith("decomp-ensemble study"):
        raise InputError(f"{source or 'The config'} is not a study. Run it with: {command}")
    if jobs is not None and (type(jobs) is not int or jobs < 1):
        raise InputError(f"jobs must be a whole number from 1, but is {jobs!r}.")
    inputs = datasets_of(given, changes, datasets or {}, data, source)
    if len(inputs) > 1 and any(name.partition(".")[0] in ("sites", "events", "forecasts") for name in changes):
        raise InputError("Sites, events and outside forecasts belong to one data set. Name them under datasets.")
    folders = {name: StudyFolder(root / folder_of(name) if name else root) if root else None for name in inputs}
    designs = {name: Designs(each.config, each.overrides) for name, each in inputs.items()}
    is_model = source and is_preset(source) and not command and not any(each.compares for each in designs.values())
    if is_model and not any(each and each.records for each in folders.values()):
        raise InputError(
            f"{source} is one model, not a study. Run it with: decomp-ensemble train FILE --config {source}"
        )
    if root is not None:
        check_writable(root)
    elif not dry_run:
        raise InputError("Name the study's folder with --out, or in Python with out.")
    parts = {name: _part(designs[name], folders[name], each.data) for name, each in inputs.items()}
    listed = parts[""].listed() if "" in parts else stacked({name: part.listed() for name, part in parts.items()})
    log.info("%d runs, of which %d are already finished", len(listed), listed["finished"].sum())
    found = StudyResults(root or Path())
    if dry_run or root is None:
        found.results, found.steps, found.components = listed, pd.DataFrame(), pd.DataFrame()
        return found
    try:
        results = {name: _run(part, jobs, scheduler) for name, part in parts.items()}
        if "" not in results:
            write_datasets(root, results)
    except (KeyboardInterrupt, OSError):
        log.warning("Stopped. The finished runs are kept, and the same command resumes.")
        raise
    return found


def _part(designs: Designs, folder: StudyFolder | None, data: Any) -> _Part:
    study, settings = designs.study, designs.data_settings
    files = [data] if isinstance(data, str | os.PathLike) else [] if data is None else data
    if isinstance(files, list | tuple) and all(isinstance(file, str | os.PathLike) for file in files):
        table, source, sites = read_data([Path(file).expanduser() for file in files], settings, study.sites)
        table = on_clock(table, settings)
    else:
        refuse_faults(table := as_pandas(data))
        table, source, sites = training_table(table, settings, study.sites)[0], "the table given", study.sites
    if set(measures_in(table)) - set(settings.measures):
        raise InputError(f"A study names its measures too: add --set 'measures=[{', '.join(measures_in(table))}]'.")
    periods = events_for(table, Path(study.events), study.events_after) if study.events else None
    plan = designs.plan(table, sites)
    for note in [*plan.notes, *(folder.earlier_runs_note(plan.runs) if folder else ())]:
        log.warning("%s", note)
    names = list(dict.fromkeys(run.site for run in plan.runs if run.site != NOISE_SITE))
    outside = {name: read_outside(name, path, table, names) for name, path in study.forecasts.items()}
    return _Part(plan, folder, source, periods, outside)


def _run(part: _Part, jobs: int | None, scheduler: str | None) -> Results:
    from .study.runner import Runner  # it loads Lightning, which is slow to

    assert part.folder
    runner = Runner(part.plan, part.folder, remote=bool(scheduler))
    if runner.designs:
        with dask_workers(scheduler) if scheduler else local_workers(runner.processes(jobs)) as workers:
            runner.run(workers)
    plan = with_outside_runs(part.plan, part.folder, part.outside)
    write_study(results := Results(plan, part.folder, runner.failures, part.events), part.source)
    for warning in results.warnings:
        log.warning("%s", warning)
    return results
