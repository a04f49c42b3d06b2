"""A table checked and split for training, ready to give each site's model its examples."""

import copy
import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from ..arrays import Integers, thin
from ..data.calendars.calendar import Calendar, calendar_of, with_calendar
from ..data.calendars.days_off import DaysOff
from ..data.durations import DAY
from ..data.reading.read import options_of
from ..data.table import step_of
from ..data.wide_frames import without_attrs
from ..errors import InputError, listing
from ..panel.building import make_panel
from ..panel.checks import (
    LEAST_TRAINING,
    LEAST_VALIDATION,
    check_fit,
    check_measures,
    fingerprint,
    target_sites,
    with_every_covariate,
)
from ..panel.constants import Constants
from ..panel.groups import with_relatives
from ..panel.memory import Memory, enough_for_profiles
from ..panel.panel import SOUND, Column, Panel
from ..panel.quality import stuck_samples
from ..panel.remembering import fit_memory
from ..panel.screening import check_signs
from ..panel.tensors import CPU, cells, host
from ..panel.windows import DevicePanel, Windows
from ..settings.schema import Settings
from ..training.devices import array_device
from .base.neighbours import best_neighbours
from .base_training import BaseTraining, most_origins
from .batch import width
from .ensemble import Predictor
from .sites import SiteModel
from .views import Components, View, build_view

log = logging.getLogger(__name__)

AMPLE_HORIZONS = 60  # of validation, that do not overlap

_SAMPLED_SITES, _SAMPLED_WINDOWS = 8, 512
_SHORT = pd.Timedelta(days=3)


class Dataset:
    """The examples for a fit. `named` sites must all be trainable. With none named, it takes every site that is.

    When a model is extended or refitted, it is `like`. For sites that join it, `known` is its memory.

    training, validation: the panels up to the end of that period.
    """

    def __init__(
        self,
        settings: Settings,
        table: pd.DataFrame,
        named: list[str],
        known: Memory | None = None,
        like: Predictor | None = None,
    ) -> None:
        self.settings, self.step, self.reading = settings, step_of(table), options_of(table)
        calendar, table = known.calendar if known else calendar_of(table), without_attrs(table)
        lookback, horizon = check_fit(settings, table)
        self.view, sites = build_view(settings, self.step), target_sites(settings, table, named)
        check_signs(settings, table[sites], calendar)
        table = with_every_covariate(settings, table)
        if not known:
            check_measures(settings, table)
        first, second = settings.split.rows(len(table))
        fitted = table[sites].iloc[:second]
        sound = fitted.notna() & ~stuck_samples(fitted, settings.quantity)
        first = _clear_of_gaps(sound, first, lookback + horizon, bool(named), calendar)
        self.validation_start, self.test_start = table.index[first], table.index[second - 1] + self.step
        self.fingerprint = fingerprint(with_calendar(table, calendar))
        daily = settings.base.profiles and calendar.is_clock
        profiles = known.profiles if known else daily and enough_for_profiles(first, self.step, horizon)
        days_off = known.days_off if known else DaysOff.of(settings.holidays, self.validation_start.date())
        self.memory = fit_memory(
            table,
            first,
            lookback,
            horizon,
            profiles,
            bounds={name: settings.bounds_of(name) for name in sites},
            days_off=days_off,
            calendar=calendar,
            constants=like.memory.constants if like else Constants(),
            seasonal=like.memory.seasonal if like else settings.base.profiles,
            **settings.of_memory(),
        )
        if known:
            ranges = self.memory.ranges | {name: known.range_of(name) for name in known.history}
            limits = {name: found for name, found in self.memory.spike_limits.items() if name not in known.history}
            limits |= known.spike_limits
            seasons = known.seasons and self.memory.seasons and known.seasons.with_columns(self.memory.seasons)
            levels = self.memory.levels | known.levels
            self.memory = replace(self.memory, levels=levels, ranges=ranges, spike_limits=limits, seasons=seasons)
        elif daily and not profiles:
            log.warning("The training period is too short for daily profiles, so the model has none.")
        self._rows, self._edges, self._corrected = table.iloc[:first], (first, second), like.corrected if like else None
        self.training = make_panel(self.memory, self._rows, training=True)
        if settings.protocol == "whole_series":
            self.training = self.validation = make_panel(self.memory, table)
        else:
            self.validation = make_panel(self.memory, table.iloc[:second])
        _report_inputs(self.memory, {site: self.validation[site] for site in sites})
        self._examples: dict[str, tuple[Integers, Integers]] = {}
        self.cache: dict[str, Any] = {}  # what a study's runs have fitted that does not depend on their members
        needed = named or with_relatives(dict(settings.groups), settings)
        self.sites = _trainable({site: self.examples(site) for site in sites}, needed)
        self.view = like.ensemble.view if like else self._fitted(self.view)
        if not known:
            _report_length([self.examples(site)[1] for site in self.sites], first * self.step, horizon, calendar)

    def for_members(self, settings: Settings) -> Self:
        """The same examples, for settings that have the same `Settings.base_key`."""
        dataset = copy.copy(self)
        dataset.settings = settings
        dataset.view = dataset._fitted(build_view(settings, self.step))
        return dataset

    def _fitted(self, view: View) -> View:
        """The view, with any groups fitted to a sample of the training windows that the members learn from."""
        if isinstance(view, Components) and view.unfitted:
            sites, signals = self.trainable_sites() if self.settings.is_global else self.sites, []
            residual = self.settings.is_global and self.settings.shared.decomposes == "residual"
            for site, origins in self.sampled(sites).items():
                windows = Windows(DevicePanel(self.training, [site], 1, (origins[0], origins[-1])).on(CPU), origins)
                signals.append(
                    host(windows.past_or_profile - windows.profile_before if residual else windows.past)[0].T
                )
            view.fit(np.vstack(signals))
        return view

    @property
    def training_days(self) -> float:
        return float(len(self._rows) * self.step / DAY)

    def examples(self, site: str) -> tuple[Integers, Integers]:
        """A site's origins to learn from, in training and in validation."""
        if site not in self._examples:
            first, second = self._edges
            self._examples[site] = self.training[site].examples(0, first), self.validation[site].examples(first, second)
        return self._examples[site]

    def sampled(self, sites: Sequence[str]) -> dict[str, Integers]:
        """Some training origins at some of these sites, which a view is fitted to and judged on."""
        chosen = [sites[at] for at in thin(np.arange(len(sites)), _SAMPLED_SITES)]
        return {site: thin(self.examples(site)[0], _SAMPLED_WINDOWS // len(chosen)) for site in chosen}

    def trainable_sites(self) -> list[str]:
        """All sites that have enough data, whether or not they are to be forecast."""
        return [name for name in self.training.sites if _enough(*self.examples(name))]

    def varied(self, rng: np.random.Generator) -> Panel:
        """The training panel, with profiles from a random share of the days."""
        return make_panel(self.memory, self._rows, training=True, varying=rng)

    def base_trainings(self, sites: Sequence[str], corrected: bool) -> list[BaseTraining]:
        """These sites' trainings, in batches that suit the device. Sites with like numbers of inputs go together."""
        origins = min(self.training.rows, most_origins(self.training.horizon))
        size = max(cells(array_device(self.settings.hardware)) // (origins * width(self.training)), 1)
        sites = sorted(sites, key=lambda site: len(self._inputs(site)))
        periods = self.training, self.validation
        return [self._base_training(sites[at : at + size], periods, corrected) for at in range(0, len(sites), size)]

    def base_training(self, site: str, corrected: bool) -> BaseTraining:
        """One site's training, which holds no columns but its base's."""
        periods = [panel.only(self._inputs(site)) for panel in (self.training, self.validation)]
        return self._base_training([site], periods, corrected)

    def _base_training(self, sites: Sequence[str], periods: Sequence[Panel], corrected: bool) -> BaseTraining:
        corrected = corrected and self.settings.correction.networks > 0 if self._corrected is None else self._corrected
        origins = list(zip(*map(self.examples, sites), strict=True))
        return BaseTraining(
            self.settings, [SiteModel(self._inputs(site)) for site in sites], periods, origins, corrected
        )

    def _inputs(self, site: str) -> list[str]:
        return [site, *self._neighbours[site], *self.memory.measures_of(site), *self.memory.listed.columns_of(site)]

    @cached_property
    def _neighbours(self) -> dict[str, list[str]]:
        device = array_device(self.settings.hardware)
        return best_neighbours(self.training, self.sites, self.settings.base.neighbours, device)


def _clear_of_gaps(seen: pd.DataFrame, first: int, span: int, all_needed: bool, calendar: Calendar) -> int:
    """The validation period's first row. If an outage fills that period, it takes its share of the observed rows."""
    starved = seen.iloc[first:].sum() < min(span + LEAST_VALIDATION, (len(seen) - first) / 2)
    if not (starved.all() or (all_needed and starved.any())):
        return first
    rows = [np.flatnonzero(seen[site]) for site in starved.index[starved]]
    earlier = min(
        (int(observed[len(observed) * first // len(seen)]) for observed in rows if len(observed)), default=first
    )
    if not span + LEAST_TRAINING <= earlier < first:
        return first
    start = calendar.text(seen.index[earlier])
    log.warning("The last rows before the test period are missing or stuck, so validation starts at %s.", start)
    return earlier


def _report_inputs(memory: Memory, sites: Mapping[str, Column]) -> None:
    faulty = {site: column.values[column.stuck < SOUND] for site, column in sites.items() if column.ever_stuck}
    wild = {site: memory.range_of(site).wild(values) for site, values in faulty.items()}
    if stuck := [site for site, flags in wild.items() if not flags.all()]:
        log.warning("The detector looks stuck at times at %s. Those values are not trained on.", listing(stuck))
    if far := [site for site, flags in wild.items() if flags.any()]:
        log.warning("Values far outside the training period's range at %s count as missing.", listing(far))
    if constant := [name for name in (*sites, *memory.covariates) if memory.range_of(name).constant]:
        log.warning("Nothing can be learnt from %s: the training period has one value throughout.", listing(constant))


def _report_length(validation: list[Integers], training: pd.Timedelta, horizon: int, calendar: Calendar) -> None:
    horizons = max(map(len, validation)) // horizon
    if (calendar.is_clock and training < _SHORT) or horizons < AMPLE_HORIZONS:
        log.warning(
            "The data is short: training has %s, and validation %d horizons. So the combiner is shrunk towards the "
            "members' plain sum or the linear base, and intervals are wider. A longer period gives better forecasts.",
            *(calendar.rough_text(training), horizons),
        )


def _enough(training: Integers, validation: Integers) -> bool:
    return len(training) >= LEAST_TRAINING and len(validation) >= LEAST_VALIDATION


def _trainable(examples: Mapping[str, tuple[Integers, Integers]], needed: list[str]) -> list[str]:
    """The sites with enough whole examples. Those `needed`, by name or in a group, are never skipped."""
    thin = [site for site, origins in examples.items() if not _enough(*origins)]
    if thin:
        training, validation = map(len, examples[thin[0]])
        problem = (
            f"Too much is missing at {listing(thin)}: {thin[0]!r} has {training} whole targets for training and "
            f"{validation} for validation, and needs {LEAST_TRAINING} and {LEAST_VALIDATION}."
        )
        if set(thin) & set(needed) or len(thin) == len(examples):
            raise InputError(f"{problem} Use a period with more data.")
        log.warning("%s Training the other sites.", problem)
    return [site for site in examples if site not in thin]
