"""From a table to a fitted model."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ..ensembles.catalogue import ENSEMBLES
from ..ensembles.protocol import FitOptions, Fitted
from ..settings.schema import Settings
from ..sites.dataset import Dataset
from ..sites.model import MODEL
from ..training.devices import announced
from .fitted import FittedModel
from .notes import degenerate_view, log_warnings
from .resuming import checkpoint_folder


def fit(settings: Settings, table: pd.DataFrame, named: list[str], options: FitOptions) -> FittedModel:
    if not options.scheduler:
        announced(settings.hardware)
    dataset = Dataset(settings, table, named)
    if root := options.trainer.checkpoints:
        options = options._replace(trainer=replace(options.trainer, checkpoints=checkpoint_folder(root, dataset)))
    model = assembled(settings, dataset, ENSEMBLES[settings.training].fit(dataset, options))
    fit_families(model, table[table.index < model.test_start])
    model.notes = degenerate_view(dataset, model)
    log_warnings(model)
    return model


def assembled(settings: Settings, dataset: Dataset, fitted: Fitted) -> FittedModel:
    sites, ensemble = {site.name: site for site in fitted.sites}, fitted.ensemble
    memory = dataset.memory.limited_to(
        name for site in fitted.sites for name in (*site.inputs, *ensemble.inputs(site.name))
    )
    return FittedModel(settings, memory, sites, ensemble, dataset.validation_start, dataset.test_start, dataset.reading)


def fit_families(model: FittedModel, table: pd.DataFrame) -> None:
    """On the validation period, which ends this table."""
    if not model.families.sites:
        return
    tracks, forecasts = model.memory.tracks(table), {}
    origins = np.arange(table.index.get_loc(model.validation_start) - 1, len(table))
    for site in model.families.sites:
        forecasts[site] = model.forecast(site, tracks, origins, len(table), fallback=False).bounds[MODEL][0, :, 0]
    model.families.fit(forecasts, {site: tracks[site].outcomes(origins) for site in forecasts})
