"""What every decomposer shares: checked input, a fixed output shape, chunks and threads."""

import copy
import warnings
from abc import ABC, abstractmethod
from dataclasses import KW_ONLY, dataclass
from functools import cache
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
from numpy.typing import DTypeLike

from .checks import Floats, as_signals, as_times, check_choice, check_count, float_type, narrowed
from .kernels.scaling import plain_array, restore, scaled_rows
from .threads import available_cores, each, in_order

if TYPE_CHECKING:
    import torch

    from .cuda.sifting import Method

_CHUNK_SAMPLES = 2**15  # a chunk's components then stay in the processor's cache
_CHUNKS_A_THREAD = 8  # at least, so that no thread waits long for the last

_Found = tuple[Floats, Floats, Floats]  # signals (signal, time), their scaled IMFs (signal, imf, time), and the scales


@cache
def _warn_once(message: str) -> None:
    warnings.warn(message, stacklevel=5)


def _write(found: _Found, parts: Floats) -> None:
    exact = parts if parts.itemsize == 8 else np.empty(parts.shape)
    restore(*found, exact.reshape(-1, *exact.shape[-2:]))
    if exact is not parts:
        parts[:] = narrowed(exact, parts.dtype)


@dataclass(frozen=True)
class Decomposer(ABC):
    """The base of all decomposers. Call one on signals (..., time) to get their components (..., n_imfs + 1, time).

    The fastest IMF comes first and the residue last, and the rows sum to the signal. IMFs that a signal does not have
    are rows of zeros.

    Args:
        n_imfs: How many IMFs to take. None takes as many as the signal, or the richest of a batch, has.
        workers: Threads to use, or -1 for one a core. The result does not depend on it.

    Example:
        >>> import numpy as np
        >>> from decomp_ensemble.decompose import EMD
        >>> x = np.random.default_rng(0).normal(size=(8, 120))
        >>> parts = EMD(n_imfs=3)(x)
        >>> parts.shape, np.allclose(parts.sum(axis=1), x)
        ((8, 4, 120), True)
    """

    n_imfs: int | None = None
    _: KW_ONLY
    workers: int = 1

    _method: ClassVar[str]  # a class that sets it is a forecaster's `method` under that name
    _multichannel: ClassVar[bool] = False  # whether the axis before time holds channels that are decomposed together
    _times: ClassVar[Floats | None] = None  # uneven times, on the copy that serves one call

    def __post_init__(self) -> None:
        if self.n_imfs is not None:
            check_count("n_imfs", self.n_imfs, most=10_000)
        if self.workers != -1:
            check_count("workers (-1 for all cores)", self.workers)

    def __call__(
        self, x: Any, *, axis: int | None = None, times: Any = None, dtype: DTypeLike = np.float64, device: Any = None
    ) -> Floats:
        """Decompose signals.

        Args:
            x: Real, finite signals (..., time): an array, a list, a pandas or polars object, or a torch tensor.
            axis: The axis of `x` that is time. By default it is the last, or the rows of a frame that is indexed by
                time. Any other table with a column a signal needs 0.
            times: For the EMD family, the samples' rising times or time stamps, if they are unevenly spaced.
            dtype: float64, or float32 for half the memory. The work is in float64 either way.
            device: "cuda", or one such as "cuda:1", to sift on that GPU. The result is the CPU's, up to rounding. What
                the GPU's kernel lacks runs on the CPU, with one warning.

        Returns:
            The components (..., n_imfs + 1, time), always with time last.
        """
        signals, kind = as_signals(x, axis=axis), float_type(dtype)
        if signals.ndim == 1 and times is None and device is None and dtype is np.float64:  # noqa: SIM102
            if (parts := self._in_one_kernel(signals)) is not None:
                return parts
        self._check_length(signals.shape[-1])
        flat = signals.reshape(-1, *self._shape_of_one(signals))
        timed = self._at(as_times(times, signals.shape[-1]))
        parts = timed._parts(flat, kind) if device in (None, "cpu") else timed._parts_on(flat, kind, device)
        return parts.reshape(*signals.shape[:-1], *parts.shape[-2:])

    def _shape_of_one(self, signals: Floats) -> tuple[int, ...]:
        if self._multichannel and (signals.ndim < 2 or not signals.shape[-2]):
            raise ValueError(f"{type(self).__name__} needs (..., channel, time), but got shape {signals.shape}.")
        return signals.shape[-1 - self._multichannel :]

    def _at(self, times: Floats | None) -> Self:
        if times is None:
            return self
        self._check_uneven()
        timed = copy.copy(self)
        vars(timed)["_times"] = times
        return timed

    def _check_length(self, length: int) -> None:  # noqa: B027 (most take any)
        """Refuse a length that the settings do not suit."""

    def _check_uneven(self) -> None:
        raise ValueError(f"{type(self).__name__} needs evenly spaced times. Resample, or use the EMD family.")

    def _parts(self, flat: Floats, kind: np.dtype[Any]) -> Floats:
        *shape, length = flat.shape
        workers = available_cores() if self.workers == -1 else int(self.workers)
        if len(flat) == 1:
            found = self._extract(flat, workers if self._threads_within(1, length, workers) else 1)
            parts = np.empty((*shape, (self.n_imfs or found[1].shape[1]) + 1, length), kind)
            _write(found, parts)
            return parts
        split = 1 if self._threads_within(len(flat), length, workers) else workers
        share = len(flat) // (_CHUNKS_A_THREAD * split) if split > 1 else len(flat)
        size = max(1, min(self._chunk_size(flat[:1].size or 1), share))
        chunks = [slice(start, start + size) for start in range(0, len(flat), size)]

        def extract(chunk: slice) -> _Found:
            return self._extract(flat[chunk], workers // split)

        if self.n_imfs is None:
            by_chunk = list(in_order(extract, chunks, split))
            parts = np.empty((*shape, max((imfs.shape[1] for _, imfs, _ in by_chunk), default=0) + 1, length), kind)
            for chunk, found in zip(chunks, by_chunk, strict=True):
                _write(found, parts[chunk])
        else:
            parts = np.empty((*shape, self.n_imfs + 1, length), kind)
            each(lambda chunk: _write(extract(chunk), parts[chunk]), chunks, split)
        return parts

    def _parts_on(self, flat: Floats, kind: np.dtype[Any], device: Any) -> Floats:
        from .cuda import batches  # it needs torch

        if (gpu := batches.cuda_device(device)) and (method := self._method_on(gpu, flat.shape[-1])):
            return batches.of_array(method, flat, self.n_imfs and self.n_imfs + 1, kind, gpu)
        return self._parts(flat, kind)

    def _method_on(self, gpu: "torch.device", length: int) -> "Method | None":
        """How this GPU would decompose. If it cannot, the first call says why."""
        from .cuda.sifting import fault

        ours = type(self).__module__.startswith(f"{__package__}.")  # a subclass may do more
        if not (ours and (method := self._cuda_method(length))):
            cause = "only EMD, EEMD, CEEMDAN and ICEEMDAN sift on a GPU, with even times and the default backend"
        elif not (cause := fault(method.rules, length, gpu)):
            return method
        _warn_once(f"{type(self).__name__} runs on the CPU: {cause}.")
        return None

    def _cuda_method(self, length: int) -> "Method | None":
        """Its settings as a GPU takes them, if it can."""
        return None

    def _extract(self, signals: Floats, workers: int) -> _Found:
        signals, length = plain_array(signals), signals.shape[-1]
        scaled, units = self._normalise(signals)
        imfs = np.ascontiguousarray(self._imfs(scaled, workers), np.float64)
        if imfs.shape[:-2] != scaled.shape[:-1] or imfs.shape[-1] != length:  # `restore` does not check its bounds
            raise ValueError(f"_imfs gave the shape {imfs.shape} for signals of the shape {scaled.shape}")
        return signals.reshape(-1, length), imfs.reshape(units.size, *imfs.shape[-2:]), units

    def _in_one_kernel(self, signal: Floats) -> Floats | None:
        """One signal's components, if a method has a way to the same bits with less Python, which costs the most."""
        return None

    def _normalise(self, signals: Floats) -> tuple[Floats, Floats]:
        """The signals on a common scale, and the unit of each row along time."""
        scaled, units = scaled_rows(signals)
        return scaled.reshape(signals.shape), units

    def _chunk_size(self, length: int) -> int:
        return _CHUNK_SAMPLES // length

    def _threads_within(self, signals: int, length: int, workers: int) -> bool:
        """Whether threads should share each signal's work, rather than take signals of their own."""
        return False

    @abstractmethod
    def _imfs(self, signals: Floats, workers: int) -> Floats:
        """The IMFs (signal, imf, time) of normalised signals, `n_imfs` rows at most. Channels follow `signal`."""


@dataclass(frozen=True, kw_only=True)
class Multichannel(Decomposer):
    """Decomposes channels together: (..., channel, time) -> (..., channel, n_imfs + 1, time).

    rescale: weigh each channel by its own range, so that its units do not matter. If false, channels count by their
        size, which suits those that share a unit.
    """

    rescale: bool = True

    _multichannel: ClassVar[bool] = True

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("rescale", self.rescale, (False, True))

    def _normalise(self, signals: Floats) -> tuple[Floats, Floats]:
        scaled, units = super()._normalise(signals)
        if self.rescale:
            return scaled, units
        ranges = np.where(scaled.any(axis=2), units.reshape(signals.shape[:2]), 0)
        common = ranges.max(axis=1, keepdims=True)
        common[common == 0] = 1
        return scaled * (ranges / common)[:, :, None], np.repeat(common, signals.shape[1])
