"""What the linear base sees: lags, profiles, neighbouring sites and covariates."""

from typing import NamedTuple

import torch
from torch import Tensor

from ..features.profiles import BY_DAY_TYPE, BY_WEEKDAY
from ..features.tensors import bin_means, last_means
from ..features.windows import Windows
from .stack import SiteStack


class Features(NamedTuple):
    """Each tensor is (site, feature, origin)."""

    values: Tensor
    doubtful: Tensor  # it rests mostly on gaps, or on a column that has gone silent
    sources: list[int]  # for each feature: see `SiteStack.present`


def base_features(windows: Windows, stack: SiteStack) -> Features:
    constants, sites, coming = windows.constants, windows.sites, windows.coming_mean
    lags, usual = bin_means(windows.past, constants.base_fine_bins, back=True), coming[:, BY_WEEKDAY, None]
    gappy_lags = (
        windows.of_gaps(lambda gaps: bin_means(gaps, constants.base_fine_bins, back=True)) > constants.gappy_lag
    )
    gappy_ratios = windows.of_gaps(lambda gaps: last_means(gaps, constants.base_coarse_bins)) > constants.gappy_ratio
    silent = windows.missing_share > constants.silent_share
    by_weekday = _against_profile(windows, BY_WEEKDAY, len(lags))

    own: list[tuple[Tensor, Tensor | None]] = [(lags[:sites], gappy_lags[:sites])]
    own += [(bin_means(kind, constants.base_fine_bins[1::2]), None) for kind in windows.coming.unbind(1)]
    for kind, (profile, ratios) in enumerate([_against_profile(windows, BY_DAY_TYPE, sites), by_weekday]):
        own += [(profile[:sites], None), (ratios[:sites] * coming[:, kind, None], gappy_ratios[:sites])]
    own += [(windows.after().mean(dim=2), None)] if windows.columns.beyond else []
    values = [part for part, _ in own]
    doubtful = [torch.zeros_like(part, dtype=torch.bool) if flags is None else flags for part, flags in own]
    sources = [0] * sum(part.shape[1] for part in values)

    if count := stack.others.shape[1]:
        flags = torch.cat([gappy_lags, torch.zeros_like(by_weekday[0], dtype=torch.bool), gappy_ratios], dim=1) | silent
        others = torch.cat([lags, *by_weekday], dim=1).index_select(0, stack.others.flatten()).unflatten(0, (-1, count))
        others[:, :, -gappy_ratios.shape[1] :] *= usual[:, None]
        values.append(others.flatten(1, 2))
        flags = flags.index_select(0, stack.others.flatten()).unflatten(0, (-1, count))
        doubtful.append((flags & stack.has_other[..., None, None]).flatten(1, 2))
        sources += [1 + number for number in range(count) for _ in range(others.shape[2])]
    for number, (column, role) in enumerate(stack.covariates, 1 + count):
        covariate = _covariate(windows, lags[column, None], column, role)  # rain may add traffic, or scale it
        values.append(part := torch.cat([covariate.expand(sites, -1, -1), covariate * usual], dim=1))
        doubtful.append(silent[column].expand_as(part))
        sources += [number] * part.shape[1]
    return Features(torch.cat(values, dim=1), torch.cat(doubtful, dim=1), sources)


def _against_profile(windows: Windows, kind: int, columns: int) -> tuple[Tensor, Tensor]:
    """For the first so many columns: the window's profile in bins, and how its last spans compare with that."""
    constants, level, profile = windows.constants, windows.columns.level[:columns], windows.before[:columns, kind]
    edges, offset = constants.base_coarse_bins, torch.where(level == 0, 1, constants.ratio_offset * level.abs())
    profile = profile.contiguous()
    today, normal = (last_means(rows, edges).abs_().add_(offset) for rows in (windows.past[:columns], profile))
    return bin_means(profile, edges, back=True), today.div_(normal).clamp_(max=constants.largest_ratio)


def _covariate(windows: Windows, lags: Tensor, column: int, role: str) -> Tensor:
    """Its recent and, if known, coming values, about its mean. A gap ahead takes the value at the origin."""
    if role == "ahead":
        coming = windows.ahead(windows.columns.values[column, None])
        coming = bin_means(torch.where(coming.isnan(), lags[:, :1], coming), windows.constants.base_fine_bins)
        lags = torch.cat([lags, coming], dim=1)
    return lags - windows.columns.level[column]
