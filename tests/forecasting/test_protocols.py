import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from decomp_ensemble import InputError, find_leak
from decomp_ensemble.decompose import EMD
from decomp_ensemble.members.batch import Batch
from decomp_ensemble.members.local.rows import SiteRows, member_inputs, member_targets
from decomp_ensemble.members.sites import SiteModel
from decomp_ensemble.members.views import Components
from decomp_ensemble.settings.schema import Settings
from tests import quick

SERIES = np.random.default_rng(0).normal(size=300)
VIEW = Components(EMD(3), True, ())
ROWS = SiteRows.all(Batch.of([SiteModel(["0"])], quick.panel(SERIES, 0.0, 60, 10), np.array([159])))
PAST, SPAN, WHOLE = EMD(3)(SERIES[100:160]), EMD(3)(SERIES[100:170]), EMD(3)(SERIES)[:, 100:170]


@pytest.mark.parametrize(
    ("protocol", "in_training", "afterwards", "targets"),
    [
        ("causal", PAST, PAST, SPAN),
        ("lookahead", SPAN, SPAN, SPAN),
        ("lookahead_training", SPAN, PAST, SPAN),
        ("whole_series", WHOLE, WHOLE, WHOLE),
    ],
)
def test_each_protocol_decomposes_what_it_says(protocol, in_training, afterwards, targets):
    for fitting, expected in ((True, in_training), (False, afterwards)):
        assert_array_equal(
            np.vstack(member_inputs(VIEW, Settings(protocol=protocol), ROWS, fitting=fitting)), expected[:, :60]
        )
    assert_array_equal(np.vstack(member_targets(VIEW, Settings(protocol=protocol), ROWS)), targets[:, 60:])
    assert_allclose(sum(member_targets(VIEW, Settings(protocol=protocol), ROWS))[0], SERIES[160:170])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("protocol", "leaks"), [("lookahead", True), ("whole_series", True), ("lookahead_training", False)]
)
def test_a_study_protocol_is_labelled_and_can_be_neither_saved_nor_served(table, tmp_path, protocol, leaks):
    model = quick.forecaster(method="emd", training="apart", protocol=protocol).fit(table, "sim_1")
    assert model.backtest(table, start=None)["protocol"].unique().tolist() == [protocol]
    assert (find_leak(model.backtest, table) is not None) == leaks
    with pytest.raises(InputError, match=r"cannot be saved.*future"):
        model.save(tmp_path)
    with pytest.raises(InputError, match=r"cannot be served.*future"):
        model.predict(table)
    assert not list(tmp_path.iterdir())
