"""neuralforecast's NHITS (Challu et al., AAAI 2023), trained across sites."""

import logging
from collections.abc import Iterable

import numpy as np
import torch
from torch import Tensor, nn

from decomp_ensemble.arrays import Floats

from .peer_training import Objective, PeerSchedule, trained_forecasts
from .task import Task

_HORIZONS_SEEN, _WINDOWS_A_BATCH = 5, 256
_EPOCHS, _BATCHES = 8, 375  # three times its authors' steps


class _Nhits(nn.Module):
    """The library's network at its authors' width, on each site's standardised values, the clock and its identity."""

    def __init__(self, task: Task) -> None:
        from neuralforecast.losses.pytorch import MSE
        from neuralforecast.models import NHITS

        super().__init__()
        horizon, times, sites = task.horizon, task.clock, task.table.shape[1]
        length = max(_HORIZONS_SEEN * horizon, task.lookback)
        self.mean, self.std = (torch.tensor(by_site.to_numpy(np.float32)) for by_site in task.scaling)

        def windows(values: Floats, size: int) -> Tensor:
            """By origin, with zeros before the first row."""
            return nn.functional.pad(torch.tensor(values).float(), (0, 0, length - 1, 0)).unfold(0, size, 1)

        self.values = windows(((task.filled - task.scaling[0]) / task.scaling[1]).to_numpy(), length)
        self.observed = windows(task.table.notna().to_numpy(), length)
        self.clock, self.identities = windows(times.to_numpy(), length + horizon), torch.eye(sites)
        self.network = NHITS(
            horizon,
            length,
            futr_exog_list=list(times),
            stat_exog_list=list(map(str, range(sites))),
            loss=MSE(),  # it only sizes the output
        )

    def forward(self, origins: Tensor, sites: Tensor) -> Tensor:
        shape = torch.broadcast_shapes(origins.shape, sites.shape)
        origins, sites = origins.expand(shape).flatten(), sites.expand(shape).flatten()
        inputs = {
            "insample_y": self.values[origins, sites, :, None],
            "insample_mask": self.observed[origins, sites, :, None],
            "futr_exog": self.clock[origins].transpose(1, 2),
            "hist_exog": None,
            "stat_exog": self.identities[sites],
        }
        return (self.network(inputs) * self.std[sites, None, None] + self.mean[sites, None, None]).unflatten(0, shape)


def nhits(task: Task, objective: Objective) -> Floats:
    """(origin, site, step)."""
    logging.getLogger("lightning_fabric").setLevel(logging.WARNING)
    network = _Nhits(task)

    def batches(origins: Tensor) -> Iterable[tuple[Tensor, Tensor]]:
        shape = _BATCHES, _WINDOWS_A_BATCH, 1
        return zip(origins[torch.randint(len(origins), shape)], torch.randint(task.table.shape[1], shape), strict=True)

    optimizer = torch.optim.Adam(network.parameters(), 0.001, fused=True)
    schedule = PeerSchedule(optimizer, _EPOCHS, [_EPOCHS * quarter // 4 for quarter in (1, 2, 3)], batches)
    return trained_forecasts(network, task, objective, schedule)[0]
