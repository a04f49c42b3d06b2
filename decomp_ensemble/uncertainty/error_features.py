"""What is known at an origin about how large a forecast's error will be, and to which side it will fall."""

import numpy as np

from ..arrays import Floats, Integers
from ..features.profiles import BY_WEEKDAY
from ..features.windows import Track, in_chunks


def error_features(track: Track, origins: Integers, forecast: Floats, windowed: bool) -> Floats:
    """(origin, feature), free of the data's units. `forecast` (origin,) is that of the horizon's mean."""
    assert track.clock is not None
    level, harmonics = forecast / track.typical(origins), np.arange(1, track.constants.error_feature_harmonics + 1)
    angles, size = 2 * np.pi * track.clock[0, origins, None] * harmonics, _log_size(track, level)
    columns = [level, size, np.sin(angles), np.cos(angles), track.clock[1, origins]]
    if windowed:
        chunks = in_chunks(np.arange(len(origins)))
        columns.append(np.vstack([_of_windows(track, origins[rows], level[rows]) for rows in chunks]))
    return np.column_stack(columns)


def _of_windows(track: Track, origins: Integers, level: Floats) -> Floats:
    windows, unit = track.windows(origins), track.typical(origins)[:, None]
    past, coming = windows.past / unit, windows.profiles[BY_WEEKDAY, :, track.lookback :] / unit
    changes = np.abs(np.diff(past)) if track.lookback > 1 else np.zeros(past.shape)
    pulls = past[:, -1] - level, coming.mean(axis=1) - level  # where the road is, and where it usually goes
    sizes = [changes.mean(axis=1), changes[:, -4:].mean(axis=1), past[:, -6:].std(axis=1), *pulls]
    sizes += [coming.mean(axis=1), np.ptp(coming, axis=1)]
    relative = [np.arcsinh(pull / (sizes[0] + track.constants.error_feature_offset)) for pull in pulls]
    return np.column_stack([*(_log_size(track, size) for size in sizes), *relative])


def _log_size(track: Track, values: Floats) -> Floats:
    return np.log(np.abs(values) + track.constants.error_feature_offset)
