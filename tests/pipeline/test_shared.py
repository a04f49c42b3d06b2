"""The shared ensemble forecasts, and each of its parts is needed for that."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from decomp_ensemble import Forecaster, InputError, find_leak
from decomp_ensemble.evaluate.metrics import score
from decomp_ensemble.forecaster import fitted
from tests import quick

TRAINED = {
    "lookback": "120min",
    "horizon": "5min",
    "accelerator": "cpu",
    "quantity": "other",
    "correction.networks": 0,
    "lstm": {"dense": [32, 32], "epochs": 4, "batch_size": 256, "learning_rate": 0.01, "dropout": [0, 0]},
}


def as_table(values):
    times = pd.date_range("2025-01-06", periods=len(values), freq="5min")
    return pd.DataFrame(values, times).add_prefix("s")


def errors(model, table):
    rows = model.backtest(table, start=model.test_start_, baselines=True)
    return {name: score(own)["rmse"] for name, own in rows.groupby("model")}


@pytest.fixture(scope="module")
def tremors():
    """Each value follows how large the swings were 10 to 20 steps ago. No mean of lags shows that; an IMF does."""
    rng = np.random.default_rng(0)
    swings = np.abs(rng.normal(size=(250, 4))).repeat(12, axis=0) * (-1) ** np.arange(3000)[:, None]
    size = pd.DataFrame(np.abs(swings)).rolling(10, min_periods=1).mean().shift(10).fillna(0).to_numpy()
    return as_table(swings + 4 * size + rng.normal(0, 0.1, swings.shape))


@pytest.fixture(scope="module")
def echoes():
    """Each odd site follows how far the site before it was from zero, on either side."""
    values = np.random.default_rng(0).normal(size=(3000, 8))
    values[1:, 1::2] = 0.3 * values[1:, 1::2] + 2 * np.abs(values[:-1, ::2])
    return as_table(values)


def test_the_members_learn_what_the_base_cannot_and_the_gain_goes_if_they_are_zeroed(tremors):
    model = Forecaster(**TRAINED).fit(tremors)
    rmse = errors(model, tremors)
    assert rmse["ensemble"] < 0.85 * rmse["linear_base"]
    fitted(model).ensemble.members.weights["lstm.fed"] *= 0
    assert errors(model, tremors)["ensemble"] > 1.5 * rmse["ensemble"]


def test_each_member_forecasts_its_own_component(tremors):
    model = Forecaster(**TRAINED, method="emd", decomposition={"n_imfs": 1}).fit(tremors, "s0")
    rows = model.backtest(tremors, start=model.test_start_, members=True).dropna()
    sign = (-1.0) ** (tremors.index.get_indexer(rows["origin"]) + 1)
    assert np.mean(np.sign(rows["member:imf_1"]) == sign) > 0.9
    assert abs(np.corrcoef(rows["member:residue"], sign)[0, 1]) < 0.15
    assert np.corrcoef(rows["member:residue"], rows["actual"].rolling(2).mean().bfill())[0, 1] > 0.9


def test_the_decomposer_decides_what_the_members_see(table):
    designs = {"method": "emd"}, {"method": "eemd"}, {"method": "ceemdan"}, {"decomposition.trials": 6}
    made = [quick.forecaster(**own).fit(table, "sim_1").backtest(table, members=True) for own in designs]
    assert len({round(own["member:imf_1"].std(), 6) for own in made}) == len(designs)
    assert len({round(own["forecast"].mean(), 6) for own in made}) == len(designs)


def test_links_find_the_site_that_informs_each(echoes):
    linked, alone = (Forecaster(**TRAINED, shared={"links": count}).fit(echoes, ["s1", "s5"]) for count in (7, 0))
    assert errors(linked, echoes)["ensemble"] < 0.6 * errors(alone, echoes)["ensemble"]


def test_covariates_reach_the_members(echoes):
    table = echoes[["s0", "s1"]].assign(s0=echoes["s0"].shift(1).fillna(0))  # known a step before it is needed
    rmse = errors(Forecaster(**TRAINED, covariates={"ahead": "s0"}).fit(table), table)
    assert rmse["ensemble"] < 0.5 * rmse["linear_base"]


@pytest.mark.parametrize("settings", [{"combiner": "sum"}, {"method": "multires", "combiner": "mean"}], ids=str)
def test_under_a_plain_combiner_the_weighted_members_are_the_forecast(table, settings):
    rows = (
        quick.active(quick.forecaster(**settings, quantity="other").fit(table)).backtest(table, members=True).dropna()
    )
    members, weights = rows.filter(like="member:"), rows.filter(like="weight:")
    assert members.columns[-1] == "member:linear_base"
    assert (weights.iloc[:, :-1] > 0).all(axis=None)
    assert_allclose((members * weights.to_numpy()).sum(axis="columns"), rows["forecast"])


def test_absolute_error_aims_at_the_median_and_huber_nearer_the_mean():
    skewed = as_table(np.random.default_rng(0).exponential(10, (3000, 3)))
    made = {}
    for loss in ("huber", "mae"):
        model = Forecaster(**TRAINED, method="single", shared={"loss": loss}).fit(skewed)
        made[loss] = model.backtest(skewed, start=model.test_start_)["forecast"].mean()
    assert made["mae"] == pytest.approx(10 * np.log(2), rel=0.1)
    assert made["huber"] == pytest.approx(10, rel=0.1)


def test_the_correction_is_for_tables_of_few_sites(table):
    few, many = (quick.forecaster(**{"shared.corrected_sites": most}).fit(table) for most in (2, 1))
    assert fitted(few).sites["sim_1"].correction
    assert not fitted(many).sites["sim_1"].correction


def test_training_takes_a_set_number_of_batches_and_decomposes_only_their_windows(monkeypatch):
    from decomp_ensemble.learners.shared import pool

    seen, original = [], pool.sequences
    monkeypatch.setattr(pool, "sequences", lambda view, past: seen.append(len(past)) or original(view, past))
    quick.forecaster(**{"shared.batches": 3, "lstm.batch_size": 50}).fit(quick.corridor(days=30, sites=3), "sim_1")
    assert seen[0] == 2 * 3 * 50
    assert sum(seen[1:]) < 3 * 864  # the validation period's


def test_a_site_gets_the_same_members_whichever_others_are_forecast(table):
    one, both = (quick.forecaster().fit(table, sites).backtest(table, members=True) for sites in ("sim_2", None))
    assert_allclose(one["member:residue"], both.query("site == 'sim_2'")["member:residue"])


def test_find_leak_passes_fitting_and_forecasting(table):
    def forecasts(data):
        model = quick.active(quick.forecaster(method="emd").fit(data))
        return model.backtest(data, start=model.test_start_)

    assert find_leak(forecasts, table, cuts=1) is None


@pytest.mark.parametrize(
    "hardware",
    [{"precision": "64-true"}, {"precision": "bf16-mixed"}],
    ids=lambda own: str(*own.values()),
)
def test_it_learns_on_other_hardware(echoes, hardware):
    table = echoes[["s0", "s1"]]
    rmse = errors(Forecaster(**TRAINED, **hardware, method="single", shared={"batches": 40}).fit(table, "s1"), table)
    assert rmse["ensemble"] < 0.6 * rmse["linear_base"]


@pytest.mark.parametrize("training", ["shared", "joint"])
def test_a_backtest_by_step_has_the_rows_that_predict_gives(table, training):
    model = quick.forecaster(method="single", training=training).fit(table)
    rows = model.backtest(table, start=model.test_start_, steps=True)
    assert list(rows) == ["site", "origin", "start", "end", "actual", "forecast", "lower", "upper", "period"]
    upcoming = model.predict(table.iloc[:2000], steps=True)
    matching = rows[rows["origin"] == table.index[1999]].reset_index(drop=True)
    assert_frame_equal(matching[upcoming.columns], upcoming, check_dtype=False)
    assert_allclose(matching["actual"], table.iloc[2000:2003].to_numpy().T.ravel())
    with pytest.raises(InputError, match="separate calls"):
        model.backtest(table, steps=True, members=True)


def test_the_metrics_have_each_step_ahead(cli, data, table, tmp_path):
    cli("train", data, "--out", tmp_path, *quick.FLAGS)
    model = Forecaster.load(tmp_path / "model")
    rows = model.backtest(table, start=model.test_start_, steps=True).dropna()
    rows = rows[rows["start"] - rows["origin"] == pd.Timedelta("10min")]
    misses = (rows["actual"] - rows["forecast"]).abs()
    mape = 100 * (misses / rows["actual"])[rows["actual"] > 0].mean()
    expected = {"step": 2, "mae": misses.mean(), "rmse": (misses**2).mean() ** 0.5, "mape": mape}
    steps = json.loads((tmp_path / "metrics.json").read_text())["steps"]
    assert len(steps) == 3
    assert steps[1] == pytest.approx(expected)
