"""Errors by step, the ways in which papers score them, forecasts from elsewhere, and several data sets."""

import io

import numpy as np
import pandas as pd
import pytest
import yaml
from numpy.testing import assert_allclose

from decomp_ensemble import Forecaster, InputError
from decomp_ensemble.settings.files import read_config
from tests import quick

pytestmark = pytest.mark.slow

BASE = {"learners": [], "training": "joint", "correction": {"networks": 0}, "method": "single", "sites": []}


@pytest.fixture(scope="module")
def table(table):
    return table.interpolate().round()


@pytest.fixture(scope="module")
def data(table, tmp_path_factory):
    table.to_csv(path := tmp_path_factory.mktemp("whole") / "counts.csv")
    return path


@pytest.fixture(scope="module")
def rows(table):
    """Each model's steps, where the horizon lies within the table."""
    settings = {name: value for name, value in BASE.items() if name != "sites"}
    model = quick.forecaster(**settings, adapt=False).fit(table)
    backtest = model.backtest(table, start=model.test_start_, baselines=True, steps=True)
    backtest = backtest.assign(step=(backtest["start"] - backtest["origin"]) // pd.Timedelta("5min"))
    return backtest[backtest["origin"] < table.index[-3]]


def errors(backtest):
    absolute = (backtest["actual"] - backtest["forecast"]).abs()
    relative = (absolute / backtest["actual"])[backtest["actual"] != 0]
    return [absolute.mean(), (absolute**2).mean() ** 0.5, 100 * relative.mean()]


def stored(folder, model="ensemble", step="mean"):
    steps = pd.read_csv(folder / "steps.csv", dtype={"step": str})
    return steps[(steps["model"] == model) & (steps["step"] == str(step))]


def test_steps_are_pooled_over_sites_and_the_scale_and_the_mask_need_no_new_runs(study, rows, table, tmp_path):
    study(**BASE)
    for model in ("ensemble", "persistence", "profile"):
        model_rows = rows[rows["model"] == model]
        for step, some in ((2, model_rows[model_rows["step"] == 2]), ("mean", model_rows)):
            assert_allclose(stored(tmp_path / "study", model, step)[["mae", "rmse", "mape"]], [errors(some)], 1e-6)
    printed = study("--set", "scoring.mask_zeros=true", **BASE, scoring={"standardise": True})
    assert "2 runs, of which 2 are already finished" in printed.err
    model_rows = rows.query("model == 'persistence' and actual != 0")
    scaled = model_rows[["actual", "forecast"]].div(model_rows["site"].map(table.iloc[:1612].std(ddof=0)), axis="index")
    assert_allclose(stored(tmp_path / "study", "persistence")[["mae", "rmse"]], [errors(scaled)[:2]], 1e-6)


def test_zeros_are_masked_and_origins_keep_to_the_stride_and_to_whole_windows(cli, table, tmp_path):
    gappy = table.mask(table < 20, 0)
    gappy.iloc[2000, 0] = np.nan
    gappy.to_csv(tmp_path / "counts.csv")
    scoring = {"mask_zeros": True, "stride": 5, "whole_windows": True}
    config = quick.SETTINGS | {"method": "single", "together": True, "scoring": scoring, "split": {"test": 404}}
    (tmp_path / "study.yaml").write_text(yaml.safe_dump(config))
    cli("study", tmp_path / "study.yaml", "--data", tmp_path / "counts.csv", "--out", tmp_path, "--jobs", 1)
    values, origins = gappy.to_numpy(), np.arange(1899, len(table) - 3, 5)
    backtest = pd.DataFrame(
        [
            (values[origin + 3, site], values[origin, site])
            for site in (0, 1)
            for origin in origins
            if not np.isnan(values[origin - 23 : origin + 4, site]).any()
        ],
        columns=["actual", "forecast"],
    )
    assert (backtest["actual"] == 0).any()
    found = stored(tmp_path, "persistence", 3)[["mae", "rmse", "mape"]]
    assert_allclose(found, [errors(backtest[backtest["actual"] != 0])], 1e-6)


@pytest.mark.parametrize(
    "split",
    [
        {"validation": 288, "test": 576},
        {"validation_rows": 288, "test": 0.25},
        {"validation": "2025-03-11", "test_start": pd.Timestamp("2025-03-12").date()},
    ],
)
def test_a_split_may_be_in_rows_or_dates(table, split):
    model = Forecaster(learners=[], correction={"networks": 0}, adapt=False, split=split).fit(table, "sim_1")
    assert [model.validation_start_, model.test_start_] == list(pd.to_datetime(["2025-03-11", "2025-03-12"]))


def test_a_split_beyond_the_data_is_refused(table):
    with pytest.raises(InputError, match="and 0 for the test"):
        Forecaster(split={"test_start": "2030-01-01"}).fit(table)


def test_forecasts_from_elsewhere_get_the_same_tables_and_tests(study, rows, tmp_path):
    theirs = rows.query("model == 'last_value'")
    theirs[["site", "origin", "start", "forecast"]].to_csv(path := tmp_path / "theirs.csv", index=False)
    study("--forecasts", f"My model={path}", **BASE)
    found = stored(tmp_path / "study").set_index("method")
    assert_allclose(found.loc["My model", ["mae", "rmse", "mape"]].to_numpy(float), errors(theirs), 1e-6)
    runs, best = pd.read_csv(tmp_path / "study/results.csv"), pd.read_csv(tmp_path / "study/tables/all.csv")
    assert_allclose(*(runs.query("method == 'My model'")[name] for name in ("rmse", "last_value_rmse")))
    assert best.set_index("model")["RMSE best"][:2].to_dict() == {
        "linear base + linear combiner": True,
        "My model": False,
    }
    theirs[["site", "origin", "step", "forecast"]].iloc[3:].to_csv(path, index=False)
    assert "lack 1 of the" in study("--forecasts", path, **BASE, code=2).err


def test_a_study_ranks_models_across_data_sets(cli, tmp_path):
    for seed in range(3):
        quick.corridor(days=4, sites=1, seed=seed).to_csv(tmp_path / f"{seed}.csv")
    datasets = {"a/b": {"data": "0.csv", "horizon": "10min"}, "second": "1.csv"}
    config = quick.SETTINGS | {"method": "emd", "control": True, "shared": {"base": False, "batches": 2}}
    (tmp_path / "study.yaml").write_text(yaml.safe_dump(config | {"datasets": datasets}))
    cli("study", tmp_path / "study.yaml", "--dataset", tmp_path / "2.csv", "--out", tmp_path / "out", "--jobs", 1)
    ours = stored(tmp_path / "out").set_index(["method", "dataset"])
    assert ours.loc["emd", "horizon"].to_dict() == {"a/b": "10min", "second": "15min", "2": "15min"}
    ablation = pd.read_csv(tmp_path / "out/tables/ablation.csv")
    assert_allclose(ablation["ratio"], (ours.loc["emd", "rmse"] / ours.loc["single", "rmse"]).prod() ** (1 / 3))
    ranks = pd.read_csv(tmp_path / "out/tables/ranks.csv")
    assert ranks["mean rank"].mean() == pytest.approx((len(ranks) + 1) / 2)
    assert {"EMD + shared LSTM + linear combiner", "persistence"} <= set(ranks["model"])
    assert len(list((tmp_path / "out/datasets").glob("*/report.html"))) == 3


@pytest.mark.parametrize("preset", ["pems", "metr_la"])
def test_the_presets_take_simulated_files_in_the_form_that_people_share(cli, table, tmp_path, preset):
    values, flags = table.copy(), ["seed=0", "lstm.epochs=1", "shared.batches=2", "correction.networks=0"]
    values.iloc[2100:2103, 0] = 0
    if preset == "pems":
        np.savez(path := tmp_path / "simulated.npz", data=np.stack([values, values / 900, values * 0 + 60], axis=2))
        flags.append("read.start=2018-01-01")
    else:
        values.to_hdf(path := tmp_path / "simulated.h5", key="df")
    cli("study", preset, "--data", path, "--out", tmp_path, "--jobs", 1, *(f"--set={flag}" for flag in flags))
    last = values if preset == "pems" else values.replace(0, np.nan).ffill()
    backtest = pd.DataFrame({"actual": values.shift(-12).stack(), "forecast": last.stack()}).loc[table.index[1842] :]
    expected = errors(backtest.dropna().query("actual != 0"))
    runs = 1 if preset == "pems" else 2  # without adaptation, and with it
    assert_allclose(stored(tmp_path, "persistence", 12)[["mae", "rmse", "mape"]], [expected] * runs, 1e-6)
    shown = pd.read_csv(tmp_path / "tables/steps.csv")
    assert {"step 3 MAE", "step 6 RMSE", "step 12 MAPE %", "all steps MAE"} <= set(shown)
    assert not shown["model"].str.contains(r"\[1\]").any()  # they are of other data


def test_published_figures_stand_beside_ours_with_their_source(study, tmp_path):
    theirs = [entry | {"sites": 2} for entry in read_config("hzmetro")["published"]]
    printed = study(**BASE, published=theirs, grid={"seed": [0, 1]}).out
    shown = pd.read_csv(tmp_path / "study/tables/steps.csv").set_index("model")
    assert shown.loc["PVCGN [1]", ["step 1 RMSE", "step 3 MAE"]].tolist() == [37.76, 24.22]
    assert "[1] As published: Liu et al." in printed


@pytest.mark.parametrize("name", ["hzmetro", "madrid", "etth1", "decomposition_verdict"])
def test_the_other_presets_plan_three_seeds(cli, name, tmp_path):
    times = pd.date_range("2019-01-01", periods=15_000, freq="15min")
    pd.DataFrame({"a": np.random.default_rng(0).poisson(9, len(times))}, times).to_csv(tmp_path / "simulated.csv")
    runs = pd.read_csv(io.StringIO(cli("study", name, "--data", tmp_path / "simulated.csv", "--dry-run").out))
    assert set(runs["seed"]) == {0, 1, 2}
