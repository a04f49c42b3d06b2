"""What the shared network minimises. A step cuts its inputs on the device, and never waits for the host."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from ...panel.tensors import cells
from ...panel.windows import Picks
from ...settings.models import Sharing
from ...training.module import Loss, Minibatch
from .examples import WindowDataset, in_gaps
from .inputs import ROW_CELLS, NetworkPanel, NetworkWindows, make_features
from .network import Inputs, SeededDropout

_VALIDATION_STEPS = 2**18  # in a batch
_NEIGHBOUR_DROPOUT = 0.03  # the share of neighbours that are masked, in training


class TrainedSites(NamedTuple):
    """The sites that the network trains on. The first axis of each tensor is the site."""

    columns: Tensor
    neighbours: Tensor  # (site, neighbour): columns
    levels: Tensor  # each mean, in standard deviations, if the values are counts; else 0


class _Buffers(nn.Module):
    """A named tuple of tensors that moves with its module."""

    def __init__(self, tensors: WindowDataset | TrainedSites) -> None:
        super().__init__()
        self.kind = type(tensors)
        for name, tensor in tensors._asdict().items():
            self.register_buffer(name, tensor, persistent=False)

    def forward(self) -> Any:
        return self.kind._make(map(self.get_buffer, self.kind._fields))


class SharedLoss(Loss):
    """The shared network's loss: of the single steps, the horizon's total, and each component's future."""

    def __init__(
        self,
        settings: Sharing,
        panels: Sequence[NetworkPanel],
        datasets: Sequence[WindowDataset],
        sites: TrainedSites,
        additive: bool,
    ) -> None:
        """`panels` and `datasets` are the training period's, then the validation period's."""
        super().__init__()
        self.settings, self.additive, self.sites = settings, additive, _Buffers(sites)
        self.training_panel, self.validation_panel = panels
        self.datasets = nn.ModuleList(map(_Buffers, datasets))
        self.size, self.validation_size = (len(dataset.sites) for dataset in datasets)
        self.validation_batch = min(self.validation_batch, max(_VALIDATION_STEPS // panels[0].horizon, 1))
        self.neighbour_dropout = SeededDropout(_NEIGHBOUR_DROPOUT, sites.neighbours.shape[1], rescale=False)

    def at_once(self, rows: int, device: torch.device) -> int:
        panel = self.training_panel
        return max(cells(device) // (rows * (ROW_CELLS + 4 * (panel.lookback + len(panel.later)))), 1)

    def prepare(self, batch: Minibatch, validation: bool = False) -> Minibatch:
        panel, sites = self.validation_panel if validation else self.training_panel, self.sites()
        drawn = WindowDataset(*(tensor.index_select(0, batch.rows) for tensor in self.datasets[int(validation)]()))
        picks = Picks(sites.columns[drawn.sites], drawn.origins, drawn.versions, in_gaps(drawn.gaps, panel.lookback))
        windows = NetworkWindows(panel, picks)
        context, neighbours, mask = make_features(windows, sites.neighbours[drawn.sites])
        kept = self.neighbour_dropout(torch.ones_like(mask), batch.seeds)
        if self.settings.loss == "mae":  # so that errors add up in the data's units, as far as sites are alike in std
            weights = windows.residual_std[:, 0] / panel.residual_std[sites.columns].mean()
        else:  # counts are noisier where they are higher
            level = sites.levels[drawn.sites]
            relative = (windows.profile_ahead.mean(dim=1) / level.clamp(min=1e-6) + 1).clamp(min=0)
            weights = 1 / torch.where(level > 0, relative + 0.3, 1)
        inputs = (
            drawn.sites,
            drawn.components.to(context.dtype),
            context,
            neighbours * kept[..., None],
            mask * kept,
        )
        return batch._replace(inputs=(*inputs, windows.targets(), drawn.futures.to(context.dtype), drawn.bags, weights))

    def forward(self, network: nn.Module, batch: Minibatch, validation: bool = False) -> Tensor:
        *inputs, targets, futures, bags, weights = batch.inputs
        forecasts = network(Inputs._make([*inputs, batch.seeds])).to(targets.dtype)
        losses = self._members_loss(forecasts, targets, futures, bags)
        return weights * (losses if losses.ndim == 1 else losses.mean(dim=0))  # averaged networks each learn alone

    def _members_loss(self, forecasts: Tensor, targets: Tensor, futures: Tensor, bags: Tensor) -> Tensor:
        if not self.additive:
            losses = self._forecast_loss(forecasts - targets[:, None])
            return (losses * bags if bags.shape[1] else losses).mean(dim=-1)
        loss = self._forecast_loss(forecasts.sum(dim=-2) - targets)
        if not futures.shape[1]:
            return loss
        by_component = self._huber(forecasts[..., :-1, : futures.shape[2]] - futures).sum(dim=(-2, -1))
        return loss.add(by_component, alpha=self.settings.component_weight / futures.shape[2])

    def _forecast_loss(self, errors: Tensor) -> Tensor:
        """From errors (..., step): the loss of the single steps, plus that of the horizon as a whole."""
        if self.settings.loss == "mae":
            return errors.abs().mean(dim=-1)
        return (
            self._huber(errors).mean(dim=-1).add(self._huber(2 * errors.mean(dim=-1)), alpha=self.settings.total_weight)
        )

    def _huber(self, errors: Tensor) -> Tensor:
        return nn.functional.huber_loss(errors, torch.zeros_like(errors), "none", self.settings.huber_delta)
