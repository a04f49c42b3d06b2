"""Giving a fitted model new sites, from a few days of their data."""

import logging
from dataclasses import replace

import pandas as pd

from ..data.durations import DAY
from ..data.reading.measures import column_of
from ..data.split import Split
from ..errors import InputError, listing
from ..members.dataset import Dataset
from ..tracking.learning import deviations_in
from ..training.devices import announced_placement
from ..training.settings import Hardware, TrainerOptions
from .fitting import dropped_networks, fits_for
from .model import FittedModel

log = logging.getLogger(__name__)

_SPLIT = Split(validation=0.2, test=0)
_LEAST_SPAN = 2.5 * DAY  # so that each training day has another to take its profile from


def with_sites(model: FittedModel, table: pd.DataFrame, sites: list[str], progress: bool) -> FittedModel:
    """A model that also forecasts these columns of the table. `model` stays as it was."""
    table, settings = _rows_to_learn(model, table, sites), model.settings
    settings = settings.model_copy(
        update={"split": _SPLIT, "groups": ()} | available_hardware(settings.hardware)._asdict()
    )
    dataset = Dataset(settings, table, sites, model.memory, model)
    added, ensemble = fits_for(settings).add_sites(model.ensemble, dataset, TrainerOptions("" if progress else None))
    for site in added:
        site.fitted_until = dataset.test_start
    grown = replace(
        model,
        memory=model.memory.with_columns(dataset.memory),
        sites=model.sites | {site.name: site for site in added},
        ensemble=ensemble,
    )
    deviations = deviations_in(model.tracker.timing, grown, dataset.training, model.memory.history)
    grown.tracker = model.tracker.widened(len(added), deviations)
    for warning in dropped_networks(grown, sites):
        log.warning("%s", warning)
    grown.families = model.families
    return grown


def available_hardware(hardware: Hardware) -> Hardware:
    """The hardware that trained the model, or else the CPU: a model is often served on another machine."""
    try:
        announced_placement(hardware)
    except InputError:
        log.warning("This machine lacks the devices that trained the model, so it will train on its CPU.")
        return Hardware("cpu")
    return hardware


def _rows_to_learn(model: FittedModel, table: pd.DataFrame, sites: list[str]) -> pd.DataFrame:
    """The stretch in which the new sites have values, and beside them the columns that the model knows."""
    memory, grouped = model.memory, {name for group, members in model.settings.groups for name in (group, *members)}
    if not sites:
        raise InputError("There is no new site to add: the model forecasts every column given.")
    for names, problem in (
        (model.sites, "The model already forecasts {}. To bring a site up to date, use update."),
        (memory.listed.among(sites), "{} is a covariate of the model, so it cannot be a site."),
        (grouped, "{} is in a group, whose sites must be trained together. Train a new model."),
    ):
        if wrong := [site for site in sites if site in names]:
            raise InputError(problem.format(listing(wrong)))
    if empty := [site for site in sites if table[site].isna().all()]:
        raise InputError(f"The data has no values for {listing(empty)}.")
    if (table.index[0] - memory.history.index[-1]) % memory.step:
        raise InputError(f"The data starts at {table.index[0]}, which is off the model's steps. Check read.stamps.")
    table = table.loc[table[sites].first_valid_index() : table[sites].last_valid_index()]
    if memory.profiles and (span := len(table) * memory.step) < _LEAST_SPAN:
        raise InputError(
            f"The data has {span / DAY:.1f} days of {listing(sites)}. Their daily profiles need {_LEAST_SPAN / DAY}, "
            "and a week is better."
        )
    known = [name for name in memory.history if name in table and (name in memory.covariates or table[name].count())]
    measures = [column_of(site, name) for site in sites if site not in memory.history for name in memory.measures]
    inputs = [*measures, *(name for site in sites for name in memory.listed.columns_of(site))]
    return table[list(dict.fromkeys([*sites, *known, *(name for name in inputs if name in table)]))]
