"""What is decomposed to make local members' inputs and targets, under each protocol of `views.protocols`."""

from functools import lru_cache

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from ...arrays import Floats, Integers
from ...views import View
from ...views.protocols import CAUSAL
from .rows import SiteRows


def member_inputs(view: View, protocol: str, rows: SiteRows, *, fitting: bool) -> list[Floats]:
    """Each member's input (row, sample)."""
    if protocol == CAUSAL or (protocol == "lookahead_training" and not fitting):
        return view.inputs(rows.past())
    return [span[:, : rows.batch.columns.lookback] for span in _spans(view, protocol, rows)]


def member_targets(view: View, protocol: str, rows: SiteRows) -> list[Floats]:
    """What each member learns (row, step) when trained apart.

    A component's future exists only once the future is decomposed too. As a target, that is no leak.
    """
    if not view.additive:
        return [rows.targets()] * len(view.members)
    return [span[:, rows.batch.columns.lookback :] for span in _spans(view, protocol, rows)]


def _spans(view: View, protocol: str, rows: SiteRows) -> list[Floats]:
    """Each component over the window and the horizon."""
    if protocol != "whole_series":
        return view.inputs(np.hstack([rows.past(), rows.targets()]))

    def cut(site: str, origins: Integers) -> Floats:
        track = rows.batch.tracks[site]
        padded = np.pad(_whole(view, track.values.tobytes()), ((0, 0), (0, track.horizon)))
        return sliding_window_view(padded.T, track.lookback + track.horizon, axis=0)[origins - track.lookback + 1]

    return list(rows.each(cut, rows.origins).swapaxes(0, 1))


@lru_cache(maxsize=1)
def _whole(view: View, values: bytes) -> Floats:
    bridged = pd.Series(np.frombuffer(values)).interpolate(limit_direction="both").to_numpy()
    return np.vstack(view.inputs(bridged[None]))
