"""Studies from Python, and what a paper needs of them."""

import importlib
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from decomp_ensemble import InputError, load_study, run_study
from decomp_ensemble.decompose import EMD
from decomp_ensemble.evaluate import diebold_mariano
from decomp_ensemble.settings.schema import Settings
from decomp_ensemble.study.code import code_fingerprint
from tests import parts, quick

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[2]
MINE = "=My_model & co"
HYBRID = {"method": "emd", "decomposition.groups": ["fast", "slow"], "learners": {"fast": "tcn", "slow": "ridge"}}


@pytest.fixture(scope="module")
def paper(table, tmp_path_factory):
    config = quick.SETTINGS | {"training": "apart", "grid": {"seed": [0, 1]}, "reference": MINE, "ablation": True}
    config["variants"] = {"007": {"method": "single"}, MINE: HYBRID}
    return run_study(config, table, tmp_path_factory.mktemp("paper"), sites=["sim_2"], jobs=1, combiner="sum")


def sheet(study, name):
    return (
        pd.read_csv(study.folder / f"tables/{name}.csv", dtype={"model": str})
        .set_index("model")
        .rename(lambda label: label.lstrip("'"))
    )


def test_a_run_keeps_its_members_forecasts_and_learning_curves(paper):
    rows = load_study(paper.folder).forecasts(variant=MINE, seed=1)
    assert (rows["member:fast"] + rows["member:slow"]).to_numpy() == pytest.approx(rows["forecast"], abs=1e-6)
    [rmse] = paper.results.query("variant == @MINE and seed == 1 and protocol == 'causal'")["rmse"]
    assert ((rows["actual"] - rows["forecast"]) ** 2).mean() ** 0.5 == pytest.approx(rmse)
    assert paper.curves(variant=MINE, seed=1)[["member", "epoch"]].to_numpy().tolist() == [
        ["fast", at] for at in range(3)
    ]
    assert paper.forecasts(variant=MINE, seed=1, protocol="lookahead")["protocol"].eq("lookahead").all()
    assert paper.steps["step"].tolist()[:4] == [1, 2, 3, "mean"]
    for axes, cause in [({"variant": "007"}, "differ in 'seed'"), ({"seed": 5}, "seed=5"), ({"sead": 1}, "'seed'")]:
        with pytest.raises(InputError, match=cause):
            paper.forecasts(**axes)


def test_the_main_table_holds_what_a_reviewer_would_work_out(paper, table):
    shown, runs = sheet(paper, "all"), paper.results.query("variant == '007'")
    assert list(shown.index) == ["007", MINE, "linear base", "profile", "recent mean", "seasonal naive", "persistence"]
    totals = table["sim_2"][: int(0.7 * len(table))].rolling(3).sum()
    expected = [runs["rmse"].mean(), runs["rmse"].std(), runs["mae"].mean() / totals.diff(3).abs().mean()]
    assert shown.loc["007", ["RMSE", "RMSE ±", "MASE"]].tolist() == pytest.approx(expected)
    assert shown.loc["007", "RMSE gain %"] == pytest.approx(100 * (1 - expected[0] / shown.loc[MINE, "RMSE"]))
    rows = [paper.forecasts(variant=MINE, seed=seed) for seed in (0, 1)]
    ours = np.mean([(each["actual"] - each["forecast"]) ** 2 for each in rows], axis=0) ** 0.5
    test = diebold_mariano(rows[0]["actual"] - rows[0]["baseline:persistence"], ours, 3)
    assert shown.loc["persistence", ["DM", "p"]].tolist() == pytest.approx(test)
    assert "MASE" in paper.summary
    assert sheet(paper, "models").loc[MINE, "parts"] == "EMD in 2 groups + TCN for fast, ridge for slow + sum"


def test_the_ablation_sets_each_part_against_the_full_model_and_that_against_its_control(paper):
    shown, rmse = (
        sheet(paper, "ablation"),
        paper.results.query("protocol == 'causal'").pivot(index="seed", columns="label", values="rmse"),
    )
    assert list(shown.index) == [MINE, "without fast", "without slow", f"{MINE}, lookahead"]
    assert shown.loc["without slow", "full verdict"] == "worse"
    assert shown.loc["without fast", "full ratio"] == pytest.approx(
        (rmse[f"{MINE} without fast"] / rmse[MINE]).prod() ** 0.5
    )
    control = rmse["1 x ridge, 1 x TCN + mean (control)"]
    assert shown.loc[MINE, "low"] < shown.loc[MINE, "ratio"] == pytest.approx((rmse[MINE] / control).prod() ** 0.5)
    rows = paper.components.query("variant == @MINE and seed == 0 and protocol == 'causal'").set_index("component")
    assert " + ".join(rows["made_of"]) == "imf_1 + imf_2 + residue"
    assert rows.loc["fast", "end_effect"] > rows.loc["slow", "end_effect"] > 0
    assert rows["mode_mixing"].between(0, 1).all()


def test_the_report_opens_with_its_conclusion_and_the_files_are_plain(paper):
    page = (paper.folder / "report.html").read_text("utf-8")
    assert page.index("has the lowest RMSE") < page.index("Finished runs") < page.index("<table")
    figures = {"forecasts", "ablation", "decomposition", "end_effect", "component_forecasts", "learning_curves"}
    assert figures <= {path.stem for path in paper.folder.glob("tables/*.pdf")}
    assert "allowbreak" not in (paper.folder / "tables/all.tex").read_text("utf-8")
    timings = pd.read_csv(paper.folder / "timings.csv")
    assert set(timings["combiner"]) == {"sum", "mean"}
    assert timings["combining"].gt(0).all()


def test_an_unnamed_models_label_says_all_that_is_in_it(table):
    config = {"grid": {"training": ["shared", "apart"], "combiner": ["mean", "linear"]}, "method": "single"}
    labels = run_study(config, table, sites=["sim_1"], dry_run=True).results["label"]
    assert [label.partition(" (")[0] for label in labels] == [
        "shared LSTM + linear base",
        "shared LSTM + linear combiner + linear base",
        "LSTM",
        "LSTM + linear combiner",
    ]


@pytest.mark.parametrize(
    ("keys", "message"),
    [({"reference": "Mine"}, "not one of the models"), ({"ablation": True, "method": "single"}, "that decomposes")],
)
def test_a_wrong_reference_is_refused_before_any_work(table, keys, message):
    with pytest.raises(InputError, match=message):
        run_study(keys, table, dry_run=True)


def test_a_far_worse_forecast_is_not_bold_under_a_stride(tmp_path):
    times = pd.date_range("2024-01-01", periods=2400, freq="h")
    data = pd.DataFrame({"a": np.random.default_rng(0).poisson(100 + 50 * np.sin(np.arange(2400) * np.pi / 12))}, times)
    rows = pd.MultiIndex.from_product([times[-577:-24:24], range(1, 25)], names=["origin", "step"]).to_frame(False)
    rows.assign(forecast=1000).to_csv(tmp_path / "awful.csv", index=False)
    config = {"learners": [], "correction.networks": 0, "horizon": "24h", "split.test_rows": 576, "scoring.stride": 24}
    study = run_study(config, data, tmp_path / "out", jobs=1, forecasts={"awful": str(tmp_path / "awful.csv")})
    assert not sheet(study, "all").loc["awful", "RMSE best"]
    assert sheet(study, "all").loc["awful", "p"] < 1e-6
    with pytest.raises(InputError, match="made elsewhere"):
        study.forecasts(method="awful")


@pytest.mark.parametrize("name", ["1", "2", "3", "3_tuned", "4", "4_steps", "4_tuned"])
@pytest.mark.parametrize("ended", [True, False])
def test_a_folder_of_every_format_loads_as_frames_and_is_left_as_it_was(tmp_path, name, ended):
    folder = shutil.copytree(ROOT / f"tests/fixtures/study_format_{name}", tmp_path / "study")
    expected = pd.read_csv(folder / "results.csv")
    for path in () if ended else folder.glob("*s.csv"):
        path.unlink()
    before, study = sorted(folder.rglob("*")), load_study(folder)
    assert sorted(study.results["rmse"]) == pytest.approx(sorted(expected["rmse"]))
    assert study.results["label"].str.len().gt(0).all()
    for key, rmse in zip(study.results["run"], study.results["rmse"], strict=True):
        rows = study.forecasts(run=key)
        assert ((rows["actual"] - rows["forecast"]) ** 2).mean() ** 0.5 == pytest.approx(rmse)
    assert study.steps.empty == (name not in ("4_steps", "4_tuned"))
    assert study.components.empty or {"site", "component", "own_rmse"} <= set(study.components)
    assert sorted(folder.rglob("*")) == before


def test_several_data_sets_load_as_one(tmp_path):
    tables = {name: quick.corridor(days=4, sites=1, seed=seed) for seed, name in enumerate(["a/b", "NA"])}
    run_study(quick.SETTINGS | {"method": "emd"}, out=tmp_path, datasets=tables, jobs=1)
    study = load_study(tmp_path)
    assert study.results["dataset"].tolist() == list(study.components["dataset"].unique()) == ["a/b", "NA"]
    assert not study.forecasts(dataset="NA").equals(study.forecasts(dataset="a/b"))


def test_a_change_to_the_users_code_or_its_helpers_is_run_afresh(table, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    split = "def split(x):\n    from their_helper import SHARE\n    a = (x - x.mean(-1, keepdims=True)) * SHARE\n"
    (tmp_path / "their_parts.py").write_text(f"import numpy as np\n{split}    return np.stack([a, x - a], -2)\n")

    def study(share):
        (tmp_path / "their_helper.py").write_text(f"SHARE = {share}\n")
        monkeypatch.delitem(sys.modules, "their_helper", raising=False)
        importlib.invalidate_caches()
        return run_study(
            quick.SETTINGS, table, tmp_path / "out", sites=["sim_1"], jobs=1, method="their_parts:split"
        ).results

    first, changed, again = study(1), study(0.25), study(1)
    assert first["rmse"].item() != changed["rmse"].item()
    assert_frame_equal(again, first)
    assert len(load_study(tmp_path / "out", every_run=True).results) == len(list(tmp_path.glob("out/runs/*"))) == 2


def test_a_notebooks_code_counts_by_what_it_does_and_reads():
    def fingerprint(width=3, body="x", more=""):
        cell = f"""
import torch
SIZES = {{"width": {width}}}
{more}
def helper(x):
    return {body}
class Mine(torch.nn.Module):
    def __init__(self, length, outputs):
        super().__init__()
        self.layer = torch.nn.Linear(length, SIZES["width"])
    def forward(self, x):
        return helper(self.layer(x))
"""
        exec(cell, names := {"__name__": "__main__"})
        return code_fingerprint(Settings(network=names["Mine"]))

    assert fingerprint() == fingerprint(more="# A comment\nother = 5")
    assert len({fingerprint(), fingerprint(width=4), fingerprint(body="2 * x")}) == 3
    assert code_fingerprint(Settings(learners=["ridge", "sklearn.svm:SVR"])) == ""


def script(name, *arguments):
    command = [sys.executable, ROOT / "scripts" / name, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True)


def test_the_training_script_gives_what_the_command_does(cli, data, tmp_path):
    flags = [data, "--site", "sim_2", *quick.FLAGS, "--quantiles", "0.1,0.9", "--detail", "sim_2", "--out"]
    cli("train", *flags, tmp_path / "command")
    done = script("train.py", *flags, tmp_path / "script")
    assert done.returncode == 0, done.stderr
    ours, theirs = ({path.name for path in (tmp_path / name).iterdir()} for name in ("script", "command"))
    assert ours == theirs
    assert_frame_equal(*(pd.read_csv(tmp_path / name / "predictions.csv") for name in ("script", "command")), rtol=1e-3)


def test_the_ablation_script_runs_a_study_and_names_a_mistake(data, tmp_path):
    flags = ["--data", data, "--site", "sim_2", "--out", tmp_path / "out", "--jobs", 1, *quick.FLAGS]
    done = script("ablate_imfs.py", *flags, "--set", "seed=0", "--set", "variants={top 5: {}}")
    assert "gives no verdicts" in done.stdout, done.stderr
    done = script("ablate_imfs.py", *flags, "--set", "horizn=10min")
    assert (done.returncode, "Did you mean 'horizon'" in done.stderr) == (2, True)


def test_a_warning_about_the_data_is_given_once(tmp_path, caplog):
    study = run_study(quick.SETTINGS, quick.corridor(days=3), tmp_path, method="single", seed=[0, 1], jobs=1)
    assert caplog.text.count("The data is short") == 1
    assert study.results["warning"].str.contains("The data is short").all()


@pytest.mark.parametrize("method", [EMD(2), parts.around_the_mean])
def test_a_decomposer_given_as_an_object_is_summed_and_ablated(table, method):
    config = {"method": method, "training": "apart", "combiner": "sum", "ablation": True}
    runs = run_study(config, table, sites=["sim_1"], dry_run=True).results
    assert runs["combiner"].iloc[0] == "sum"
    assert runs["label"].str.endswith("without imf_1").sum() == runs["protocol"].eq("lookahead").sum() == 1


@pytest.mark.parametrize("form", [{"sep": ";"}, {"encoding": "utf-16"}])
def test_results_that_were_saved_in_another_form_are_named(tmp_path, form):
    folder = shutil.copytree(ROOT / "tests/fixtures/study_format_4", tmp_path / "study")
    pd.read_csv(folder / "results.csv").to_csv(folder / "results.csv", index=False, **form)
    with pytest.raises(InputError, match="no longer as the study wrote it"):
        load_study(folder).forecasts()
