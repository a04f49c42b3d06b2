"""The adjustment of an ensemble's forecast by its recent errors.

One ridge regression for all sites predicts the next error from the known ones, and is solved again at every sample.

The safeguard is a forecast that rests on nothing learnt, for a site at which the ensemble keeps doing far worse than
that. A trend may have ended, or the series may have gone where training never did.

In an anomaly, such as snow, a whole network's speeds are unlike any in training. An ensemble has then seen only
incidents that look like it, and expects a recovery that does not come.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from ..arrays import Floats, Integers
from ..panel.panel import Panel
from ..panel.tensors import on
from ..panel.windows import Windows
from .ledger import Ledger, Timing, TrackingSpec

_ALTERNATIVES, _OF_EARLIER_DAYS = 4, 3
_MISSES_PER_WIDTH = 3  # an interval that is 1% wider is missed about 3% less often

SPEED_QUANTITIES = ("speed", "travel_time")  # those that have anomalies
_RARE = 0.995


def feature_count(spec: TrackingSpec) -> int:
    return 1 + len(spec.error_hours) + _OF_EARLIER_DAYS + _ALTERNATIVES


class ForecastContext(NamedTuple):
    """What is known of some forecasts as they are made. Each tensor is (site, ..., origin)."""

    alternatives: Tensor  # the profile, the base, the last horizon's mean and the last sample, each less the forecast
    size: Tensor  # the denominator of the relative error
    error_scale: Tensor  # standardises the regression: between the error's std in training and at this origin
    level_scale: Tensor  # (site, 1, 1): the site's level


class PastErrors:
    """Some sites' errors, as running sums on a device. Those of working days and of days off are also kept apart."""

    def __init__(self, timing: Timing, ledger: Ledger, sites: Integers, device: torch.device) -> None:
        self._timing, self._origins, self._device = timing, ledger.origins, device
        errors, sizes = (on(device, array[:, sites].T) for array in (ledger.errors, ledger.sizes))
        off, counts = on(device, ledger.days_off), (sizes > 0).double()
        self._overall, *by_type = (
            torch.nn.functional.pad(torch.stack(pair, dim=1), (1, 0)).cumsum_(dim=2)
            for pair in ((errors, sizes), (errors * ~off, counts * ~off), (errors * off, counts * off))
        )
        self._by_type = torch.cat(by_type, dim=2)

    def features(
        self, origins: Integers, days_off: NDArray[np.bool_], floors: Integers | None, context: ForecastContext
    ) -> Tensor:
        """The regression's inputs (site, feature, origin), without errors from before the `floors` (site, origin)."""
        timing, spec, known = self._timing, self._timing.spec, origins - self._timing.horizon
        least = None if floors is None else on(self._device, self._origins.searchsorted(floors))[:, None, None]

        def sums(table: Tensor, first: Floats, last: Floats, offset: Integers) -> tuple[Tensor, ...]:
            """The table's sums over the origins after `first` and up to `last`, which are (span, origin)."""
            ends = on(self._device, self._origins.searchsorted(np.minimum([first, last], known), "right"))
            if least is None:
                found = table[..., ends + on(self._device, offset)]
            else:
                places = (ends.maximum(least) + on(self._device, offset)).flatten(1)[:, None].expand(-1, 2, -1)
                found = table.gather(2, places).unflatten(2, ends.shape)
            return (found[:, :, 1] - found[:, :, 0]).unbind(1)

        spans = np.array([max(timing.horizon, 2 * timing.spacing), *(np.array(spec.error_hours) * timing.day / 24)])[
            :, None
        ]
        errors, sizes = sums(self._overall, known - spans, known + 0 * spans, 0 * origins)
        recent = (
            errors
            / (sizes + on(self._device, spec.span_prior * spans / timing.spacing) * context.level_scale)
            * context.size
        )
        ages = np.arange(1, spec.earlier_days + 1)[:, None]
        same_time, decay = origins - ages * timing.calendar_day, on(self._device, spec.day_decay ** (ages - 1.0))
        features = [recent]
        for width in (1, 3):
            around = same_time - width * timing.spacing - 0.5, same_time + width * timing.spacing
            errors, counts = sums(self._by_type, *around, days_off * self._overall.shape[2])
            features.append((errors * decay).sum(1, keepdim=True) / ((counts * decay).sum(1, keepdim=True) + width))
            features += [errors[:, :1] / (counts[:, :1] + 0.3)] if width == 1 else []
        return (torch.cat([*features, context.alternatives], dim=1) / context.error_scale).clamp_(
            -spec.feature_clip, spec.feature_clip
        )


def ramp(horizon: int) -> Floats:
    """A line over the steps, of mean 0 and mean square 1. A correction is a constant plus a multiple of it."""
    centred = np.arange(horizon) - (horizon - 1) / 2
    return centred / (centred.std() or 1)


def shares(spec: TrackingSpec, merits: Floats) -> Floats:
    """The correction's shrinkage: the share of it that would recently have been best. It is 0 until it has helped."""
    return (merits[..., 0] / (merits[..., 1] + spec.share_prior)).clip(0, 1)


class Outcomes(NamedTuple):
    """What came of the ledger's last samples. A column is the horizon's mean, and then its steps."""

    features: Floats  # (sample, site, feature)
    errors: Floats  # (sample, site, column), over `ForecastContext.error_scale`
    half_widths: Floats  # likewise, and NaN where the outcome is as good as certain
    plain_errors: Floats  # likewise, of the safeguard
    spread: Floats  # (sample, site, column): each step's multiple of the correction
    turned: NDArray[np.bool_]  # (sample, site): a shift has been noticed or has ended since the sample before


class LearningOptions(NamedTuple):
    """What the regression and the intervals aim at, and which sites take part."""

    coverage: float
    median: bool  # whether forecasts aim at the median, and not at the mean
    pooled: NDArray[np.bool_]  # (site,): the sites that the regression is fitted to
    widened: NDArray[np.bool_]  # (sample, site): where intervals follow their coverage, and there is a safeguard


def learn(timing: Timing, ledger: Ledger, new: Outcomes, options: LearningOptions) -> Floats:
    """Update the regression and the intervals with the ledger's last samples, each as it was forecast at its origin.

    Returns the horizons' errors (sample, site) that were left after their corrections, divided by any widening.
    """
    (coverage, median, pooled, _), corrected = options, []
    spec, first, slope = timing.spec, len(ledger.origins) - len(new.errors), ramp(timing.horizon)
    weight, penalty = min(timing.spacing / timing.horizon, 1), spec.penalty * np.eye(new.features.shape[2])
    shapes, limits = np.array([np.ones(1 + timing.horizon), np.append(0, slope)]), np.log(spec.widening_limits)
    rate = timing.spacing / (_MISSES_PER_WIDTH * (1 - coverage) * spec.coverage_days * timing.day)
    decay = timing.decay(spec.half_life_days), timing.decay(spec.share_half_life_days)
    then, kinds = ledger.known_at(ledger.origins[first:], timing.horizon), np.append(0, np.ones(timing.horizon, int))
    for at, past, widened, (features, errors, half_widths, plain_errors, spread, turned) in zip(
        range(first, len(ledger.origins)), then, options.widened, zip(*new, strict=True), strict=True
    ):
        valid, corrections = ledger.sizes[at] > 0, features @ ledger.weights[past]
        for array in (ledger.moments, ledger.weights, ledger.merits, ledger.widening):
            array[at] = array[at - 1]
        if (used := valid & pooled).any():
            steps = np.sign(errors[used, 1:]) if median else errors[used, 1:]
            targets = np.column_stack([steps.mean(axis=1), steps @ slope / timing.horizon])
            targets, predicted = targets.clip(-spec.target_clip, spec.target_clip), corrections[used, 0]
            ledger.merits[at] = decay[1] * ledger.merits[at] + weight * np.array(
                [predicted @ targets[:, 0], predicted @ predicted]
            )
            rows = np.hstack([features[used], targets])
            rows -= rows.mean(axis=0) * (1 - (1 + len(rows) * spec.site_correlation) ** -0.5)
            moments = ledger.moments[at] = decay[0] * ledger.moments[at] + weight * rows[:, :-2].T @ rows
            ledger.weights[at] = np.linalg.solve(moments[:, :-2] + penalty, moments[:, -2:])

        residuals = errors - shares(spec, ledger.merits[past]) * corrections @ shapes * spread
        lags = np.where(turned, 0, ledger.lags[at - 1])
        ledger.lags[at] = np.where(valid & widened, lagging(spec, lags, residuals[:, 0], plain_errors[:, 0]), lags)
        residuals += safeguard_weight(spec, ledger.lags[past])[:, None] * (plain_errors - residuals)
        corrected.append(residuals[:, 0] / np.exp(ledger.widening[past, :, 0].clip(0)))
        uncovered = np.abs(residuals) > half_widths * np.exp(ledger.widening[past])[:, kinds]
        excess = (uncovered - (1 - coverage)) * ~np.isnan(half_widths)
        excess = np.column_stack([excess[:, 0], excess[:, 1:].mean(axis=1)]) * (valid & widened)[:, None]
        if count := int((used & widened).sum()):  # many sites show a common change sooner than one can
            excess += (
                (valid & widened)[:, None]
                * excess[used].sum(axis=0)
                / count
                * (min(count, spec.most_sites_pooled) ** 0.5 - 1)
            )
        widening = (ledger.widening[at] + rate * excess).clip(*limits)
        ledger.widening[at] = np.where(turned[:, None], np.minimum(widening, 0), widening)
    return np.array(corrected)


def anchored_profile(windows: Windows) -> Tensor:
    """(site, step, origin): the plain profile ahead, moved to meet the last samples."""
    last = slice(-max(windows.horizon // 4, 1), None)
    residuals = windows.past[: windows.sites, last] - windows.plain_before[:, last]
    return windows.plain_ahead + residuals.mean(dim=1, keepdim=True)


def lagging(spec: TrackingSpec, before: Floats, errors: Floats, plain_errors: Floats) -> Floats:
    """How far the ensemble lags the safeguard after one more sample: a running mean of scores from -1 to 1.

    The errors are in standard deviations of the ensemble's, so ordinary ones count for little.
    """
    score = (errors**2 - plain_errors**2) / (errors**2 + plain_errors**2 + spec.safeguard_noise)
    return before + (score - before) / spec.safeguard_samples


def safeguard_weight(spec: TrackingSpec, lag: Floats) -> Floats:
    return np.asarray(np.interp(lag, spec.safeguard_lags, (0, 1)))


def anomaly_limit(spec: TrackingSpec, training: Panel, sites: Sequence[str]) -> float:
    """The size of the network's median log ratio to its profiles, beyond which a row is anomalous."""
    return max(
        spec.least_shift, spec.shift_margin * float(np.quantile(_median_deviations(spec, training, sites, 0), _RARE))
    )


def anomalous_rows(
    spec: TrackingSpec, panel: Panel, sites: Sequence[str], limit: float, first: int
) -> NDArray[np.bool_]:
    """For each row, whether its window holds an anomaly. Rows before `first` are taken as normal."""
    so_far = np.cumsum(
        np.append(np.zeros(first + panel.lookback, bool), _median_deviations(spec, panel, sites, first) > limit)
    )
    return so_far[panel.lookback :] > so_far[: -panel.lookback]


def scaled_profile(windows: Windows) -> Tensor:
    """(site, step, origin): the profile ahead, times how the last samples compare with theirs."""
    last = slice(-max(windows.horizon // 4, 1), None)
    recent, profile = (
        rows[: windows.sites, last].mean(dim=1, keepdim=True) for rows in (windows.past, windows.profile_before)
    )
    return windows.profile_ahead * torch.where(profile > 0, recent / profile, 1)


def _median_deviations(spec: TrackingSpec, panel: Panel, sites: Sequence[str], first: int) -> Floats:
    """For each row from `first`, the size of the log of the sites' median ratio to their profiles; 0 with too few."""
    values = np.array([panel[site].trusted(0)[first:] for site in sites])
    profiles = panel.profile[panel.places(sites), first : panel.rows]
    known = (values > 0) & (profiles > 0)
    ratios = np.sort(np.divide(values, profiles, out=np.full(profiles.shape, np.inf), where=known), axis=0)
    counts = known.sum(0)
    median = np.take_along_axis(ratios, counts[None] // 2, 0)[0]
    return np.where(counts >= max(spec.upset_sites, len(sites) / 2), np.abs(np.log(median)), 0)
