"""The linear base: a ridge regression on lags, profiles, neighbouring sites and covariates."""

from collections import defaultdict
from collections.abc import Sequence
from typing import ClassVar, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from ..arrays import Floats, Integers
from ..features.constants import Constants
from ..features.profiles import BY_WEEKDAY
from ..features.windows import Track, Windows, binned, in_chunks
from ..storage.keys import Stored
from ..validation import Section

_PENALTIES = [10 ** (power / 2) for power in range(-8, 5)]
_FOLDS = 5
_FEW, _MANY = 10, 50  # origins
_PEAKED = 10  # the kurtosis up to which a feature is not rare, however few the origins


class Base(Section):
    profiles: bool = True
    profile_after: bool = True
    neighbours: int = Field(default=4, ge=0)


class Features(NamedTuple):
    """The base's inputs. Each array is (origin, feature)."""

    values: Floats
    doubtful: NDArray[np.bool_]  # it rests mostly on gaps, or on a column that has gone silent
    sources: Sequence[int] = ()  # for each feature, the number of the track that it comes from

    def known(self) -> Floats:
        """The values, with NaN for those that a forecast does better to infer."""
        return np.where(self.doubtful, np.nan, self.values) if self.doubtful.any() else self.values


def features(tracks: Sequence[Track], origins: Integers) -> Features:
    """The base's inputs for the first track. The rest are neighbours, its other measures and covariates."""
    silent = [track.missing_share(origins) > track.constants.silent_share for track in tracks[1:]]
    chunks = [
        _features(tracks, origins[rows], [flags[rows] for flags in silent])
        for rows in in_chunks(np.arange(len(origins)))
    ]
    if len(chunks) == 1:
        return chunks[0]
    return Features(
        np.vstack([part.values for part in chunks]), np.vstack([part.doubtful for part in chunks]), chunks[0].sources
    )


def _features(tracks: Sequence[Track], origins: Integers, silent: Sequence[NDArray[np.bool_]]) -> Features:
    site, *others = tracks
    windows, constants = site.windows(origins), site.constants
    coming, levels = windows.profiles[:, :, site.lookback :], site.levels(origins)
    columns = [_lags(windows, constants), *(_sure(binned(kind, constants.base_fine_bins[1::2])) for kind in coming)]
    columns += [_against_profile(windows, kind, levels, coming, constants) for kind in range(len(coming))]
    columns += [_sure(windows.after.mean(axis=2).T)] if site.beyond else []
    sources = [0] * sum(part.values.shape[1] for part in columns)
    for number, (track, gone) in enumerate(zip(others, silent, strict=True), 1):
        windows, levels = track.windows(origins), track.levels(origins)
        if not track.is_covariate:
            parts = [_lags(windows, constants), _against_profile(windows, BY_WEEKDAY, levels, coming, constants)]
        else:  # rain or a match may add traffic, or scale it
            covariate = _covariate(track, windows, origins)
            parts = [_sure(covariate), _sure(covariate * coming[BY_WEEKDAY].mean(axis=1, keepdims=True))]
        columns += [Features(part.values, part.doubtful | gone[:, None]) for part in parts]
        sources += [number] * sum(part.values.shape[1] for part in parts)
    return Features(
        np.hstack([part.values for part in columns]), np.hstack([part.doubtful for part in columns]), sources
    )


def _sure(values: Floats) -> Features:
    return Features(values, np.zeros(values.shape, bool))


def _lags(windows: Windows, constants: Constants) -> Features:
    lags = binned(windows.past[:, ::-1], constants.base_fine_bins)
    if not windows.filled.any():
        return _sure(lags)
    return Features(lags, binned(windows.filled[:, ::-1] * 1.0, constants.base_fine_bins) > constants.gappy_lag)


def _against_profile(windows: Windows, kind: int, levels: Floats, coming: Floats, constants: Constants) -> Features:
    """A window's profile, and the site's coming profile scaled by how the window compares with its profile."""
    profile, edges = windows.profiles[kind, :, : windows.lookback], constants.base_coarse_bins
    spans = sorted({min(span, windows.lookback) for span in edges})
    offset = np.where(levels == 0, 1, constants.ratio_offset * np.abs(levels))[:, None]
    today, normal = (
        np.abs([rows[:, -span:].mean(axis=1) for span in spans]).T + offset for rows in (windows.past, profile)
    )
    scaled = np.minimum(today / normal, constants.largest_ratio) * coming[kind].mean(axis=1, keepdims=True)
    made = _sure(np.hstack([binned(profile[:, ::-1], edges), scaled]))
    if windows.filled.any():
        gaps = np.column_stack([windows.filled[:, -span:].mean(axis=1) for span in spans])
        made.doubtful[:, -scaled.shape[1] :] = gaps > constants.gappy_ratio
    return made


def _covariate(track: Track, windows: Windows, origins: Integers) -> Floats:
    """Its recent and, if known, coming values, about its mean. A gap ahead takes the value at the origin."""
    edges = track.constants.base_fine_bins
    past, level = binned(windows.past[:, ::-1], edges), track.levels(origins)[:, None]
    if track.role == "past":
        return past - level
    coming = track.targets(origins)
    return np.hstack([past, binned(np.where(np.isnan(coming), past[:, :1], coming), edges)]) - level


class LinearBase(Stored):
    """One ridge regression a step of the horizon, with the penalty that suits the validation period."""

    _keys: ClassVar = {
        "penalty": "penalty_",
        "coefficients": "coefficients_",
        "intercept": "intercept_",
        "centre": "mean_",
        "spread": "std_",
        "correlations": "correlations_",
        "sources": "sources_",
        "error_variance": "error_variance_",
    }

    sources_: Integers | None = None
    error_variance_: float | None = None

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
        scaled, self.mean_, self.std_ = _standardised(inputs, weights / weights.sum())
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
        scaled = np.nan_to_num((inputs[rows] - self.mean_) / self.std_)
        pulls, alike = scaled @ precision, defaultdict(list)
        for number, row in enumerate(rows):
            alike[unknown[row].tobytes()].append(number)
        for numbers in alike.values():
            absent = np.flatnonzero(unknown[rows[numbers[0]]])
            block = np.ix_(np.array(numbers), absent)
            scaled[block] = -np.linalg.solve(precision[np.ix_(absent, absent)], pulls[block].T).T
        expected = scaled * np.where(np.isinf(self.std_), 0, self.std_) + self.mean_
        forecasts[rows] = expected @ self.coefficients_ + self.intercept_
        return forecasts

    def measure_inputs(self, sources: Sequence[int], errors: Floats, weights: Floats) -> None:
        """Prepare `error_growth`, from each feature's source and the out-of-sample `errors` (origin, step)."""
        self.sources_, self.error_variance_ = (
            np.array(sources),
            float(np.average(errors.mean(axis=1) ** 2, weights=weights)),
        )

    def error_growth(self, absent: NDArray[np.bool_]) -> Floats:
        """(origin,): the error's standard deviation without the `absent` (origin, source) inputs, over that with them.

        What is lost is the variance of the absent features' term, given the other features.
        """
        growth = np.ones(len(absent))
        if self.sources_ is None or not self.error_variance_ or not absent.any():
            return growth
        precision = np.linalg.inv(self.correlations_ + 1e-6 * np.eye(len(self.correlations_)))
        slopes = self.coefficients_.mean(axis=1) * np.where(np.isinf(self.std_), 0, self.std_)
        patterns, pattern_of_row = np.unique(absent, axis=0, return_inverse=True)
        for number, pattern in enumerate(patterns):
            lost = np.flatnonzero(pattern[self.sources_])
            variance = slopes[lost] @ np.linalg.solve(precision[np.ix_(lost, lost)], slopes[lost])
            growth[pattern_of_row.ravel() == number] = np.sqrt(1 + max(variance, 0) / self.error_variance_)
        return growth

    def cross_predict(self, inputs: Floats, targets: Floats, weights: Floats) -> Floats:
        """Forecasts for the training examples, each block of time from a fit to the other blocks."""
        forecasts = np.empty_like(targets)
        for block in np.array_split(np.arange(len(targets)), _FOLDS):
            rest = [np.delete(array, block, axis=0) for array in (inputs, targets, weights)]
            [(slopes, intercept)] = _ridge(rest[0], rest[1], rest[2], [self.penalty_])
            forecasts[block] = inputs[block] @ slopes + intercept
        return forecasts


def _standardised(inputs: Floats, share: Floats) -> tuple[Floats, Floats, Floats]:
    """Features of unit length under the origins' shares, with their means and standard deviations."""
    mean = share @ inputs
    scaled = (inputs - mean) * np.sqrt(share)[:, None]
    std = np.linalg.norm(scaled, axis=0)
    std[std <= 1e-9 * np.abs(mean)] = np.inf  # a constant feature gets no weight
    scaled /= std
    return scaled, mean, std


def _gram(scaled: Floats) -> Floats:
    """With a penalty of its own for a feature that varies at only a few origins, where it could fit any noise."""
    rarity = np.einsum("ij,ij->j", squares := scaled * scaled, squares)  # the inverse of how many those are
    return scaled.T @ scaled + np.diag((_FEW * np.maximum(rarity - max(1 / _MANY, _PEAKED / len(scaled)), 0)) ** 2)


def _ridge(inputs: Floats, targets: Floats, weights: Floats, penalties: Sequence[float]) -> list[tuple[Floats, Floats]]:
    """Slopes (feature, step) and intercepts (step,) for each penalty on the standardised features."""
    share = weights / weights.sum()
    (scaled, mean, std), middle, root = _standardised(inputs, share), share @ targets, np.sqrt(share)[:, None]
    gram, moments = _gram(scaled), scaled.T @ ((targets - middle) * root)
    fits = [np.linalg.solve(gram + penalty * np.eye(len(gram)), moments) / std[:, None] for penalty in penalties]
    return [(slopes, middle - mean @ slopes) for slopes in fits]
