"""What is decomposed to make the members' inputs and targets. Only the causal protocol can be served.

causal: the window alone.
lookahead: the window together with its horizon, sliced afterwards (Zhu et al., section 3.1).
lookahead_training: trained as `lookahead`, then given the window alone, as it would be in service.
whole_series: the whole series at once, before any window is cut.
"""

from functools import lru_cache

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from ..arrays import Floats, Integers
from ..errors import InputError
from ..features.windows import LEAST_OBSERVED, Track
from . import View

CAUSAL = "causal"


def refuse_unless_causal(protocol: str, action: str) -> None:
    if protocol != CAUSAL:
        raise InputError(
            f"A {protocol} model cannot be {action}: it learns from inputs that were decomposed together with the "
            "future, which no real forecast has. It exists for studies. Set protocol=causal."
        )


def usable(protocol: str, track: Track, origins: Integers) -> NDArray[np.bool_]:
    """Which origins can have a forecast."""
    enough = track.observed(origins) >= LEAST_OBSERVED
    return enough & ~np.isnan(track.targets(origins)).any(axis=1) if protocol == "lookahead" else enough


def member_inputs(view: View, protocol: str, track: Track, origins: Integers, *, fitting: bool) -> list[Floats]:
    """Each member's input (origin, sample)."""
    if protocol == CAUSAL or (protocol == "lookahead_training" and not fitting):
        return view.inputs(track.windows(origins).past)
    return [span[:, : track.lookback] for span in _spans(view, protocol, track, origins)]


def member_targets(view: View, protocol: str, track: Track, origins: Integers) -> list[Floats]:
    """What each member learns (origin, step) when trained apart.

    A component's future exists only once the future is decomposed too. As a target, that is no leak.
    """
    if not view.additive:
        return [track.targets(origins)] * len(view.members)
    return [span[:, track.lookback :] for span in _spans(view, protocol, track, origins)]


def _spans(view: View, protocol: str, track: Track, origins: Integers) -> list[Floats]:
    """Each component over the window and the horizon."""
    if protocol != "whole_series":
        return view.inputs(np.hstack([track.windows(origins).past, track.targets(origins)]))
    padded = np.pad(_whole(view, track.values.tobytes()), ((0, 0), (0, track.horizon)))
    return list(sliding_window_view(padded, track.lookback + track.horizon, axis=1)[:, origins - track.lookback + 1])


@lru_cache(maxsize=1)
def _whole(view: View, values: bytes) -> Floats:
    bridged = pd.Series(np.frombuffer(values)).interpolate(limit_direction="both").to_numpy()
    return np.vstack(view.inputs(bridged[None]))
