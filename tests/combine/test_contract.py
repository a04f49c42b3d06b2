"""What every combiner promises. A new one is tested by being in the catalogue."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from decomp_ensemble import Forecaster, InputError
from decomp_ensemble.combine import Combiner
from decomp_ensemble.combine.catalogue import COMBINERS
from decomp_ensemble.members.ensemble import build_combiner
from decomp_ensemble.settings.schema import Settings

RNG = np.random.default_rng(0)
LEVEL = 60 + 40 * np.sin(np.arange(400) / 15)
ACTUAL = LEVEL + RNG.normal(0, 2, 400)
FORECASTS = LEVEL[:, None] + RNG.normal(0, [2, 4, 8], (400, 3))
SITUATION = np.column_stack([np.roll(ACTUAL, lag) for lag in (3, 4)])
FIT, LATER = slice(300), slice(300, None)


@pytest.fixture(params=COMBINERS)
def make(request):
    settings = Settings(method="single", combiner=request.param, training="apart", accelerator="cpu", mlp={"epochs": 2})
    return lambda: build_combiner(settings, additive=False)


def walked(make, forecasts=FORECASTS, actual=ACTUAL, delay=1):
    fitted = make().fit(forecasts[FIT], actual[FIT], SITUATION[FIT])
    return fitted.backtest(forecasts[LATER], actual[LATER], SITUATION[LATER], delay=delay)


def rmse(forecast, actual=ACTUAL):
    return np.sqrt(np.mean((forecast - actual[LATER]) ** 2))


def test_it_gives_a_forecast_and_weights_for_each_origin_the_same_every_time(make):
    forecast, weights = walked(make)
    assert (forecast.shape, weights.shape) == ((100,), (100, 3))
    assert rmse(forecast) < rmse(FORECASTS[LATER, 2])
    assert_array_equal(walked(make).forecast, forecast)
    if make().averages:
        assert weights.min() >= 0
        assert_allclose(weights.sum(axis=1), 1)
        assert_allclose((weights * FORECASTS[LATER]).sum(axis=1), forecast)


def test_an_actual_is_used_only_once_its_horizon_has_passed(make):
    actual, forecasts = ACTUAL.copy(), FORECASTS.copy()
    actual[350:], forecasts[353:] = FORECASTS[350:, 2], 5
    before, after = walked(make, delay=3).forecast, walked(make, forecasts, actual, delay=3).forecast
    assert_allclose(after[:53], before[:53], rtol=1e-12)
    only_actuals = walked(make, FORECASTS, actual, delay=3).forecast
    assert np.array_equal(only_actuals, before) != make().online


def test_updating_as_actuals_arrive_gives_the_backtest_even_across_a_save(make, tmp_path):
    fitted = make().fit(FORECASTS[FIT], ACTUAL[FIT], SITUATION[FIT])
    expected = fitted.backtest(FORECASTS[LATER], ACTUAL[LATER], SITUATION[LATER], delay=2).forecast
    fitted.update(FORECASTS[300:320], ACTUAL[300:320], SITUATION[300:320]).save(tmp_path)
    loaded = Combiner.load(tmp_path).update(FORECASTS[320:340], ACTUAL[320:340], SITUATION[320:340])
    assert type(loaded) is type(fitted)
    assert_allclose(loaded.predict(FORECASTS[341:342], SITUATION[341:342]), expected[41], rtol=1e-12)
    with pytest.raises(InputError, match="holds a combiner"):
        Forecaster.load(tmp_path)


@pytest.mark.parametrize("share", [0.3, 1])
def test_it_survives_zero_actuals(make, share):
    actual = np.where(np.random.default_rng(1).random(400) < share, 0, ACTUAL)
    assert all(np.isfinite(result).all() for result in walked(make, actual=actual))


def test_it_survives_a_perfect_member_and_does_no_worse_than_the_mean(make):
    forecasts = np.column_stack([FORECASTS[:, 1:], ACTUAL])
    assert rmse(walked(make, forecasts).forecast) <= 1.05 * rmse(forecasts[LATER].mean(axis=1))


def test_identical_members_are_as_good_as_one(make):
    assert rmse(walked(make, FORECASTS[:, [0, 0, 0]]).forecast) <= 1.1 * rmse(FORECASTS[LATER, 0])
    assert_allclose(walked(make, np.zeros((400, 3)), np.zeros(400)).forecast, 0, atol=1e-6)


def test_a_member_may_be_missing_for_a_while(make):
    forecasts, actual = FORECASTS.copy(), ACTUAL.copy()
    forecasts[100:150, 0] = forecasts[320:360, 0] = forecasts[380] = actual[340:345] = np.nan
    forecast, weights = walked(make, forecasts, actual)
    assert np.flatnonzero(np.isnan(forecast)).tolist() == [80]
    assert_allclose(weights[20:60, 0], 0, atol=1e-6)
    assert np.abs(forecast - ACTUAL[LATER])[20:60].mean() < np.abs(FORECASTS[320:360, 2] - ACTUAL[320:360]).mean()
    assert weights[85:, 0].mean() > 0.1


def test_a_change_of_units_changes_nothing_else(make):
    scaled = walked(make, FORECASTS * 1024, ACTUAL * 1024).forecast
    assert_allclose(scaled / 1024, walked(make).forecast, rtol=1e-4)


def test_frames_serve_as_arrays_and_wrong_ones_are_refused(make):
    with pytest.raises(InputError, match="not been fitted"):
        make().predict(FORECASTS)
    for forecasts, actual, message in (
        (FORECASTS, ACTUAL[1:], "400 origins, but actual has 399"),
        (ACTUAL, ACTUAL, r"shape \(origin, member\)"),
        (FORECASTS * np.inf, ACTUAL, r"inf at \[0, 0\]"),
        (FORECASTS, ACTUAL * np.nan, "nothing to learn"),
    ):
        with pytest.raises(InputError, match=message):
            make().fit(forecasts, actual)
    fitted = make().fit(pd.DataFrame(FORECASTS), pd.Series(ACTUAL))
    assert fitted.predict(FORECASTS[:0]).shape == (0,)
    with pytest.raises(InputError, match="2 members, but the combiner was fitted to 3"):
        fitted.predict(FORECASTS[:, :2])


@pytest.mark.parametrize("name", [name for name, kind in COMBINERS.items() if kind.averages])
def test_one_that_averages_is_refused_for_components(name):
    with pytest.raises(InputError, match="each forecast a part of the signal"):
        Forecaster(method="emd", combiner=name)


@pytest.mark.parametrize("name", ["sum", "nnls", "linear", "network", "xcsf"])
def test_the_others_rebuild_a_signal_from_its_parts(name):
    parts = np.column_stack([FORECASTS[:, 0] - 20, np.full(400, 20)])
    combiner = build_combiner(Settings(method="emd", combiner=name), additive=True)
    assert rmse(walked(lambda: combiner, parts).forecast) < 1.1 * rmse(FORECASTS[LATER, 0])
