"""Backtests in which the model is trained again every so often, each time from its last weights."""

import copy
import logging
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ..data.durations import Span, in_steps
from ..data.split import Split
from ..errors import InputError
from ..neural.oversight import UNSEEN
from ..neural.settings import Lstm
from ..settings.schema import Settings
from ..validation import Section, validated
from .adding import at_hand
from .backtest import SiteBacktest, Wanted, check_length, moment, site_backtests
from .fitted import FittedModel, SiteForecasts
from .fitting import assembled, fit_families
from .preparation import Preparation
from .protocols import refuse_unless_causal
from .shared_ensemble import SharedEnsemble
from .shared_training import SharedTraining
from .site_ensembles import SiteEnsembles
from .site_model import MODEL
from .site_training import SiteTraining, TrainedSite

log = logging.getLogger(__name__)


UNREFITTED = "never_refitted"  # as a baseline


class _Request(Section):
    refit: Span


def backtests(model: FittedModel, table: pd.DataFrame, start: Any, wanted: Wanted) -> Iterator[SiteBacktest]:
    """Each site's, with refits if they are wanted."""
    if wanted.refit is None:
        yield from site_backtests(model, table, start, wanted)
        return
    check_length(model, len(table))
    stretches = list(_stretches(model, table, start, wanted.refit))
    once = site_backtests(model, table, start, wanted._replace(baselines=False, members=False))
    for pieces in zip(
        *(site_backtests(own, table, first, wanted, stop) for own, first, stop in stretches), strict=True
    ):
        made = [own.made for own in pieces]
        bounds = {name: np.concatenate([own.bounds[name] for own in made], axis=1) for name in made[0].bounds}
        bounds |= {UNREFITTED: next(once).made.bounds[MODEL]} if wanted.baselines else {}
        yield SiteBacktest(
            pieces[0].site,
            pieces[0].origins.append([own.origins for own in pieces[1:]]),
            np.concatenate([own.period for own in pieces]),
            np.vstack([own.actual for own in pieces]),
            SiteForecasts(bounds, np.vstack([own.members for own in made]), np.vstack([own.weights for own in made])),
            pd.DatetimeIndex([own.test_start for own, *_ in stretches]).repeat([len(own.origins) for own in pieces]),
        )


def _stretches(
    model: FittedModel, table: pd.DataFrame, start: Any, every: str
) -> Iterator[tuple[FittedModel, pd.Timestamp, pd.Timestamp]]:
    """Each model in turn, with the times from and before which the horizons that it forecasts begin.

    The first is `model` itself, which stays as it is. Refits come `every` so long after its test period began.
    """
    step, latest = model.memory.step, model
    span, end = interval(model.settings, every, step), table.index[-1] + 2 * step
    first = table.index[0] + model.memory.lookback * step
    first = first if start is None else max(first, moment(start, table.index.tz, model.zone))
    fitted_until = max(model.test_start, *(own.fitted_until or model.test_start for own in model.sites.values()))
    cuts = pd.date_range(fitted_until + span, table.index[-1], freq=span)
    cuts = cuts[max(cuts.searchsorted(first, "right") - 1, 0) :]
    if not len(cuts):
        log.warning("The data ends within %s of the model's training, so there is no refit.", every)
    for number, cut in enumerate(cuts, 1):
        if cut > first:
            yield latest, first, cut
        log.info("Refitting on the data before %s (%d of %d)", cut, number, len(cuts))
        try:
            latest = _refitted(latest, _rows_before(model, table, cut), model)
        except InputError as error:
            log.warning("The refit at %s is left out, and the last model goes on. %s", cut, error)
        first = max(first, cut)
    yield latest, first, end


def interval(settings: Settings, every: str, step: pd.Timedelta) -> pd.Timedelta:
    refuse_unless_causal(settings.protocol, "refitted")
    return in_steps("refit", validated(_Request, {"refit": every}).refit, step) * step


def _rows_before(model: FittedModel, table: pd.DataFrame, cut: pd.Timestamp) -> pd.DataFrame:
    """The model's columns. What it remembers of the time before the table comes first."""
    known = model.memory.history
    rows = pd.concat([known[known.index < table.index[0]], table.reindex(columns=known.columns)])
    if not len(rows := rows[rows.index < cut]):
        raise InputError("The data has no earlier rows.")
    return rows.reindex(pd.date_range(rows.index[0], cut - model.memory.step, freq=model.memory.step))


def _refitted(last: FittedModel, table: pd.DataFrame, first: FittedModel) -> FittedModel:
    """All is fitted as in training, with the newest rows for validation. Sites with too few rows stay as they were."""
    given = first.settings
    own = given.model_copy(
        update={
            "split": Split(validation=given.split.validation / (1 - given.split.test), test=0),
            "base": given.base.model_copy(update={"profiles": first.memory.profiles}),
            **at_hand(given.hardware)._asdict(),
        }
    )
    prepared = Preparation(own, table, [], corrected=next(iter(first.sites.values())).correction is not None)
    prepared.sites = [site for site in first.sites if site in prepared.sites]
    if not prepared.sites or prepared.memory.profiles != first.memory.profiles:
        raise InputError("Too little data comes before it.")
    if isinstance(last.ensemble, SharedEnsemble):
        members, training = copy.copy(last.ensemble.members), SharedTraining(prepared)
        members.hardware = own.hardware
        members.resume(prepared.periods(prepared.sites), UNSEEN)
        training.take_members(members)
        models, shared = training.finish(own)
        shared.members, shared.shares = members, last.ensemble.shares | shared.shares
        ensemble: SharedEnsemble | SiteEnsembles = shared
    else:
        assert isinstance(last.ensemble, SiteEnsembles)
        trained = {site: _site_refitted(prepared, site, last.ensemble) for site in prepared.sites}
        models = [own.model for own in trained.values()]
        ensembles = last.ensemble.sites | {site: own.ensemble for site, own in trained.items()}
        ensemble = SiteEnsembles(own, prepared.view, ensembles)
    model = assembled(own, prepared, list((last.sites | {site.name: site for site in models}).values()), ensemble)
    model.zone = first.zone
    fit_families(model, table)
    return model


def _site_refitted(prepared: Preparation, site: str, last: SiteEnsembles) -> TrainedSite:
    training, members = SiteTraining(prepared, site), last.sites[site].members
    if members and training.ensemble.members:
        training.ensemble.members.start = members.weights_
    training.base.fit()
    training.fit_members(Lstm(**members.lstm_) if members else prepared.settings.lstm)
    return training.finish(prepared.settings)
