"""Training a neural peer across sites, for the measure that it is then scored on."""

import copy
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor, nn

from decomp_ensemble.arrays import Floats

from .task import Task

_WINDOWS_AT_ONCE = 2048
_VALIDATION_WINDOWS = 40_000

# Maps the errors (origin, site, step, output) to a loss for each window. A missing target has an error of zero.
Loss = Callable[[Tensor], Tensor]


@dataclass(frozen=True)
class Objective:
    """A loss, and whether the measure takes its root at each site before the mean over sites."""

    loss: Loss
    root: bool = False


OBJECTIVES = {
    "rmse": Objective(lambda errors: errors.mean(dim=(2, 3)) ** 2, root=True),  # of the horizon's mean, so of its total
    "mae": Objective(lambda errors: errors.abs().mean(dim=(2, 3))),
}


@dataclass(frozen=True)
class PeerSchedule:
    """`batches` maps the training origins to one epoch's pairs of origins and sites, as the network takes them."""

    optimizer: torch.optim.Optimizer
    epochs: int
    halvings: Sequence[int]
    batches: Callable[[Tensor], Iterable[tuple[Tensor, Tensor]]]


def trained_forecasts(network: nn.Module, task: Task, objective: Objective, schedule: PeerSchedule) -> Floats:
    """Forecasts at the task's origins, (output, origin, site, step), from the epoch that is best in validation.

    The network maps origins and sites, which broadcast to (origin, site), to (origin, site, step, output) in the data's
    units. Under a root, a site's loss is divided by its last validation RMSE, which gives the measure's own gradient.
    """
    (first, second), lookback, horizon = task.edges, task.lookback, task.horizon
    targets = torch.tensor(task.table.to_numpy(np.float32)).unfold(0, horizon, 1)
    every_site = torch.arange(task.table.shape[1])[None]
    origins_at_once = max(_WINDOWS_AT_ONCE // every_site.numel(), 1)
    stride = -(-(second - first) * every_site.numel() // _VALIDATION_WINDOWS)
    validation = torch.arange(first - 1, second - horizon, stride)

    def losses(origins: Tensor, sites: Tensor) -> Tensor:
        actual = targets[origins + 1, sites, :, None]
        return objective.loss((network(origins, sites) - actual.nan_to_num()) * ~actual.isnan())

    halving = torch.optim.lr_scheduler.MultiStepLR(schedule.optimizer, schedule.halvings, 0.5)
    by_site, least, best = torch.tensor(task.scaling[1].to_numpy(np.float32)), np.inf, network.state_dict()
    for _ in range(schedule.epochs):
        network.train()
        weights = 1 / by_site.clamp(min=by_site.median() / 10) if objective.root else torch.ones_like(by_site)
        for origins, sites in schedule.batches(torch.arange(lookback - 1, first - horizon)):
            schedule.optimizer.zero_grad()
            (losses(origins, sites) * weights[sites]).mean().backward()
            nn.utils.clip_grad_norm_(network.parameters(), 5, foreach=True)
            schedule.optimizer.step()
        halving.step()
        network.eval()
        with torch.no_grad():
            by_site = torch.cat([losses(part[:, None], every_site) for part in validation.split(origins_at_once)]).mean(
                0
            )
        by_site = by_site.sqrt() if objective.root else by_site
        if (error := float(by_site.mean())) < least:
            least, best = error, copy.deepcopy(network.state_dict())
    network.load_state_dict(best)
    with torch.no_grad():
        parts = [network(part[:, None], every_site) for part in torch.tensor(task.origins).split(origins_at_once)]
    return np.moveaxis(torch.cat(parts).numpy(), -1, 0)
