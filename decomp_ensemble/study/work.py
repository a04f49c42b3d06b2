"""What a worker does: train one set of members and finish a run for each combiner, or try one tuning trial."""

import platform
import time
from collections.abc import Sequence
from importlib.metadata import version
from typing import Any

import numpy as np
import pandas as pd

from ..data.windows import thin
from ..decompose import energy_share, mean_period
from ..evaluate.metrics import score, scored
from ..neural.settings import Lstm
from ..pipeline.backtest import backtest
from ..pipeline.fitted import FittedModel
from ..pipeline.fitting import assembled
from ..pipeline.preparation import Preparation
from ..pipeline.protocols import member_inputs, member_targets
from ..pipeline.site_ensembles import SiteEnsemble
from ..pipeline.site_model import MODEL
from ..pipeline.site_training import SiteTraining
from ..pipeline.tuning import Trial, next_trial
from ..runtime.workers import Failure
from ..settings.schema import Settings
from ..views.reuse import Reuse
from .folder import Record

Outcome = tuple[Record, pd.DataFrame] | Failure

_REUSE = Reuse()  # lasts as long as the worker
_PACKAGES = ("decomp-ensemble", "torch", "lightning", "numpy", "numba", "pandas", "scikit-learn")
_DESCRIBED_ORIGINS = 1000


def tuning_trial(table: pd.DataFrame, site: str, settings: Settings, history: list[Trial]) -> Trial:
    with _REUSE.active():
        training = SiteTraining(Preparation(settings, table, [site]), site)
        training.base.fit()
        return next_trial(settings.lstm, training.lstm_loss, history, settings.seed)


def finish_runs(table: pd.DataFrame, site: str, designs: Sequence[Settings], lstm: Lstm) -> list[Outcome]:
    """An outcome for each of `designs`, which differ only in how they combine the members."""
    from ..neural import training as _  # noqa: F401 (imported now, so that no run is timed for it)

    outcomes: list[Outcome] = []
    with _REUSE.active():
        prepared = Preparation(designs[0], table, [site])
        training, clock = SiteTraining(prepared, site), _Clock()
        training.base.fit()
        clock.lap()
        training.fit_members(lstm)
        members = clock.lap()
        for settings in designs:
            try:
                clock.lap()
                trained = training.finish(settings)
                model = assembled(settings, prepared, [trained])
                seconds = {"members": members, "combiner": clock.lap()}
                mixed = len(settings.learners) > 1
                rows = backtest(model, table, model.test_start, baselines=True, members=mixed, fallback=False)
                seconds |= {"backtest": clock.lap(), "decomposition": _REUSE.cost}
                outcomes.append(_outcome(model, trained.ensemble, table, scored(rows), seconds))
            except Exception as error:
                outcomes.append(Failure.of(error))
    return outcomes


class _Clock:
    """CPU time, which other workers do not inflate, less what went into decomposing."""

    _last = 0.0

    def lap(self) -> float:
        before, self._last = self._last, time.process_time() - _REUSE.spent
        return self._last - before


def _outcome(
    model: FittedModel, part: SiteEnsemble, table: pd.DataFrame, rows: pd.DataFrame, seconds: dict[str, float]
) -> Outcome:
    if rows.empty:
        return Failure("No origin of the test period has both a forecast and a whole horizon of data.")
    record = {
        "scores": {name: score(own) for name, own in rows.groupby("model", sort=False)},
        "horizon_steps": model.memory.horizon,
        "members": len(model.ensemble.view.members) if part.learners else 0,
        "networks": {"lstm": part.members and part.members.lstm_, "mlp": getattr(part.combiner, "mlp_", None)},
        "components": _components(model, part, table) if model.settings.additive and part.learners else [],
        "cpu_seconds": seconds,
        "versions": {"python": platform.python_version()} | {name: version(name) for name in _PACKAGES},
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


def _components(model: FittedModel, part: SiteEnsemble, table: pd.DataFrame) -> list[dict[str, Any]]:
    """Each member's share of the energy, period in steps, error on its own target, and weight in the combiner."""
    [site], view, protocol = model.sites, model.ensemble.view, model.settings.protocol
    [learner] = part.learners.values()
    own = model.memory.tracks(table)[site]
    origins = thin(own.examples(table.index.get_loc(model.test_start), len(table)), _DESCRIBED_ORIGINS)
    with _REUSE.uncounted():
        inputs = member_inputs(view, protocol, own, origins, fitting=False)
        rmse = r2 = np.full(len(inputs), np.nan)  # joint members have no target of their own
        if model.settings.training == "apart":
            targets = np.mean(member_targets(view, protocol, own, origins), axis=2).T * model.factor
            squared = ((learner.predict(inputs).mean(axis=2) * model.factor - targets) ** 2).mean(axis=0)
            rmse, r2 = squared**0.5, 1 - squared / np.where(targets.var(axis=0) > 0, targets.var(axis=0), np.nan)
    parts = np.stack(inputs, axis=1)
    weights = getattr(part.combiner, "weights_", None)
    columns = {
        "component": view.members,
        "energy_share": energy_share(parts - parts.mean(axis=2, keepdims=True)).mean(axis=0),
        "period": pd.DataFrame(mean_period(parts)).median().where(np.array(view.members) != "residue"),
        "own_rmse": rmse,
        "own_r2": r2,
        "weight": weights[: len(inputs)] if isinstance(weights, np.ndarray) else np.nan,
    }
    return list(pd.DataFrame(columns).to_dict("records"))
