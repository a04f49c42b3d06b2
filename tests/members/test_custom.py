"""A user's decomposer, or one of ours given as an object, in the default model."""

from dataclasses import dataclass

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from sklearn.base import clone

from decomp_ensemble import Forecaster, InputError
from decomp_ensemble.decompose import CEEMDAN, EMD, MEMD, VMD, Decomposer, Recipe
from tests import quick
from tests.parts import around_the_mean

pytestmark = pytest.mark.slow

LIGHT = {"correction.networks": 0}


@dataclass(frozen=True)
class Differences(Decomposer):
    share: float = 0.5

    def _imfs(self, signals, workers):
        return self.share * np.diff(signals, prepend=signals[:, :1])[:, None]


class Short(Decomposer):
    def _imfs(self, signals, workers):
        return signals[:, None, 1:]


class Scaled:
    def __init__(self, share):
        self.share = share

    def __call__(self, windows):
        return np.stack([self.share * windows, (1 - self.share) * windows], axis=-2)


def scaled(windows, share=0.5):
    return Scaled(share)(windows)


def fitted(table, method, **settings):
    return quick.forecaster(method=method, **LIGHT, **settings).fit(table, "sim_1")


@pytest.mark.parametrize(
    ("method", "named"),
    [
        (EMD(2), {"method": "emd"}),
        (EMD(), {"method": "emd"}),
        (lambda windows: EMD(2)(windows), {"method": "emd"}),
        (
            Recipe(CEEMDAN(2, trials=3), groups=2, again=VMD(1)),
            {"method": "ceemdan", "decomposition": {"groups": 2, "again": "vmd", "again_imfs": 1}},
        ),
    ],
    ids=["object", "open", "function", "recipe"],
)
def test_it_forecasts_as_the_same_method_does_by_name(table, method, named):
    assert_frame_equal(fitted(table, method).predict(table), fitted(table, **named).predict(table))


def test_one_of_ours_loads_with_its_arguments_and_without_trust(table, tmp_path):
    model = fitted(table, Recipe(EMD(3, spline="cubic"), groups=2))
    model.save(tmp_path)
    assert_frame_equal(Forecaster.load(tmp_path).predict(table), model.predict(table), check_exact=True)


@pytest.mark.parametrize(
    ("method", "trusted"),
    [
        (around_the_mean, around_the_mean),
        ("tests.parts:around_the_mean", "tests.parts:around_the_mean"),
        ({"name": f"{__name__}:scaled", "share": 0.2}, scaled),
        (Differences(1, share=0.3), Differences),
        (Differences(1, share=0.3), Differences(1, share=0.3)),
        (Scaled(0.2), Scaled(0.2)),
    ],
    ids=["function", "path", "options", "class", "instance", "callable"],
)
def test_a_users_loads_only_if_trusted(table, tmp_path, method, trusted):
    model = fitted(table, method)
    model.save(tmp_path)
    with pytest.raises(InputError, match="not ours"):
        Forecaster.load(tmp_path)
    loaded = Forecaster.load(tmp_path, trusted=[trusted])
    assert_frame_equal(loaded.predict(table), model.predict(table), check_exact=True)
    assert_frame_equal(clone(loaded).fit(table, "sim_1").predict(table), model.predict(table))


def test_another_function_of_the_same_name_is_refused_at_loading(table, tmp_path):
    fitted(table, Scaled(0.2)).save(tmp_path)
    with pytest.raises(InputError, match="other components than it gave in training"):
        Forecaster.load(tmp_path, trusted=[Scaled(0.7)])


def nan_if_negative(windows):
    return np.where(windows[..., None, :] < -4.5, np.nan, around_the_mean(windows))


def centred_on_the_batch(windows):
    return np.stack([windows - windows.mean(), 0 * windows + windows.mean()], axis=-2)


@pytest.mark.parametrize(
    ("method", "message"),
    [
        (lambda windows: windows, r"gave the shape \(3, 24\) for windows of the shape \(3, 24\)"),
        (lambda windows: around_the_mean(windows).swapaxes(0, 1), r"gave the shape \(2, 3, 24\)"),
        (lambda windows: EMD(windows.shape[-1] // 9)(windows), "same number of components for every window and length"),
        (nan_if_negative, "gave nan in component 1"),
        (lambda windows: np.convolve(windows, [1, 1]), "failed on windows of the shape .* with ValueError"),
        (centred_on_the_batch, "could leak the future"),
        (lambda windows: scaled(windows, np.random.default_rng().random()), "fix any random seed"),
        (Short(1), r"_imfs gave the shape \(3, 1, 23\)"),
        (MEMD(2), "decomposes channels together"),
        ("no_such_module:split", "cannot be imported"),
        (3, "not a method's name"),
    ],
)
def test_one_that_breaks_the_contract_is_refused_with_the_cause(table, method, message):
    with pytest.raises(InputError, match=message):
        fitted(table, method)


def test_one_that_writes_to_its_input_does_no_harm(table):
    def in_place(windows):
        parts = around_the_mean(windows)
        windows[:] = np.nan
        return parts

    for training in ("shared", "apart"):
        forecasts = [fitted(table, method, training=training).predict(table) for method in (in_place, around_the_mean)]
        assert_allclose(forecasts[0]["forecast"], forecasts[1]["forecast"])


def test_components_that_do_not_add_up_are_noted(table, caplog):
    fitted(table, lambda windows: scaled(windows)[..., :1, :])
    assert "do not add up to the window: they miss it by 50.0%" in caplog.text


def test_leaving_out_a_component_that_it_lacks_is_refused(table):
    with pytest.raises(InputError, match="gives 1 IMFs and a residue"):
        fitted(table, around_the_mean, decomposition={"without": [2]})
