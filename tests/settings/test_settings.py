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
