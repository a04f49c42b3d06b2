"""One ridge regression for all sites, from their known errors to the next one. It is solved again at every sample."""

from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from ..arrays import Floats, Integers
from ..features.tensors import on
from .ledger import Ledger
from .spec import AdaptationSpec, Pace

_RIVALS, _OF_EARLIER_DAYS = 4, 3
_MISSES_PER_WIDTH = 3  # an interval that is 1% wider is missed about 3% less often


def feature_count(spec: AdaptationSpec) -> int:
    return 1 + len(spec.error_hours) + _OF_EARLIER_DAYS + _RIVALS


class Situation(NamedTuple):
    """What is known of some forecasts as they are made. Each tensor is (site, ..., origin)."""

    rivals: Tensor  # the profile, the linear base, the last horizon's mean and the last sample, each less the forecast
    size: Tensor  # what its error is a share of
    unit: Tensor  # that in which the regression works: between the error's usual size here and now
    typical: Tensor  # (site, 1, 1): the site's level


class PastErrors:
    """Some sites' errors, as running sums on a device. Those of working days and of days off are also kept apart."""

    def __init__(self, pace: Pace, ledger: Ledger, sites: Integers, device: torch.device) -> None:
        self._pace, self._origins, self._device = pace, ledger.origins, device
        errors, sizes = (on(device, own[:, sites].T) for own in (ledger.errors, ledger.sizes))
        off, counts = on(device, ledger.days_off), (sizes > 0).double()
        self._overall, *by_type = (
            torch.nn.functional.pad(torch.stack(pair, dim=1), (1, 0)).cumsum_(dim=2)
            for pair in ((errors, sizes), (errors * ~off, counts * ~off), (errors * off, counts * off))
        )
        self._by_type = torch.cat(by_type, dim=2)

    def features(
        self, origins: Integers, days_off: NDArray[np.bool_], floors: Integers | None, now: Situation
    ) -> Tensor:
        """(site, feature, origin). Errors at origins before the `floors` (site, origin) do not count."""
        pace, spec, known = self._pace, self._pace.spec, origins - self._pace.horizon
        least = None if floors is None else on(self._device, self._origins.searchsorted(floors))[:, None, None]

        def sums(table: Tensor, first: Floats, last: Floats, offset: Integers) -> tuple[Tensor, ...]:
            """Over the origins after `first` and up to `last`, which are (span, origin)."""
            ends = on(self._device, self._origins.searchsorted(np.minimum([first, last], known), "right"))
            if least is None:
                found = table[..., ends + on(self._device, offset)]
            else:
                places = (ends.maximum(least) + on(self._device, offset)).flatten(1)[:, None].expand(-1, 2, -1)
                found = table.gather(2, places).unflatten(2, ends.shape)
            return (found[:, :, 1] - found[:, :, 0]).unbind(1)

        spans = np.array([max(pace.horizon, 2 * pace.spacing), *(np.array(spec.error_hours) * pace.day / 24)])[:, None]
        errors, sizes = sums(self._overall, known - spans, known + 0 * spans, 0 * origins)
        recent = errors / (sizes + on(self._device, spec.span_prior * spans / pace.spacing) * now.typical) * now.size
        ages = np.arange(1, spec.earlier_days + 1)[:, None]
        then, fading = origins - ages * pace.calendar_day, on(self._device, spec.day_decay ** (ages - 1.0))
        features = [recent]
        for width in (1, 3):
            around = then - width * pace.spacing - 0.5, then + width * pace.spacing
            errors, counts = sums(self._by_type, *around, days_off * self._overall.shape[2])
            features.append((errors * fading).sum(1, keepdim=True) / ((counts * fading).sum(1, keepdim=True) + width))
            features += [errors[:, :1] / (counts[:, :1] + 0.3)] if width == 1 else []
        return (torch.cat([*features, now.rivals], dim=1) / now.unit).clamp_(-spec.feature_clip, spec.feature_clip)


def ramp(horizon: int) -> Floats:
    """Over the steps, with a mean of 0 and a mean square of 1. A correction is a constant and a multiple of this."""
    centred = np.arange(horizon) - (horizon - 1) / 2
    return centred / (centred.std() or 1)


def shares(spec: AdaptationSpec, merits: Floats) -> Floats:
    """How much of the correction to apply: as much as would lately have been best. It is none until it has helped."""
    return (merits[..., 0] / (merits[..., 1] + spec.share_prior)).clip(0, 1)


class Outcomes(NamedTuple):
    """Of the ledger's last samples. A column is the horizon's mean, and then its steps."""

    features: Floats  # (sample, site, feature)
    errors: Floats  # (sample, site, column), in the regression's unit
    half_widths: Floats  # (sample, site, column), likewise
    turned: NDArray[np.bool_]  # (sample, site): a shift has been noticed or has ended since the sample before


class Aims(NamedTuple):
    coverage: float
    median: bool  # whether forecasts aim at that, and not at the mean
    pooled: NDArray[np.bool_]  # (site,): those that all learn from
    widened: NDArray[np.bool_]  # (site,): those whose intervals follow their misses


def learn(pace: Pace, ledger: Ledger, new: Outcomes, aims: Aims) -> Floats:
    """Fill in what the ledger's last samples teach, in order. Each is judged as it was forecast at its origin.

    It returns the horizons' errors (sample, site) that were left after their corrections, over any widening.
    """
    (coverage, median, pooled, widened), corrected = aims, []
    spec, first, slope = pace.spec, len(ledger.origins) - len(new.errors), ramp(pace.horizon)
    weight, penalty = min(pace.spacing / pace.horizon, 1), spec.penalty * np.eye(new.features.shape[2])
    shapes, limits = np.array([np.ones(1 + pace.horizon), np.append(0, slope)]), np.log(spec.widening_limits)
    rate = pace.spacing / (_MISSES_PER_WIDTH * (1 - coverage) * spec.coverage_days * pace.day)
    fading = pace.decay(spec.half_life_days), pace.decay(spec.share_half_life_days)
    then, kinds = ledger.known_at(ledger.origins[first:], pace.horizon), np.append(0, np.ones(pace.horizon, int))
    for at, past, (features, errors, half, turned) in zip(
        range(first, len(ledger.origins)), then, zip(*new, strict=True), strict=True
    ):
        valid, corrections = ledger.sizes[at] > 0, features @ ledger.weights[past]
        for array in (ledger.moments, ledger.weights, ledger.merits, ledger.widening):
            array[at] = array[at - 1]
        if (used := valid & pooled).any():
            steps = np.sign(errors[used, 1:]) if median else errors[used, 1:]
            targets = np.column_stack([steps.mean(axis=1), steps @ slope / pace.horizon])
            targets, made = targets.clip(-spec.target_clip, spec.target_clip), corrections[used, 0]
            ledger.merits[at] = fading[1] * ledger.merits[at] + weight * np.array([made @ targets[:, 0], made @ made])
            rows = np.hstack([features[used], targets])
            rows -= rows.mean(axis=0) * (1 - (1 + len(rows) * spec.site_correlation) ** -0.5)
            moments = ledger.moments[at] = fading[0] * ledger.moments[at] + weight * rows[:, :-2].T @ rows
            ledger.weights[at] = np.linalg.solve(moments[:, :-2] + penalty, moments[:, -2:])

        left = errors - shares(spec, ledger.merits[past]) * corrections @ shapes
        corrected.append(left[:, 0] / np.exp(ledger.widening[past, :, 0].clip(0)))
        missed = np.abs(left) > half * np.exp(ledger.widening[past])[:, kinds]
        excess = np.column_stack([missed[:, 0], missed[:, 1:].mean(axis=1)]) - (1 - coverage)
        excess *= (valid & widened)[:, None]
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
