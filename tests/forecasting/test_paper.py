"""The models of Zhu et al.: their presets and settings, and what their LSTMs must be able to learn."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from decomp_ensemble import Forecaster, InputError
from decomp_ensemble.combine.mlp import MlpCombiner
from decomp_ensemble.decompose import CEEMDAN, EEMD, ICEEMDAN
from decomp_ensemble.forecaster import fitted
from decomp_ensemble.settings.files import command_for, presets, read_config
from decomp_ensemble.storage.migrations.settings import upgraded_settings
from decomp_ensemble.training.jobs import Examples, Job, Rows, Scaling, trained
from decomp_ensemble.training.settings import Hardware, Lstm
from decomp_ensemble.training.shapes import Shape
from decomp_ensemble.training.stacking import completed
from tests import quick

SMALL = {
    "lookback": "24 steps",
    "horizon": "3 steps",
    "decomposition": {"n_imfs": 2, "trials": 4},
    "bagging.members": 2,
    "lstm": {"units": 8, "patch": 6, "epochs": 6, "learning_rate": 0.01, "batch_size": 128},
}


def waves():
    """Simulated counts whose swings follow no clock, so that only the window can tell what comes next."""
    rng, times = np.random.default_rng(0), pd.date_range("2025-01-06", periods=3000, freq="5min")
    swings = [
        size * np.sin(rng.normal(2 * np.pi / period, 0.02, 3000).cumsum()) for size, period in ((30, 11), (40, 37))
    ]
    return pd.DataFrame({"a": rng.normal(100 + sum(swings), 3).round()}, times)


def scored(preset, table, **settings):
    model = Forecaster.from_config(preset, **SMALL | settings).fit(table)
    rows = model.backtest(table, start=model.test_start_, baselines=True).dropna(subset=["actual", "forecast"])
    return ((rows["actual"] - rows["forecast"]) ** 2).groupby(rows["model"]).mean() ** 0.5, rows


@pytest.mark.slow
@pytest.mark.parametrize("method", ["emd", "eemd", "ceemdan", "multires", "bagging", "single"])
def test_members_trained_apart_forecast_well_with_no_base_and_no_combiner_to_save_them(method):
    errors, rows = scored(f"paper_{method}", waves(), combiner="sum" if "emd" in method else "mean")
    assert errors["ensemble"] < 0.45 * min(errors["last_value"], rows["actual"].std())


@pytest.mark.slow
def test_look_ahead_forecasts_white_noise_and_the_past_alone_cannot():
    noise, finer = quick.white_noise(4000)[["a"]], {"decomposition": {"n_imfs": 3, "trials": 16}}
    ahead, rows = scored("paper_eemd", noise, protocol="lookahead", **finer)
    assert ahead["ensemble"] < 0.75 * rows["actual"].std()
    assert scored("paper_eemd", noise, **finer)[0]["ensemble"] > 0.97 * rows["actual"].std()


@pytest.mark.parametrize("kind", [EEMD, CEEMDAN, ICEEMDAN])
@pytest.mark.parametrize("paired", [False, True])
def test_fresh_noise_differs_by_signal_and_seed_but_not_by_batch(kind, paired):
    signals, method = np.random.default_rng(0).normal(size=(30, 60)), kind(3, trials=4, paired=paired, fresh_noise=True)
    parts = method(signals)
    assert_allclose(parts.sum(axis=1), signals, atol=1e-12)
    assert_array_equal(method(signals[7]), parts[7])
    nudged = signals + 1e-5 * (np.arange(60) == 30)
    assert np.median(np.abs(method(nudged) - parts)) > 1e-3
    assert np.median(np.abs(kind(3, trials=4)(nudged) - kind(3, trials=4)(signals))) < 1e-5
    many = [kind(2, trials=300, fresh_noise=fresh)(signals[0]) for fresh in (False, True)]
    assert np.abs(many[0] - many[1]).mean() < 0.03


@pytest.mark.slow
@pytest.mark.parametrize(
    "change",
    [
        {"decomposition.fresh_noise": True},
        {"lstm.loss": "steps"},
        {"mlp.corrects": False},
        {"combining.fitted_on": "training"},
    ],
)
def test_each_departure_is_a_setting_that_counts_is_stored_and_sees_no_future(change, tmp_path):
    table, design = quick.corridor(sites=1), {"method": "ceemdan", "training": "apart", "combiner": "mlp"}
    default, model = (quick.forecaster(**design, **settings).fit(table) for settings in ({}, change))
    assert not np.allclose(model.predict(table)["forecast"], default.predict(table)["forecast"], rtol=1e-6)
    model.save(tmp_path)
    pd.testing.assert_frame_equal(Forecaster.load(tmp_path).predict(table), model.predict(table))
    later = table.mul(np.where(table.index >= model.test_start_, 3, 1), axis="index")
    past = table[table.index < model.test_start_]
    pd.testing.assert_frame_equal(quick.forecaster(**design, **change).fit(later).predict(past), model.predict(past))


@pytest.mark.parametrize(("kind", "expected"), [("steps", 4.25), ("total", 6.5), ("both", 10.75)])
def test_the_lstms_loss_is_of_the_steps_or_of_their_total(kind, expected):
    """An untrained network forecasts 0. By row, the steps' loss is 2.5 and 6, and the total's 1 and 12."""
    examples = Examples((Rows(np.zeros((2, 1))),), Rows(np.array([[-3, 1], [-2, -2]])), Rows(np.array([[0.5], [1.5]])))
    job = Job((Shape(1, 2, (2, 2)),), (Scaling.of(0, 1, 0, 1),), examples, examples, Lstm(epochs=1), 0, kind)
    [result] = completed(trained([job]), Hardware("cpu"))
    assert result.curve[0, 1] == pytest.approx(expected)


@pytest.mark.parametrize("corrects", [True, False])
def test_the_mlp_corrects_the_sum_or_makes_the_whole_forecast(corrects):
    forecasts = np.random.default_rng(0).normal(50, 10, size=(200, 3))
    sums, settings = forecasts.sum(axis=1), {"mlp": {"corrects": corrects, "epochs": 1}}
    combiner = MlpCombiner(True, settings, Hardware("cpu")).fit(forecasts, sums + 7)
    combiner.weights_ = {name: value * (not name.startswith("network.")) for name, value in combiner.weights_.items()}
    assert_allclose(combiner.predict(forecasts), 7 + (sums if corrects else sums.mean()), rtol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(("period", "level"), [("training", 100), ("validation", 300)])
def test_the_combiner_is_fitted_to_the_period_that_is_named(period, level):
    table = waves()
    table.iloc[2100:] += 200  # from the start of validation
    settings = {"method": "single", "training": "apart", "combiner": "mlp", "mlp.corrects": False}
    model = quick.forecaster(**settings, **{"combining.fitted_on": period}).fit(table)
    assert fitted(model).ensemble.meta_learner.combiner_of("a").weights_["output_mean"] == pytest.approx(
        level, rel=0.03
    )


def test_a_stored_improved_variant_is_iceemdan():
    stored = Forecaster(method="ceemdan", decomposition={"again": "ceemdan"}).settings.model_dump(mode="json")
    stored["decomposition"]["variant"] = "improved"
    settings = Forecaster(**upgraded_settings(stored, 4)).settings
    assert (settings.method, settings.decomposition.again) == ("iceemdan", "iceemdan")


@pytest.mark.slow
def test_fresh_noise_follows_the_seed_and_shared_training_refuses_what_it_would_ignore():
    def decomposer(**settings):
        return fitted(
            quick.forecaster(training="joint", **settings).fit(quick.corridor(sites=1))
        ).ensemble.view.decomposer

    assert decomposer(seed=1).seed == 0
    assert decomposer(seed=1, **{"decomposition.fresh_noise": True}).seed != 0
    for change in ({"lstm.loss": "steps"}, {"mlp.corrects": False}, {"combining.fitted_on": "training"}):
        assert Forecaster(**change).settings.training == "joint"
        with pytest.raises(InputError, match="training=shared cannot have"):
            Forecaster(training="shared", **change)


@pytest.mark.parametrize("name", presets())
def test_a_preset_given_to_the_wrong_command_gets_one_line_with_the_right_one(name, cli, tmp_path):
    right = command_for(read_config(name), name) or f"decomp-ensemble train FILE --config {name}"
    wrong = [["train", "--config", name], ["study", name]]
    for command in (words for words in wrong if f" {words[0]} " not in right):
        [line] = cli(*command, "--out", tmp_path / "out", code=2).err.strip().splitlines()
        assert right in line
    assert not (tmp_path / "out").exists()


def test_a_model_preset_with_something_to_compare_is_still_a_study(cli):
    assert cli("study", "emd", "--set", "seed=[0, 1]", "--site", "sim_1", "--dry-run").out.count("emd") == 2
