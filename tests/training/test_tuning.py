import json
import shutil
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from pandas.testing import assert_frame_equal

from decomp_ensemble import Forecaster, read_series
from decomp_ensemble.forecaster import fitted
from decomp_ensemble.training.jobs import ready
from decomp_ensemble.training.settings import Hardware, Lstm
from decomp_ensemble.training.stacking import completed
from decomp_ensemble.training.tuning import Trials
from tests import quick


def bowl(lstm):
    return ready(abs(np.log2(lstm.units / 64)) + lstm.dropout[0] + 1 / lstm.epochs)


def searched(trials, sizes, objective, count):
    return completed(trials.search(sizes, objective, count, seed=0), Hardware("cpu"))


def test_a_search_finds_the_best_size_and_gives_poor_ones_few_epochs():
    trials = Trials(None)
    assert searched(trials, Lstm(epochs=30), bowl, 20).units == 64
    assert Counter(trial["steps"][-1][0] for trial in trials.history) == {1: 13, 3: 4, 9: 1, 30: 2}
    assert [trial["pruned"] for trial in trials.history] == [trial["steps"][-1][0] < 30 for trial in trials.history]


@pytest.mark.parametrize("calls", [22, 31])
def test_an_interrupted_search_resumes_from_its_last_round_as_if_it_had_not_been(tmp_path, calls):
    whole, allowed, again = Trials(None), iter(range(calls)), []
    searched(whole, Lstm(), bowl, 25)
    with pytest.raises(KeyError):
        searched(
            Trials(tmp_path, data="same"), Lstm(), lambda lstm: {True: bowl(lstm)}[next(allowed, None) is not None], 25
        )
    resumed = Trials(tmp_path, data="same")
    searched(resumed, Lstm(), lambda lstm: again.append(1) or bowl(lstm), 25)
    assert resumed.history == whole.history
    assert len(again) == sum(len(trial["steps"]) for trial in whole.history) - {22: 19, 31: 29}[calls]
    assert Trials(tmp_path, data="other").history == []


@pytest.mark.slow
@pytest.mark.parametrize("training", ["shared", "joint", "apart"])
def test_tuning_sets_the_saved_networks_and_never_sees_the_test_period(table, tmp_path, training):
    settings = {"method": "emd", "training": training, "combiner": "mlp", "tuning": {"lstm": 2, "mlp": 2}}
    model = quick.forecaster(**settings).fit(table, "sim_1", trials=tmp_path / "first")
    altered = table.copy()
    altered.loc[model.test_start_ :] *= 3
    quick.forecaster(**settings).fit(altered, "sim_1", trials=tmp_path / "second")
    first, second = (
        sorted(json.dumps(json.loads(path.read_text())["trials"]) for path in (tmp_path / name).iterdir())
        for name in ("first", "second")
    )
    assert first == second

    [trials] = [trials for text in first if "units" in (trials := json.loads(text))[0]["params"]]
    best = min(trials, key=lambda trial: trial["loss"])["params"]
    if training == "shared":
        assert fitted(model).ensemble.members.weights["encoders.0.rnn.weight_hh_l0"].shape[1] == best["units"]
    else:
        assert quick.lstms(model, "sim_1").weights[0]["network.encoder.rnn.weight_hh_l0"].shape[1] == best["units"]
    model.save(tmp_path / "model")
    assert_frame_equal(Forecaster.load(tmp_path / "model").predict(table), model.predict(table))


@pytest.mark.parametrize("sizes", [Lstm(), Forecaster().settings.lstm], ids=["local", "shared"])
def test_a_search_never_ends_worse_than_the_sizes_that_it_was_given(sizes):
    assert searched(Trials(None), sizes, lambda lstm: ready(float(lstm != sizes)), 8) == sizes


@pytest.mark.slow
def test_trials_are_found_again_on_other_devices(table, tmp_path, caplog):
    caplog.set_level("INFO", "decomp_ensemble")
    for hardware in ({}, {"devices": 2, "accelerator": "auto", "workers": 1}):
        caplog.clear()
        quick.forecaster(method="single", tuning={"lstm": 1}, **hardware).fit(table, "sim_1", trials=tmp_path)
        assert ("Tuning the LSTM" in caplog.text) == (not hardware)


FIXTURES = Path(__file__).parents[1] / "fixtures"
TUNED = {"method": "emd", "combiner": "mlp", "tuning": {"lstm": 2, "mlp": 2}, "accelerator": "auto"}


@pytest.mark.slow
def test_trials_that_do_not_say_what_they_were_for_are_kept_but_do_not_count(tmp_path):
    """Never regenerate this fixture."""
    folder = shutil.copytree(FIXTURES / "format_3/tuning/joint", tmp_path / "trials")
    stored = {path: path.read_bytes() for path in folder.iterdir()}
    quick.forecaster(**TUNED, training="joint").fit(
        read_series(FIXTURES / "study_format_3/simulated.csv"), trials=folder
    )
    assert stored == {path: path.read_bytes() for path in stored}
    assert len(list(folder.iterdir())) == 4
