"""Public holidays, from the `holidays` package."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..arrays import Integers


def region_code(value: Any) -> str:
    """A country such as CZ, or a part of one such as AU-VIC."""
    code = "NO" if value is False else str(value).upper()  # YAML reads Norway's code as false
    try:
        _calendar(code)
    except (NotImplementedError, TypeError, AttributeError):
        raise ValueError(f"there is no holiday calendar {value!r}. Give a code such as CZ, US-CA or AU-VIC") from None
    return code


def are_holidays(days: Integers, region: str | None) -> NDArray[np.bool_]:
    """`days` count from 1970-01-01."""
    calendar = _calendar(region) if region else ()
    return np.array([day in calendar for day in days.astype("datetime64[D]").tolist()], bool)


def _calendar(code: str) -> Any:
    import holidays

    country, _, part = code.partition("-")
    return holidays.country_holidays(country, subdiv=part or None)
