"""From a study's config to its list of runs."""

import itertools
import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from difflib import get_close_matches
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from pydantic import ValidationError

from ..data.calendars.calendar import calendar_of, with_calendar
from ..data.reading.measures import column_of
from ..data.table import chosen_sites, step_of
from ..errors import InputError, listing, suggestion
from ..learners.choice import ByComponent
from ..members.views import build_view
from ..panel.checks import check_fit, fingerprint, target_sites
from ..panel.screening import screened
from ..settings.methods import DECOMPOSERS
from ..settings.notes import chosen_training, ignored, ignored_notes
from ..settings.schema import CAUSAL, Settings
from ..settings.spans import for_table, spans_notes
from ..user_code import path_of
from ..validation import flattened, merged, validated
from .code import code_fingerprint
from .labels import with_distinct_variants, with_labels
from .runs import AXES, NOISE_SITE, Plan, Run, Study

_DATA_SETTINGS = ("read", "quantity", "measures", "bounds")
_MAX_RUNS = 100_000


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
        self._named: set[str] = set()  # the settings that any run names
        self._written: set[str] = set()  # the variants that have a name from the user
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
            or study.ablation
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
                self._written |= {points[-1][0]} if name else set()
        # Runs that leave `training` out are trained alike: jointly, if any of them cannot be shared.
        joint = next(
            (given for _, given in points if "training" not in given and _point_settings(given).training == "joint"),
            None,
        )
        if joint:
            self.notes += chosen_training(_point_settings(joint), joint)
        for variant, given in points:
            self._named |= flattened(given).keys()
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
        return Plan(self.study, self._runs(designs, sources, sites, step), tables, notes)

    def _runs(
        self, designs: Mapping[Settings, str], sources: Mapping[str, str], sites: list[str], step: pd.Timedelta
    ) -> list[Run]:
        """Each design at each site, then the ablation's runs, and then the controls. `sources` has each site's data."""
        study, code = self.study, cache(code_fingerprint)

        def run_of(site: str, settings: Settings, variant: str) -> Run:
            scope = study.scope(settings, sites if site in sites else [site], code(settings))
            return Run(site, sources[site], settings, variant, scope=scope)

        runs = with_labels((run_of(site, *design) for site in sources for design in designs.items()), self._written)
        labels = list(dict.fromkeys([*(run.label for run in runs), *study.forecasts]))
        if (reference := study.reference or labels[0]) not in labels:
            raise InputError(f"The reference {reference!r} is not one of the models: {listing(labels, 20)}.")
        full = [run for run in runs if study.ablation and run.label == reference and run.settings.protocol == CAUSAL]
        if study.ablation and not (full and full[0].settings.decomposes):
            raise InputError(
                f"ablation needs a reference that decomposes, unlike {reference!r}. Name one in reference."
            )
        planned = {run.key for run in runs}
        for run in full:
            for settings, suffix in _ablated(run.settings, step):
                added = run_of(run.site, settings, f"{run.variant}{suffix}".strip())
                runs += [replace(added, label=run.label + suffix, aside=True)] * (added.key not in planned)
        controls, ablated = {}, {run.key for run in full}
        for number, run in enumerate(runs):
            if run.settings.decomposes and (study.control or run.key in ablated):
                raw = _control(run.settings, step)
                control = run_of(run.site, raw, f"control, {raw.copies} on the raw window")
                controls[control.key], runs[number] = control, replace(run, control=control.key)
        named = with_distinct_variants(run for run in controls.values() if run.key not in planned)
        return runs + [
            replace(
                run, label=re.sub(r"control, [0-9]+ on the raw window", "control", run.label), aside=not study.control
            )
            for run in with_labels(named, ())
        ]


def _ablated(settings: Settings, step: pd.Timedelta) -> Iterator[tuple[Settings, str]]:
    """The settings without each component and each group that is split again, and then their look-ahead twin."""
    view, values = build_view(settings, step), settings.model_dump()
    for name in view.made_of if len(view.members) > 1 else ():
        if any(name not in view.known_as[member] for member in view.members):
            without = {"decomposition.without": [*settings.decomposition.without, name]}
            yield _point_settings(merged(values, without)), f" without {name}"
    if not settings.is_global and not settings.adapt:
        yield _point_settings(values | {"protocol": "lookahead"}), ""


def _control(settings: Settings, step: pd.Timedelta) -> Settings:
    """As many members of each kind, all on the raw window."""
    view, changes = build_view(settings, step), dict[str, Any]()
    for name in ("learners", "encoder"):
        if isinstance(given := getattr(settings, name), ByComponent):
            chosen = sorted(given.of(name, view.members, view.known_as), key=repr)
            keys = [f"copy_{number + 1}" for number in range(len(chosen))] if len(chosen) > 1 else ["*"]
            changes[name] = dict(zip(keys, chosen, strict=True))
    return _point_settings(settings.model_dump() | changes | {"method": "single", "copies": len(view.members)})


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
    if callable(method):
        return path_of(method)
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
