"""Choosing profiles from the training period: daily or seasonal, and for seasonal ones their parts and anchor."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..arrays import Floats, Integers, thin
from ..data.durations import DAY
from .panel import Column, Panel

_ORIGINS, _STEPS, _BLOCKS = 4000, 12, 12
_IF_STEADY, _IF_WANDERING, _FOR_A_TREND = 1.5, 2.5, 5.0  # standard errors
_MOST_OVERLAP = 1.5  # the factor by which those may grow
_WANDERING = 0.5  # the share of the variance that lies between blocks of time

_FINE, _FINEST = pd.Timedelta(minutes=15), pd.Timedelta(minutes=10)


class Mix(NamedTuple):
    weights: Floats  # (part,)
    anchor: int  # the profile is moved to meet the mean of so many of the last values


def wanders(values: Floats, cycle: int) -> bool:
    """Whether most of a series' variance is in its level over long spans, as that of a trend or a random walk is."""
    seen = np.flatnonzero(~np.isnan(values))
    blocks = seen // max(len(values) // _BLOCKS // cycle, 1) // cycle
    counts = np.bincount(blocks)
    means = np.bincount(blocks, values[seen]) / counts.clip(1)
    return bool(len(seen) and means[blocks].var() > _WANDERING * values[seen].var() > 0)


def anchors(longest: int, cycles: Sequence[int]) -> list[int]:
    doubled = (2**power for power in range(longest.bit_length()))
    return sorted({0, longest, *doubled, *(cycle for cycle in cycles if cycle < longest)})


def best_mix(values: Floats, parts: Floats, horizon: int, choices: Sequence[int], wandering: bool) -> Mix:
    """The mix with the least squared error over the steps of a horizon. `parts` (part, time) end with the trend.

    A part stays only if blocks of time agree on it, so a random walk is left with its last value and nothing else.
    """
    seen, both = ~np.isnan(values), np.vstack([parts[:, : len(values)], values])
    both, rows = np.where(seen, both, 0), np.flatnonzero(seen)
    origins = thin(rows[(rows >= max(choices) - 1) & (rows < len(values) - horizon)], _ORIGINS)
    if len(origins) < _BLOCKS:
        return Mix(np.zeros(len(parts)), min(max(choices), 1))
    targets = origins[:, None] + np.unique(np.linspace(1, horizon, min(horizon, _STEPS)).round().astype(int))
    so_far, counts = np.pad(both.cumsum(axis=1), ((0, 0), (1, 0))), np.append(0, seen.cumsum())

    def products(anchor: int) -> Floats:
        """The sums of products (block, series, series) of the anchored parts and values."""
        last = so_far[:, origins + 1] - so_far[:, origins + 1 - anchor]
        last /= (counts[origins + 1] - counts[origins + 1 - anchor]).clip(1)
        ahead = (both[:, targets] - last[..., None]) * seen[targets]
        blocks = (block.reshape(len(both), -1) for block in np.array_split(ahead, _BLOCKS, axis=1))
        return np.array([block @ block.T for block in blocks])

    sizes = products(1)[:, -1:, -1:]
    sizes = sizes + 0.01 * sizes.mean() + 1e-300 if wandering else np.ones_like(sizes)  # its noise grows with it
    # Short blocks share their horizons, so they agree by chance more often.
    overlap = min((1 + 2 * horizon * _BLOCKS / np.ptp(origins)) ** 0.5, _MOST_OVERLAP)
    needed = np.full(len(parts), _IF_WANDERING * overlap if wandering else _IF_STEADY)
    needed[-1], mixes, errors = _FOR_A_TREND * overlap, {}, {}
    for anchor in choices:
        blocks = products(anchor)
        candidates = blocks.sum(axis=0).diagonal()[:-1] > 1e-12 * blocks[:, -1, -1].sum()
        candidates[-1] &= anchor > 0  # a trend that nothing ties to the data would run away from it
        if candidates[-1]:  # nor may it rest on the calm blocks alone
            candidates[-1] = bool(_significant(blocks, candidates, needed)[-1])
        mixes[anchor] = weights = _significant(blocks := blocks / sizes, candidates, needed)
        errors[anchor] = np.append(-weights, 1) @ blocks @ np.append(-weights, 1)
    anchor = min(choices, key=lambda choice: errors[choice].sum())
    if wandering and 1 in choices:
        gains = errors[1] - errors[anchor]
        anchor = anchor if gains.mean() > _IF_WANDERING * overlap * gains.std(ddof=1) / _BLOCKS**0.5 else 1
    return Mix(mixes[anchor], anchor)


def _significant(blocks: Floats, candidates: NDArray[np.bool_], needed: Floats) -> Floats:
    """Least-squares weights, by backward elimination of the parts that a jackknife does not put clearly above zero."""
    weights, total = np.zeros(len(candidates)), blocks.sum(axis=0)
    systems, kept = np.concatenate([total[None], total - blocks]), np.flatnonzero(candidates)
    while len(kept):
        fits = _solved(systems, kept)
        standard_error = fits[1:].std(axis=0) * (len(blocks) - 1) ** 0.5 + 1e-12 * np.abs(fits[0]) + 1e-300
        significance = np.where(kept == len(candidates) - 1, np.abs(fits[0]), fits[0]) / standard_error / needed[kept]
        if significance.min() >= 1:
            weights[kept] = fits[0]
            break
        kept = np.delete(kept, significance.argmin())
    return weights


def _solved(systems: Floats, kept: Integers) -> Floats:
    matrices = systems[:, kept[:, None], kept]
    matrices = matrices + 1e-6 * np.diag(matrices[0].diagonal())
    return np.linalg.solve(matrices, systems[:, kept, -1:])[..., 0]


def suits_daily_profiles(panel: Panel, step: pd.Timedelta, quantity: str) -> bool:
    """Whether daily profiles suit the sites of a training period on a real clock.

    They suit short horizons, if the time of day explains more than it leaves at most sites. Fine steps of a traffic
    quantity need only keep their level: speeds owe little to the time of day, and still return to their profile.
    Any other quantity must come in the finest steps.
    """
    sites, day = [panel[name] for name in panel.sites], max(int(DAY // step), 1)
    if step >= DAY or panel.horizon * step > pd.Timedelta(minutes=panel.constants.profile_after_minutes):
        return False
    if quantity == "other" and step > _FINEST:
        return False
    if quantity != "other" and step <= _FINE:
        steady = [panel.rows < 2 * day or not wanders(site.trusted(), day) for site in sites]
        if np.mean(steady) >= 0.5:
            return True
    return bool(np.mean([_explains_most(site, day) for site in sites]) >= 0.5)


def _explains_most(site: Column, day: int) -> bool:
    profile = pd.Series(site.profile[: len(site.values)])
    shape = profile - profile.rolling(day, 1, center=True).mean()
    return bool(shape.var() > (site.trusted() - profile).var())
