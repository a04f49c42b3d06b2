"""The correction: small networks that learn the linear base's error from the state of the road and the clock."""

from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from ..arrays import Floats, Integers
from ..features.constants import Constants
from ..features.profiles import BY_DAY_TYPE, BY_WEEKDAY
from ..features.windows import Track, binned
from ..storage.keys import Stored
from ..training.examples import Examples
from ..training.settings import Hardware, Optimisation, Schedule
from ..validation import Count, CountOrZero, Section

_SUMMARY, _RESIDUALS, _VALUES, _CLOCK = range(4)  # the kinds of input
# Networks that see different inputs err differently, so their mean is better than any. Each takes the next of these.
_VISIBLE = (
    (_SUMMARY, _RESIDUALS, _VALUES, _CLOCK),
    (_SUMMARY, _RESIDUALS),
    (_SUMMARY, _VALUES, _CLOCK),
    (_SUMMARY, _RESIDUALS, _CLOCK),
)
_WEIGHT_DECAY = 0.2
_HUBER_DELTA = 1.5  # in standard deviations of the targets. A larger error, as at an incident, pulls no harder


class Correcting(Section):
    networks: CountOrZero = 8
    units: Count = 32
    epochs: Count = 20


class _Schedule(Schedule):
    of_batches: ClassVar[str] = "correction.networks"
    of_examples: ClassVar[str] = "correction.networks"

    learning_rate: float = 0.006


class CorrectionInputs(NamedTuple):
    features: Floats  # (origin, feature)
    noise: Floats  # (origin,): how large the base's errors are, in relation to each other
    weight: Floats  # (origin,): from 1 if every window is whole to 0 if any has gone silent
    kinds: Integers  # (feature,)


def correction_inputs(tracks: Sequence[Track], origins: Integers, base: Floats, counts: bool) -> CorrectionInputs:
    """For the first track. `base` (origin,) is the mean of the base's steps."""
    site, windows, edges = tracks[0], [track.windows(origins) for track in tracks], tracks[0].constants.correction_bins
    noise = np.sqrt(np.maximum(base, 0) / site.typical(origins) + 0.1) if counts else np.ones(len(origins))
    before, coming = np.split(windows[0].profiles, [site.lookback], axis=2)
    profile, rivals = coming[BY_WEEKDAY].mean(axis=1), (coming[BY_DAY_TYPE], before[BY_WEEKDAY, :, -site.horizon :])
    gaps = [(other - profile) / noise for other in (base, *(rival.mean(axis=1) for rival in rivals))]
    columns = [(_SUMMARY, np.column_stack([base, profile, *gaps, np.log(site.volatility(origins))]))]
    for track, cut in zip(tracks, windows, strict=True):
        columns.append((_VALUES, values := binned(cut.past[:, ::-1], edges)))
        if not track.is_covariate:
            normal = binned(cut.profiles[BY_WEEKDAY, :, site.lookback - 1 :: -1], edges)
            columns.append((_RESIDUALS, (values - normal) / noise[:, None]))
    assert site.clock is not None
    angle, day_off = 2 * np.pi * site.clock[0, origins], site.clock[1, origins]
    columns.append((_CLOCK, np.column_stack([np.sin(angle), np.cos(angle), day_off])))
    kinds = np.concatenate([np.full(block.shape[1], kind) for kind, block in columns])
    missing = np.max([track.missing_share(origins) for track in tracks], axis=0)
    weight = np.maximum(1 - missing / site.constants.silent_share, 0)
    return CorrectionInputs(np.hstack([block for _, block in columns]), noise, weight, kinds)


class Correction(Stored):
    """The mean of networks with one hidden layer each. torch is slow to import, so the methods import it."""

    _keys: ClassVar = {"centre": "mean_", "spread": "std_", "weights": "weights_", "gain": "gain_"}

    def __init__(self, settings: Correcting, constants: Constants, seed: int, hardware: Hardware) -> None:
        self.settings, self.constants, self.seed, self.hardware = settings, constants, seed, hardware
        self._network: Any = None  # built from the weights when it is first needed

    def fit(self, training: CorrectionInputs, errors: Floats, validation: tuple[CorrectionInputs, Floats]) -> Self:
        """`errors` (origin,) are the base's. If the networks do harm in `validation`, they are turned down."""
        import torch

        from ..models.correction import ParallelMlps
        from ..models.weights import seeded, weights_of
        from ..training.supervised import HuberLoss
        from ..training.trainer import train

        self.mean_, std = training.features.mean(axis=0), training.features.std(axis=0)
        # Until a weekday repeats, the two profiles differ by rounding alone, which goes with the size of the base.
        rounding = np.maximum(1e-9 * np.abs(self.mean_), 1e-11 * np.abs(self.mean_[0]))
        self.std_ = np.where(std > rounding, std, np.inf)
        sizes, targets = self.settings, errors / training.noise
        visible = [np.isin(training.kinds, _VISIBLE[number % len(_VISIBLE)]) for number in range(sizes.networks)]
        with seeded(self.seed):
            network = ParallelMlps(torch.tensor(np.array(visible)), sizes.units)
        unit = float(targets.std())
        examples = Examples([self._scaled(training.features)], targets[:, None] / (unit or 1), np.ones(len(targets)))
        plan = Optimisation(_Schedule(epochs=sizes.epochs), self.seed, _WEIGHT_DECAY, warm_up=0)
        train(network, HuberLoss(examples, _HUBER_DELTA), plan, self.hardware)
        self.weights_, self.gain_, self._network = weights_of(network), unit, None
        later, later_errors = validation
        said = self.predict(later.features) * later.weight
        slope = said @ (later_errors / later.noise) / (said @ said or 1.0)
        self.gain_ = unit * float(np.clip(2 * slope, 0, 1))  # from a slope of a half, it lowers the error as it is
        return self

    def predict(self, features: Floats) -> Floats:
        """The base's error (origin,), in units of the inputs' noise."""
        import torch

        from ..models.correction import ParallelMlps
        from ..models.weights import for_inference, run

        if self._network is None:  # the weights of hidden inputs are zero, so it needs no mask
            networks, units = self.weights_["output"].shape
            visible = torch.ones(networks, len(self.mean_))
            self._network = for_inference(lambda: ParallelMlps(visible, units), self.weights_)
        return self.gain_ * run(self._network, self._scaled(features)).mean(axis=1)

    def _scaled(self, features: Floats) -> Floats:
        """Standardised and softly clipped, so that an unheard-of input cannot give a wild answer."""
        scaled = (features - self.mean_) / self.std_
        scaled[np.abs(scaled) > self.constants.correction_cutoff] = 0
        return 2 * np.arcsinh(scaled / 2)
