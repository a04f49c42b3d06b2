"""What is kept of a run: its record, and its predictions."""

import platform
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import thin
from ..decompose import energy_share, mean_period
from ..evaluate.metrics import score
from ..forecasting.fitting import warnings_of
from ..forecasting.model import FittedModel
from ..members.batch import Batch
from ..members.sites import MODEL
from ..panel.panel import Panel
from ..settings.schema import CAUSAL
from ..storage.version import package_versions
from ..training.child import Failure
from .folder import Record
from .testing import SiteEvaluation, as_spans

Outcome = tuple[Record, pd.DataFrame] | Failure

_DESCRIBED_ORIGINS = 1000


def outcome_of(
    model: FittedModel,
    table: pd.DataFrame,
    panel: Panel,
    site: str,
    evaluation: SiteEvaluation,
    seconds: dict[str, float],
) -> Outcome:
    if (rows := evaluation.rows).empty:
        return Failure("No origin of the test period has both a forecast and a whole horizon of data.")
    summary = model.ensemble.members.summary(site)
    has_components, training = (
        model.settings.additive and model.settings.learners,
        table[site][table.index < model.validation_start],
    )
    record = {
        "scores": {name: score(model_rows) for name, model_rows in rows.groupby("model", sort=False)},
        "horizon_steps": model.memory.horizon,
        "members": len(model.ensemble.view.members) if model.settings.learners else 0,
        "networks": {"lstm": summary.lstm, "mlp": getattr(model.ensemble.meta_learner.combiner_of(site), "mlp_", None)},
        "warnings": warnings_of(model),
        "components": _components(model, table, panel, site) if has_components else [],
        "steps": {
            "sums": {name: sums.tolist() for name, sums in evaluation.sums.items()},
            "origins": as_spans(evaluation.origins),
            "training_std": training.std(ddof=0),
        },
        "cpu_seconds": seconds,
        "versions": {"python": platform.python_version()} | package_versions(),
    }
    predictions = rows[rows["model"] == MODEL].drop(columns=["site", "period", "model"])
    if model.settings.protocol != CAUSAL:
        predictions = predictions.assign(protocol=model.settings.protocol)
    if len((errors := predictions.filter(regex="^member:").sub(predictions["actual"], axis="index")).columns):
        rmse = (errors**2).mean() ** 0.5
        record["best_member"] = {
            "best_member": rmse.idxmin().removeprefix("member:"),
            "best_member_rmse": rmse.min(),
            "best_member_mae": errors.abs().mean().min(),
        }
    return record, predictions


def _components(model: FittedModel, table: pd.DataFrame, panel: Panel, site: str) -> list[dict[str, Any]]:
    """Each member's share of the energy, period in steps, error on its own target, and weight in the combiner."""
    view = model.ensemble.view
    origins = thin(panel[site].examples(table.index.get_loc(model.test_start), len(table)), _DESCRIBED_ORIGINS)
    details = model.ensemble.members.details(batch := Batch.of([model.sites[site]], panel, origins), scored=True)
    weights = model.ensemble.predict(batch, with_weights=True).weights
    assert weights is not None
    parts, rmse, r2 = np.stack(details.inputs, axis=1), np.nan, np.nan
    if details.errors is not None and details.targets is not None:
        squared, variance = (details.errors**2).mean(axis=0), details.targets.var(axis=0)
        rmse, r2 = model.factor * squared**0.5, 1 - squared / np.where(variance > 0, variance, np.nan)
    columns = {
        "component": view.members,
        "energy_share": energy_share(parts - parts.mean(axis=2, keepdims=True)).mean(axis=0),
        "period": pd.DataFrame(mean_period(parts)).median().where(np.array(view.members) != "residue"),
        "own_rmse": rmse,
        "own_r2": r2,
        "weight": weights[0, : len(view.members)].mean(dim=1).numpy(),
    }
    return list(pd.DataFrame(columns).to_dict("records"))
