"""Working through a plan: what is not yet in the folder becomes tasks, and their results are stored as they come."""

import copy
import logging
import time
from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace
from datetime import timedelta
from functools import partial

from ..decompose.threads import available_cores
from ..forecasting.stages import members_trials
from ..training.child import Failure
from ..training.devices import gpus_for_workers, memory_for_stacks
from ..training.progress import Bar
from ..training.tuning import Trials
from ..training.workers import Task, Workers, run_tasks
from .code import code_fingerprint
from .folder import StudyFolder
from .records import Outcome
from .runs import Plan
from .stacks import Design, grouped, search_settings, tasks_of, workers_on_a_gpu
from .work import Share, run_designs

log = logging.getLogger(__name__)


class Runner:
    """Runs what a plan's folder lacks, and stores a task's runs as soon as it ends.

    designs: those that have runs to make.
    """

    def __init__(self, plan: Plan, folder: StudyFolder, remote: bool = False) -> None:
        """`remote` workers are a cluster's, which share neither this machine's files nor its devices."""
        self.plan, self.folder, self._remote = plan, folder, remote
        self.failures: dict[str, Failure] = {}
        self.designs: list[Design] = []
        pending, searches = [run for run in plan.runs if run.key not in folder.records], dict[str, Trials]()
        for runs in grouped(
            pending, lambda run: (run.data, plan.sites_with(run), run.settings.members_key(), run.settings.tuning.lstm)
        ):
            first, tuned, count = runs[0], search_settings(runs[0].settings), runs[0].settings.tuning.lstm
            trials = members_trials(
                folder.path / "tuning" if count else None,
                tuned,
                first.data,
                first.site,
                count=count,
                **({"code": code} if (code := code_fingerprint(tuned)) else {}),
            )
            trials = searches.setdefault(trials.name, trials)
            self.designs.append(
                Design(runs, plan.table_of(first), plan.sites_with(first), tuned, trials, plan.study.scoring)
            )
        hardware = {design.settings.hardware for design in self.designs}
        self._gpus = [] if remote else max(map(gpus_for_workers, hardware), key=len, default=[])
        self._on_gpus = bool(self._gpus) or any(each.accelerator in ("gpu", "cuda") for each in hardware)
        self._queue: list[Task] = []
        self._designs_of: dict[Task, list[Design]] = {}

    def processes(self, jobs: int | None) -> int:
        """The number of local workers: `jobs`, or else one a core as far as the GPUs have room, and one a GPU."""
        count = available_cores()
        if self._gpus:
            room = workers_on_a_gpu(self.designs, min(map(memory_for_stacks, self._gpus)))
            count = max(min(count, room * len(self._gpus)), len(self._gpus))
        return min(jobs or count, len(grouped(self.designs, lambda design: design.kin)))

    def run(self, workers: Workers) -> None:
        """A search is made with its first seed's runs. The other seeds' wait for it."""
        work, waiting = {design: design.work for design in self.designs}, dict[Trials, list[Design]]()
        for search in grouped((design for design in self.designs if design.searches), lambda design: design.trials):
            waiting[search[0].trials] = [design for design in search if design.settings.seed != search[0].settings.seed]
        later = {design for designs in waiting.values() for design in designs}
        self._add([design for design in self.designs if design not in later], workers)
        began, whole, done, total = time.monotonic(), sum(work.values()), 0, sum(len(each.runs) for each in work)
        with closing(Bar("Runs", total)) as bar:
            for task, result in run_tasks(self._queue, workers):
                ended, freed = self._take(self._designs_of.pop(task), result), list[Design]()
                for design, outcomes in list(ended.items()):
                    if design.searches:  # it failed
                        others = waiting.pop(design.trials, [])
                        ended |= {other: outcomes[:1] * len(other.runs) for other in others}
                    else:
                        freed += waiting.pop(design.trials, [])
                self._add(freed, workers)
                whole_left = sum(amount for design, amount in work.items() if design not in ended)
                left = timedelta(seconds=round((time.monotonic() - began) * whole_left / (whole - whole_left)))
                for design, outcomes in ended.items():
                    del work[design]
                    done, message = done + len(design.runs), self._store(design, outcomes)
                    bar.advance(len(design.runs), f"Runs, about {left} left")
                    if not bar.shown:
                        log.info("[%d/%d, about %s left] %s", done, total, left, message)

    def _add(self, designs: Sequence[Design], workers: Workers) -> None:
        count = max(len(workers.names()), 1)
        share = Share(1 / -(-count // len(self._gpus)), -(-available_cores() // count)) if self._gpus else Share()
        for group in tasks_of(designs, count, self._on_gpus):
            sent = _without_folders(group) if self._remote else group
            self._queue.append(task := Task(group[0].family, partial(run_designs, sent, share)))
            self._designs_of[task] = group

    def _take(self, designs: Sequence[Design], result: object) -> dict[Design, list[Outcome]]:
        """Each design's outcomes, once the trials that came with them are kept."""
        if isinstance(result, Failure):
            return {design: [result] * len(design.runs) for design in designs}
        assert isinstance(result, list)
        for design, (history, _) in zip(designs, result, strict=True):
            if history != design.trials.history:
                design.trials.history = history
                design.trials.save()
        return {design: outcomes for design, (_, outcomes) in zip(designs, result, strict=True)}

    def _store(self, design: Design, outcomes: Sequence[Outcome]) -> str:
        """Store the runs, and return a line about them."""
        runs, messages = design.runs, []
        for run, outcome in zip(runs, outcomes, strict=True):
            if isinstance(outcome, Failure):
                self.failures[run.key] = outcome
                messages.append(f"FAILED ({outcome.message})")
            else:
                self.folder.add(run, *outcome)
                messages.append(f"{run.settings.combiner} RMSE {outcome[0]['scores']['ensemble']['rmse']:.4g}")
        sites = list(dict.fromkeys(run.site for run in runs))
        first_site = dict.fromkeys(text for run, text in zip(runs, messages, strict=True) if run.site == sites[0])
        more = f"; and {len(sites) - 1} more sites" * (len(sites) > 1)
        return f"{runs[0].title}, seed {runs[0].settings.seed}: {', '.join(first_site)}{more}"


def _without_folders(designs: Sequence[Design]) -> list[Design]:
    """The designs for a worker that cannot write their trials."""
    unkept = {design.trials: copy.copy(design.trials) for design in designs}
    for trials in unkept.values():
        trials.path = None
    return [replace(design, trials=unkept[design.trials]) for design in designs]
