"""Helpers for work on many sites at once. Its tensors are (site, ..., origin), in double precision."""

import ctypes
import sys
from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np
import torch
from numpy.typing import ArrayLike, NDArray
from torch import Tensor

from ..storage.keys import State, Stored

CPU = torch.device("cpu")


def cells(device: torch.device) -> int:
    """How many values a chunk's largest tensor may have. A CPU wants them in its cache, and a GPU wants many."""
    return 2**21 if device.type == "cpu" else 2**25


def on(device: torch.device, array: ArrayLike) -> Tensor:
    """The array as a tensor on the device.

    It is a copy even on a CPU, where torch aligns it. Rounding would otherwise vary with where an array happens to lie.
    """
    return torch.tensor(np.asarray(array, order="C")).to(device)


def host(tensor: Tensor) -> NDArray[Any]:
    return tensor.cpu().numpy()


def joined(chunks: Sequence[Tensor]) -> Tensor:
    """The chunks concatenated along the origins. A lone one is not copied."""
    return chunks[0] if len(chunks) == 1 else torch.cat(list(chunks), dim=-1)


def masked_mean(values: Tensor, valid: Tensor) -> Tensor:
    """The mean over the last axis, which is kept. `valid` is 0 or 1, and all values must be finite."""
    return (values * valid).sum(dim=-1, keepdim=True) / valid.sum(dim=-1, keepdim=True)


def masked_sort(values: Tensor, valid: Tensor) -> Tensor:
    """The values sorted along the last axis, with the valid ones first."""
    values = values.masked_fill(valid == 0, torch.inf)
    if values.device.type != "cpu":
        return values.sort().values
    values.numpy().sort()  # many times quicker there than torch's
    return values


def solve_positive(matrices: Tensor, right: Tensor) -> Tensor:
    """Solve positive definite systems, by Cholesky factors."""
    return torch.cholesky_solve(right, torch.linalg.cholesky(matrices))


class BySite(Stored):
    """A stored part whose learnt attributes are tensors with the site as their first axis."""

    def stacked(self, states: Sequence[State], device: torch.device) -> Self:
        """Take on these sites' states."""
        self.restore({key: on(device, np.array([state[key] for state in states], float)) for key in self._keys})
        return self

    def split(self) -> list[State]:
        """Each site's state, on the host."""
        arrays = [host(tensor) for tensor in self.state().values()]
        return [dict(zip(self._keys, rows, strict=True)) for rows in zip(*arrays, strict=True)]


def trim_heap() -> None:
    """Return freed memory to the system.

    glibc would keep it, in pieces that the next stage's larger arrays cannot use.
    """
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)


class OriginMask(NamedTuple):
    """Which of a record's origins count."""

    valid: Tensor  # (site, 1, origin): 0 or 1
    horizons: Tensor  # (site, 1, 1): the effective sample size, in horizons that do not overlap
