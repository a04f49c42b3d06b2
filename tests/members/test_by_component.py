"""Named groups, and a learner or an encoder for each component."""

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from sklearn.linear_model import Ridge

from decomp_ensemble import Forecaster, InputError
from decomp_ensemble.decompose import EMD, Recipe
from decomp_ensemble.forecaster import fitted
from decomp_ensemble.members.encoders import ConvolutionalEncoder, RecurrentEncoder
from tests import quick
from tests.parts import Gru

pytestmark = pytest.mark.slow

GROUPS = {"decomposition.groups": {"slow": [3, "residue"], "fast": [1, 2]}, "decomposition.n_imfs": 3, "method": "emd"}


def members(model, table):
    return model.backtest(table, members=True).filter(like="member:").rename(columns=lambda name: name[7:])


def test_each_group_gets_its_own_learner_and_learns_what_it_would_among_its_own_kind(table):
    mixed, lstms, ridges = (
        members(quick.forecaster(**GROUPS, training="apart", learners=learners).fit(table, "sim_2"), table)
        for learners in ({"slow": "lstm", "fast": Ridge()}, "lstm", Ridge())
    )
    assert list(mixed) == ["fast", "slow"]
    assert_allclose(mixed["slow"], lstms["slow"])
    assert_allclose(mixed["fast"], ridges["fast"])
    assert not np.allclose(lstms, ridges, equal_nan=True)


@pytest.mark.parametrize(
    "settings",
    [
        {"learners": {"fast": Gru, "slow": "ridge"}},
        {"learners": {"fast": "tcn", "*": "tests.parts:Gru"}, "training": "apart", "combiner": "mlp"},
        {"learners": ["lstm", "gru", Gru], "training": "apart", "combiner": "mean"},
        {"encoder": {"fast": "tcn", "*": Gru}},
    ],
)
def test_a_mix_is_stored_and_refitted_and_the_users_module_needs_their_trust(table, tmp_path, settings):
    model = quick.forecaster(**GROUPS, **settings).fit(table, "sim_2")
    model.save(tmp_path)
    with pytest.raises(InputError, match=r"not ours: 'tests\.parts:Gru'"):
        Forecaster.load(tmp_path)
    loaded = Forecaster.load(tmp_path, trusted=[Gru])
    assert_frame_equal(loaded.backtest(table, members=True), model.backtest(table, members=True))
    assert loaded.backtest(table, refit="1d")["fitted_until"].nunique() == 2


def test_a_name_beats_a_pattern_and_a_group_stands_for_what_it_is_split_into(table):
    encoder = {"fast": "tcn", "vmd_2": "linear", "*": "gru"}
    again = {"decomposition.again": "vmd", "decomposition.again_imfs": 2}
    model = quick.forecaster(**GROUPS, **again, encoder=encoder).fit(table, "sim_2")
    kinds = [type(each) for each in fitted(model).ensemble.members.network.encoders]
    assert kinds == [ConvolutionalEncoder, torch.nn.Linear, ConvolutionalEncoder, RecurrentEncoder]
    assert list(members(model, table)) == ["vmd_1", "vmd_2", "vmd_residue", "slow", "linear_base"]
    assert model.components_["fast"] == ["imf_1", "imf_2"]
    assert model.components_["vmd_1"] == ["fast"]


@pytest.mark.parametrize(
    "method", [{"method": "emd", "decomposition": {"n_imfs": 4, "groups": 3}}, {"method": Recipe(EMD(), groups=3)}]
)
def test_a_count_of_groups_is_fitted_once_and_stored(table, tmp_path, method):
    quick.forecaster(**method).fit(table, "sim_2").save(tmp_path)
    model = Forecaster.load(tmp_path)
    assert list(model.components_) == ["group_1", "group_2", "group_3"]
    sizes = list(map(len, model.components_.values()))
    windows = np.lib.stride_tricks.sliding_window_view(table["sim_2"].dropna().to_numpy()[:300], 24)
    expected = np.add.reduceat(EMD(sum(sizes) - 1)(windows, axis=-1), np.cumsum([0, *sizes[:-1]]), axis=1)
    assert_allclose(np.stack(fitted(model).ensemble.view.inputs(windows), axis=1), expected, atol=1e-9)


def test_the_fitted_groups_part_noise_from_a_slow_wave():
    rng, time = np.random.default_rng(0), np.arange(200)
    signals = rng.normal(size=(40, 200)) + 20 * np.sin(time / 15 + rng.uniform(0, 6, (40, 1)))
    fast, slow = Recipe(EMD(5), groups=2, by="period")._fitted(signals)(signals).swapaxes(0, 1)
    assert np.median(fast.std(axis=1)) < 2 < 10 < np.median(slow.std(axis=1))


def test_components_and_a_users_network_go_by_their_own_names(table):
    assert list(members(quick.forecaster(method="vmd").fit(table, "sim_2"), table))[:3] == ["vmd_1", "vmd_2", "residue"]
    model = quick.forecaster(method="single", network=Gru, learners=["lstm", "ridge"]).fit(table, "sim_2")
    assert list(members(model, table)) == ["Gru", "ridge"]


def test_stated_groups_imply_the_imfs_and_later_settings_replace_a_mapping():
    model = Forecaster(
        decomposition={"groups": {"a": [1, 3], "b": [2, 4, "residue"]}}, learners={"a": "gru", "b": "ridge"}
    )
    assert model.settings.decomposition.n_imfs == 4
    assert Forecaster(**model.get_params()).settings == model.settings == eval(repr(model)).settings
    assert model.set_params(learners={"*": "knn"}).get_params()["learners"] == {"*": "knn"}


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"decomposition.groups": {"a": [1], "b": [3, "residue"]}}, "IMF 2 must be in one group, but is in none"),
        ({"decomposition.groups": {"a": [1, 2], "b": [2, "residue"]}}, "named 2 times"),
        ({"decomposition.groups": {"a": [1], "b": [2]}}, "the residue must be in one group"),
        ({"decomposition.groups": {"a": [0], "b": ["residue"]}}, "neither an IMF's number"),
        ({"decomposition.groups": {"a": [1], "b": ["residue"]}}, "n_imfs is 3"),
        ({"decomposition.groups": ["<b>", "c"]}, "cannot be called"),
        ({"decomposition.without": ["fats"]}, "'fast', 'slow'"),
        ({"learners": {"fats": "ridge", "*": "lstm"}}, "names 'fats', but the components are 'fast', 'slow'"),
        ({"learners": {"fast": "ridge"}}, "nothing for 'slow'"),
        ({"learners": {"*": "kalman"}}, "training=apart"),
        ({"learners": {"*": "ridge"}, "training": "shared"}, "a learner for each component"),
        ({"encoder": {"*": "ridge"}}, "no encoder"),
    ],
)
def test_a_wrong_group_or_choice_is_refused_with_the_reason(table, settings, message):
    with pytest.raises(InputError, match=message):
        quick.forecaster(**GROUPS | settings).fit(table, "sim_1")
