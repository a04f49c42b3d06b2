"""The examples that the shared members train on: a sample of (site, origin) pairs, each decomposed once."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...arrays import Floats, Integers
from ...data.windows import in_chunks
from ...neural.arrays import Array
from ...runtime.progress import Bar
from ...views import View
from .grid import Bins, Grid, Rows, tamed, targets, window

_GAPPY = 0.1  # the share of windows that are given a gap
_IMF_GAIN = 3  # IMFs are small beside a standardised series


class Pool(NamedTuple):
    """The first axis of each is the example. Windows are not held: they are cut from the grid for each batch."""

    sites: Array  # numbers among those being trained
    origins: Array
    gaps: Array  # (example, 2): where in the window a made-up gap starts and stops
    sequences: Array  # (example, member, sample), in half precision; one member if all see the same
    futures: Array  # (example, member - 1, step): the next steps of each component but the last; or none
    bags: Array  # (example, member): how often it is in each one's bag; or none


def sequences(view: View, past: Floats) -> Floats:
    """The members' inputs (row, member, sample) from standardised windows. A coarser one repeats its samples."""
    inputs = view.inputs(past)
    if all(own is inputs[0] for own in inputs):
        inputs = inputs[:1]
    stacked = np.stack([own.repeat(past.shape[1] // own.shape[1], axis=1) for own in inputs], axis=1)
    if view.additive:
        stacked[:, [name != "residue" for name in view.members]] *= _IMF_GAIN
    return tamed(stacked)


def draw(
    view: View,
    grid: Grid,
    bins: Bins,
    columns: Integers,
    origins: Sequence[Integers],
    most: int,
    rng: np.random.Generator,
    *,
    training: bool,
    label: str | None = None,
) -> Pool:
    """Up to `most` examples of the sites in `columns`, each from its own `origins`. For `training`, some get gaps."""
    ends = np.cumsum([len(own) for own in origins])
    drawn = np.sort(rng.choice(ends[-1], min(most, ends[-1]), replace=False))
    sites, times = np.searchsorted(ends, drawn, "right"), np.concatenate(origins)[drawn]
    count, members, lookback = len(drawn), len(view.members), len(bins.fine)
    lengths = rng.integers(1, max(lookback // 2, 1) + 1, count) * (rng.random(count) < _GAPPY * training)
    stops = np.where(rng.random(count) < 0.5, lookback, rng.integers(lengths, lookback + 1))  # half reach the origin
    gaps, inputs, futures = np.column_stack([stops - lengths, stops]), [], []
    chunks = list(in_chunks(np.arange(count)))
    bar = Bar(label, len(chunks))
    try:
        for some in chunks:
            hidden = in_gaps(gaps[some], np.arange(lookback))
            rows = Rows(columns[sites[some]], times[some], None, np.zeros(len(some), int), hidden)
            past = window(grid, bins, rows)[0].astype(float)
            inputs.append(sequences(view, past).astype(np.float16))
            futures.append(_futures(view if training else None, past, targets(grid, bins, rows)))
            bar.advance()
    finally:
        bar.close()
    bags = rng.poisson(view.bag_share or 0, (count, members if view.bag_share and training else 0)).astype(np.uint8)
    return Pool(sites, times, gaps, np.concatenate(inputs), np.concatenate(futures), bags)


def in_gaps(gaps: Array, places: Array) -> Array:
    """Which of a window's `places` (sample,) lie in each row's gap."""
    return (gaps[:, :1] <= places) & (places < gaps[:, 1:])


def _futures(view: View | None, past: Floats, coming: Floats) -> Floats:
    """A component's future exists only once the future is decomposed too. As a target, that is no leak."""
    if view is None or not view.additive or len(view.members) == 1:
        return np.empty((len(past), 0, coming.shape[1]), np.float16)
    parts = view.inputs(np.hstack([past, coming]))[:-1]
    return np.stack([own[:, past.shape[1] :] for own in parts], axis=1).clip(-1e3, 1e3).astype(np.float16)
