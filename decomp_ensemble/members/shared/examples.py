"""The examples that the shared network trains on: a sample of (site, origin) pairs, each decomposed once."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ...arrays import Floats, Integers
from ...data.durations import DAY
from ...panel.windows import Picks
from ...training.progress import Bar
from ..dataset import Dataset
from ..views import View
from .inputs import NetworkPanel, NetworkWindows

_GAPPY = 0.1  # the share of training windows that are given a gap
_ENOUGH, _USES, _MOST_BYTES = 250_000, 2.5, 2**28  # beyond enough examples, each is used about so often
_CHUNK, _CHUNK_SAMPLES = 4096, 2**18

_VERSIONS = 4  # beside the true one
_SHIFT_LOOKBACKS, _SHIFT_STD = 6, 0.3  # how long a made-up shift lasts, and the standard deviation of its log


class WindowDataset(NamedTuple):
    """Training examples, along each tensor's first axis. The other inputs are not held: they are cut for each batch."""

    sites: Tensor  # numbers among those being trained
    origins: Tensor
    versions: Tensor  # of the profiles
    gaps: Tensor  # (example, 2): where in the window a made-up gap starts and stops
    components: Tensor  # (example, member, sample), in half precision; one member if all see the same
    futures: Tensor  # (example, member - 1, step): each component's but the last's, for up to a lookback; or none
    bags: Tensor  # (example, member): how often it is in each one's bag; or none


def most_windows(draws: int, members: int, lookback: int, horizon: int) -> int:
    """How many examples to decompose, for a training that draws so many."""
    return min(
        max(_ENOUGH, int(draws / _USES)), _MOST_BYTES // (2 * members * (lookback + min(horizon, lookback))), draws
    )


def sample_windows(
    view: View,
    panel: NetworkPanel,
    columns: Tensor,
    origins: Sequence[Integers],
    most: int,
    rng: np.random.Generator,
    device: torch.device,
    *,
    training: bool,
    futures: bool = False,
    label: str | None = None,
) -> WindowDataset:
    """Up to `most` examples of the sites in `columns`, each from its `origins`. For `training`, some get gaps.

    They are cut on the CPU, and decomposed on the `device`.
    """
    ends = np.cumsum(list(map(len, origins)))
    drawn = np.sort(rng.choice(ends[-1], min(most, ends[-1]), replace=False))
    count, members, lookback = len(drawn), len(view.members), panel.lookback
    lengths = rng.integers(1, max(lookback // 2, 1) + 1, count) * (rng.random(count) < _GAPPY * training)
    stops = np.where(rng.random(count) < 0.5, lookback, rng.integers(lengths, lookback + 1))  # half reach the origin
    sites, times = (
        torch.from_numpy(a) for a in (np.searchsorted(ends, drawn, "right"), np.concatenate(origins)[drawn])
    )
    at_once = max(min(_CHUNK, _CHUNK_SAMPLES // (lookback + panel.horizon)), 1)
    versions = torch.from_numpy(rng.integers(len(panel.profiles) // len(panel.values), size=count))
    gaps, chunks = torch.from_numpy(np.column_stack([stops - lengths, stops])), torch.arange(count).split(at_once)
    bar, kept = Bar(label, len(chunks)), list[Tensor]()
    try:
        for chunk in chunks:
            picks = Picks(columns[sites[chunk]], times[chunk], versions[chunk], in_gaps(gaps[chunk], lookback))
            batch = NetworkWindows(panel, picks)
            ahead = (
                batch.component_futures(view, device, lookback)[:, :-1] if futures else torch.empty(len(chunk), 0, 1)
            )
            parts = batch.components(view, device), ahead.clamp(-1e3, 1e3)
            kept = kept or [torch.empty(count, *part.shape[1:], dtype=torch.half) for part in parts]
            for whole, part in zip(kept, parts, strict=True):
                whole[chunk] = part.half()
            bar.advance()
    finally:
        bar.close()
    bags = rng.poisson(view.bag_share or 0, (count, members if view.bag_share and training else 0)).astype(np.uint8)
    return WindowDataset(sites, times, versions, gaps, kept[0], kept[1], torch.from_numpy(bags))


def in_gaps(gaps: Tensor, lookback: int) -> Tensor:
    """Which of a window's samples (row, sample) lie in its gap."""
    places = torch.arange(lookback, device=gaps.device)
    return (gaps[:, :1] <= places) & (places < gaps[:, 1:])


def vary_profiles(panel: NetworkPanel, dataset: Dataset, rng: np.random.Generator) -> None:
    """Give the panel more versions of its profiles: from a random share of the days, with swaps and level shifts.

    A training day's profile is the other days' mean, so a network that remembered their total could work the day out
    from it. And members see only the residual, so without wrong profiles they would not know a holiday or a new level.
    """
    settings, memory = dataset.settings, dataset.memory
    if panel.cycle:  # seasonal ones are of earlier values alone, as in service
        return
    versions, zero = panel.profiles.repeat(1 + _VERSIONS, 1, 1, 1), panel.zero.numpy()[:, None, None]
    for profiles in versions[1:].numpy():
        profiles[:] = panel.standard_profiles(dataset.varied(rng), np.arange(len(profiles)), slice(None))
        if not memory.profiles:
            continue
        _swap_days(profiles, max(round(DAY / memory.step), 1), settings.shared.swapped_days, rng)
        if settings.quantity == "count":
            arguments = profiles.shape[2], _SHIFT_LOOKBACKS * memory.lookback, settings.shared.shifted_levels, rng
            factors = _level_shifts(1, *arguments) * _level_shifts(
                len(profiles), *arguments
            )  # of all sites, and of each
            profiles += (profiles - zero) * (factors[:, None] - 1)
    panel.set_profiles(versions.flatten(0, 1))


def _swap_days(profiles: Floats, day: int, share: float, rng: np.random.Generator) -> None:
    """Give that share of the days the profiles (column, kind, time) of another, at all sites alike."""
    days = profiles.shape[2] // day
    sources = np.where(rng.random(days) < share, rng.integers(max(days, 1), size=days), np.arange(days))
    profiles[..., : days * day] = profiles[..., (sources[:, None] * day + np.arange(day)).ravel()]


def _level_shifts(columns: int, length: int, span: int, share: float, rng: np.random.Generator) -> Floats:
    """Factors (column, time) that hold for a `span` at a time, and are 1 but for that share of the spans."""
    shape = columns, length // span + 2
    factors = np.exp(rng.normal(0, _SHIFT_STD, shape) * (rng.random(shape) < share)).astype(np.float32)
    return factors.repeat(span, axis=1)[:, rng.integers(span) :][:, :length]
