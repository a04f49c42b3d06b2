"""From signals to their components by way of a GPU, in chunks: for tensors that stay there, and for arrays."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ..checks import Floats, narrowed
from ..threads import each
from .sifting import Method

_CHUNK_VALUES = 2**22  # of components, or of fresh noise over `_NOISE_SHARE`
_NOISE_SHARE = 4
_COPIERS = 4  # threads. While one writes its chunk to the host's memory, the card has the next ones


def cuda_device(device: Any) -> torch.device | None:
    """The GPU that a user named, or None for the CPU."""
    try:
        named = torch.device(device)
    except (RuntimeError, TypeError):
        named = None
    if named is None or named.type not in ("cpu", "cuda"):
        raise ValueError(f"device must be 'cpu', 'cuda' or one such as 'cuda:1', but is {device!r}.")
    if named.type == "cuda" and (named.index or 0) >= torch.cuda.device_count():
        raise ValueError(f"device is {device!r}, but torch finds no such GPU. Leave it out to use the CPU.")
    return named if named.type == "cuda" else None


def of_tensor(method: Method, signals: Tensor, rows: int, dtype: torch.dtype) -> Tensor:
    """The components (signal, row, time) of finite signals (signal, time), on their device."""
    parts = signals.new_empty(len(signals), rows, signals.shape[1], dtype=dtype)
    for chunk in _chunks(method, *signals.shape):
        parts[chunk] = _components(method, signals[chunk].double(), rows)
    return parts


def of_array(method: Method, signals: Floats, rows: int | None, kind: np.dtype[Any], device: torch.device) -> Floats:
    """Likewise for an array. With no number of `rows`, it has as many as the richest signal needs."""
    backend, chunks = torch.get_device_module(device), list(_chunks(method, *signals.shape))
    device = torch.empty(0, device=device).device  # with its number, since other threads have another current one

    def fetched(chunk: slice) -> Floats:
        given = torch.from_numpy(np.array(signals[chunk], order="C")).to(device, non_blocking=True)
        parts = _components(method, given, rows).to("cpu", non_blocking=True)
        (copied := backend.Event()).record(backend.current_stream(device))
        copied.synchronize()
        return parts.numpy() if kind.itemsize == 8 else narrowed(parts.numpy(), kind)

    if rows:
        whole = np.empty((len(signals), rows, signals.shape[1]), kind)
        each(lambda chunk: np.copyto(whole[chunk], fetched(chunk)), chunks, _COPIERS)
        return whole
    by_chunk = [fetched(chunk).copy() for chunk in chunks]
    whole = np.zeros((len(signals), max((parts.shape[1] for parts in by_chunk), default=1), signals.shape[1]), kind)
    for chunk, parts in zip(chunks, by_chunk, strict=True):
        whole[chunk, : parts.shape[1] - 1], whole[chunk, -1] = parts[:, :-1], parts[:, -1]
    return whole


def _chunks(method: Method, count: int, length: int) -> Iterator[slice]:
    fresh = method.noise.trials if method.noise and method.noise.fresh_noise else 0
    size = max(_CHUNK_VALUES // (max(method.n_imfs + 1, fresh // _NOISE_SHARE) * length), 1)
    return (slice(start, start + size) for start in range(0, count, size))


def _components(method: Method, signals: Tensor, rows: int | None) -> Tensor:
    """It scales the signals and restores their units as `kernels/scaling.py` does, to the bit."""
    low, high = (end / 2 for end in signals.aminmax(dim=1, keepdim=True))
    unit = (high - low).where(high > low, 1)
    imfs, found = method.imfs(((signals - (high + low)) / unit).contiguous())
    imfs = imfs.mul_(unit[:, None])[:, : rows or int(found.max())]
    parts, residue = signals.new_zeros(len(signals), rows or imfs.shape[1] + 1, signals.shape[1]), signals
    for imf in imfs.unbind(1):
        residue = residue - imf
    parts[:, : imfs.shape[1]], parts[:, -1] = imfs, residue
    return parts
