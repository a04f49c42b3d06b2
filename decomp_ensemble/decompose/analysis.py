"""Measures of components. Each takes rows (..., component, time), as a decomposer returns them.

Leave out the residue, `parts[..., :-1, :]`, wherever a trend or an offset should not count.
"""

from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .checks import Floats, as_components, as_signals, check_count, check_number


class Instantaneous(NamedTuple):
    frequency: Floats
    amplitude: Floats
    phase: Floats


class Spectrum(NamedTuple):
    frequencies: Floats  # (bin,): the bins' centres
    energy: Floats  # (..., bin, time)


class NoiseTest(NamedTuple):
    period: Floats
    energy: Floats
    threshold: Floats
    significant: NDArray[np.bool_]


def instantaneous(imfs: Any, sample_rate: float = 1.0) -> Instantaneous:
    """Frequency, amplitude and unwrapped phase at each sample, from the Hilbert transform.

    Frequency is in cycles a sample, times `sample_rate`. All three are unreliable near the ends.
    """
    from scipy.signal import hilbert

    check_number("sample_rate", sample_rate)
    analytic = hilbert(as_signals(imfs), axis=-1)
    phase = np.unwrap(np.angle(analytic))
    turning = np.gradient(phase, axis=-1) if phase.shape[-1] > 1 else np.zeros_like(phase)
    return Instantaneous(turning * sample_rate / (2 * np.pi), np.abs(analytic), phase)


def hilbert_spectrum(imfs: Any, sample_rate: float = 1.0, bins: int | Any = 64) -> Spectrum:
    """The IMFs' squared amplitude by frequency and time.

    bins: a number of equal bins from zero to half the sample rate, or the bins' rising edges. Samples
        whose frequency falls outside them are left out.
    """
    frequency, amplitude, _ = instantaneous(as_components(imfs), sample_rate)
    if np.ndim(bins) == 0:
        check_count("bins", bins, most=1_000_000)
        bins = np.linspace(0, sample_rate / 2, bins + 1)
    edges = np.asarray(bins, np.float64)
    if edges.ndim != 1 or len(edges) < 2 or not (np.diff(edges) > 0).all():
        raise ValueError("bins must be a count, or two or more rising edges.")
    inside = (frequency >= edges[0]) & (frequency <= edges[-1])
    *batch, _, time = np.nonzero(inside)
    energy = np.zeros((*frequency.shape[:-2], len(edges) - 1, frequency.shape[-1]))
    np.add.at(energy, (*batch, np.digitize(frequency[inside], edges[1:-1]), time), amplitude[inside] ** 2)
    return Spectrum((edges[:-1] + edges[1:]) / 2, energy)


def mean_period(imfs: Any, sample_rate: float = 1.0) -> Floats:
    """Each row's mean period (..., component), from its zero crossings. NaN if it has none."""
    check_number("sample_rate", sample_rate)
    rows = as_signals(imfs)
    crossings = np.count_nonzero(np.diff(rows > 0), axis=-1)
    return 2 * rows.shape[-1] / np.where(crossings > 0, crossings, np.nan) / sample_rate


def energy_share(parts: Any) -> Floats:
    """Each row's share (..., component) of the rows' summed squares. Zeros if all rows are zero."""
    energy = (_rescaled(parts) ** 2).sum(axis=-1)
    total = energy.sum(axis=-1, keepdims=True)
    return energy / np.where(total > 0, total, 1)


def orthogonality(parts: Any) -> Floats:
    """Huang's index (...): the products of different rows, over the energy of the rows' sum. 0 is best."""
    rows = _rescaled(parts)
    whole = (rows.sum(axis=-2) ** 2).sum(axis=-1)
    return (whole - (rows**2).sum(axis=(-2, -1))) / np.where(whole > 0, whole, 1)


def white_noise_test(imfs: Any, confidence: float = 0.99) -> NoiseTest:
    """Which IMFs hold more energy than white noise would at their period (Wu and Huang, 2004).

    The first IMF is taken to be noise and sets the level, so it is never significant. Each field is
    (..., component); `energy` is the mean square, and `threshold` the most that noise explains.
    """
    check_number("confidence", confidence, most=1 - 1e-12)
    rows = as_components(imfs)
    period, energy = mean_period(rows), (rows**2).mean(axis=-1)
    expected = (energy * period)[..., :1] / period  # for white noise, energy times period is constant
    spread = NormalDist().inv_cdf(confidence) * np.sqrt(2 * period / rows.shape[-1])
    threshold = expected * np.exp(spread)
    significant = energy > threshold
    significant[..., :1] = False
    return NoiseTest(period, energy, threshold, significant)


def _rescaled(parts: Any) -> Floats:
    rows = as_components(parts)
    peak = np.abs(rows).max(axis=(-2, -1), keepdims=True, initial=0)
    return rows / np.where(peak > 0, peak, 1)
