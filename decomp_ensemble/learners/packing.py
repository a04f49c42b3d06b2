"""Storing scikit-learn estimators without pickle."""

import io
import re
import zipfile
from collections.abc import Sequence
from importlib.metadata import version
from typing import Any

import numpy as np

from ..errors import InputError, require
from ..user_code import path_of, untrusted

# Trusted beyond skops' defaults: the parts of fitted regressors, which hold data and run nothing as they load.
_TRUSTED_TYPES = (
    "collections.OrderedDict",
    "lightgbm.basic.Booster",
    "lightgbm.sklearn.LGBMRegressor",
    "xgboost.core.Booster",
    "xgboost.sklearn.XGBRegressor",
    "xgboost.sklearn.XGBRFRegressor",
    "scipy.interpolate._bsplines.BSpline",
    "sklearn.ensemble._hist_gradient_boosting.binning._BinMapper",
    "sklearn.ensemble._hist_gradient_boosting.predictor.TreePredictor",
    "sklearn.neighbors._ball_tree.BallTree",
    "sklearn.neighbors._kd_tree.KDTree",
    "sklearn.tree._tree.Tree",
    "sklearn.utils._bunch.Bunch",
)
_TRUSTED_MODULES = (
    "sklearn._loss._loss",
    "sklearn._loss.link",
    "sklearn._loss.loss",
    "sklearn.gaussian_process.kernels",
    "sklearn.metrics._dist_metrics",
    "sklearn.neural_network._stochastic_optimizers",
)
_SCIKIT_LEARN = ("sklearn.", "_loss.")  # some versions leave the package out of a compiled class's name
_WRITTEN_BY = re.compile(r'"_sklearn_version":\s*\{[^{}]*?"content":\s*"\\"([\w.+]+)\\""')


def packed(estimator: Any) -> Any:
    """The estimator as a skops archive, in an array of bytes."""
    import skops.io

    try:
        return np.frombuffer(skops.io.dumps(estimator, compression=zipfile.ZIP_DEFLATED, compresslevel=1), np.uint8)
    except (TypeError, AttributeError, RecursionError) as error:
        raise InputError(f"{path_of(estimator)} cannot be saved without pickle: {error}") from None


def unpacked(archive: Any, trusted: Sequence[Any]) -> Any:
    """The estimator in a skops archive. It is refused if it holds a type that neither we nor the user trust."""
    import skops.io

    content, allowed = archive.tobytes(), {*_TRUSTED_TYPES, *(path_of(kind).replace(":", ".") for kind in trusted)}
    needed, version_error = skops.io.get_untrusted_types(data=content), _version_error(content)
    others = [name for name in needed if name not in allowed and name.rpartition(".")[0] not in _TRUSTED_MODULES]
    if foreign := [name for name in others if not version_error or not name.startswith(_SCIKIT_LEARN)]:
        raise untrusted([":".join(name.rsplit(".", 1)) for name in foreign])
    if version_error and others:  # scikit-learn's own parts, which have moved or been renamed
        raise version_error
    if any(name.startswith("xgboost.") for name in needed):
        require("xgboost", "This model")
    try:
        estimator = skops.io.loads(content, trusted=needed)
        if version_error and (inputs := getattr(estimator, "n_features_in_", None)):
            estimator.predict(np.zeros((1, inputs)))  # it may lack an attribute that this version reads
    except (ImportError, AttributeError) as error:
        missing = InputError(f"The model needs code that cannot be imported: {error}. Install it first.")
        raise version_error or missing from None
    except (TypeError, ValueError, LookupError):
        if version_error:
            raise version_error from None
        raise
    return estimator


def _version_error(content: bytes) -> InputError | None:
    """The error to raise if the archive does not load. None if this version of scikit-learn wrote it."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        found = _WRITTEN_BY.search(archive.read("schema.json").decode())
    if not found or found[1] == version("scikit-learn"):
        return None
    return InputError(
        f"The model has a regressor that was saved under scikit-learn {found[1]}, and the installed "
        f"{version('scikit-learn')} cannot load it. Open it after `pip install scikit-learn=={found[1]}`, or retrain."
    )
