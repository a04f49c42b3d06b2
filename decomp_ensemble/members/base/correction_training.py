"""Training the corrections of several sites in one run. Each learns as it would alone."""

from collections.abc import Sequence
from typing import ClassVar, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from ...arrays import Integers
from ...panel.constants import Constants
from ...panel.tensors import host
from ...settings.schema import Settings
from ...storage.keys import State
from ...training.module import Loss, Minibatch
from ...training.settings import Optimisation, Schedule
from ...training.trainer import train
from ...training.weights import seeded, weights_of
from .correction import CLOCK, RESIDUALS, SUMMARY, VALUES, ParallelMlps, scaled

# Networks that see different inputs err differently, so their mean is better than any. Each takes the next of these.
_VISIBLE = (
    (SUMMARY, RESIDUALS, VALUES, CLOCK),
    (SUMMARY, RESIDUALS),
    (SUMMARY, VALUES, CLOCK),
    (SUMMARY, RESIDUALS, CLOCK),
)
_WEIGHT_DECAY = 0.2
_HUBER_DELTA = 1.5  # in standard deviations of the targets. A larger error, as at an incident, pulls no harder


class _Schedule(Schedule):
    of_batches: ClassVar[str] = "correction.networks"
    of_examples: ClassVar[str] = "correction.networks"

    learning_rate: float = 0.006


class SiteErrors(NamedTuple):
    """One site's examples, ready to train on, and its state as far as they settle it."""

    inputs: Tensor  # (example, feature)
    targets: Tensor  # (example,)
    kinds: Integers  # (feature,)
    state: State

    @classmethod
    def of(cls, features: Tensor, errors: Tensor, kinds: Integers, constants: Constants) -> "SiteErrors":
        """Standardise `features` (feature, example), and the base's `errors` (example,), which are over their noise."""
        mean, std = features.mean(dim=1, keepdim=True), features.std(dim=1, keepdim=True, correction=0)
        # Until a weekday repeats, the two profiles differ by rounding alone, which goes with the size of the base.
        std = torch.where(std > (1e-9 * mean.abs()).maximum(1e-11 * mean[0].abs()), std, torch.inf)
        error_std = float(errors.std(correction=0))
        # "centre" and "spread" are the stored keys of the mean and the std.
        state = {"centre": host(mean[:, 0]), "spread": host(std[:, 0]), "gain": error_std}
        return cls(
            scaled(features, mean, std, constants).T.float().cpu(),
            (errors / (error_std or 1)).float().cpu(),
            kinds,
            state,
        )


def train_corrections(sites: Sequence[SiteErrors], epoch: int, settings: Settings) -> list[State]:
    """Each site's state. An epoch has `epoch` examples of each, so a site with fewer sees some twice."""
    sizes, width = settings.correction, max(len(site.kinds) for site in sites)
    hidden = torch.zeros(len(sites), width, sizes.networks * sizes.units)
    bias = torch.zeros(len(sites), sizes.networks * sizes.units)
    for number, site in enumerate(sites):
        visible = [np.isin(site.kinds, _VISIBLE[network % len(_VISIBLE)]) for network in range(sizes.networks)]
        mask = torch.tensor(np.array(visible)).T.float().repeat_interleave(sizes.units, dim=1)
        with seeded(settings.seed):
            hidden[number, : len(mask)] = torch.randn(mask.shape) / mask.sum(dim=0).sqrt() * mask
            bias[number] = torch.randn(mask.shape[1]) / 2
    network = ParallelMlps(hidden, bias, torch.zeros(len(sites), sizes.networks, sizes.units))
    optimisation = Optimisation(_Schedule(epochs=sizes.epochs), settings.seed, _WEIGHT_DECAY)
    train(network, _CorrectionLoss(sites, width, epoch), optimisation, settings.hardware)
    learnt, states = weights_of(network), []
    for number, site in enumerate(sites):
        weights = {name: array[number].copy() for name, array in learnt.items()}
        states.append(site.state | {"weights": weights | {"hidden": weights["hidden"][: len(site.kinds)]}})
    return states


class _CorrectionLoss(Loss):
    """The Huber loss of each network against its site's target. It sums over the sites, which share no weight."""

    inputs: Tensor
    targets: Tensor
    counts: Tensor
    firsts: Tensor

    def __init__(self, sites: Sequence[SiteErrors], width: int, epoch: int) -> None:
        super().__init__()
        self.size, counts = epoch, torch.tensor([[len(site.targets)] for site in sites])
        inputs = torch.cat([nn.functional.pad(site.inputs, (0, width - len(site.kinds))) for site in sites])
        buffers = inputs, torch.cat([site.targets for site in sites]), counts, counts.cumsum(dim=0) - counts
        for name, tensor in zip(("inputs", "targets", "counts", "firsts"), buffers, strict=True):
            self.register_buffer(name, tensor, persistent=False)

    def forward(self, network: nn.Module, batch: Minibatch, validation: bool = False) -> Tensor:
        rows = self.firsts + batch.rows * self.counts // self.size  # (site, row)
        targets = self.targets[rows]
        outputs = network(self.inputs.index_select(0, rows.flatten()).unflatten(0, rows.shape)).to(targets.dtype)
        losses = nn.functional.huber_loss(outputs, targets[..., None].expand_as(outputs), "none", _HUBER_DELTA)
        return losses.mean(dim=2).sum(dim=0)
