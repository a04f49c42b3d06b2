import json

import numpy as np
import pytest
from pandas.testing import assert_frame_equal

from decomp_ensemble import Forecaster
from decomp_ensemble.forecaster import fitted
from decomp_ensemble.neural.settings import Lstm
from decomp_ensemble.pipeline.tuning import Trials
from tests import quick


def bowl(lstm, watch):
    loss = abs(np.log2(lstm.units / 64)) + lstm.dropout[0]
    for epoch in range(1, 9):
        if watch(epoch, loss + 1 / epoch):
            break
    return loss + 1 / epoch


def test_a_search_finds_the_best_size_and_prunes_poor_ones():
    trials = Trials(None)
    assert trials.search(Lstm(), bowl, 25, seed=0).units == 64
    pruned = [trial for trial in trials.history if trial["pruned"]]
    assert pruned
    assert all(len(trial["steps"]) < 8 for trial in pruned)


def test_an_interrupted_search_resumes_as_if_it_had_not_been(tmp_path):
    whole, calls = Trials(None), []
    whole.search(Lstm(), bowl, 12, seed=0)
    Trials(tmp_path, "same").search(Lstm(), bowl, 7, seed=0)
    resumed = Trials(tmp_path, "same")
    resumed.search(Lstm(), lambda *given: calls.append(1) or bowl(*given), 12, seed=0)
    assert (resumed.history, len(calls)) == (whole.history, 5)
    assert Trials(tmp_path, "other data").history == []


@pytest.mark.parametrize("training", ["shared", "joint", "apart"])
def test_tuning_sets_the_saved_networks_and_never_sees_the_test_period(table, tmp_path, training):
    settings = {"method": "emd", "training": training, "combiner": "mlp", "tuning": {"lstm": 2, "mlp": 2}}
    model = quick.forecaster(**settings).fit(table, "sim_1", trials=tmp_path / "first")
    altered = table.copy()
    altered.loc[model.test_start_ :] *= 3
    quick.forecaster(**settings).fit(altered, "sim_1", trials=tmp_path / "second")
    first, second = (sorted(path.read_text() for path in (tmp_path / name).iterdir()) for name in ("first", "second"))
    assert first == second

    [trials] = [trials for text in first if "units" in (trials := json.loads(text)["trials"])[0]["params"]]
    best = min(trials, key=lambda trial: trial["loss"])["params"]
    if training == "shared":
        assert fitted(model).ensemble.members.weights["lstm.kept"].shape[1] == best["units"]
    else:
        assert quick.lstms(model, "sim_1").weights_[0]["layers.0.lstm.weight_hh_l0"].shape[1] == best["units"]
    model.save(tmp_path / "model")
    assert_frame_equal(Forecaster.load(tmp_path / "model").predict(table), model.predict(table))
