"""A picture of when each site was observed."""

import numpy as np
import pandas as pd
from matplotlib.colors import to_rgb
from matplotlib.dates import date2num
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from ..panel.quality import MISSING, OBSERVED, SPIKE, STATES, STUCK
from .plots import mark_stamps, new_figure, plain_stamps

_COLOURS = np.array([to_rgb(colour) for colour in ("#c6dbef", "#333333", "#e69f00", "#d0021b")])
_COLUMNS, _LABELS = 500, 80


def coverage(states: pd.DataFrame) -> Figure:
    """A strip a site. A column covers many samples: it darkens with the share missing, and shows any other fault."""
    sites = [name if len(name) <= 40 else f"{name[:39]}…" for name in states.columns]
    figure, [axis] = new_figure(height=1.4 + 0.2 * min(len(sites), _LABELS))
    starts = np.unique(np.linspace(0, len(states), _COLUMNS, endpoint=False).astype(int))
    missing, stuck, spike = (
        np.add.reduceat(states.to_numpy() == state, starts, dtype=float).T / np.diff(starts, append=len(states))
        for state in (MISSING, STUCK, SPIKE)
    )
    shade = np.where(missing > 0, 0.25 + 0.75 * missing, 0)[..., None]
    image = _COLOURS[OBSERVED] * (1 - shade) + _COLOURS[MISSING] * shade
    image[stuck > 0], image[spike > 0] = _COLOURS[STUCK], _COLOURS[SPIKE]
    times = plain_stamps(states.index)
    ends = date2num(times[[0, -1]]) if isinstance(times, pd.DatetimeIndex) else times[[0, -1]]
    extent = (*ends, len(sites) - 0.5, -0.5)
    axis.imshow(image, aspect="auto", interpolation="nearest", extent=extent)
    every = -(-len(sites) // _LABELS)
    axis.set_yticks(range(0, len(sites), every), sites[::every], parse_math=False, fontsize=8)
    if every == 1:
        axis.hlines(np.arange(len(sites) - 1) + 0.5, *extent[:2], color="white", lw=1)
    mark_stamps(axis, times)
    axis.grid(False)
    keys = [Patch(color=tuple(colour), label=name) for name, colour in zip(STATES, _COLOURS, strict=True)]
    figure.legend(handles=keys, loc="outside upper center", ncols=len(keys), frameon=False)
    return figure
