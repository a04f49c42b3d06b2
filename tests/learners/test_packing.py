from pathlib import Path

import numpy as np
import pytest
import sklearn
from numpy.testing import assert_array_equal
from sklearn.ensemble import GradientBoostingRegressor, HistGradientBoostingRegressor

from decomp_ensemble import InputError
from decomp_ensemble.learners.packing import packed, unpacked


@pytest.mark.parametrize("kind", [GradientBoostingRegressor, HistGradientBoostingRegressor])
def test_a_boosted_regressor_loads_again_without_being_vouched_for(kind):
    inputs = np.random.default_rng(0).random((50, 3))
    fitted = kind().fit(inputs, inputs[:, 0])
    assert_array_equal(unpacked(packed(fitted), ()).predict(inputs), fitted.predict(inputs))


@pytest.mark.skipif(sklearn.__version__.startswith("1.6."), reason="this version opens it")
def test_one_that_another_scikit_learn_saved_names_that_version():
    archive = np.fromfile(Path(__file__).parents[1] / "fixtures/boosted_under_scikit_learn_1.6.0.skops", np.uint8)
    with pytest.raises(InputError, match=r"pip install scikit-learn==1\.6\.0") as error:
        unpacked(archive, ())
    assert "trust" not in str(error.value)
