"""Time stamps in spellings that need to be named, or worked out: by a format, or as a count of seconds or intervals."""

import datetime
import re
import unicodedata

import numpy as np
import pandas as pd

from ....arrays import Floats
from ...durations import DAY, duration_text

# How months' names begin in other languages of Europe, without accents. English ones need no entry.
_MONTHS = {
    "jan": "jan|ene|gen", "feb": "fe[bv]", "mar": "mar|maa|mae|mrz|mrt", "apr": "apr|abr|avr", "may": "ma[yijg]|mei",
    "jun": "jun|juin|giu", "jul": "jul|juil|lug", "aug": "aug|ago|aou", "sep": "se[pt]", "oct": "o[cktu]t",
    "nov": "nov", "dec": "d[ei][czs]",
}  # fmt: skip
_END_OF_DAY = {"%H:%M": r"(?<![\d:])24(:00)", "%H%M": r"(?<!\d)24(00)(?=(?:00)?$)"}
_SLOTS = (48, 72, 96, 144, 288, 480)  # of a day
_LEAST_TIMES = 4


def by_format(texts: pd.Series, codes: str) -> tuple[pd.Series, pd.Series | None]:
    """The clock's readings, with NaT where they do not fit; and their offsets from UTC, if the format has those."""
    if re.search("%[bB]", codes):
        texts, codes = (
            texts.str.replace(re.compile(r"[^\W\d_]{3,}\.?"), _in_english, regex=True),
            re.sub(r"%[bB]\.?", "%b", codes),
        )
    texts, days = _from_midnight(texts, codes), pd.to_timedelta(ends_a_day(texts, codes) * 1, "D")
    if "%z" not in codes:
        return pd.to_datetime(texts, format=codes, errors="coerce").dt.tz_localize(None) + days, None
    moments = [_strptime(text, codes) for text in texts]
    clock = pd.to_datetime(pd.Series([moment and moment.replace(tzinfo=None) for moment in moments], texts.index))
    return clock + days, pd.to_timedelta(pd.Series([moment and moment.utcoffset() for moment in moments], texts.index))


def ends_a_day(texts: pd.Series, codes: str) -> pd.Series:
    """Which stamps have the hour 24."""
    return texts != _from_midnight(texts, codes)


def _from_midnight(texts: pd.Series, codes: str) -> pd.Series:
    pattern = next((pattern for clock, pattern in _END_OF_DAY.items() if clock in codes), None)
    return texts.str.replace(re.compile(pattern), r"00\1", regex=True) if pattern else texts


def _strptime(text: str, codes: str) -> datetime.datetime | None:
    try:
        return datetime.datetime.strptime(text, codes)
    except ValueError:
        return None


def _in_english(word: re.Match[str]) -> str:
    plain = unicodedata.normalize("NFKD", word[0]).encode("ascii", "ignore").decode().lower()
    return next((name for name, starts in _MONTHS.items() if re.match(starts, plain)), word[0])


def whole_numbers(texts: pd.Series) -> Floats:
    """The texts as numbers, without any thousands marks. What is not a number is NaN."""
    plain = texts.str.replace(r"^([1-9]\d?)[,.' ](\d{3})$", r"\1\2", regex=True).str.replace(",", ".")
    numbers: Floats = pd.to_numeric(plain, errors="coerce").to_numpy(float)
    return numbers


def unit_of_day(values: Floats) -> str | None:
    """The unit in which these whole numbers would be evenly spaced times of day, unless they are hours or HHMM."""
    values = np.unique(values)
    if len(values) < _LEAST_TIMES or not (values % 1 == 0).all() or values[0] < 0 or values[-1] <= 24:
        return None
    if len(values) in _SLOTS and values[0] <= 1 and np.ptp(values) == len(values) - 1:
        return duration_text(DAY / len(values))
    gaps = np.diff(values)
    step, unit = gaps.min(), 60 if values[-1] <= 1440 else 1
    packed = (values % 100 < 60) & (values // 100 % 100 < 60) & (values <= (2400 if values[-1] < 10_000 else 240_000))
    even = not (values % step).any() and (gaps == step).mean() > 0.8 and not 86_400 % (step * unit)
    return duration_text(pd.Timedelta(seconds=unit)) if even and values[-1] <= 86_400 and not packed.all() else None
