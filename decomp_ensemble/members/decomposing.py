"""Calling a decomposer on windows: through a study's cache, and with checks if it is the user's own."""

import dataclasses
import hashlib
import logging
import time
from collections import OrderedDict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache, partial
from typing import Any

import numpy as np
import torch

from ..arrays import Floats
from ..decompose import Decomposer, Recipe
from ..decompose.ensemble import NoiseAssisted
from ..errors import InputError
from ..panel.tensors import CPU
from ..settings.methods import BUILT_IN, built_decomposer, is_ours
from ..user_code import Reference

log = logging.getLogger(__name__)

_CHECKED, _MAY_DIFFER, _TOLERANCE = 64, 1, 1e-6  # windows, and the share of their range
_LONGEST_CHECKED = 1024  # samples. Longer windows take the same steps

Split = Callable[[Floats], Floats]  # a decomposer, which is hashable
Key = tuple[Split, str, tuple[int, ...], bytes]
Costs = dict[Key, float]  # the CPU seconds that some decompositions took, whenever they were made


class Reuse:
    """An LRU cache of decompositions, by decomposer and content, that holds up to `capacity` bytes.

    spent: the CPU seconds that have gone into decomposing.
    """

    def __init__(self, capacity: int = 2 * 2**30) -> None:
        self.capacity, self.spent = capacity, 0.0
        self._cache: OrderedDict[Key, tuple[Floats, float]] = OrderedDict()
        self._used, self._scope = Costs(), ""

    @contextmanager
    def active(self, used: Costs, scope: str = "") -> Iterator[None]:
        """Inside, decompositions come from this cache, and are noted in `used`.

        Those of the user's function are kept apart by `scope`, since what it reads may have changed.
        """
        self._used, self._scope, token = used, scope, _ACTIVE.set(self)
        try:
            yield
        finally:
            _ACTIVE.reset(token)

    def __call__(self, decomposer: Split, windows: Floats, device: torch.device) -> Floats:
        scope = "" if isinstance(decomposer, Decomposer) else self._scope
        key = decomposer, scope, windows.shape, hashlib.sha256(windows.tobytes()).digest()
        if key not in self._cache:
            began = time.process_time()
            self._cache[key] = of_windows(decomposer, windows, device), time.process_time() - began
            self.spent += self._cache[key][1]
        self._cache.move_to_end(key)
        parts, self._used[key] = self._cache[key]
        while sum(cached.nbytes for cached, _ in self._cache.values()) > self.capacity:
            self._cache.popitem(last=False)
        return parts


_ACTIVE: ContextVar[Reuse | None] = ContextVar("reuse", default=None)


def of_windows(decomposer: Split, windows: Floats, device: torch.device = CPU) -> Floats:
    """Ours must be told which way time runs in short windows. A user's function takes no such argument."""
    if not isinstance(decomposer, Decomposer):
        return decomposer(windows)
    if device.type == "cuda" and sifts_on(device, decomposer, windows.shape[1]):
        return decomposer(windows, axis=-1, device=device)
    return decomposer(windows, axis=-1)


def sifts_on(gpu: torch.device, decomposer: Decomposer, length: int) -> bool:
    """Whether this GPU has a kernel for the decomposer that agrees with the CPU's, where the model will be served."""
    first = decomposer.first if isinstance(decomposer, Recipe) else decomposer
    fewer: dict[str, Any] = {"trials": 2, "seed": 0} if isinstance(first, NoiseAssisted) else {}
    return bool(first._method_on(gpu, length)) and _agrees(gpu, dataclasses.replace(first, workers=1, **fewer), length)


@cache
def _agrees(gpu: torch.device, decomposer: Decomposer, length: int) -> bool:
    windows = np.random.default_rng(0).poisson(8, (_CHECKED, min(length, _LONGEST_CHECKED))).astype(float)
    gaps = np.abs(decomposer(windows, axis=-1, device=gpu) - decomposer(windows, axis=-1)).max(axis=(1, 2))
    if (differing := _CHECKED - np.sum(gaps <= _TOLERANCE * np.ptp(windows, axis=1))) > _MAY_DIFFER:
        log.warning("Windows are decomposed on the CPU: %s differs from it in %d of %d.", gpu, differing, _CHECKED)
    return bool(differing <= _MAY_DIFFER)


def decomposed(decomposer: Split, windows: Floats, device: torch.device = CPU) -> Floats:
    """The windows' components, which may be shared: never write to them."""
    return (_ACTIVE.get() or of_windows)(decomposer, windows, device)


def custom_decomposer(reference: Reference, length: int, n_imfs: int) -> "Decomposer | CheckedDecomposer":
    """The referenced decomposer, for windows of this `length`. A `Decomposer` without `n_imfs` takes the one given."""
    code: Any = BUILT_IN[reference.name] if is_ours(reference) else reference.code()
    try:
        if isinstance(code, type):
            code = built_decomposer(code, reference.options)
        elif reference.options and not isinstance(code, Decomposer):
            code = partial(code, **reference.options)
        if isinstance(code, Decomposer) and code.n_imfs is None:
            code = dataclasses.replace(code, n_imfs=n_imfs)
    except (TypeError, ValueError) as error:
        raise InputError(f"method {reference.name} cannot be set up: {error}") from None
    if getattr(code, "_multichannel", False):
        raise InputError(
            f"method {reference.label} decomposes channels together, but a forecaster gives it one site's windows at "
            "many origins, so later ones would reach earlier forecasts. Take a method for single channels."
        )
    return code if is_ours(reference) else CheckedDecomposer(code, reference.name, length)


@dataclasses.dataclass(unsafe_hash=True)
class CheckedDecomposer:
    """A user's function from (..., time) to (..., component, time). Every call's result is checked.

    probe: its components of a fixed signal, by which a stored model knows that it is given the same function.
    """

    function: Callable[[Floats], Any] = dataclasses.field(hash=False)
    name: str
    length: int

    def __post_init__(self) -> None:
        time, self.n_imfs = np.arange(self.length), -1
        signal = np.sin(2.1 * time**1.1) + 2 * np.sin(0.6 * time) + 3 * time / self.length + 5
        self.probe = self(np.array([signal, 2 * signal[::-1] - 4, signal**2]))[0]
        self.n_imfs = len(self.probe) - 1

    def __call__(self, windows: Floats) -> Floats:
        parts = self._components(windows)
        if len(windows) > 1:
            alone, tolerance = self._components(windows[:1])[0], 1e-5 * np.abs(windows[0]).max()
            if alone.shape != parts[0].shape or np.abs(alone - parts[0]).max() > tolerance:
                raise InputError(
                    f"method {self.name} gave a window other components alone than in a batch. The batch holds later "
                    "windows, so that could leak the future. Work along the last axis only, and fix any random seed."
                )
        return parts

    def _components(self, windows: Floats) -> Floats:
        try:
            parts = np.asarray(of_windows(self.function, windows.copy()), float)
        except Exception as error:
            raise InputError(
                f"method {self.name} failed on windows of the shape {windows.shape}, with {type(error).__name__}: "
                f"{error}. It must map (..., time) to (..., component, time)."
            ) from error
        count = self.n_imfs + 1 or (parts.shape[1] if parts.ndim == 3 else 0)
        if not count or parts.shape != (len(windows), count, windows.shape[1]):
            raise InputError(
                f"method {self.name} gave the shape {parts.shape} for windows of the shape {windows.shape}. It must "
                f"give ({len(windows)}, {self.n_imfs + 1 or 'components'}, {windows.shape[1]}): the same number of "
                "components for every window and length."
            )
        if not np.isfinite(parts).all():
            row, component, sample = np.argwhere(~np.isfinite(parts))[0]
            raise InputError(
                f"method {self.name} gave {parts[row, component, sample]} in component {component + 1}, at sample "
                f"{sample}, for a window with values from {windows[row].min():g} to {windows[row].max():g}. It must "
                "give numbers for any window: one may be constant, or negative."
            )
        return parts

    def check_probe(self, stored: Floats) -> None:
        if stored.shape != self.probe.shape or not np.allclose(self.probe, stored, rtol=1e-4, atol=1e-4):
            raise InputError(
                f"method {self.name} now gives other components than it gave in training, so the model's forecasts "
                "would be wrong. Pass it as it was, or train again."
            )
