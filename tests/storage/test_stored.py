import json
import shutil
from functools import partialmethod
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from decomp_ensemble import Forecaster, InputError, combine, read_series
from decomp_ensemble.learners import Learner
from decomp_ensemble.members.shared.inputs import FeatureSpec
from decomp_ensemble.members.shared.network import ModelSpec
from decomp_ensemble.panel.constants import Constants
from decomp_ensemble.storage import files
from tests import parts, quick

FORMAT_1 = Path(__file__).parents[1] / "fixtures" / "format_1"
FORMAT_3 = FORMAT_1.parent / "format_3"


def assert_as_without_a_ledger(forecast, expected):
    """Models that did not adapt ranked another sample of their errors, so their quantiles move by a few percent."""
    assert_allclose(forecast[["forecast", "lower", "upper"]], expected[["forecast", "lower", "upper"]], rtol=1e-6)
    assert_allclose(forecast[["q0.1", "q0.9"]], expected[["q0.1", "q0.9"]], rtol=0.04)


@pytest.mark.parametrize(
    "name",
    [
        "format_1/joint_eemd_linear",
        "format_1/apart_multires_mlp",
        "format_2/corrected_emd_groups",
        "format_2/mixed_ml_poly",
        "format_3/shared_eemd_added_site",
        "format_3/shared_bagging_mlp_weekend",
    ],
)
def test_models_of_every_format_still_give_their_forecasts(name):
    """Never regenerate these fixtures: they stand for the models that users have stored."""
    forecast = Forecaster.load(FORMAT_1.parent / name).predict(read_series(FORMAT_1 / "simulated.csv"), steps=True)
    expected = pd.read_csv(FORMAT_1.parent / f"{name}.csv")
    assert_allclose(forecast[["forecast", "lower", "upper"]], expected[["forecast", "lower", "upper"]], rtol=1e-6)


def test_a_stored_adaptation_goes_on_as_it_did():
    folder = FORMAT_1.parent / "format_4" / "shared_adapted_shifted"
    feed, expected = read_series(folder.parent / "simulated.csv"), pd.read_csv(f"{folder}.csv")
    forecast = Forecaster.load(folder).predict(feed, steps=True, quantiles=[0.1, 0.9], status=True)
    assert_allclose(forecast[list(expected)], expected, rtol=1e-6)
    assert forecast["status"][0] == "shifted"


@pytest.mark.parametrize(
    ("name", "feed"),
    [
        ("shared_other_zoned_covariate", "simulated_load.csv"),
        ("apart_eemd_mlp", "simulated.csv"),
    ],
)
def test_models_that_the_last_release_of_format_4_wrote_still_give_theirs(name, feed):
    folder = FORMAT_1.parent / "format_4"
    model, expected = Forecaster.load(folder / name), pd.read_csv(folder / f"{name}.csv")
    forecast = model.predict(model.read(folder / feed), steps=True, quantiles=[0.1, 0.9])
    assert_allclose(forecast[list(expected)], expected, rtol=1e-6)


def test_a_stored_model_still_follows_snow_and_its_intervals_now_also_cover_the_latest_values():
    folder = FORMAT_1.parent / "format_4" / "shared_speed_in_snow"
    model, expected = Forecaster.load(folder), pd.read_csv(f"{folder}.csv")
    forecast = model.predict(model.read(folder.parent / "simulated_speeds.csv"), steps=True, quantiles=[0.1, 0.9])
    assert_allclose(forecast["forecast"], expected["forecast"], rtol=1e-6)
    assert ((forecast[["upper", "lower"]] - expected[["upper", "lower"]]) * [1, -1] > -1e-6).all(axis=None)
    assert_allclose(forecast[list(expected)][6:], expected[6:], rtol=1e-6)  # those two roads are within their ranges


def test_stored_seasons_business_days_and_covariates_by_site_still_give_theirs():
    folder = FORMAT_1.parent / "format_4" / "shared_seasonal_business_days"
    model, expected = Forecaster.load(folder), pd.read_csv(f"{folder}.csv", parse_dates=["start"])
    forecast = model.predict(model.read(folder.parent / "simulated_shops.csv"), steps=True, quantiles=[0.1, 0.9])
    assert forecast["start"].tolist() == expected.pop("start").tolist()
    assert_allclose(forecast[list(expected)], expected, rtol=1e-6)


def test_stored_quantiles_measures_and_recipes_still_give_theirs():
    folder, flow = (
        FORMAT_1.parent / "format_3" / "shared_regrouped_speed_quantiles",
        read_series(FORMAT_1 / "simulated.csv"),
    )
    forecast = Forecaster.load(folder).predict(
        {"count": flow, "speed": 110 - flow / 10}, steps=True, quantiles=[0.1, 0.9]
    )
    assert_as_without_a_ledger(forecast, pd.read_csv(f"{folder}.csv"))


@pytest.mark.parametrize(
    "name",
    [
        "format_3/joint_emd_linear",
        "format_3/apart_multires_across_time_mlp",
        "format_3/users_network",
        "format_4/shared_two_networks_updated",
        "format_4/joint_online_quiet_updated",
    ],
)
def test_stored_models_still_give_their_quantiles(name):
    model = Forecaster.load(FORMAT_1.parent / name, trusted=[parts.Gru])
    forecast = model.predict(read_series(FORMAT_1 / "simulated.csv"), steps=True, quantiles=[0.1, 0.9])
    assert_as_without_a_ledger(forecast, pd.read_csv(FORMAT_1.parent / f"{name}.csv"))


@pytest.mark.parametrize("folder", sorted((FORMAT_3 / "alone").iterdir()), ids=lambda path: path.name)
def test_combiners_and_learners_that_were_saved_alone_still_give_theirs(folder):
    expected = pd.read_csv(FORMAT_3 / "alone.csv")
    part = (combine.Combiner if folder.name in combine.__all__ else Learner).load(folder)
    assert type(part).__name__ == folder.name
    assert_allclose(part.predict(expected[["c", "a", "b"]]), expected[folder.name], rtol=1e-6)


@pytest.mark.parametrize("name", ["format_1/joint_eemd_linear", "format_3/shared_eemd_added_site", None])
def test_new_defaults_change_no_stored_model(model, table, tmp_path, monkeypatch, name):
    """Every default of the constants and the specs is doubled, as a later release might."""
    model.save(tmp_path)
    folder, recent = FORMAT_1.parent / name if name else tmp_path, table[:2100].mask(table[:2100] % 11 == 0)
    before = Forecaster.load(folder).predict(recent)
    for kind in (Constants, FeatureSpec, ModelSpec):
        defaults = {key: field.default for key, field in kind.model_fields.items() if not field.is_required()}
        changed = {key: (2 * np.array(value)).tolist() for key, value in defaults.items()}
        monkeypatch.setattr(kind, "__init__", partialmethod(kind.__init__, **changed))
    assert Constants().profile_days == 112
    assert_frame_equal(Forecaster.load(folder).predict(recent), before, check_exact=True)


@pytest.mark.slow
def test_a_stored_network_of_format_3_trains_on_and_takes_new_sites(tmp_path):
    model, table = Forecaster.load(FORMAT_3 / "shared_bagging_mlp_weekend"), quick.corridor(days=10, sites=4)
    before = model.predict(table)
    model.add_sites(table[:"2025-03-12"], "sim_4").save(tmp_path)
    assert_frame_equal(Forecaster.load(tmp_path).predict(table)[: len(before)], before)
    rows = model.backtest(table, start="2025-03-15", refit="2d", baselines=True).query("site == 'sim_1'")
    rmse = ((rows["actual"] - rows["forecast"]) ** 2).groupby(rows["model"]).mean() ** 0.5
    assert rmse["never_refitted"] != rmse["ensemble"] < rmse["last_value"]


def test_saving_again_replaces_the_model_and_leaves_other_files(model, table, tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    quick.forecaster(method="single").fit(table).save(tmp_path)
    model.save(tmp_path)
    assert sorted(path.suffix for path in tmp_path.iterdir()) == [".json", ".safetensors", ".txt"]
    assert_frame_equal(Forecaster.load(tmp_path).predict(table), model.predict(table))


@pytest.mark.parametrize("writes", [0, 1])
def test_a_save_that_fails_midway_leaves_the_earlier_model(model, table, tmp_path, monkeypatch, writes):
    shutil.copytree(FORMAT_1 / "joint_eemd_linear", tmp_path, dirs_exist_ok=True)
    before, allowed = Forecaster.load(tmp_path).predict(table), iter(range(writes))

    def full_disk(descriptor):
        if next(allowed, None) is None:
            raise OSError(28, "No space left on device")

    monkeypatch.setattr(files.os, "fsync", full_disk)
    with pytest.raises(OSError, match="No space"):
        model.save(tmp_path)
    assert_frame_equal(Forecaster.load(tmp_path).predict(table), before)
    assert not list(tmp_path.glob(".*"))


def test_someone_elses_manifest_is_not_overwritten(model, tmp_path):
    (tmp_path / "model.json").write_text('{"mine": true}')
    with pytest.raises(InputError, match="belongs to something else"):
        model.save(tmp_path)


def edit(folder, change):
    manifest = json.loads((folder / "model.json").read_text())
    change(manifest)
    (folder / "model.json").write_text(json.dumps(manifest))


def truncate(path):
    path.write_bytes(path.read_bytes()[:200])


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda folder: truncate(folder / "model.json"), "damaged"),
        (lambda folder: truncate(next(folder.glob("*.safetensors"))), "checksum"),
        (lambda folder: next(folder.glob("*.safetensors")).unlink(), "damaged"),
        (lambda folder: edit(folder, lambda m: m["model"]["settings"].update(horizon="20min")), "checksum"),
        (lambda folder: edit(folder, lambda m: m.update(arrays="../other")), "wrong header"),
        (lambda folder: edit(folder, lambda m: m.update(format=99)), "format 99.*Upgrade"),
        (lambda folder: (folder / "model.json").unlink(), "There is no model"),
    ],
)
def test_a_damaged_or_newer_model_is_refused(model, tmp_path, damage, message):
    model.save(tmp_path)
    damage(tmp_path)
    with pytest.raises(InputError, match=message):
        Forecaster.load(tmp_path)
