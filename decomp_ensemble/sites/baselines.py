"""Forecasts that need no ensemble. Values are per step, in the data's units."""

import torch
from torch import Tensor

from ..features.profiles import BY_DAY_TYPE
from ..features.windows import Windows
from .batch import Batch
from .correction import Correction, correction_inputs
from .model import FALLBACK
from .stack import Layout


def baseline(name: str, batch: Batch) -> Tensor:
    """A baseline's steps (site, step, origin), or the fallback's."""
    sites, horizon = len(batch.stack), batch.columns.horizon
    if name == "linear_base":
        return batch.base
    if name == FALLBACK:
        profile = batch.windows.ahead(batch.columns.profiles[:sites, BY_DAY_TYPE])
        return torch.where(profile.isnan(), batch.columns.level[:sites], profile)
    if name == "profile":
        return batch.over(lambda windows: windows.coming[:, BY_DAY_TYPE])
    return batch.over(lambda windows: windows.past[:sites, -horizon:].mean(dim=1, keepdim=True)).expand(-1, horizon, -1)


def corrected_base(batch: Batch, counts: bool) -> Tensor:
    """(site, part, step, origin): the linear base, and its correction if there is one."""
    base, stack = batch.base, batch.stack
    if not stack.models[0].corrected:
        return base[:, None]

    def correction(windows: Windows, mean: Tensor) -> Tensor:
        given = correction_inputs(windows, stack, mean, counts)
        if "correction" not in stack.kept:
            layout = Layout.of(stack, given.sources)
            stack.kept["correction"] = Correction(stack.states("correction"), layout, windows.constants, batch.device)
        networks: Correction = stack.kept["correction"]
        return networks.predict(given.features) * given.noise * given.weight

    return torch.stack([base, batch.over(correction, base.mean(dim=1, keepdim=True)).expand_as(base)], dim=1)
