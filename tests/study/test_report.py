import io
import os
import re
import shutil
import subprocess

import pandas as pd
import pytest
import yaml

from decomp_ensemble.cli import main
from decomp_ensemble.report.latex import table_tex
from decomp_ensemble.report.sheets import Sheet
from decomp_ensemble.report.study.comparisons import relative_sheets
from tests import quick

SITE = r"<script>document.title='ran'</script> $a_\b$"


@pytest.fixture(scope="module")
def folder(table, tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    table[["sim_2"]].set_axis([SITE], axis="columns").to_csv(folder / "counts.csv")
    grid = {
        "method": ["single", "emd"],
        "combiner": ["sum", "linear"],
        "protocol": ["causal", "lookahead"],
        "lookback": ["2h", "3h"],
        "horizon": ["15min", "30min"],
    }
    config = quick.SETTINGS | {"training": "apart", "grid": grid, "control": True, "title": "A small study"}
    (folder / "study.yaml").write_text(yaml.safe_dump(config))
    with pytest.raises(SystemExit, match=r"^0$"):
        main(["study", f"{folder}/study.yaml", "--data", f"{folder}/counts.csv", "--out", str(folder), "--jobs", "1"])
    return folder


@pytest.mark.slow
def test_every_table_comes_in_every_form_and_names_its_protocol(folder):
    names = ["methods", "combiners", "horizon_sensitivity", "computation_time", "ranks", "all"]
    for name in names:
        for suffix in ("md", "tex"):
            assert "causal" in (folder / f"tables/{name}.{suffix}").read_text(encoding="utf-8")
        assert len(pd.read_csv(folder / f"tables/{name}.csv"))


@pytest.mark.slow
def test_a_table_holds_the_runs_errors_and_marks_the_least(folder):
    runs, table = pd.read_csv(folder / "results.csv"), pd.read_csv(folder / "tables/combiners.csv")
    for protocol in ("causal", "lookahead"):
        emd_runs = runs.query("method == 'emd' and protocol == @protocol").assign(
            model=lambda r: "EMD + LSTM + " + r["combiner"].replace("linear", "linear combiner")
        )
        both, column = table.merge(emd_runs, on=["lookback", "horizon", "model"]), f"{SITE}, {protocol}"
        assert len(both) == 8
        assert both[column].tolist() == both["rmse"].tolist()
        assert both.loc[both.groupby(["lookback", "horizon"])["rmse"].idxmin(), f"{column} best"].all()


def test_text_stays_text_in_markdown_latex_and_csv():
    sheet = Sheet(
        "name", "Title", "Note", pd.DataFrame({"a|b_c": ["=1+1 & <i> 5% $x$"], "n": [1.234]}), bold={(0, "n")}
    )
    assert r"| =1+1 \& \<i\> 5% \$x\$ | **1.23** |" in sheet.markdown()
    assert r"=1+1 \& \textless{}i\textgreater{} 5\% \$x\$ & \textbf{1.23} \\" in table_tex(sheet)
    assert sheet.csv() == "a|b_c,n,n best\n'=1+1 & <i> 5% $x$,1.234,True\n"


@pytest.mark.slow
def test_the_report_loads_in_a_browser(folder, tmp_path):
    browser = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if not browser:
        pytest.skip("Chromium is not installed")
    flags = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"]
    flags += ["--disable-component-update", "--disable-sync", f"--user-data-dir={tmp_path}", "--enable-logging=stderr"]
    flags += ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
    command = [browser, *flags, "--dump-dom", (folder / "report.html").as_uri()]
    done = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=120, check=True)
    assert "<title>A small study</title>" in done.stdout
    assert "<script" not in done.stdout
    assert "CONSOLE" not in done.stderr
    assert len(re.findall(r'<img [^>]*src="data:image/png', done.stdout)) == len(list(folder.glob("tables/*.png"))) > 15


def test_without_the_reference_errors_are_set_against_the_best_simple_rule():
    baselines = {"persistence": [2, 8], "seasonal_naive": [5, 4], "last_value": [9, 9], "linear_base": [1, 1]}
    design = {"site": "a", "lookback": "2h", "method": "emd", "combiner": "linear", "members": 3, "learners": "lstm"}
    runs = pd.DataFrame({f"{name}_rmse": rmse for name, rmse in baselines.items()} | {"horizon": ["1h", "2h"]})
    [sheet] = relative_sheets(runs.assign(**design, model="EMD", protocol="causal", rmse=1), "failed")
    assert list(pd.read_csv(io.StringIO(sheet.csv()), index_col="model").loc["EMD"]) == [0.5, 0.25]
