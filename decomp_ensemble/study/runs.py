"""A study's own keys, its runs, and its plan."""

import hashlib
import json
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any

import pandas as pd
from pydantic import BaseModel, ConfigDict, Field

from ..data.durations import Duration
from ..settings.schema import Settings
from ..settings.spans import with_season
from ..validation import Count, Word
from .scoring import Published, Scoring

NOISE_SITE = "simulated white noise"


AXES = ("method", "combiner", "protocol", "lookback", "horizon", "seed")  # every result has these columns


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
    reference: str | None = None
    """The model that the others are tested against: a variant's name, a label, or that of outside forecasts. By
    default, the first."""
    ablation: bool = False
    """Also run the reference without each of its components, with look-ahead, and against its control."""
    control: bool = False
    """For each decomposition, also run as many members on the raw window."""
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

    def scope(self, settings: Settings, sites: list[str], code: str) -> str:
        """A hash of what else a run's forecasts depend on: see `Run.scope`. Empty under the defaults."""
        others = {"sites": sorted(sites)} if self.fits_together(settings) and len(sites) > 1 else {}
        options = self.scoring.forecast_options() | others | ({"code": code} if code else {})
        return hashlib.sha256(json.dumps(options).encode()).hexdigest() if options else ""


@dataclass(frozen=True)
class Run:
    """One design, meaning one set of settings, at one site."""

    site: str
    data: str  # the fingerprint of its table
    settings: Settings
    variant: str = ""  # what sets it apart, beyond AXES
    control: str | None = None  # the key of the run with as many members on the raw window
    scope: str = ""  # what else its forecasts depend on: which are made, which sites share its model, and users' code
    outside: str = ""  # the name of forecasts that were made elsewhere
    label: str = ""  # what tables call it, at any site, seed, lookback, horizon and protocol
    aside: bool = False  # whether only the ablation shows it

    @cached_property
    def key(self) -> str:
        text = f"{self.site!r} {self.data} {json.dumps(self.settings.portable(), sort_keys=True)}"
        return hashlib.sha256((text + self.scope + self.outside).encode()).hexdigest()[:20]

    def axes(self) -> dict[str, Any]:
        """The values that tell this run from the site's other runs. Outside forecasts have no combiner."""
        axes, learners = {axis: getattr(self.settings, axis) for axis in AXES}, self.settings.learner_labels
        axes |= {"method": self.settings.method_name, "variant": self.variant, "learners": " ".join(learners)}
        outside = {"method": self.outside, "combiner": "", "learners": ""} if self.outside else {}
        return axes | outside | {"label": self.label}

    def describe(self) -> dict[str, Any]:
        return {"site": self.site, **self.axes()}

    @property
    def title(self) -> str:
        settings = self.settings
        return ", ".join([self.site, self.label, settings.protocol, settings.lookback, settings.horizon])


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
