"""A titled table, and its forms as Markdown, LaTeX and CSV."""

import re
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ..runtime.files import csv_text

_LATEX = {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "²": "$^2$"}
_LATEX |= {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "]": "{]}", "*": "{*}"}
_LATEX |= {mark: f"\\{mark}" for mark in "&%$#_{}"}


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

    @property
    def numeric(self) -> list[bool]:
        return [pd.api.types.is_numeric_dtype(kind) for kind in self.table.dtypes]

    def rows(self) -> list[list[tuple[str, bool]]]:
        """Each cell's text, and whether it is bold."""
        return [
            [(self._text(value), (number, column) in self.bold) for column, value in zip(self.table, row, strict=True)]
            for number, row in enumerate(self.table.itertuples(index=False))
        ]

    def _text(self, value: object) -> str:
        if isinstance(value, float):
            tiny = 0 < abs(value) < 10 ** (1 - self.digits) and self.digits > 2  # it would keep one digit, or none
            return "" if np.isnan(value) else f"{value:.3g}" if tiny else f"{value:.{self.digits}f}"
        return str(value)

    def plain(self) -> str:
        return str(self.table.to_string(index=False, na_rep="", float_format=self._text))

    def markdown(self) -> str:
        def escaped(text: str) -> str:
            return re.sub(r"([\\`*|<>\[\]&$~]|(?<![^\W_])_|_(?![^\W_]))", r"\\\1", " ".join(text.split()))

        lines = [[escaped(column) for column in self.table], ["---:" if right else "---" for right in self.numeric]]
        lines += [[f"**{escaped(text)}**" if bold else escaped(text) for text, bold in row] for row in self.rows()]
        body = "".join(f"| {' | '.join(line)} |\n" for line in lines)
        return f"### {escaped(self.title)}\n\n{escaped(self.note)}\n\n{body}"

    def latex(self) -> str:
        def escaped(text: str) -> str:
            return "".join(_LATEX.get(mark, mark) for mark in " ".join(text.split()))

        header = " & ".join(map(escaped, self.table.columns))
        rows = [
            " & ".join(rf"\textbf{{{escaped(text)}}}" if bold else escaped(text) for text, bold in row)
            for row in self.rows()
        ]
        return "\n".join(
            [
                r"\begin{table}  % needs \usepackage{booktabs}",
                rf"\caption{{{escaped(self.title)}. {escaped(self.note)}}}",
                rf"\begin{{tabular}}{{{''.join('r' if right else 'l' for right in self.numeric)}}}",
                rf"\toprule {header} \\ \midrule",
                *(rf"{row} \\" for row in rows),
                r"\bottomrule",
                r"\end{tabular}",
                "\\end{table}\n",
            ]
        )

    def csv(self) -> str:
        """What is bold elsewhere is marked in a column of its own."""
        marks = {
            f"{column} best": [(number, column) in self.bold for number in range(len(self.table))]
            for column in self.table
            if any(column == other for _, other in self.bold)
        }
        return csv_text(self.table.assign(**marks))
