"""A titled table, and its forms as text, Markdown and CSV."""

import re
from dataclasses import dataclass, field
from itertools import groupby, takewhile

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ..storage.files import csv_text

P_VALUE = "p"  # the heading of a column of p-values


@dataclass(frozen=True)
class Sheet:
    name: str  # of its files
    title: str
    note: str
    table: pd.DataFrame
    digits: int = 2
    bold: set[tuple[int, str]] = field(default_factory=set)  # (row number, column)
    figure: Figure | None = None
    folded: bool = False  # a page shows its table only when asked
    figure_only: bool = False  # its table holds what the figure draws, and goes only to CSV
    column_digits: dict[str, int] = field(default_factory=dict)  # for columns that have others than `digits`
    figure_note: str = ""  # if the table's does not suit it
    spread: pd.DataFrame | None = None  # for some columns, the std or half-interval shown after ±
    headings: dict[str, tuple[str, str]] = field(default_factory=dict)  # for some columns: (group heading, heading)
    by_site: bool = False  # whether it grows with the sites, and so belongs in an appendix
    summary: "Sheet | None" = None  # what an article has in its place

    def heading(self, column: str) -> tuple[str, str]:
        return self.headings.get(column, ("", str(column)))

    @property
    def numeric(self) -> list[bool]:
        return [pd.api.types.is_numeric_dtype(kind) for kind in self.table.dtypes]

    def rows(self) -> list[list[tuple[str, bool]]]:
        """Each cell's text, and whether it is bold."""
        return [
            [
                (self._text(value, column) + self._spread(number, column), (number, column) in self.bold)
                for column, value in zip(self.table, row, strict=True)
            ]
            for number, row in enumerate(self.table.itertuples(index=False))
        ]

    def _spread(self, row: int, column: str) -> str:
        if self.spread is None or column not in self.spread or row >= len(self.spread):
            return ""
        return (
            ""
            if np.isnan(value := self.spread[column].iloc[row])
            else f" ± {value:.{self.column_digits.get(column, self.digits)}f}"
        )

    def _text(self, value: object, column: str = "") -> str:
        if not isinstance(value, float):
            return str(value)
        if np.isnan(value):
            return ""
        digits = self.column_digits.get(column, self.digits)
        if self.heading(column)[1] == P_VALUE:
            return f"{value:.3f}" if value >= 0.001 else "<0.001"
        tiny = 0 < abs(value) < 10 ** (1 - digits) and digits > 2  # it would keep one digit, or none
        return f"{value:.3g}" if tiny and column not in self.column_digits else f"{value:.{digits}f}"

    def spans(self) -> list[tuple[str, int]]:
        """The headings over the columns, each with how many it covers."""
        return [(title, len(list(group))) for title, group in groupby(self.heading(name)[0] for name in self.table)]

    def plain(self) -> str:
        cells = pd.DataFrame([[text for text, _ in row] for row in self.rows()], columns=self.table.columns)
        if not self.headings:
            return str(cells.to_string(index=False))
        names = [
            name for name, numeric in takewhile(lambda pair: not pair[1], zip(self.table, self.numeric, strict=True))
        ]
        cells = cells.set_index(names).rename_axis([None] * len(names))  # if it is too wide, its columns go on beneath
        cells.columns = pd.MultiIndex.from_tuples(map(self.heading, cells.columns))
        return str(cells.to_string(line_width=200, sparsify=True))

    def markdown(self) -> str:
        def escaped(text: str) -> str:
            return re.sub(r"([\\`*|<>\[\]&$~]|(?<![^\W_])_|_(?![^\W_]))", r"\\\1", " ".join(text.split()))

        lines = [[escaped(column) for column in self.table], ["---:" if right else "---" for right in self.numeric]]
        lines += [[f"**{escaped(text)}**" if bold else escaped(text) for text, bold in row] for row in self.rows()]
        body = "".join(f"| {' | '.join(line)} |\n" for line in lines)
        return f"### {escaped(self.title)}\n\n{escaped(self.note)}\n\n{body}"

    def csv(self) -> str:
        """The table as CSV. Values after ±, and which cells are bold, get columns of their own."""
        marks = {
            f"{column} best": [(number, column) in self.bold for number in range(len(self.table))]
            for column in self.table
            if any(column == other for _, other in self.bold)
        }
        spread = {} if self.spread is None else {f"{column} ±": values for column, values in self.spread.items()}
        return csv_text(pd.concat([self.table, pd.DataFrame(marks, self.table.index), pd.DataFrame(spread)], axis=1))


def digits_for(values: pd.Series) -> int:
    """Decimals that give a typical one of these errors three to four digits."""
    size = values.abs().median()
    return 2 if not size > 0 else int(np.clip(3 - np.floor(np.log10(3 * size)), 0, 8))
