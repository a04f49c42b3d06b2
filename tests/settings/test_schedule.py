import numpy as np
import pandas as pd
import pytest

from decomp_ensemble import Forecaster, run_study
from decomp_ensemble.forecaster import fitted
from decomp_ensemble.settings import schedule
from decomp_ensemble.settings.schema import Settings


def scheduled(sites, named=(), **settings):
    """For 7,000 training values a site."""
    found = schedule.with_schedule(Settings(**settings), named, pd.DataFrame(np.ones((10_000, sites))).add_prefix("s"))
    return found.shared.batches, found.lstm.weight_decay, found.lstm.dropout


def test_training_grows_with_the_data_up_to_its_cap():
    assert scheduled(60) == (120, 0.3, (0.05, 0.2))
    assert scheduled(110) == (480, 0.075, (0.025, 0.1))
    assert scheduled(400) == scheduled(800) != scheduled(300)


def test_what_is_named_stays():
    assert scheduled(110, ["shared.batches"]) == (120, 0.3, (0.05, 0.2))
    assert scheduled(110, ["lstm.dropout"]) == (480, 0.075, (0.05, 0.2))
    assert scheduled(110, training="joint") == scheduled(1, training="joint")


@pytest.mark.slow
def test_a_fit_and_a_study_say_so_and_the_model_keeps_it(table, monkeypatch, caplog):
    monkeypatch.setattr(schedule, "_SERVED", 1000)
    monkeypatch.setattr(schedule, "_EACH", 2000)
    settings = {"method": "single", "lstm": {"epochs": 1}, "correction": {"networks": 0}}
    assert fitted(Forecaster(**settings).fit(table)).settings.shared.batches == 240
    run_study(settings, table, dry_run=True)
    run_study(settings | {"shared": {"batches": 120}}, table, dry_run=True)
    assert caplog.text.count("trains 2 times as long") == 2
