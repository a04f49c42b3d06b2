"""Noise-assisted variants of EMD, which average over trials to keep time scales from mixing."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from .checks import Floats, check_choice, check_count, check_number
from .emd import Counts, Sifter
from .kernels.scaling import standard_deviations
from .kernels.stages import staged_imfs
from .noise import NoiseModes, fresh_bank, white_bank, white_noise
from .threads import in_order

if TYPE_CHECKING:
    from .cuda.sifting import Method

NOISE_SCALES = ("std", "range")

_BANK_SAMPLES = 2**18  # more noise than this is made trial by trial, and not kept
_LONG = 2000  # from this length, one trial outweighs handing it to a thread

Noise = Floats | Callable[[int], Floats]  # all trials (signal or 1, trial, time), or one trial's (time,) on demand


@dataclass(frozen=True, kw_only=True)
class NoiseAssisted(Sifter):
    """A sifter that averages over trials with added noise. `EEMD` describes the settings."""

    trials: int = 25
    noise: float = 0.2
    noise_scale: str = "std"
    paired: bool = False
    seed: int = 0
    fresh_noise: bool = False

    _local_means: ClassVar[bool] = False

    def __post_init__(self) -> None:
        super().__post_init__()
        check_count("trials", self.trials, most=1_000_000)
        check_number("noise", self.noise, zero=True, most=1e6)
        check_choice("noise_scale", self.noise_scale, NOISE_SCALES)
        check_choice("paired", self.paired, (False, True))
        check_choice("fresh_noise", self.fresh_noise, (False, True))
        check_count("seed", self.seed, least=0)
        if self.paired and self.trials % 2:
            raise ValueError(f"paired noise needs an even number of trials, but trials is {self.trials}.")

    def _cuda_method(self, length: int) -> "Method | None":
        from .cuda.sifting import Noise

        noise = Noise(
            int(self.trials), float(self.noise), self.noise_scale, self.paired, int(self.seed), self.fresh_noise
        )
        return self._sifting_on_cuda(length, noise, isinstance(self, CEEMDAN), self._local_means)

    def _threads_within(self, signals: int, length: int, workers: int) -> bool:
        return length >= _LONG and not self.fresh_noise and (signals < 4 * workers or not self._banked(length, 1))

    def _chunk_size(self, length: int) -> int:
        if self.fresh_noise:  # threads take larger chunks, or they would wait for the GIL
            return super()._chunk_size(length) * (1 if self.workers == 1 else 4) // self.trials
        # Noise that is not kept is made once a chunk, so larger chunks share its cost.
        return super()._chunk_size(length) if self._banked(length, 1) else 2**19 // length

    def _banked(self, length: int, workers: int) -> bool:
        return workers == 1 and self.trials * length <= _BANK_SAMPLES

    def _white(self, signals: Floats, workers: int) -> Noise:
        length = signals.shape[1]
        if self.fresh_noise:
            return fresh_bank(self.seed, self.trials, signals, self.paired)
        if self._banked(length, workers):
            return white_bank(self.seed, self.trials, length, self.paired)[None]
        return self._white_trial(length)

    def _white_trial(self, length: int) -> Callable[[int], Floats]:
        return partial(white_noise, self.seed, length=length, paired=self.paired)

    def _gains(self, signals: Floats) -> Floats:
        if self.noise_scale == "range":
            return self.noise * np.ptp(signals, axis=1)
        standard_deviations(signals, stds := np.empty(len(signals)))
        return self.noise * stds

    def _mean_imfs(
        self, signals: Floats, gains: Floats, noise: Noise, n_imfs: int, workers: int
    ) -> tuple[Floats, Counts, Floats]:
        """Over trials: the mean IMFs (signal, imf, time), the most found (signal,), and for local means the mean noise.

        Every branch adds the trials up in the same order, and so gives the same bits.
        """
        count, length = signals.shape
        sums, noise_sum = np.zeros((count, n_imfs, length)), np.zeros(length)
        if not callable(noise):
            found = self._add_imfs(signals, gains, noise, sums)
            noise_sum = noise.sum(axis=1) if self._local_means else noise_sum
        else:
            size = max(_BANK_SAMPLES // length, 1) if workers == 1 else 1

            def run(first: int) -> tuple[Floats, Counts, Floats]:
                added = np.array([noise(trial) for trial in range(first, min(first + size, self.trials))])
                imfs = sums if workers == 1 else np.zeros(sums.shape)
                return imfs, self._add_imfs(signals, gains, added[None], imfs), added

            found = np.zeros(count, np.int64)
            for imfs, counts, added in in_order(run, range(0, self.trials, size), workers):
                if imfs is not sums:
                    sums[:, : counts.max()] += imfs[:, : counts.max()]
                found = np.maximum(found, counts)
                for row in added if self._local_means else ():
                    noise_sum += row
                del imfs, added  # frees a trial's worth of memory before the next one starts
        sums[:, : n_imfs if self.n_imfs else found.max()] /= self.trials
        return sums, found, noise_sum / self.trials


@dataclass(frozen=True, kw_only=True)
class EEMD(NoiseAssisted):
    """Ensemble EMD (Wu and Huang, 2009): the mean IMFs of noisy copies of the signal.

    Noise that the trials do not average away ends in the residue, so that the rows sum to the signal.

    Args:
        n_imfs, workers, spline, ends, stop, sifts, max_sifts, backend: As for `EMD`.
        trials: How many noisy copies to decompose.
        noise: The noise's standard deviation, as a share of the signal's `noise_scale`.
        noise_scale: "std" or "range".
        paired: Use each noise with both signs, which cancels it from the sum. It needs an even `trials`.
        seed: Fixes the noise.
        fresh_noise: Give each signal noise of its own, drawn from the seed and its values. Otherwise all signals of one
            length get the same. It is slower, and holds all of a signal's trials in memory.

    Example:
        >>> import numpy as np
        >>> from decomp_ensemble.decompose import EEMD
        >>> x = np.random.default_rng(0).normal(size=500)
        >>> EEMD(n_imfs=5, trials=50)(x).shape
        (6, 500)
    """

    _method = "eemd"

    def _imfs(self, signals: Floats, workers: int) -> Floats:
        length = signals.shape[1]
        noise, n_imfs = self._white(signals, workers), self._most_imfs(length)
        imfs, found, _ = self._mean_imfs(signals, self._gains(signals), noise, n_imfs, workers)
        return self._trimmed(imfs, found)


@dataclass(frozen=True, kw_only=True)
class CEEMDAN(NoiseAssisted):
    """Complete ensemble EMD with adaptive noise (Torres et al., 2011).

    IMF m + 1 is the mean first IMF of the remainder plus IMF m of each trial's noise; the first uses the noise itself.
    At each stage the noise is scaled by the remainder's standard deviation, or its range.

    Args:
        n_imfs, workers, spline, ends, stop, sifts, max_sifts, backend: As for `EMD`.
        trials, noise, noise_scale, paired, seed, fresh_noise: As for `EEMD`.

    Example:
        >>> import numpy as np
        >>> from decomp_ensemble.decompose import CEEMDAN
        >>> x = np.random.default_rng(0).normal(size=500)
        >>> CEEMDAN(n_imfs=5)(x).shape
        (6, 500)
    """

    _method = "ceemdan"

    def _imfs(self, signals: Floats, workers: int) -> Floats:
        length = signals.shape[1]
        usual = (self.fresh_noise, self.noise_scale, self.backend) == (False, "std", "numba")
        if len(signals) == 1 and usual and self._banked(length, workers):  # the same bits, with less Python
            noises, n_imfs = self._stage_noises(length), self._most_imfs(length)
            imfs, count = staged_imfs(signals, self.noise, *noises, n_imfs, self._times, self._rules)
            return imfs if self.n_imfs else imfs[:, :count]
        white = self._white(signals, workers)
        with NoiseModes(self._white_trial(length), self._first_imf) as modes:

            def next_imf(stage: int, remainders: Floats) -> tuple[Floats, Counts]:
                mode = stage + self._local_means  # 0 is the white noise itself
                noise: Noise
                if mode == 0:
                    noise = white
                elif self.fresh_noise and not callable(white):
                    noise = self._taken_off(white, stage == 0)
                elif self._banked(length, workers):
                    noise = (banks := self._stage_noises(length)[0])[None, min(stage, len(banks) - 1)]
                else:
                    noise = (lambda trial: _unit_spread(modes.next(trial))) if stage == 0 else modes.next
                gains = self._gains(remainders)
                imfs, found, mean_noise = self._mean_imfs(remainders, gains, noise, 1, workers)
                if self._local_means:  # remainder - mean(noisy remainder - its first IMF)
                    imfs[:, 0] -= gains[:, None] * mean_noise
                return imfs[:, 0], found

            return self._peel(signals, next_imf)

    def _stage_noises(self, length: int) -> tuple[Floats, Floats]:
        return _stage_noises(self, length, None if self._times is None else self._times.tobytes())

    def _taken_off(self, noise: Floats, unit_spread: bool) -> Floats:
        """The first IMFs of `noise` (signal, trial, time), which is left without them."""
        imfs = self._plain_imfs(noise.reshape(-1, noise.shape[2]), 1)[0].reshape(noise.shape)
        noise -= imfs
        spreads = imfs.std(axis=2, keepdims=True) if unit_spread else np.ones(1)
        return imfs / np.where(spreads > 0, spreads, 1)

    def _first_imf(self, noise: Floats) -> Floats:
        return self._plain_imfs(noise[None], 1)[0][0, 0]


@dataclass(frozen=True, kw_only=True)
class ICEEMDAN(CEEMDAN):
    """Improved CEEMDAN (Colominas et al., 2014).

    Each remainder is the mean of the trials' local means, which leaves less noise in the IMFs, and stage m adds the
    noise's IMF m. PyEMD's and pyemd-rs's CEEMDAN follow this variant.

    Args:
        n_imfs, workers, spline, ends, stop, sifts, max_sifts, backend: As for `EMD`.
        trials, noise, noise_scale, paired, seed, fresh_noise: As for `EEMD`.

    Example:
        >>> import numpy as np
        >>> from decomp_ensemble.decompose import ICEEMDAN
        >>> x = np.random.default_rng(0).normal(size=500)
        >>> ICEEMDAN(n_imfs=5)(x).shape
        (6, 500)
    """

    _method = "iceemdan"
    _local_means: ClassVar[bool] = True


def _unit_spread(noise: Floats) -> Floats:
    return noise / (noise.std() or 1.0)


@lru_cache(maxsize=4)
def _stage_noises(method: CEEMDAN, length: int, times: bytes | None) -> tuple[Floats, Floats]:
    """What each stage adds (stage, trial, time), and for local means its mean (stage, time). The last adds nothing.

    `times` are the method's own. Its hash leaves them out.
    """
    white = white_bank(method.seed, method.trials, length, method.paired)
    imfs, found = method._plain_imfs(white, method._most_imfs(length))
    modes = list(imfs[:, : max(found.max(), 1)].swapaxes(0, 1))
    first = [np.array([_unit_spread(noise) for noise in modes[0]])] if method._local_means else [white, modes[0]]
    noises = np.array([*first, *modes[1:], np.zeros_like(white)])
    return noises, noises.sum(axis=1) / method.trials * method._local_means
