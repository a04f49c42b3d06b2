"""The linear base: a ridge regression on lags, profiles, neighbouring sites and covariates."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Self

import numpy as np

from ..arrays import Floats, Integers
from ..data.profile import BY_WEEKDAY
from ..data.windows import Track, Windows, in_chunks

_FINE = (1, 2, 3, 4, 5, 6, 8, 10, 15, 20, 30, 45, 60, 90, 120, 180, 240, 360, 720)  # steps back
_COARSE = (5, 15, 45, 120, 360)
_PENALTIES = [10 ** (power / 2) for power in range(-8, 5)]
_FOLDS = 5
_GAPPY_LAG, _GAPPY_RATIO = 0.4, 0.15  # shares of filled samples, above which a feature is better inferred
SILENT = 0.5  # the lack of a window whose last eighth is missing


def features(tracks: Sequence[Track], origins: Integers, *, fitting: bool = False) -> Floats:
    """The base's inputs (origin, feature) for the first track. The rest are neighbours and covariates.

    Unless `fitting`, features are NaN if they rest mostly on gaps, or on a column that has gone silent.
    """
    return np.vstack([_features(tracks, chunk, fitting) for chunk in in_chunks(origins)])


def _features(tracks: Sequence[Track], origins: Integers, fitting: bool) -> Floats:
    own, *others = tracks
    windows = own.windows(origins)
    coming = windows.usual[:, :, own.lookback :]
    columns = [_lags(windows, fitting), *(binned(kind, _FINE[1::2]) for kind in coming)]
    columns += [_against_profile(windows, kind, own.levels(origins), coming, fitting) for kind in range(len(coming))]
    columns += [windows.after.mean(axis=2).T] if own.beyond else []
    for track in others:
        windows, levels = track.windows(origins), track.levels(origins)
        if track.role == "site":
            parts = [_lags(windows, fitting), _against_profile(windows, BY_WEEKDAY, levels, coming, fitting)]
        else:  # rain or a match may add traffic, or scale it
            covariate = _covariate(track, windows, origins)
            parts = [covariate, covariate * coming[BY_WEEKDAY].mean(axis=1, keepdims=True)]
        columns.append(np.hstack(parts))
        if not fitting:
            columns[-1][track.lack(origins) > SILENT] = np.nan
    return np.hstack(columns)


def _lags(windows: Windows, fitting: bool) -> Floats:
    lags = binned(windows.past[:, ::-1], _FINE)
    if not fitting and windows.filled.any():
        lags[binned(windows.filled[:, ::-1] * 1.0, _FINE) > _GAPPY_LAG] = np.nan
    return lags


def _against_profile(windows: Windows, kind: int, levels: Floats, coming: Floats, fitting: bool) -> Floats:
    """A window's profile, and the site's coming profile scaled by how the window compares with its own."""
    scaled = _ratios(windows, kind, levels) * coming[kind].mean(axis=1, keepdims=True)
    if not fitting and windows.filled.any():
        gaps = np.column_stack([windows.filled[:, -span:].mean(axis=1) for span in _spans(windows)])
        scaled[gaps > _GAPPY_RATIO] = np.nan
    return np.hstack([binned(windows.usual[kind, :, windows.lookback - 1 :: -1], _COARSE), scaled])


def _covariate(track: Track, windows: Windows, origins: Integers) -> Floats:
    """Its recent and, if known, coming values, about its mean. A gap ahead takes the value at the origin."""
    past, level = binned(windows.past[:, ::-1], _FINE), track.levels(origins)[:, None]
    if track.role == "past":
        return past - level
    coming = track.targets(origins)
    return np.hstack([past, binned(np.where(np.isnan(coming), past[:, :1], coming), _FINE)]) - level


def binned(rows: Floats, edges: Sequence[int]) -> Floats:
    """Means of `rows` (origin, time) up to each edge from the one before, then of what is left."""
    bounds = np.array([0, *(edge for edge in edges if edge < rows.shape[1]), rows.shape[1]])
    return np.add.reduceat(rows, bounds[:-1], axis=1) / np.diff(bounds)


def _spans(windows: Windows) -> list[int]:
    return sorted({min(span, windows.lookback) for span in _COARSE})


def _ratios(windows: Windows, kind: int, levels: Floats) -> Floats:
    """How today compares with the profile over several spans up to the origin."""
    spans = _spans(windows)
    usual = windows.usual[kind, :, : windows.lookback]
    # It keeps a near-empty road from giving wild ratios.
    cushion = np.where(levels == 0, 1, 0.05 * np.abs(levels))[:, None]
    today, normal = (
        np.abs([rows[:, -span:].mean(axis=1) for span in spans]).T + cushion for rows in (windows.past, usual)
    )
    return np.minimum(today / normal, 4)


class LinearBase:
    """One ridge regression a step of the horizon, with the penalty that suits the validation period."""

    def fit(self, inputs: Floats, targets: Floats, weights: Floats, held_out: tuple[Floats, ...]) -> Self:
        """`inputs` (origin, feature), `targets` (origin, step), `weights` (origin,); `held_out` likewise."""
        new_inputs, new_targets, new_weights = held_out
        fits = _ridge(inputs, targets, weights, _PENALTIES)
        errors = [
            new_weights @ (new_inputs @ slopes.mean(axis=1) + (intercept - new_targets).mean(axis=1)) ** 2
            for slopes, intercept in fits
        ]
        best = int(np.argmin(errors))
        self.penalty_ = _PENALTIES[best]
        self.coefficients_, self.intercept_ = fits[best]
        scaled, self.centre_, self.spread_ = _standardised(inputs, weights / weights.sum())
        self.correlations_ = scaled.T @ scaled
        return self

    def predict(self, inputs: Floats) -> Floats:
        """Where features are NaN, this is the forecast of the regression that was never given them."""
        forecasts, unknown = inputs @ self.coefficients_ + self.intercept_, np.isnan(inputs)
        if not unknown.any():
            return forecasts
        rows = np.flatnonzero(unknown.any(axis=1))
        # That is the same as giving each unknown feature the value that the known ones lead one to expect.
        precision = np.linalg.inv(self.correlations_ + self.penalty_ * np.eye(inputs.shape[1]))
        scaled = np.nan_to_num((inputs[rows] - self.centre_) / self.spread_)
        pulls, alike = scaled @ precision, defaultdict(list)
        for number, row in enumerate(rows):
            alike[unknown[row].tobytes()].append(number)
        for own in alike.values():
            absent = np.flatnonzero(unknown[rows[own[0]]])
            block = np.ix_(np.array(own), absent)
            scaled[block] = -np.linalg.solve(precision[np.ix_(absent, absent)], pulls[block].T).T
        expected = scaled * np.where(np.isinf(self.spread_), 0, self.spread_) + self.centre_
        forecasts[rows] = expected @ self.coefficients_ + self.intercept_
        return forecasts

    def cross_predict(self, inputs: Floats, targets: Floats, weights: Floats) -> Floats:
        """Forecasts for the training examples, each block of time from a fit to the other blocks."""
        forecasts = np.empty_like(targets)
        for block in np.array_split(np.arange(len(targets)), _FOLDS):
            rest = [np.delete(array, block, axis=0) for array in (inputs, targets, weights)]
            [(slopes, intercept)] = _ridge(rest[0], rest[1], rest[2], [self.penalty_])
            forecasts[block] = inputs[block] @ slopes + intercept
        return forecasts


def _standardised(inputs: Floats, share: Floats) -> tuple[Floats, Floats, Floats]:
    """Features of unit length under the origins' shares, with their centres and spreads."""
    centre = share @ inputs
    scaled = (inputs - centre) * np.sqrt(share)[:, None]
    spread = np.linalg.norm(scaled, axis=0)
    spread[spread <= 1e-9 * np.abs(centre)] = np.inf  # a constant feature gets no weight
    scaled /= spread
    return scaled, centre, spread


def _ridge(inputs: Floats, targets: Floats, weights: Floats, penalties: Sequence[float]) -> list[tuple[Floats, Floats]]:
    """Slopes (feature, step) and intercepts (step,) for each penalty on the standardised features."""
    share = weights / weights.sum()
    (scaled, centre, spread), middle, root = _standardised(inputs, share), share @ targets, np.sqrt(share)[:, None]
    gram, moments = scaled.T @ scaled, scaled.T @ ((targets - middle) * root)
    fits = [np.linalg.solve(gram + penalty * np.eye(len(gram)), moments) / spread[:, None] for penalty in penalties]
    return [(slopes, middle - centre @ slopes) for slopes in fits]
