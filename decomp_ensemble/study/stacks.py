"""Planning which of a study's runs train together. A worker takes such a task, and stacks its networks by shape."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

import pandas as pd

from ..data.durations import in_steps
from ..data.table import step_of
from ..forecasting.site_training import EXAMPLES_AT_ONCE, example_bytes
from ..members.local.networks import lstm_shape
from ..settings.schema import Settings
from ..training.shapes import Shape
from ..training.stacking import member_bytes
from ..training.tuning import Trials, largest
from .runs import Run
from .scoring import Scoring

Item = TypeVar("Item")

_CPU_WORK = 10**9  # in a task: about a minute's, since its runs are saved only when it ends
_MOST_DESIGNS = 16  # in a task. Their combiners and backtests take turns on one core
_CPU_WAVES = 3  # tasks for each worker, so that none is left to finish alone
_FILLING = 24  # so many members keep a large GPU busy
_CONTEXT = 2**30  # the bytes of a GPU that a process takes before any work
_SEARCH = 3  # a search costs about as much as so many trainings


@dataclass(frozen=True, eq=False)
class Design:
    """Runs that share their trained members, and so differ only in the combiner or, if `shared`, in the site."""

    runs: Sequence[Run]
    table: pd.DataFrame
    sites: tuple[str, ...]  # that its model is fitted for
    tuned: Settings  # those under which its sizes are searched for
    trials: Trials
    scoring: Scoring

    @property
    def settings(self) -> Settings:
        return self.runs[0].settings

    @property
    def stacks(self) -> bool:
        return not self.settings.is_global

    @property
    def searches(self) -> bool:
        return not self.trials.has_ended(self.settings.tuning.lstm)

    @cached_property
    def shape(self) -> Shape:
        """Its members', or the largest that a search may give them."""
        settings, step = self.settings, step_of(self.table)
        lookback, horizon = (in_steps(name, getattr(settings, name), step) for name in ("lookback", "horizon"))
        return lstm_shape(lookback, horizon, largest(settings.lstm) if settings.tuning.lstm else settings.lstm)

    @property
    def work(self) -> float:
        """At most about how many states its training works out."""
        lstm, origins = self.settings.lstm, min(len(self.table), self.settings.lstm.max_origins)
        return (
            self.settings.about_members
            * origins
            * self.shape.steps
            * self.shape.units
            * lstm.epochs
            * (1 + _SEARCH * self.searches)
        )

    @property
    def host_bytes(self) -> int:
        members = self.settings.about_members if self.settings.decomposes else 2
        return example_bytes(self.settings, members, len(self.table), self.shape.length + self.shape.outputs)

    @cached_property
    def family(self) -> Hashable:
        """Designs of a family decompose the same windows, or under `shared` train the same network."""
        settings = self.settings
        if not self.stacks:
            return settings.members_key()
        view = (settings.method, _with_every_component(settings).decomposition) if settings.decomposes else None
        return self.runs[0].data, self.sites, settings.hardware, settings.lookback, view

    @property
    def kin(self) -> Hashable:
        """Equal for designs that have members in common, as an ablation's variants do. Those are trained once."""
        return (self.family, _with_every_component(self.settings).members_key()) if self.stacks else self


def search_settings(settings: Settings) -> Settings:
    """One search serves all seeds. Under `apart`, it also serves the variants that leave components out."""
    parts = {"without": (), "residue": True} if settings.stands_apart else {}
    return settings.model_copy(update={"seed": 0, "decomposition": settings.decomposition.model_copy(update=parts)})


def _with_every_component(settings: Settings) -> Settings:
    parts = settings.decomposition.model_copy(update={"without": (), "residue": True, "n_imfs": 1})
    return settings.model_copy(update={"decomposition": parts, "copies": 1})


def grouped(items: Iterable[Item], key: Callable[[Item], Any]) -> list[list[Item]]:
    groups = defaultdict(list)
    for item in items:
        groups[key(item)].append(item)
    return list(groups.values())


def tasks_of(designs: Sequence[Design], workers: int, on_gpus: bool) -> list[list[Design]]:
    """The designs as tasks. On GPUs the longest come first, and a family's designs of one seed stay together."""
    waves = 1 if on_gpus or workers == 1 else _CPU_WAVES
    most = min(-(-len(designs) // (waves * workers)), _MOST_DESIGNS)

    def fits(task: Sequence[Design], count: int) -> bool:
        alike = all(design.stacks and design.settings.hardware == task[0].settings.hardware for design in task)
        small = len(task) <= count and sum(design.host_bytes for design in task) <= 2 * EXAMPLES_AT_ONCE
        return alike and small and (on_gpus or sum(design.work for design in task) <= _CPU_WORK)

    def packed(groups: Iterable[list[Design]], count: int) -> list[list[Design]]:
        packs: list[list[Design]] = []
        for group in groups:
            if packs and fits(packs[-1] + group, count):
                packs[-1] += group
            else:
                packs.append(group)
        return packs

    groups = [
        group
        for family in grouped(designs, lambda design: design.family)
        for seed in grouped(family, lambda design: design.settings.seed)
        for group in packed(grouped(seed, lambda design: design.kin), _MOST_DESIGNS if on_gpus else most)
    ]
    tasks = packed(groups, most)
    return sorted(tasks, key=lambda task: -sum(design.work for design in task)) if on_gpus else tasks


def workers_on_a_gpu(designs: Iterable[Design], memory: float) -> int:
    """As many as can each hold enough members to fill it. While one decomposes or backtests, another trains."""
    sizes = [member_bytes(each.shape, each.settings.lstm.batch_size, fused=True) for each in designs if each.stacks]
    return max(int(memory // (2 * _CONTEXT + _FILLING * max(sizes, default=0))), 1)
