"""The correction: small networks that learn the linear base's error from the state of the road and the clock."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from ..arrays import Floats, Integers
from ..data.profile import BY_DAY_TYPE, BY_WEEKDAY
from ..data.windows import Track
from ..neural.examples import Examples
from ..neural.settings import Hardware
from ..validation import Count, CountOrZero, Section
from .base import SILENT, binned

_BINS = (1, 2, 3, 5, 10, 20, 45)  # steps back
_SUMMARY, _DEVIATIONS, _VALUES, _CLOCK = range(4)  # the kinds of input
# Networks that see different inputs err differently, so their mean is better than any. Each takes the next of these.
_SEEN = (
    (_SUMMARY, _DEVIATIONS, _VALUES, _CLOCK),
    (_SUMMARY, _DEVIATIONS),
    (_SUMMARY, _VALUES, _CLOCK),
    (_SUMMARY, _DEVIATIONS, _CLOCK),
)


class Correcting(Section):
    networks: CountOrZero = 8
    units: Count = 32
    epochs: Count = 20


class Context(NamedTuple):
    inputs: Floats  # (origin, feature)
    noise: Floats  # (origin,): how large the base's errors are, in relation to each other
    trust: Floats  # (origin,): from 1 if every window is whole to 0 if any has gone silent
    kinds: Integers  # (feature,)


def context(tracks: Sequence[Track], origins: Integers, base: Floats, counts: bool) -> Context:
    """What the correction goes by, for the first track. `base` (origin,) is the mean of the base's steps."""
    own, windows = tracks[0], [track.windows(origins) for track in tracks]
    noise = np.sqrt(np.maximum(base, 0) / own.typical(origins) + 0.1) if counts else np.ones(len(origins))
    before, coming = np.split(windows[0].usual, [own.lookback], axis=2)
    usual, rivals = coming[BY_WEEKDAY].mean(axis=1), (coming[BY_DAY_TYPE], before[BY_WEEKDAY, :, -own.horizon :])
    gaps = [(other - usual) / noise for other in (base, *(rival.mean(axis=1) for rival in rivals))]
    columns = [(_SUMMARY, np.column_stack([base, usual, *gaps, np.log(own.unrest(origins))]))]
    for track, cut in zip(tracks, windows, strict=True):
        columns.append((_VALUES, values := binned(cut.past[:, ::-1], _BINS)))
        if not track.is_covariate:
            normal = binned(cut.usual[BY_WEEKDAY, :, own.lookback - 1 :: -1], _BINS)
            columns.append((_DEVIATIONS, (values - normal) / noise[:, None]))
    assert own.clock is not None
    angle, day_off = 2 * np.pi * own.clock[0, origins], own.clock[1, origins]
    columns.append((_CLOCK, np.column_stack([np.sin(angle), np.cos(angle), day_off])))
    kinds = np.concatenate([np.full(block.shape[1], kind) for kind, block in columns])
    trust = np.maximum(1 - np.max([track.lack(origins) for track in tracks], axis=0) / SILENT, 0)
    return Context(np.hstack([block for _, block in columns]), noise, trust, kinds)


class Correction:
    """The mean of networks with one hidden layer each, held side by side as one wide layer."""

    def __init__(self, settings: Correcting, seed: int, hardware: Hardware) -> None:
        self.settings, self.seed, self.hardware = settings, seed, hardware

    def fit(self, training: Context, misses: Floats, held_out: tuple[Context, Floats]) -> Self:
        """`misses` (origin,) are the base's errors. If the networks do harm on `held_out`, they are turned down."""
        from ..neural.networks import SideBySide, seeded  # torch is slow to import, and forecasting does not need it
        from ..neural.training import anneal

        self.centre_, spread = training.inputs.mean(axis=0), training.inputs.std(axis=0)
        # Until a weekday repeats, the two profiles differ by rounding alone, which goes with the size of the base.
        rounding = np.maximum(1e-9 * np.abs(self.centre_), 1e-11 * np.abs(self.centre_[0]))
        self.spread_ = np.where(spread > rounding, spread, np.inf)
        sizes, targets = self.settings, misses / training.noise
        seen = [np.isin(training.kinds, _SEEN[number % len(_SEEN)]) for number in range(sizes.networks)]
        with seeded(self.seed):
            network = SideBySide(np.array(seen), sizes.units)
        unit = float(targets.std())
        examples = Examples([self._scaled(training.inputs)], targets[:, None] / (unit or 1), np.ones(len(targets)))
        anneal(network, examples, sizes.epochs, self.hardware, self.seed)
        self.hidden_, self.bias_, self.output_ = network.arrays()
        self.gain_ = unit
        later, later_misses = held_out
        said = self.predict(later.inputs) * later.trust
        slope = said @ (later_misses / later.noise) / (said @ said or 1.0)
        self.gain_ = unit * float(np.clip(2 * slope, 0, 1))  # from a slope of a half, it lowers the error as it is
        return self

    def predict(self, inputs: Floats) -> Floats:
        """The base's error (origin,), in units of the context's noise."""
        return self.gain_ * (np.maximum(self._scaled(inputs) @ self.hidden_ + self.bias_, 0) @ self.output_)

    def _scaled(self, inputs: Floats) -> Floats:
        """Standardised, with the tails drawn in, so that an unheard-of input cannot give a wild answer."""
        scaled = (inputs - self.centre_) / self.spread_
        scaled[np.abs(scaled) > 1e9] = 0  # in format 2, a spread may be that of rounding
        return 2 * np.arcsinh(scaled / 2)
