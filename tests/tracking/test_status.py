import copy
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from decomp_ensemble import Forecaster
from decomp_ensemble.cli import main
from decomp_ensemble.storage.files import csv_text
from tests.tracking.cases import CHANGE, DAY, rmse, scaled, unadapted


@pytest.fixture
def status(capsys, tmp_path):
    def run(model, *flags):
        model.save(tmp_path / "model")
        with pytest.raises(SystemExit) as end:
            main(["status", str(tmp_path / "model"), *flags])
        printed = capsys.readouterr()
        return end.value.code, json.loads(printed.out) if "--json" in flags else printed.out + printed.err

    return run


def attention(found):
    return {site["site"]: site["attention"] for site in found["sites"] if site["attention"]}


@pytest.mark.slow
def test_a_sound_model_needs_no_attention_and_its_scores_are_a_backtests(adapting, known, status):
    code, found = status(adapting, "--json", "--window", "1d")
    assert (code, found["attention"], found["last_data"]) == (0, False, str(known.index[-1]))
    rows = adapting.backtest(known, start=found["scored_since"], baselines=True).dropna()
    ours, last = (rows[rows["model"] == name] for name in ("ensemble", "persistence"))
    for site in found["sites"]:
        site_rows = ours[ours["site"] == site["site"]]
        assert site["bias"] == pytest.approx(site_rows["forecast"].sum() / site_rows["actual"].sum() - 1, abs=1e-3)
        assert site["coverage"] == pytest.approx(
            site_rows["actual"].between(site_rows["lower"], site_rows["upper"]).mean(), abs=0.01
        )
        assert site["against_persistence"] == pytest.approx((rmse(ours) / rmse(last))[site["site"]], rel=0.02)
    assert "Sites that need attention: none of 5." in status(adapting)[1]


@pytest.mark.slow
def test_shifted_silent_and_stuck_sites_need_attention(adapting, weeks, status):
    table = scaled(weeks, 0.5, ["sim_2"])[CHANGE - DAY :]
    table.loc["2025-03-23 12:00":, ["sim_4", "sim_5"]] = np.nan, 44
    table.loc["2025-03-27 12:00":, "sim_3"] += 9000
    model = copy.deepcopy(adapting).update(table)
    code, found = status(model, "--json")
    assert (code, attention(found)) == (
        1,
        {"sim_2": ["shifted"], "sim_3": ["out_of_range"], "sim_4": ["no_data"], "sim_5": ["stuck"]},
    )
    [shift] = found["sites"][1]["shifts"]
    assert shift["size"] == pytest.approx(-0.5, abs=0.03)
    assert abs(pd.Timestamp(shift["start"]) - CHANGE) < pd.Timedelta("2h")
    assert found["sites"][3]["last_data"] == "2025-03-23 11:55:00"
    assert "% since 2025-03-20" in status(model)[1]
    assert model.predict(table.iloc[-24:], status=True)["status"].tolist()[1] == "shifted"


def test_a_model_that_does_not_adapt_shows_a_shift_as_its_bias(adapting, weeks, status):
    code, found = status(unadapted(adapting).update(scaled(weeks, 0.5, ["sim_2"])[CHANGE - DAY :]), "--json")
    assert (code, found["adapt"]) == (1, False)
    assert "bias" in attention(found)["sim_2"]


def test_a_model_of_the_first_format_has_a_status(status):
    model = Forecaster.load(Path(__file__).parents[1] / "fixtures" / "format_1" / "joint_eemd_linear")
    assert not model.settings.adapt
    assert "This model does not adapt" in status(model)[1]


def test_old_data_needs_attention_only_against_a_limit(adapting, status):
    code, text = status(adapting, "--max-age", "1h")
    assert (code, "Check that updates reach it" in text) == (1, True)
    assert status(adapting, "--max-age", "50000d")[0] == 0


@pytest.mark.parametrize(("flags", "text"), [(("--window", "10min"), "longer than"), (("--max-age", "5"), "duration")])
def test_bad_options_are_errors(adapting, status, flags, text):
    code, said = status(adapting, *flags)
    assert (code, text in said) == (2, True)


@pytest.mark.slow
def test_the_report_and_the_metrics_name_a_shift(adapting, weeks, tmp_path):
    adapting.save(tmp_path / "model")
    (tmp_path / "data.csv").write_text(csv_text(scaled(weeks, 1.5, ["sim_3"]).reset_index()))
    with pytest.raises(SystemExit) as end:
        main(["evaluate", str(tmp_path / "model"), str(tmp_path / "data.csv"), "--out", str(tmp_path / "out")])
    assert not end.value.code
    [shift] = json.loads((tmp_path / "out" / "metrics.json").read_text())["shifts"]
    assert (shift["site"], shift["end"], shift["size"]) == ("sim_3", None, pytest.approx(0.5, abs=0.05))
    assert f"sim_3: {shift['size']:+.0%} since 2025-03-20" in (tmp_path / "out" / "report.html").read_text()
