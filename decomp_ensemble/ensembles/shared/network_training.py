"""Training the shared network: afresh, on from its weights, or for new sites alone."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import torch
from torch import nn

from ...arrays import Floats
from ...errors import InputError
from ...features.network.blocks import PanelRows, PanelWindows, make_bins, make_features
from ...features.network.neighbours import choose_neighbours
from ...features.network.panel import Scale, make_panel
from ...features.network.spec import FeatureSpec
from ...features.tracks import thin
from ...models.spec import ModelSpec, patch_size
from ...models.weights import load_weights, seeded, weights_of
from ...sites.dataset import Dataset
from ...training.options import UNWATCHED, TrainerOptions
from ...training.settings import Lstm, Optimisation
from ...training.trainer import train
from .augmentation import with_varied_profiles
from .loss import SharedLoss, TrainedSites
from .members import ATTENTION, EMBEDDING, SharedMembers, build_network, by_site, input_columns
from .windows import most_windows, sample_windows

_PATCHES = 4  # what patch="auto" cuts a window into
_VALIDATION_WINDOWS = 4096
_MOST_PASSES = 2  # over the examples, in an epoch
_WARM_UP = 0.05  # of the steps


def fit_network(
    dataset: Dataset, lstm: Lstm, options: TrainerOptions = UNWATCHED, several: bool = True
) -> SharedMembers:
    """Train a new network on every site that has enough data, whichever are to be forecast."""
    settings, shared = dataset.settings, dataset.settings.shared
    features = FeatureSpec(blocks=shared.inputs, decomposes=shared.decomposes)
    problem = _Problem(dataset, dataset.trainable_sites(), features, {}, [*settings.covariates.roles()])
    logits = problem.choose_neighbours(min(shared.links, len(problem.candidates) - 1), shared.attention_heads)
    context, neighbours = problem.feature_shapes()
    spec = ModelSpec(
        sites=len(problem.sites),
        members=len(dataset.view.members),
        lookback=dataset.memory.lookback,
        horizon=dataset.memory.horizon,
        context_features=context[1],
        neighbours=neighbours[1],
        neighbour_features=neighbours[2],
        encoder=settings.encoder,
        units=lstm.units,
        patch=patch_size(dataset.memory.lookback, lstm.patch, _PATCHES),
        embedding=shared.embedding,
        attention_heads=shared.attention_heads,
        width=lstm.dense[0],
        block_width=lstm.dense[1],
        blocks=shared.blocks,
        input_dropout=lstm.dropout[0],
        block_dropout=lstm.dropout[1],
        networks=shared.networks,
    )
    network = problem.network(spec, {}, logits)
    curve = problem.train(network, lstm, options, several)
    learnt = problem.scales, problem.neighbours, problem.covariates, weights_of(network), curve
    return SharedMembers(settings, dataset.view, features, spec, lstm, *learnt)


def refit_network(members: SharedMembers, dataset: Dataset) -> SharedMembers:
    """Train on for a shorter time. Neighbours stay, and so do the weights of sites that the dataset lacks."""
    # A column that was constant may since have begun to vary, so its scale is measured again.
    scales = {name: scale for name, scale in members.scales.items() if scale.residual_std}
    problem = _Problem(dataset, dataset.sites, members.features, scales, members.covariates)
    known = members.limited_to(dataset.sites)
    lstm = members.lstm
    problem.neighbours, network = dict(known.neighbours), problem.network(known.spec, known.weights)
    problem.train(
        network, lstm.model_copy(update={"epochs": -(-lstm.epochs // 3), "learning_rate": lstm.learning_rate / 2})
    )
    weights = weights_of(network)
    for name in by_site(weights):
        trained, weights[name] = weights[name], members.weights[name].copy()
        weights[name][[members.numbers[site] for site in dataset.sites]] = trained
    return replace(members, scales={**members.scales, **problem.scales}, weights=weights)


def extend_network(members: SharedMembers, dataset: Dataset, options: TrainerOptions) -> SharedMembers:
    """The members with the dataset's sites too, whose embeddings and attention are fitted. No other weight changes."""
    problem, spec = _Problem(dataset, dataset.sites, members.features, members.scales, members.covariates), members.spec
    if spec.neighbours and len(problem.candidates) < 2:
        raise InputError(
            f"{dataset.sites[0]!r} needs other sites as neighbours. Supply their columns for the same days."
        )
    sites, logits = len(problem.sites), problem.choose_neighbours(spec.neighbours, spec.attention_heads)
    means = {
        name: np.tile(members.weights[name].mean(axis=0), (sites, 1)) for name in by_site(members.weights, EMBEDDING)
    }
    network = problem.network(spec.model_copy(update={"sites": sites}), {**members.weights, **means}, logits)
    for name, weight in network.named_parameters():
        weight.requires_grad &= name in by_site(members.weights)
    problem.train(network, members.lstm.model_copy(update={"epochs": 1, "learning_rate": 0.02}), options)
    added, neighbours = weights_of(network), {**members.neighbours, **problem.neighbours}
    weights = {
        **members.weights,
        **{name: np.concatenate([members.weights[name], added[name]]) for name in by_site(added)},
    }
    return replace(members, scales=problem.scales, neighbours=neighbours, weights=weights).limited_to(neighbours)


class _Problem:
    """A dataset as panels, for a network to learn these `sites` from. Known `scales` are kept."""

    def __init__(
        self,
        dataset: Dataset,
        sites: list[str],
        features: FeatureSpec,
        scales: Mapping[str, Scale],
        covariates: list[str],
    ) -> None:
        self.dataset, self.sites, self.features, tracks = dataset, sites, features, dataset.training
        self.rng, self.names, first = np.random.default_rng(dataset.settings.seed), list(tracks), tracks[sites[0]]
        self.scales = {name: Scale.of(track) for name, track in tracks.items()} | dict(scales)
        self.place = {name: column for column, name in enumerate(tracks)}
        self.candidates = np.array([self.place[name] for name, track in tracks.items() if track.role == "site"])
        self.covariates, self.roles = covariates, [dataset.settings.covariates.roles()[name] for name in covariates]
        self.columns, self.neighbours = torch.tensor([self.place[site] for site in sites]), dict[str, list[str]]()
        self.bins = make_bins(features, first.lookback, first.horizon, first.beyond, torch.float32)
        self.start = max(len(first.values) - first.lookback, 0)  # the validation panel's first row
        ordered = [self.scales[name] for name in tracks]
        inputs = input_columns(self.names, dataset.settings, covariates)
        training, validation = (
            make_panel(
                features, [*period.values()], ordered, inputs, range(row, len(period[sites[0]].values)), np.float32
            )
            for period, row in ((tracks, 0), (dataset.validation, self.start))
        )
        self.panels = with_varied_profiles(training, dataset, ordered, self.rng), validation

    def choose_neighbours(self, count: int, heads: int) -> Floats:
        """Choose them, and return initial attention logits: from uniform in the first head to favouring the best."""
        spans = self.dataset.memory.lookback, self.dataset.memory.horizon
        chosen, scores = choose_neighbours(self.panels[0], self.columns.numpy(), self.candidates, count, *spans)
        self.neighbours = {site: [self.names[at] for at in row] for site, row in zip(self.sites, chosen, strict=True)}
        logits = scores[:, None] * np.linspace(0, 3, heads)[:, None]
        return logits + self.rng.normal(0, 0.3, logits.shape)

    def feature_shapes(self) -> list[torch.Size]:
        """The shapes of the context and of the neighbours' features."""
        rows = PanelRows(self.columns[:1], torch.tensor([len(self.bins.fine) - 1]), torch.tensor([0]))
        batch = PanelWindows(self.features, self.panels[0], self.bins, rows, self.roles)
        return [part.shape for part in make_features(batch, self._neighbour_columns()[:1])[:2]]

    def network(self, spec: ModelSpec, weights: Mapping[str, Floats], logits: Floats | None = None) -> nn.Module:
        """A network with these weights and attention logits, and the rest initialised from the seed."""
        with seeded(self.dataset.settings.seed):
            network = build_network(spec, self.dataset.settings.network)
        attention = by_site(drawn := weights_of(network), ATTENTION)
        load_weights(network, drawn | dict(weights) | ({} if logits is None else dict.fromkeys(attention, logits)))
        for name in attention:
            network.get_parameter(name).requires_grad_(spec.neighbours > 0)
        return network

    def train(
        self,
        network: nn.Module,
        lstm: Lstm,
        options: TrainerOptions = UNWATCHED,
        several: bool = False,
    ) -> Floats:
        """Returns the learning curve. Only a whole training is long enough to be worth `several` devices."""
        settings = self.dataset.settings
        view = self.dataset.view
        examples = list(map(self.dataset.examples, self.sites))
        origins = (
            [thin(training, lstm.max_origins) for training, _ in examples],
            [later - self.start for _, later in examples],
        )
        batches = min(settings.shared.batches, _MOST_PASSES * sum(map(len, origins[0])) // lstm.batch_size + 1)
        memory = self.dataset.memory
        most = most_windows(lstm.epochs * batches * lstm.batch_size, len(view.members), memory.lookback, memory.horizon)
        futures = view.additive and len(view.members) > 1 and settings.shared.component_weight > 0
        sources = [(self.features, panel, self.bins) for panel in self.panels]
        label = options.doing("windows")
        datasets = (
            sample_windows(
                view, sources[0], self.columns, origins[0], most, self.rng, training=True, futures=futures, label=label
            ),
            sample_windows(view, sources[1], self.columns, origins[1], _VALIDATION_WINDOWS, self.rng, training=False),
        )
        levels = [
            self.scales[site].mean / self.scales[site].std * (settings.quantity == "count") for site in self.sites
        ]
        sites = TrainedSites(self.columns, self._neighbour_columns(), torch.tensor(levels))
        with seeded(settings.seed + 1):
            loss = SharedLoss(
                settings.shared, self.features, self.panels, datasets, self.bins, sites, self.roles, view.additive
            )
        optimisation = Optimisation(lstm, settings.seed, lstm.weight_decay, (0.9, 0.99), _WARM_UP, batches)
        curve = train(network, loss, optimisation, settings.hardware, options, several)
        network.float()
        if not all(weight.isfinite().all() for weight in network.parameters()):
            raise InputError("Training diverged. Lower lstm.learning_rate, or set precision=32-true.")
        return curve

    def _neighbour_columns(self) -> torch.Tensor:
        return torch.from_numpy(
            np.array([[self.place[name] for name in self.neighbours[site]] for site in self.sites], int)
        )
