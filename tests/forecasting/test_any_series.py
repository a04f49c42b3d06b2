"""Series that are not minutes of traffic: naive baselines, defaults that follow the step, and fitting results."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from decomp_ensemble import Forecaster, read_series
from decomp_ensemble.cli import main
from decomp_ensemble.data.character import character
from decomp_ensemble.settings.schema import Settings
from decomp_ensemble.settings.spans import with_spans
from decomp_ensemble.study.plan import Designs

PLAIN = {"learners": [], "correction": {"networks": 0}}
FIXTURES = Path(__file__).parents[1] / "fixtures"


def walk(rows, step, name="level"):
    times = pd.date_range("2020-01-06", periods=rows, freq=step)
    return pd.DataFrame({name: 5 + np.random.default_rng(0).normal(0, 0.01, rows).cumsum()}, times)


@pytest.mark.parametrize(("step", "season", "horizon"), [("1h", 24, 30), ("1D", 7, 3), ("7D", 52, 2)])
def test_naive_baselines_repeat_the_last_observed_value_and_season(step, season, horizon):
    table = walk(900, step)
    table.iloc[[800, 801, 801 + season]] = np.nan
    model = Forecaster(**PLAIN, quantity="other", horizon=f"{horizon} steps", lookback="8 steps").fit(table)
    rows, values = model.backtest(table, start=table.index[795], baselines=True, steps=True), table["level"]
    by_season = values.groupby(np.arange(len(values)) % season).ffill()
    for name in ("persistence", "seasonal_naive"):
        baseline = rows[rows["model"] == name]
        origins = table.index.get_indexer(baseline["origin"])
        then = origins + 1 + np.arange(len(baseline)) % horizon % season - season
        assert_allclose(
            baseline["forecast"], values.ffill().iloc[origins] if name == "persistence" else by_season.iloc[then]
        )
        assert baseline.dropna().eval("lower <= actual <= upper").mean() > 0.75


def test_the_season_before_a_table_comes_from_the_models_memory():
    table = walk(900, "1h")
    model = Forecaster(**PLAIN, quantity="other", lookback="8h").fit(table.iloc[:800])
    rows = model.backtest(table.iloc[800:], start=None, baselines=True).query("model == 'seasonal_naive'")
    assert_allclose(rows["forecast"], table["level"].shift(23)[rows["origin"]])


def test_a_stored_model_has_the_naive_baselines_without_intervals():
    table = read_series(FIXTURES / "format_1" / "simulated.csv")
    rows = Forecaster.load(FIXTURES / "format_1" / "joint_eemd_linear").backtest(table, start=None, baselines=True)
    persistence = rows[rows["model"] == "persistence"]
    assert persistence["forecast"].notna().all()
    assert persistence["lower"].isna().all()


@pytest.mark.parametrize(
    ("step", "named", "horizon", "lookback"),
    [
        ("1min", {}, "10min", "120min"),
        ("10s", {}, "10min", "120min"),
        ("5min", {"horizon": "24h"}, "1D", "120min"),
        ("3min", {}, "9min", "120min"),
        ("15min", {"horizon": "60min"}, "60min", "120min"),
        ("15min", {"horizon": "24h"}, "1D", "5040min"),
        ("1h", {}, "60min", "2D"),
        ("1h", {"horizon": "96 steps"}, "96 steps", "14D"),
        ("1h", {"lookback": "120min"}, "60min", "120min"),
        ("1D", {}, "1D", "28D"),
        ("7D", {}, "7D", "196D"),
    ],
)
def test_unnamed_spans_follow_the_step(step, named, horizon, lookback):
    settings = with_spans(Settings(**named), named, pd.Timedelta(step), 10_000)
    assert (settings.horizon, settings.lookback) == (horizon, lookback)


def test_they_are_said_stored_and_chosen_anew_for_other_data(caplog, tmp_path):
    model = Forecaster(**PLAIN, quantity="other").fit(walk(900, "1h"))
    assert "it takes horizon=60min (1 step) and lookback=2D (48 steps)" in caplog.text
    model.save(tmp_path)
    assert Forecaster.load(tmp_path).settings.lookback == model.settings.lookback == "2D"
    assert model.fit(walk(200, "1D")).settings.lookback == "20D"
    [run] = Designs({"method": "single"}, {}).plan(walk(900, "1h"), None).runs
    assert (run.settings.horizon, run.settings.lookback) == ("60min", "2D")


@pytest.mark.parametrize(
    ("name", "whole", "given", "doubted"),
    [
        ("pm2.5", True, {}, True),
        ("a", False, {}, True),
        ("a", True, {}, False),
        ("pm2.5", True, {"quantity": "count"}, False),
    ],
)
def test_a_doubtful_quantity_gets_a_note(name, whole, given, doubted, caplog):
    table = 100 * walk(400, "1h", name)
    Forecaster(**PLAIN, **given).fit(table.round() if whole else table)
    assert ("may be no count" in caplog.text) == doubted


@pytest.mark.slow
def test_a_random_walk_is_judged_against_persistence_and_its_curve_is_written(tmp_path, capsys):
    table, out = walk(1500, "1D") / 10, tmp_path / "out"
    table.to_csv(tmp_path / "walk.csv")
    flags = ["quantity=other", "horizon=10D", "learners=[]", "correction.networks=0"]
    with pytest.raises(SystemExit) as end:
        main(
            [
                "train",
                str(tmp_path / "walk.csv"),
                "--out",
                str(out),
                *(word for flag in flags for word in ("--set", flag)),
            ]
        )
    printed, page = capsys.readouterr().out, (out / "report.html").read_text()
    assert not end.value.code
    assert "not clearly better than repeating the last value." in printed
    assert f" {table['level'].iloc[-1]:.2f}" in printed.partition("Next forecast")[2]
    assert {"persistence", "seasonal_naive"} < json.loads((out / "metrics.json").read_text())["sites"]["level"].keys()
    assert ("Error by weekday" in page, "time of day" in page, "traffic" in page) == (True, False, False)
    curves = pd.read_csv(out / "curves.csv", parse_dates=["start"]).dropna()
    assert list(curves["start"]) == list(table.index[1200:])
    totals = pd.read_csv(out / "predictions.csv").set_index("origin")["forecast"]
    means = curves.groupby("origin")["forecast"].mean()
    assert_allclose(means, totals[means.index], rtol=1e-8)


@pytest.mark.parametrize("weekly", [0, 0.001])
def test_a_yearly_season_is_not_taken_for_a_trend(weekly):
    days = np.arange(1300)
    values = 100 * (1 + weekly * (days - days.mean()) / 7) + 20 * np.sin(2 * np.pi * days / 365.25)
    trend = character(pd.DataFrame({"a": values}, pd.date_range("2020-01-01", periods=len(days))))["trend"].item()
    assert float(trend.rstrip("%")) == pytest.approx(100 * weekly, abs=0.011)
