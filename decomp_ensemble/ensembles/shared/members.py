"""The trained shared network, with all that it needs to forecast: its specs, and each site's scale and neighbours."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple, Self

import numpy as np
import torch
from scipy.special import softmax

from ...arrays import Floats, Integers
from ...data.reading.measures import column_of
from ...features.blocks import PanelWindows, Rows, make_bins, make_features
from ...features.panel import Scale, make_panel
from ...features.spec import FeatureSpec
from ...features.windows import Track
from ...models.encoders import users_module
from ...models.shared import Inputs, SharedNetwork
from ...models.spec import ModelSpec
from ...models.weights import for_inference
from ...runtime.user_code import Reference
from ...settings.schema import Settings
from ...storage.keys import State
from ...training.settings import Lstm
from ...views import View
from .windows import components

BY_SITE = ("site_embedding.weight", "attention.logits")  # the weights that have a row for each site
_CHUNK = 1024  # rows at a time, so that the work stays in the cache


class NetworkForecasts(NamedTuple):
    """In the data's units."""

    residuals: Floats  # (row, member, step): from the profile
    profile: Floats  # (row, step)
    residual_std: Floats  # (row,): the site's


def build_network(spec: ModelSpec, users: Reference | None) -> SharedNetwork:
    return SharedNetwork(spec, (lambda spec: users_module(users, spec.lookback, spec.units)) if users else None)


def measure_columns(names: Sequence[str], measures: Sequence[str]) -> Integers:
    place = {name: column for column, name in enumerate(names)}
    return np.array([[place.get(column_of(name, measure), -1) for measure in measures] for name in names], int)


@dataclass(frozen=True)
class SharedMembers:
    """Components' forecasts of the residual add up. Other views' members each forecast the whole of it."""

    settings: Settings
    view: View
    features: FeatureSpec
    spec: ModelSpec
    lstm: Lstm  # as it was trained, which tuning may have chosen
    scales: Mapping[str, Scale]
    neighbours: Mapping[str, list[str]]  # by site, in the order of the weights' rows
    covariates: list[str]
    weights: Mapping[str, Floats]
    curve: Floats

    @cached_property
    def network(self) -> SharedNetwork:
        return for_inference(partial(build_network, self.spec, self.settings.network), self.weights)

    @cached_property
    def numbers(self) -> dict[str, int]:
        return {site: number for number, site in enumerate(self.neighbours)}

    def limited_to(self, sites: Iterable[str]) -> Self:
        """Without the sites that only helped to train."""
        neighbours = {site: self.neighbours[site] for site in sites}
        rows = [self.numbers[site] for site in neighbours]
        return replace(
            self,
            spec=self.spec.model_copy(update={"sites": len(rows)}),
            scales={name: self.scales[name] for name in self.inputs(neighbours)},
            neighbours=neighbours,
            weights={**self.weights, **{name: self.weights[name][rows] for name in BY_SITE}},
        )

    def inputs(self, sites: Iterable[str]) -> list[str]:
        """The columns that these sites' forecasts read."""
        read = dict.fromkeys([*sites, *(name for site in sites for name in self.neighbours[site])])
        measures = [column_of(site, measure) for site in read for measure in self.settings.measures]
        return [*read, *(name for name in measures if name in self.scales), *self.covariates]

    def attention(self, site: str) -> dict[str, float]:
        """The mean over heads of the weight that it gives each neighbour, largest first."""
        logits, totals = self.weights["attention.logits"][self.numbers[site]].astype(float), Counter[str]()
        for name, share in zip(self.neighbours[site], softmax(logits, 1).mean(0) if logits.size else (), strict=True):
            totals[name] += share
        return dict(totals.most_common())

    @torch.inference_mode()
    def predict(self, columns: Mapping[str, Track], sites: Sequence[str], origins: Integers) -> NetworkForecasts:
        """For one site at these ascending origins, or for a site an origin."""
        numbers, residuals, profiles = torch.tensor([self.numbers[site] for site in sites]), [], []
        for batch, neighbours in self.windows(columns, sites, origins, _CHUNK):
            inputs = Inputs(
                numbers[batch.rows.columns], components(self.view, batch), *make_features(batch, neighbours)
            )
            residuals.append(self.network(inputs))
            profiles.append(batch.horizon_profile)
        mean, std, residual_std = np.broadcast_to(np.array([self.scales[site] for site in sites]), (len(origins), 3)).T
        profile = torch.cat(profiles).numpy() * std[:, None] + mean[:, None]
        return NetworkForecasts(torch.cat(residuals).numpy() * residual_std[:, None, None], profile, residual_std)

    def windows(
        self, columns: Mapping[str, Track], sites: Sequence[str], origins: Integers, at_once: int
    ) -> Iterable[tuple[PanelWindows, torch.Tensor]]:
        """Batches of windows in double precision, each with its rows' neighbours. The panel starts with `sites`."""
        names, first = self.inputs(sites), columns[sites[0]]
        place, span = (
            {name: column for column, name in enumerate(names)},
            range(origins[0] + 1 - first.lookback, origins[-1] + 1),
        )
        tracks, scales = [columns[name] for name in names], [self.scales[name] for name in names]
        panel = make_panel(self.features, tracks, scales, measure_columns(names, self.settings.measures), span, float)
        bins = make_bins(self.features, first.lookback, first.horizon, first.beyond, torch.float64)
        covariates = [(place[name], columns[name].role) for name in self.covariates]
        neighbours = torch.from_numpy(
            np.array([[place[name] for name in self.neighbours[site]] for site in sites], int)
        )
        which = torch.arange(len(sites)).expand(len(origins))
        for some, times in zip(which.split(at_once), torch.tensor(origins - span.start).split(at_once), strict=True):
            rows = Rows(some, times, torch.zeros_like(some))
            yield PanelWindows(self.features, panel, bins, rows, covariates), neighbours[some]

    def state(self) -> State:
        return {
            "features": self.features.model_dump(mode="json"),
            "spec": self.spec.model_dump(mode="json"),
            "lstm": self.lstm.model_dump(mode="json"),
            "columns": list(self.scales),
            "scales": np.array(list(self.scales.values())),
            "sites": list(self.neighbours),
            "links": list(self.neighbours.values()),
            "covariates": self.covariates,
            "weights": dict(self.weights),
            "curve": self.curve,
        }

    @classmethod
    def from_state(cls, settings: Settings, view: View, state: State) -> Self:
        specs = FeatureSpec(**state["features"]), ModelSpec(**state["spec"]), Lstm(**state["lstm"])
        scales = dict(zip(state["columns"], map(Scale._make, state["scales"].tolist()), strict=True))
        neighbours = dict(zip(state["sites"], state["links"], strict=True))
        return cls(settings, view, *specs, scales, neighbours, state["covariates"], state["weights"], state["curve"])
