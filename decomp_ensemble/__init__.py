"""Short-term traffic forecasting with decomposition ensembles that never look ahead."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .data.reading.read import read_series
    from .data.simulate import simulate_corridor
    from .errors import InputError
    from .evaluate.leaks import find_leak
    from .forecaster import Forecaster
    from .report.backtest.writing import write_report
    from .settings.files import parse_overrides
    from .studies import run_study
    from .study.loaded import StudyResults, load_study

__all__ = [
    "Forecaster",
    "InputError",
    "StudyResults",
    "find_leak",
    "load_study",
    "parse_overrides",
    "read_series",
    "run_study",
    "simulate_corridor",
    "write_report",
]

# Resolved on first use, so that importing the decomposers alone loads neither torch nor pandas.
_MODULES = {
    "Forecaster": ".forecaster",
    "InputError": ".errors",
    "StudyResults": ".study.loaded",
    "find_leak": ".evaluate.leaks",
    "load_study": ".study.loaded",
    "parse_overrides": ".settings.files",
    "run_study": ".studies",
    "write_report": ".report.backtest.writing",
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
