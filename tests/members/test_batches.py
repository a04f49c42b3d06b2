"""Work on batches of sites agrees with each site's alone, and stays on its device."""

import numpy as np
import pandas as pd
import pytest
import torch
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves, tree_map_only

from decomp_ensemble import Forecaster
from decomp_ensemble.forecaster import fitted
from decomp_ensemble.members.base_training import fit_corrections
from decomp_ensemble.members.dataset import Dataset
from decomp_ensemble.members.ensemble import Ensemble
from decomp_ensemble.tracking.calibration import Calibration
from tests import quick

pytestmark = pytest.mark.slow

META, LEVELS = torch.device("meta"), [0.1, 0.9]
USERS = "members.base_training", "members.dataset", "forecasting.fitting", "forecasting.backtesting"
CHUNKED = "members.batch", "members.dataset", "members.base.neighbours", "members.base.forecasts"
CHUNKED += "members.base.correction", "members.ensemble", "members.shared.members"


@pytest.fixture(scope="module")
def uneven():
    """Sites with gaps, a late start, a stuck run, rare counts, a new level and no neighbour; and a covariate."""
    table, rng = quick.corridor(days=8, sites=4), np.random.default_rng(0)
    table = table.assign(
        quiet=rng.poisson(0.3, len(table)), alone=rng.poisson(40, len(table)), rain=rng.random(len(table))
    )
    table = table.mask(rng.random(table.shape) < 0.02)
    table.iloc[:500, 1], table.iloc[2000:2060, 2], table.iloc[2100:2200, 3] = np.nan, np.nan, 77
    table.iloc[2280:, 0] = 1e5 + np.arange(24)
    return table


def forecaster(**settings):
    return quick.forecaster(**{"covariates.ahead": ["rain"]} | settings)


def test_a_batch_of_sites_is_fitted_as_each_is_alone(uneven):
    dataset = Dataset(forecaster().settings, uneven, [])

    def models(trainings):
        for base in trainings:
            base.fit()
        fit_corrections(trainings)
        found = [site for base in trainings for site in Calibration(base)(1.02 * base.validation.batch.base)]
        return {site.name: site for site in found}

    [batch] = dataset.base_trainings(dataset.sites, corrected=True)
    together = models([batch])
    assert len({len(site.inputs) for site in together.values()}) > 1
    assert together["quiet"].quiet
    for name, site in together.items():
        [alone] = models([dataset.base_training(name, corrected=True)]).values()
        assert alone.parts.keys() == site.parts.keys()
        for key, part in site.parts.items():
            for ours, theirs in zip(tree_leaves(part), tree_leaves(alone.parts[key]), strict=True):
                assert_allclose(
                    ours, theirs, rtol=1e-6, atol=1e-4 if key == "correction" else 1e-8, err_msg=f"{name} {key}"
                )


@pytest.mark.parametrize("settings", [{}, {"training": "joint", "method": "single"}])
def test_a_backtest_is_the_same_in_small_chunks_of_one_site_and_agrees_with_predict(uneven, settings, monkeypatch):
    model, wanted = quick.active(forecaster(**settings).fit(uneven)), {"steps": True, "quantiles": LEVELS}
    whole = model.backtest(uneven, start=model.test_start_, baselines=True, **wanted)
    for last in (2050, 2190, 2290):
        served = model.predict(uneven.iloc[: last + 1].reindex(uneven.index).assign(rain=uneven["rain"]), **wanted)
        rows = whole[(whole["origin"] == uneven.index[last]) & (whole["model"] == "ensemble")]
        assert_allclose(
            served.select_dtypes("number"), rows[served.select_dtypes("number").columns], rtol=1e-8, atol=1e-8
        )
    for module in CHUNKED:
        monkeypatch.setattr(f"decomp_ensemble.{module}.cells", lambda _: 20_000)
    assert_frame_equal(model.backtest(uneven, start=model.test_start_, baselines=True, **wanted), whole, rtol=1e-8)


class Remote(torch.Tensor):
    """It says that it is on the meta device, and yet has values."""

    __torch_function__ = torch._C._disabled_torch_function_impl

    def __new__(cls, inner):
        self = cls._make_wrapper_subclass(
            cls, inner.shape, inner.stride(), inner.storage_offset(), dtype=inner.dtype, device=META
        )
        self.inner = inner
        return self

    @classmethod
    def __torch_dispatch__(cls, operation, types, args=(), kwargs=None):
        raise AssertionError("It has outlived its device")


class MetaWithValues(TorchDispatchMode):
    """Fails, as a GPU would, on an operation that mixes devices. It notes those that run on the device."""

    def __init__(self):
        super().__init__()
        self.operations = set()

    def __torch_dispatch__(self, operation, types, args=(), kwargs=None):
        kwargs, given = (
            dict(kwargs or {}),
            [tensor for tensor in tree_leaves((args, kwargs)) if isinstance(tensor, torch.Tensor)],
        )
        remote, device = any(tensor.is_meta for tensor in given), kwargs.get("device")
        assert not remote or all(tensor.is_meta or not tensor.ndim for tensor in given), f"{operation} mixes devices"
        kwargs |= {"device": torch.device("cpu")} if device else {}
        inner_args, inner_kwargs = tree_map_only(Remote, lambda tensor: tensor.inner, (args, kwargs))
        result = operation(*inner_args, **inner_kwargs)
        if not (device == META if device else remote):
            return result
        self.operations.add(operation.overloadpacket.__name__)
        return args[0] if torch.Tag.inplace in operation.tags else tree_map_only(torch.Tensor, Remote, result)


def test_the_guard_catches_a_mix_and_a_read_that_skips_the_host():
    with MetaWithValues():
        values = torch.ones(2).to(META)
        assert (2 * values).cpu().tolist() == [2, 2]
        with pytest.raises(AssertionError, match="mixes devices"):
            values + torch.ones(2)
        with pytest.raises((TypeError, RuntimeError)):
            values.numpy()


@pytest.mark.parametrize(
    "settings",
    [{"shared.loss": "mae"}, {"training": "joint", "method": "single", "combiner": "ml_poly", "adapt": False}],
)
def test_every_batched_stage_stays_on_its_device_and_gives_the_cpus_result(uneven, settings, monkeypatch):
    uneven = uneven.copy()
    uneven.iloc[1900:, 2] *= 0.5  # a level shift

    def backtest():
        model = forecaster(**settings).fit(uneven, ["sim_1", "sim_3", "quiet"])
        return model.backtest(uneven, start=model.test_start_, baselines=True, members=True, quantiles=LEVELS)

    expected = backtest()
    for module in USERS:
        monkeypatch.setattr(f"decomp_ensemble.{module}.array_device", lambda _: META)
    with MetaWithValues() as guard:
        assert_frame_equal(backtest(), expected, rtol=1e-4, atol=1e-4)
    following = "cumsum_" if settings.get("adapt", True) else "searchsorted"
    assert {"linalg_cholesky_ex", "sort", following, "baddbmm", "cummax"} <= guard.operations


def test_quantiles_remake_only_the_forecasts_that_the_model_has_not_seen(tmp_path, monkeypatch):
    table, batch_sizes, predict = quick.corridor(days=10, sites=3), [], Ensemble.predict
    quick.active(quick.forecaster(adapt=False).fit(table.iloc[:-20])).save(tmp_path)
    model = Forecaster.load(tmp_path).update(table.iloc[-20:-10])
    monkeypatch.setattr(
        Ensemble,
        "predict",
        lambda ensemble, batch, *rest: batch_sizes.append(len(batch.origins)) or predict(ensemble, batch, *rest),
    )
    corrected = table.iloc[:-10].copy()
    corrected.iloc[-12] *= 1.5
    for rows, least, most in (
        (table.iloc[:-10], 1, 1),
        (table.iloc[-40:-10], 1, 1),
        (table.iloc[-40:], 2, 11),
        (corrected, 2, 13),
    ):
        batch_sizes.clear()
        kept = model.predict(rows, steps=True, quantiles=LEVELS)
        assert least <= sum(batch_sizes) <= most
        with monkeypatch.context() as patch:
            patch.setattr(fitted(model), "tracker", fitted(model).tracker.afresh())
            assert_frame_equal(kept, model.predict(rows, steps=True, quantiles=LEVELS), rtol=1e-9)
        assert sum(batch_sizes) > 200


def test_a_correction_renews_the_errors_that_the_model_keeps():
    table = quick.corridor(days=9, sites=2)
    wrong = (
        table.iloc[-300:] * pd.Series(np.where(np.arange(300) == 100, 1.3, 1), table.index[-300:]).to_numpy()[:, None]
    )
    once, twice = (quick.active(quick.forecaster(adapt=False).fit(table.iloc[:-300])) for _ in range(2))
    once.update(table.iloc[-300:])
    assert not np.allclose(
        fitted(twice.update(wrong)).tracker.ledger.ranks, fitted(once).tracker.ledger.ranks, equal_nan=True
    )
    twice.update(table.iloc[-200:-199])
    assert_allclose(fitted(twice).tracker.ledger.ranks, fitted(once).tracker.ledger.ranks, atol=1e-9)
