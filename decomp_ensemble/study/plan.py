"""From a study's config to its list of runs."""

import hashlib
import itertools
import json
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from difflib import get_close_matches
from functools import cached_property
from typing import Annotated, Any

import numpy as np
import pandas as pd
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from ..data.calendars.calendar import calendar_of, with_calendar
from ..data.durations import Duration
from ..data.reading.measures import column_of
from ..data.table import chosen_sites, step_of
from ..errors import InputError, suggestion
from ..learners.choice import labelled
from ..members.views import build_view
from ..panel.checks import check_fit, fingerprint, target_sites
from ..panel.screening import screened
from ..settings.methods import DECOMPOSERS
from ..settings.notes import chosen_training, ignored, ignored_notes
from ..settings.schema import CAUSAL, Settings
from ..settings.spans import for_table, spans_notes, with_season
from ..validation import Count, Word, flattened, merged, validated
from .scoring import Published, Scoring

NOISE_SITE = "simulated white noise"
AXES = ("method", "combiner", "protocol", "lookback", "horizon", "seed")  # every result has these columns

_DATA_SETTINGS = ("read", "quantity", "measures", "bounds")
_MAX_RUNS = 100_000


class Study(BaseModel):
    """A study's own keys. The rest of its config is the forecaster's settings."""

    model_config = ConfigDict(coerce_numbers_to_str=True)

    title: str = "Study"
    """The report's title."""
    note: str = ""
    """Text to show under the report's title."""
    sites: list[str] = []
    """The sites to forecast. By default, all."""
    grid: dict[str, Annotated[list[Any], Field(min_length=1)]] = {}
    """A list of values for each setting to vary, such as `seed: [0, 1, 2]`. Every combination is run."""
    per_method: dict[Word, dict[str, Any]] = {}
    """Settings for one method only, such as `emd: {decomposition.spline: cubic}`."""
    variants: dict[str, dict[str, Any] | None] = {}
    """Named changes to the settings, each run over the whole grid."""
    control: bool = False
    """For each decomposition, also run as many LSTMs on the raw window."""
    white_noise: bool = False
    """Repeat every run on simulated white noise."""
    windows: Annotated[int, Field(ge=2)] | None = None
    """Also compare the combiners in this many random windows of the test period."""
    events: str | None = None
    """A file of periods. Runs are also scored inside and outside them, as with `--events`."""
    events_after: Duration | None = None
    """Score this long after each event as a separate period, such as `60min`."""
    together: bool = False
    """Fit one shared (global) model for all sites, as `train` does, and not one for each."""
    first_rows: Count | None = None
    """Use only this many rows from the start of the data."""
    scoring: Scoring = Scoring()
    """Which origins are scored, and how the errors by step are pooled and shown."""
    published: list[Published] = []
    """Other papers' figures, to show beside ours in the table of errors by step."""
    forecasts: dict[str, str] = {}
    """Files of forecasts made elsewhere, by name, such as `{STID: stid.csv}`. They join every table and test."""

    def fits_together(self, settings: Settings) -> bool:
        """Whether one model is fitted for all sites. Local models are always fitted a site at a time."""
        return self.together and settings.is_global

    def scope(self, settings: Settings, sites: list[str]) -> str:
        """A hash of what else a run's forecasts depend on: see `Run.scope`. Empty under the defaults."""
        others = {"sites": sorted(sites)} if self.fits_together(settings) and len(sites) > 1 else {}
        options = self.scoring.forecast_options() | others
        return hashlib.sha256(json.dumps(options).encode()).hexdigest() if options else ""


@dataclass(frozen=True)
class Run:
    """One design, meaning one set of settings, at one site."""

    site: str
    data: str  # the fingerprint of its table
    settings: Settings
    variant: str = ""  # what sets it apart, beyond AXES
    control: str | None = None  # the key of the run with as many LSTMs on the raw window
    scope: str = ""  # what else its forecasts depend on: which are made, and which sites share its model
    outside: str = ""  # the name of forecasts that were made elsewhere

    @cached_property
    def key(self) -> str:
        text = f"{self.site!r} {self.data} {json.dumps(self.settings.portable(), sort_keys=True)}"
        return hashlib.sha256((text + self.scope + self.outside).encode()).hexdigest()[:20]

    def axes(self) -> dict[str, Any]:
        """The values that tell this run from the site's other runs. Outside forecasts have no combiner."""
        axes, learners = {axis: getattr(self.settings, axis) for axis in AXES}, labelled(self.settings.learners)
        axes |= {"method": self.settings.method_name, "variant": self.variant, "learners": " ".join(learners)}
        return axes | ({"method": self.outside, "combiner": "", "learners": ""} if self.outside else {})

    def describe(self) -> dict[str, Any]:
        return {"site": self.site, **self.axes()}

    @property
    def label(self) -> str:
        shown = {axis: value for axis, value in self.describe().items() if axis not in ("combiner", "seed", "learners")}
        return ", ".join(str(value) for value in shown.values() if value)


@dataclass(frozen=True)
class Plan:
    """A study's runs, with the data that they need."""

    study: Study
    runs: list[Run]
    tables: dict[str, pd.DataFrame]  # by fingerprint
    notes: list[str]  # on what the settings decided, and on those that have no effect

    def sites_with(self, run: Run) -> tuple[str, ...]:
        """The sites that the run's model is fitted for."""
        return self._sites[run.data] if self.study.fits_together(run.settings) else (run.site,)

    @cached_property
    def _sites(self) -> dict[str, tuple[str, ...]]:
        return {data: tuple(dict.fromkeys(run.site for run in self.runs if run.data == data)) for data in self.tables}

    def table_of(self, run: Run) -> pd.DataFrame:
        return with_season(self.tables[run.data], run.settings)


class Designs:
    """The distinct settings (designs) that a study runs, checked before any data is read.

    `overrides` beat everything in the config.
    """

    def __init__(self, config: Mapping[str, Any], overrides: Mapping[str, Any]) -> None:
        self.notes = list[str]()
        study_keys, base = _split(config)
        base = {"adapt": False} | base  # it would make up for the very faults that a study looks for
        study_overrides, pinned = _split(overrides)
        grid = flattened({"grid": study_keys.pop("grid", None) or {}})
        grid |= {name: value for name, value in flattened(study_overrides).items() if name.split(".")[0] == "grid"}
        grid = {name.removeprefix("grid."): _listed(values) for name, values in grid.items()}
        pinned = flattened(pinned)
        for name, value in list(pinned.items()):
            if isinstance(value, list) and (name in AXES or (name in grid and not isinstance(grid[name][0], list))):
                grid[name] = pinned.pop(name)
        grid = {name: values for name, values in grid.items() if name not in pinned}
        self.study = study = _study(study_keys, study_overrides, grid)
        if np.prod([len(values) for values in grid.values()], dtype=float) * len(study.variants or "1") > _MAX_RUNS:
            raise InputError(f"The grid has over {_MAX_RUNS:,} points. Split it into several studies.")
        if read := [name for name in grid if name.split(".")[0] in _DATA_SETTINGS]:
            raise InputError(f"The data is read once, so {read[0]} cannot vary over the grid. Run a study for each.")
        self.designs: dict[Settings, str] = {}
        self._named: set[str] = set()  # by any run
        for variant, settings in self._points(base, pinned):
            if settings.adapt and not settings.adapts:
                raise InputError(
                    f"protocol={settings.protocol} cannot adapt, so it could not be compared. Leave adapt out."
                )
            if settings.protocol != CAUSAL:  # never shown without the causal figure
                self.designs.setdefault(settings.model_copy(update={"protocol": CAUSAL}), variant)
            self.designs.setdefault(settings, variant)
            settings.check_runnable()
            if settings.groups:
                raise InputError("A study runs one site at a time, so it cannot reconcile groups. Use train for those.")
        self.notes += ignored_notes(self._ignored())
        data_values = {name: value for name, value in merged(base, pinned).items() if name in _DATA_SETTINGS}
        covariates = [name for settings in self.designs for name in settings.covariates.roles()]
        self.data_settings = validated(Settings, data_values | {"covariates.past": list(dict.fromkeys(covariates))})

    @property
    def compares(self) -> bool:
        """Whether the study has anything to compare a run with."""
        study = self.study
        return bool(
            study.grid
            or study.variants
            or study.control
            or study.white_noise
            or study.forecasts
            or len(self.designs) > 1
        )

    def _ignored(self) -> dict[str, str]:
        """Settings that some run ignores although the study varies them, or that every run ignores."""
        each = list(map(ignored, self.designs))
        varied = {
            *self.study.grid,
            *(name for changes in self.study.variants.values() for name in flattened(changes or {})),
        }
        return {
            name: reason
            for found in each
            for name, reason in found.items()
            if {name, name.partition(".")[0]} & varied or all(name in other for other in each)
        }

    def _points(self, base: Mapping[str, Any], pinned: Mapping[str, Any]) -> Iterator[tuple[str, Settings]]:
        """The variant's name and the settings, for each variant at each point of the grid."""
        study = self.study
        for method, method_settings in study.per_method.items():
            _point_settings(merged(base, method_settings, {"method": method}))
        points = []
        for name, changes in (study.variants or {"": None}).items():
            for values in itertools.product(*study.grid.values()):
                point = dict(zip(study.grid, values, strict=True))
                method = _method_of(merged(base, point, changes or {}, pinned))
                varied = [axis for axis in point if axis not in AXES and len(study.grid[axis]) > 1]
                notes = [f"{axis}={point[axis]}" for axis in varied if _applies_to(axis, method)]
                if "method" in point and isinstance(point["method"], Mapping):  # its options set it apart too
                    notes += [f"{key}={value}" for key, value in point["method"].items() if key != "name"]
                given = merged(base, study.per_method.get(method.lower(), {}), point, changes or {}, pinned)
                points.append((", ".join(filter(None, [name, *notes])), given))
        # Runs that leave `training` out are trained alike: jointly, if any of them cannot be shared.
        joint = next(
            (given for _, given in points if "training" not in given and _point_settings(given).training == "joint"),
            None,
        )
        if joint:
            self.notes += chosen_training(_point_settings(joint), joint)
        for variant, given in points:
            self._named |= given.keys()
            yield variant, _point_settings(({"training": "joint"} if joint else {}) | given)

    def plan(self, table: pd.DataFrame, sites: list[str] | None) -> Plan:
        sites = self.study.sites if sites is None else sites
        if (self.study.first_rows or 0) > len(table):
            raise InputError(
                f"The study takes the first {self.study.first_rows:,} rows, but the data has {len(table):,}."
            )
        table, data_settings = table.iloc[: self.study.first_rows], self.data_settings.for_columns(table.columns)
        sites = target_sites(data_settings, table, chosen_sites(table, sites))
        training_rows = min(design.split.in_shares(table).rows(len(table))[0] for design in self.designs)
        table, _, codes = screened(table, data_settings, sites, training_rows)
        tables = {fingerprint(table): table}
        sources = dict.fromkeys(sites, next(iter(tables)))
        if self.study.white_noise:
            level = max(abs(np.nan_to_num(table[sites[0]].mean())), 1)
            noise = pd.DataFrame({NOISE_SITE: np.random.default_rng(0).poisson(level, len(table)) * 1.0}, table.index)
            measures = self.data_settings.measures
            noise = noise.assign(**{column_of(NOISE_SITE, measure): noise[NOISE_SITE] for measure in measures})
            site_columns, noise_columns = (data_settings.covariates.columns_of(site) for site in (sites[0], NOISE_SITE))
            noise = noise.join(table.reindex(columns=site_columns).set_axis(noise_columns, axis="columns"))
            noise = with_calendar(noise, calendar_of(table))
            tables[sources.setdefault(NOISE_SITE, fingerprint(noise))] = noise
        step = step_of(table)
        designs = {
            for_table(design.for_columns(table.columns), self._named, table): variant
            for design, variant in self.designs.items()
        }
        notes = list(
            dict.fromkeys(
                [*self.notes, *codes, *(note for design in designs for note in spans_notes(design, self._named, table))]
            )
        )
        for settings in designs:
            check_fit(settings, table)
            build_view(settings, step)
        runs, controls = [], {}
        for site, data in sources.items():
            for settings, variant in designs.items():
                control, scope = None, self.study.scope(settings, sites if site in sites else [site])
                if self.study.control and settings.decomposes:
                    copies = len(build_view(settings, step).members)
                    raw = _point_settings(settings.model_dump() | {"method": "single", "copies": copies})
                    control = Run(site, data, raw, f"control, {copies} on the raw window", scope=scope)
                    controls[control.key] = control
                runs.append(Run(site, data, settings, variant, control.key if control else None, scope))
        planned = {run.key for run in runs}
        added = [run for run in _with_distinct_variants(controls.values()) if run.key not in planned]
        return Plan(self.study, runs + added, tables, notes)


def _with_distinct_variants(controls: Iterable[Run]) -> list[Run]:
    """Controls that would share a row in the tables, each named by the settings in which they differ."""
    settings = {run: flattened(run.settings.portable()) for run in controls}
    rows = defaultdict(list)
    for run, values in settings.items():
        rows[run.site, *run.axes().values()].append(values)
    named = []
    for run, values in settings.items():
        others = rows[run.site, *run.axes().values()]
        notes = [f"{name}={value}" for name, value in values.items() if any(row.get(name) != value for row in others)]
        named.append(replace(run, variant=", ".join([run.variant, *notes])))
    return named


def _split(config: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """A study's own keys, and the forecaster's."""
    study_keys = {name: value for name, value in config.items() if str(name).split(".")[0] in Study.model_fields}
    rest = {str(name): value for name, value in config.items() if name not in study_keys}
    for name in rest.keys() - Settings.model_fields.keys():
        if get_close_matches(name, Study.model_fields, cutoff=0.75):
            raise InputError(f"A study has no key {name!r}. {suggestion(name, Study.model_fields)}")
    return study_keys, rest


def _listed(values: Any) -> list[Any]:
    return values if isinstance(values, list) else [values]


def _study(study_keys: dict[str, Any], overrides: Mapping[str, Any], grid: dict[str, Any]) -> Study:
    """The validated study. Variants' names may hold dots, so they are not split as settings' names are."""
    dotted = {name: study_keys.pop(name) for name in list(study_keys) if name.startswith("scoring.")}
    for name, value in (dotted | dict(overrides)).items():
        key, _, inner = name.partition(".")
        if key in ("per_method", "scoring"):
            study_keys[key] = merged({key: study_keys.get(key) or {}}, {name: value})[key]
        elif key != "grid":
            study_keys[key] = {**(study_keys.get(key) or {}), inner: value} if inner else value
    try:
        return Study.model_validate(study_keys | {"grid": grid, "sites": _listed(study_keys.get("sites") or [])})
    except ValidationError as error:
        problem = error.errors()[0]
        raise InputError(f"The study's {'.'.join(map(str, problem['loc']))} is wrong: {problem['msg']}.") from None


def decomposes(method: str) -> bool:
    """Whether a method decomposes, given its name or the import path of a user's decomposer."""
    return method in DECOMPOSERS or ":" in method


def _method_of(values: Mapping[str, Any]) -> str:
    method = values.get("method", Settings.model_fields["method"].default)
    name = str(method.get("name") if isinstance(method, Mapping) else getattr(method, "name", method))
    return name if ":" in name else name.lower()


def _applies_to(setting: str, method: str) -> bool:
    """Whether the method uses the setting."""
    if (group := setting.split(".")[0]) == "decomposition":
        return decomposes(method)
    users = {
        "bagging": ["bagging"],
        "copies": ["single"],
        "reconcile": ["multires"],
        "resolutions": ["single", "multires"],
    }
    return method in users.get(group, [method])


def _point_settings(values: dict[str, Any]) -> Settings:
    """A grid point's settings, without what its method has no use for. Points that then agree are one run."""
    values |= {name: value.lower() for name in AXES[1:3] if isinstance(value := values.get(name), str)}
    method = _method_of(values)
    if values.get("combiner") in ("sum", "mean"):
        mixed = isinstance(learners := values.get("learners"), list | tuple) and len(learners) > 1
        values["combiner"] = "sum" if decomposes(method) and not mixed else "mean"
    if method != "multires":
        values.pop("reconcile", None)
    if not decomposes(method) and values.get("protocol") in ("lookahead", "lookahead_training", "whole_series"):
        values["protocol"] = CAUSAL
    if (given := validated(Settings, values)).logger:
        raise InputError("A study keeps its own records, so it takes no logger. Use train for that.")
    checked = given.model_dump()
    return Settings.model_validate(
        {name: value for name, value in checked.items() if _applies_to(name, method)} | {"workers": 1, "read": {}}
    )
