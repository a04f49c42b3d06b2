"""What a worker does: train one set of members and finish a run for each combiner, or try one tuning trial."""

import platform
import time
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..data.windows import thin
from ..decompose import energy_share, mean_period
from ..evaluate.metrics import score, scored
from ..learners.shared.members import SharedMembers
from ..neural.settings import Lstm
from ..pipeline.backtest import Wanted
from ..pipeline.batch import Batch
from ..pipeline.ensemble import Ensemble
from ..pipeline.fitted import FittedModel
from ..pipeline.fitting import assembled, gathered
from ..pipeline.preparation import Preparation
from ..pipeline.protocols import member_inputs, member_targets
from ..pipeline.rows import backtest
from ..pipeline.shared_ensemble import SharedEnsemble
from ..pipeline.shared_training import SharedTraining
from ..pipeline.site_ensembles import SiteEnsembles
from ..pipeline.site_model import MODEL, SiteModel
from ..pipeline.site_training import SiteTraining
from ..pipeline.tuning import Trial, next_trial
from ..runtime.child import Failure
from ..runtime.version import package_versions
from ..settings.formats import lstm_identity
from ..settings.schema import Settings
from ..views.reuse import Reuse
from .folder import Record

Outcome = tuple[Record, pd.DataFrame] | Failure

_REUSE = Reuse()  # lasts as long as the worker
_TRAINED: dict[tuple[str, str, Lstm], tuple[SharedMembers, float, float]] = {}  # likewise
_DESCRIBED_ORIGINS = 1000


def tuning_trial(table: pd.DataFrame, site: str, settings: Settings, history: list[Trial]) -> Trial:
    with _REUSE.active():
        prepared = Preparation(settings, table, [site])
        if settings.training == "shared":
            return next_trial(settings.lstm, SharedTraining(prepared).lstm_loss, history, settings.seed)
        training = SiteTraining(prepared, site)
        training.base.fit()
        return next_trial(settings.lstm, training.lstm_loss, history, settings.seed)


def finish_runs(table: pd.DataFrame, site: str, designs: Sequence[Settings], lstm: Lstm) -> list[Outcome]:
    """An outcome for each of `designs`, which differ only in how they combine the members."""
    from ..neural import training as _  # noqa: F401 (imported now, so that no run is timed for it)

    outcomes: list[Outcome] = []
    with _REUSE.active():
        prepared, clock = Preparation(designs[0], table, [site]), _Clock()
        stages = _shared_stages if designs[0].training == "shared" else _site_stages
        finish, members, decomposing = stages(prepared, lstm, clock)
        for settings in designs:
            try:
                clock.lap()
                model = assembled(settings, prepared, *finish(settings))
                seconds = {"members": members, "combiner": clock.lap()}
                mixed = len(settings.learners) > 1
                rows = backtest(model, table, model.test_start, Wanted(baselines=True, members=mixed, fallback=False))
                seconds |= {"backtest": clock.lap(), "decomposition": _REUSE.cost + decomposing}
                outcomes.append(_outcome(model, table, scored(rows), seconds))
            except Exception as error:
                outcomes.append(Failure.of(error))
    return outcomes


class _Stages(NamedTuple):
    finish: Callable[[Settings], tuple[list[SiteModel], Ensemble]]  # what is left to do for each combiner
    members: float  # CPU seconds
    decomposing: float = 0  # those that `_REUSE` has not counted in this block


def _site_stages(prepared: Preparation, lstm: Lstm, clock: "_Clock") -> _Stages:
    training = SiteTraining(prepared, prepared.sites[0])
    training.base.fit()
    clock.lap()
    training.fit_members(lstm)
    return _Stages(lambda settings: gathered(settings, prepared, [training.finish(settings)]), clock.lap())


def _shared_stages(prepared: Preparation, lstm: Lstm, clock: "_Clock") -> _Stages:
    """The members learn from the whole table, so a worker trains them once for the runs of all its sites."""
    training, key = SharedTraining(prepared), (prepared.fingerprint, lstm_identity(prepared.settings), lstm)
    if key not in _TRAINED:
        clock.lap()
        with _REUSE.uncounted():
            _TRAINED[key] = training.trained_members(lstm), clock.lap(), _REUSE.cost
    members, *seconds = _TRAINED[key]
    training.take_members(members)
    return _Stages(training.finish, *seconds)


class _Clock:
    """CPU time, which other workers do not inflate, less what went into decomposing."""

    _last = 0.0

    def lap(self) -> float:
        before, self._last = self._last, time.process_time() - _REUSE.spent
        return self._last - before


def _outcome(model: FittedModel, table: pd.DataFrame, rows: pd.DataFrame, seconds: dict[str, float]) -> Outcome:
    if rows.empty:
        return Failure("No origin of the test period has both a forecast and a whole horizon of data.")
    [site], ensemble = model.sites, model.ensemble
    if isinstance(ensemble, SiteEnsembles):
        part = ensemble.sites[site]
        lstm, combiner = part.members and part.members.lstm_, part.combiner
    else:
        assert isinstance(ensemble, SharedEnsemble)
        lstm, combiner = ensemble.members.lstm, ensemble.combiner
    record = {
        "scores": {name: score(own) for name, own in rows.groupby("model", sort=False)},
        "horizon_steps": model.memory.horizon,
        "members": len(model.ensemble.view.members) if model.settings.learners else 0,
        "networks": {"lstm": lstm, "mlp": getattr(combiner, "mlp_", None)},
        "components": _components(model, table) if model.settings.additive and model.settings.learners else [],
        "cpu_seconds": seconds,
        "versions": {"python": platform.python_version()} | package_versions(),
    }
    own = rows[rows["model"] == MODEL].drop(columns=["site", "period", "model"])
    if len((errors := own.filter(regex="^member:").sub(own["actual"], axis="index")).columns):
        rmse = (errors**2).mean() ** 0.5
        record["best_member"] = {
            "best_member": rmse.idxmin().removeprefix("member:"),
            "best_member_rmse": rmse.min(),
            "best_member_mae": errors.abs().mean().min(),
        }
    return record, own


def _components(model: FittedModel, table: pd.DataFrame) -> list[dict[str, Any]]:
    """Each member's share of the energy, period in steps, error on its own target, and weight in the combiner."""
    [site], view, protocol = model.sites, model.ensemble.view, model.settings.protocol
    tracks, ensemble = model.memory.tracks(table), model.ensemble
    own, forecasts = tracks[site], None  # joint members have no target of their own
    origins = thin(own.examples(table.index.get_loc(model.test_start), len(table)), _DESCRIBED_ORIGINS)
    with _REUSE.uncounted():
        inputs = member_inputs(view, protocol, own, origins, fitting=False)
        if isinstance(ensemble, SiteEnsembles):
            [learner] = ensemble.sites[site].learners.values()
            weights = getattr(ensemble.sites[site].combiner, "weights_", None)
            forecasts = learner.predict(inputs).mean(axis=2) if model.settings.training == "apart" else None
        else:
            blend = ensemble.blend(Batch.of_site(model.sites[site], tracks, origins), 0, weighed=True)
            weights, forecasts = np.mean(np.asarray(blend.weights), axis=0), blend.members[:, : len(inputs)]
        rmse = r2 = np.full(len(inputs), np.nan)
        if forecasts is not None:
            targets = np.mean(member_targets(view, protocol, own, origins), axis=2).T * model.factor
            squared = ((forecasts * model.factor - targets) ** 2).mean(axis=0)
            rmse, r2 = squared**0.5, 1 - squared / np.where(targets.var(axis=0) > 0, targets.var(axis=0), np.nan)
    parts = np.stack(inputs, axis=1)
    columns = {
        "component": view.members,
        "energy_share": energy_share(parts - parts.mean(axis=2, keepdims=True)).mean(axis=0),
        "period": pd.DataFrame(mean_period(parts)).median().where(np.array(view.members) != "residue"),
        "own_rmse": rmse,
        "own_r2": r2,
        "weight": weights[: len(inputs)] if isinstance(weights, np.ndarray) else np.nan,
    }
    return list(pd.DataFrame(columns).to_dict("records"))
