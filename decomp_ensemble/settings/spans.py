"""The lookback and the horizon that a user has not named, which follow the data's step."""

from collections.abc import Collection

import pandas as pd

from ..data.durations import DAY, duration_text, in_steps, parse_duration
from .schema import Settings

_FINE = pd.Timedelta(minutes=10)  # up to this step, the usual lookback serves every horizon
_LEAST_SAMPLES, _COARSE_SAMPLES, _MOST_SAMPLES = 8, 28, 336
_PARTS_OF_THE_DATA = 10  # the lookback takes one at most


def with_spans(settings: Settings, named: Collection[str], step: pd.Timedelta, rows: int) -> Settings:
    """For a table of so many rows. The usual values stay wherever they suit it."""
    horizon, lookback = (parse_duration(Settings.model_fields[name].default) for name in ("horizon", "lookback"))
    if "horizon" not in named:
        settings = settings.model_copy(update={"horizon": duration_text(max(round(horizon / step), 1) * step)})
    if "lookback" in named:
        return settings
    samples, ahead = round(lookback / step), in_steps("horizon", settings.horizon, step)
    if step > _FINE and samples < max(_LEAST_SAMPLES, 2 * ahead) and not (settings.resolutions and not lookback % step):
        wanted = max(2 * (DAY // step), _COARSE_SAMPLES, min(4 * ahead, _MOST_SAMPLES))
        samples = max(min(wanted, rows // _PARTS_OF_THE_DATA), _LEAST_SAMPLES)
    return settings.model_copy(update={"lookback": duration_text(samples * step)})


def spans_note(settings: Settings, named: Collection[str], step: pd.Timedelta) -> list[str]:
    """If `with_spans` chose any but the usual values."""
    chosen = [
        f"{name}={value} ({(steps := in_steps(name, value, step))} step{'s' * (steps > 1)})"
        for name in ("horizon", "lookback")
        if name not in named and (value := getattr(settings, name)) != Settings.model_fields[name].default
    ]
    return [f"For a step of {duration_text(step)}, it takes {' and '.join(chosen)}."] * bool(chosen)
