"""A batch as local members and combiners want it: arrays on the host, with a row for each forecast."""

from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import torch
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from torch import Tensor

from ...arrays import Floats, Integers
from ...panel.tensors import host, joined, on
from ...panel.windows import DevicePanel, Windows
from ...settings.schema import CAUSAL, Settings
from ...training.devices import networks_device
from ..batch import Batch
from ..views import View


class SiteRows(NamedTuple):
    """The `chosen` (site, origin) pairs of a batch, site after site."""

    batch: Batch
    chosen: NDArray[np.bool_]

    @classmethod
    def all(cls, batch: Batch) -> "SiteRows":
        return cls(batch, np.ones((len(batch.stack), len(batch.origins)), bool))

    @classmethod
    def usable(cls, batch: Batch, protocol: str) -> "SiteRows":
        return cls(batch, host(batch.usable(protocol))[:, 0])

    @property
    def sizes(self) -> Integers:
        """How many rows each site has."""
        return self.chosen.sum(axis=1)

    @property
    def origins(self) -> Integers:
        return self.batch.origins[self.chosen.nonzero()[1]]

    def of(self, tensor: Tensor) -> Floats:
        """The chosen rows (row, ...) of a tensor (site, ..., origin)."""
        return np.ascontiguousarray(np.moveaxis(host(tensor), -1, 1)[self.chosen])

    def as_tensor(self, rows: Floats) -> Tensor:
        """The reverse of `of`, with zeros where no row was chosen."""
        whole = np.zeros((*self.chosen.shape, *rows.shape[1:]))
        whole[self.chosen] = rows
        return on(self.batch.device, np.moveaxis(whole, 1, -1))

    def past(self, steps: int = 0) -> Floats:
        """(row, sample): the windows, or their last `steps`."""
        batch = self.batch
        if "sites" not in batch.cache:  # without the columns that only their bases read
            batch.cache["sites"] = DevicePanel(batch.panel, batch.stack.names, len(batch.stack), batch.span).on(
                batch.device
            )
        chunks = (Windows(batch.cache["sites"], batch.origins[rows]) for rows in batch.slices())
        return self.of(joined([windows.past[:, -steps:].contiguous() for windows in chunks]))

    def targets(self) -> Floats:
        return self.of(self.batch.targets)

    def situations(self) -> Floats:
        """(row, sample): the last samples, by which a combiner may tell one origin's traffic from another's."""
        return self.past(self.batch.panel.constants.situation_steps)

    def each(self, part: Callable[..., Floats], *arrays: NDArray[Any]) -> Floats:
        """`part(site, *arrays)` for each site that has rows, on its own rows of the arrays."""
        if len(self.chosen) == 1:  # arrays that are one object stay so
            return part(self.batch.stack.names[0], *arrays)
        ends = np.cumsum(self.sizes).tolist()
        spans = zip(self.batch.stack.names, [0, *ends], ends, strict=False)
        return np.concatenate(
            [part(site, *(array[start:end] for array in arrays)) for site, start, end in spans if start < end]
        )

    def chunks(self) -> Iterator["SiteRows"]:
        """One site's rows in runs whose windows take little memory. Several sites are a chunk of a batch already."""
        slices = self.batch.slices() if len(self.chosen) == 1 else [slice(None)]
        return (SiteRows(self.batch.at(rows), self.chosen[:, rows]) for rows in slices if self.chosen[:, rows].any())


def member_inputs(view: View, settings: Settings, rows: SiteRows, *, fitting: bool) -> list[Floats]:
    """Each member's input (row, sample)."""
    if settings.protocol == CAUSAL or (settings.protocol == "lookahead_training" and not fitting):
        return view.inputs(rows.past(), _device(settings, rows))
    return [span[:, : rows.batch.panel.lookback] for span in _spans(view, settings, rows)]


def member_targets(view: View, settings: Settings, rows: SiteRows) -> list[Floats]:
    """What each member learns (row, step) when trained apart.

    A component's future exists only once the future is decomposed too. As a target, that is no leak.
    """
    if not view.additive:
        return [rows.targets()] * len(view.members)
    return [span[:, rows.batch.panel.lookback :] for span in _spans(view, settings, rows)]


def _spans(view: View, settings: Settings, rows: SiteRows) -> list[Floats]:
    """Each component over the window and the horizon."""
    if settings.protocol != "whole_series":
        return view.inputs(np.hstack([rows.past(), rows.targets()]), _device(settings, rows))

    def cut(site: str, origins: Integers) -> Floats:
        column = rows.batch.panel[site]
        padded = np.pad(_whole(view, column.values.tobytes()), ((0, 0), (0, column.horizon)))
        return sliding_window_view(padded.T, column.lookback + column.horizon, axis=0)[origins - column.lookback + 1]

    return list(rows.each(cut, rows.origins).swapaxes(0, 1))


@lru_cache(maxsize=1)
def _whole(view: View, values: bytes) -> Floats:
    bridged = pd.Series(np.frombuffer(values)).interpolate(limit_direction="both").to_numpy()
    return np.vstack(view.inputs(bridged[None]))


def _device(settings: Settings, rows: SiteRows) -> torch.device:
    return networks_device(settings.hardware, rows.batch.device)
