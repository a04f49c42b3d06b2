"""Combiners, which turn members' forecasts into one. Arrays in, arrays out; `docs/combining.md` compares them."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from . import catalogue as catalogue  # every kind is then known to `Combiner.load`
from .base import Combiner
from .classifiers import Xcsf
from .diversity import diversity
from .fusion import InverseMape, KnnFusion, Median, R2Weights
from .network import SigmoidNetwork
from .online import LoadCurveWeights, MlPoly, OptimalWeights, Outperformance
from .selection import Selection
from .weighted import Linear, Mean, NonNegative

if TYPE_CHECKING:
    from .estimator import SelectedEnsemble

__all__ = [
    "Combiner",
    "InverseMape",
    "KnnFusion",
    "Linear",
    "LoadCurveWeights",
    "Mean",
    "Median",
    "MlPoly",
    "NonNegative",
    "OptimalWeights",
    "Outperformance",
    "R2Weights",
    "SelectedEnsemble",
    "Selection",
    "SigmoidNetwork",
    "Xcsf",
    "diversity",
]


def __getattr__(name: str) -> Any:
    if name == "SelectedEnsemble":  # scikit-learn is slow to import
        return import_module(".estimator", __name__).SelectedEnsemble
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
