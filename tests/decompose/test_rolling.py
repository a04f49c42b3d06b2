import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from decomp_ensemble.decompose import CEEMDAN, EEMD, EMD, VMD, MaskedEMD, Stream, rolling


def walk(*shape):
    return np.random.default_rng(0).normal(size=shape).cumsum(axis=-1)


def test_each_column_ends_the_decomposition_of_its_own_window():
    x, calls = walk(2, 6000), []
    parts = rolling(EMD(3), x, 100, progress=lambda *call: calls.append(call))
    assert np.isnan(parts[..., :99]).all()
    assert_allclose(parts.sum(axis=1)[:, 99:], x[:, 99:], atol=1e-10)
    for t in (99, 2719, 2720, 5999):
        assert_array_equal(parts[..., t], EMD(3)(x[:, t - 99 : t + 1])[..., -1])
    assert len(calls) > 2
    assert calls[-1] == (11_802, 11_802)


@pytest.mark.parametrize("method", [EMD, EEMD, CEEMDAN, MaskedEMD, VMD])
def test_a_stream_gives_the_same_values_and_recovers_from_a_gap(method):
    x = walk(150)
    x[70] = np.nan
    stream, parts = Stream(method(3), 40), rolling(method(3), x, 40)
    assert_array_equal(np.transpose([stream.push(sample) for sample in x]), parts)
    assert np.flatnonzero(np.isfinite(parts[0])).tolist() == [*range(39, 70), *range(110, 150)]


def test_a_signal_shorter_than_the_window_has_no_components_yet():
    assert np.isnan(rolling(EMD(2), walk(10), 20)).all()


def test_a_refused_sample_leaves_the_stream_as_it_was():
    x, stream = walk(21), Stream(EMD(2), 20)
    for sample in x[:-1]:
        stream.push(sample)
    with pytest.raises(ValueError, match="infinity"):
        stream.push(np.inf)
    assert_array_equal(stream.push(x[-1]), EMD(2)(x[1:])[:, -1])


def test_an_open_number_of_imfs_is_refused():
    with pytest.raises(ValueError, match="n_imfs"):
        rolling(EMD(), walk(50), 20)
