"""The shared network's inputs, as named blocks.

To add one, name it in `settings/models.py` and write its function here. A stored model lists its blocks, so it is not
affected. For the same reason, a block's formula never changes under its name.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import cache, cached_property, partial
from typing import NamedTuple

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from ...arrays import Floats, Integers
from ...data.covariates import Covariates
from ...data.reading.measures import column_of
from ...panel.daily_profiles import BY_WEEKDAY, DAY_BEFORE, WEEK_BEFORE
from ...panel.panel import Column, Panel
from ...panel.tensors import host, on
from ...panel.windows import DevicePanel, Picks, Windows, bin_means
from ...settings.models import Block, Decomposed
from ...validation import Section
from ..views import View

ROW_CELLS = 2000  # about how many values a row takes on its way through the network


class FeatureSpec(Section):
    """The network's input blocks and their sizes. Bins are given by their edges, in steps from the origin."""

    blocks: tuple[Block, ...]  # the trunk's inputs, in order
    decomposes: Decomposed  # the window less its profile, or the window itself
    fine_bins: tuple[int, ...] = (1, 2, 3, 4, 5, 6, 8, 10, 15, 20, 30, 45, 60, 90)
    coarse_bins: tuple[int, ...] = (1, 2, 3, 5, 10, 20, 45)
    few_bins: tuple[int, ...] = (1, 3, 10)
    horizon_bins: tuple[int, ...] = (1, 2, 3, 4, 6, 8)  # and the middle of the horizon
    neighbour_steps: int = 45  # how far back a neighbour is read
    least_observed: float = 0.5  # the share of those steps, below which it is silent
    earlier_steps: int = 24  # of the horizon, for which earlier days are also read one by one
    harmonics: int = 4  # of the time of day
    ratio_offset: float = 0.3  # standard deviations. It keeps a near-empty road from giving wild ratios
    imf_gain: float = 3  # IMFs are small beside the residue
    clip: float = 40  # standard deviations, beyond which an input is no different


class Scale(NamedTuple):
    """A column's statistics in the training period, in the data's units."""

    mean: float
    std: float  # never 0
    residual_std: float  # about its profile; 0 if it never left that

    @classmethod
    def of(cls, panel: Panel, name: str) -> "Scale":
        values = (column := panel[name]).trusted()
        if not (seen := ~np.isnan(values)).any():
            return cls(0.0, 1.0, 0.0)
        mean, std, profile = values[seen].mean(), values[seen].std(), column.profile[: len(values)]
        if std <= 1e-9 * abs(mean):
            return cls(float(mean), float(abs(mean)) or 1.0, 0.0)
        residuals = values - np.where(np.isnan(profile), mean, profile)
        residual_std = _anchored_size(residuals, column) if panel.cycle else residuals[seen].std()
        return cls(float(mean), float(std), float(residual_std) if residual_std > 1e-6 * std else 0.0)


def _anchored_size(residuals: Floats, column: Column) -> float:
    """The root mean square of the residuals over a horizon, once the profile has been moved to meet the last values."""
    last = pd.Series(residuals).rolling(max(column.anchor, 1), 1).mean().to_numpy() * bool(column.anchor)
    steps = np.unique(np.linspace(1, column.horizon, 8).astype(int))
    errors = np.concatenate([residuals[step:] - last[:-step] for step in steps])
    return float(np.sqrt(np.nansum(errors**2) / max((~np.isnan(errors)).sum(), 1)))


class Reads(NamedTuple):
    """What a network reads, and how."""

    spec: FeatureSpec
    scales: Mapping[str, Scale]
    measures: Sequence[str]
    listed: Covariates
    covariates: list[str]  # in the order of its inputs


class NetworkPanel(DevicePanel):
    """Columns on a common scale. A missing value is 0, which is the mean, and so is a missing profile."""

    residual_std: Tensor  # (column,), never 0
    zero: Tensor  # (column,): where the data's zero lies
    harmonics: Tensor  # (time, feature): of the clock
    measures: Tensor  # (column, measure): the columns of a site's other measures; -1 for one that it lacks
    covariates: Tensor  # (column, covariate): the columns that inform a site
    profile_changes: Tensor  # (version * column, time): see `set_profiles`
    # Matrices (time, bin) that take means: finely, coarsely or in a few bins back from the origin, and after it.
    fine: Tensor
    coarse: Tensor
    few: Tensor
    neighbour_coarse: Tensor
    neighbour_few: Tensor
    later: Tensor  # over the horizon, and as far on as the profiles go
    steps: Tensor  # over the horizon

    def __init__(self, reads: Reads, panel: Panel, names: Sequence[str], span: tuple[int, int], dtype: type) -> None:
        self.spec, self._scales, self._dtype = reads.spec, np.array([reads.scales[name] for name in names]), dtype
        super().__init__(panel, names, 0, span)
        self.roles = [reads.listed.roles()[name] for name in reads.covariates]
        mean, std, residual_std = self._scales.T
        phase, day_off = self.clock.numpy()
        angles = 2 * np.pi * phase[:, None] * np.arange(1, self.spec.harmonics + 1)
        floats = {
            "residual_std": np.where(residual_std > 0, residual_std, std) / std,
            "zero": -mean / std,
            "harmonics": np.column_stack([np.sin(angles), np.cos(angles), day_off]),
            **_bins(self.spec, panel.lookback, panel.horizon, panel.beyond),
        }
        place = {name: column for column, name in enumerate(names)}
        inputs = {
            "measures": [[column_of(name, measure) for measure in reads.measures] for name in names],
            "covariates": [reads.listed.columns_of(name, reads.covariates) for name in names],
        }
        self._hold(
            **{key: array.astype(dtype) for key, array in floats.items()},
            **{
                key: np.array([[place.get(name, -1) for name in row] for row in rows], int)
                for key, rows in inputs.items()
            },
        )
        self.set_profiles(self.profiles)

    def _prepared(self, values: Floats, panel: Panel, columns: Integers, times: slice) -> tuple[Floats, Floats]:
        values -= self._scales[:, :1]
        values /= self._scales[:, 1:2]
        return np.nan_to_num(values.astype(self._dtype), copy=False), self.standard_profiles(panel, columns, times)

    def standard_profiles(self, panel: Panel, columns: Integers, times: slice) -> Floats:
        """(column, kind, time). A gap takes the best profile, and a gap in that the mean."""
        profiles: Floats = np.empty((len(columns), *panel.profiles[0, :, times].shape), self._dtype)
        for standard, column, (mean, std, _) in zip(profiles, columns, self._scales, strict=True):
            standard[:] = (panel.profiles[column, :, times] - mean) / std
        np.copyto(profiles, np.nan_to_num(profiles[:, BY_WEEKDAY, None]), where=np.isnan(profiles))
        return profiles

    def set_profiles(self, profiles: Tensor) -> None:
        """Hold these versions, and their change from each origin to its horizon's mean, over twice the residual std."""
        horizon, changes = self.horizon, []
        for version in profiles[:, BY_WEEKDAY].split(len(self.values)):
            sums = version.cumsum(dim=1, dtype=torch.float64)
            change = (sums[:, horizon:] - sums[:, :-horizon]) / horizon - version[:, :-horizon]
            changes.append((change / (2 * self.residual_std[:, None])).to(version.dtype))
        self.profiles = profiles
        self.register_buffer("profile_changes", torch.cat(changes), persistent=False)


@cache
def _bins(spec: FeatureSpec, lookback: int, horizon: int, beyond: int) -> dict[str, Floats]:
    def matrix(length: int, edges: Sequence[int], back: bool = True) -> Floats:
        return host(bin_means(torch.eye(length, dtype=torch.float64)[None], edges, back)[0].T)

    short = min(lookback, spec.neighbour_steps)
    ahead = sorted(edge for edge in {*spec.horizon_bins, horizon // 2, horizon} if 0 < edge <= horizon)
    return {
        "fine": matrix(lookback, spec.fine_bins),
        "coarse": matrix(lookback, spec.coarse_bins),
        "few": matrix(lookback, spec.few_bins),
        "neighbour_coarse": matrix(short, spec.coarse_bins),
        "neighbour_few": matrix(short, spec.few_bins),
        "later": matrix(horizon + beyond, sorted({*ahead, horizon + beyond // 2}), back=False),
        "steps": matrix(horizon, ahead, back=False),
    }


class NetworkWindows(Windows):
    """Picked windows, with what the network's blocks of inputs have in common."""

    panel: NetworkPanel
    at: Picks

    def __init__(self, panel: NetworkPanel, at: Picks) -> None:
        super().__init__(panel, at)
        self.residual_std = panel.residual_std[at.columns, None]
        self.whole_profile = self.profile(BY_WEEKDAY, 0, self.lookback + len(panel.later))
        self.profile_before = self.whole_profile[:, : self.lookback]
        self.profile_ahead = self.whole_profile[:, self.lookback : self.lookback + self.horizon]
        self.level = torch.zeros_like(self.residual_std)  # a wandering series' level, which says nothing of its future
        if panel.cycle:
            self.level = self.each(panel.wanders) * self.whole_profile.mean(dim=1, keepdim=True)

    @cached_property
    def residuals(self) -> Tensor:
        """The window less its profile, in residual standard deviations."""
        return (self.past_or_profile - self.profile_before) / self.residual_std

    @cached_property
    def profile_later(self) -> Tensor:
        return self.whole_profile[:, self.lookback :] @ self.panel.later

    @cached_property
    def growth(self) -> Tensor:
        """(row, bin): the profile ahead over the profile in each bin of the window."""
        zero, offset = self.panel.zero[self.at.columns, None], self.panel.spec.ratio_offset
        ahead, before = self.profile_later.mean(dim=1, keepdim=True), self.profile_before @ self.panel.coarse
        return ((ahead - zero).abs() + offset) / ((before - zero).abs() + offset)

    def targets(self) -> Tensor:
        """(row, step): the residuals over the horizon."""
        return (self.ahead(self.panel.values) - self.profile_ahead) / self.residual_std

    def signal(self, with_horizon: bool = False) -> Tensor:
        """What the view splits among the members. Only a training target may be made `with_horizon`."""
        if self.panel.spec.decomposes == "residual":
            return torch.cat([self.residuals, self.targets()], dim=1) if with_horizon else self.residuals
        values = self.past_or_profile
        return (torch.cat([values, self.ahead(self.panel.values)], dim=1) if with_horizon else values) - self.level

    def components(self, view: View, device: torch.device) -> Tensor:
        """The members' inputs (row, member, sample). A coarser one repeats its samples."""
        signal, spec = self.signal(), self.panel.spec
        inputs = view.inputs(host(signal.double()), device)
        if all(member is inputs[0] for member in inputs):
            inputs = inputs[:1]
        repeated = [
            member if member.shape[1] == self.lookback else member.repeat(self.lookback // member.shape[1], 1)
            for member in inputs
        ]
        stacked = on(signal.device, np.stack(repeated, axis=1))
        if view.additive:
            stacked[:, : len(view.members) - view.has_residue] *= spec.imf_gain
        return soft_clip(stacked, spec.clip)

    def component_futures(self, view: View, device: torch.device, steps: int | None = None) -> Tensor:
        """Each component's future (row, member, step) in residual standard deviations, or only its first `steps`.

        A component's future exists only once the future is decomposed too. As a target, that is no leak.
        """
        signal = self.signal(with_horizon=True)[:, : self.lookback + (steps or self.horizon)]
        parts = view.inputs(signal.double().numpy(), device)
        futures = torch.from_numpy(np.stack([part[:, self.lookback :] for part in parts], axis=1))
        return futures if self.panel.spec.decomposes == "residual" else futures / self.residual_std[:, None]


def _other_profiles(batch: NetworkWindows) -> list[Tensor]:
    differences = torch.stack(batch.other_profiles(), dim=1).sub_(batch.whole_profile[:, None])
    if batch.panel.cycle:
        differences -= batch.each(batch.panel.wanders)[..., None] * differences.mean(dim=2, keepdim=True)
    differences /= batch.residual_std[:, None]
    before, after = differences[..., : batch.lookback], differences[..., batch.lookback :]
    return [(before @ batch.panel.few).flatten(1), (after @ batch.panel.later).flatten(1)]


def _earlier_days(batch: NetworkWindows) -> list[Tensor]:
    """The same hours of the day before and of the week before, less the profile: binned, and then step by step."""
    length, panel = batch.lookback + batch.horizon, batch.panel
    days = torch.stack(
        [batch.cut(panel.profiles[:, kind], 0, length, batch.versioned) for kind in (DAY_BEFORE, WEEK_BEFORE)], dim=1
    )
    usual = batch.cut(panel.profiles[:, BY_WEEKDAY], 0, length, batch.versioned)
    before, ahead = ((days - usual[:, None]) / batch.residual_std[:, None]).split(
        [batch.lookback, batch.horizon], dim=2
    )
    return [
        (before @ panel.fine).flatten(1),
        ahead[..., : panel.spec.earlier_steps].flatten(1),
        (ahead @ panel.steps).flatten(1),
    ]


def _covariates(batch: NetworkWindows) -> list[Tensor]:
    """Each covariate's binned values, before the origin and if known after it. A gap counts as the mean."""
    parts, panel = [], batch.panel
    for number, role in enumerate(panel.roles):
        columns = panel.covariates[batch.at.columns, number]
        parts.append(batch.cut(panel.values, 0, batch.lookback, columns) @ panel.few)
        if role == "ahead":
            parts.append(batch.ahead(panel.values, columns) @ panel.steps)
    return parts


BLOCKS: dict[str, Callable[[NetworkWindows], list[Tensor]]] = {
    "missing": lambda batch: [(~batch.seen).to(batch.panel.few.dtype) @ batch.panel.few],
    "profile_before": lambda batch: [batch.profile_before @ batch.panel.coarse - batch.level],
    "profile_ahead": lambda batch: [batch.profile_later - batch.level],
    "profile_change": lambda batch: [(batch.profile_later - batch.profile_before[:, -1:]) / (2 * batch.residual_std)],
    "profile_ratio": lambda batch: [2 * batch.growth.log()],
    "other_profiles": _other_profiles,
    "earlier_days": _earlier_days,
    "clock": lambda batch: [batch.panel.harmonics[batch.at.origins - batch.panel.start]],
    "residual_std": lambda batch: [batch.residual_std.log()],
    "covariates": _covariates,
    "measures": lambda batch: [],  # they are read as neighbours are, and come after all other blocks
    "window_scaled": lambda batch: [batch.residuals @ batch.panel.coarse * batch.growth],
    "window_residuals": lambda batch: [batch.residuals @ batch.panel.fine],
    "window_values": lambda batch: [batch.past_or_profile @ batch.panel.coarse - batch.level],
}


ReadNeighbours = Callable[[Tensor], tuple[Tensor, Tensor]]


def make_features(
    batch: NetworkWindows, neighbours: Tensor, read: ReadNeighbours | None = None
) -> tuple[Tensor, Tensor, Tensor]:
    """The context (row, feature), and the features and mask of these `neighbours`, which are columns (row, number).

    `read` gives `neighbour_features` of such columns, where those are known already.
    """
    panel, picks = batch.panel, batch.at
    parts = [part for name in panel.spec.blocks for part in BLOCKS[name](batch)]
    context = soft_clip(torch.cat([batch.residual_std[:, :0], *parts], dim=1), panel.spec.clip)
    read = read or partial(neighbour_features, panel, picks.origins, picks.versions)
    features, mask = read(neighbours)
    for number in range(panel.measures.shape[1] if "measures" in panel.spec.blocks else 0):
        columns = panel.measures[torch.cat([picks.columns[:, None], neighbours], dim=1), number]
        measure, present = read(columns.clamp(min=0))  # the site's measure, and then its neighbours'
        measure = torch.cat([measure, present[..., None]], dim=2) * (columns >= 0)[..., None]
        if picks.hidden is not None:  # half the made-up gaps that reach the origin take the site's measures too
            measure[:, 0] *= ~(picks.hidden[:, -1:] & (picks.origins[:, None] % 2 == 0))
        context, features = torch.cat([context, measure[:, 0]], dim=1), torch.cat([features, measure[:, 1:]], dim=2)
    return context, features, mask


def neighbour_features(
    panel: NetworkPanel, origins: Tensor, versions: Tensor | int, columns: Tensor
) -> tuple[Tensor, Tensor]:
    """The features of `columns` (row, number) as neighbours, and their mask.

    The features are binned residuals and values, and the coming change of profile. With too little of a window, they
    are zeros.
    """

    def for_each(rows: Tensor) -> Tensor:
        return rows[:, None].expand_as(columns).flatten()

    picks = Picks(columns.flatten(), for_each(origins), versions if isinstance(versions, int) else for_each(versions))
    windows = Windows(panel, picks, len(panel.neighbour_few))
    before, seen = windows.profile_before, windows.seen.to(panel.values.dtype)
    residuals = windows.given.sub_(before).mul_(seen)
    if panel.cycle:
        before.sub_(windows.each(panel.wanders) * before.mean(dim=1, keepdim=True))
    parts = (
        residuals @ panel.neighbour_coarse / panel.residual_std[picks.columns, None],
        before.add_(residuals) @ panel.neighbour_few,
        windows.cut(panel.profile_changes, windows.lookback - 1, 1, windows.versioned),
    )
    usable = seen.mean(dim=1, keepdim=True) >= panel.spec.least_observed
    mask = (seen @ panel.neighbour_few * usable)[:, :2].mean(dim=1)
    features = soft_clip(torch.cat(parts, dim=1), panel.spec.clip).mul_(usable)
    return features.view(*columns.shape, features.shape[1]), mask.view(columns.shape)


def soft_clip(values: Tensor, limit: float) -> Tensor:
    """The values with their tails drawn in, so that an unheard-of input cannot give a wild forecast."""
    values = values.clamp(-limit, limit)
    return values.mul_((values * values).mul_(0.25).add_(1).sqrt_().rsqrt_())
