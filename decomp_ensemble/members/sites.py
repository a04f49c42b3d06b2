"""What is fitted to each site, whatever its ensemble: its base and its bounds. And several sites' side by side."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
import torch
from numpy.typing import NDArray

from ..arrays import Floats, Integers
from ..panel.tensors import on
from ..storage.keys import State

MODEL = "ensemble"
BASELINES = ("linear_base", "profile", "last_value", "seasonal_naive", "persistence")
NAIVE = BASELINES[1:]
FALLBACK = "fallback"  # what is left without a window: the profile, or failing that the site's mean


@dataclass
class SiteModel:
    """One site's fitted `parts`: each one's state, by its stored key. A `SiteStack` puts those of many sites to work.

    The keys are `base`, `correction`, `covariates` (their ablation), and for a model's name `intervals.NAME`,
    `quantiles.NAME` and `rare_counts.NAME`.
    """

    inputs: list[str]  # the site, then its neighbours, its other measures and the covariates
    parts: dict[str, State] = field(default_factory=dict)
    fitted_until: pd.Timestamp | None = None  # for a site that was added to a model

    @property
    def name(self) -> str:
        return self.inputs[0]

    @property
    def corrected(self) -> bool:
        return "correction" in self.parts

    @property
    def has_quantiles(self) -> bool:
        """Whether it can give quantiles, which a stored model may lack."""
        return f"quantiles.{MODEL}" in self.parts

    @property
    def quiet(self) -> bool:
        """Whether its counts are mostly zero."""
        return any(f"rare_counts.{name}" in self.parts for name in (MODEL, FALLBACK))

    def state(self) -> State:
        return {
            "inputs": self.inputs,
            "fitted_until": self.fitted_until and self.fitted_until.isoformat(),
            "parts": {key: dict(part) for key, part in self.parts.items()},
        }

    @classmethod
    def from_state(cls, state: State) -> Self:
        return cls(state["inputs"], state["parts"], state["fitted_until"] and pd.Timestamp(state["fitted_until"]))


class SiteStack:
    """Some sites' models, padded to the same number of inputs. `roles` are those of a panel's columns.

    columns: all that they read, beginning with the sites themselves.
    others: (site, input): the numbers among those of each site's neighbours and other measures.
    covariates: for each, every site's column (site,), and its role.
    present: (site, source): which sources a site has: itself, its `others`, and the covariates.
    cache: parts that have been stacked.
    """

    def __init__(self, models: Sequence[SiteModel], roles: Mapping[str, str], device: torch.device) -> None:
        self.models, self.device, self.names = models, device, [model.name for model in models]
        count = sum(roles[name] in ("past", "ahead") for name in models[0].inputs)
        others = [model.inputs[1 : len(model.inputs) - count] for model in models]
        covariates = [[model.inputs[number - count] for model in models] for number in range(count)]
        self.columns = list(dict.fromkeys([*self.names, *(name for names in (*others, *covariates) for name in names)]))
        place, most = {name: column for column, name in enumerate(self.columns)}, max(map(len, others))
        self.covariates = [(on(device, [place[name] for name in names]), roles[names[0]]) for names in covariates]
        numbers = np.array([[place[name] for name in names] + [-1] * (most - len(names)) for names in others], int)
        self.others, self.has_other = on(device, numbers.clip(0)), on(device, numbers >= 0)
        self.present = np.pad(numbers >= 0, ((0, 0), (1, len(covariates))), constant_values=True)
        self.cache: dict[str, Any] = {}

    def __len__(self) -> int:
        return len(self.models)

    def states(self, key: str) -> list[State]:
        return [model.parts[key] for model in self.models]


class Layout(NamedTuple):
    """Where each site's features lie among the padded ones of a stack."""

    sources: Integers  # (feature,): see `SiteStack.present`
    present: NDArray[np.bool_]  # (site, feature)

    @classmethod
    def of(cls, stack: SiteStack, sources: Sequence[int]) -> "Layout":
        return cls(np.array(sources), stack.present[:, sources])

    def padded(self, arrays: Sequence[Floats], fill: float = 0) -> Floats:
        """(site, feature, ...), from each site's (feature, ...)."""
        whole = np.full((*self.present.shape, *arrays[0].shape[1:]), fill, float)
        whole[self.present] = np.concatenate(arrays)
        return whole


def title_of(model: str) -> str:
    """What a reader is shown for a model's name. Only `persistence` repeats the last value."""
    return "recent mean" if model == "last_value" else model.replace("_", " ")
