"""The combiners by the names that settings and commands use."""

import dataclasses
from typing import TYPE_CHECKING, Any

from .base import Combiner
from .classifiers import Xcsf
from .fusion import InverseMape, KnnFusion, Median, R2Weights
from .mlp import MlpCombiner
from .network import SigmoidNetwork
from .online import LoadCurveWeights, MlPoly, OptimalWeights, Outperformance
from .selection import METHODS, Selection
from .weighted import Linear, Mean, NonNegative, Plain

if TYPE_CHECKING:
    from ..config import Settings

COMBINERS: dict[str, Any] = {
    "sum": Plain,
    "mean": Mean,
    "median": Median,
    "inverse_mape": InverseMape,
    "r2": R2Weights,
    "knn": KnnFusion,
    "optimal": OptimalWeights,
    "outperformance": Outperformance,
    "load_curve": LoadCurveWeights,
    "ml_poly": MlPoly,
    **dict.fromkeys(METHODS, Selection),
    "nnls": NonNegative,
    "linear": Linear,
    "network": SigmoidNetwork,
    "mlp": MlpCombiner,
    "xcsf": Xcsf,
}


def build_combiner(settings: "Settings", additive: bool) -> Combiner:
    """`additive` members forecast parts of the signal; others each forecast all of it."""
    kind = COMBINERS[settings.combiner]
    if kind is MlpCombiner:
        return MlpCombiner(additive, settings)
    options = settings.combining.model_dump(exclude_none=True) | {
        "additive": additive,
        "cautious": settings.training == "joint",  # such members were fitted for their plain sum or mean
        "method": settings.combiner,
        "seed": settings.seed,
    }
    known = {field.name for field in dataclasses.fields(kind) if field.init}
    return kind(**{name: value for name, value in options.items() if name in known})


def why_not(name: str, additive: bool) -> str | None:
    """The reason that a combiner does not suit such members, with the mend."""
    if additive and COMBINERS[name].averages:
        others = ", ".join(other for other, kind in COMBINERS.items() if not kind.averages)
        return (
            f"each forecast a part of the signal, so their mean is too small, and {name} is a kind of mean. "
            f"Choose one of {others}."
        )
    if not additive and name == "sum":
        return "each forecast the whole signal, so their sum is too large. Choose another combiner, such as mean."
    return None
