"""Nothing after an origin may reach its forecast. Every method, mode, learner and combiner is listed here."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from decomp_ensemble import Forecaster
from decomp_ensemble.combine.catalogue import COMBINERS
from decomp_ensemble.evaluate.metrics import score
from decomp_ensemble.learners.regressors import REGRESSORS
from decomp_ensemble.learners.smoothers import SMOOTHERS
from decomp_ensemble.members.encoders import ENCODERS
from decomp_ensemble.members.views import Components
from tests import calendars, parts, quick

pytestmark = pytest.mark.slow

BOUNDS = ["forecast", "lower", "upper"]
FEW = {"regressors.max_origins": 200}
SMALL = {"n_estimators": ("fusion_forest", "random_forest", "gradient_boosting", "xgboost"), "max_iter": ("mlp",)}
EVERY_LEARNER = [
    {"name": name} | {size: 5 for size, names in SMALL.items() if name in names} for name in [*SMOOTHERS, *REGRESSORS]
]
METHODS_AND_MODES = [
    *({"method": method, "training": "shared"} for method in quick.METHODS),
    {"method": "eemd", "training": "apart"},
    {"method": "bagging", "training": "joint"},
]
DESIGNS = [
    *METHODS_AND_MODES,
    {"method": "emd", "combiner": "sum", "training": "apart", "decomposition.residue": False, "quantity": "other"},
    {"method": "emd", "combiner": "mlp"},
    {"method": "emd", "combiner": "mlp", "training": "joint"},
    {"method": "emd", "combiner": "sum", "shared.loss": "mae", "decomposition.residue": False},
    {"method": "emd", "decomposition.groups": 2, "decomposition.again": "vmd", "decomposition.again_imfs": 1},
    {"method": "wavelet", "decomposition.one_sided": True, "decomposition.groups": 2, "training": "apart"},
    {"method": "emd", "decomposition.groups": ["fast", "slow"], "learners": {"fast": "tcn", "slow": "ridge"}},
    {"method": "emd", "training": "apart", "learners": {"imf_1": "gru", "imf_2": parts.Gru, "residue": "kalman"}},
    {"method": "single", "learners": ["transformer"]},
    {"decomposition.groups": {"odd": [1, "residue"], "even": [2]}, "encoder": {"odd": "tcn", "*": parts.Gru}},
    {"shared.networks": 2},
    {"method": "single", "shared.inputs": ["earlier_days", "clock"]},
    *({"encoder": name, "shared.base": False} for name in ENCODERS if name != "lstm"),
    {"method": parts.around_the_mean, "network": parts.Gru, "training": "shared"},
    {"method": parts.around_the_mean, "training": "apart"},
    {"learners": []},
    {"method": "single", "horizon": "130min"},  # with seasonal profiles
    {"method": "bagging", "combiner": "mean"},
    {"method": "single", "holidays": "MD"},  # 8 March is one there
    {"method": "multires", "combiner": "mlp", "training": "apart", "quantity": "speed"},
    {"method": "single", "groups": {"both": ["sim_1", "sim_2"]}},
    {"method": "multires", "reconcile.time": "mint"},
    {"method": "multires", "reconcile.time": "wls", "learners": ["ridge", "kalman"], "training": "apart"},
    {"method": "single", "combiner": "msm1", "learners": EVERY_LEARNER, **FEW},
    {"method": "emd", "combiner": "ml_poly", "learners": ["lstm", "ridge", "kalman"]},
    {"method": "emd", "combiner": "xcsf", "learners": ["ridge"], "training": "apart"},
    *(
        {"method": "multires", "combiner": name, "learners": ["double_exponential_smoothing"]}
        for name in COMBINERS
        if name not in ("sum", "mean", "linear", "mlp", "msm1", "ml_poly", "xcsf")
    ),
]


def name_of(design):
    return "-".join(getattr(value, "__name__", str(value)) for value in design.values())[:40]


@pytest.fixture(scope="module", params=DESIGNS, ids=name_of)
def design(request):
    return request.param


@pytest.fixture(scope="module")
def gappy(table):
    return table.mask(np.random.default_rng(0).random(table.shape) < 0.03)


@pytest.fixture(scope="module")
def fitted(design, gappy):
    return quick.active(quick.forecaster(**design).fit(gappy, "sim_2"))


@pytest.fixture(scope="module")
def before(fitted, gappy):
    return fitted.backtest(gappy, start=None, baselines=True)


def altered_after(table, origin):
    rng = np.random.default_rng(1)
    other = pd.DataFrame(rng.integers(0, 900, table.shape).astype(float), table.index, table.columns)
    return pd.concat([table.loc[:origin], other.mask(rng.random(table.shape) < 0.1).loc[other.index > origin]])


def assert_only_later_forecasts_move(before, after, origin, rtol=1e-10):
    past = before["origin"] <= origin
    assert before.loc[past, "forecast"].notna().any()
    assert_allclose(after.loc[past, BOUNDS], before.loc[past, BOUNDS], rtol=rtol, atol=1e-9)
    assert not np.allclose(after.loc[~past, "forecast"], before.loc[~past, "forecast"], equal_nan=True)


@pytest.mark.parametrize("kind", calendars.KINDS)
def test_no_calendar_lets_the_future_reach_a_forecast(kind):
    table = calendars.series(kind)
    origin = table.index[-40]
    altered = altered_after(table, origin)
    before, after = (quick.active(calendars.forecaster().fit(data)) for data in (table, altered))
    assert after.settings == before.settings
    rows = before.backtest(table, start=None)
    assert_only_later_forecasts_move(rows, before.backtest(altered, start=None), origin)
    assert_only_later_forecasts_move(rows, after.backtest(altered, start=None), origin)
    assert_allclose(before.predict(table.loc[:origin])[BOUNDS], rows.loc[rows["origin"] == origin, BOUNDS])


def test_quantiles_see_no_future_and_agree_between_predict_and_backtest(fitted, gappy):
    end, columns = 2100, ["q0.1", "q0.9"]
    origin = gappy.index[end - 1]
    rows = fitted.backtest(altered_after(gappy, origin), start=origin, quantiles=[0.1, 0.9])
    forecast = fitted.predict(gappy.iloc[:end], quantiles=[0.1, 0.9])
    assert_allclose(rows.loc[rows["origin"] == origin, columns], forecast[columns], rtol=1e-9, equal_nan=False)


def test_changing_the_future_leaves_earlier_forecasts_alone(fitted, gappy, before):
    for origin in pd.to_datetime(["2025-03-08 12:00", "2025-03-12 23:55", "2025-03-13 08:20"]):
        assert_only_later_forecasts_move(
            before, fitted.backtest(altered_after(gappy, origin), start=None, baselines=True), origin
        )


def test_nor_does_it_reach_them_through_fitting(design, fitted, gappy, before):
    origin = fitted.test_start_ - pd.Timedelta("5min")  # the test period's first
    altered = altered_after(gappy, origin)
    refitted = quick.active(quick.forecaster(**design).fit(altered, "sim_2"))
    assert_only_later_forecasts_move(before, refitted.backtest(altered, start=None, baselines=True), origin)


def test_predict_equals_the_matching_row_of_backtest(fitted, gappy, before):
    rows = before[before["model"] == "ensemble"].set_index(["site", "origin"])
    for end in (700, 2016, 2100, len(gappy)):
        forecast = fitted.predict(gappy.iloc[:end]).set_index(["site", "origin"])
        assert_allclose(forecast[BOUNDS], rows.loc[forecast.index, BOUNDS], rtol=1e-10)


def test_a_reloaded_model_gives_the_same_numbers(fitted, gappy, before, tmp_path):
    fitted.save(tmp_path)
    reloaded = Forecaster.load(tmp_path, trusted=[parts.Gru, parts.around_the_mean])
    assert_frame_equal(reloaded.backtest(gappy, start=None, baselines=True), before, check_exact=True)
    assert_frame_equal(reloaded.predict(gappy, steps=True), fitted.predict(gappy, steps=True), check_exact=True)


@pytest.mark.parametrize("as_learner", [False, True])
def test_a_pretrained_model_sees_no_future(gappy, chronos_folder, as_learner):
    """It works in single precision, so its last digits depend on the batch."""
    learners = {"imf_1": "ridge", "*": {"name": "chronos", "model": chronos_folder}}
    design = (
        {"training": "apart", "learners": learners}
        if as_learner
        else {"pretrained": {"model": chronos_folder, "context": 300}}
    )
    broken = gappy.copy()
    broken.loc["2025-03-13 06:00":"2025-03-13 11:00", "sim_2"] = 77
    model, start = quick.forecaster(method="emd", **design).fit(broken, "sim_2"), "2025-03-12 08:00"
    before = model.backtest(broken, start=start)
    for origin in (model.test_start_ - pd.Timedelta("5min"), *pd.to_datetime(["2025-03-13 06:10", "2025-03-13 08:20"])):
        altered = altered_after(broken, origin)
        assert_only_later_forecasts_move(before, model.backtest(altered, start=start), origin, rtol=1e-4)
        assert_allclose(
            model.predict(broken.loc[:origin])[BOUNDS], before.loc[before["origin"] == origin, BOUNDS], rtol=1e-4
        )
    altered = altered_after(broken, origin := model.test_start_ - pd.Timedelta("5min"))
    assert_only_later_forecasts_move(
        before, model.fit(altered, "sim_2").backtest(altered, start=start), origin, rtol=1e-4
    )


@pytest.mark.parametrize("settings", METHODS_AND_MODES, ids=name_of)
def test_white_noise_cannot_be_forecast(settings):
    noise = quick.white_noise().set_axis(["sim_2", "sim_1"], axis="columns")
    model = quick.forecaster(**settings).fit(noise, "sim_2")
    for _, rows in model.backtest(noise, start=model.test_start_).groupby("site"):
        assert score(rows)["r2"] <= 0.01


@pytest.mark.parametrize("fault", [np.nan, 0, 77])
def test_a_fault_is_handled_without_knowing_how_long_it_will_last(model, table, fault):
    broken = table.copy()
    broken.loc["2025-03-12 08:00":"2025-03-12 14:00", "sim_1"] = fault
    before = model.backtest(broken, start=None, baselines=True)
    for origin in pd.Timestamp("2025-03-12 08:00") + pd.to_timedelta([0, 10, 20, 35, 45, 90, 300, 1420], "min"):
        assert_only_later_forecasts_move(
            before, model.backtest(altered_after(broken, origin), start=None, baselines=True), origin
        )


def test_seasonal_profiles_judge_faults_and_the_year_by_the_past_alone():
    days, noise = np.arange(1300), np.random.default_rng(0).normal(size=1300)
    values = 300 + 0.2 * days + 60 * np.sin(days / 58.13) + 30 * (days % 7 > 4) + noise
    table = pd.DataFrame({"a": values}, pd.date_range("2020-01-06", periods=1300, freq="D"))
    table.iloc[1100:1115], table.iloc[1150] = 333, 1e6
    settings = {"method": "single", "lookback": "28D", "horizon": "3D"}
    model = quick.active(quick.forecaster(**settings).fit(table))
    before = model.backtest(table, start=None, baselines=True)
    for origin in table.index[[1100, 1102, 1108, 1149, 1150]]:
        assert_only_later_forecasts_move(
            before, model.backtest(altered_after(table, origin), start=None, baselines=True), origin
        )
    altered = altered_after(table, origin := model.test_start_ - pd.Timedelta("1D"))
    refitted = quick.active(quick.forecaster(**settings).fit(altered))
    assert_only_later_forecasts_move(before, refitted.backtest(altered, start=None, baselines=True), origin)


def test_a_spike_is_judged_without_the_next_value(model, table):
    spiked, at = table.copy(), pd.Timestamp("2025-03-13 03:00")
    spiked.loc[at, "sim_1"] = 255
    before = model.backtest(spiked, start=None, baselines=True)
    for origin in at + pd.to_timedelta([-5, 0, 5, 10], "min"):
        lasting = spiked.assign(**{site: spiked[site].where(spiked.index <= origin, 250) for site in spiked})
        assert_only_later_forecasts_move(before, model.backtest(lasting, start=None, baselines=True), origin)


def test_a_long_outage_is_filled_without_knowing_when_it_ends(model):
    dead = quick.corridor(days=90)
    dead.loc["2025-03-14":, "sim_1"] = np.nan
    origin = pd.Timestamp("2025-06-01 08:00")
    before, after = (model.backtest(data, start="2025-05-30") for data in (dead, altered_after(dead, origin)))
    assert_only_later_forecasts_move(before, after, origin)


@pytest.mark.parametrize(("role", "known"), [("past", "0min"), ("ahead", "15min")])
def test_a_covariate_is_seen_only_as_far_as_it_is_declared_known(gappy, role, known):
    model = quick.forecaster(method="single", covariates={role: "sim_1"}).fit(gappy)
    origin = pd.Timestamp("2025-03-13 08:20")
    altered = altered_after(gappy, origin).assign(sim_1=altered_after(gappy, origin + pd.Timedelta(known))["sim_1"])
    assert_only_later_forecasts_move(model.backtest(gappy, start=None), model.backtest(altered, start=None), origin)


@pytest.mark.parametrize(
    ("step", "lookback", "horizon", "zone"),
    [
        ("1h", "24h", "24h", None),
        ("1h", "24h", "30h", "Europe/Prague"),
        ("1h", "24h", "24h", "Europe/Prague"),
        ("7min", "70min", "1435min", None),
        ("1D", "7D", "2D", None),
        ("7D", "28D", "7D", None),
    ],
)
@pytest.mark.parametrize("inputs", [{}, {"shared.inputs": "earlier_days"}], ids=["default", "earlier days"])
def test_profiles_stay_in_the_past_at_long_horizons_odd_steps_and_clock_changes(step, lookback, horizon, zone, inputs):
    times = pd.date_range("2025-02-01", periods=3000 if step == "7min" else 1500, freq=step, tz=zone)
    table = pd.DataFrame({"a": np.random.default_rng(0).poisson(50, len(times)).astype(float)}, times)
    model = quick.forecaster(method="single", lookback=lookback, horizon=horizon, **inputs).fit(table)
    before = model.backtest(table, start=None, baselines=True)
    for origin in times[[1360, 1368, 1375]]:  # hourly, these surround 30 March, when the clocks change
        assert_only_later_forecasts_move(
            before, model.backtest(altered_after(table, origin), start=None, baselines=True), origin
        )


@pytest.mark.parametrize("training", ["shared", "apart"])
def test_groups_are_fitted_to_the_training_period_alone(table, training, monkeypatch):
    seen, fit = [], Components.fit
    monkeypatch.setattr(Components, "fit", lambda view, windows: seen.append(windows) or fit(view, windows))
    model = quick.forecaster(method="emd", training=training, decomposition={"groups": 2})
    last = model.fit(table, "sim_2").validation_start_ - pd.Timedelta("5min")
    model.fit(altered_after(table, last), "sim_2")
    assert_allclose(*seen, rtol=0)
