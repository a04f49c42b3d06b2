"""Learners and combiners as parts of the forecaster."""

import numpy as np
import pandas as pd
import pytest
import torch
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from sklearn.linear_model import Ridge

from decomp_ensemble import Forecaster, InputError
from decomp_ensemble.combine import OptimalWeights
from decomp_ensemble.evaluate.metrics import score
from decomp_ensemble.forecaster import fitted
from decomp_ensemble.learners import MovingAverage
from tests import quick
from tests.parts import Gru

pytestmark = pytest.mark.slow

SMOOTHERS = [MovingAverage(1), MovingAverage(6), "kalman"]


@pytest.fixture(scope="module")
def online(table):
    return quick.forecaster(method="single", learners=SMOOTHERS, combiner="optimal").fit(table, "sim_2")


@pytest.mark.parametrize(
    ("method", "members"),
    [
        ("emd", ["lstm", "Ridge", "moving_average"]),
        ("single", ["lstm", "Ridge", "moving_average"]),
        ("bagging", [f"{learner} bag_{bag}" for learner in ("lstm", "Ridge", "moving_average") for bag in (1, 2)]),
    ],
)
def test_unlike_learners_mix_in_any_view(table, method, members):
    model = quick.forecaster(
        method=method, learners=["lstm", Ridge(), MovingAverage(3)], combiner="median", adapt=False
    )
    rows = model.fit(table, "sim_2").backtest(table, start=None, members=True).set_index("origin").dropna()
    assert rows.filter(like="member:").columns.tolist() == [f"member:{name}" for name in members]
    assert_allclose(rows["forecast"], rows.filter(like="member:").median(axis=1).clip(lower=0), atol=1e-8)
    # A moving average is linear, so on components it sums to that of the window.
    expected = table["sim_2"].rolling(3).sum()[rows.index].dropna()
    assert_allclose(rows.loc[expected.index, f"member:{members[-1]}"], expected, atol=1e-8)


def test_an_online_combiner_learns_from_each_horizon_as_it_ends(online, table):
    rows = online.backtest(table, start=online.test_start_, members=True).iloc[:200]
    members, actual = rows.filter(like="member:"), rows["actual"]
    alone = OptimalWeights().fit(members[:3], actual[:3]).backtest(members[3:], actual[3:], delay=3)
    assert_allclose(rows.filter(like="weight:")[5:], alone.weights[2:])


def test_updating_moves_the_weights_as_a_backtest_does(online, table, tmp_path):
    online.save(tmp_path)
    expected = online.backtest(table, start=None).set_index("origin")["forecast"]
    for end in (1900, 1901, 2100):
        Forecaster.load(tmp_path).update(table.iloc[:end]).save(tmp_path)
        forecast = Forecaster.load(tmp_path).predict(table.iloc[end - 24 : end])
        assert forecast["forecast"].item() == pytest.approx(expected[table.index[end - 1]])


def test_a_combiner_that_memorises_still_has_honest_intervals():
    noise = quick.white_noise(5000)
    settings = {"learners": SMOOTHERS, "combiner": "knn", "combining.neighbours": 1}
    model = quick.forecaster(method="single", **settings).fit(noise, "a")
    assert score(model.backtest(noise, start=model.test_start_))["coverage"] == pytest.approx(0.9, abs=0.04)


@pytest.mark.parametrize("network", [Gru, Gru(24, 3), {"name": "tests.parts:Gru", "units": 2}], ids=type)
def test_a_users_network_stands_in_for_the_lstm_and_loads_only_if_trusted(table, tmp_path, network):
    model = quick.forecaster(method="single", training="apart", network=network).fit(table, "sim_2")
    assert "network.module.gru.weight_hh_l0" in quick.lstms(model, "sim_2").weights[0]
    assert score(model.backtest(table, start=None))["r2"] > 0.5
    model.save(tmp_path)
    with pytest.raises(InputError, match=r"not ours.*Gru"):
        Forecaster.load(tmp_path)
    loaded = Forecaster.load(tmp_path, trusted=[network if isinstance(network, Gru) else Gru])
    assert_frame_equal(loaded.predict(table), model.predict(table), check_exact=True)


@pytest.mark.parametrize("network", [Gru, Gru(24, 4), {"name": "tests.parts:Gru", "units": 2}], ids=type)
def test_under_shared_training_it_is_each_members_encoder(network, tmp_path):
    table = quick.corridor(sites=3)
    model = quick.forecaster(training="shared", network=network).fit(table[["sim_1", "sim_2"]])
    assert [type(encoder) for encoder in fitted(model).ensemble.members.network.encoders] == [Gru] * 3
    before = model.predict(table)
    model.save(tmp_path)
    with pytest.raises(InputError, match=r"not ours.*Gru"):
        Forecaster.load(tmp_path)
    loaded = Forecaster.load(tmp_path, trusted=[network if isinstance(network, Gru) else Gru])
    assert_frame_equal(loaded.predict(table), before, check_exact=True)
    assert_frame_equal(loaded.add_sites(table).predict(table)[:2], before)  # though it has a batch norm


def test_a_network_that_has_changed_since_training_is_refused(table, tmp_path):
    quick.forecaster(training="shared", network=Gru).fit(table, "sim_1").save(tmp_path)
    with pytest.raises(InputError, match="it has changed since training"):
        Forecaster.load(tmp_path, trusted=[Gru(24, 4, units=5)]).predict(table)


def test_the_commands_take_a_network_by_its_path(cli, data, tmp_path):
    path, flags = "tests.parts:Gru", [*quick.FLAGS, "--set", "method=single", "--site", "sim_1"]
    cli("train", data, "--out", tmp_path, "--set", f"network={path}", *flags)
    assert f"--trust {path}" in cli("forecast", tmp_path / "model", data, code=2).err
    assert "sim_1" in cli("forecast", tmp_path / "model", data, "--trust", path).out


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"learners": ["kalmann"]}, "Did you mean 'kalman'"),
        ({"learners": [], "training": "apart"}, "at least one"),
        ({"learners": [{"name": "kalman", "alpha": 1}]}, "kalman takes ratio"),
        ({"learners": [{"name": "ridge", "alfa": 1}]}, "alfa"),
        ({"learners": ["lstm", "ridge"], "combiner": "sum"}, "their sum is too large"),
        ({"learners": "ridge", "tuning.lstm": 2}, "needs lstm"),
        ({"learners": [np.random.default_rng]}, "not a scikit-learn regressor"),
        ({"network": torch.nn.Linear(24, 5), "training": "joint"}, r"must give \(2, 3\)"),
        ({"network": torch.nn.Linear(7, 3), "method": "single"}, "length=24"),
        ({"network": torch.nn.Linear(24, 5), "training": "shared"}, r"must give \(2, 4\).*lstm.units"),
        ({"network": Gru, "encoder": "gru", "training": "shared"}, "Choose one"),
        ({"combiner": "optimum"}, "Did you mean 'optimal'"),
    ],
)
def test_a_wrong_mix_is_refused_with_the_reason(table, settings, message):
    with pytest.raises(InputError, match=message):
        quick.forecaster(**settings).fit(table, "sim_1")


def test_spans_may_be_counted_in_steps(table):
    settings = {"method": "single", "learners": "kalman", "combiner": "mean"}
    counted = Forecaster(lookback="24 steps", horizon="3 steps", **settings).fit(table)
    assert_frame_equal(counted.predict(table), quick.forecaster(**settings).fit(table).predict(table))


def test_train_reports_members_weights_and_events(cli, data, tmp_path):
    (tmp_path / "events.csv").write_text("start,end\n2025-03-12 08:00,2025-03-12 10:00\n")
    flags = ["--set", "learners=[kalman, {name: moving_average, window: 2}]", "--set", "combiner=ml_poly"]
    printed = cli("train", data, "--out", tmp_path, "--events", tmp_path / "events.csv", *quick.FLAGS, *flags)
    rows = pd.read_csv(tmp_path / "members.csv", parse_dates=["origin"]).query("site == 'sim_1'")
    inside = rows[rows["origin"].between("2025-03-12 07:45", "2025-03-12 09:50")]
    assert f"{np.sqrt(((inside['actual'] - inside['forecast']) ** 2).mean()):.3f}" in printed.out
    assert_allclose(inside.filter(like="weight:").sum(axis=1), 1)
    assert "Members and their weights" in (tmp_path / "report.html").read_text("utf-8")
