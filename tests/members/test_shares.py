import numpy as np
import pytest

from decomp_ensemble.members.shared.combiner import combiner_weight, common_share, validation_losses
from tests import quick


def loss(first, second, actual, absolute):
    mask = quick.all_origins(len(actual))
    mask = mask._replace(horizons=mask.horizons / actual.shape[1])
    return validation_losses(quick.one_site(first - second), quick.one_site(second - actual), mask, absolute)[0]


def site_loss(count, share):
    first, second = np.random.default_rng(0).normal(size=(2, count, 2))
    return loss(first, second, share * first + (1 - share) * second + 0.01, absolute=False)


def test_a_sites_share_leaves_the_common_one_as_validation_grows():
    assert site_loss(4, 0.9).shrunk_towards(0.3) == pytest.approx(0.3, abs=0.01)
    assert site_loss(400, 0.9).shrunk_towards(0.3) == pytest.approx(0.6)
    assert site_loss(400_000, 0.9).shrunk_towards(0.3) == pytest.approx(0.9, abs=0.01)


def test_the_common_share_lies_among_the_sites_and_starts_lower_the_fewer_they_are():
    assert common_share([site_loss(40_000, 0.7), site_loss(40_000, 0.8), site_loss(40_000, 0.9)], 20) == pytest.approx(
        0.8, abs=0.01
    )
    assert common_share([site_loss(2, 1)], 20) == pytest.approx(0.25, abs=0.01)
    assert common_share([site_loss(2, 1)] * 16, 20) == pytest.approx(0.53, abs=0.01)
    assert common_share([site_loss(2, 1)], 1) == pytest.approx(0.14, abs=0.01)


def test_models_that_agree_leave_the_share_as_it_was():
    same = np.ones((500, 2))
    assert loss(same, same, same, absolute=True).shrunk_towards(0.3) == pytest.approx(0.3)


def test_a_combiner_is_shrunk_less_as_validation_grows():
    assert (
        combiner_weight([site_loss(100, 1)])
        < 0.05
        < combiner_weight([site_loss(100, 1)] * 100)
        < 0.9
        < combiner_weight([site_loss(40_000, 1)])
    )
