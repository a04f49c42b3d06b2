"""The trained shared network, with all that it needs to forecast: its specs, and each site's scale and neighbours."""

import copy
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Self

import numpy as np
import torch
from scipy.special import softmax
from torch import Tensor, nn

from ...arrays import Floats
from ...data.reading.measures import column_of
from ...panel.tensors import CPU, cells, joined, on
from ...panel.windows import Picks
from ...settings.schema import Settings
from ...storage.keys import State
from ...training.devices import networks_device
from ...training.jobs import kept_epoch
from ...training.settings import Lstm
from ...training.weights import for_inference, users_module
from ...user_code import Reference
from ..batch import Batch, corrected_base
from ..encoders import ENCODERS
from ..ensemble import MemberDetails, MemberForecasts, Summary
from ..views import View, encoders_of
from .inputs import (
    ROW_CELLS,
    FeatureSpec,
    NetworkPanel,
    NetworkWindows,
    Reads,
    Scale,
    make_features,
    neighbour_features,
)
from .network import AveragedNetworks, Inputs, ModelSpec, SharedNetwork

EMBEDDING, ATTENTION = "site_embedding.weight", "attention.logits"


def build_network(spec: ModelSpec, settings: Settings, view: View) -> nn.Module:
    def encoder(choice: Reference) -> nn.Module:
        if choice.name in ENCODERS:
            return ENCODERS[choice.name](spec.lookback, spec.patch, spec.units)
        return users_module(choice, spec.lookback, spec.units)

    networks = [SharedNetwork(spec, map(encoder, encoders_of(settings, view))) for _ in range(spec.networks)]
    return networks[0] if spec.networks == 1 else AveragedNetworks(networks)


def by_site(weights: Iterable[str], kind: str | tuple[str, ...] = (EMBEDDING, ATTENTION)) -> list[str]:
    """The names of the weights that have a row for each site."""
    return [name for name in weights if name.endswith(kind)]


@dataclass(frozen=True)
class SharedMembers:
    """The trained network's members, and then any base. See `Members`.

    They forecast residuals from the profile. Components' add up to that; other members each forecast all of it.
    """

    settings: Settings
    view: View
    reads: Reads
    spec: ModelSpec
    lstm: Lstm  # as it was trained, which tuning may have chosen
    neighbours: Mapping[str, list[str]]  # by site, in the order of the weights' rows
    weights: Mapping[str, Floats]
    curve: Floats

    @cached_property
    def network(self) -> nn.Module:
        return for_inference(partial(build_network, self.spec, self.settings, self.view), self.weights)

    @cached_property
    def numbers(self) -> dict[str, int]:
        return {site: number for number, site in enumerate(self.neighbours)}

    @property
    def names(self) -> list[str]:
        return [*self.view.members, *["linear_base"] * self.settings.shared.base]

    def limited_to(self, sites: Iterable[str]) -> Self:
        """The members without the sites that only helped to train."""
        neighbours = {site: self.neighbours[site] for site in sites}
        rows = [self.numbers[site] for site in neighbours]
        return replace(
            self,
            spec=self.spec.model_copy(update={"sites": len(rows)}),
            reads=self.reads._replace(scales={name: self.reads.scales[name] for name in self.inputs(neighbours)}),
            neighbours=neighbours,
            weights={**self.weights, **{name: self.weights[name][rows] for name in by_site(self.weights)}},
        )

    def inputs(self, sites: Iterable[str]) -> list[str]:
        read = dict.fromkeys([*sites, *(name for site in sites for name in self.neighbours[site])])
        measures = [column_of(site, measure) for site in read for measure in self.settings.measures]
        covariates = (name for site in sites for name in self.reads.listed.columns_of(site, self.reads.covariates))
        return [*read, *(name for name in measures if name in self.reads.scales), *dict.fromkeys(covariates)]

    def summary(self, site: str) -> Summary:
        """A neighbour's attention is the mean over the heads, and the largest comes first."""
        heads = [self.weights[name][self.numbers[site]] for name in by_site(self.weights, ATTENTION)]
        logits, totals = np.concatenate(heads, dtype=float), Counter[str]()
        for name, share in zip(self.neighbours[site], softmax(logits, 1).mean(0) if logits.size else (), strict=True):
            totals[name] += share
        curves, kept = {"all": self.curve}, [kept_epoch(self.curve, self.lstm.epochs)]
        return Summary(self.lstm.model_dump(mode="json"), curves, kept, [], dict(totals.most_common()))

    @torch.no_grad()
    def __call__(self, batch: Batch, dtype: torch.dtype = torch.float64) -> MemberForecasts:
        """Single precision is far faster, but varies by batch, so only fits use it."""
        names, device = batch.stack.names, networks_device(self.settings.hardware, batch.device)
        panel, network = self._panel(batch, device), self._network_for(batch, device, dtype)
        place = {name: column for column, name in enumerate(self.inputs(names))}
        neighbours = on(device, np.array([[place[name] for name in self.neighbours[site]] for site in names], int))
        numbers, residuals, profiles = on(device, [self.numbers[site] for site in names]), [], []
        for rows in batch.slices():
            origins = on(device, batch.origins[rows])
            table, forecasts, ahead = _neighbour_table(panel, origins), [], []
            at_once = max(cells(device) // (ROW_CELLS + 8 * self.spec.horizon), 1)
            for pairs in torch.arange(len(names) * len(origins), device=device).split(at_once):
                sites, places = pairs // len(origins), pairs % len(origins)
                windows = NetworkWindows(panel, Picks(sites, origins[places]))
                context = make_features(windows, neighbours[sites], partial(_look_up, table, places))
                inputs = (part.to(dtype) for part in (windows.components(self.view, device), *context))
                forecasts.append(network(Inputs(numbers[sites], *inputs)).double())
                ahead.append(windows.profile_ahead)
            residuals.append(torch.cat(forecasts).unflatten(0, (len(names), -1)).movedim(1, -1))
            profiles.append(torch.cat(ahead).unflatten(0, (len(names), -1)).mT)
        mean, std, residual_std = on(
            batch.device, np.array([self.reads.scales[site] for site in names]).T[..., None, None]
        )
        steps, profile = (
            joined(residuals).to(batch.device).mul_(residual_std[:, None]),
            joined(profiles).to(batch.device).contiguous().mul_(std).add_(mean),
        )
        base = (
            [corrected_base(batch, self.settings).sum(dim=1).sub_(profile)[:, None]]
            if self.settings.shared.base
            else []
        )
        return MemberForecasts(torch.cat([steps, *base], dim=1).contiguous(), profile, residual_std)

    def details(self, batch: Batch, scored: bool = False) -> MemberDetails:
        origins, scale = on(batch.device, batch.origins), self.reads.scales[batch.stack.names[0]]
        windows = NetworkWindows(self._panel(batch, CPU), Picks(torch.zeros_like(origins), origins))
        residual, signal = self.reads.spec.decomposes == "residual", windows.signal().numpy()
        signal = signal * scale.residual_std if residual else signal * scale.std + scale.mean
        if not scored:
            return MemberDetails(signal, self.view.inputs(signal))
        forecasts, targets = (
            self(batch),
            windows.component_futures(self.view, CPU).mean(dim=2).numpy() * scale.residual_std,
        )
        means = forecasts.steps[0, : len(self.view.members)].mean(dim=1).T.numpy()
        if self.view.has_residue:  # it takes the level
            profile = forecasts.reference[0].mean(dim=0).numpy()
            means[:, -1] += profile
            targets[:, -1] += profile if residual else scale.mean
        else:
            means[:, -1] = np.nan
        return MemberDetails(signal, self.view.inputs(signal), means - targets, targets)

    def _panel(self, batch: Batch, device: torch.device) -> NetworkPanel:
        """The columns that a batch's sites read, beginning with those sites."""
        if (key := f"panel on {device}") not in batch.cache:
            names = self.inputs(batch.stack.names)
            batch.cache[key] = NetworkPanel(self.reads, batch.panel, names, batch.span, float).on(device)
        panel: NetworkPanel = batch.cache[key]
        return panel

    def _network_for(self, batch: Batch, device: torch.device, dtype: torch.dtype) -> nn.Module:
        if (device, dtype) == (CPU, torch.float64):
            return self.network
        network: nn.Module = batch.cache.get(str(dtype)) or copy.deepcopy(self.network).to(device, dtype)
        batch.cache[str(dtype)] = network
        return network

    def state(self) -> State:
        return {
            "features": self.reads.spec.model_dump(mode="json"),
            "spec": self.spec.model_dump(mode="json"),
            "lstm": self.lstm.model_dump(mode="json"),
            "columns": list(self.reads.scales),
            "scales": np.array(list(self.reads.scales.values())),
            "sites": list(self.neighbours),
            "links": list(self.neighbours.values()),
            "covariates": self.reads.covariates,
            "weights": dict(self.weights),
            "curve": self.curve,
        }

    @classmethod
    def from_state(cls, settings: Settings, view: View, state: State) -> Self:
        scales = dict(zip(state["columns"], map(Scale._make, state["scales"].tolist()), strict=True))
        reads = Reads(
            FeatureSpec(**state["features"]), scales, settings.measures, settings.covariates, state["covariates"]
        )
        sizes, neighbours = (
            (ModelSpec(**state["spec"]), Lstm(**state["lstm"])),
            dict(zip(state["sites"], state["links"], strict=True)),
        )
        return cls(settings, view, reads, *sizes, neighbours, state["weights"], state["curve"])


def _neighbour_table(panel: NetworkPanel, origins: Tensor) -> tuple[Tensor, Tensor]:
    """Every column's features and mask as a neighbour (origin, column, ...), so that each is worked out once."""
    columns = torch.arange(len(panel.values), device=origins.device)
    at_once = max(cells(origins.device) // (16 * len(columns) * len(panel.neighbour_few)), 1)
    parts = [neighbour_features(panel, chunk, 0, columns.expand(len(chunk), -1)) for chunk in origins.split(at_once)]
    features, mask = (torch.cat(part) for part in zip(*parts, strict=True))
    return features, mask


def _look_up(table: tuple[Tensor, Tensor], origins: Tensor, columns: Tensor) -> tuple[Tensor, Tensor]:
    places = (origins[:, None] * table[1].shape[1] + columns).flatten()
    features, mask = (part.flatten(0, 1).index_select(0, places).unflatten(0, columns.shape) for part in table)
    return features, mask
