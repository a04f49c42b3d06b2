"""From a table to a fitted model, and what a user must hear about it."""

import logging
from collections.abc import Iterable
from dataclasses import replace
from importlib import import_module
from types import ModuleType

import numpy as np
import pandas as pd
import torch

from ..arrays import Floats
from ..data.wide_frames import without_attrs
from ..errors import listing
from ..learners.choice import LSTM
from ..learners.chronos import revision_of
from ..members.batch import Batch
from ..members.dataset import Dataset
from ..members.ensemble import Predictor
from ..members.pretrained import fit_pretrained
from ..panel.building import make_panel
from ..panel.tensors import host, joined, trim_heap
from ..settings.components import groups_text
from ..settings.schema import CAUSAL, Settings
from ..tracking.bounds import finished
from ..tracking.following import caught_up
from ..tracking.learning import new_tracker
from ..training.devices import announced_placement, array_device
from .model import FittedModel
from .resuming import checkpoint_folder, mark_finished
from .stages import FitOptions, Fitted

log = logging.getLogger(__name__)


def fits_for(settings: Settings) -> ModuleType:
    """The module that trains such an ensemble. It is imported now, since Lightning is slow to, and serving needs none.

    Both have these functions, which leave the `last` ensemble as it is:

    - `fit(dataset, options)` trains for the dataset's sites, and `stages(dataset)` does so in steps for a study.
    - `refit(last, dataset)` trains those sites on from the last weights.
    - `add_sites(last, dataset, options)` gives an ensemble with those sites too. The others' forecasts do not change.
    """
    return import_module(".shared_fits" if settings.is_global else ".local_fits", __package__)


def fit(settings: Settings, table: pd.DataFrame, named: list[str], options: FitOptions) -> FittedModel:
    if not options.scheduler:
        announced_placement(settings.hardware)
    dataset = Dataset(settings, table, named)
    if settings.pretrained.model:  # before any training, in case it cannot be had
        revision_of(settings.pretrained.model, settings.pretrained.revision)
    if merged := groups_text(dataset.view.made_of):
        log.info("Components: %s", merged)
    if root := options.trainer.checkpoints:
        options = options._replace(trainer=replace(options.trainer, checkpoints=checkpoint_folder(root, dataset)))
    model = assembled(settings, dataset, fits_for(settings).fit(dataset, options))
    fit_families(model, table[table.index < model.test_start])
    model.notes = degenerate_view(dataset, model)
    for warning in warnings_of(model):
        log.warning("%s", warning)
    if options.trainer.checkpoints:
        mark_finished(options.trainer.checkpoints)
    del dataset
    trim_heap()
    if settings.protocol == CAUSAL:
        model.tracker = caught_up(model, model.tracker, without_attrs(table), array_device(settings.hardware))
    return model


def assembled(settings: Settings, dataset: Dataset, fitted: Fitted) -> FittedModel:
    sites, ensemble = {site.name: site for site in fitted.sites}, fitted.ensemble
    memory = dataset.memory.limited_to(
        name for site in fitted.sites for name in (*site.inputs, *ensemble.members.inputs([site.name]))
    )
    parts = settings, memory, sites, ensemble, dataset.validation_start, dataset.test_start
    tracker = new_tracker(Predictor(*parts), dataset.training, dataset.training_days)
    return FittedModel(*parts, tracker, dataset.reading, pretrained=fit_pretrained(settings, dataset, sites, ensemble))


def fit_families(model: FittedModel, table: pd.DataFrame) -> None:
    """Fit the groups' reconcilers to the validation period, which ends this table."""
    if not model.families.sites:
        return
    panel = make_panel(model.memory, table)
    origins = np.arange(table.index.get_loc(model.validation_start) - 1, len(table))
    forecasts: dict[str, Floats] = {}
    for stack in model.stacks(model.families.sites, panel, len(origins)):
        means = []
        for batch in Batch(stack, panel, origins).chunks():
            steps = finished(model.settings, batch, model.ensemble.predict(batch).steps)
            means.append(steps.mean(dim=1, keepdim=True).where(batch.usable(model.settings.protocol), torch.nan))
        forecasts |= dict(zip(stack.names, host(joined(means))[:, 0], strict=True))
    model.families.fit(forecasts, {site: panel[site].outcomes(origins) for site in forecasts})


def degenerate_view(dataset: Dataset, model: FittedModel) -> list[str]:
    """Notes on components that are empty or mostly noise, judged on a sample of the training windows."""
    if not model.settings.learners:
        return []
    signals = [
        model.ensemble.members.details(Batch.of([model.sites[site]], dataset.training, origins)).signal
        for site, origins in dataset.sampled(dataset.sites).items()
    ]
    return dataset.view.faults(np.vstack(signals))


def dropped_networks(model: FittedModel, sites: Iterable[str] | None = None) -> list[str]:
    settings, count = model.settings, len(model.ensemble.view.members)
    dropped = {site: model.ensemble.members.summary(site).dropped for site in sites or model.sites}
    kinds = [choice.name for choice in settings.learners if choice.may_be_network]
    name, notes = "The LSTM" if kinds == [LSTM] else "The network", []
    name = f"Your network {settings.network.label}" if settings.network and kinds == [LSTM] else name
    gain = f" by least_gain ({settings.least_gain:.1%})" if settings.corrects_base and settings.least_gain else ""
    if wholly := [site for site, members in dropped.items() if len(members) == count and len(kinds) == 1]:
        mend = " Set least_gain=0 to keep any gain." if gain else ""
        notes.append(
            f"{name} was dropped at {listing(wholly)}: no epoch beat the untrained network's validation loss{gain}. "
            f"It adds nothing to those forecasts, which would be the same with any other network.{mend}"
        )
    if partly := {site: members for site, members in dropped.items() if members and site not in wholly}:
        members = dict.fromkeys(member for names in partly.values() for member in names)
        notes.append(
            f"{name} was dropped for some members ({listing(members)}) at {listing(partly)}: no epoch beat the "
            f"untrained network's validation loss{gain}."
        )
    return notes


def warnings_of(model: FittedModel) -> list[str]:
    return [*dropped_networks(model), *model.notes]
