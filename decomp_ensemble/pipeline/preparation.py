"""A table checked and split for training, ready to give each site's model its examples."""

import hashlib
import json
import logging
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from ..arrays import Integers
from ..combine.caution import AMPLE_HORIZONS
from ..data.days_off import DaysOff
from ..data.durations import in_steps, rough_text
from ..data.memory import Memory, enough_for_profiles
from ..data.quality import stuck_samples
from ..data.reading.bookkeeping import bookkeeping, sampled_rows
from ..data.reading.measures import column_of
from ..data.reading.read import options_of
from ..data.table import step_of
from ..data.windows import Track
from ..errors import InputError, listing, suggestion
from ..learners.neighbours import NeighbourScreen
from ..learners.shared.members import Periods
from ..settings.assembly import build_view
from ..settings.schema import Settings
from .base_training import BaseTraining
from .batch import Batch
from .groups import with_relatives
from .site_model import SiteModel

log = logging.getLogger(__name__)

_LEAST_TRAINING, _LEAST_VALIDATION = 50, 10  # origins
_SHORT = pd.Timedelta(days=3)


class Preparation:
    """`named` sites must all be trainable. With none named, it takes every site that is.

    For sites that join a fitted model, `known` is its memory, and `corrected` says whether its bases have corrections.
    """

    def __init__(
        self,
        settings: Settings,
        table: pd.DataFrame,
        named: list[str],
        known: Memory | None = None,
        corrected: bool | None = None,
    ) -> None:
        self.settings, self.step = settings, step_of(table)
        lookback, horizon = check_fit(settings, table)
        self.view, sites = build_view(settings, self.step), target_sites(settings, table, named)
        check_signs(settings, table[sites])
        if not known:
            check_measures(settings, table)
        first, second = settings.split.rows(len(table))
        fitted = table[sites].iloc[:second]
        sound = fitted.notna() & ~stuck_samples(fitted, settings.quantity)
        first = _clear_of_gaps(sound, first, lookback + horizon, all_needed=bool(named))
        self.validation_start, self.test_start = table.index[first], table.index[second - 1] + self.step
        self.fingerprint, self.reading = fingerprint(table), options_of(table)
        profiles = (
            known.profiles if known else settings.base.profiles and enough_for_profiles(first, self.step, horizon)
        )
        days_off = known.days_off if known else DaysOff.of(settings.holidays, self.validation_start.date())
        self.memory = Memory.of(table, first, lookback, horizon, profiles, days_off=days_off, **settings.of_memory())
        if known:
            ranges = self.memory.ranges | {name: known.range_of(name) for name in known.history}
            self.memory = replace(self.memory, levels=self.memory.levels | known.levels, ranges=ranges)
        elif settings.base.profiles and not profiles:
            log.warning("The training period is too short for daily profiles, so the model has none.")
        self._rows = table.iloc[:first]
        self._training = self.memory.tracks(self._rows, training=True)
        self._screen = NeighbourScreen({name: own for name, own in self._training.items() if own.role == "site"})
        if settings.protocol == "whole_series":
            self._training = self._validation = self.memory.tracks(table)
        else:
            self._validation = self.memory.tracks(table.iloc[:second])
        _report_inputs(self.memory, {site: self._validation[site] for site in sites})
        shared = settings.training == "shared"
        self._examples = {
            site: (self._training[site].examples(0, first), self._validation[site].examples(first, second))
            for site in (target_sites(settings, table, []) if shared else sites)
        }
        needed = named or with_relatives(dict(settings.groups), settings)
        self.sites = _trainable({site: self._examples[site] for site in sites}, needed)
        if not known:
            _report_length([self._examples[site][1] for site in self.sites], first * self.step, horizon)
        wanted = len(self.sites) <= settings.shared.corrected_sites if shared else settings.training == "joint"
        self._corrected = wanted and settings.correction.networks > 0 if corrected is None else corrected

    def base_training(self, site: str) -> BaseTraining:
        settings, shared = self.settings, self.settings.training == "shared"
        neighbours = self._screen.best(site, settings.base.neighbours, shortlist=shared)
        inputs = [site, *neighbours, *self.memory.measures_of(site), *self.memory.covariates]
        model, batches = SiteModel(settings, inputs, self._corrected), []
        for tracks, origins in zip((self._training, self._validation), self._examples[site], strict=True):
            batches.append(Batch.of_site(model, tracks if shared else {name: tracks[name] for name in inputs}, origins))
        return BaseTraining(settings, *batches)

    def periods(self, sites: list[str] | None = None) -> Periods:
        """For shared members to learn these sites, or else all that have enough data."""
        origins = {site: own for site, own in self._examples.items() if (site in sites if sites else _enough(*own))}
        return Periods(self._training, self._validation, origins, self._varied)

    def _varied(self, rng: np.random.Generator) -> dict[str, Track]:
        return self.memory.tracks(self._rows, training=True, varying=rng)


def target_sites(settings: Settings, table: pd.DataFrame, named: list[str]) -> list[str]:
    """The named sites, or else every column that is neither a covariate nor another measure."""
    covariates = settings.covariates.roles()
    for name in covariates:
        if name not in table:
            raise InputError(
                f"The data has no column {name!r} to take as a covariate. {suggestion(name, table.columns)} "
                "If read_series left it out, read the file with the forecaster's own read method."
            )
        if name in named:
            raise InputError(f"{name!r} is named both as a site and as a covariate. Choose one.")
    if measured := [name for name in named if not settings.is_site(name)]:
        raise InputError(f"{measured[0]!r} is another measure of a site. To forecast that measure, set quantity.")
    if not (sites := named or list(filter(settings.is_site, table))):
        raise InputError("Every column is a covariate or another measure, so there is no site to forecast.")
    return sites


def check_measures(settings: Settings, table: pd.DataFrame) -> None:
    """Each must be there for some site."""
    sites = list(filter(settings.is_site, table))
    for measure in settings.measures:
        if not any(column_of(site, measure) in table for site in sites):
            raise InputError(
                f"The data has the {measure} of no site. It needs columns such as {column_of(sites[0], measure)!r}, "
                f"which read_series(..., measures=[{measure!r}]) makes."
            )


def without_bookkeeping(settings: Settings, table: pd.DataFrame, named: list[str]) -> pd.DataFrame:
    """Ids, row numbers and parts of the date are no sites, unless the user names them."""
    wanted = {*named, *settings.covariates.roles(), *with_relatives(dict(settings.groups), settings)}
    rows = sampled_rows(len(table))
    found = bookkeeping(list(table.columns), table.iloc[rows].to_numpy(), rows, table.index[rows])
    unwanted = [name for name in found if name not in wanted and settings.is_site(name)]
    if not unwanted or set(table) <= {*unwanted, *settings.covariates.roles()}:
        return table
    log.warning("Left out %s, as ids, row numbers or parts of the date. Name any that is a site.", listing(unwanted))
    return table.drop(columns=unwanted)


def fingerprint(table: pd.DataFrame) -> str:
    """A hash of the table's names, times and values."""
    header = json.dumps([list(table.columns), str(table.index[0]), str(table.index.tz), step_of(table).value])
    values = table.fillna(float("inf")).to_numpy("<f8")  # NaN has many bit patterns
    return hashlib.sha256(header.encode() + values.tobytes()).hexdigest()


def check_fit(settings: Settings, table: pd.DataFrame) -> tuple[int, int]:
    """The lookback and horizon in steps, once the settings are known to suit the table's step and length."""
    step, split = step_of(table), settings.split
    lookback, horizon = (in_steps(name, getattr(settings, name), step) for name in ("lookback", "horizon"))
    build_view(settings, step)
    first, second = split.rows(len(table))
    if first < lookback + horizon + _LEAST_TRAINING or second - first < horizon + _LEAST_VALIDATION:
        for_training = (lookback + horizon + _LEAST_TRAINING + 1) / (1 - split.validation - split.test)
        needed = int(max(for_training, (horizon + _LEAST_VALIDATION + 1) / split.validation)) + 1
        raise InputError(
            f"The data has {len(table)} rows. Training with a lookback of {settings.lookback} and a horizon of "
            f"{settings.horizon} needs {needed} at the very least, and does best with two weeks or more."
        )
    return lookback, horizon


def check_signs(settings: Settings, table: pd.DataFrame) -> None:
    negative = table < 0
    if settings.quantity != "other" and negative.any(axis=None):
        site = negative.any().idxmax()
        time = negative[site].idxmax()
        raise InputError(
            f"Site {site!r} has {table.at[time, site]:g} at {time}, and a {settings.quantity} cannot be "
            "negative. Leave missing values empty or list their marker in read.missing, or set quantity=other if "
            "the value is real."
        )


def _clear_of_gaps(seen: pd.DataFrame, first: int, span: int, all_needed: bool) -> int:
    """The validation period's first row. If an outage fills that period, it takes its share of the observed rows."""
    starved = seen.iloc[first:].sum() < min(span + _LEAST_VALIDATION, (len(seen) - first) / 2)
    if not (starved.all() or (all_needed and starved.any())):
        return first
    rows = [np.flatnonzero(seen[site]) for site in starved.index[starved]]
    earlier = min((int(own[len(own) * first // len(seen)]) for own in rows if len(own)), default=first)
    if not span + _LEAST_TRAINING <= earlier < first:
        return first
    log.warning(
        "The last rows before the test period are missing or stuck, so validation starts at %s.", seen.index[earlier]
    )
    return earlier


def _report_inputs(memory: Memory, sites: Mapping[str, Track]) -> None:
    faulty = {site: own.values[own.stuck < len(own.values)] for site, own in sites.items() if own.stuck is not None}
    wild = {site: memory.range_of(site).wild(values) for site, values in faulty.items()}
    if stuck := [site for site, own in wild.items() if not own.all()]:
        log.warning("The detector looks stuck at times at %s. Those values are not trained on.", listing(stuck))
    if far := [site for site, own in wild.items() if own.any()]:
        log.warning("Values far outside the training period's range at %s count as missing.", listing(far))
    if constant := [name for name in (*sites, *memory.covariates) if memory.range_of(name).constant]:
        log.warning("Nothing can be learnt from %s: the training period has one value throughout.", listing(constant))


def _report_length(validation: list[Integers], training: pd.Timedelta, horizon: int) -> None:
    horizons = max(map(len, validation)) // horizon
    if training < _SHORT or horizons < AMPLE_HORIZONS:
        log.warning(
            "The data is short: training has %s, and validation %d horizons. So the combiner is heeded less, or "
            "gives way to the linear base, and intervals are wider. A longer period gives better forecasts.",
            *(rough_text(training), horizons),
        )


def _enough(training: Integers, validation: Integers) -> bool:
    return len(training) >= _LEAST_TRAINING and len(validation) >= _LEAST_VALIDATION


def _trainable(examples: Mapping[str, tuple[Integers, Integers]], needed: list[str]) -> list[str]:
    """The sites with enough whole examples. Those `needed`, by name or in a group, are never skipped."""
    thin = [site for site, own in examples.items() if not _enough(*own)]
    if thin:
        training, validation = map(len, examples[thin[0]])
        problem = (
            f"Too much is missing at {listing(thin)}: {thin[0]!r} has {training} whole targets for training and "
            f"{validation} for validation, and needs {_LEAST_TRAINING} and {_LEAST_VALIDATION}."
        )
        if set(thin) & set(needed) or len(thin) == len(examples):
            raise InputError(f"{problem} Use a period with more data.")
        log.warning("%s Training the other sites.", problem)
    return [site for site in examples if site not in thin]
