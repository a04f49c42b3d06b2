"""What a worker does: train one set of members and finish a run for each combiner, or try one tuning trial."""

import platform
import time
from collections.abc import Sequence
from importlib.metadata import version
from typing import Any

import numpy as np
import pandas as pd

from ..config import Lstm, Settings
from ..data.windows import thin
from ..decompose import energy_share, mean_period
from ..evaluate.metrics import score, scored
from ..forecaster import Forecaster
from ..preparation import Preparation
from ..protocols import member_inputs, member_targets
from ..site_model import MODEL
from ..tuning import Trial, next_trial
from ..views.reuse import Reuse
from ..workers import Failure
from .folder import Record

Outcome = tuple[Record, pd.DataFrame] | Failure

_REUSE = Reuse()  # lasts as long as the worker
_PACKAGES = ("decomp-ensemble", "torch", "lightning", "numpy", "numba", "pandas", "scikit-learn")
_DESCRIBED_ORIGINS = 1000


def tuning_trial(table: pd.DataFrame, site: str, settings: Settings, history: list[Trial]) -> Trial:
    with _REUSE.active():
        training = Preparation(settings, table, [site]).training(site)
        training.fit_base()
        return next_trial(settings.lstm, training.lstm_loss, history, settings.seed)


def finish_runs(table: pd.DataFrame, site: str, designs: Sequence[Settings], lstm: Lstm) -> list[Outcome]:
    """An outcome for each of `designs`, which differ only in how they combine the members."""
    from ..learners import training as _  # noqa: F401 (imported now, so that no run is timed for it)

    outcomes: list[Outcome] = []
    with _REUSE.active():
        prepared = Preparation(designs[0], table, [site])
        training, clock = prepared.training(site), _Clock()
        training.fit_base()
        clock.lap()
        training.fit_members(lstm)
        members = clock.lap()
        for settings in designs:
            try:
                clock.lap()
                model = Forecaster(**settings.model_dump())._adopt(prepared, [training.finish(settings)])
                seconds = {"members": members, "combiner": clock.lap()}
                rows = model._backtest(
                    table, model.test_start_, baselines=True, members=len(settings.learners) > 1, fallback=False
                )
                seconds |= {"backtest": clock.lap(), "decomposition": _REUSE.cost}
                outcomes.append(_outcome(model, table, scored(rows), seconds))
            except Exception as error:
                outcomes.append(Failure.of(error))
    return outcomes


class _Clock:
    """CPU time, which other workers do not inflate, less what went into decomposing."""

    _last = 0.0

    def lap(self) -> float:
        before, self._last = self._last, time.process_time() - _REUSE.spent
        return self._last - before


def _outcome(model: Forecaster, table: pd.DataFrame, rows: pd.DataFrame, seconds: dict[str, float]) -> Outcome:
    if rows.empty:
        return Failure("No origin of the test period has both a forecast and a whole horizon of data.")
    [part] = model._models.values()
    record = {
        "scores": {name: score(own) for name, own in rows.groupby("model", sort=False)},
        "horizon_steps": part.horizon,
        "members": len(part.view.members) if part.learners else 0,
        "networks": {"lstm": part.members and part.members.lstm_, "mlp": getattr(part.combiner, "mlp_", None)},
        "components": _components(model, table) if part.settings.additive and part.learners else [],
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


def _components(model: Forecaster, table: pd.DataFrame) -> list[dict[str, Any]]:
    """Each member's share of the energy, period in steps, error on its own target, and weight in the combiner."""
    [part], protocol = model._models.values(), model.settings.protocol
    [learner] = part.learners.values()
    own = model._memory.tracks(table)[part.inputs[0]]
    origins = thin(own.examples(table.index.get_loc(model.test_start_), len(table)), _DESCRIBED_ORIGINS)
    with _REUSE.uncounted():
        inputs = member_inputs(part.view, protocol, own, origins, fitting=False)
        rmse = r2 = np.full(len(inputs), np.nan)  # joint members have no target of their own
        if model.settings.training == "apart":
            targets = np.mean(member_targets(part.view, protocol, own, origins), axis=2).T * model._factor
            squared = ((learner.predict(inputs).mean(axis=2) * model._factor - targets) ** 2).mean(axis=0)
            rmse, r2 = squared**0.5, 1 - squared / np.where(targets.var(axis=0) > 0, targets.var(axis=0), np.nan)
    parts = np.stack(inputs, axis=1)
    weights = getattr(part.combiner, "weights_", None)
    columns = {
        "component": part.view.members,
        "energy_share": energy_share(parts - parts.mean(axis=2, keepdims=True)).mean(axis=0),
        "period": pd.DataFrame(mean_period(parts)).median().where(np.array(part.view.members) != "residue"),
        "own_rmse": rmse,
        "own_r2": r2,
        "weight": weights[: len(inputs)] if isinstance(weights, np.ndarray) else np.nan,
    }
    return list(pd.DataFrame(columns).to_dict("records"))
