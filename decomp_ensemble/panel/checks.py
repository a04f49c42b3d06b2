"""Which of a table's columns are sites, and whether the table suits the settings."""

import hashlib
import json
import logging
import math
from collections.abc import Collection

import numpy as np
import pandas as pd

from ..data.calendars.calendar import calendar_of
from ..data.durations import DAY, in_steps
from ..data.reading.headers import names_no_count
from ..data.reading.measures import column_of, common_ending, is_measure, named_measures
from ..data.reading.read import measures_in
from ..data.reading.tables.bookkeeping import bookkeeping, sampled_rows
from ..data.table import step_of
from ..errors import InputError, listing, suggestion
from ..settings.schema import Settings
from .groups import with_relatives

log = logging.getLogger(__name__)

LEAST_TRAINING, LEAST_VALIDATION = 50, 10  # origins


def target_sites(settings: Settings, table: pd.DataFrame, named: list[str]) -> list[str]:
    """The named sites, or else every column that is neither a covariate nor another measure."""
    listed = settings.covariates
    for name in listed.roles():
        if name in listed.by_site and not any(column_of(site, name) in table for site in table):
            example = column_of(table.columns[0], name)
            raise InputError(f"covariates.by_site lists {name!r}, so the data needs columns such as {example!r}.")
        if name not in listed.by_site and name not in table:
            raise InputError(
                f"The data has no column {name!r} to take as a covariate. {suggestion(name, table.columns)} "
                "If read_series left it out, read the file with the forecaster's own read method."
            )
    if both := listed.among(named):
        raise InputError(f"{min(both)!r} is named both as a site and as a covariate. Choose one.")
    if measured := [name for name in named if not settings.is_site(name)]:
        raise InputError(f"{measured[0]!r} is another measure of a site. To forecast that measure, set quantity.")
    if not (sites := named or list(filter(settings.is_site, table))):
        raise InputError("Every column is a covariate or another measure, so there is no site to forecast.")
    return sites


def check_measures(settings: Settings, table: pd.DataFrame) -> None:
    """Refuse a measure that no site has."""
    sites = list(filter(settings.is_site, table))
    for measure in settings.measures:
        if not any(column_of(site, measure) in table for site in sites):
            raise InputError(
                f"The data has the {measure} of no site. It needs columns such as {column_of(sites[0], measure)!r}, "
                f"which read_series(..., measures=[{measure!r}]) makes."
            )


def unlisted_measures(settings: Settings, table: pd.DataFrame, named: list[str]) -> list[str]:
    """Measures that the table has and the settings do not list. Its record of them does not survive a join."""
    recorded, sites = measures_in(table), [name for name in table if settings.is_site(name)]
    shown = [name for name in named_measures(sites, settings.quantity) if name not in recorded]
    if shown := [name for name in shown if not any(is_measure(site, [name]) for site in named)]:
        example = next(site for site in sites if is_measure(site, shown))
        log.warning("Columns such as %r are taken as another measure of their sites, and are not forecast.", example)
    known = [*settings.measures, *recorded, *shown]
    if not named and (ending := common_ending([name for name in sites if not is_measure(name, known)])):
        log.warning(
            "Every site has a column such as %r, and those are forecast as sites too. If they are another measure, set "
            "measures=[%s].",
            *(next(name for name in sites if is_measure(name, [ending])), ending),
        )
    return [name for name in (*recorded, *shown) if name not in settings.measures]


def with_every_covariate(settings: Settings, table: pd.DataFrame) -> pd.DataFrame:
    """The table with an empty column, from which nothing is learnt, for each covariate that a site lacks."""
    wanted = (name for site in filter(settings.is_site, table) for name in settings.covariates.columns_of(site))
    if not (lacking := [name for name in wanted if name not in table]):
        return table
    log.warning("The data has no %s, so those sites do without.", listing(lacking))
    return table.reindex(columns=[*table, *lacking])


def without_bare_covariates(settings: Settings, table: pd.DataFrame) -> pd.DataFrame:
    """The table without rows at either end that give covariates and no site, as a calendar that runs on does."""
    covariates = list(settings.covariates.among(table.columns))
    sites = list(filter(settings.is_site, table))
    if not covariates or not len(observed := np.flatnonzero(table[sites].notna().any(axis="columns"))):
        return table
    rows = table.iloc[observed[0] : observed[-1] + 1]
    return rows if rows[covariates].count().sum() < table[covariates].count().sum() else table


def without_bookkeeping(settings: Settings, table: pd.DataFrame, named: list[str]) -> pd.DataFrame:
    """The table without ids, row numbers and parts of the date, which are no sites unless the user names them."""
    covariates = settings.covariates.among(table.columns)
    wanted = {*named, *covariates, *with_relatives(dict(settings.groups), settings)}
    rows = sampled_rows(len(table))
    found = bookkeeping(
        list(table.columns), table.iloc[rows].to_numpy(), rows, calendar_of(table).stamps(table.index[rows])
    )
    unwanted = [name for name in found if name not in wanted and settings.is_site(name)]
    if not unwanted or set(table) <= {*unwanted, *covariates}:
        return table
    log.warning("Left out %s, as ids, row numbers or parts of the date. Name any that is a site.", listing(unwanted))
    return table.drop(columns=unwanted)


def fingerprint(table: pd.DataFrame) -> str:
    """A hash of the table's names, times and values."""
    header = json.dumps([list(table.columns), str(table.index[0]), str(table.index.tz), step_of(table).value])
    header += json.dumps(calendar) if (calendar := calendar_of(table).state()) else ""
    values = table.fillna(float("inf")).to_numpy("<f8")  # NaN has many bit patterns
    return hashlib.sha256(header.encode() + values.tobytes()).hexdigest()


def with_room_to_validate(settings: Settings, table: pd.DataFrame) -> Settings:
    """The settings with a longer validation period, if a few years of months or weeks leave it too few horizons."""
    step, split, rows = step_of(table), settings.split, len(table)
    lookback, horizon = (in_steps(name, getattr(settings, name), step) for name in ("lookback", "horizon"))
    (first, second), needed = split.rows(rows), horizon + LEAST_VALIDATION + 1
    coarse = step >= DAY or not calendar_of(table).is_clock
    if not coarse or second - first >= needed - 1 or second - needed <= lookback + horizon + LEAST_TRAINING:
        return settings
    share = math.ceil(1000 * needed / rows) / 1000
    log.warning("The data is too short for the usual validation period, so it takes split.validation=%g.", share)
    return settings.model_copy(update={"split": split.model_copy(update={"validation": share})})


def check_fit(settings: Settings, table: pd.DataFrame) -> tuple[int, int]:
    """The lookback and horizon in steps, once the settings are known to suit the table's step and length."""
    step, split = step_of(table), settings.split
    lookback, horizon = (in_steps(name, getattr(settings, name), step) for name in ("lookback", "horizon"))
    first, second = split.rows(len(table))
    if first < lookback + horizon + LEAST_TRAINING or second - first < horizon + LEAST_VALIDATION:
        for_training = (lookback + horizon + LEAST_TRAINING + 1) / (1 - split.validation - split.test)
        needed = int(max(for_training, (horizon + LEAST_VALIDATION + 1) / split.validation)) + 1
        raise InputError(
            f"The data has {len(table)} rows. Training with a lookback of {settings.lookback} and a horizon of "
            f"{settings.horizon} needs {needed} at the very least"
            + (
                ", or other shares in split."
                if step >= DAY or "row" in settings.horizon
                else ", and does best with two weeks or more."
            )
        )
    return lookback, horizon


def doubtful_quantity(settings: Settings, given: Collection[str], table: pd.DataFrame, named: list[str]) -> list[str]:
    """A note if the values do not look like the counts that they are taken for by default."""
    sites = (
        [] if "quantity" in given or settings.quantity != "count" else named or list(filter(settings.is_site, table))
    )
    values = table[sites].iloc[sampled_rows(len(table))]
    fractions = (values % 1 > 0).sum() > 0.5 * values.count()
    if 2 * len(odd := [site for site in sites if fractions[site] or names_no_count(site)]) <= len(sites):
        return []
    return [
        f"{listing(odd, 3)} may be no count, by the name or the values. Counts are summed over the horizon, and long "
        "runs of one value are taken for faults. If it is none, set quantity=other, speed or travel_time; if it is, "
        "quantity=count."
    ]
