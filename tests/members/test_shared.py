"""The shared ensemble forecasts, and each of its parts is needed for that."""

import json

import numpy as np
import pandas as pd
import pytest
import torch
from lightning.pytorch import Callback
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy.signal import lfilter
from scipy.special import huber

from decomp_ensemble import Forecaster, InputError, find_leak
from decomp_ensemble.decompose import CEEMDAN, EEMD, EMD
from decomp_ensemble.evaluate.metrics import score
from decomp_ensemble.forecaster import fitted
from decomp_ensemble.members.dataset import Dataset
from decomp_ensemble.members.encoders import ENCODERS
from decomp_ensemble.members.shared.inputs import FeatureSpec, NetworkWindows, Reads
from decomp_ensemble.members.shared.training import _Problem
from tests import quick

pytestmark = pytest.mark.slow

TRAINED = {
    "lookback": "120min",
    "horizon": "5min",
    "accelerator": "cpu",
    "quantity": "other",
    "correction.networks": 0,
    "lstm": {"dense": [32, 32], "epochs": 4, "batch_size": 256, "learning_rate": 0.01, "dropout": [0, 0]},
}
ALONE = {"base": False, "batches": 40}


def as_table(values):
    times = pd.date_range("2025-01-06", periods=len(values), freq="5min")
    return pd.DataFrame(values, times).add_prefix("s")


def errors(model, table):
    rows = model.backtest(table, start=model.test_start_, baselines=True)
    return {name: score(model_rows)["rmse"] for name, model_rows in rows.groupby("model")}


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


def test_the_members_learn_what_the_base_cannot(tremors):
    rmse = errors(Forecaster(**TRAINED).fit(tremors), tremors)
    assert rmse["ensemble"] < 0.85 * rmse["linear_base"]


@pytest.fixture(scope="module")
def drifts():
    """Independent sites, each a slow AR(1) series: its last value tells the next to within a third of its std."""
    return as_table(lfilter([1], [1, -0.95], np.random.default_rng(0).normal(size=(3000, 4)), axis=0))


@pytest.fixture(scope="module")
def without_encoders(drifts):
    return errors(Forecaster(**TRAINED, encoder="none", shared=ALONE).fit(drifts), drifts)["ensemble"]


@pytest.mark.parametrize("encoder", [name for name in ENCODERS if name != "none"])
def test_trained_without_encoders_the_network_does_far_worse(drifts, without_encoders, encoder):
    rmse = errors(Forecaster(**TRAINED, encoder=encoder, shared=ALONE).fit(drifts), drifts)["ensemble"]
    assert rmse < 1.3  # the shocks have a standard deviation of 1
    assert without_encoders > 2 * rmse


def test_trained_without_the_residue_it_does_far_worse_too(drifts):
    model = Forecaster(**TRAINED, decomposition={"residue": False}, shared=ALONE).fit(drifts)
    assert errors(model, drifts)["ensemble"] > 2


def test_a_sites_window_reaches_the_network_only_through_its_members(table):
    def forecasts(**settings):
        model = quick.active(quick.forecaster(**settings, **{"shared.base": False}).fit(table, "sim_1"))
        recent = table.iloc[2100:2124]
        return [model.predict(rows)["forecast"].item() for rows in (recent, recent.assign(sim_1=recent["sim_1"] + 30))]

    assert len(set(forecasts(encoder="none"))) == 1
    assert len(set(forecasts(encoder="none", **{"shared.inputs": ["window_residuals"]}))) == 2


def test_without_the_base_the_members_alone_are_the_forecast(table):
    table = table - 50  # so that it has no floor
    model = quick.forecaster(combiner="sum", quantity="other", **{"shared.base": False}).fit(table)
    rows = quick.active(model).backtest(table, start=None, members=True).dropna()
    assert list(rows.filter(like="member:")) == ["member:imf_1", "member:imf_2", "member:residue"]
    assert_allclose(rows.filter(like="member:").sum(axis="columns"), rows["forecast"])


class FirstStep(Callback):
    """Keeps the loss, a batch and the optimiser that a training starts with."""

    def on_train_batch_start(self, trainer, module, batch, number):
        if not trainer.global_step:
            self.loss, self.batch, [self.optimizer] = module.loss, batch, trainer.optimizers


def test_the_loss_is_the_manuals_equation_with_the_settings_weights(table):
    shared = {"huber_delta": 0.8, "total_weight": 0.3, "component_weight": 0.7, "base": False}
    quick.forecaster(shared=shared, quantity="other", callbacks=[first := FirstStep()]).fit(table, "sim_1")
    targets, futures = (tensor.numpy() for tensor in first.batch.inputs[-4:-2])
    forecasts = np.random.default_rng(0).normal(size=(len(targets), 3, 3))
    errors = forecasts.sum(axis=1) - targets
    expected = huber(0.8, errors).mean(axis=1) + 0.3 * huber(0.8, 2 * errors.mean(axis=1))
    expected += 0.7 * huber(0.8, forecasts[:, :2] - futures).mean(axis=2).sum(axis=1)
    assert_allclose(first.loss(lambda _: torch.tensor(forecasts), first.batch), expected, rtol=1e-4)


def test_the_settings_size_the_network_and_its_weight_decay(table):
    shared = {"embedding": 2, "attention_heads": 3, "blocks": 1, "inputs": ["residual_std"], "base": False}
    model = quick.forecaster(shared=shared, lstm={"weight_decay": 0.07}, callbacks=[first := FirstStep()])
    members = fitted(model.fit(table, "sim_1")).ensemble.members
    shapes = {name: weight.shape for name, weight in members.weights.items()}
    assert (shapes["site_embedding.weight"], shapes["attention.logits"]) == ((1, 2), (1, 3, 1))
    assert {name.split(".")[1] for name in shapes if name.startswith("blocks.")} == {"0"}
    # One input of context, the embedding, three heads, and three members' states of four units.
    assert shapes["projection.weight"] == (8, 1 + 2 + 3 * members.spec.neighbour_features + 3 * 4)
    assert first.optimizer.defaults["weight_decay"] == 0.07


def test_training_swaps_days_and_shifts_levels_in_the_shares_that_are_set():
    table = quick.corridor(days=30)

    def profiles(swapped_days, shifted_levels):
        """The varied profiles by weekday (version, site, day, time of day), measured from the data's zero."""
        settings = quick.forecaster(shared={"swapped_days": swapped_days, "shifted_levels": shifted_levels}).settings
        dataset = Dataset(settings, table, [])
        reads = Reads(FeatureSpec(blocks=(), decomposes="residual"), {}, (), settings.covariates, [])
        [panel, _] = _Problem(dataset, dataset.sites, reads).panels
        return (
            (panel.profiles.unflatten(0, (-1, 2))[1:, :, 0, : 20 * 288] - panel.zero[:, None])
            .numpy()
            .reshape(4, 2, 20, 288)
        )

    plain, swapped, shifted = profiles(0, 0), profiles(0.5, 0), profiles(0, 0.3)
    assert (swapped != plain).any(axis=(1, 3)).mean() == pytest.approx(0.5, abs=0.15)
    # A time is shifted at all sites, or at its site alone, each with that chance.
    assert (shifted != plain).mean() == pytest.approx(1 - 0.7**2, abs=0.1)


def test_each_member_forecasts_its_own_component(tremors):
    """With no profile, the components of the residual are those of the window."""
    model = Forecaster(**TRAINED, method="emd", decomposition={"n_imfs": 1}, base={"profiles": False}).fit(
        tremors, "s0"
    )
    rows = model.backtest(tremors, start=model.test_start_, members=True).dropna()
    sign = (-1.0) ** (tremors.index.get_indexer(rows["origin"]) + 1)
    assert np.mean(np.sign(rows["member:imf_1"]) == sign) > 0.9
    assert abs(np.corrcoef(rows["member:residue"], sign)[0, 1]) < 0.15
    assert np.corrcoef(rows["member:residue"], rows["actual"].rolling(2).mean().bfill())[0, 1] > 0.9


@pytest.mark.parametrize(
    ("settings", "decomposer"),
    [
        ({"method": "emd", "shared.decomposes": "window"}, EMD(2)),
        ({"method": "eemd", "base.profiles": False, "decomposition.trials": 6}, EEMD(2, trials=6)),
        ({"method": "ceemdan", "base.profiles": False}, CEEMDAN(2, trials=3)),
    ],
    ids=["emd", "eemd", "ceemdan"],
)
def test_the_encoders_read_the_decomposers_components(table, settings, decomposer):
    """Without profiles, the residual is the standardised window too."""
    model, seen = quick.forecaster(**settings, **{"shared.base": False}).fit(table, "sim_1"), []
    fitted(model).ensemble.members.network.register_forward_pre_hook(lambda _, inputs: seen.extend(inputs))
    model.predict(table)
    training = table["sim_1"][table.index < model.validation_start_]
    window = ((table["sim_1"].iloc[-24:] - training.mean()) / training.std(ddof=0)).to_numpy()
    components = decomposer(window) * [[3], [3], [1]]
    assert_allclose(seen[-1].components[0], components / (1 + components**2 / 4) ** 0.25, atol=1e-6)


def test_attention_finds_the_site_that_informs_each(echoes):
    linked, alone = (Forecaster(**TRAINED, shared={"links": count}).fit(echoes, ["s1", "s5"]) for count in (7, 0))
    assert errors(linked, echoes)["ensemble"] < 0.6 * errors(alone, echoes)["ensemble"]


def test_covariates_reach_the_members(echoes):
    table = echoes[["s0", "s1"]].assign(s0=echoes["s0"].shift(1).fillna(0))  # known a step before it is needed
    rmse = errors(Forecaster(**TRAINED, covariates={"ahead": "s0"}).fit(table), table)
    assert rmse["ensemble"] < 0.5 * rmse["linear_base"]


@pytest.mark.parametrize("settings", [{"combiner": "sum"}, {"method": "multires", "combiner": "mean"}], ids=str)
def test_under_a_plain_combiner_the_weighted_members_are_the_forecast(table, settings):
    rows = (
        quick.active(quick.forecaster(**settings, quantity="other", adapt=False).fit(table))
        .backtest(table, start=None, members=True)
        .dropna()
    )
    members, weights = rows.filter(like="member:"), rows.filter(like="weight:")
    assert members.columns[-1] == "member:linear_base"
    assert (weights.iloc[:, :-1] > 0).all(axis=None)
    assert_allclose((members * weights.to_numpy()).sum(axis="columns"), rows["forecast"])


def test_absolute_error_aims_at_the_median_and_huber_nearer_the_mean():
    skewed = as_table(np.random.default_rng(0).exponential(10, (3000, 3)))
    means = {}
    for loss in ("huber", "mae"):
        model = Forecaster(**TRAINED, method="single", shared={"loss": loss}).fit(skewed)
        means[loss] = model.backtest(skewed, start=model.test_start_)["forecast"].mean()
    assert means["mae"] == pytest.approx(10 * np.log(2), rel=0.1)
    assert means["huber"] == pytest.approx(10, rel=0.1)


def test_the_correction_is_for_tables_of_few_sites(table):
    few, many = (quick.forecaster(**{"shared.corrected_sites": most}).fit(table) for most in (2, 1))
    assert fitted(few).sites["sim_1"].corrected
    assert not fitted(many).sites["sim_1"].corrected


def test_training_takes_a_set_number_of_batches_and_decomposes_only_their_windows(monkeypatch):
    seen, original = [], NetworkWindows.components
    monkeypatch.setattr(
        NetworkWindows,
        "components",
        lambda batch, *given: seen.extend([batch.sites] * (batch.at.hidden is not None)) or original(batch, *given),
    )
    quick.forecaster(**{"shared.batches": 3, "lstm.batch_size": 50}).fit(quick.corridor(days=30, sites=3), "sim_1")
    assert seen[0] == 2 * 3 * 50
    assert sum(seen[1:]) < 3 * 864  # the validation period's


def test_a_site_gets_the_same_members_whichever_others_are_forecast(table):
    one, both = (
        quick.forecaster().fit(table, sites).backtest(table, start=None, members=True) for sites in ("sim_2", None)
    )
    assert_allclose(one["member:residue"], both.query("site == 'sim_2'")["member:residue"])


def test_find_leak_passes_fitting_and_forecasting(table):
    def forecasts(data):
        model = quick.active(quick.forecaster(method="emd").fit(data))
        return model.backtest(data, start=model.test_start_)

    assert find_leak(forecasts, table, cuts=1) is None


@pytest.mark.parametrize(
    "hardware",
    [{"precision": "64-true"}, {"precision": "bf16-mixed"}],
    ids=lambda hardware: str(*hardware.values()),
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
        model.backtest(table, start=None, steps=True, members=True)


def test_the_metrics_have_each_step_ahead(cli, data, table, tmp_path):
    cli("train", data, "--out", tmp_path, *quick.FLAGS)
    model = Forecaster.load(tmp_path / "model")
    rows = model.backtest(table, start=model.test_start_, steps=True).dropna()
    rows = rows[rows["start"] - rows["origin"] == pd.Timedelta("10min")]
    absolute = (rows["actual"] - rows["forecast"]).abs()
    mape = 100 * (absolute / rows["actual"])[rows["actual"] > 0].mean()
    expected = {"step": 2, "mae": absolute.mean(), "rmse": (absolute**2).mean() ** 0.5, "mape": mape}
    steps = json.loads((tmp_path / "metrics.json").read_text())["steps"]
    assert len(steps) == 3
    assert steps[1] == pytest.approx(expected)


def test_averaged_networks_differ_and_take_new_sites_and_refits(tmp_path):
    table = quick.corridor(days=10, sites=3)
    model = quick.forecaster(method="single", shared={"networks": 2}).fit(table.iloc[:, :2])
    weights, before = fitted(model).ensemble.members.weights, model.predict(table)
    assert not np.allclose(weights["networks.0.projection.weight"], weights["networks.1.projection.weight"])
    assert all(weights[f"networks.{number}.trunk_heads.weight"].any() for number in (0, 1))
    model.add_sites(table[:"2025-03-12"]).save(tmp_path)
    assert_allclose(Forecaster.load(tmp_path).predict(table)["forecast"][:2], before["forecast"])
    assert model.backtest(table, start="2025-03-15", refit="1d")["forecast"].notna().all()


def test_a_horizon_far_longer_than_the_window_is_fitted_to_a_sample_about_as_well(monkeypatch):
    table = quick.corridor(days=30)
    model = quick.forecaster(horizon="24h", correction={"networks": 0}).fit(table)
    monkeypatch.setattr("decomp_ensemble.members.base_training._TARGETS", (2**18, 2**16))
    sampled = quick.forecaster(horizon="24h", correction={"networks": 0}).fit(table)
    rows = [
        forecaster.backtest(table, start=forecaster.test_start_, steps=True).dropna() for forecaster in (model, sampled)
    ]
    whole, thinned = ((backtest["actual"] - backtest["forecast"]).abs().mean() for backtest in rows)
    assert whole != thinned < 1.05 * whole
    widths = [(backtest["upper"] - backtest["lower"]).mean() for backtest in rows]
    assert widths[1] == pytest.approx(widths[0], rel=0.1)
