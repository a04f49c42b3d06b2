"""Forecasts to be made together: several sites' at the same origins, as tensors (site, ..., origin) on one device."""

import copy
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from ..arrays import Integers
from ..panel.panel import LEAST_OBSERVED, Panel
from ..panel.tensors import CPU, cells, joined, on
from ..panel.windows import DevicePanel, Windows
from ..settings.schema import Settings
from .base.correction import Correction, correction_inputs
from .base.forecasts import LinearBase, base_features
from .sites import FALLBACK, Layout, SiteModel, SiteStack

_FEATURES = 100  # about how many the base has


def width(panel: Panel) -> int:
    """About how many values the largest tensor has for one site and origin."""
    return max(_FEATURES, 2 * panel.lookback, 8 * panel.horizon)


class Batch:
    """Some sites at some `origins`: ascending rows of the `panel`, which holds every column that the sites read.

    cache: what an ensemble has prepared for `span`, the first and last origin. Batches from `at` share it.
    """

    def __init__(self, stack: SiteStack, panel: Panel, origins: Integers) -> None:
        self.stack, self.panel, self.origins, self.span = stack, panel, origins, (int(origins[0]), int(origins[-1]))
        self.tensors = DevicePanel(panel, stack.columns, len(stack), self.span).on(stack.device)
        self.cache: dict[str, Any] = {}

    @classmethod
    def of(cls, models: Sequence[SiteModel], panel: Panel, origins: Integers, device: torch.device = CPU) -> Self:
        return cls(SiteStack(models, panel.roles, device), panel, origins)

    @property
    def device(self) -> torch.device:
        return self.stack.device

    def at(self, chosen: slice | NDArray[np.bool_]) -> Self:
        """The batch at some of its origins. If the base's forecasts are known, they are not made again."""
        batch, origins = copy.copy(self), self.origins[chosen]
        if len(origins) == len(self.origins):
            return self
        batch.__dict__ = {name: vars(self)[name] for name in ("stack", "panel", "span", "tensors", "cache")}
        batch.origins = origins
        if "base" in vars(self):
            batch.base = self.base[
                ..., chosen if isinstance(chosen, slice) else on(self.device, np.flatnonzero(chosen))
            ]
        return batch

    def release(self) -> None:
        """Let go of what is large and can be cut again, while the batch waits."""
        self.cache.clear()
        for name in ("windows", "targets"):
            vars(self).pop(name, None)

    def slices(self) -> list[slice]:
        """Runs of its origins that take little memory."""
        size = max(cells(self.device) // (len(self.stack) * width(self.panel)), 1)
        count = -(-len(self.origins) // size)
        return [slice(len(self.origins) * at // count, len(self.origins) * (at + 1) // count) for at in range(count)]

    def chunks(self) -> Iterator[Self]:
        return map(self.at, self.slices())

    @cached_property
    def windows(self) -> Windows:
        """All of its windows. They overlap and so take much memory: take those of a chunk, or use `over`."""
        return Windows(self.tensors, self.origins)

    def over(self, work: Callable[..., Tensor], *tensors: Tensor) -> Tensor:
        """`work(windows, *tensors)`, chunk by chunk."""
        return joined(
            [work(self.at(rows).windows, *(tensor[..., rows] for tensor in tensors)) for rows in self.slices()]
        )

    @cached_property
    def targets(self) -> Tensor:
        """The actuals (site, step, origin): NaN where missing, or beyond the table."""
        return self.windows.ahead(self.tensors.values[: len(self.stack)])

    @cached_property
    def base(self) -> Tensor:
        """The linear base's forecasts (site, step, origin)."""
        return self.over(lambda windows: self.linear_base.predict(base_features(windows, self.stack)))

    @property
    def linear_base(self) -> LinearBase:
        stack = self.stack
        if "base" not in stack.cache:
            layout = Layout.of(stack, base_features(Windows(self.tensors, self.origins[:1]), stack).sources)
            stack.cache["base"] = LinearBase(stack.states("base"), layout, self.device)
        base: LinearBase = stack.cache["base"]
        return base

    @cached_property
    def observed(self) -> Tensor:
        """(site, 1, origin): see `Windows`, as for `volatility` and `missing_share`."""
        return self.over(lambda windows: windows.observed[: windows.sites])

    def usable(self, protocol: str) -> Tensor:
        """(site, 1, origin): which origins can have a forecast."""
        enough = self.observed >= LEAST_OBSERVED
        return enough & ~self.targets.isnan().any(dim=1, keepdim=True) if protocol == "lookahead" else enough

    @cached_property
    def volatility(self) -> Tensor:
        return self.over(Windows.volatility)

    @cached_property
    def missing_share(self) -> Tensor:
        """(column, 1, origin): see `Windows.missing_share`."""
        return self.over(lambda windows: windows.missing_share)

    @cached_property
    def _inputs_missing_share(self) -> Tensor:
        """(site, source but the first, origin): the missing share of the base's other inputs."""
        shares, stack = self.missing_share[:, 0], self.stack
        covariates = [shares[columns, None] for columns, _ in stack.covariates]
        return torch.cat([shares[stack.others] * stack.has_other[..., None], *covariates], dim=1)

    @cached_property
    def inputs_missing(self) -> Tensor:
        """(site, 1, origin): halfway between the mean and the largest missing share of the base's other inputs."""
        shares, counts = self._inputs_missing_share, on(self.device, self.stack.present[:, 1:].sum(axis=1).clip(1))
        if not shares.shape[1]:
            return shares.sum(dim=1, keepdim=True)
        return (shares.sum(dim=1, keepdim=True) / counts[:, None, None] + shares.amax(dim=1, keepdim=True)) / 2

    @cached_property
    def error_growth(self) -> Tensor:
        """(site, 1, origin): by what factor the base's errors grow for want of those of its inputs that are absent."""
        absent = self._inputs_missing_share > self.panel.constants.silent_share
        for source, (columns, role) in enumerate(self.stack.covariates, self.stack.others.shape[1]):
            if role == "ahead":
                absent[:, source] |= (
                    self.windows.ahead(self.tensors.values[columns].isnan()).double().mean(dim=1) >= 0.5
                )
        return self.linear_base.error_growth(torch.cat([absent.new_zeros(self.observed.shape), absent], dim=1))


def baseline(name: str, batch: Batch) -> Tensor:
    """A baseline's steps (site, step, origin), or the fallback's."""
    sites, horizon = len(batch.stack), batch.panel.horizon
    if name == "linear_base":
        return batch.base
    if name == FALLBACK:
        return batch.windows.plain_or_level()
    if name in ("persistence", "seasonal_naive"):
        return _repeated(batch, 1 if name == "persistence" else batch.panel.season)
    if name == "profile":
        return batch.over(lambda windows: windows.plain_ahead)
    return batch.over(lambda windows: windows.past[:sites, -horizon:].mean(dim=1, keepdim=True)).expand(-1, horizon, -1)


def _repeated(batch: Batch, season: int) -> Tensor:
    """The last observed value a whole number of seasons before each step. If there is none, the profile."""
    key, steps = f"repeated {season}", np.arange(1, batch.panel.horizon + 1)
    if key not in batch.cache:
        rows = slice(batch.span[0], batch.span[1] + season)
        batch.cache[key] = on(batch.device, [batch.panel[name].carried(season)[rows] for name in batch.stack.names])
    repeated: Tensor = batch.cache[key][
        :, on(batch.device, batch.origins - batch.span[0] + (steps[:, None] - 1) % season)
    ]
    return torch.where(repeated.isnan(), baseline(FALLBACK, batch), repeated)


def corrected_base(batch: Batch, settings: Settings) -> Tensor:
    """(site, part, step, origin): the linear base, and its correction if there is one."""
    base, stack = batch.base, batch.stack
    if not stack.models[0].corrected:
        return base[:, None]

    def correction(windows: Windows, mean: Tensor) -> Tensor:
        inputs = correction_inputs(windows, stack, mean, settings.quantity == "count")
        if "correction" not in stack.cache:
            layout = Layout.of(stack, inputs.sources)
            stack.cache["correction"] = Correction(stack.states("correction"), layout, windows.constants, batch.device)
        networks: Correction = stack.cache["correction"]
        return networks.predict(inputs.features) * inputs.noise * inputs.weight

    return torch.stack([base, batch.over(correction, base.mean(dim=1, keepdim=True)).expand_as(base)], dim=1)
