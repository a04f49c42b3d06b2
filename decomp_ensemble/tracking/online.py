"""Combiners that go on learning: forecasts that start from a snapshot and learn on the way, and new snapshots."""

import copy
from dataclasses import replace
from typing import cast

import numpy as np
from torch import Tensor

from ..arrays import Floats
from ..combine.base import Combiner
from ..members.batch import Batch
from ..members.ensemble import Blend, MemberForecasts, Predictor
from ..members.local.combiner import LocalCombiners, walked
from ..members.local.rows import SiteRows
from ..panel.panel import Panel
from ..panel.tensors import on
from ..settings.schema import CAUSAL
from .tracker import Snapshot, Tracker


def predicted(model: Predictor, snapshot: Snapshot, batch: Batch, offset: int, with_weights: bool = False) -> Blend:
    """The ensemble's forecasts. From its `snapshot` on, an online combiner learns from each horizon as that ends.

    `offset` is the number of the panel's first row. See `Predictor.since_validation`.
    """
    if not model.online:
        return model.ensemble.predict(batch, with_weights)
    [site], horizon = batch.stack.names, batch.panel.horizon
    combiner, first = _resumed(model, snapshot, site)
    first -= offset
    origins = np.union1d(
        batch.origins, np.arange(max(first, batch.panel.lookback - 1), batch.origins[-1] - horizon + 1)
    )
    whole = batch if len(origins) == len(batch.origins) else Batch(batch.stack, batch.panel, origins)
    if not (rows := SiteRows.usable(whole, model.settings.protocol)).chosen.any():
        return model.ensemble.predict(batch, with_weights)
    forecasts = model.ensemble.members(whole)
    means, actual, situations = _examples(rows, forecasts)
    combined = walked(
        combiner, horizon, rows.origins, means, np.where(rows.origins >= first, actual, np.nan), situations
    )
    blend = cast(LocalCombiners, model.ensemble.meta_learner).blend(rows, forecasts, *combined)
    asked = on(batch.device, origins.searchsorted(batch.origins))
    return Blend._make(cast(Tensor, part)[..., asked] for part in blend)


def with_snapshots(model: Predictor, tracker: Tracker, panel: Panel, offset: int, stop: int) -> Tracker:
    """The tracker with snapshots at the row `stop`, and for the first origin whose horizon has not ended by then."""
    marks = {max(row, tracker.since) for row in (stop - panel.horizon + 1, stop)}
    for row in sorted(marks - {tracker.since, *(each.row for each in tracker.snapshots)}):
        states = []
        for stack in model.stacks(list(model.sites), panel, 1):
            combiner, first = _resumed(model, tracker.snapshot(row - 1), stack.names[0])
            origins = np.arange(max(first - offset, panel.lookback - 1), row - offset - panel.horizon)
            if len(origins) and (rows := SiteRows.usable(Batch(stack, panel, origins), CAUSAL)).chosen.any():
                combiner.update(*_examples(rows, model.ensemble.members(rows.batch)))
            states.append(combiner.state())
        snapshots = sorted([*tracker.snapshots, Snapshot(row, states)], key=lambda each: each.row)
        tracker = replace(tracker, snapshots=tuple(snapshots))
    return tracker


def _resumed(model: Predictor, snapshot: Snapshot, site: str) -> tuple[Combiner, int]:
    """A copy of a site's combiner as at the snapshot, and the first origin that it has yet to learn from."""
    fitted, added = model.ensemble.meta_learner.combiner_of(site), model.sites[site].fitted_until
    combiner, states = copy.copy(fitted), dict(zip(model.sites, snapshot.states, strict=False))
    combiner.restore(states.get(site) or fitted.state())
    return combiner, max(snapshot.row, model.since_validation(added) if added else 0) - model.memory.horizon


def _examples(rows: SiteRows, forecasts: MemberForecasts) -> tuple[Floats, Floats, Floats]:
    outcomes = rows.batch.panel[rows.batch.stack.names[0]].outcomes(rows.origins)
    return rows.of(forecasts.steps.mean(dim=2)), outcomes, rows.situations()
