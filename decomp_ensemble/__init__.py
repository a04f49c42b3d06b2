"""Short-term traffic forecasting with decomposition ensembles that never look ahead."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .data.reading.read import read_series
    from .data.simulate import simulate_corridor
    from .errors import InputError
    from .evaluate.leaks import find_leak
    from .forecaster import Forecaster

__all__ = ["Forecaster", "InputError", "find_leak", "read_series", "simulate_corridor"]

# Resolved on first use, so that importing the decomposers alone loads neither torch nor pandas.
_MODULES = {
    "Forecaster": ".forecaster",
    "InputError": ".errors",
    "find_leak": ".evaluate.leaks",
    "read_series": ".data.reading.read",
    "simulate_corridor": ".data.simulate",
}


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return getattr(import_module(_MODULES[name], __name__), name)
    if name == "__version__":
        return import_module(".storage.version", __name__).VERSION
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
