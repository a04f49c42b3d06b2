"""A cache of decompositions, for runs that decompose the same windows again."""

import hashlib
import time
from collections import OrderedDict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from ..arrays import Floats
from ..decompose import base

Decomposer = Callable[[Floats], Floats]  # hashable
Key = tuple[Decomposer, tuple[int, ...], bytes]
Costs = dict[Key, float]  # the CPU seconds that some decompositions took, whenever they were made


class Reuse:
    """An LRU cache of decompositions, by decomposer and content, that holds up to `capacity` bytes.

    spent: the CPU seconds that have gone into decomposing.
    """

    def __init__(self, capacity: int = 2 * 2**30) -> None:
        self.capacity, self.spent = capacity, 0.0
        self._cache: OrderedDict[Key, tuple[Floats, float]] = OrderedDict()
        self._used = Costs()

    @contextmanager
    def active(self, used: Costs) -> Iterator[None]:
        """Inside, decompositions come from this cache, and are noted in `used`."""
        self._used, token = used, _ACTIVE.set(self)
        try:
            yield
        finally:
            _ACTIVE.reset(token)

    def __call__(self, decomposer: Decomposer, windows: Floats) -> Floats:
        key = decomposer, windows.shape, hashlib.sha256(windows.tobytes()).digest()
        if key not in self._cache:
            began = time.process_time()
            self._cache[key] = of_windows(decomposer, windows), time.process_time() - began
            self.spent += self._cache[key][1]
        self._cache.move_to_end(key)
        parts, self._used[key] = self._cache[key]
        while sum(cached.nbytes for cached, _ in self._cache.values()) > self.capacity:
            self._cache.popitem(last=False)
        return parts


_ACTIVE: ContextVar[Reuse | None] = ContextVar("reuse", default=None)


def of_windows(decomposer: Decomposer, windows: Floats) -> Floats:
    """Ours must be told which way time runs in short windows. A user's function takes no such argument."""
    return decomposer(windows, axis=-1) if isinstance(decomposer, base.Decomposer) else decomposer(windows)


def decomposed(decomposer: Decomposer, windows: Floats) -> Floats:
    """The windows' components, which may be shared: never write to them."""
    reuse = _ACTIVE.get()
    return reuse(decomposer, windows) if reuse else of_windows(decomposer, windows)
