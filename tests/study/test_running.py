import json
import shlex
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import pandas as pd
import pytest

from decomp_ensemble.combine.mlp import MlpCombiner
from decomp_ensemble.decompose import EMD
from decomp_ensemble.evaluate.metrics import score
from decomp_ensemble.forecasting import shared_fits
from decomp_ensemble.members.decomposing import Reuse
from decomp_ensemble.members.local.networks import NeuralMembers
from decomp_ensemble.storage import files
from decomp_ensemble.study import work
from decomp_ensemble.study.folder import StudyFolder
from decomp_ensemble.training import stacking
from tests import quick

pytestmark = pytest.mark.slow

GRID = {"method": ["emd", "single"], "combiner": ["sum", "linear"], "seed": [0, 1]}


def count_calls(monkeypatch, owner, name):
    calls, original = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *given, **named: calls.append(given) or original(*given, **named))
    return calls


def results(folder):
    return (folder / "results.csv").read_text()


def test_a_run_is_the_forecaster_with_its_record_and_predictions(study, table, tmp_path):
    assert "left]" in study(grid=GRID).err
    rows = pd.read_csv(tmp_path / "study/results.csv").set_index(["method", "combiner", "seed"])
    model = quick.forecaster(method="emd", training="apart", seed=1, adapt=False).fit(table, "sim_2")
    row = rows.loc["emd", "linear", 1]
    assert row["rmse"] == pytest.approx(score(model.backtest(table, start=model.test_start_))["rmse"], rel=1e-4)
    folder = StudyFolder(tmp_path / "study")
    assert score(folder.predictions(row["run"]))["rmse"] == pytest.approx(row["rmse"])
    assert {"settings", "data", "versions", "cpu_seconds"} <= folder.records[row["run"]].keys()
    parts = pd.read_csv(tmp_path / "study/components.csv").query("combiner == 'sum' and seed == 0")
    assert parts["energy_share"].sum() == pytest.approx(1)
    assert (parts["weight"] == 1).all()
    assert parts["period"].iloc[0] < parts["period"].iloc[1]


def test_a_shared_ablation_trains_once_for_all_sites_and_scores_each_member(study, table, tmp_path, monkeypatch):
    monkeypatch.setattr(work, "_TRAINED", {})
    fits, variants = (
        count_calls(monkeypatch, shared_fits, "fit_network"),
        {"all": {}, "no 1": {"decomposition.without": [1]}},
    )
    study(training="shared", method="emd", sites=["sim_1", "sim_2"], variants=variants, control=True)
    assert len(fits) == 4
    rows = pd.read_csv(tmp_path / "study/results.csv").set_index(["site", "variant"])
    model = quick.forecaster(method="emd", adapt=False).fit(table, "sim_2")
    expected = score(model.backtest(table, start=model.test_start_, members=True).dropna())["rmse"]
    assert rows.loc[("sim_2", "all"), "rmse"] == pytest.approx(expected, rel=1e-4)
    assert rows["rmse"].nunique() == len(rows) == 8
    parts = pd.read_csv(tmp_path / "study/components.csv").query("site == 'sim_2' and variant == 'no 1'")
    assert parts["component"].tolist() == ["imf_2", "residue"]
    assert parts[["own_rmse", "weight"]].gt(0).all(axis=None)


def test_members_serve_every_combiner_and_no_windows_are_decomposed_twice(study, monkeypatch):
    monkeypatch.setattr(work, "_REUSE", Reuse())
    fits, decompositions = count_calls(monkeypatch, NeuralMembers, "fit"), count_calls(monkeypatch, EMD, "__call__")
    study(
        method="emd", grid={"combiner": ["sum", "linear", "mlp"], "protocol": ["causal", "lookahead"], "seed": [0, 1]}
    )
    assert len(fits) == 4
    assert 0 < len(decompositions) == len({windows.tobytes() for _, windows in decompositions})


def test_seeds_and_variants_share_stacks_and_their_common_members_train_once(study, tmp_path, monkeypatch):
    runs = count_calls(monkeypatch, stacking, "_run")
    variants = {"all": {}, "no 1": {"decomposition.without": [1]}, "top 1": {"decomposition.n_imfs": 1}}
    study(method="emd", combiner="mlp", grid={"seed": [0, 1]}, variants=variants)
    # For each seed: two IMFs, the residue after both, and the one after the first. Then each run's meta-learner.
    assert [sum(map(len, stacks)) for stacks, *_ in runs] == [2 * 4, 6]
    study(method="emd", combiner="mlp", seed=1, variants={"no 1": variants["no 1"]}, out="alone")
    among, alone = (pd.read_csv(tmp_path / name / "results.csv", index_col="run") for name in ("study", "alone"))
    assert alone["rmse"].to_dict().items() < among["rmse"].to_dict().items()


def test_one_search_serves_all_seeds_and_the_variants_that_leave_components_out(study, tmp_path, monkeypatch):
    runs, variants = (
        count_calls(monkeypatch, stacking, "_run"),
        {"all": {}, "no residue": {"decomposition.residue": False}},
    )
    study(method="emd", grid={"seed": [0, 1]}, variants=variants, tuning={"lstm": 4})
    # Three trials for an epoch; their best and the given sizes to the end, which serves seed 0; then seed 1.
    assert [sum(map(len, stacks)) for stacks, *_ in runs] == [3 * 3, 2 * 3, 3]
    assert len(list((tmp_path / "study/tuning").iterdir())) == 1
    assert len({str(record["networks"]) for record in StudyFolder(tmp_path / "study").records.values()}) == 1


def test_a_search_that_fails_fails_the_runs_of_every_seed(study, monkeypatch):
    monkeypatch.setattr(NeuralMembers, "trial", lambda *given: 1 / 0)
    assert "2 of 2 runs failed" in study(method="single", grid={"seed": [0, 1]}, tuning={"lstm": 2}, code=1).err


def test_a_terminal_gets_the_number_of_runs_and_one_bar_with_the_time_left(study, monkeypatch):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    printed = study(method="single", grid={"seed": [0, 1]}).err
    assert printed.index("2 runs, of which 0") < printed.index("Runs, about 0:00:00 left")
    assert "left]" not in printed


def test_only_what_changed_is_run_again(study, data, table, tmp_path, monkeypatch):
    study(grid={"seed": [0, 1]})
    fits = count_calls(monkeypatch, NeuralMembers, "fit")

    def trained(*arguments):
        fits.clear()
        study(*arguments, grid={"seed": [0, 1]})
        return len(fits)

    assert trained() == 0
    assert trained("--set", "seed=[1, 2]") == 1
    assert pd.read_csv(tmp_path / "study/results.csv")["seed"].tolist() == [1, 2]
    assert trained("--set", "lstm.units=5") == 2
    key = pd.read_csv(tmp_path / "study/results.csv", dtype=str)["run"][0]
    (tmp_path / f"study/runs/{key}.parquet").write_bytes(b"PAR1")
    assert trained("--set", "lstm.units=5") == 1
    changed = table.copy()
    changed.iloc[5, 0] += 1  # in another site, which may serve as an input
    changed.to_csv(data)
    assert trained() == 2


def test_one_failed_run_is_reported_and_stops_no_other(study, tmp_path, monkeypatch):
    grid = {"combiner": ["mlp", "linear"], "seed": [0, 1]}
    with monkeypatch.context() as patch:
        patch.setattr(MlpCombiner, "fitting", lambda *given: 1 / 0)
        assert "2 of 4 runs failed" in study(grid=grid, code=1).err
    rows = pd.read_csv(tmp_path / "study/results.csv")
    assert rows["rmse"].notna().tolist() == rows["error"].isna().tolist() == [False, False, True, True]
    assert "ZeroDivisionError" in (tmp_path / "study/report.html").read_text(encoding="utf-8")
    assert "of which 2 are already finished" in study(grid=grid).err


def test_a_study_in_which_every_run_fails_still_reports(study, data, table, tmp_path):
    table.assign(sim_2=float("nan")).to_csv(data)
    study(code=1)
    assert "Too much is missing" in results(tmp_path / "study")


def test_after_a_full_disk_the_study_resumes_to_the_same_table(study, tmp_path, monkeypatch):
    config = {"grid": {"seed": [0, 1]}, "method": "single", "tuning": {"lstm": 3}}
    study(out="whole", **config)
    for allowed in (1, 2):  # it fills up during the search, and again between the runs
        writes = iter(range(allowed))

        def fsync(descriptor, writes=writes):
            if next(writes, None) is None:
                raise OSError(28, "No space left on device")

        with monkeypatch.context() as patch:
            patch.setattr(files.os, "fsync", fsync)
            assert "No space left" in study(code=2, **config).err
    assert "of which 1 are already finished" in study(**config).err
    assert results(tmp_path / "study") == results(tmp_path / "whole")
    assert len(json.loads(next((tmp_path / "study/tuning").iterdir()).read_text())["trials"]) == 3


@pytest.mark.skipif(sys.platform == "win32", reason="sends POSIX signals")
def test_after_a_kill_or_ctrl_c_the_study_resumes_to_the_same_table(study, data, tmp_path):
    import psutil

    grid, kept = {"method": ["emd", "single"], "seed": list(range(6))}, {}
    study(out="whole", grid=grid)
    options = ["--data", data, "--site", "sim_2", "--out", tmp_path / "study", "--jobs", "2"]
    command = [sys.executable, "-m", "decomp_ensemble", "study", tmp_path / "study.yaml", *options]
    for stop in (signal.SIGKILL, signal.SIGINT):
        with subprocess.Popen(
            command, stderr=subprocess.PIPE, text=True, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)
        ) as process:
            while len(list(tmp_path.glob("study/runs/*.parquet"))) < len(kept) + 2 and process.poll() is None:
                time.sleep(0.02)
            workers = psutil.Process(process.pid).children()
            process.send_signal(stop)
            assert "Traceback" not in process.communicate(timeout=60)[1]
        assert all(worker.status() == "zombie" for worker in psutil.wait_procs(workers, timeout=5)[1])
        kept = {path: path.stat().st_mtime_ns for path in tmp_path.glob("study/runs/*.parquet")} | kept
    assert 4 <= len(kept) < 12
    study(grid=grid)
    assert results(tmp_path / "study") == results(tmp_path / "whole")
    assert kept == {path: path.stat().st_mtime_ns for path in kept}


@pytest.mark.parametrize("number", [1, 2, 3, "3_tuned", 4])
def test_a_study_folder_of_every_format_opens_whole_and_says_under_which_settings_its_runs_count(cli, tmp_path, number):
    """Never regenerate this fixture: it stands for the studies that users have stored."""
    folder = shutil.copytree(Path(__file__).parents[1] / f"fixtures/study_format_{number}", tmp_path / "study")
    expected = pd.read_csv(folder / "results.csv")["rmse"]
    stored = [record["scores"]["ensemble"]["rmse"] for record in StudyFolder(folder).records.values()]
    assert sorted(stored) == pytest.approx(sorted(expected))
    command = "study", folder / "study.yaml", "--data", folder / "simulated.csv", "--out", folder, "--jobs", 1
    advice = cli(*command, "--dry-run").err.partition("add: ")[2].partition("\n")[0]
    assert bool(advice) == (number not in (2, 4))
    finished = 1 if number == "3_tuned" else 2  # its variants had different defaults
    assert f"of which {finished} are already finished" in cli(*command, *shlex.split(advice)).err
    assert pd.read_csv(folder / "results.csv")["rmse"].isin(expected).sum() == finished


def test_stored_errors_by_step_still_give_their_table(cli, tmp_path):
    folder = shutil.copytree(Path(__file__).parents[1] / "fixtures/study_format_4_steps", tmp_path / "study")
    expected = pd.read_csv(folder / "steps.csv")
    printed = cli("study", folder / "study.yaml", "--data", folder / "simulated.csv", "--out", folder)
    assert "of which 1 are already finished" in printed.err
    pd.testing.assert_frame_equal(pd.read_csv(folder / "steps.csv").drop(columns="label"), expected)


def test_an_earlier_folder_changes_no_default(cli, tmp_path):
    folder = shutil.copytree(Path(__file__).parents[1] / "fixtures/study_format_3_tuned", tmp_path / "old")
    before = {path: path.read_bytes() for path in folder.glob("runs/*")}
    for out in (folder, tmp_path / "new"):
        cli("study", folder / "study.yaml", "--data", folder / "simulated.csv", "--out", out, "--jobs", 1)
    old, new = (pd.read_csv(out / "results.csv")["run"].tolist() for out in (folder, tmp_path / "new"))
    assert old == new  # the keys of their settings
    assert before == {path: path.read_bytes() for path in before}


def test_the_runs_and_searches_of_a_folder_of_format_4_still_count(cli, tmp_path):
    folder = shutil.copytree(Path(__file__).parents[1] / "fixtures/study_format_4_tuned", tmp_path / "study")
    stored = pd.read_csv(folder / "results.csv")
    command = "study", folder / "study.yaml", "--data", folder / "simulated.csv", "--out", folder, "--jobs", 1
    printed = cli(*command, "--set", "seed=[0, 1]").err
    assert "4 runs, of which 2 are already finished" in printed
    assert "Tuning" not in printed
    assert pd.read_csv(folder / "results.csv").query("seed == 0")["rmse"].tolist() == stored["rmse"].tolist()


def test_encoders_networks_and_methods_are_axes_like_any_other(study, tmp_path):
    variants = {"lstm": {}, "gru": {"encoder": "gru"}, "mine": {"network": "tests.parts:Gru"}}
    study(training="shared", grid={"method": ["emd", "tests.parts:around_the_mean"]}, variants=variants)
    rows = pd.read_csv(tmp_path / "study/results.csv")
    assert set(rows["method"]) == {"emd", "tests.parts:around_the_mean"}
    assert rows["rmse"].nunique() == len(rows) == 6
    records, built_in = StudyFolder(tmp_path / "study").records, rows[rows["variant"] != "mine"]
    assert [records[key]["settings"]["encoder"] for key in built_in["run"]] == list(built_in["variant"])
    assert "mine: around_the_mean + shared Gru + linear combiner + linear base" in (
        tmp_path / "study/report.html"
    ).read_text("utf-8")


def test_networks_that_were_dropped_are_warned_of_everywhere(study, tmp_path):
    for _ in range(2):  # also when there is nothing left to run
        printed = study(method="single", training="joint", least_gain=0.9, grid={"network": [None, "tests.parts:Gru"]})
        assert "Your network Gru was dropped" in printed.err
    rows = pd.read_csv(tmp_path / "study/results.csv")
    assert rows["rmse"].nunique() == 1
    assert [warning.partition(" was dropped")[0] for warning in rows["warning"]] == ["The LSTM", "Your network Gru"]
    page = (tmp_path / "study/report.html").read_text("utf-8")
    assert page.index("Your network Gru was dropped") < page.index("Finished runs")


def test_an_axis_that_the_training_ignores_is_warned_of(study, tmp_path):
    printed = study(method="single", training="joint", grid={"encoder": ["lstm", "gru"]})
    assert "encoder, shared.batches have no effect under training=joint" in printed.err
    assert "encoder has no effect" in pd.read_csv(tmp_path / "study/results.csv")["warning"][1]


def test_the_audit_flags_the_lookahead_protocols_on_white_noise_and_passes_the_causal_one(cli, tmp_path):
    quick.corridor(days=28, sites=1).to_csv(tmp_path / "counts.csv")
    flags = ["method=eemd", "decomposition.trials=5", "decomposition.n_imfs=3", "lookback=4h", "horizon=30min"]
    flags += ["lstm.epochs=3", "lstm.max_origins=4000"]
    options = [part for flag in flags for part in ("--set", flag)]
    cli("study", "leak_audit", "--data", tmp_path / "counts.csv", "--out", tmp_path, "--jobs", 1, *options)
    assert pd.read_csv(tmp_path / "tables/leak_audit.csv").set_index("protocol")["verdict"].to_dict() == {
        "causal": "passes",
        "lookahead_training": "passes",
        "lookahead": "sees the future",
        "whole_series": "sees the future",
    }
