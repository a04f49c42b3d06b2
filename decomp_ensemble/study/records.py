"""What is kept of a run: its record, and its predictions."""

import platform
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..decompose import energy_share, mean_period
from ..evaluate.metrics import score
from ..features.tracks import Track, thin
from ..pipeline.fitted import FittedModel
from ..pipeline.notes import warnings_of
from ..runtime.child import Failure
from ..runtime.version import package_versions
from ..sites.batch import Batch
from ..sites.model import MODEL
from ..views.protocols import CAUSAL
from .folder import Record
from .testing import SiteEvaluation, as_spans

Outcome = tuple[Record, pd.DataFrame] | Failure

_DESCRIBED_ORIGINS = 1000


def outcome_of(
    model: FittedModel,
    table: pd.DataFrame,
    tracks: Mapping[str, Track],
    site: str,
    evaluation: SiteEvaluation,
    seconds: dict[str, float],
) -> Outcome:
    if (rows := evaluation.rows).empty:
        return Failure("No origin of the test period has both a forecast and a whole horizon of data.")
    summary = model.ensemble.summary(site)
    has_components, training = (
        model.settings.additive and model.settings.learners,
        table[site][table.index < model.validation_start],
    )
    record = {
        "scores": {name: score(model_rows) for name, model_rows in rows.groupby("model", sort=False)},
        "horizon_steps": model.memory.horizon,
        "members": len(model.ensemble.view.members) if model.settings.learners else 0,
        "networks": {"lstm": summary.lstm, "mlp": summary.mlp},
        "warnings": warnings_of(model),
        "components": _components(model, table, tracks, site) if has_components else [],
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


def _components(
    model: FittedModel, table: pd.DataFrame, tracks: Mapping[str, Track], site: str
) -> list[dict[str, Any]]:
    """Each member's share of the energy, period in steps, error on its own target, and weight in the combiner."""
    view = model.ensemble.view
    origins = thin(tracks[site].examples(table.index.get_loc(model.test_start), len(table)), _DESCRIBED_ORIGINS)
    details = model.ensemble.member_details(Batch.of([model.sites[site]], tracks, origins), scored=True)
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
        "weight": np.nan if details.weights is None else details.weights,
    }
    return list(pd.DataFrame(columns).to_dict("records"))
