"""A scikit-learn transformer over any decomposer. Only this module imports scikit-learn."""

from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from .adapters import component_names, fixed_rows, take_nested, with_params
from .base import Decomposer
from .checks import Floats
from .emd import EMD

__all__ = ["DecompositionTransformer"]


class DecompositionTransformer(TransformerMixin, BaseEstimator):
    """Turns windows (window, time) into their components side by side (window, component * time).

    Rows are decomposed apart, so nothing passes from one to another.

    Args:
        decomposer: One with a fixed `n_imfs`; by default `EMD(n_imfs=5)`. A search can set its settings, as in
            `decomposer__n_imfs`, and those of a `Recipe`'s steps, as in `decomposer__again__alpha`.
        residue: Whether to keep the residue's columns.

    Example:
        >>> import numpy as np
        >>> from decomp_ensemble.decompose import EMD
        >>> from decomp_ensemble.decompose.sklearn import DecompositionTransformer
        >>> windows = np.random.default_rng(0).normal(size=(10, 50))
        >>> DecompositionTransformer(EMD(n_imfs=3)).fit_transform(windows).shape
        (10, 200)
    """

    def __init__(self, decomposer: Decomposer | None = None, *, residue: bool = True) -> None:
        self.decomposer = decomposer
        self.residue = residue

    def set_params(self, **params: Any) -> Self:
        """Change settings, as for any scikit-learn estimator.

        Args:
            **params: By name. The decomposer's begin with `decomposer__`.

        Returns:
            This transformer.
        """
        nested = take_nested(params, "decomposer")
        super().set_params(**params)
        if nested:
            self.decomposer = with_params(self.decomposer or EMD(n_imfs=5), nested)
        return self

    def fit(self, X: Any, y: Any = None) -> Self:
        """Check the settings, and note the windows' length. Nothing is learnt from their values.

        Args:
            X: Windows (window, time).
            y: Ignored.

        Returns:
            This transformer.
        """
        decomposer = self.decomposer or EMD(n_imfs=5)
        names = component_names(fixed_rows(decomposer) - 1)
        if decomposer._multichannel:
            raise ValueError(f"{type(decomposer).__name__} would take the rows for channels, and mix later windows in.")
        validate_data(self, X)
        self.decomposer_ = decomposer
        self.components_ = names if self.residue else names[:-1]
        return self

    def transform(self, X: Any) -> Floats:
        """Decompose each window.

        Args:
            X: Windows (window, time), as long as those given to `fit`.

        Returns:
            An array (window, component * time), with the fastest IMF's columns first.
        """
        check_is_fitted(self)
        parts = self.decomposer_(validate_data(self, X, reset=False), axis=-1)
        return parts[:, : len(self.components_)].reshape(len(parts), -1)

    def get_feature_names_out(self, input_features: Any = None) -> NDArray[np.object_]:
        """Name the result's columns.

        Args:
            input_features: The input's column names. By default they are those that `fit` saw, or `x0`, `x1` and so on.

        Returns:
            A name for each column, such as `imf_1_x0`.
        """
        columns = OneToOneFeatureMixin.get_feature_names_out(self, input_features)
        return np.array([f"{name}_{column}" for name in self.components_ for column in columns], object)
