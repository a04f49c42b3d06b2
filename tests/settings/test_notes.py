"""Nothing is decided silently."""

import numpy as np
import pandas as pd
import pytest

from decomp_ensemble import Forecaster
from decomp_ensemble.settings.files import command_for, presets, read_config
from decomp_ensemble.settings.notes import settings_notes
from tests import parts, quick


def notes(**given):
    return settings_notes(Forecaster(**given).settings, given)


def test_one_note_says_why_training_is_joint_and_what_else_that_changed():
    [note] = notes(combiner="nnls", lstm={"epochs": 3})
    assert "Training is joint, not shared, since shared cannot have the combiner nnls" in note
    assert "decomposition.n_imfs=5 (shared has 2)" in note
    assert "lstm.epochs" not in note
    assert "training=shared" not in note
    assert notes(network=parts.Gru) == []  # it is the shared encoder
    assert notes(combiner="nnls", training="joint") == []


@pytest.mark.parametrize("name", [name for name in presets() if not command_for(read_config(name), name)])
def test_no_preset_has_a_setting_without_effect(name):
    assert notes(**read_config(name)) == []


@pytest.mark.parametrize(
    ("given", "ignored"),
    [
        ({"training": "joint", "encoder": "gru"}, "encoder"),
        ({"training": "apart", "shared.base": False, "shared.links": 3}, "shared.base, shared.links"),
        ({"training": "apart", "correction.units": 4}, "correction.units"),
        ({"training": "joint", "network": parts.Gru, "lstm.units": 8, "lstm.epochs": 2}, "lstm.units"),
        ({"training": "shared", "least_gain": 0.05}, "least_gain"),
        ({"encoder": "linear", "lstm.patch": 3}, "lstm.patch"),
        ({"method": parts.around_the_mean, "decomposition.n_imfs": 4}, "decomposition.n_imfs"),
        ({"method": parts.around_the_mean, "decomposition": {"trials": 9, "residue": False}}, "decomposition.trials"),
    ],
)
def test_a_setting_that_would_be_ignored_is_named(given, ignored):
    [note] = notes(**given)
    assert note.startswith(f"{ignored} ha")


@pytest.mark.slow
def test_train_warns_of_a_dropped_network_in_the_terminal_and_above_the_verdict(cli, data, tmp_path):
    flags = ["--set", "network=tests.parts:Gru", "--set", "least_gain=0.9", "--set", "method=single"]
    printed = cli("train", data, "--out", tmp_path, "--site", "sim_1", *quick.FLAGS, *flags).err
    assert printed.count("Training is joint") == 1
    assert "Your network Gru was dropped at 'sim_1'" in printed
    page = (tmp_path / "report.html").read_text("utf-8")
    assert page.index("Your network Gru was dropped") < page.index('<p class="verdict')


def test_an_imf_that_short_windows_lack_is_noted(table, caplog):
    quick.forecaster(lookback="60min", method="emd", decomposition={"n_imfs": 3}).fit(table, "sim_1")
    assert "imf_3 is zero in" in caplog.text
    assert "imf_1" not in caplog.text


@pytest.mark.slow
@pytest.mark.parametrize(("method", "training"), [("eemd", "shared"), ("eemd", "apart"), ("emd", "shared")])
def test_an_imf_of_added_noise_is_noted_on_smooth_series_alone(table, caplog, method, training):
    smooth = pd.DataFrame({"a": 100 + 50 * np.sin(np.arange(len(table)) / 5)}, table.index)
    for data, expected in ((table, False), (smooth, method == "eemd")):
        quick.forecaster(method=method, training=training, lookback="8h").fit(data, data.columns[0])
        assert ("the noise that the method adds" in caplog.text) == expected
