"""Groups of sites, such as the lanes of a station: their columns in a table, and making their forecasts add up."""

import logging
from collections.abc import Collection, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Floats
from ..data.reading.headers import find_name
from ..errors import InputError, suggestion
from ..reconcile.hierarchy import summing_matrix
from ..reconcile.linear import Reconciler
from ..settings.schema import Settings

log = logging.getLogger(__name__)

UNRECONCILED = "unreconciled"

_MISMATCH = 0.02  # of a group's own column, beyond which the sum of its members is said to differ


def with_groups(table: pd.DataFrame, settings: Settings, *, training: bool = False) -> pd.DataFrame:
    """The table with a column for each group: the data's if it has one, and otherwise the sum of its sites.

    For `training`, every site must be there. Columns take the spelling of the settings.
    """
    if not settings.groups:
        return table
    summing = summing_matrix(dict(settings.groups))
    spelled = {column: name for name in summing.index if (column := find_name(name, table.columns))}
    whole = table.rename(columns={column: name for column, name in spelled.items() if name not in table})
    if training and (absent := [site for site in summing if site not in whole]):
        group = next(group for group, members in settings.groups if absent[0] in members)
        raise InputError(
            f"The group {group!r} lists {absent[0]!r}, but the data has no such site. "
            f"{suggestion(absent[0], table.columns)}"
        )
    for group, _ in settings.groups:
        total = whole.reindex(columns=summing.columns[summing.loc[group] > 0]).sum(axis="columns", skipna=False)
        given = whole.get(group, total)
        if training and (gap := (given - total).abs().mean()) > _MISMATCH * given.abs().mean():
            log.warning(
                "%r differs from the sum of its sites by %.3g a step. Forecasts will add up even so.", group, gap
            )
        whole[group] = given.fillna(total)
    whole.attrs = table.attrs
    return whole


def with_relatives(sites: Iterable[str], settings: Settings) -> list[str]:
    """These sites, and all that their forecasts must agree with."""
    found = dict.fromkeys(sites)
    for _ in settings.groups:
        for group, members in settings.groups:
            if found.keys() & {group, *members}:
                found |= dict.fromkeys([*members, group])
    return list(found)


class Families:
    """The groups among a forecaster's `sites`. Those that share no site are reconciled apart."""

    def __init__(self, settings: Settings, sites: Iterable[str]) -> None:
        self.reconcilers: dict[tuple[str, ...], Reconciler] = {}
        self.sites: list[str] = []
        groups, self._signed = dict(settings.groups), settings.quantity == "other"
        for site in sites:
            if site in groups and site not in self.sites:
                family = with_relatives([site], settings)
                summing = summing_matrix({group: groups[group] for group in sorted(groups) if group in family})
                reconciler = Reconciler(summing, settings.reconcile.sites, nonnegative=not self._signed)
                self.reconcilers[tuple(summing.index)] = reconciler
                self.sites += family

    def fit(self, forecasts: Mapping[str, Floats], actual: Mapping[str, Floats]) -> None:
        """Fit the reconcilers to each site's horizon means (origin,)."""
        for names, reconciler in self.reconcilers.items():
            try:
                reconciler.fit(*(np.column_stack([means[name] for name in names]) for means in (forecasts, actual)))
            except InputError:
                raise InputError(
                    f"The sites in {names[0]!r} are never all observed at once in the validation period, so their "
                    "forecasts cannot be reconciled. Use a period with more data."
                ) from None

    def reconciled(
        self, bounds: Mapping[str, Floats], unsure: Mapping[str, Any], quiet: Collection[str] = ()
    ) -> dict[str, Floats]:
        """Each site's (forecast and bounds, origin, 1 + step), made to add up step by step. Intervals move along.

        `unsure` (origin,) marks the forecasts that had no window to go by. At `quiet` sites, a bound of zero stays.
        """
        moved = dict(bounds)
        for names, reconciler in self.reconcilers.items():
            steps = np.stack([bounds[name][0, :, 1:] for name in names], axis=2)
            doubts = np.column_stack([unsure[name] for name in names]).repeat(steps.shape[1], axis=0)
            steps = reconciler.with_doubts(steps.reshape(-1, len(names)), doubts).reshape(steps.shape)
            for name, rows in zip(names, np.moveaxis(steps, 2, 0), strict=True):
                shifted = bounds[name] - bounds[name][0] + np.column_stack([rows.mean(axis=1), rows])
                shifted[1:] *= (bounds[name][1:] != 0) | (name not in quiet)
                moved[name] = shifted if self._signed else np.maximum(shifted, 0)
        return moved
