"""Writing files so that a reader never finds half of one."""

import hashlib
import json
import os
import re
import shutil
import time
import uuid
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

_ABANDONED = 3600  # seconds
_ROWS = 50_000  # that are formatted at a time
_FORMULA = re.compile(r"(?![+-]?\d+(\.\d+)?$)[=+\-@\t\r]")


def write_atomically(path: Path, content: bytes | str, prefix: str = "", like: Path | None = None) -> None:
    """Replace `path` in one step. If anything fails first, what was there stays. `prefix` begins the draft's name.

    The file gets the permissions of the one that it replaces, or of one that it is `like`.
    """
    content = content.encode() if isinstance(content, str) else content
    if path.exists() and not path.is_file():  # a device or a pipe must be written to, not replaced
        path.write_bytes(content)
        return
    path = path.resolve()
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{prefix}{uuid.uuid4().hex}.partial")
    try:
        with draft.open("xb") as file:
            _copy_access(like or path, draft)
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
    remove_drafts(path.parent, older_than=_ABANDONED)


def _copy_access(source: Path, target: Path) -> None:
    """As far as this user, the system and the disk allow."""
    with suppress(OSError):
        shutil.copymode(source, target)
    with suppress(OSError, AttributeError):
        os.chown(target, -1, (known := source.stat()).st_gid)
        os.chown(target, known.st_uid, -1)


def remove_drafts(folder: Path, prefix: str = "", older_than: float = 0) -> None:
    """Delete the temporary files that killed writers left, at least `older_than` seconds ago."""
    for draft in folder.glob(f".{prefix}{'[0-9a-f]' * 32}.partial"):
        with suppress(OSError):
            if not older_than or time.time() - draft.stat().st_mtime > older_than:
                draft.unlink()


def file_name(text: str) -> str:
    """A name that is safe in any file system, and differs for each text."""
    plain = re.sub(r"[^\w-]", "_", text)[:40]
    return f"{plain}-{hashlib.sha256(text.encode(errors='replace')).hexdigest()[:8]}"


def strict(content: Any) -> Any:
    """The content as strict JSON would hold it: NaN and infinity become None."""
    return json.loads(json.dumps(content), parse_constant=lambda _: None)


def json_text(content: Any) -> str:
    return json.dumps(strict(content), indent=2, ensure_ascii=False) + "\n"


def csv_text(frame: pd.DataFrame, float_format: str | None = "%.10g") -> str:
    """CSV in which a name that a spreadsheet would run as a formula starts with an apostrophe."""
    safe, texts = frame.rename(columns=_as_text), []
    for number, (_, column) in enumerate(safe.items()):
        if not pd.api.types.is_numeric_dtype(column):
            safe.isetitem(number, _texts(column))
    for start in range(0, max(len(safe), 1), _ROWS):
        rows = safe.iloc[start : start + _ROWS]
        for number, (_, column) in enumerate(rows.items()):
            if float_format and pd.api.types.is_float_dtype(column):  # pandas would take several times as long
                values = column.to_numpy(float, na_value=np.nan).tolist()
                rows.isetitem(
                    number,
                    pd.Series(["" if value != value else float_format % value for value in values], rows.index, object),
                )
        texts.append(rows.to_csv(index=False, header=not start, lineterminator="\n"))
    return "".join(texts)


def _texts(column: pd.Series) -> pd.Series:
    """A column as CSV text. Names and times repeat, so each is formatted once."""
    if column.dtype == object:
        return column.map(_as_text)
    codes, values = pd.factorize(column)
    if pd.api.types.is_datetime64_dtype(values) and (values == values.normalize()).all():
        values = values.strftime("%Y-%m-%d %H:%M:%S")  # or midnight would lose its time
    return pd.Series(np.array([*map(_as_text, values.astype(str)), ""], object)[codes], column.index, object)


def _as_text(value: Any) -> Any:
    return f"'{value}" if isinstance(value, str) and _FORMULA.match(value) else value


def read_csv(path: Path, texts: Collection[str]) -> pd.DataFrame:
    """A file of our own `csv_text`. The columns in `texts` stay text, and their empty cells empty."""
    blanks = {name: [""] for name in pd.read_csv(path, nrows=0) if name not in texts}
    frame = pd.read_csv(path, dtype=dict.fromkeys(texts, str), keep_default_na=False, na_values=blanks)
    return frame.assign(**{name: frame[name].map(_as_written) for name in texts if name in frame})


def _as_written(text: str) -> str:
    return text[1:] if text.startswith("'") and _FORMULA.match(text[1:]) else text
