"""Time stamps by `read.time_format`."""

import datetime
import re
import unicodedata
from collections.abc import Sequence

import pandas as pd

from ....errors import InputError
from ..cells import part_text
from ..options import Context
from .clocks import Refuse, Stamps
from .dates import in_its_century

# How months' names begin in other languages of Europe, without accents. English ones need no entry.
_MONTHS = {
    "jan": "jan|ene|gen", "feb": "fe[bv]", "mar": "mar(?!r)|maa|mae|mrz|mrt", "apr": "apr|abr|avr",
    "may": "ma[yijg]|mei", "jun": "jun|juin|giu", "jul": "jul|juil|lug", "aug": "aug|ago|aou", "sep": "se[pt]",
    "oct": "o[cktu]t", "nov": "nov", "dec": "d[ei][czs]",
}  # fmt: skip
_END_OF_DAY = {"%H:%M": r"(?<![\d:])24(:00)", "%H%M": r"(?<!\d)24(00)(?=(?:00)?$)"}


def formatted(columns: Sequence[pd.Series], context: Context, refuse: Refuse) -> Stamps | None:
    """The stamps by `read.time_format`, or None. A model's format holds only for stamps that fit it."""
    codes = context.given.time_format or context.earlier.time_format
    if not codes or (columns[0].dtype.kind == "M" and not columns[1:]):
        return None
    stamps = by_format(columns, codes, context)
    if (unfit := pd.isna(stamps.clock)).all() and not context.given.time_format:
        return None
    if unfit.any():
        raise refuse(int(unfit.argmax()), f"does not fit read.time_format={codes!r}")
    context.infer("time_format", codes)
    return stamps._replace(clock=stamps.clock.astype("int64"))


def by_format(columns: Sequence[pd.Series], codes: str, context: Context) -> Stamps:
    """The stamps in the columns, joined by spaces. Their clock holds datetimes, and NaT where they do not fit."""
    widths = [{"%H%M": 4, "%H%M%S": 6}.get(part, 0) for part in codes.split()]  # HHMM gets its leading zeros back
    widths = widths if len(widths) == len(columns) else [0] * len(columns)
    first, *later = (part_text(column).str.zfill(width) for column, width in zip(columns, widths, strict=True))
    places, texts = pd.factorize(first.str.cat(later, sep=" ") if later else first)
    if not re.search("%[YyG]", codes):
        if not context.given.start:
            raise InputError(f"read.time_format={codes!r} has no year. Add %Y, or give the year with read.start.")
        texts, codes = f"{pd.Timestamp(context.given.start).year} " + texts, f"%Y {codes}"
    if re.search("%[VWU]", codes) and not re.search("%[uwaA]", codes):  # a week's first day
        texts, codes = texts + (" 7" if "%U" in codes else " 1"), f"{codes} %u"
    if re.search("%[bB]", codes):
        texts = texts.str.replace(re.compile(r"[^\W\d_]{3,}\.?"), _in_english, regex=True)
        codes = re.sub(r"%[bB]\.?", "%b", codes)
    pattern = next((pattern for clock, pattern in _END_OF_DAY.items() if clock in codes), None)
    early = texts.str.replace(re.compile(pattern), r"00\1", regex=True) if pattern else texts
    moments = pd.to_datetime(early, format=codes, errors="coerce", utc="%z" in codes).tz_localize(None).as_unit("us")
    clock, offset = in_its_century(moments, codes) + pd.to_timedelta((early != texts) * 1, "D"), None
    if "%z" in codes and not moments.hasnans:  # pandas keeps no offsets that differ
        ahead = pd.to_timedelta([datetime.datetime.strptime(text, codes).utcoffset() for text in early]).as_unit("us")
        clock, offset = clock + ahead, ahead.asi8[places]
    return Stamps(clock.to_numpy("datetime64[us]")[places], offset, ends_days=bool((early != texts).any()))


def _in_english(word: re.Match[str]) -> str:
    plain = unicodedata.normalize("NFKD", word[0]).encode("ascii", "ignore").decode().lower()
    return next((name for name, starts in _MONTHS.items() if re.match(starts, plain)), word[0])
