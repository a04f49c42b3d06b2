"""What a run's record says of its components: their size, how hard each is to forecast, end effects and mode mixing."""

from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Floats, Integers, thin
from ..decompose import energy_share, mean_period
from ..forecasting.model import FittedModel
from ..members.batch import Batch
from ..members.ensemble import MemberDetails
from ..panel.panel import Panel
from ..settings.components import groups_text

_DESCRIBED, _REVISED, _DRAWN = 1000, 128, 240  # origins
_DISTANCES = 12  # from the window's end, at which revisions are kept


def described_components(model: FittedModel, panel: Panel, site: str, first: int) -> dict[str, Any]:
    """The record's `components`, with a row for each, and its `example`, from which figures are drawn.

    `first` is the test period's first row.
    """
    view = model.ensemble.view

    def details(origins: Integers, scored: bool) -> MemberDetails:
        return model.ensemble.members.details(Batch.of([model.sites[site]], panel, origins), scored)

    usable = panel[site].examples(first, panel.rows)
    found = details(origins := thin(usable, _DESCRIBED), True)
    weights = model.ensemble.predict(Batch.of([model.sites[site]], panel, origins), with_weights=True).weights
    assert weights is not None
    parts, rmse, r2 = np.stack(found.inputs, axis=1), np.nan, np.nan
    if found.errors is not None and found.targets is not None:
        squared, variance = (found.errors**2).mean(axis=0), found.targets.var(axis=0)
        rmse, r2 = model.factor * squared**0.5, 1 - squared / np.where(variance > 0, variance, np.nan)
    lag = max(panel.lookback // 3, 1)
    distances = np.unique(np.geomspace(1, lag, _DISTANCES).round().astype(int) - 1)
    revisions = np.full((len(view.members), len(distances)), np.nan)
    if len(paired := thin(np.flatnonzero(np.isin(origins + lag, usable)), _REVISED)) and panel.lookback >= 2 * lag:
        later = np.stack(details(origins[paired] + lag, False).inputs, axis=1)
        revisions = _revisions(parts[paired][..., -1 - distances], later[..., -1 - lag - distances])
    columns = {
        "component": view.members,
        "made_of": [" + ".join(view.made_of[name]) for name in view.members],
        "energy_share": energy_share(parts - parts.mean(axis=2, keepdims=True)).mean(axis=0),
        "period": pd.DataFrame(mean_period(parts)).median()[: len(view.members) - view.has_residue],
        "own_rmse": rmse,
        "own_r2": r2,
        "weight": weights[0, : len(view.members)].mean(dim=1).numpy(),
        "end_effect": revisions[:, 0],
        "mode_mixing": _overlaps(parts),
    }
    levels = pd.Series(panel[site].values[usable]).rolling(_DRAWN, min_periods=1).sum()
    drawn = usable[max((end := int(levels.fillna(-np.inf).argmax()) + 1) - _DRAWN, 0) : end]
    shown = details(drawn, True)
    example = {
        "origins": drawn.tolist(),
        "targets": None if shown.targets is None else (model.factor * shown.targets.T).tolist(),
        "signal": shown.signal[-1].tolist(),
        "window": [inputs[-1].tolist() for inputs in shown.inputs],
        "distances": distances.tolist(),
        "revisions": revisions.tolist(),
        "groups": groups_text(view.made_of),
    }
    return {"components": pd.DataFrame(columns, range(len(view.members))).to_dict("records"), "example": example}


def _revisions(first: Floats, later: Floats) -> Floats:
    """(member, distance): how far values (origin, member, distance) were revised, in the later ones' deviations."""
    spread = later.std(axis=(0, 2))[:, None]
    revisions: Floats = ((first - later) ** 2).mean(axis=0) ** 0.5 / np.where(spread > 0, spread, np.nan)
    return revisions


def _overlaps(parts: Floats) -> Floats:
    """For each of the `parts` (origin, member, sample), the largest share of its spectrum that another has too."""
    tapered = (parts - parts.mean(axis=2, keepdims=True)) * np.hanning(parts.shape[2])
    power = (np.abs(np.fft.rfft(tapered)) ** 2).mean(axis=0)
    shares = power / np.maximum(power.sum(axis=1, keepdims=True), np.finfo(float).tiny)
    return (np.minimum(shares[:, None], shares).sum(axis=2) * (1 - np.eye(len(shares)))).max(axis=1)
