"""What users of scikit-learn and of polars expect."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from sklearn.base import clone

from decomp_ensemble import Forecaster, InputError, find_leak, read_series
from decomp_ensemble.combine import Linear, MlPoly, SelectedEnsemble
from decomp_ensemble.decompose import EMD
from decomp_ensemble.learners import Regressor
from decomp_ensemble.reconcile import R4R, Reconciler, summing_matrix
from tests import quick

DESIGNS = [{}, {"lstm": {"units": 5}, "groups": {"a.b__c": ["x", "y"]}}, {"learners": [{"name": "ridge", "alpha": 3}]}]
DESIGNS += [{"network": "torch.nn:Linear"}]


@pytest.mark.parametrize("settings", [*DESIGNS, {"logger": "csv", "measures": "speed", "horizon": "1h"}])
def test_the_params_and_a_clone_give_the_same_settings(settings):
    model = Forecaster(**settings)
    for twin in (clone(model), *(Forecaster(**model.get_params(deep)) for deep in (True, False))):
        assert twin.settings == model.settings
    assert Forecaster(method="emd").set_params(**model.get_params()).settings == model.settings


def test_set_params_is_like_making_it_with_those_settings():
    model = Forecaster(lstm={"units": 5}, groups={"all": ["a", "b"]})
    assert model.set_params(lstm__epochs=3, combiner="nnls", groups={}) is model
    assert model.settings == Forecaster(lstm={"units": 5, "epochs": 3}, combiner="nnls").settings
    assert model.get_params()["lstm__epochs"] == 3
    with pytest.raises(InputError, match=r"no setting 'lstm\.unit'"):
        model.set_params(lstm__unit=4, seed=9)
    assert model.settings.seed == 0


def test_a_clone_is_unfitted_and_new_params_leave_the_fitted_model_whole(model, table, tmp_path):
    model.save(tmp_path)
    loaded = Forecaster.load(tmp_path)
    assert not hasattr(clone(loaded), "test_start_")
    assert clone(loaded).settings == model.settings
    assert_frame_equal(loaded.set_params(horizon="1h", protocol="lookahead").predict(table), model.predict(table))


@pytest.mark.slow
def test_a_forecaster_takes_polars_frames(model, table):
    frame = pl.from_pandas(table.reset_index())
    assert_frame_equal(read_series(frame.lazy()), read_series(table))
    assert_frame_equal(model.predict(frame), model.predict(table))
    assert_frame_equal(model.backtest(frame, start=None), model.backtest(table, start=None))
    base_only = quick.forecaster(learners=[], **{"correction.networks": 0})
    assert_frame_equal(
        clone(base_only).fit(frame).update(frame).predict(frame), base_only.fit(table).update(table).predict(table)
    )
    assert find_leak(model.backtest, frame, cuts=1) is None
    assert find_leak(lambda data: data["sim_1"].shift(-1), frame, cuts=1)


@pytest.mark.parametrize(
    "kind", [Linear, MlPoly, lambda: Regressor("ridge"), lambda: SelectedEnsemble(["ridge", "knn"]), R4R]
)
def test_so_do_the_parts_which_match_their_columns_by_name(kind):
    inputs = pd.DataFrame(np.random.default_rng(0).uniform(1, 9, (80, 3)), columns=list("abc"))
    targets = inputs[["a", "b"]] * 2 if kind is R4R else inputs["a"] + inputs["b"] / 3
    model = kind().fit(pl.from_pandas(inputs), pl.from_pandas(targets))
    assert_allclose(model.predict(pl.from_pandas(inputs)), kind().fit(inputs, targets).predict(inputs))
    if kind in (Linear, MlPoly, R4R):
        assert_allclose(model.predict(pl.from_pandas(inputs[list("cab")])), model.predict(inputs))


def test_and_reconcilers_and_decomposers():
    frame = pd.DataFrame(np.random.default_rng(0).uniform(1, 9, (80, 3)), columns=["a", "all", "b"])
    reconciler, polars = Reconciler(summing_matrix({"all": ["a", "b"]}), "ols"), pl.from_pandas(frame)
    assert_allclose(reconciler.predict(polars), reconciler.predict(frame))
    times = frame["a"].cumsum()
    assert_array_equal(EMD(2)(polars, axis=0, times=pl.Series(times)), EMD(2)(frame, axis=0, times=times))
