"""What is known at an origin about how large a forecast's error will be, and to which side it will fall."""

import numpy as np

from ..arrays import Floats, Integers
from ..data.profile import BY_WEEKDAY
from ..data.windows import Track, in_chunks
from .batch import Batch

_CUSHION = 0.02  # of the site's level, below which a difference is as good as none
_HARMONICS = 3


def signs(batch: Batch, level: Floats, windowed: bool) -> Floats:
    """(row, sign), free of the data's units. `level` (row,) is the horizon's mean, as forecast."""
    own, origins = batch.own, batch.origins
    assert own.clock is not None
    level, angles = level / own.typical(origins), 2 * np.pi * own.clock[0, origins, None] * np.arange(1, _HARMONICS + 1)
    columns = [level, _size(level), np.sin(angles), np.cos(angles), own.clock[1, origins]]
    if windowed:
        rows = in_chunks(np.arange(len(origins)))
        columns.append(np.vstack([_of_windows(own, origins[some], level[some]) for some in rows]))
    return np.column_stack(columns)


def _of_windows(track: Track, origins: Integers, level: Floats) -> Floats:
    windows, unit = track.windows(origins), track.typical(origins)[:, None]
    past, coming = windows.past / unit, windows.usual[BY_WEEKDAY, :, track.lookback :] / unit
    changes = np.abs(np.diff(past)) if track.lookback > 1 else np.zeros(past.shape)
    pulls = past[:, -1] - level, coming.mean(axis=1) - level  # where the road is, and where it usually goes
    sizes = [changes.mean(axis=1), changes[:, -4:].mean(axis=1), past[:, -6:].std(axis=1), *pulls]
    sizes += [coming.mean(axis=1), np.ptp(coming, axis=1)]
    return np.column_stack([*map(_size, sizes), *(np.arcsinh(pull / (sizes[0] + _CUSHION)) for pull in pulls)])


def _size(values: Floats) -> Floats:
    return np.log(np.abs(values) + _CUSHION)
