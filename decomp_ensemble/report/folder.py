"""An experiment's folder: each sheet as CSV, its figure as PNG, and all of them in `report.html`."""

from collections.abc import Sequence
from pathlib import Path

from ..storage.files import write_atomically
from .page import image_bytes, render
from .sheets import Sheet


def write_sheets(folder: Path, title: str, introduction: str, sheets: Sequence[Sheet]) -> None:
    for sheet in sheets:
        write_atomically(folder / f"{sheet.name}.csv", sheet.csv())
        if sheet.figure:
            write_atomically(folder / f"{sheet.name}.png", image_bytes(sheet.figure))
    page = render("sheets.html", title=title, introduction=introduction, sheets=sheets, links={})
    write_atomically(folder / "report.html", page)
