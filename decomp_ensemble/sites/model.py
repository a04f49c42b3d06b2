"""What is fitted to each site however its ensemble is trained: the linear base, its correction, and its bounds."""

from typing import Self

import pandas as pd

from ..features.constants import Constants
from ..learners.base import LinearBase
from ..learners.correction import Correction
from ..settings.schema import Settings
from ..storage.keys import State, Stored
from ..uncertainty.intervals import Intervals
from ..uncertainty.quantiles import Quantiles
from ..uncertainty.rare_counts import RareCounts

MODEL = "ensemble"
BASELINES = ("linear_base", "profile", "last_value")
FALLBACK = "fallback"  # what is left without a window: the profile, or failing that the site's mean


class SiteModel:
    def __init__(self, settings: Settings, constants: Constants, inputs: list[str], corrected: bool) -> None:
        """`inputs` names the site, then its neighbours, its other measures and the covariates."""
        self.name, self.inputs, self.base = inputs[0], inputs, LinearBase()
        self.correction: Correction | None = None
        if corrected:
            self.correction = Correction(settings.correction, constants, settings.seed, settings.hardware)
        self.fitted_until: pd.Timestamp | None = None  # for a site that was added to a model
        self.learnt_until: pd.Timestamp | None = None  # for one that updates have reached, or left behind
        self.learns_from: pd.Timestamp | None = None  # set at its first update: the rows before it are not learnt again
        rising = settings.quantity == "count"
        self.intervals = {name: Intervals(settings.coverage, rising) for name in (MODEL, *BASELINES, FALLBACK)}
        self.quantiles = {name: Quantiles(constants) for name in (MODEL, FALLBACK)}  # a stored model may have none
        self.rare_counts: dict[str, RareCounts] = {}  # for the model and the fallback, at a quiet site

    def _parts(self) -> dict[str, Stored]:
        """Everything that learns, by its stored key."""
        parts: dict[str, Stored] = {"base": self.base} | ({"correction": self.correction} if self.correction else {})
        parts |= {f"intervals.{name}": part for name, part in self.intervals.items()}
        parts |= {f"rare_counts.{name}": part for name, part in self.rare_counts.items()}
        return parts | {f"quantiles.{name}": part for name, part in self.quantiles.items()}

    def state(self) -> State:
        return {
            "inputs": self.inputs,
            "fitted_until": self.fitted_until and self.fitted_until.isoformat(),
            "learnt_until": self.learnt_until and self.learnt_until.isoformat(),
            "learns_from": self.learns_from and self.learns_from.isoformat(),
            "parts": {key: part.state() for key, part in self._parts().items()},
        }

    @classmethod
    def from_state(cls, state: State, settings: Settings, constants: Constants) -> Self:
        model, parts = cls(settings, constants, state["inputs"], "correction" in state["parts"]), state["parts"]
        times = [state[key] and pd.Timestamp(state[key]) for key in ("fitted_until", "learnt_until", "learns_from")]
        model.fitted_until, model.learnt_until, model.learns_from = times
        model.quantiles = {name: part for name, part in model.quantiles.items() if f"quantiles.{name}" in parts}
        model.rare_counts = {name: RareCounts() for name in (MODEL, FALLBACK) if f"rare_counts.{name}" in parts}
        for key, part in model._parts().items():
            part.restore(parts[key])
        return model
