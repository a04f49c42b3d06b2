"""A scikit-learn transformer over any decomposer. Only this module imports scikit-learn."""

from dataclasses import replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from .base import Decomposer
from .checks import Floats
from .emd import EMD

__all__ = ["DecompositionTransformer"]


class DecompositionTransformer(TransformerMixin, BaseEstimator):
    """Turns windows (window, time) into their components side by side (window, component * time).

    Rows are decomposed apart, so nothing passes from one to another.

    decomposer: one with a fixed `n_imfs`; by default `EMD(n_imfs=5)`. A search can set its fields, as in
        `decomposer__n_imfs`.
    residue: whether to keep the residue's columns.
    """

    def __init__(self, decomposer: Decomposer | None = None, *, residue: bool = True) -> None:
        self.decomposer = decomposer
        self.residue = residue

    def set_params(self, **params: Any) -> Self:
        prefix = "decomposer__"
        fields = {key.removeprefix(prefix): params.pop(key) for key in list(params) if key.startswith(prefix)}
        super().set_params(**params)
        if fields:
            self.decomposer = replace(self.decomposer or EMD(n_imfs=5), **fields)
        return self

    def fit(self, X: Any, y: Any = None) -> Self:
        decomposer = self.decomposer or EMD(n_imfs=5)
        if decomposer.n_imfs is None:
            raise ValueError("Windows differ in how many IMFs they have: give the decomposer an n_imfs.")
        if decomposer._multichannel:
            raise ValueError(f"{type(decomposer).__name__} would take the rows for channels, and mix later windows in.")
        validate_data(self, X)
        self.decomposer_ = decomposer
        names = [f"imf_{number + 1}" for number in range(decomposer.n_imfs)]
        self.components_ = [*names, "residue"] if self.residue else names
        return self

    def transform(self, X: Any) -> Floats:
        check_is_fitted(self)
        parts = self.decomposer_(validate_data(self, X, reset=False))
        return parts[:, : len(self.components_)].reshape(len(parts), -1)

    def get_feature_names_out(self, input_features: Any = None) -> NDArray[np.object_]:
        columns = OneToOneFeatureMixin.get_feature_names_out(self, input_features)
        return np.array([f"{name}_{column}" for name in self.components_ for column in columns], object)
