from pathlib import Path

import pytest

from decomp_ensemble import Forecaster, InputError
from decomp_ensemble.settings.files import parse_overrides, read_config
from decomp_ensemble.settings.schema import Settings
from decomp_ensemble.validation import setting_names
from tests import quick


@pytest.mark.parametrize("method", quick.METHODS)
def test_each_method_has_a_preset(method):
    assert Forecaster.from_config(method, seed=3).settings.model_dump(include={"method", "seed"}) == {
        "method": method,
        "seed": 3,
    }


def test_the_eemd_preset_is_the_default():
    assert Forecaster.from_config("eemd").settings == Forecaster().settings


@pytest.mark.parametrize(
    "wish",
    [
        {"learners": []},
        {"learners": ["lstm", "ridge"]},
        {"combiner": "nnls"},
        {"protocol": "lookahead"},
        {"network": "torch.nn:Linear"},
        {"least_gain": 0.01},
        {"method": "multires", "reconcile": {"time": "mint"}},
    ],
    ids=str,
)
def test_what_only_joint_training_offers_brings_it_and_its_defaults(wish):
    for settings in (Forecaster(**wish).settings, Forecaster.from_config("eemd", **wish).settings):
        assert (settings.training, settings.lstm.units, settings.decomposition.n_imfs) == ("joint", 32, 5)


@pytest.mark.parametrize("method", quick.METHODS)
def test_the_method_presets_train_shared(method):
    assert Forecaster.from_config(method).settings.training == "shared"


def test_an_imf_can_be_left_out_by_its_number_among_five():
    assert Forecaster(decomposition={"without": [4]}).settings.decomposition.n_imfs == 5


@pytest.mark.parametrize("given", [{}, {"training": "joint"}, {"lstm": {"units": 32}}, {"combiner": "nnls"}], ids=str)
def test_a_forecaster_prints_what_it_was_given(given):
    assert repr(Forecaster(**given)) == f"Forecaster({', '.join(f'{name}={own!r}' for name, own in given.items())})"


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
        ({"method": "eemdd"}, "method cannot be 'eemdd'.*'eemd'"),
        ({"horizon": 10}, "horizon: 10 is not a duration"),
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
def test_a_wrong_setting_is_refused_with_the_mend(settings, message):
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
