"""A pretrained forecaster as one more member. It joins last, so that neither calibration nor tracking has to run it."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
import torch
from numpy.lib.stride_tricks import sliding_window_view
from torch import Tensor

from ..arrays import Floats, Integers, thin
from ..learners.chronos import Pipeline, revision_of
from ..panel.memory import Memory
from ..panel.panel import Panel
from ..panel.tensors import CPU, host, on
from ..settings.schema import Settings
from ..training.devices import array_device, networks_device
from .batch import Batch
from .dataset import Dataset
from .ensemble import Blend, Ensemble
from .sites import SiteModel

PRETRAINED = "pretrained"

_PRIOR, _PRIOR_HORIZONS = 0.5, 50  # its weight beforehand, and how many horizons of validation that is worth

Joining = Callable[[Batch, Blend, Tensor], Blend]


class PretrainedMember(NamedTuple):
    model: str
    revision: str
    weight: float  # of its forecast. The ensemble's has the rest

    def of_table(
        self, memory: Memory, panel: Panel, start: pd.Timestamp, origins: Integers, sites: int, device: torch.device
    ) -> Joining:
        """What adds this member to a batch's blend, whose values have been divided by a level's gain.

        The `panel` begins at `start`. It first says how long so many sites' forecasts at these origins will take.
        """
        pipeline, times = Pipeline.of(self.model, self.revision, str(device)), memory.history.index
        pipeline.announce(
            sites * len(origins), _length(memory, origins + max((start - times[0]) // memory.step, 0)), memory.horizon
        )
        earlier = memory.history.reindex(
            pd.date_range(end=start - memory.step, periods=memory.context, freq=memory.step)
        )

        def joined(batch: Batch, blend: Blend, gain: Tensor) -> Blend:
            whole = np.full((len(batch.stack), len(batch.origins), memory.horizon), np.nan)
            for site, usable, rows in zip(batch.stack.names, host(batch.usable("causal"))[:, 0], whole, strict=True):
                rows[usable] = _forecasts(
                    pipeline, memory, panel, site, batch.origins[usable], earlier[site].to_numpy(float)
                )
            theirs = on(batch.device, whole.swapaxes(1, 2)) / gain
            steps = blend.steps.lerp(theirs.where(~theirs.isnan(), blend.steps), self.weight)
            if blend.weights is None:
                return blend._replace(steps=steps)
            means = theirs.mean(dim=1, keepdim=True)
            weights = (1 - self.weight) * blend.weights, torch.full_like(means, self.weight)
            return Blend(steps, torch.cat([blend.members, means], dim=1), torch.cat(weights, dim=1))

        return joined


def fit_pretrained(
    settings: Settings, dataset: Dataset, sites: Mapping[str, SiteModel], ensemble: Ensemble
) -> PretrainedMember | None:
    """Its weight is by least squares over single steps, on a sample of the validation period. Sites count alike."""
    memory, panel = dataset.memory, dataset.validation
    if not (model := settings.pretrained.model):
        return None
    revision, most = revision_of(model, settings.pretrained.revision), settings.pretrained.origins
    names = [dataset.sites[at] for at in thin(np.arange(len(dataset.sites)), max(most // 4, 1))]
    sample = {name: thin(dataset.examples(name)[1], most // len(names)) for name in names}
    pipeline = Pipeline.of(model, revision, str(networks_device(settings.hardware, array_device(settings.hardware))))
    pipeline.announce(sum(map(len, sample.values())), _length(memory, np.array([panel.rows - 1])), memory.horizon)
    sums, horizons = np.zeros(2), list[int]()
    for name, origins in sample.items():
        ours = host(ensemble.predict(Batch.of([sites[name]], panel, origins, CPU)).steps)[0].T
        theirs = _forecasts(pipeline, memory, panel, name, origins, np.full(memory.context, np.nan))
        errors, gaps = panel[name].targets(origins) - ours, theirs - ours
        sums += np.array([np.sum(errors * gaps), np.sum(gaps**2)]) / (np.mean(errors**2 + (errors - gaps) ** 2) or 1)
        horizons.append(len(np.unique(origins // memory.horizon)))
    best, count = np.clip(sums[0] / sums[1], 0, 1) if sums[1] else _PRIOR, sum(horizons)
    return PretrainedMember(
        model, revision, float((count * best + _PRIOR_HORIZONS * _PRIOR) / (count + _PRIOR_HORIZONS))
    )


def _length(memory: Memory, origins: Integers) -> int:
    """About how many samples it reads at these origins."""
    return int(np.minimum(origins + 1, memory.context).mean())


def _forecasts(
    pipeline: Pipeline, memory: Memory, panel: Panel, site: str, origins: Integers, earlier: Floats
) -> Floats:
    """(origin, step), after the `earlier` values. What is hidden as faulty is the same from a table or from memory."""
    column, length = panel[site], memory.context
    rows = np.arange(panel.rows)
    stuck = np.where(column.stuck <= rows + memory.delay, column.stuck, np.inf)
    series = [np.append(earlier, column.values), *(np.pad(each, (length, 0)) for each in (stuck, column.spikes))]
    series[1][:length], recent = np.inf, np.arange(length) >= length - memory.lookback
    forecasts, size = np.empty((len(origins), memory.horizon)), pipeline.batch_size(length)
    for start in range(0, len(origins), size):
        some = origins[start : start + size]
        values, found, spikes = (sliding_window_view(each, length)[some + 1] for each in series)
        hidden = (found <= some[:, None]) | (spikes & recent)
        forecasts[start : start + size] = pipeline(np.where(hidden, np.nan, values), memory.horizon)
    return forecasts
