import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from decomp_ensemble import Forecaster, InputError
from decomp_ensemble.evaluate.metrics import score
from decomp_ensemble.forecaster import fitted
from tests import quick

pytestmark = pytest.mark.slow

ALONE = {"learners": [], "horizon": "5min", "correction": {"units": 16, "epochs": 25}}
BOUNDS = ["forecast", "lower", "upper"]


@pytest.fixture(scope="module")
def bent():
    """Site a follows how far b was from 50, on either side, which no linear model can learn."""
    table = quick.white_noise(6000)
    return table.assign(a=table["a"] + 6 * (table["b"] - 50).abs().shift(1).fillna(0) + table["b"].shift(1).fillna(50))


def test_the_correction_learns_what_the_linear_base_cannot(bent):
    model = quick.forecaster(**ALONE).fit(bent, "a")
    rows = model.backtest(bent, start=model.test_start_, baselines=True, members=True)
    rmse = {name: score(model_rows)["rmse"] for name, model_rows in rows.groupby("model")}
    assert rmse["ensemble"] < 0.6 * rmse["linear_base"]
    assert list(rows.filter(like="member:")) == ["member:linear_base", "member:correction"]
    silent = model.backtest(bent.assign(b=np.nan), start=model.test_start_, members=True)
    assert (silent["member:correction"] == 0).all()


def test_a_correction_that_does_harm_in_validation_is_turned_off(bent):
    flipped = bent.copy()
    flipped.iloc[4200:, 0] += 100 - 12 * (bent["b"] - 50).abs().shift(1).iloc[4200:].clip(upper=12)
    flipped.iloc[4200:, 0] += bent["a"].mean() - flipped.iloc[4200:, 0].mean()
    model = quick.forecaster(**ALONE, quantity="other").fit(flipped, "a")
    assert (model.backtest(flipped, start=None, members=True)["member:correction"] == 0).all()


def test_lstms_that_gain_too_little_add_nothing_and_nothing_is_decomposed(table, monkeypatch, caplog):
    model = quick.forecaster(least_gain=0.5, combiner="sum").fit(table)
    assert "The LSTM was dropped at 'sim_1', 'sim_2'" in caplog.text
    monkeypatch.delattr("decomp_ensemble.members.views.decomposed")
    alone = quick.forecaster(learners=[], combiner="sum").fit(table)
    assert_frame_equal(model.backtest(table, start=None), alone.backtest(table, start=None))
    assert_frame_equal(model.predict(table), alone.predict(table))


@pytest.mark.parametrize("settings", [{"training": "apart"}, {"combiner": "median"}, {"protocol": "lookahead"}])
def test_settings_that_need_a_learner_are_refused_without(settings):
    with pytest.raises(InputError, match="learners"):
        Forecaster(learners=[], **settings)


@pytest.mark.parametrize(
    "settings", [{}, {"training": "joint"}, {"learners": ["lstm", "ridge"], "method": "multires", "combiner": "knn"}]
)
def test_all_sites_at_once_get_the_forecasts_that_each_gets_alone(settings):
    table = quick.corridor(sites=7).assign(rain=lambda frame: np.arange(len(frame)) % 7.0)
    model = quick.active(quick.forecaster(**settings, covariates={"past": "rain"}).fit(table))
    for weights in quick.lstms(model, "sim_3").weights if settings else ():
        weights["network.output.weight"] = weights["network.output.weight"] * 0
    table = table[:"2025-03-13 16:00"].copy()
    table.iloc[-30:, 0], table.iloc[-9:, 3], table.iloc[-5:-2, 5] = np.nan, 77, np.nan
    rows = model.backtest(table, start=table.index[-1] + pd.Timedelta("5min"))
    assert_allclose(model.predict(table)[BOUNDS], rows[BOUNDS], rtol=1e-10)


@pytest.mark.parametrize(
    ("command", "spared"),
    [("--help", "torch"), ("inspect counts.csv", "torch"), ("forecast model counts.csv", "lightning")],
)
def test_commands_import_only_what_they_need(command, spared, model, data):
    model.save(data.parent / "model")
    call = [sys.executable, "-X", "importtime", "-m", "decomp_ensemble", *command.split()]
    done = subprocess.run(call, cwd=data.parent, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "typer" in imported
    assert spared not in imported


def test_profiles_that_were_alike_in_training_do_not_throw_the_correction_once_they_differ():
    table = quick.corridor(days=20)
    model = quick.forecaster(learners=[], correction={"epochs": 10}).fit(table.iloc[: 8 * 288])
    rows = model.backtest(table, start=table.index[10 * 288], baselines=True)
    rmse = ((rows["forecast"] - rows["actual"]) ** 2).groupby(rows["model"]).mean() ** 0.5
    assert rmse["ensemble"] < 1.05 * rmse["linear_base"]
    assert all(site.parts["correction"]["spread"].min() > 1e-6 for site in fitted(model).sites.values())
