"""The linear base: a ridge regression on lags, profiles, neighbouring sites and covariates."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from ..arrays import Floats, Integers
from ..data.profile import BY_WEEKDAY
from ..data.windows import Track, Windows, in_chunks
from ..validation import Section

_FINE = (1, 2, 3, 4, 5, 6, 8, 10, 15, 20, 30, 45, 60, 90, 120, 180, 240, 360, 720)  # steps back
_COARSE = (5, 15, 45, 120, 360)
_PENALTIES = [10 ** (power / 2) for power in range(-8, 5)]
_FOLDS = 5
_FEW, _MANY = 10, 50  # origins
_PEAKED = 10  # the kurtosis up to which a feature is not rare, however few the origins
_GAPPY_LAG, _GAPPY_RATIO = 0.4, 0.15  # shares of filled samples, above which a feature is better inferred
SILENT = 0.5  # the lack of a window whose last eighth is missing


class Base(Section):
    profiles: bool = True
    profile_after: bool = True
    neighbours: int = Field(default=4, ge=0)


class Features(NamedTuple):
    """The base's inputs. Each array is (origin, feature)."""

    values: Floats
    doubtful: NDArray[np.bool_]  # it rests mostly on gaps, or on a column that has gone silent

    def known(self) -> Floats:
        """The values, with NaN for those that a forecast does better to infer."""
        return np.where(self.doubtful, np.nan, self.values) if self.doubtful.any() else self.values


def features(tracks: Sequence[Track], origins: Integers) -> Features:
    """For the first track. The rest are neighbours, its other measures and covariates."""
    lacks, rows = [track.lack(origins) for track in tracks[1:]], in_chunks(np.arange(len(origins)))
    chunks = [_features(tracks, origins[own], [lack[own] > SILENT for lack in lacks]) for own in rows]
    return chunks[0] if len(chunks) == 1 else Features(*map(np.vstack, zip(*chunks, strict=True)))


def _features(tracks: Sequence[Track], origins: Integers, silent: Sequence[NDArray[np.bool_]]) -> Features:
    own, *others = tracks
    windows = own.windows(origins)
    coming = windows.usual[:, :, own.lookback :]
    columns = [_lags(windows), *(_sure(binned(kind, _FINE[1::2])) for kind in coming)]
    columns += [_against_profile(windows, kind, own.levels(origins), coming) for kind in range(len(coming))]
    columns += [_sure(windows.after.mean(axis=2).T)] if own.beyond else []
    for track, gone in zip(others, silent, strict=True):
        windows, levels = track.windows(origins), track.levels(origins)
        if not track.is_covariate:
            parts = [_lags(windows), _against_profile(windows, BY_WEEKDAY, levels, coming)]
        else:  # rain or a match may add traffic, or scale it
            covariate = _covariate(track, windows, origins)
            parts = [_sure(covariate), _sure(covariate * coming[BY_WEEKDAY].mean(axis=1, keepdims=True))]
        columns += [Features(part.values, part.doubtful | gone[:, None]) for part in parts]
    return Features(*map(np.hstack, zip(*columns, strict=True)))


def _sure(values: Floats) -> Features:
    return Features(values, np.zeros(values.shape, bool))


def _lags(windows: Windows) -> Features:
    lags = binned(windows.past[:, ::-1], _FINE)
    if not windows.filled.any():
        return _sure(lags)
    return Features(lags, binned(windows.filled[:, ::-1] * 1.0, _FINE) > _GAPPY_LAG)


def _against_profile(windows: Windows, kind: int, levels: Floats, coming: Floats) -> Features:
    """A window's profile, and the site's coming profile scaled by how the window compares with its own."""
    scaled = _ratios(windows, kind, levels) * coming[kind].mean(axis=1, keepdims=True)
    made = _sure(np.hstack([binned(windows.usual[kind, :, windows.lookback - 1 :: -1], _COARSE), scaled]))
    if windows.filled.any():
        gaps = np.column_stack([windows.filled[:, -span:].mean(axis=1) for span in _spans(windows)])
        made.doubtful[:, -scaled.shape[1] :] = gaps > _GAPPY_RATIO
    return made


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
        self.correlations_ = _gram(scaled)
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


def _gram(scaled: Floats) -> Floats:
    """With a penalty of its own for a feature that varies at only a few origins, where it could fit any noise."""
    rarity = np.einsum("ij,ij->j", squares := scaled * scaled, squares)  # the inverse of how many those are
    return scaled.T @ scaled + np.diag((_FEW * np.maximum(rarity - max(1 / _MANY, _PEAKED / len(scaled)), 0)) ** 2)


def _ridge(inputs: Floats, targets: Floats, weights: Floats, penalties: Sequence[float]) -> list[tuple[Floats, Floats]]:
    """Slopes (feature, step) and intercepts (step,) for each penalty on the standardised features."""
    share = weights / weights.sum()
    (scaled, centre, spread), middle, root = _standardised(inputs, share), share @ targets, np.sqrt(share)[:, None]
    gram, moments = _gram(scaled), scaled.T @ ((targets - middle) * root)
    fits = [np.linalg.solve(gram + penalty * np.eye(len(gram)), moments) / spread[:, None] for penalty in penalties]
    return [(slopes, middle - centre @ slopes) for slopes in fits]
