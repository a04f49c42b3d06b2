"""The one record of errors: what was seen and learnt at each sampled origin, once its horizon had ended.

Cutting it short goes back in time.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..arrays import GOLDEN, Floats, Integers
from ..data.durations import DAY
from ..validation import Section

NEVER = -(2**40)  # a row before all others

_AMPLE_DAYS = 10


class TrackingSpec(Section):
    """The tracker's constants. An hour stands for the horizon where that is longer, and days then stretch with it."""

    samples_per_horizon: float = 2
    least_spacing_minutes: float = 10
    exact_days: int = 14  # how far back a corrected row is learnt in its place

    # The regression on past errors. Sizes are in standard deviations of the error.
    error_hours: tuple[float, ...] = (3, 8, 24, 72)
    span_prior: float = 0.15  # shrinkage: this share of a span more counts as having had no error
    earlier_days: int = 7
    day_decay: float = 0.7
    error_clip: float = 2
    target_clip: float = 3
    feature_clip: float = 6
    penalty: float = 50  # in horizons that do not overlap
    site_correlation: float = 0.2  # of errors at one time, so that many sites do not count as independent
    half_life_days: float = 7
    share_half_life_days: float = 1.5  # of the running sums by which the correction is shrunk
    share_prior: float = 2  # the strength of the prior that the correction is of no use

    proportional: bool = True  # whether each step's part of the correction follows the width of its interval

    # The safeguard
    safeguard_samples: float = 16  # that its running mean covers
    safeguard_noise: float = 0.25  # in variances of the error
    safeguard_lags: tuple[float, float] = (0.25, 0.45)  # at which it begins to count, and takes over

    # Intervals and quantiles
    coverage_days: float = 3  # over which one site's lack of coverage is made up for
    most_sites_pooled: int = 36
    widening_limits: tuple[float, float] = (0.5, 4)
    rank_days: float = 2  # whose errors move the quantiles
    rank_prior: float = 0.1  # of that span
    step_drift: float = 0.5  # of the horizon's, since single steps are mostly noise

    # Level shifts. Sizes are logs of ratios, and spans are in days' worth of a site's profile.
    shift_spans: tuple[float, ...] = (1 / 30, 1 / 8, 1 / 3, 1.5)  # the first is only for a shift just begun or ended
    least_shift: float = 0.18
    shift_margin: float = 1.5  # times what a span's ratio exceeds in a tenth of training
    unusual_day: float = 1.5  # times the network's deviation adds to that limit: on such days, sites differ
    shift_spread: float = 0.6  # the most by which three spans may differ, as a share of the shift
    settling_days: int = 7  # in which a shift's size is refined, and it may be found to have ended
    easing_minutes: int = 180
    least_refinement: float = 0.02
    largest_gain: float = 10
    least_guarded: float = 0  # the least gain that is dropped at once where it does harm
    guard_rows: int = 4  # whose mean shows that too
    upset_sites: int = 5  # for a network-wide anomaly: the fewest sites of which no one incident slows half

    @classmethod
    def after(cls, training_days: float) -> Self:
        """The spec after so many days of training. With few, the priors are weaker, so it is corrected sooner."""
        defaults, share = cls(), min(training_days / _AMPLE_DAYS, 1)
        return cls(penalty=share * defaults.penalty, share_prior=share**0.5 * defaults.share_prior)


@dataclass(frozen=True)
class Timing:
    """A spec's spans for one model, in steps. Origins and rows are numbered as by `Predictor.since_validation`."""

    spec: TrackingSpec
    step: pd.Timedelta
    lookback: int
    horizon: int

    @property
    def calendar_day(self) -> int:
        return max(int(DAY // self.step), 1)

    @property
    def day(self) -> float:
        return max(float(DAY / self.step), 24 * self.horizon)

    @property
    def spacing(self) -> float:
        """The mean distance between the origins that are learnt from."""
        least = pd.Timedelta(minutes=self.spec.least_spacing_minutes) / self.step
        return float(max(self.horizon / self.spec.samples_per_horizon, least, 1))

    @property
    def pause(self) -> int:
        """After so many rows without any value, learning waits for a whole window."""
        return max(self.calendar_day // 3, 1)

    @property
    def easing(self) -> int:
        return max(int(pd.Timedelta(minutes=self.spec.easing_minutes) // self.step), 1)

    @property
    def reach(self) -> int:
        """How far before an origin the samples lie that bear on it directly."""
        days = max(self.spec.earlier_days * self.calendar_day, self.spec.settling_days * self.day)
        return int(max(days, max(self.spec.error_hours) * self.day / 24) + 3 * self.spacing + 3 * self.horizon)

    def sampled(self, origins: Integers) -> Integers:
        """The origins that are learnt from. Horizons overlap, so the others would add little."""
        return origins[origins * GOLDEN % 1 < 1 / self.spacing]

    def decay(self, half_life_days: float) -> float:
        """The factor by which a running sum decays from one sample to the next."""
        return float(np.exp2(-self.spacing / (half_life_days * self.day)))


class Ledger(NamedTuple):
    """A row for each sampled origin. The first row only holds what had been learnt before the rest.

    The fields' names are stored keys.
    """

    origins: Integers
    days_off: NDArray[np.bool_]
    actual: Floats  # (sample, column): the horizon's mean, or 0 where `usual` is
    usual: Floats  # (sample, column): the profile's mean at the level of training, or 0 if the horizon does not count
    expected: Floats  # (sample, column): that profile, times the other sites' median ratio to theirs
    errors: Floats  # (sample, site): the ensemble's errors before any correction, clipped
    sizes: Floats  # (sample, site): the denominator of the relative error, or 0 if there is no error
    ranks: Floats  # (sample, site): of the corrected error among its quantiles, from -0.5 to 0.5
    moments: Floats  # (sample, feature, feature + 2): the regression's running sums
    weights: Floats  # (sample, feature, 2): for the horizon's mean, and for its slope
    merits: Floats  # (sample, 2): the shrinkage's running sums: of correction times error, and of correction squared
    widening: Floats  # (sample, site, 2): the log of the factor for the horizon's interval, and for its steps'
    lags: Floats  # (sample, site): see `correction.lagging`

    @classmethod
    def blank(cls, columns: int, sites: int, features: int) -> "Ledger":
        shapes = *[(columns,)] * 3, *[(sites,)] * 3, (features, features + 2), (features, 2), (2,), (sites, 2), (sites,)
        return cls(np.array([NEVER]), np.zeros(1, bool), *(np.zeros((1, *shape)) for shape in shapes))

    def known_at(self, origins: Integers, horizon: int) -> Integers:
        """The place of the last sample whose horizon had ended by each origin."""
        return (self.origins.searchsorted(origins - horizon, "right") - 1).clip(0)

    def drift(self, sites: Integers, first: Integers, last: Integers, prior: float) -> Floats:
        """(site, 2, origin): how much higher and further out the errors ranked than calibrated quantiles would have it.

        It covers the samples from `first` (site, origin) to `last` (origin,), shrunk by `prior` samples of no drift.
        """
        ranks, valid = self.ranks[:, sites].T, self.sizes[:, sites].T > 0
        sums = np.pad(
            np.stack([ranks, np.abs(ranks) - 0.25, valid], 1) * valid[:, None], ((0, 0), (0, 0), (1, 0))
        ).cumsum(2)
        stop = self.origins.searchsorted(last, "right")
        sums = sums[..., stop] - np.take_along_axis(
            sums, np.minimum(self.origins.searchsorted(first), stop)[:, None], 2
        )
        drift: Floats = sums[:, :2] / (sums[:, 2:] + prior)
        return drift

    def before(self, origin: int) -> "Ledger":
        count = max(int(self.origins.searchsorted(origin)), 1)
        return Ledger._make(array[:count] for array in self)

    def since(self, origin: int) -> "Ledger":
        first = max(int(self.origins.searchsorted(origin)) - 1, 0)
        return Ledger._make(array[first:] for array in self)

    def extended(self, origins: Integers, days_off: NDArray[np.bool_]) -> "Ledger":
        """A copy with room for these samples."""
        rest = (np.concatenate([array, np.zeros((len(origins), *array.shape[1:]))]) for array in self[2:])
        return Ledger._make([np.append(self.origins, origins), np.append(self.days_off, days_off), *rest])

    def widened(self, columns: int, sites: int) -> "Ledger":
        """A copy with so many more columns and sites, of which nothing is known."""
        more = dict.fromkeys(["actual", "usual", "expected"], columns) | dict.fromkeys(
            ["errors", "sizes", "ranks", "widening", "lags"], sites
        )
        return Ledger._make(
            np.pad(array, [(0, more[name] * (axis == 1)) for axis in range(array.ndim)]) if name in more else array
            for name, array in self._asdict().items()
        )
