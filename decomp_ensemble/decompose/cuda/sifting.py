"""The EMD family on tensors (signal, time) of float64. A signal gets the same bits in any batch."""

from functools import cache, lru_cache
from typing import NamedTuple

import torch
from torch import Tensor

from ...errors import first_line
from ..kernels.sift import Rules
from ..kernels.splines import CUBIC
from . import programs
from .programs import Program

_TASK_BYTES = 2**28  # of the trials that one launch takes
_FILLING, _FILLING_BYTES = 256, 2**32  # so many long trials keep a card busy, and may take this much
_SHARED_BYTES = 47 * 2**10  # of the shared memory that a block may have on any card
_WARP, _SAMPLES_A_WARP, _MOST_WARPS = 32, 128, 32
_MARGINS = 16  # of a row: see sift.cu

_NOISE = Program("noise.cu", _WARP)


class Noise(NamedTuple):
    """See `NoiseAssisted`."""

    trials: int
    noise: float
    noise_scale: str
    paired: bool
    seed: int
    fresh_noise: bool


class Method(NamedTuple):
    """A sifting decomposer, for one length."""

    rules: Rules
    n_imfs: int  # at the most
    noise: Noise | None = None
    staged: bool = False  # as CEEMDAN is
    local_means: bool = False

    def imfs(self, signals: Tensor) -> tuple[Tensor, Tensor]:
        """The IMFs (signal, imf, time) of scaled signals, and how many each has."""
        if not self.noise:
            return self._plain(signals, self.n_imfs)
        white = _white(self.noise, signals)
        if self.staged:
            return self._stages(signals, self.noise, white)
        return self._mean_imfs(signals, self._gains(signals, self.noise), white, self.n_imfs)

    def _stages(self, signals: Tensor, settings: Noise, white: Tensor) -> tuple[Tensor, Tensor]:
        """See `CEEMDAN`. The `white` noise is used up."""
        remainders, found, imfs = signals, torch.zeros_like(signals[:, 0], dtype=torch.long), []
        for stage in range(self.n_imfs):
            noise = white
            if stage or self.local_means:
                noise = self._plain(white.flatten(0, 1), 1)[0].view_as(white)
                white -= noise
            if self.local_means and not stage:
                spreads = self._spreads(noise.flatten(0, 1))[0].view(len(noise), -1, 1)
                noise /= spreads.where(spreads > 0, 1)
            gains = self._gains(remainders, settings)
            imf, gave = self._mean_imfs(remainders, gains, noise, 1)
            if self.local_means:
                imf -= gains[:, None, None] * self._mean_noise(noise)
            going = (gave > 0)[:, None]
            imfs.append(imf[:, 0].where(going, 0))
            remainders, found = (remainders - imfs[-1]).where(going, 0), found + gave
        return torch.stack(imfs, dim=1), found

    def _plain(self, signals: Tensor, n_imfs: int) -> tuple[Tensor, Tensor]:
        return self._mean_imfs(signals, signals.new_zeros(len(signals)), signals[:1, None], n_imfs)

    def _mean_imfs(self, signals: Tensor, gains: Tensor, noise: Tensor, n_imfs: int) -> tuple[Tensor, Tensor]:
        """Over the trials of `noise` (signal or 1, trial, time): the mean IMFs, and the most that were found."""
        (count, length), trials = signals.shape, noise.shape[1]
        program, scratch_size = sifting_program(self.rules, length)
        each = 8 * (n_imfs * length + scratch_size)
        size = min(max(_TASK_BYTES // each, min(_FILLING_BYTES // each, _FILLING), 1), count * trials)
        imfs, scratch = signals.new_empty(size, n_imfs, length), signals.new_empty(size, scratch_size)
        sums, found = signals.new_zeros(count, n_imfs, length), signals.new_empty(count * trials, dtype=torch.long)
        inputs = signals, gains, noise, noise.stride(0) * (len(noise) > 1), trials
        for first in range(0, len(found), size):
            some, sizes = found[first : first + size], (length, n_imfs, *self.rules[3:])
            programs.launch(program, "take_imfs", len(some), *inputs, first, *sizes, scratch, imfs, some)
            _add_trials(program, imfs, some, trials, first, sums)
        return sums.div_(trials), found.view(count, trials).amax(dim=1)

    def _mean_noise(self, noise: Tensor) -> Tensor:
        count, trials, length = noise.shape
        sums, ones = noise.new_zeros(count, 1, length), noise.new_ones(count * trials, dtype=torch.long)
        _add_trials(sifting_program(self.rules, length)[0], noise, ones, trials, 0, sums)
        return sums.div_(trials)

    def _gains(self, signals: Tensor, settings: Noise) -> Tensor:
        """Each signal's factor for the noise. It is negative for one that has too few extrema to sift."""
        spreads, extrema = self._spreads(signals)
        if settings.noise_scale == "range":
            spreads = signals.amax(dim=1) - signals.amin(dim=1)
        return (settings.noise * spreads).where(extrema >= 3, -1)

    def _spreads(self, signals: Tensor) -> tuple[Tensor, Tensor]:
        count, length = signals.shape
        spreads, extrema = signals.new_empty(count), signals.new_empty(count, dtype=torch.long)
        programs.launch(
            sifting_program(self.rules, length)[0], "measure_spreads", count, signals, length, spreads, extrema
        )
        return spreads, extrema


@cache
def sifting_program(rules: Rules, length: int) -> tuple[Program, int]:
    """The program, and the values that a block needs in the device's memory if its table is too large to be shared."""
    rows, row = 11 if rules[0] == CUBIC else 6, -(-(length + _MARGINS) // 8) * 8
    warps, shared = max(length // _SAMPLES_A_WARP, 1), 8 * rows * row <= _SHARED_BYTES
    warps = warps if shared else min(1 << warps.bit_length() - 1, _MOST_WARPS)
    constants = (*zip(("SPLINE", "ENDS", "STOP"), rules, strict=False), ("SHARED_ROW", row * shared))
    return Program("sift.cu", warps * _WARP, constants), 0 if shared else rows * row


@lru_cache
def fault(rules: Rules, length: int, device: torch.device) -> str:
    """Why the kernel does not compile or load for this device, if it does not."""
    try:
        Method(rules, 1).imfs(torch.zeros(1, length, dtype=torch.float64, device=device))
    except ImportError:
        return "the GPU's kernel needs the package cuda-bindings, of torch's CUDA version"
    except torch.OutOfMemoryError:
        raise
    except RuntimeError as error:
        return first_line(error).rstrip(".")
    return ""


def _add_trials(program: Program, imfs: Tensor, found: Tensor, trials: int, first: int, sums: Tensor) -> None:
    (_, n_imfs, length), stop = sums.shape, first + len(found)
    values = (-(-stop // trials) - first // trials) * n_imfs * length
    arguments = imfs, found, trials, first, stop, length, n_imfs, sums
    programs.launch(program, "add_trials", -(-values // program.threads), *arguments)


def _white(settings: Noise, signals: Tensor) -> Tensor:
    """The trials' noise (signal or 1, trial, time), as in `noise.py`."""
    (count, length), draws = signals.shape, settings.trials // (1 + settings.paired)
    seeds = signals.new_full((count if settings.fresh_noise else draws, 2), settings.seed, dtype=torch.long)
    if settings.fresh_noise:
        names = torch.empty_like(seeds[:, 0].contiguous())
        programs.launch(_NOISE, "name_rows", -(-count // _WARP), signals.float(), count, length, names)
        seeds[:, 0] = names
    else:
        seeds[:, 1] = torch.arange(draws, device=signals.device)
    drawn = signals.new_empty(count if settings.fresh_noise else 1, draws, length)
    programs.launch(_NOISE, "draw_normals", len(seeds), seeds, drawn.numel() // len(seeds), drawn)
    return torch.stack([drawn, -drawn], dim=2).flatten(1, 2) if settings.paired else drawn
