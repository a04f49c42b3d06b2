"""The next forecast of every site."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..arrays import Floats, Integers
from ..data.calendar import in_zone
from ..data.reading.read import faults_in
from ..features.spikes import CONTEXT
from ..features.windows import LEAST_OBSERVED, Latest, Track
from ..pipeline.drift import Drift
from ..pipeline.fitted import FittedModel
from ..sites.batch import Batch
from ..sites.bounds import QuantileRequest, bound_names, bounded
from ..sites.model import MODEL
from ..uncertainty.quantiles import Levels
from .feed import last_origin
from .notes import report_faults
from .window import with_remembered, without_strays


class ForecastOptions(NamedTuple):
    """See `Forecaster.predict`."""

    steps: bool = False
    levels: Levels = ()
    status: bool = False
    strict: bool = False
    updated: bool = False  # the model has just taken the table in, so its memory fills the table's gaps too


def upcoming(model: FittedModel, table: pd.DataFrame, options: ForecastOptions) -> pd.DataFrame:
    """From a conformed table."""
    memory, sites, faults, (steps, levels, *_) = model.memory, list(model.sites), faults_in(table), options
    table = with_remembered(model, without_strays(model, table, options.strict), options.strict, options.updated)
    last = last_origin(table, memory)
    # An online combiner learns from earlier rows.
    since = 0 if model.ensemble.online else max(last + 1 - memory.lookback - CONTEXT, 0)
    tracks, at = memory.tracks(table, since=since), np.array([last])
    latest = Latest(tracks, last)
    statuses = report_faults(table, memory, tracks, latest, faults)
    drift = Drift(model, table, at) if levels else None
    wanted = {site: drift.of(site, levels) for site in sites} if drift and not model.ensemble.online else {}
    made = {} if model.ensemble.online else dict(_together(model, latest, wanted))
    for site in [site for site in sites if site not in made or _has_moved(model, site, tracks[site], at)]:
        quantiles = partial(drift.of, site, levels) if drift else None
        made[site] = model.forecast(site, tracks, at, model.unseen(table, site), quantiles=quantiles).bounds[MODEL]
    made = model.reconciled(made, tracks, at)
    edges = in_zone(pd.date_range(table.index[last], periods=memory.horizon + 2, freq=memory.step)[1:], model.zone)
    edges, columns, factor = (edges, slice(1, None), 1) if steps else (edges[[0, -1]], slice(1), model.factor)
    values = dict(
        zip(bound_names(levels), np.hstack([made[site][:, 0, columns] for site in sites]) * factor, strict=True)
    )
    number, step = np.divmod(np.arange(len(values["forecast"])), len(edges) - 1)
    times = {"origin": in_zone(table.index[last], model.zone), "start": edges[step], "end": edges[step + 1]}
    names = [sites[row] for row in number]
    status = {"status": [statuses[site] for site in names]} if options.status else {}
    return pd.DataFrame({"site": names, **times, **values, **status})


def _has_moved(model: FittedModel, site: str, track: Track, at: Integers) -> bool:
    return not np.isnan(model.new_level(site, track, at)).all()


def _together(model: FittedModel, latest: Latest, wanted: dict[str, QuantileRequest]) -> Iterator[tuple[str, Floats]]:
    """(forecast and bounds, 1, 1 + step) for each site that has enough of a window."""
    batch = Batch.of_sites(list(model.sites.values()), latest)
    each = [wanted[site.name] for site in batch.models if wanted]
    request = QuantileRequest(each[0].levels, np.vstack([site.drift for site in each])) if each else None
    bounds = bounded(model.settings, batch, MODEL, model.ensemble.predict(batch, 0).steps, request)
    for row in np.flatnonzero(batch.track.observed(batch.origins) >= LEAST_OBSERVED):
        yield batch.models[int(row)].name, bounds[:, row, None]
