"""Which columns hold what is to be forecast."""

from itertools import takewhile

import numpy as np
import pandas as pd

from ....arrays import Floats, Integers
from ....errors import InputError, listing
from ..headers import column_named, describes_rows, find_name, may_name_a_place, measure_of, subject_of, words
from ..options import Context
from .bookkeeping import bookkeeping, sampled_rows
from .numbers import numeric_columns, rough_numbers
from .rows import Rows

_CODES, _VARIED = 4, 10  # distinct values: the most that a code has, and the fewest that show a count


class Candidates:
    """The columns that hold neither times, ids nor covariates, judged by their headers and by a sample of rows."""

    def __init__(self, rows: Rows, names: list[str], clock: Integers, context: Context) -> None:
        self.names, self._frame, self._context = names, rows.frame, context
        self._stamped = rows.numbers is None
        self._numeric, at = numeric_columns(rows.frame, names, context), sampled_rows(len(clock))
        self._values = rough_numbers(rows.frame.iloc[at], self._numeric)
        self._places = {name: place for place, name in enumerate(self._numeric)}
        times = pd.DatetimeIndex(clock[at].astype("datetime64[us]"))
        self._bookkeeping = set(bookkeeping(self._numeric, self._values, at, times))
        self._bookkeeping |= {*self._ahead_of(rows.time, at), *self._empty_flags()}
        unexplained = [name for name in self._numeric if not describes_rows(name) or self._is_a_place(name)]
        self.measured = [name for name in unexplained if name not in self._bookkeeping] or (
            self._numeric if len(names) == 1 else [name for name in unexplained if len(unexplained) == 1]
        )

    def chosen(self, *, long: bool) -> list[str]:
        context, others = self._context, self.names
        asked = [column for name in context.sites if (column := find_name(name, others))]
        if context.given.columns:
            free = {*others}
            given = [
                name if name in free else column_named(name, self._frame, "read.columns")
                for name in context.given.columns
            ]
            return list(dict.fromkeys(name for name in given + asked if name in free))
        known = dict.fromkeys([*(context.earlier.columns or ()), *(() if long else context.model_columns)])
        present = set(others)
        chosen = [column for name in known if (column := name if name in present else find_name(name, others))]
        if long and (asked or "y" in others):
            chosen = asked or chosen or ["y"]
        elif not chosen:
            chosen = self._likely(asked, long)
            if long and context.earlier.layout == "long" and context.earlier.columns:
                self._check_stands_in(chosen)
        elif context.new_sites and not long:
            kinds = {None, context.quantity, *map(measure_of, chosen)}
            chosen += [name for name in self.measured if measure_of(name) in kinds]
        wanted = {*chosen, *asked}
        if not (chosen := [name for name in others if name in wanted]):
            have = f"; it has {listing(others)}. Name them with read.columns" if others else ""
            raise InputError(f"The table has {'time stamps but ' * self._stamped}no column of values{have}.")
        return list(context.infer("columns", chosen))

    def _is_a_place(self, name: str) -> bool:
        """Whether a column is a site whatever its header: it varies as counts do, and is about no other column."""
        if not may_name_a_place(name) or any(
            measure_of(other) or f" {words(other)} " in f" {words(name)} " for other in self.names if other != name
        ):
            return False
        values = pd.Series(self._values[:, self._places[name]]).dropna()
        return bool(
            values.nunique() >= min(_VARIED, len(values) / 2) > 0
            and (values % 1 == 0).all()
            and values.value_counts(normalize=True).iloc[0] < 0.5
        )

    def _check_stands_in(self, chosen: list[str]) -> None:
        """Refuse a substitute for the model's column, unless its header names just the quantity, as "volume" does."""
        quantity, trained = self._context.quantity, listing(self._context.earlier.columns or ())
        if other := [name for name in chosen if subject_of(name) or measure_of(name) not in (None, quantity)]:
            raise InputError(
                f"The model was trained on the column {trained}, which the data lacks. If {other[0]!r} holds the same "
                "values, rename it or set read.columns."
            )
        self._context.note(f"Read {listing(chosen)} in place of {trained}, which the model was trained on.")

    def _ahead_of(self, time: list[str], rows: Integers) -> list[str]:
        """The columns before the time that never change, or that number the rows.

        They are labels, whatever their header.
        """
        before = set(takewhile(lambda name: name not in time, self._frame.columns)) if time else set()
        if before >= set(self._numeric):
            return []
        values = {name: self._values[:, at] for name, at in self._places.items() if name in before}
        labels = [name for name, column in values.items() if (column == column[0]).all() or (column - rows == 1).all()]
        return [name for name in labels if not measure_of(name)]

    def _empty_flags(self) -> list[str]:
        """The columns of flags that hold no number, such as K_north beside north."""
        empty = [self._numeric[at] for at in np.flatnonzero(np.isnan(self._values).all(axis=0)).tolist()]
        known = set(map(words, self._numeric)) if empty else set()
        return [name for name in empty if words(name)[1:2] == " " and words(name)[2:] in known]

    def _likely(self, asked: list[str], long: bool) -> list[str]:
        candidates, quantity = self.measured, self._context.quantity
        kinds = {name: measure_of(name) for name in candidates}
        if asked:
            return [name for name in candidates if kinds[name] in set(map(measure_of, asked))]
        matching, unnamed = ([name for name in candidates if kinds[name] == kind] for kind in (quantity, None))
        if matching and not self._vary(unnamed) and self._vary(matching):
            unnamed = []
        chosen = matching or unnamed or candidates
        found, odd = {kinds[name] for name in chosen}, self._unlike_counts(chosen) if quantity == "count" else []
        # Beside the calendar or the weather, a column that is unlike the counts is more of the same.
        mixed = odd and (self._vary(list(self._bookkeeping)) or "weather" in kinds.values())
        if (matching and unnamed) or len(found) > 1 or (long and len(chosen) > 1) or mixed:
            raise InputError(
                f"It is unclear which columns to forecast. The candidates are {listing(candidates, 30)}. "
                "Choose with --site, or list them in read.columns."
            )
        if found - {None, quantity} and quantity == "count":
            kind = next(iter(found))
            suggested = kind if kind in ("speed", "travel_time") else "other"
            self._context.note(
                f"{chosen[0]!r} does not look like a count, and counts are summed. Set quantity={suggested}."
            )
        elif odd:
            self._context.note(
                f"Read {listing(odd)} as counts, though the values are unlike the other sites'. To leave a column "
                "out, list the rest in read.columns."
            )
        return chosen

    def _sample(self, names: list[str]) -> Floats:
        return self._values[:, [self._places[name] for name in names]]

    def _vary(self, names: list[str]) -> bool:
        return bool((np.diff(np.sort(self._sample(names), axis=0), axis=0) > 0).any())

    def _unlike_counts(self, names: list[str]) -> list[str]:
        """The columns that hold fractions or a few codes, if others hold plain counts."""
        values: Floats = np.sort(self._sample(names)[:: 1 + len(names) // 200], axis=0)
        distinct, seen = 1 + (np.diff(values, axis=0) > 0).sum(axis=0), (values >= 0).sum(axis=0)
        fractions = 2 * (values > np.floor(values)).sum(axis=0) > seen
        if not (~fractions & (distinct >= _VARIED)).any():
            return []
        codes = (distinct <= _CODES) & (values > 0).any(axis=0) & (seen >= 2 * _VARIED)
        return [name for name, odd in zip(names, fractions | codes, strict=True) if odd]
