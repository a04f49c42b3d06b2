"""Tables compile, and fit an A4 article."""

import re
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest

from decomp_ensemble.report.latex import table_tex
from decomp_ensemble.report.plots import new_figure
from decomp_ensemble.report.sheets import Sheet
from decomp_ensemble.report.study.results import write_tables

NAMES = [r"WARRIGAL_RD_N_of_HIGH_STREET_RD_northbound_lane_1 $a^\b$ 50% #&{~}", "Münster, Žižkov ą 杭州东站", "[*] <W>"]


def large(rows, columns):
    values = pd.DataFrame(np.random.default_rng(0).uniform(0, 99_999, (rows, columns)))
    values.columns = [f"{NAMES[at % 3]} {at}" for at in range(columns)]
    table = pd.DataFrame({"site": np.resize(NAMES, rows), "model": "CEEMDAN + MLP (lstm.units=16, no residue)"})
    bold = {(0, name) for name in values}
    return Sheet(f"t{rows}", "A & B", "100% of it.", table.join(values), bold=bold, spread=values / 10)


def test_a_large_table_is_split_and_keeps_every_figure_once():
    sheet = large(40, 9)
    text = table_tex(sheet)
    assert text.count(r"\begin{table}") == len(set(text.split(r"\label")[1:])) > 2
    assert all(
        len(re.findall(rf"[ {{]{value:.2f}}}?{{.tiny", text)) == 1
        for value in sheet.table.iloc[:, 2:].to_numpy().ravel()
    )


def test_a_name_that_looks_like_a_figure_with_its_spread_is_escaped_too():
    assert r"1 $\pm$ U+0663" in table_tex(Sheet("t", "", "", pd.DataFrame({"site": ["1 ± \u0663"], "n": [1.0]})))


@pytest.mark.parametrize("size", ["10pt", "12pt"])
def test_tables_and_figures_compile_without_overflowing(tmp_path, size):
    if not shutil.which("pdflatex"):
        pytest.skip("pdfLaTeX is not installed")
    drawn = Sheet("drawn", "Drawn", "", pd.DataFrame({"a": [1.0]}), figure=new_figure(height=30)[0])
    write_tables(tmp_path, NAMES[0], NAMES, [large(3, 40), large(150, 3), large(4, 5), drawn])
    article = tmp_path / "article.tex"
    narrow = article.read_text("utf-8").replace(r"\usepackage[margin=25mm]{geometry}", "")
    article.write_text(narrow.replace("a4paper", f"a4paper,{size}"), "utf-8")
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "-no-shell-escape", article.name]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0, done.stdout[-2000:]
    assert [line for line in done.stdout.splitlines() if "Overfull" in line or "too large" in line] == []
