"""Columns on a common scale, held once, and the cutting of the network's inputs from them.

Cutting is written once for NumPy arrays and torch tensors, so that training and forecasting cannot disagree.
"""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from ...arrays import Floats, Integers
from ...data.profile import BY_DAY_TYPE, BY_WEEKDAY
from ...data.windows import LEAST_OBSERVED, Track
from ...neural.arrays import Array, library, like, sliding
from ..base import binned

_USUAL, _OTHERS = 0, slice(1, None)  # the profiles' order: by weekday, then by day type and that of late
_HARMONICS = 4
_LINKED_STEPS = 45  # how far back a link is read
_WILDEST = 40  # standard deviations, beyond which an input is no different
_CUSHION = 0.3  # standard deviations. It keeps a near-empty road from giving wild ratios
_FINE, _COARSE, _FEW = (1, 2, 3, 4, 5, 6, 8, 10, 15, 20, 30, 45, 60, 90), (1, 2, 3, 5, 10, 20, 45), (1, 3, 10)


class Scale(NamedTuple):
    """A column's, in the training period and the data's units."""

    centre: float
    spread: float  # never 0
    unit: float  # the spread about its profile; 0 if it never left that

    @classmethod
    def of(cls, track: Track) -> "Scale":
        values = track.trusted(len(track.values))
        if not (seen := ~np.isnan(values)).any():
            return cls(0.0, 1.0, 0.0)
        centre, spread, usual = values[seen].mean(), values[seen].std(), track.profiles[BY_WEEKDAY, : len(values)]
        if spread <= 1e-9 * abs(centre):
            return cls(float(centre), float(abs(centre)) or 1.0, 0.0)
        unit = (values - np.where(np.isnan(usual), centre, usual))[seen].std()
        return cls(float(centre), float(spread), float(unit) if unit > 1e-6 * spread else 0.0)


class Grid(NamedTuple):
    """Standardised by column. Time runs on beyond the last origin as far as the profiles do."""

    values: Array  # (column, time); 0 where missing
    until: Array  # (column, time): the origin from which a sample is not believed; -1 where missing
    profiles: Array  # (version, column, kind, time)
    units: Array  # (column,): the spread about the profile, never 0
    zeros: Array  # (column,): where the data's zero lies
    clock: Array  # (time, feature)
    measures: Array  # (column, measure): the columns of a site's other measures; -1 for one that it lacks

    @classmethod
    def of(
        cls,
        tracks: Sequence[Track],
        scales: Sequence[Scale],
        measures: Integers,
        start: int,
        stop: int,
        dtype: type = float,
    ) -> "Grid":
        """For the origins whose windows lie in rows start..stop-1, which it numbers from 0."""
        first, (centre, spread, unit) = tracks[0], np.array(scales).T[..., None]
        rows = slice(start, stop + first.horizon + first.beyond)
        values: Floats = np.full((len(tracks), rows.stop - start), np.nan, dtype)
        until = np.full(values.shape, len(first.values), np.int32)
        for column, track in enumerate(tracks):
            given = track.values[rows]
            values[column, : len(given)] = (given - centre[column]) / spread[column]
            if track.stuck is not None:
                until[column, : len(given)] = track.stuck[rows] - start
        until[missing := np.isnan(values)], values[missing] = -1, 0
        assert first.clock is not None
        angles = 2 * np.pi * first.clock[0, start:stop, None] * np.arange(1, _HARMONICS + 1)
        clock = np.column_stack([np.sin(angles), np.cos(angles), first.clock[1, start:stop]])
        units = np.where(unit > 0, unit / spread, 1)[:, 0]
        profiles = standard_profiles(tracks, scales, rows, dtype)[None]
        zeros = (-centre / spread)[:, 0]
        return cls(values, until, profiles, units.astype(dtype), zeros.astype(dtype), clock.astype(dtype), measures)


def standard_profiles(tracks: Sequence[Track], scales: Sequence[Scale], rows: slice, dtype: type) -> Floats:
    """(column, kind, time). Where the weekday's is missing it is the mean, and where another is, the weekday's."""
    profiles: Floats = np.empty((len(tracks), 3, len(tracks[0].profiles[0, rows])), dtype)
    for own, track, (centre, spread, _) in zip(profiles, tracks, scales, strict=True):
        assert track.lately is not None
        kinds = track.profiles[BY_WEEKDAY, rows], track.profiles[BY_DAY_TYPE, rows], track.lately[rows]
        own[:] = (np.array(kinds) - centre) / spread
    np.nan_to_num(profiles[:, _USUAL], copy=False)
    np.copyto(profiles, profiles[:, :1].copy(), where=np.isnan(profiles))
    return profiles


class Bins(NamedTuple):
    """Matrices (time, bin) that take means: finely, coarsely or in a few bins back from the origin, and after it."""

    fine: Array
    coarse: Array
    few: Array
    linked_coarse: Array
    linked_few: Array
    coming: Array  # over the horizon, and as far on as the profiles go
    horizon: Array

    @staticmethod
    @cache
    def of(lookback: int, horizon: int, beyond: int) -> "Bins":
        def back(length: int, edges: Sequence[int]) -> Floats:
            return binned(np.eye(length)[:, ::-1], edges)

        linked, ahead = min(lookback, _LINKED_STEPS), sorted({1, 2, 3, 4, 6, 8, horizon // 2, horizon} - {0})
        ahead = [edge for edge in ahead if edge <= horizon]
        return Bins(
            back(lookback, _FINE),
            back(lookback, _COARSE),
            back(lookback, _FEW),
            back(linked, _COARSE),
            back(linked, _FEW),
            binned(np.eye(horizon + beyond), sorted({*ahead, horizon + beyond // 2})),
            binned(np.eye(horizon), ahead),
        )


class Rows(NamedTuple):
    """Forecasts to make. The first axis of each is the row."""

    columns: Array
    origins: Array
    links: Array  # (row, link): columns
    versions: Array  # of the profiles
    hidden: Array | None = None  # (row, lookback): samples to take as missing


class Cut(NamedTuple):
    context: Array  # (row, feature)
    linked: Array  # (row, link, feature)
    presence: Array  # (row, link)
    usual: Array  # (row, step): the profile over the horizon


def window(grid: Grid, bins: Bins, rows: Rows) -> tuple[Array, Array, Array]:
    """Each row's window with the profile in its gaps, where it was seen, and its profiles (row, kind, time)."""
    lookback, start = len(bins.fine), rows.origins - len(bins.fine) + 1
    seen = sliding(grid.until, lookback)[rows.columns, start] > rows.origins[:, None]
    seen = seen if rows.hidden is None else seen & ~rows.hidden
    profiles = sliding(grid.profiles, lookback + len(bins.coming))[rows.versions, rows.columns, :, start]
    values = sliding(grid.values, lookback)[rows.columns, start]
    return library(seen).where(seen, values, profiles[:, _USUAL, :lookback]), seen, profiles


def targets(grid: Grid, bins: Bins, rows: Rows) -> Array:
    return sliding(grid.values, len(bins.horizon))[rows.columns, rows.origins + 1]


def cut(grid: Grid, bins: Bins, rows: Rows, covariates: Sequence[tuple[int, str]]) -> Cut:
    """`covariates` gives the column and the role of each."""
    xp, lookback, unit = library(grid.values), len(bins.fine), grid.units[rows.columns][:, None]
    past, seen, profiles = window(grid, bins, rows)
    before, coming = profiles[:, _USUAL, :lookback], profiles[:, _USUAL, lookback:] @ bins.coming
    others = (profiles[:, _OTHERS] - profiles[:, :1]) / unit[:, None]
    zero = grid.zeros[rows.columns][:, None]
    so_far, ahead = (abs(own - zero) + _CUSHION for own in (before @ bins.coarse, coming.mean(axis=1)[:, None]))
    context = [
        (past - before) @ bins.coarse * ahead / so_far / unit,  # the departure, if it keeps in proportion
        (past - before) @ bins.fine / unit,
        past @ bins.coarse,
        like(~seen, past) @ bins.few,
        coming,
        (coming - before[:, -1:]) / (2 * unit),
        (others[..., :lookback] @ bins.few).reshape(len(past), -1),
        (others[..., lookback:] @ bins.coming).reshape(len(past), -1),
        grid.clock[rows.origins],
        xp.log(unit),
    ]
    for column, role in covariates:  # a gap counts as the mean
        context.append(sliding(grid.values[column], lookback)[rows.origins - lookback + 1] @ bins.few)
        if role == "ahead":
            context.append(sliding(grid.values[column], len(bins.horizon))[rows.origins + 1] @ bins.horizon)
    usual = profiles[:, _USUAL, lookback : lookback + len(bins.horizon)]
    (linked, presence), own = _linked(grid, bins, rows), tamed(xp.concatenate(context, axis=1))
    for number in range(grid.measures.shape[1]):  # the site's own, and then its links'
        columns = grid.measures[xp.concatenate([rows.columns[:, None], rows.links], axis=1), number]
        read, there = _linked(grid, bins, rows._replace(links=columns))
        read = xp.concatenate([read, there[..., None]], axis=2) * (columns >= 0)[..., None]
        if rows.hidden is not None:  # half the made-up gaps that reach the origin take the site's measures too
            read[:, 0] *= ~(rows.hidden[:, -1:] & (rows.origins[:, None] % 2 == 0))
        own, linked = xp.concatenate([own, read[:, 0]], axis=1), xp.concatenate([linked, read[:, 1:]], axis=2)
    return Cut(own, linked, presence, usual)


def _linked(grid: Grid, bins: Bins, rows: Rows) -> tuple[Array, Array]:
    """A link with too little of a window to be forecast itself says nothing."""
    length, origins = len(bins.linked_few), rows.origins[:, None]
    places = rows.links, origins - length + 1
    profile = sliding(grid.profiles[:, :, _USUAL], length + len(bins.horizon))[rows.versions[:, None], *places]
    usual, unit = profile[..., :length], grid.units[rows.links][..., None]
    seen = like(sliding(grid.until, length)[places] > origins[..., None], usual)
    excess = (sliding(grid.values, length)[places] - usual) * seen
    trend = profile[..., length:].mean(axis=2)[..., None] - usual[..., -1:]
    parts = excess @ bins.linked_coarse / unit, (usual + excess) @ bins.linked_few, trend / (2 * unit)
    heard = (seen.mean(axis=2) >= LEAST_OBSERVED)[..., None]
    presence = (seen @ bins.linked_few * heard)[..., :2].mean(axis=2)
    return tamed(library(usual).concatenate(parts, axis=2)) * heard, presence


def tamed(values: Array) -> Array:
    """With the tails drawn in, so that an unheard-of input cannot give a wild answer."""
    xp, values = library(values), values.clip(-_WILDEST, _WILDEST)
    return values / xp.sqrt(xp.sqrt(1 + values * values / 4))
