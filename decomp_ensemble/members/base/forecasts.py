"""The linear base: for each site and step, a ridge regression on lags, profiles, neighbours and covariates."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ...panel.tensors import cells, host, on, solve_positive
from ...panel.windows import Windows, bin_means, last_means
from ...storage.keys import State
from ..sites import Layout, SiteStack
from .ridge import RidgeFit


class Features(NamedTuple):
    """The linear base's inputs. Each tensor is (site, feature, origin)."""

    values: Tensor
    doubtful: Tensor  # whether it rests mostly on gaps, or on a column that has gone silent
    sources: list[int]  # for each feature: see `SiteStack.present`
    reference: Tensor | None = None  # (site, step, origin): what the regression's forecast is added to


def base_features(windows: Windows, stack: SiteStack) -> Features:
    return _against_seasons(windows, stack) if windows.panel.cycle else _beside_daily_profiles(windows, stack)


def _against_seasons(windows: Windows, stack: SiteStack) -> Features:
    """Features for seasonal profiles. All are residuals from the anchored profile, so that they hold at any level."""
    constants, columns, sites, cycle = windows.constants, windows.panel, windows.sites, windows.panel.cycle
    edges, residuals = constants.base_fine_bins, windows.past - windows.profile_before
    lags, reference = bin_means(residuals, edges, back=True), windows.profile_ahead
    gappy = windows.of_gaps(lambda gaps: bin_means(gaps, edges, back=True)) > constants.gappy_lag
    silent = windows.missing_share > constants.silent_share

    site_parts = [lags[:sites], windows.offset[:sites] * (1 - columns.wanders[:sites])]
    site_parts.append(bin_means(windows.plain_ahead - reference, edges[1::2]))
    if cycle > 1:  # a residual may scale with the profile
        profile = (windows.profile_before[:sites] - windows.offset[:sites]).abs()
        sizes = last_means(profile, (1, cycle)) + constants.ratio_offset * columns.level_scale
        most = constants.largest_ratio / 2
        ratios = (last_means(residuals[:sites] + windows.offset[:sites], (1, cycle)) / sizes).clamp(-most, most)
        change = bin_means(
            reference - windows.profile_before[:sites, -1:],
            _even_bins(windows, min(cycle, windows.horizon)),
        )
        site_parts.append((ratios[:, :, None] * change[:, None]).flatten(1, 2) * (1 - columns.wanders[:sites]))
    if 1 < cycle <= windows.lookback:  # the residuals at each phase: of the last cycle, and of the window's cycles
        cycles = residuals[:sites, windows.lookback % cycle :].unflatten(1, (-1, cycle))
        phases = _even_bins(windows, min(cycle, windows.horizon + 2))
        site_parts += [
            bin_means(by_phase, phases)[:, : len(phases)] for by_phase in (cycles[:, -1], cycles.mean(dim=1))
        ]
    values = site_parts
    doubtful = [gappy[:sites], *(torch.zeros_like(part, dtype=torch.bool) for part in site_parts[1:])]
    sources = [0] * sum(part.shape[1] for part in site_parts)

    for number, others in enumerate(stack.others.unbind(1), 1):
        values.append(lags[others])
        doubtful.append((gappy | silent)[others] & stack.has_other[:, number - 1, None, None])
        sources += [number] * lags.shape[1]
    for number, (covariate_columns, role) in enumerate(stack.covariates, 1 + stack.others.shape[1]):
        recent = bin_means(windows.past[covariate_columns], edges, back=True)
        values.append(
            part := _covariate(windows, recent, covariate_columns, role, _even_bins(windows, windows.horizon))
        )
        doubtful.append(silent[covariate_columns].expand_as(part))
        sources += [number] * part.shape[1]
    return Features(torch.cat(values, dim=1), torch.cat(doubtful, dim=1), sources, reference)


def _even_bins(windows: Windows, length: int) -> tuple[int, ...]:
    return tuple(range(width := -(-length // windows.constants.base_most_bins), length + 1, width))


def _beside_daily_profiles(windows: Windows, stack: SiteStack) -> Features:
    """Features for daily profiles: lags, the profiles, and the profiles scaled by today's ratio to them."""
    constants, sites, profile_mean = windows.constants, windows.sites, windows.profile_mean
    lags = bin_means(windows.past, constants.base_fine_bins, back=True)
    gappy_lags = (
        windows.of_gaps(lambda gaps: bin_means(gaps, constants.base_fine_bins, back=True)) > constants.gappy_lag
    )
    gappy_ratios = windows.of_gaps(lambda gaps: last_means(gaps, constants.base_coarse_bins)) > constants.gappy_ratio
    silent = windows.missing_share > constants.silent_share
    by_weekday = _against_profile(windows, windows.profile_before)

    site_parts: list[tuple[Tensor, Tensor | None]] = [(lags[:sites], gappy_lags[:sites])]
    ahead = windows.plain_ahead, windows.profile_ahead
    site_parts += [(bin_means(kind, constants.base_fine_bins[1::2]), None) for kind in ahead]
    for kind, (profile, ratios) in zip(
        ahead, [_against_profile(windows, windows.plain_before), by_weekday], strict=True
    ):
        site_parts += [(profile[:sites], None), (ratios[:sites] * kind.mean(dim=1, keepdim=True), gappy_ratios[:sites])]
    if windows.panel.beyond:
        site_parts += [(kind.mean(dim=1, keepdim=True), None) for kind in windows.profiles_after()]
    values = [part for part, _ in site_parts]
    doubtful = [torch.zeros_like(part, dtype=torch.bool) if flags is None else flags for part, flags in site_parts]
    sources = [0] * sum(part.shape[1] for part in values)

    if count := stack.others.shape[1]:
        flags = torch.cat([gappy_lags, torch.zeros_like(by_weekday[0], dtype=torch.bool), gappy_ratios], dim=1) | silent
        others = torch.cat([lags, *by_weekday], dim=1).index_select(0, stack.others.flatten()).unflatten(0, (-1, count))
        others[:, :, -gappy_ratios.shape[1] :] *= profile_mean[:, None]
        values.append(others.flatten(1, 2))
        flags = flags.index_select(0, stack.others.flatten()).unflatten(0, (-1, count))
        doubtful.append((flags & stack.has_other[..., None, None]).flatten(1, 2))
        sources += [1 + number for number in range(count) for _ in range(others.shape[2])]
    for number, (covariate_columns, role) in enumerate(stack.covariates, 1 + count):
        covariate = _covariate(windows, lags[covariate_columns], covariate_columns, role, constants.base_fine_bins)
        part = torch.cat([covariate, covariate * profile_mean], dim=1)  # rain may add, or scale
        values.append(part)
        doubtful.append(silent[covariate_columns].expand_as(part))
        sources += [number] * part.shape[1]
    return Features(torch.cat(values, dim=1), torch.cat(doubtful, dim=1), sources)


def _against_profile(windows: Windows, profile: Tensor) -> tuple[Tensor, Tensor]:
    """The first columns' `profile` over the window in bins, and how the window's last spans compare with it."""
    constants, columns = windows.constants, len(profile)
    level = windows.panel.level[:columns]
    edges, offset = constants.base_coarse_bins, torch.where(level == 0, 1, constants.ratio_offset * level.abs())
    profile = profile.contiguous()
    today, expected = (last_means(rows, edges).abs_().add_(offset) for rows in (windows.past[:columns], profile))
    return bin_means(profile, edges, back=True), today.div_(expected).clamp_(max=constants.largest_ratio)


def _covariate(windows: Windows, lags: Tensor, columns: Tensor, role: str, ahead: tuple[int, ...]) -> Tensor:
    """A covariate's recent and, if known, future values, less its mean. A gap ahead takes the value at the origin."""
    if role == "ahead":
        future = windows.ahead(windows.panel.values[columns])
        future = bin_means(torch.where(future.isnan(), lags[:, :1], future), ahead)
        lags = torch.cat([lags, future], dim=1)
    return lags - windows.panel.level[columns]


def base_states(fit: RidgeFit, error_variance: Tensor, layout: Layout) -> list[State]:
    """Each site's stored state. `error_variance` (site,) is that of its horizon's mean, out of fold."""
    penalty, slopes, intercept, mean, std, correlations, variance = map(host, (*fit[:-1], error_variance))
    return [
        {
            "penalty": float(penalty[site]),
            "coefficients": slopes[site, present],
            "intercept": intercept[site].copy(),
            "centre": mean[site, present],  # the features' means
            "spread": std[site, present],  # and their standard deviations
            "correlations": correlations[site][np.ix_(present, present)],
            "error_variance": float(variance[site]),
        }
        for site, present in enumerate(layout.present)
    ]


class LinearBase:
    """Many sites' regressions, from their states."""

    def __init__(self, states: Sequence[State], layout: Layout, device: torch.device) -> None:
        self._states, self._layout, self._device = states, layout, device
        self._slopes, self._mean, self._std = (
            on(device, layout.padded([state[key] for state in states], fill))
            for key, fill in (("coefficients", 0), ("centre", 0), ("spread", np.inf))
        )
        self._intercept = on(device, np.array([state["intercept"] for state in states]))[..., None]
        self._finite_std = self._std.nan_to_num(posinf=0)
        self._inverses: dict[tuple[int, float], Tensor] = {}

    def predict(self, inputs: Features) -> Tensor:
        """Forecasts (site, step, origin). Where features are doubtful, it is the regression without them."""
        features, unknown, _, reference = inputs
        forecasts = torch.baddbmm(self._intercept + (0 if reference is None else reference), self._slopes.mT, features)
        rows = _Rows(unknown)
        if not len(rows.sites):
            return forecasts
        # That is the same as giving each unknown feature the value that the known ones lead one to expect.
        absent, given = unknown[rows.sites, :, rows.origins], features[rows.sites, :, rows.origins]
        scaled = (given - self._mean[rows.sites]) / self._std[rows.sites]
        precision = self._precision(rows.distinct, None)
        products = rows.times(scaled.masked_fill(absent, 0), precision)
        changes = (
            (-_solve_blocks(precision, rows.numbers, absent, products) - scaled) * absent * self._finite_std[rows.sites]
        )
        forecasts[rows.sites, :, rows.origins] += rows.times(changes, self._slopes[on(self._device, rows.distinct)])
        return forecasts

    def error_growth(self, absent: Tensor) -> Tensor:
        """(site, 1, origin): by what factor errors grow without the `absent` (site, source, origin) inputs.

        What is lost is the variance of the absent features' term, given the other features.
        """
        growth = torch.ones_like(absent[:, :1], dtype=torch.float64)
        changed = torch.cat(
            [growth[..., :1] > 0, (absent[..., 1:] != absent[..., :-1]).any(dim=1, keepdim=True)], dim=2
        )
        rows = _Rows(absent & changed)  # an outage lasts, so only its first origin is worked out
        if not len(rows.sites):
            return growth
        lost = absent[rows.sites, :, rows.origins][:, on(self._device, self._layout.sources)]
        slopes = (self._slopes.mean(dim=2) * self._finite_std)[rows.sites] * lost
        variance = (slopes * _solve_blocks(self._precision(rows.distinct, 1e-6), rows.numbers, lost, slopes)).sum(dim=1)
        error_variance = on(self._device, np.array([state["error_variance"] or np.inf for state in self._states]))
        growth[rows.sites, 0, rows.origins] = (1 + variance.clamp(min=0) / error_variance[rows.sites]).sqrt()
        latest = (torch.arange(growth.shape[2], device=self._device) * changed).cummax(dim=2).values
        return growth.gather(2, latest)

    def _precision(self, sites: np.ndarray, ridge: float | None) -> Tensor:
        """The inverse of these sites' correlations, with a `ridge` or else their own penalty. Few sites need it."""
        keys = [(site, ridge or self._states[site]["penalty"]) for site in sites.tolist()]
        if new := [key for key in keys if key not in self._inverses]:
            size = self._layout.present.shape[1]  # padded to align each, so that its bits do not depend on the rest
            matrices = np.array([penalty * np.eye(size + -size % 8) for _, penalty in new])
            for matrix, (site, _) in zip(matrices, new, strict=True):
                matrix[np.ix_(*[np.flatnonzero(self._layout.present[site])] * 2)] += self._states[site]["correlations"]
            inverses = torch.cholesky_inverse(torch.linalg.cholesky(on(self._device, matrices)))[:, :size, :size]
            self._inverses |= dict(zip(new, inverses, strict=True))
        return torch.stack([self._inverses[key] for key in keys])


class _Rows:
    """The (site, origin) pairs at which any flag (site, ..., origin) is set, as rows."""

    def __init__(self, flags: Tensor) -> None:
        self.sites, self.origins = flags.to(torch.uint8).amax(dim=1).nonzero(as_tuple=True)
        self.distinct, first, numbers = np.unique(host(self.sites), return_index=True, return_inverse=True)
        places = np.arange(len(numbers)) - first[numbers]  # among the site's rows
        self.numbers, self._places = on(flags.device, numbers), on(flags.device, places)
        self._most = int(places.max(initial=0)) + 1

    def times(self, rows: Tensor, matrices: Tensor) -> Tensor:
        """Each row times its site's matrix, of which there is one for each distinct site."""
        padded = rows.new_zeros(len(matrices), self._most, rows.shape[1])
        padded[self.numbers, self._places] = rows
        return (padded @ matrices)[self.numbers, self._places]


def _solve_blocks(matrices: Tensor, numbers: Tensor, chosen: Tensor, right: Tensor) -> Tensor:
    """For each row, solve the block of its matrix that the `chosen` (row, feature) span. Other features get 0."""
    solved, device = torch.zeros_like(right), right.device
    sizes = np.minimum(-(-host(chosen.sum(dim=1)) // 8) * 8, chosen.shape[1])  # like sizes are padded to one
    order = torch.argsort((~chosen).to(torch.uint8), dim=1, stable=True)
    for size in np.unique(sizes[sizes > 0]).tolist():
        for rows in on(device, np.flatnonzero(sizes == size)).split(max(cells(device) // size**2, 1)):
            at = order[rows, :size]
            real, eye = chosen[rows[:, None], at], torch.eye(size, dtype=right.dtype, device=device)
            blocks = matrices[numbers[rows, None, None], at[..., None], at[:, None]]
            blocks = torch.where(real[..., None] & real[:, None], blocks, eye)
            solved[rows[:, None], at] = solve_positive(blocks, (right[rows[:, None], at] * real)[..., None])[..., 0]
    return solved
