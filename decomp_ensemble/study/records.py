"""What is kept of a run: its record, and its predictions."""

import platform

import pandas as pd

from ..evaluate.metrics import score
from ..forecasting.fitting import warnings_of
from ..forecasting.model import FittedModel
from ..members.sites import BASELINES, MODEL
from ..panel.panel import Panel
from ..settings.schema import CAUSAL
from ..storage.version import package_versions
from ..training.child import Failure
from .components import described_components
from .folder import Record
from .testing import SiteEvaluation, as_spans

Outcome = tuple[Record, pd.DataFrame] | Failure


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
        "curves": {name: curve.tolist() for name, curve in summary.curves.items()},
        **(
            described_components(model, panel, site, table.index.get_loc(model.test_start))
            if has_components
            else {"components": []}
        ),
        "steps": {
            "sums": {name: sums.tolist() for name, sums in evaluation.sums.items()},
            "origins": as_spans(evaluation.origins),
            "training_std": training.std(ddof=0),
        },
        "cpu_seconds": seconds,
        "versions": {"python": platform.python_version()} | package_versions(),
    }
    predictions = rows[rows["model"] == MODEL].drop(columns=["site", "period", "model"])
    for name in BASELINES:
        predictions[f"baseline:{name}"] = predictions["origin"].map(
            rows[rows["model"] == name].set_index("origin")["forecast"]
        )
    if len(model.settings.learners) < 2:
        predictions = predictions.drop(columns=predictions.filter(regex="^weight:").columns)
    if model.settings.protocol != CAUSAL:
        predictions = predictions.assign(protocol=model.settings.protocol)
    if len(model.settings.learners) > 1:
        errors = predictions.filter(regex="^member:").sub(predictions["actual"], axis="index")
        rmse = (errors**2).mean() ** 0.5
        record["best_member"] = {
            "best_member": rmse.idxmin().removeprefix("member:"),
            "best_member_rmse": rmse.min(),
            "best_member_mae": errors.abs().mean().min(),
        }
    return record, predictions
