"""Training the shared network: afresh, on from its weights, or for new sites alone."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import torch
from torch import nn

from ...arrays import Floats, Integers, thin
from ...errors import InputError
from ...panel.daily_profiles import BY_WEEKDAY
from ...panel.windows import Picks
from ...training.devices import placement
from ...training.settings import UNWATCHED, Lstm, Optimisation, TrainerOptions
from ...training.shapes import patch_size
from ...training.trainer import train
from ...training.weights import load_weights, seeded, weights_of
from ..dataset import Dataset
from ..encoders import ENCODERS
from ..views import encoders_of
from .examples import most_windows, sample_windows, vary_profiles
from .inputs import FeatureSpec, NetworkPanel, NetworkWindows, Reads, Scale, make_features
from .loss import SharedLoss, TrainedSites
from .members import ATTENTION, EMBEDDING, SharedMembers, build_network, by_site
from .network import ModelSpec

_PATCHES = 4  # what patch="auto" cuts a window into
_VALIDATION_WINDOWS = 4096
_MOST_PASSES = 2  # over the examples, in an epoch
_WARM_UP = 0.05  # of the steps

_SAMPLE = 6000  # origins
_RECENT = 3  # steps
_AT_ONCE = 256  # sites


def fit_network(
    dataset: Dataset, lstm: Lstm, options: TrainerOptions = UNWATCHED, several: bool = True
) -> SharedMembers:
    """Train a new network on every site that has enough data, whichever are to be forecast."""
    settings, shared = dataset.settings, dataset.settings.shared
    features = FeatureSpec(blocks=shared.inputs, decomposes=shared.decomposes)
    reads = Reads(features, {}, settings.measures, settings.covariates, [*settings.covariates.roles()])
    problem = _Problem(dataset, dataset.trainable_sites(), reads)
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
    return SharedMembers(
        settings, dataset.view, problem.reads, spec, lstm, problem.neighbours, weights_of(network), curve
    )


def refit_network(members: SharedMembers, dataset: Dataset) -> SharedMembers:
    """Train on for a shorter time. Neighbours stay, and so do the weights of sites that the dataset lacks."""
    # A column that was constant may since have begun to vary, so its scale is measured again.
    scales = {name: scale for name, scale in members.reads.scales.items() if scale.residual_std}
    problem = _Problem(dataset, dataset.sites, members.reads._replace(scales=scales))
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
    reads = members.reads._replace(scales={**members.reads.scales, **problem.reads.scales})
    return replace(members, reads=reads, weights=weights)


def extend_network(members: SharedMembers, dataset: Dataset, options: TrainerOptions) -> SharedMembers:
    """The members with the dataset's sites too, whose embeddings and attention are fitted. No other weight changes."""
    problem, spec = _Problem(dataset, dataset.sites, members.reads), members.spec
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
    return replace(members, reads=problem.reads, neighbours=neighbours, weights=weights).limited_to(neighbours)


class _Problem:
    """A dataset as panels, for a network to learn these `sites` from. Scales that it `reads` by already are kept."""

    def __init__(self, dataset: Dataset, sites: list[str], reads: Reads) -> None:
        self.dataset, self.sites, self.names, training = dataset, sites, list(dataset.training), dataset.training
        self.reads = reads._replace(scales={name: Scale.of(training, name) for name in training} | dict(reads.scales))
        self.candidates, self.columns = training.places(training.sites), torch.from_numpy(training.places(sites))
        self.rng, self.neighbours = np.random.default_rng(dataset.settings.seed), dict[str, list[str]]()
        self.panels = [
            NetworkPanel(self.reads, panel, self.names, (first - 1, panel.rows - 1), np.float32)
            for panel, first in ((training, training.lookback), (dataset.validation, training.rows))
        ]
        vary_profiles(self.panels[0], dataset, self.rng)

    def choose_neighbours(self, count: int, heads: int) -> Floats:
        """Choose them, and return initial attention logits: from uniform in the first head to favouring the best."""
        chosen, scores = choose_neighbours(self.panels[0], self.columns.numpy(), self.candidates, count)
        self.neighbours = {site: [self.names[at] for at in row] for site, row in zip(self.sites, chosen, strict=True)}
        logits = scores[:, None] * np.linspace(0, 3, heads)[:, None]
        return logits + self.rng.normal(0, 0.3, logits.shape)

    def feature_shapes(self) -> list[torch.Size]:
        """The shapes of the context and of the neighbours' features."""
        batch = NetworkWindows(self.panels[0], Picks(self.columns[:1], torch.tensor([self.panels[0].lookback - 1])))
        return [part.shape for part in make_features(batch, self._neighbour_columns()[:1])[:2]]

    def network(self, spec: ModelSpec, weights: Mapping[str, Floats], logits: Floats | None = None) -> nn.Module:
        """A network with these weights and attention logits, and the rest initialised from the seed."""
        with seeded(self.dataset.settings.seed):
            network = build_network(spec, self.dataset.settings, self.dataset.view)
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
            [later for _, later in examples],
        )
        batches = min(settings.shared.batches, _MOST_PASSES * sum(map(len, origins[0])) // lstm.batch_size + 1)
        memory = self.dataset.memory
        most = most_windows(lstm.epochs * batches * lstm.batch_size, len(view.members), memory.lookback, memory.horizon)
        futures = view.additive and len(view.members) > 1 and settings.shared.component_weight > 0
        label, device = options.doing("windows"), placement(settings.hardware).device()
        datasets = (
            sample_windows(
                view,
                self.panels[0],
                self.columns,
                origins[0],
                most,
                self.rng,
                device,
                training=True,
                futures=futures,
                label=label,
            ),
            sample_windows(
                view, self.panels[1], self.columns, origins[1], _VALIDATION_WINDOWS, self.rng, device, training=False
            ),
        )
        scales, counts = self.reads.scales, settings.quantity == "count"
        levels = [scales[site].mean / scales[site].std * counts for site in self.sites]
        sites = TrainedSites(self.columns, self._neighbour_columns(), torch.tensor(levels))
        with seeded(settings.seed + 1):
            loss = SharedLoss(settings.shared, self.panels, datasets, sites, view.additive)
        ours = all(encoder.name in ENCODERS for encoder in encoders_of(settings, view))
        optimisation = Optimisation(lstm, settings.seed, lstm.weight_decay, (0.9, 0.99), _WARM_UP, batches, ours)
        curve = train(network, loss, optimisation, settings.hardware, options, several)
        network.float()
        if not all(weight.isfinite().all() for weight in network.parameters()):
            raise InputError("Training diverged. Lower lstm.learning_rate, or set precision=32-true.")
        return curve

    def _neighbour_columns(self) -> torch.Tensor:
        return torch.from_numpy(np.array([self.dataset.training.places(self.neighbours[site]) for site in self.sites]))


def choose_neighbours(
    panel: NetworkPanel, sites: Integers, candidates: Integers, count: int
) -> tuple[Integers, Floats]:
    """For each of `sites`, the `count` other candidates whose last residuals best explain its next ones.

    That is beyond what the site's last residuals explain. All are columns of the training panel.

    Returns them (site, neighbour), and their partial correlations, with each site's largest scaled to 1 or -1.
    """
    lookback, horizon, rows = panel.lookback, panel.horizon, len(panel.harmonics)
    origins, recent = thin(np.arange(lookback - 1, rows - horizon), _SAMPLE), min(_RECENT, lookback)

    def means(column: int, *bounds: tuple[int, int]) -> Floats:
        """A column's standardised mean residual between these offsets from each origin: (bound, origin)."""
        residuals = panel.values[column, :rows] - panel.profiles[column, BY_WEEKDAY, :rows]
        sums = np.append(0, (residuals * (panel.valid_until[column] >= rows)).double().cumsum(0).numpy())
        return _standardised(np.array([sums[origins + 1 + far] - sums[origins + 1 + near] for near, far in bounds]))

    predictors, chosen, scores = np.vstack([means(column, (-recent, 0)) for column in candidates]), [], []
    for chunk in np.array_split(sites, -(-len(sites) // _AT_ONCE)):
        spans = np.array([means(column, (-recent, 0), (-1, 0), (-lookback, 0), (0, horizon)) for column in chunk])
        known, ahead = spans[:, :-1], spans[:, -1:]
        slopes = np.linalg.solve(known @ known.swapaxes(1, 2) + 1e-6 * np.eye(3), known @ ahead.swapaxes(1, 2))
        unexplained = _standardised((ahead - slopes.swapaxes(1, 2) @ known)[:, 0])
        partial = unexplained @ predictors.T / np.sqrt(np.maximum(1 - (known[:, 0] @ predictors.T) ** 2, 0.02))
        ranks = np.argsort(np.where(chunk[:, None] == candidates, 1, -np.abs(partial)), axis=1, kind="stable")[
            :, :count
        ]
        chosen.append(candidates[ranks])
        scores.append(np.take_along_axis(partial, ranks, axis=1))
    columns, correlations = np.vstack(chosen), np.vstack(scores)
    correlations = correlations / (np.abs(correlations).max(axis=1, keepdims=True, initial=0) + 1e-12)
    more = (0, 0), (0, count - correlations.shape[1])  # with too few other sites, the last is taken several times
    return (np.pad(columns, more, "edge"), np.pad(correlations, more, "edge")) if count else (columns, correlations)


def _standardised(rows: Floats) -> Floats:
    """The rows, centred and scaled to unit length."""
    rows = rows - rows.mean(axis=1, keepdims=True)
    return rows / (np.linalg.norm(rows, axis=1, keepdims=True) + 1e-4)
