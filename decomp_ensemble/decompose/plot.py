"""Plots of components and of their Hilbert spectrum. Each returns a matplotlib figure, and shows nothing."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.colors import PowerNorm
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from .analysis import hilbert_spectrum
from .checks import Floats, as_signals

__all__ = ["plot_components", "plot_spectrum"]


def plot_components(
    parts: Any, time: Any = None, title: str = "", figure: Figure | None = None, *, names: Sequence[str] = ()
) -> Figure:
    """Draw a signal, then each of its components on its own axis.

    Args:
        parts: One signal's components (component, time).
        time: Numbers or time stamps for the samples.
        title: The figure's title.
        figure: Where to draw, such as `pyplot.figure()`. By default a new one.
        names: The components' names. By default they are IMFs and a residue.

    Returns:
        The figure.

    Example:
        >>> import numpy as np
        >>> from decomp_ensemble.decompose.plot import plot_components
        >>> from decomp_ensemble.decompose import EMD
        >>> x = np.random.default_rng(0).normal(size=500)
        >>> plot_components(EMD(n_imfs=3)(x)).savefig("components.png")
    """
    rows = _one_signal(parts, allow_gaps=True)
    names = ["signal", *(names or [*(f"IMF {number}" for number in range(1, len(rows))), "residue"])]
    figure = figure or Figure(figsize=(9, 0.9 + 0.95 * len(names)), layout="constrained")
    axes = figure.subplots(len(names), sharex=True)
    samples = np.arange(rows.shape[1]) if time is None else time
    for axis, name, row in zip(axes, names, [rows.sum(axis=0), *rows], strict=True):
        axis.plot(samples, row, linewidth=0.8, color="0.15" if name == "signal" else "tab:blue")
        axis.set_ylabel(name)
        axis.margins(x=0)
        axis.spines[["top", "right"]].set_visible(False)
    if time is None:
        axes[-1].set_xlabel("sample")
    _label_dates(axes[-1])
    figure.align_ylabels()
    axes[0].set_title(title, parse_math=False)
    return figure


def plot_spectrum(
    imfs: Any, sample_rate: float = 1.0, bins: int | Any = 64, title: str = "", figure: Figure | None = None
) -> Figure:
    """Draw the Hilbert spectrum.

    Args:
        imfs: One signal's IMFs (component, time), without the residue.
        sample_rate, bins: As for `hilbert_spectrum`.
        title: The figure's title.
        figure: Where to draw, such as `pyplot.figure()`. By default a new one.

    Returns:
        The figure.

    Example:
        >>> import numpy as np
        >>> from decomp_ensemble.decompose.plot import plot_spectrum
        >>> from decomp_ensemble.decompose import EMD
        >>> x = np.random.default_rng(0).normal(size=500)
        >>> plot_spectrum(EMD(n_imfs=3)(x)[:-1], sample_rate=100).savefig("spectrum.png")
    """
    frequencies, energy = hilbert_spectrum(_one_signal(imfs), sample_rate, bins)
    # Average long signals down to about a column a pixel, so that no burst falls between pixels.
    starts = np.arange(0, energy.shape[1], -(-energy.shape[1] // 1000))
    edges = np.append(starts, energy.shape[1])
    energy = np.add.reduceat(energy, starts, axis=1) / np.diff(edges)
    bands = np.linspace(0, sample_rate / 2, len(frequencies) + 1) if np.ndim(bins) == 0 else bins
    figure = figure or Figure(figsize=(9, 4), layout="constrained")
    axis = figure.subplots()
    mesh = axis.pcolormesh(edges / sample_rate, bands, energy, cmap="magma_r", norm=PowerNorm(0.5, vmin=0))
    mesh.set_rasterized(True)
    figure.colorbar(mesh, label="squared amplitude")
    labels = ("sample", "cycles a sample") if sample_rate == 1 else ("time", "frequency")
    axis.set(xlabel=labels[0], ylabel=labels[1])
    axis.set_title(title, parse_math=False)
    return figure


def _one_signal(parts: Any, *, allow_gaps: bool = False) -> Floats:
    rows = as_signals(parts, allow_gaps=allow_gaps)
    if rows.ndim != 2:
        raise ValueError(f"Expected one signal's components (component, time), but got shape {rows.shape}.")
    return rows


def _label_dates(axis: Any) -> None:
    locator = axis.xaxis.get_major_locator()
    if isinstance(locator, AutoDateLocator):
        axis.xaxis.set_major_formatter(ConciseDateFormatter(locator, tz=locator.tz))
