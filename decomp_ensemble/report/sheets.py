"""A titled table, and its forms as text, Markdown and CSV."""

import re
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ..storage.files import csv_text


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
                (self._text(value) + self._spread(number, column), (number, column) in self.bold)
                for column, value in zip(self.table, row, strict=True)
            ]
            for number, row in enumerate(self.table.itertuples(index=False))
        ]

    def _spread(self, row: int, column: str) -> str:
        if self.spread is None or column not in self.spread or row >= len(self.spread):
            return ""
        return "" if np.isnan(value := self.spread[column].iloc[row]) else f" ± {value:.{self.digits}f}"

    def _text(self, value: object) -> str:
        if isinstance(value, float):
            tiny = 0 < abs(value) < 10 ** (1 - self.digits) and self.digits > 2  # it would keep one digit, or none
            return "" if np.isnan(value) else f"{value:.3g}" if tiny else f"{value:.{self.digits}f}"
        return str(value)

    def plain(self) -> str:
        if self.headings:  # too wide for a terminal, so its columns go on beneath
            cells = pd.DataFrame([[text for text, _ in row] for row in self.rows()]).set_index(0).rename_axis(None)
            cells.columns = pd.MultiIndex.from_tuples(map(self.heading, self.table.columns[1:]))
            return str(cells.to_string(line_width=120, sparsify=False))
        return str(self.table.to_string(index=False, na_rep="", float_format=self._text))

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
