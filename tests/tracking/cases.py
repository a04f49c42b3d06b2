import copy

import pandas as pd

from decomp_ensemble.forecaster import fitted
from decomp_ensemble.tracking.tracker import Tracker

DAY = pd.Timedelta(days=1)
CHANGE = pd.Timestamp("2025-03-20 09:00")  # after the rows that the models were fitted to


def scaled(table, factor, sites, span=None):
    table = table.copy()
    rows = (table.index >= CHANGE) & (span is None or table.index < CHANGE + span)
    table.loc[rows, sites] = (table.loc[rows, sites] * factor).round()
    return table


def unadapted(model):
    known = fitted(twin := copy.deepcopy(model))
    known.tracker = Tracker.blank(known.tracker.timing, known.tracker.since, len(known.sites))
    return twin


def rmse(rows):
    return ((rows["actual"] - rows["forecast"]) ** 2).groupby(rows["site"]).mean() ** 0.5
