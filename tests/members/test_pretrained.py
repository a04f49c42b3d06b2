import logging
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from decomp_ensemble import Forecaster, InputError
from decomp_ensemble.forecaster import fitted
from decomp_ensemble.learners import Chronos, Learner, chronos
from tests import quick

pytestmark = pytest.mark.slow

BOUNDS = ["forecast", "lower", "upper"]
BOLT = "amazon/chronos-bolt-tiny"


def with_member(folder, **settings):
    return quick.forecaster(method="single", pretrained={"model": folder, "context": 400}, **settings)


@pytest.fixture(scope="module")
def joined(table, chronos_folder):
    return with_member(chronos_folder, adapt=False).fit(table)


def test_the_forecast_is_the_weighted_mean_of_the_ensembles_and_the_pretrained_models(joined, table, chronos_folder):
    weight, rows = fitted(joined).pretrained.weight, joined.backtest(table, start=table.index[-1], members=True)
    alone = quick.forecaster(method="single", adapt=False).fit(table).backtest(table, start=table.index[-1])
    row, windows = rows.iloc[0], table[["sim_1"]].iloc[-401:-1].T.to_numpy()
    theirs = chronos.Pipeline.of(chronos_folder, fitted(joined).pretrained.revision, "cpu")(windows, 3).sum()
    assert row["member:pretrained"] == pytest.approx(theirs, rel=1e-4)
    assert row["weight:pretrained"] == weight
    assert row["forecast"] == pytest.approx(weight * theirs + (1 - weight) * alone["forecast"].iloc[0], rel=1e-4)


def test_its_weight_follows_its_validation_errors(joined, table, chronos_folder, monkeypatch):
    def foresight(pipeline, memory, panel, site, origins, earlier):
        return panel[site].targets(origins)

    monkeypatch.setattr("decomp_ensemble.members.pretrained._forecasts", foresight)
    assert fitted(joined).pretrained.weight < 0.25  # its weights are random
    assert fitted(with_member(chronos_folder).fit(table)).pretrained.weight > 0.8


def test_fitting_asks_it_for_a_sample_and_updating_for_nothing(table, chronos_folder, monkeypatch):
    asked, call = [], chronos.Pipeline.__call__
    monkeypatch.setattr(chronos.Pipeline, "__call__", lambda *given: asked.append(len(given[1])) or call(*given))
    with_member(chronos_folder, **{"pretrained.origins": 30}).fit(table.iloc[:-20]).update(table.iloc[-20:])
    assert sum(asked) == 30


def test_a_short_feed_gets_its_context_from_memory(chronos_folder):
    days = pd.date_range("2020-01-01", periods=900, freq="D")
    table = pd.DataFrame({"load": 50 + quick.swing(900)}, days)
    model = with_member(chronos_folder, lookback="14D", horizon="2D").fit(table)
    assert_allclose(model.predict(table.iloc[-60:])[BOUNDS], model.predict(table)[BOUNDS], rtol=1e-7)


def test_a_saved_model_names_it_and_refuses_other_weights(table, chronos_folder, tmp_path):
    folder = Path(shutil.copytree(chronos_folder, tmp_path / "chronos"))
    (model := with_member(str(folder)).fit(table)).save(tmp_path / "model")
    assert chronos.revision_of(str(folder), None) in (tmp_path / "model" / "model.json").read_text()
    assert_frame_equal(Forecaster.load(tmp_path / "model").predict(table), model.predict(table))
    chronos.Pipeline.of.cache_clear()
    with (folder / "model.safetensors").open("ab") as file:
        file.write(b" ")
    with pytest.raises(InputError, match="would be another model's"):
        Forecaster.load(tmp_path / "model").predict(table)


def test_a_folder_without_a_model_is_refused_before_training(table, tmp_path, monkeypatch):
    monkeypatch.setattr("decomp_ensemble.forecasting.fitting.fits_for", None)
    with pytest.raises(InputError, match=r"has no config\.json and no model\.safetensors"):
        with_member(str(tmp_path)).fit(table)


def test_a_long_backtest_says_first_how_long_it_will_take(joined, table, monkeypatch, caplog):
    monkeypatch.setattr(chronos, "_WORTH_SAYING", 0)
    with caplog.at_level(logging.WARNING):
        rows = joined.backtest(table)
    assert f"on the CPU, for {len(rows):,} forecasts" in caplog.text


def test_a_silent_site_gets_the_fallback(joined, table):
    silent = table.assign(sim_1=table["sim_1"].iloc[:-500])
    assert joined.predict(silent)[BOUNDS].notna().all(axis=None)


def test_the_report_shows_it(cli, data, chronos_folder, tmp_path):
    flags = "--set", f"pretrained={{model: {chronos_folder}, context: 64}}", "--set", "method=single"
    cli("train", data, "--out", tmp_path / "run", "--site", "sim_1", *quick.FLAGS, *flags)
    assert ">pretrained<" in (tmp_path / "run" / "report.html").read_text(encoding="utf-8")


def test_the_learner_stands_alone_at_any_level_and_spacing(chronos_folder, tmp_path):
    windows = quick.swing(200).reshape(5, 40)
    learner = Chronos(chronos_folder, spacing=2).fit(windows, np.zeros((5, 3)))
    learner.save(tmp_path)
    steps = Learner.load(tmp_path).predict(windows)
    assert_allclose(steps[:, 0], steps[:, 1])
    assert_allclose(learner.predict(1e9 + windows) - 1e9, steps, atol=1e-4)
    assert_allclose(learner.predict(np.full((1, 40), 7.0)), 7)


def test_the_learner_joins_others_on_the_whole_series(table, chronos_folder):
    model = quick.forecaster(method="single", learners=["ridge", Chronos(chronos_folder)]).fit(table, "sim_1")
    assert model.backtest(table, start=table.index[-9], members=True)["member:chronos"].notna().all()


def test_a_small_model_from_the_hub_continues_a_cycle():
    wave = np.sin(np.arange(524) * np.pi / 12)
    try:
        learner = Chronos(BOLT).fit([wave[:500]], [wave[500:]])
    except InputError as error:
        pytest.skip(str(error))
    assert len(learner.revision_) == 40
    assert_allclose(learner.predict([wave[:500]])[0], wave[500:], atol=0.15)
