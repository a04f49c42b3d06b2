"""STID (Shao et al., CIKM 2022), written from its paper: an MLP on the window and on learned identities."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
import torch
from torch import Tensor, nn

from decomp_ensemble.arrays import Floats

from .peer_training import Objective, PeerSchedule, trained_forecasts
from .task import Task

_WIDTH, _LAYERS, _DROPOUT, _ORIGINS_A_BATCH = 32, 3, 0.15, 32
_WINDOWS, _EPOCHS = 20_000_000, (20, 50)  # it makes as many passes as give that many windows, within these bounds


class _Stid(nn.Module):
    """With `profile`, the window's embedding also reads the daily profile over the window and the horizon."""

    def __init__(self, task: Task, profile: bool) -> None:
        super().__init__()
        times, wide = task.table.index.tz_localize(None), 4 * _WIDTH
        training = task.table[: task.edges[0]].to_numpy(float)
        self.mean, self.std, self.lookback = float(np.nanmean(training)), float(np.nanstd(training)), task.lookback
        inputs = [(task.filled, task.lookback), (task.profile, task.lookback + task.horizon)][: 1 + profile]
        self.inputs = [
            torch.tensor((table.to_numpy(np.float32) - self.mean) / self.std).unfold(0, length, 1)
            for table, length in inputs
        ]
        self.slots = torch.tensor(np.array((times - times.normalize()) // task.step, int))
        self.weekdays = torch.tensor(np.array(times.day_of_week, int))
        self.window = nn.Linear(sum(length for _, length in inputs), _WIDTH)
        self.site, self.slot, self.weekday = (
            nn.Parameter(nn.init.xavier_uniform_(torch.empty(count, _WIDTH)))
            for count in (task.table.shape[1], -(-pd.Timedelta(days=1) // task.step), 7)
        )
        self.layers = nn.ModuleList(
            nn.Sequential(nn.Linear(wide, wide), nn.ReLU(), nn.Dropout(_DROPOUT), nn.Linear(wide, wide))
            for _ in range(_LAYERS)
        )
        self.output = nn.Linear(wide, task.horizon)

    def forward(self, origins: Tensor, sites: Tensor) -> Tensor:
        windows = torch.cat([windows[origins - self.lookback + 1, sites] for windows in self.inputs], dim=2)
        identities = self.site[sites], self.slot[self.slots[origins]], self.weekday[self.weekdays[origins]]
        state = torch.cat(torch.broadcast_tensors(self.window(windows), *identities), dim=2)
        for layer in self.layers:
            state = state + layer(state)
        return self.output(state)[..., None] * self.std + self.mean


def stid(task: Task, objective: Objective, profile: bool = False) -> Floats:
    """At its authors' sizes. A batch is every site at 32 origins."""
    torch.manual_seed(0)
    network, every_site = _Stid(task, profile), torch.arange(task.table.shape[1])[None]

    def batches(origins: Tensor) -> Iterable[tuple[Tensor, Tensor]]:
        return ((part[:, None], every_site) for part in origins[torch.randperm(len(origins))].split(_ORIGINS_A_BATCH))

    epochs = int(np.clip(_WINDOWS / (task.edges[0] * every_site.numel()), *_EPOCHS))
    optimizer = torch.optim.Adam(network.parameters(), 0.002, weight_decay=1e-4, fused=True)
    schedule = PeerSchedule(optimizer, epochs, [1, epochs // 2, epochs * 4 // 5], batches)
    return trained_forecasts(network, task, objective, schedule)[0]
