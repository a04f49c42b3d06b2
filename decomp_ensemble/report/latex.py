"""Sheets as LaTeX that needs only booktabs and graphicx, and fits an A4 article however large the table is."""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from itertools import groupby
from math import ceil
from typing import NamedTuple

from .sheets import Sheet

_MARKS = {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "²": "$^2$", "±": r"$\pm$"}
_MARKS |= {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "]": "{]}", "*": "{*}"}
_MARKS |= {mark: f"\\{mark}" for mark in "&%$#_{}"} | {'"': "''", "µ": r"$\mu$", "°": r"$^\circ$"}
_LETTERS = set("ßøØæÆœŒłŁ\u2013\u2014\u2018\u2019\u201c\u201d")  # what else pdfLaTeX has without a package
_ACCENTS = set("\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327")

_SPREAD = re.compile(r"(-?[\d.]+) ± ([\d.]+)", re.ASCII)  # ASCII, since its second part is written unescaped


class _Font(NamedTuple):
    """A font size, and the least that a page of a 10 to 12 point article holds at that size."""

    name: str
    line: int  # digits in a line. All widths are measured in digits
    page: int  # lines in a page


_NORMAL, _SMALL = _Font("footnotesize", 76, 45), _Font("scriptsize", 87, 56)
_COLUMN_GAP, _LABEL_WIDTH, _MIN_WIDTH = 1.5, 36, 7
_WIDTHS = dict.fromkeys(" .,:;il()", 0.65) | dict.fromkeys("MWm%@", 2.0) | dict.fromkeys("±w+=<>&#_", 1.6)
_SHRUNK = 1.4  # a table up to so many lines wide is scaled down, and not split
_FLOATS_PER_FLUSH = 8  # LaTeX can queue only so many
_UNBROKEN = 8  # characters. A word over one and a half times as long may be broken


def escaped(text: str, breakable: bool = False) -> str:
    """Any text, made safe for LaTeX. A character that pdfLaTeX lacks is written as its code point."""

    def spelled(mark: str) -> str:
        first, *accents = list(unicodedata.normalize("NFD", mark))
        known = mark in _LETTERS or (" " <= first <= "~" and set(accents) <= _ACCENTS and ord(mark) < 0x180)
        return _MARKS.get(mark) or (mark if known else f"U+{ord(mark):04X} " + r"\allowbreak{}" * breakable)

    def word(letters: str) -> str:
        size = _UNBROKEN // 2 if breakable and len(letters) > 1.5 * _UNBROKEN else len(letters)
        return r"\allowbreak{}".join(
            "".join(map(spelled, letters[at : at + size])) for at in range(0, len(letters), size)
        )

    return " ".join(map(word, unicodedata.normalize("NFC", text).split()))


def _prose(text: str) -> str:
    """Text that one can edit: only a word that could overflow a line gets places to break at."""
    return " ".join(escaped(word, _width(word) > _LABEL_WIDTH * 0.75) for word in text.split())


def _font(sheet: Sheet) -> _Font:
    return _NORMAL if sheet.spread is None else _SMALL


def _width(text: str) -> float:
    if figure := _SPREAD.fullmatch(text):
        return _width(figure[1]) + 0.7 * _width(f"±{figure[2]}")
    return sum(_WIDTHS.get(mark, 8 if ord(mark) >= 0x180 else 1.5 if mark.isupper() else 1) for mark in text)


def table_tex(sheet: Sheet) -> str:
    """One float, or several: columns that do not fit go to a panel beneath, and rows to a float that continues it."""
    sheet = sheet.summary or sheet
    rows, labels = sheet.rows(), _label_count(sheet)
    widths = _widths(sheet, rows, labels)
    lines = [
        max(ceil(1.15 * _width(text) / width - 0.15) for (text, _), width in zip(row, widths, strict=True))
        for row in rows
    ]
    floats: list[list[str]] = [[]]
    left = room = max(_font(sheet).page - (len(sheet.note) + 150) // 45, 12)
    for columns in _panels(sheet, widths, labels):
        for part in _parts(lines, room - 4):
            if (size := sum(lines[part]) + 4) > left and floats[-1]:
                floats.append([])
                left = room
            floats[-1].append(_tabular(sheet, rows[part], columns, widths))
            left -= size
    return "".join(_float(sheet, number, panels) for number, panels in enumerate(floats))


def _label_count(sheet: Sheet) -> int:
    """The number of leading columns that name a row. Each panel repeats them."""
    return next((at for at, numeric in enumerate(sheet.numeric) if numeric), 1)


def _widths(sheet: Sheet, rows: list[list[tuple[str, bool]]], labels: int) -> list[float]:
    """Each column's width. Text and headers that are wider are wrapped."""
    widths = []
    for at, (column, numeric) in enumerate(zip(sheet.table.columns, sheet.numeric, strict=True)):
        cells = max((_width(row[at][0]) * (1.15 if row[at][1] else 1) for row in rows), default=1)
        header = sheet.heading(column)[1]
        word = min(max(map(_width, header.split()), default=1), 2 * _UNBROKEN)
        widths.append(max(cells if numeric else min(cells, _LABEL_WIDTH), word, min(_width(header), _MIN_WIDTH)) + 0.5)
    max_width = max(_LABEL_WIDTH, _font(sheet).line - sum(widths[labels:]) - _COLUMN_GAP * len(widths))
    while sum(widths[:labels]) > max_width and max(widths[:labels]) > _MIN_WIDTH:
        widths[widths.index(max(widths[:labels]))] -= 1
    return widths


def _panels(sheet: Sheet, widths: list[float], labels: int) -> Iterator[list[int]]:
    """The columns of each panel that fits a line. Columns under one heading stay together."""
    columns = range(labels, len(widths))
    if sum(widths) + _COLUMN_GAP * len(widths) <= _SHRUNK * _font(sheet).line:
        yield list(range(len(widths)))
        return
    panel, names = list(range(labels)), sheet.table.columns
    for _, group in groupby(columns, lambda at: sheet.heading(names[at])[0] or at):
        together = list(group)
        if len(panel) > labels and sum(widths[at] + _COLUMN_GAP for at in panel + together) > _font(sheet).line:
            yield panel
            panel = list(range(labels))
        panel += together
    yield panel


def _parts(lines: list[int], max_lines: int) -> Iterator[slice]:
    """Slices of rows that each take at most `max_lines` lines."""
    start = size = 0
    for at, height in enumerate(lines):
        if size + height > max_lines and at > start:
            yield slice(start, at)
            start, size = at, 0
        size += height
    yield slice(start, len(lines))


def _tabular(sheet: Sheet, rows: list[list[tuple[str, bool]]], columns: list[int], widths: list[float]) -> str:
    numeric, headings = sheet.numeric, [sheet.heading(sheet.table.columns[at]) for at in columns]

    def cell(text: str, at: int, bold: bool = False, place: str = "t") -> str:
        if figure := _SPREAD.fullmatch(text):
            return cell(figure[1], at, bold) + rf"{{\tiny$\pm${figure[2]}}}"
        wrapped = _width(text) > widths[at] and (place == "b" or not numeric[at])
        text = rf"\textbf{{{escaped(text, wrapped)}}}" if bold else escaped(text, wrapped)
        side = r"\raggedleft" if numeric[at] else r"\raggedright"
        return (
            rf"\parbox[{place}]{{{widths[at] / _font(sheet).line:.3f}\linewidth}}{{{side} {text}\strut}}"
            if wrapped
            else text
        )

    above, rules, start = [], "", 1
    for heading, group in groupby(heading for heading, _ in headings):
        above.append(rf"\multicolumn{{{(count := len(list(group)))}}}{{c}}{{{escaped(heading)}}}")
        rules, start = rules + rf"\cmidrule(lr){{{start}-{start + count - 1}}}" * bool(heading), start + count
    wide = sum(widths[at] + _COLUMN_GAP for at in columns) > _font(sheet).line
    return "\n".join(
        [
            *[r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%"] * wide,
            rf"\begin{{tabular}}{{@{{}}{''.join('r' if numeric[at] else 'l' for at in columns)}@{{}}}}",
            r"\toprule",
            *[rf"{' & '.join(above)} \\ {rules}"] * bool(rules),
            " & ".join(cell(title, at, place="b") for at, (_, title) in zip(columns, headings, strict=True))
            + r" \\ \midrule",
            *(" & ".join(cell(row[at][0], at, row[at][1]) for at in columns) + r" \\" for row in rows),
            r"\bottomrule",
            r"\end{tabular}" + "}" * wide,
        ]
    )


def _float(sheet: Sheet, number: int, panels: Sequence[str]) -> str:
    caption = f"{sheet.title}, continued." if number else f"{sheet.title}. {sheet.note}"
    return "\n".join(
        [
            *[r"\clearpage"] * (number % _FLOATS_PER_FLUSH == _FLOATS_PER_FLUSH - 1),
            r"\begin{table}[htbp]  % needs \usepackage{booktabs,graphicx}",
            rf"\caption{{{_prose(caption)}}}",
            rf"\label{{tab:{sheet.name}{f'-{number + 1}' * bool(number)}}}",
            rf"\medskip\centering\{_font(sheet).name}\setlength{{\tabcolsep}}{{3pt}}",
            "\n\\par\\medskip\n".join(panels),
            "\\end{table}\n",
        ]
    )


def figure_tex(sheet: Sheet) -> str:
    return "\n".join(
        [
            r"\begin{figure}[htbp]  % needs \usepackage{graphicx}",
            r"\centering",
            rf"\includegraphics[width=\linewidth,height=0.75\textheight,keepaspectratio]{{{sheet.name}.pdf}}",
            rf"\caption{{{_prose(f'{sheet.title}. {sheet.figure_note or sheet.note}')}}}",
            rf"\label{{fig:{sheet.name}}}",
            "\\end{figure}\n",
        ]
    )


def article_tex(title: str, conclusion: Sequence[str], sheets: Sequence[Sheet]) -> str:
    """An article that inputs every sheet's files, with the tables by site in an appendix."""

    def inputs(section: Sequence[Sheet]) -> list[str]:
        files = [
            [sheet.name] * (not sheet.figure_only) + [f"{sheet.name}_figure"] * bool(sheet.figure) for sheet in section
        ]
        flushes = ([r"\clearpage"] * (number % 3 == 2) for number in range(len(files)))
        return [
            line
            for names, flush in zip(files, flushes, strict=True)
            for line in (*(rf"\input{{{name}}}" for name in names), *flush)
        ]

    appendix = [sheet for sheet in sheets if sheet.by_site and not sheet.summary]
    return "\n".join(
        [
            r"\documentclass[a4paper]{article}",
            r"\usepackage{booktabs,graphicx}",
            r"\usepackage[margin=25mm]{geometry}",
            r"\begin{document}",
            rf"\section*{{\raggedright {_prose(title)}}}",
            *(rf"{{\sloppy {_prose(paragraph)}\par}}" for paragraph in conclusion),
            *inputs([sheet for sheet in sheets if not sheet.by_site or sheet.summary]),
            *[r"\clearpage\appendix\section{Results by site}"] * bool(appendix),
            *inputs(appendix),
            "\\end{document}\n",
        ]
    )
