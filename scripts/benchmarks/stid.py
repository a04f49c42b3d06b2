"""STID (Shao et al., CIKM 2022), written from its paper: an MLP on the window and on learned identities."""

import copy

import numpy as np
import pandas as pd
import torch
from torch import Tensor, nn

from decomp_ensemble.arrays import Floats

from .network_task import NetworkTask

_WIDTH, _LAYERS, _DROPOUT, _ORIGINS_A_BATCH = 32, 3, 0.15, 32
_WINDOWS, _EPOCHS = 20_000_000, (20, 50)  # it makes as many passes as give that many windows, within these bounds


class _Stid(nn.Module):
    def __init__(self, sites: int, slots: int, lookback: int, horizon: int) -> None:
        super().__init__()
        self.window, self.output, wide = nn.Linear(lookback, _WIDTH), nn.Linear(4 * _WIDTH, horizon), 4 * _WIDTH
        self.site, self.slot, self.weekday = (
            nn.Parameter(nn.init.xavier_uniform_(torch.empty(count, _WIDTH))) for count in (sites, slots, 7)
        )
        self.layers = nn.ModuleList(
            nn.Sequential(nn.Linear(wide, wide), nn.ReLU(), nn.Dropout(_DROPOUT), nn.Linear(wide, wide))
            for _ in range(_LAYERS)
        )

    def forward(self, windows: Tensor, slot: Tensor, weekday: Tensor) -> Tensor:
        """`windows` is (origin, site, lookback)."""
        parts = self.window(windows), self.site, self.slot[slot, None], self.weekday[weekday, None]
        state = torch.cat(torch.broadcast_tensors(*parts), dim=2)
        for layer in self.layers:
            state = state + layer(state)
        return self.output(state)


def stid(task: NetworkTask) -> Floats:
    """With absolute-error loss, keeping the epoch that is best in validation."""
    spans, times = task.spans, task.table.index
    (first, second), lookback, horizon = spans.edges, spans.lookback, spans.horizon
    values = task.table.to_numpy(np.float32)
    centre, spread = float(np.nanmean(values[:first])), float(np.nanstd(values[:first]))
    filled, actual = (torch.tensor(own - centre) / spread for own in (spans.filled.to_numpy(np.float32), values))
    local = times.tz_localize(None)
    slot, weekday = (
        torch.tensor(np.array(own, int)) for own in ((local - local.normalize()) // spans.step, local.day_of_week)
    )
    torch.manual_seed(0)
    network = _Stid(values.shape[1], -(-pd.Timedelta(days=1) // spans.step), lookback, horizon)

    def forecast(origins: Tensor) -> Tensor:
        return network(filled.unfold(0, lookback, 1)[origins - lookback + 1], slot[origins], weekday[origins])

    def loss(origins: Tensor) -> Tensor:
        targets = actual.unfold(0, horizon, 1)[origins + 1]
        return ((forecast(origins) - targets.nan_to_num()).abs() * ~targets.isnan()).mean()

    training, validation = torch.arange(lookback - 1, first - horizon), torch.arange(first - 1, second - horizon)
    epochs = int(np.clip(_WINDOWS / (len(training) * values.shape[1]), *_EPOCHS))
    optimizer = torch.optim.Adam(network.parameters(), 0.002, weight_decay=1e-4, fused=True)
    halving = torch.optim.lr_scheduler.MultiStepLR(optimizer, [1, epochs // 2, epochs * 4 // 5], 0.5)
    least, best = np.inf, network.state_dict()
    for _ in range(epochs):
        network.train()
        for origins in training[torch.randperm(len(training))].split(_ORIGINS_A_BATCH):
            optimizer.zero_grad()
            (spread * loss(origins)).backward()  # in the data's units, which the weight decay is set against
            nn.utils.clip_grad_norm_(network.parameters(), 5)
            optimizer.step()
        halving.step()
        network.eval()
        with torch.no_grad():
            if (error := sum(float(loss(own)) * len(own) for own in validation.split(_ORIGINS_A_BATCH))) < least:
                least, best = error, copy.deepcopy(network.state_dict())
    network.load_state_dict(best)
    with torch.no_grad():
        steps = torch.cat([forecast(own) for own in torch.tensor(task.origins).split(_ORIGINS_A_BATCH)])
    return steps.numpy() * spread + centre
