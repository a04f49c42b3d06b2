"""What is fitted to each site however its ensemble is trained: the linear base, its correction, and its bounds."""

from typing import Any

import pandas as pd

from ..combine.intervals import Intervals
from ..combine.quantiles import Quantiles
from ..learners.base import LinearBase
from ..learners.correction import Correction
from ..settings.schema import Settings

MODEL = "ensemble"
BASELINES = ("linear_base", "profile", "last_value")
FALLBACK = "fallback"  # what is left without a window: the profile, or failing that the site's mean


class SiteModel:
    def __init__(self, settings: Settings, inputs: list[str], corrected: bool) -> None:
        """`inputs` names the site, then its neighbours, its other measures and the covariates."""
        self.name, self.inputs, self.base = inputs[0], inputs, LinearBase()
        self.correction: Correction | None = None
        if corrected:
            self.correction = Correction(settings.correction, settings.seed, settings.hardware)
        self.fitted_until: pd.Timestamp | None = None  # for a site that was added to a model
        self.learnt_until: pd.Timestamp | None = None  # for one that updates have reached, or left behind
        rising = settings.quantity == "count"
        self.intervals = {name: Intervals(settings.coverage, rising) for name in (MODEL, *BASELINES, FALLBACK)}
        self.quantiles = {name: Quantiles() for name in (MODEL, FALLBACK)}

    def parts(self) -> dict[str, Any]:
        """Everything that learns, by the name under which it is stored."""
        bounds: dict[str, Any] = {f"intervals.{name}": part for name, part in self.intervals.items()}
        bounds |= {f"quantiles.{name}": part for name, part in self.quantiles.items()}
        return {"base": self.base} | ({"correction": self.correction} if self.correction else {}) | bounds
