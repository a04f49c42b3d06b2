import io
import json
import re
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import typer
from numpy.testing import assert_allclose

from decomp_ensemble.cli import app
from decomp_ensemble.decompose import EMD
from tests import quick


@pytest.mark.slow
def test_train_then_forecast_then_evaluate(cli, data, table, tmp_path):
    run = tmp_path / "run"
    printed = cli("train", data, "--out", run, "--site", "sim_2", "--config", "emd", *quick.FLAGS)
    assert all(name in printed.out for name in ("ensemble", "linear base", "profile", "recent mean", "report.html"))
    assert sorted(path.name for path in run.iterdir()) == ["metrics.json", "model", "predictions.csv", "report.html"]

    predictions = pd.read_csv(run / "predictions.csv", parse_dates=["origin"])
    assert list(predictions) == ["site", "origin", "actual", "forecast", "lower", "upper"]
    assert predictions["origin"].tolist() == table.index[1842:-3].tolist()
    metrics = json.loads((run / "metrics.json").read_text())
    rmse = ((predictions["actual"] - predictions["forecast"]) ** 2).mean() ** 0.5
    assert metrics["sites"]["sim_2"]["ensemble"]["rmse"] == pytest.approx(rmse)
    assert (metrics["protocol"], metrics["out_of_sample"], metrics["settings"]["method"]) == ("causal", True, "emd")
    page = (run / "report.html").read_text(encoding="utf-8")
    assert [source[:15] for source in re.findall(r'(?:src|href)="(.*?)"', page)] == ["data:image/png;"] * 9
    assert all(name in page for name in ("imf_1", "imf_2", "residue", ">network<"))

    forecast = pd.read_csv(io.StringIO(cli("forecast", run / "model", data).out))
    assert list(forecast) == ["site", "origin", "start", "end", "forecast", "lower", "upper"]
    cli("forecast", run / "model", data, "--steps", "--out", tmp_path / "steps.csv")
    assert pd.read_csv(tmp_path / "steps.csv")["forecast"].sum() == pytest.approx(forecast["forecast"].item())

    cli("evaluate", run / "model", data, "--out", tmp_path / "again")
    assert (tmp_path / "again/predictions.csv").read_text() == (run / "predictions.csv").read_text()


@pytest.mark.slow
def test_evaluate_says_when_it_scores_what_the_model_has_seen(cli, model, table, tmp_path):
    model.save(tmp_path / "model")
    table.head(900).to_csv(tmp_path / "early.csv")
    command = ["evaluate", tmp_path / "model", tmp_path / "early.csv", "--out", tmp_path]
    assert "--start 2025-03-06" in cli(*command, code=2).err
    assert "flatter" in cli(*command, "--start", "2025-03-06").err
    assert "flatter" in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.slow
@pytest.mark.parametrize("method", ["multires", "bagging"])
def test_site_names_stay_text(cli, table, tmp_path, method):
    names = ["<script>alert(1)</script>", "=1+1"]
    table.set_axis(names, axis="columns").to_csv(tmp_path / "odd.csv")
    cli("train", tmp_path / "odd.csv", "--out", tmp_path / "run", "--config", method, *quick.FLAGS)
    page = (tmp_path / "run/report.html").read_text(encoding="utf-8")
    assert "<script>" not in page
    assert "&lt;script&gt;" in page
    assert pd.read_csv(tmp_path / "run/predictions.csv")["site"].unique().tolist() == [names[0], "'=1+1"]


def test_decompose_writes_components_that_add_up(cli, data, table, tmp_path):
    cli("decompose", data, "--site", "sim_1", "--out", tmp_path / "parts.csv", "--plot", tmp_path / "parts.png")
    parts = pd.read_csv(tmp_path / "parts.csv", index_col="timestamp")
    assert list(parts) == ["imf_1", "imf_2", "imf_3", "imf_4", "imf_5", "residue"]
    assert_allclose(parts.sum(axis=1, skipna=False), table["sim_1"], atol=1e-9)
    assert (tmp_path / "parts.png").read_bytes().startswith(b"\x89PNG")


def test_decompose_can_keep_to_the_past(cli, data, table):
    printed = cli("decompose", data, "--site", "sim_1", "--method", "emd", "--past-only", "--set", "lookback=5h")
    parts = pd.read_csv(io.StringIO(printed.out), index_col="timestamp").to_numpy()
    assert np.isnan(parts[:59]).all()
    assert_allclose(parts[59], EMD(5)(table["sim_1"].iloc[:60])[:, -1])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("train absent.csv --out run --set horizn=5min", "Did you mean 'horizon'"),
        ("train absent.csv --out run --set horizon", "KEY=VALUE"),
        ("train absent.csv --out run", "no file absent.csv"),
        ("train counts.csv --out counts.csv/run", "is a file, not a folder"),
        ("train counts.csv --out run --site sim_9", "no site 'sim_9'"),
        ("train counts.csv --out run --config emdd", "Did you mean 'emd'"),
        ("forecast run counts.csv", "no model in run"),
        ("decompose counts.csv", "Pick one with --site"),
        ("decompose counts.csv --site sim_1 --method single", "not a decomposition method"),
        ("decompose counts.csv --site sim_1 --out counts.csv", "would replace the data"),
        ("decompose counts.csv --site sim_1 --plot p.doc", ".png"),
    ],
)
def test_a_mistake_ends_with_one_message_and_no_files(cli, data, monkeypatch, arguments, message):
    monkeypatch.chdir(data.parent)
    printed = cli(*arguments.split(), code=2)
    assert message in printed.err.splitlines()[-1]
    assert printed.out == ""
    assert list(data.parent.iterdir()) == [data]


def test_help_does_not_wait_for_torch():
    command = [sys.executable, "-X", "importtime", "-m", "decomp_ensemble", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "forecast" in done.stdout
    assert not re.search(r"\| +(torch|pandas|numba)$", done.stderr, re.MULTILINE)


def commands_under(group, *path):
    for name, command in getattr(group, "commands", {}).items():
        yield (*path, name), command
        yield from commands_under(command, *path, name)


def test_every_command_argument_and_option_has_its_help(cli):
    commands = dict(commands_under(typer.main.get_command(app)))
    assert {("train",), ("transport", "signals")} <= commands.keys()
    for path, command in commands.items():
        assert command.help
        assert [parameter.name for parameter in command.params if not parameter.help] == []
        assert cli(*path, "--help").out.startswith(f"Usage: decomp-ensemble {' '.join(path)}")
