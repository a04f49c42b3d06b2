import random
from pathlib import Path

import pytest
from sklearn.base import clone

from decomp_ensemble import Forecaster, InputError
from decomp_ensemble.decompose import EMD
from decomp_ensemble.settings.files import parse_overrides, read_config
from decomp_ensemble.settings.schema import Settings
from decomp_ensemble.validation import setting_names
from tests import parts, quick


@pytest.mark.parametrize("method", quick.METHODS)
def test_each_method_has_a_preset(method):
    assert Forecaster.from_config(method, seed=3).settings.model_dump(include={"method", "seed"}) == {
        "method": method,
        "seed": 3,
    }


def test_the_eemd_preset_is_the_default():
    assert Forecaster.from_config("eemd").settings == Forecaster().settings


@pytest.mark.parametrize(
    "asked",
    [
        {"learners": []},
        {"learners": ["lstm", "ridge"]},
        {"combiner": "nnls"},
        {"protocol": "lookahead"},
        {"least_gain": 0.01},
        {"method": "multires", "reconcile": {"time": "mint"}},
    ],
    ids=str,
)
def test_what_only_joint_training_offers_brings_it_and_its_defaults(asked):
    for settings in (Forecaster(**asked).settings, Forecaster.from_config("eemd", **asked).settings):
        assert (settings.training, settings.lstm.epochs, settings.decomposition.n_imfs) == ("joint", 30, 5)


@pytest.mark.parametrize("method", quick.METHODS)
def test_the_method_presets_train_shared(method):
    assert Forecaster.from_config(method).settings.training == "shared"


def test_an_imf_can_be_left_out_by_its_number_among_five():
    assert Forecaster(decomposition={"without": [1]}).settings.decomposition.n_imfs == 2
    with pytest.raises(InputError, match="without names IMF 4, but n_imfs is 2"):
        Forecaster(decomposition={"without": [4]})


@pytest.mark.parametrize("given", [{}, {"training": "joint"}, {"lstm": {"epochs": 30}}, {"combiner": "nnls"}], ids=str)
def test_a_forecaster_prints_what_it_was_given(given):
    assert repr(Forecaster(**given)) == f"Forecaster({', '.join(f'{name}={value!r}' for name, value in given.items())})"


CHOICES = {
    "decomposition.n_imfs": [2, 3, 5],
    "decomposition.without": [[1], [2]],
    "decomposition.groups": [3],
    "decomposition.frequencies": [[0.2, 0.1, 0.05, 0.02, 0.01]],
    "decomposition.trials": [4, 25],
    "training": ["shared", "joint", "apart"],
    "least_gain": [0, 0.01, 0.05],
    "lstm.epochs": [10, 30],
    "lstm.weight_decay": [0, 0.3],
    "network": [parts.Gru, {"name": "tests.parts:Gru", "units": 2}],
    "method": ["emd", parts.around_the_mean, EMD(3)],
}


def test_any_settings_come_back_from_their_changes():
    rng, tried = random.Random(0), 0
    for _ in range(300):
        given = {name: rng.choice(values) for name, values in CHOICES.items() if rng.random() < 0.4}
        try:
            settings = Forecaster(**given).settings
        except InputError:
            continue
        tried += 1
        assert Forecaster(**settings.changed()).settings == settings, given
    assert tried > 200


def test_a_model_with_two_imfs_and_without_one_loads_and_clones(table, tmp_path):
    model = quick.forecaster(decomposition={"n_imfs": 2, "without": [1], "frequencies": [0.2, 0.1, 0.05]}).fit(table)
    model.save(tmp_path)
    assert clone(Forecaster.load(tmp_path)).settings == model.settings


def test_overrides_reach_into_groups_without_resetting_them(tmp_path):
    (tmp_path / "mine.yaml").write_text("lstm: {units: 8, epochs: 2}\nhorizon: 1h")
    overrides = parse_overrides(["lstm.units=64", "lstm.learning_rate=1e-4", "lstm.patch=null", "precision=64"])
    settings = Forecaster.from_config(tmp_path / "mine.yaml", **overrides).settings
    assert (settings.lstm.units, settings.lstm.epochs, settings.lstm.learning_rate) == (64, 2, 1e-4)
    assert (settings.lstm.patch, settings.horizon, settings.precision) == (None, "60min", "64-true")


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"horizn": "5min"}, "no setting 'horizn'. Did you mean 'horizon'"),
        ({"lstm": {"unit": 3}}, "Did you mean 'lstm.units'"),
        ({"lsmt.units": 3}, "Did you mean 'lstm.units'"),
        ({"trials": 3}, "Did you mean 'decomposition.trials'"),
        ({"method": "eemdd"}, "no method 'eemdd'. Did you mean 'eemd'"),
        ({"horizon": 2.5}, "horizon: 2.5 is not a duration"),
        ({"season": [48, 100]}, "second is a multiple"),
        ({"lookback": "-5min"}, "lookback: '-5min' is not a duration"),
        ({"lstm.patch": 0}, "lstm.patch cannot be 0"),
        ({"lstm": 4}, "lstm is a group of settings"),
        ({"decomposition.spline": "akim"}, "spline must be one of 'akima'"),
        ({"split": {"test": 0.95}}, "leave rows for training"),
        ({"combiner": "mean"}, "their mean is too small"),
        ({"combiner": "sum", "method": "bagging"}, "their sum is too large"),
        ({"training": "shared", "learners": ["ridge"]}, "cannot have learners other than lstm.*training=joint"),
        ({"shared.loss": "mae", "combiner": "nnls"}, "needs training=shared, which cannot have the combiner nnls"),
    ],
)
def test_a_wrong_setting_is_refused_with_advice(settings, message):
    with pytest.raises(InputError, match=message):
        Forecaster(**settings)


def test_unusable_configs_are_refused(tmp_path):
    with pytest.raises(InputError, match="Did you mean 'ceemdan'"):
        read_config("cemdan")
    for text, message in (("a: [", "not valid YAML"), ("- a", "name: value"), ("a: !!python/name:os.getcwd", "YAML")):
        (tmp_path / "bad.yaml").write_text(text)
        with pytest.raises(InputError, match=message):
            read_config(tmp_path / "bad.yaml")


def test_the_manual_lists_every_setting():
    manual = "".join(
        (Path(__file__).parents[2] / "docs" / page).read_text("utf-8") for page in ("settings.md", "reading.md")
    )
    assert [name for name in setting_names(Settings) if f"`{name}`" not in manual] == []
