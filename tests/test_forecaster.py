import numpy as np
import pandas as pd
import pytest
import torch
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from decomp_ensemble import Forecaster, InputError, read_series
from decomp_ensemble.evaluate.metrics import score, score_table
from tests import quick

pytestmark = pytest.mark.slow


def test_the_forecast_covers_the_horizon_after_the_last_row(model, table):
    forecast = model.predict(table)
    assert list(forecast) == ["site", "origin", "start", "end", "forecast", "lower", "upper"]
    assert forecast["site"].tolist() == ["sim_1", "sim_2"]
    times = forecast.loc[0, ["origin", "start", "end"]].map(str).tolist()
    assert times == ["2025-03-13 23:55:00", "2025-03-14 00:00:00", "2025-03-14 00:15:00"]
    assert (forecast["lower"] < forecast["forecast"]).all()
    assert (forecast["forecast"] < forecast["upper"]).all()


def test_counts_are_summed_over_the_horizon_and_speeds_averaged(model, table):
    speeds = quick.forecaster(method="single", quantity="speed").fit(table)
    for fitted, reduce in ((model, "sum"), (speeds, "mean")):
        steps = fitted.predict(table, steps=True)
        assert_allclose(steps.groupby("site")["forecast"].agg(reduce), fitted.predict(table)["forecast"])
        actual = table["sim_1"].rolling(3).agg(reduce).shift(-3).iloc[23:]
        assert_allclose(fitted.backtest(table, start=None).query("site == 'sim_1'")["actual"], actual)


def test_forecasts_for_a_nearly_empty_road_are_never_negative_and_still_add_up(table):
    sparse = (table // 170).where(table.notna())
    model = quick.active(quick.forecaster(method="emd", training="apart").fit(sparse))
    rows = model.backtest(sparse, start=None, baselines=True).dropna()
    assert rows[["forecast", "lower"]].min().tolist() == [0, 0]
    for end in range(2000, 2300, 13):
        steps = model.predict(sparse.iloc[:end], steps=True)
        assert (steps[["forecast", "lower"]] >= 0).all(axis=None)
        assert_allclose(steps.groupby("site")["forecast"].sum(), model.predict(sparse.iloc[:end])["forecast"])


@pytest.mark.parametrize("value", [0.0, 7.0])
@pytest.mark.parametrize("settings", [{}, {"training": "apart", "combiner": "mlp"}])
def test_a_constant_site_is_forecast_exactly(table, value, settings):
    constant = table.assign(sim_1=value)
    forecast = quick.forecaster(**settings).fit(constant, "sim_1").predict(constant)
    assert_allclose(forecast[["forecast", "lower", "upper"]], 3 * value, atol=1e-4)


def test_the_units_of_the_data_do_not_matter(table):
    plain, scaled = (quick.forecaster(method="single").fit(table * k).predict(table * k) for k in (1, 1024))
    assert_allclose(scaled["forecast"] / 1024, plain["forecast"], rtol=1e-4)


def test_it_beats_the_simple_baselines_and_its_intervals_widen_with_the_level():
    table = quick.corridor(days=21)
    model = quick.forecaster().fit(table, "sim_2")
    rows = model.backtest(table, start=model.test_start_, baselines=True)
    scores = score_table(rows).set_index("model")
    assert scores.at["ensemble", "rmse"] < 0.95 * scores.loc[["profile", "last_value"], "rmse"].min()
    assert scores["coverage"].between(0.85, 0.95).all()
    ensemble = rows.query("model == 'ensemble'").dropna()
    widths = (ensemble["upper"] - ensemble["lower"]).groupby(pd.qcut(ensemble["forecast"], 4), observed=True).mean()
    assert widths.is_monotonic_increasing
    assert widths.iloc[-1] > 2 * widths.iloc[0]


def test_the_split_is_seventy_ten_twenty(model, table):
    assert (model.validation_start_, model.test_start_) == (table.index[1612], table.index[1843])
    first = model.backtest(table, start=None).groupby("period")["origin"].min()
    assert (first["validation"], first["test"]) == (table.index[1611], table.index[1842])


@pytest.mark.parametrize("fault", [np.nan, 0])
def test_an_outage_over_the_validation_period_moves_its_start_back(model, table, fault):
    broken = table.copy()
    broken.iloc[1600:1900] = fault
    moved = quick.forecaster(method="single").fit(broken, "sim_1")
    assert moved.test_start_ == model.test_start_
    assert table["sim_1"].iloc[:1600].loc[moved.validation_start_ :].count() == pytest.approx(200, abs=3)


def test_a_forecast_needs_only_the_lookback(model, table, tmp_path):
    model.save(tmp_path)
    assert_frame_equal(Forecaster.load(tmp_path).predict(table.tail(24)), model.predict(table))


def test_that_holds_beyond_the_days_that_profiles_remember():
    table = quick.corridor(days=80, sites=1).resample("h").sum(min_count=12)
    model = quick.forecaster(method="single", lookback="48h", horizon="2h").fit(table)
    assert_frame_equal(model.predict(table.tail(48)), model.predict(table))


def test_columns_may_come_in_any_order_and_with_extras(model, table):
    assert_frame_equal(model.predict(table.assign(extra=1)[["extra", "sim_2", "sim_1"]]), model.predict(table))


def test_a_gap_is_not_taken_for_an_empty_road(model, table):
    busy = table.loc[:"2025-03-13 17:00"]
    gappy = busy.copy()
    gappy.iloc[-4:] = np.nan
    assert_allclose(model.predict(gappy)["forecast"], model.predict(busy)["forecast"], rtol=0.2)


def test_a_dead_site_is_skipped_unless_it_was_asked_for(table):
    dead = table.assign(sim_1=np.nan)
    assert quick.forecaster(method="single").fit(dead).sites_ == ["sim_2"]
    with pytest.raises(InputError, match="Too much is missing at 'sim_1'"):
        quick.forecaster().fit(dead, ["sim_1", "sim_2"])


def test_time_zones_survive_saving_and_may_differ_between_tables(table, tmp_path):
    local = table.tz_localize("Australia/Melbourne")
    model = quick.forecaster(method="single").fit(local)
    model.save(tmp_path)
    assert_frame_equal(Forecaster.load(tmp_path).predict(local.tail(30).tz_convert("UTC")), model.predict(local))


def test_the_seed_fixes_the_model_and_the_callers_random_state_is_untouched(table):
    state = torch.get_rng_state()
    forecasts = [quick.forecaster(training="apart", seed=seed).fit(table, "sim_1").predict(table) for seed in (1, 1, 2)]
    assert_frame_equal(forecasts[0], forecasts[1], check_exact=True)
    assert forecasts[0]["forecast"].item() != forecasts[2]["forecast"].item()
    assert torch.equal(torch.get_rng_state(), state)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda table: table.iloc[::2], "step of 10min, but the model was trained on 5min"),
        (lambda table: table.tail(10), "has 10 rows.*needs the last 120min"),
        (lambda table: table.add_prefix("x"), "forecasts 'sim_1', 'sim_2', but the data has 'xsim_1'"),
        (lambda table: table.tz_localize("UTC"), "plain local times"),
        (lambda table: table.assign(sim_2=-1), "'sim_2' has -1 at 2025-03-06 00:00:00"),
        (lambda table: table.to_numpy(), "trained with time stamps"),
    ],
)
def test_a_table_that_does_not_fit_the_model_is_refused(model, table, change, message):
    with pytest.raises(InputError, match=message):
        model.predict(change(table), strict=True)


@pytest.mark.parametrize(
    ("settings", "rows", "sites", "message"),
    [
        ({"horizon": "12min"}, None, None, "such as horizon=15min"),
        ({"method": "multires", "resolutions": ["25min"]}, None, None, "does not divide the lookback"),
        ({}, 100, None, "has 100 rows.*needs 141"),
        ({}, None, "sim1", "Did you mean 'sim_1'"),
    ],
)
def test_what_cannot_be_trained_is_refused_with_the_remedy(table, settings, rows, sites, message):
    with pytest.raises(InputError, match=message):
        quick.forecaster(**settings).fit(table.iloc[:rows], sites)


def test_the_least_data_that_the_message_asks_for_does_train(table):
    assert quick.forecaster().fit(table.iloc[:141]).predict(table)["forecast"].notna().all()


def test_an_unfitted_forecaster_says_so(table):
    with pytest.raises(InputError, match="not been fitted"):
        Forecaster().predict(table)


def test_default_settings_on_real_counts_beat_the_last_value_by_a_fifth(real_data):
    table = read_series(real_data / "flow/prague_1min.csv.gz")
    model = Forecaster().fit(table, "km0187")
    rows = model.backtest(table, start=model.test_start_)
    last_value = pd.Series(table["km0187"].rolling(10).sum().loc[rows["origin"]].to_numpy())
    measures = score(rows)
    assert measures["rmse"] < 0.8 * score(rows.assign(forecast=last_value))["rmse"]
    assert 0.87 <= measures["coverage"] <= 0.93


def test_a_backtest_is_out_of_sample_unless_it_is_told_otherwise(model, table):
    assert_frame_equal(model.backtest(table), model.backtest(table, start=model.test_start_))
    assert set(model.backtest(table)["period"]) == {"test"}
    with pytest.raises(InputError, match=r"fitted on data up to .* start=None"):
        model.backtest(table[:1000])
