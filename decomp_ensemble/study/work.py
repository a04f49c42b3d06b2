"""What a worker does: search, train and score some designs side by side, so that their networks share stacks."""

import logging
import time
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..forecasting.fitting import assembled, degenerate_view, fits_for
from ..forecasting.model import FittedModel
from ..forecasting.stages import Stages
from ..members.dataset import Dataset
from ..members.decomposing import Costs, Reuse
from ..panel.building import make_panel
from ..settings.schema import Settings
from ..training import trainer as _  # noqa: F401 (imported now, so that no run is timed for it)
from ..training.child import Failure
from ..training.jobs import Fit, Result, Trained, together
from ..training.settings import Lstm, TrainerOptions
from ..training.stacking import completed
from ..training.tuning import Trial
from .records import Outcome, outcome_of
from .stacks import Design, grouped
from .testing import evaluate_sites

Datasets = dict[Hashable, Dataset]  # a task's designs share those that they can, and with them their bases
Prepare = Callable[[Settings, Design, Sequence[str]], "_Members"]

_REUSE = Reuse()  # lasts as long as the worker
_TRAINED: dict[tuple[str, str, Lstm], tuple[Any, float, Costs]] = {}  # likewise: members that serve every site
_COMPILED: set[Hashable] = set()  # likewise


class Share(NamedTuple):
    """What a worker has of its machine."""

    memory: float = 1  # of its GPU's
    threads: int = 1  # to decompose with


def run_designs(designs: Sequence[Design], share: Share) -> list[tuple[list[Trial], list[Outcome]]]:
    """For each design, its search's trials and each of its runs' outcomes. All must be for the same hardware."""
    prepare: Prepare = partial(_Members, share=share, datasets={})
    searches = together(_searched(group, prepare) for group in grouped(designs, lambda design: design.trials))
    found = completed(searches, designs[0].settings.hardware, TrainerOptions(memory_share=share.memory))
    outcomes = {design: results for group in found for design, results in group.items()}
    return [(design.trials.history, outcomes[design]) for design in designs]


class _Members:
    """The stages of fitting one set of members, and the decompositions that they have used."""

    def __init__(
        self, settings: Settings, design: Design, sites: Sequence[str], share: Share, datasets: Datasets
    ) -> None:
        settings = settings.model_copy(update={"workers": share.threads})
        if (alike := (design.runs[0].data, tuple(sites), settings.base_key(), settings.hardware)) not in datasets:
            with _warnings_kept() as warnings:
                datasets[alike] = Dataset(settings, design.table, list(sites))
            datasets[alike].cache["warnings"] = warnings
        self.dataset = datasets[alike].for_members(settings)
        if settings.decomposes and (key := (settings.method_name, settings.decomposition)) not in _COMPILED:
            # So that no run's timing includes compiling.
            self.dataset.view.inputs(np.random.default_rng(0).normal(size=(32, self.dataset.memory.lookback)))
            _COMPILED.add(key)
        self.stages: Stages = fits_for(settings).stages(self.dataset)
        self.costs, self.scope = Costs(), design.runs[0].scope

    def timed(self, fit: Fit[Result]) -> Fit[tuple[Result, float]]:
        """The fit's result, and its CPU seconds without decomposing. Other workers and fits do not inflate those."""
        seconds, outcomes = 0.0, None
        while True:
            seconds -= time.process_time() - _REUSE.spent
            try:
                with _REUSE.active(self.costs, self.scope):
                    jobs = fit.send(outcomes)  # type: ignore[arg-type]
            except StopIteration as end:
                return end.value, seconds + time.process_time() - _REUSE.spent
            seconds += time.process_time() - _REUSE.spent
            outcomes = yield jobs
            seconds += sum(outcome.seconds for outcome in outcomes if isinstance(outcome, Trained))

    def trained(self, lstm: Lstm) -> Fit[tuple[Any, float]]:
        key = self.dataset.fingerprint, self.dataset.settings.members_key() + self.scope, lstm
        known = _TRAINED if self.dataset.settings.is_global else {}
        if key not in known:
            known[key] = *(yield from self.timed(_deferred(self.stages.fit_members, lstm))), dict(self.costs)
        members, seconds, costs = known[key]
        self.costs |= costs
        return members, seconds


@contextmanager
def _warnings_kept() -> Iterator[list[str]]:
    """A dataset's warnings go into its runs' records, so that a study gives each once."""
    logger, warnings = logging.getLogger(Dataset.__module__), list[str]()

    def keep(record: logging.LogRecord) -> bool:
        warnings.append(record.getMessage())
        return False

    logger.addFilter(keep)
    try:
        yield warnings
    finally:
        logger.removeFilter(keep)


def _deferred(stage: Any, *arguments: Any) -> Fit[Any]:
    """A stage, none of which is done until it is asked for its first jobs."""
    return (yield from stage(*arguments))


def _searched(designs: Sequence[Design], prepare: Prepare) -> Fit[dict[Design, list[Outcome]]]:
    """The outcomes of designs that share one search."""
    first, prepared, lstm = designs[0], {}, designs[0].settings.lstm
    try:
        if first.searches:
            members = prepare(first.tuned, first, first.sites[:1])
            prepared[first.tuned.members_key(), first.sites[:1]] = members
            yield from members.timed(first.trials.search(lstm, members.stages.objective, first.tuned.tuning.lstm, 0))
        lstm = first.trials.best(lstm, count) if (count := first.tuned.tuning.lstm) else lstm
    except Exception as error:
        return {design: [Failure.of(error)] * len(design.runs) for design in designs}
    fits = (_finished(each, lstm, prepared.get((each.settings.members_key(), each.sites)), prepare) for each in designs)
    return dict(zip(designs, (yield from together(fits)), strict=True))


def _finished(design: Design, lstm: Lstm, prepared: _Members | None, prepare: Prepare) -> Fit[list[Outcome]]:
    """Train the members, and finish a run for each combiner and site."""
    try:
        members = prepared or prepare(design.settings, design, design.sites)
        learnt, fitting = yield from members.trained(lstm)
        with _REUSE.active(members.costs, members.scope):
            finish = members.stages.with_members(learnt)
    except Exception as error:
        return [Failure.of(error)] * len(design.runs)

    def combined(settings: Settings) -> Fit[dict[str, Outcome]]:
        try:
            fitted, combining = yield from members.timed(_deferred(finish, settings))
            model = assembled(settings, members.dataset, fitted)
            return _scored(model, design, members, {"members": fitting, "combiner": combining})
        except Exception as error:
            return dict.fromkeys(design.sites, Failure.of(error))

    combiners = list(dict.fromkeys(run.settings for run in design.runs))
    outcomes = dict(zip(combiners, (yield from together(map(combined, combiners))), strict=True))
    return [outcomes[run.settings][run.site] for run in design.runs]


def _scored(model: FittedModel, design: Design, members: _Members, seconds: dict[str, float]) -> dict[str, Outcome]:
    """Each site's outcome."""
    began, table = time.process_time() - _REUSE.spent, design.table
    with _REUSE.active(members.costs, members.scope):
        evaluations = evaluate_sites(model, table, design.scoring)
    seconds |= {"backtest": time.process_time() - _REUSE.spent - began, "decomposition": sum(members.costs.values())}
    with _REUSE.active(Costs(), members.scope):
        model.notes = degenerate_view(members.dataset, model) + members.dataset.cache["warnings"]
        panel = make_panel(model.memory, table)
        return {site: outcome_of(model, table, panel, site, scored, seconds) for site, scored in evaluations.items()}
