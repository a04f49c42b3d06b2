import numpy as np
import pandas as pd
from numpy.testing import assert_allclose, assert_array_equal

from decomp_ensemble import Forecaster
from decomp_ensemble.decompose import EEMD
from decomp_ensemble.members.views import build_view

PAST = np.random.default_rng(0).normal(size=(3, 120))


def view(**settings):
    return build_view(Forecaster(training="joint", **settings).settings, pd.Timedelta("1min"))


def test_each_component_gets_a_member_unless_it_is_left_out():
    assert_array_equal(np.stack(view().inputs(PAST), axis=1), EEMD(5)(PAST))
    without = view(decomposition={"n_imfs": 3, "without": [2]})
    assert without.members == ["imf_1", "imf_3", "residue"]
    assert_array_equal(np.stack(without.inputs(PAST), axis=1), EEMD(3)(PAST)[:, [0, 2, 3]])


def test_the_residue_is_a_switch():
    without = view(decomposition={"n_imfs": 2, "residue": False})
    assert without.members == ["imf_1", "imf_2"]
    assert_array_equal(np.stack(without.inputs(PAST), axis=1), EEMD(2)(PAST)[:, :2])


def test_resolutions_are_those_that_divide_the_lookback():
    assert view(method="multires", lookback="25min").members == ["1min", "5min"]
    inputs = view(method="multires").inputs(PAST)
    assert [windows.shape[1] for windows in inputs] == [120, 60, 24, 12]
    assert_allclose(inputs[-1][:, -1], PAST[:, -10:].mean(axis=1))


def test_bagging_and_single_see_the_raw_window():
    bags = view(method="bagging")
    assert (len(bags.members), bags.bag_share) == (25, 0.9)
    assert_array_equal(bags.inputs(PAST)[7], PAST)
    assert_array_equal(view(method="single").inputs(PAST), [PAST])
    assert_array_equal(view(method="single", copies=3).inputs(PAST), [PAST] * 3)
    assert view(method="single", resolutions=["horizon"], horizon="20min").inputs(PAST)[0].shape == (3, 6)
