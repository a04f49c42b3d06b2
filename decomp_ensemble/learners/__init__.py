"""Learners: what turns a member's input into its forecast. Those named here also work alone, on plain arrays."""

from .chronos import Chronos
from .learner import Learner
from .regressors import Regressor
from .smoothers import (
    DoubleExponentialSmoothing,
    DoubleMovingAverage,
    ExponentialSmoothing,
    KalmanFilter,
    MovingAverage,
)

__all__ = [
    "Chronos",
    "DoubleExponentialSmoothing",
    "DoubleMovingAverage",
    "ExponentialSmoothing",
    "KalmanFilter",
    "Learner",
    "MovingAverage",
    "Regressor",
]
