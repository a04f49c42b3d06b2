"""What a report says that it has measured."""

import numpy as np
import pytest

from decomp_ensemble import Forecaster
from decomp_ensemble.evaluate.significance import Significance
from decomp_ensemble.report.backtest import results, verdict
from tests import quick


@pytest.fixture
def judged(tmp_path, monkeypatch):
    monkeypatch.setattr(results, "_page", lambda *_: "")
    return lambda model, table: results.write_results(
        model, table, model.test_start_, tmp_path, "", results.ReportOptions()
    )[1]


@pytest.fixture(scope="module")
def counts():
    table = quick.corridor(days=14, sites=3)
    return Forecaster(learners=[], correction={"networks": 0}, horizon="15min").fit(table), table


def test_white_noise_is_no_better_than_its_mean(judged):
    table = quick.white_noise(2016)
    found = judged(quick.forecaster().fit(table), table)
    assert found.grade == "poor"
    assert "the plain mean" in found.text


def test_a_good_model_is_given_its_margin_and_the_test_of_that(judged, counts):
    found = judged(*counts)
    assert found.grade == "good"
    assert f"{-found.best.change:.0%} less error" in found.text
    assert "p < 0.001" in found.text


def test_a_margin_that_could_be_chance_is_called_so(judged, counts, monkeypatch):
    monkeypatch.setattr(verdict, "equal_losses", lambda *_: Significance(-1, 0.3))
    assert "could be chance (p = 0.30)" in judged(*counts).text


def test_sites_that_were_not_scored_are_named(judged, counts):
    model, table = counts[0], counts[1].copy()
    table.iloc[11 * 288 :, 1:] = np.nan
    found = judged(model, table)
    assert found.grade == "mixed"
    assert "only 1 of 3 sites" in found.text
    assert "no data to score at 'sim_2'" in found.plain()


def test_coverage_is_judged_against_its_own_level(judged, counts):
    table = counts[1].copy()
    model = Forecaster(learners=[], correction={"networks": 0}, horizon="15min", coverage=0.99, adapt=False).fit(table)
    table[model.test_start_ :] *= np.random.default_rng(0).normal(1, 0.11, table[model.test_start_ :].shape)
    found = judged(model, table.round())
    assert 0.94 < found.coverage < 0.985
    assert "too narrow" in found.text
