"""The checkpoints of a fit: a folder for each combination of data and settings."""

import hashlib
import json
import logging
import shutil
from contextlib import suppress
from pathlib import Path
from typing import Any

from ..members.dataset import Dataset
from ..storage.files import json_text, write_atomically
from ..storage.version import VERSION
from ..validation import flattened

log = logging.getLogger(__name__)

_IDENTITY, _FINISHED = "fit.json", "finished"


def checkpoint_folder(root: Path, dataset: Dataset) -> Path:
    """This fit's folder. Those of other fits stay beside it, so that a mistyped command loses nothing."""
    identity = {"the data": dataset.fingerprint, "the sites": dataset.sites, "the release": VERSION}
    identity |= flattened(dataset.settings.portable())
    folder = root / f"fit-{hashlib.sha256(json_text(identity).encode()).hexdigest()[:12]}"
    if not folder.exists() and (others := _fits(root)):
        differing = min((_differences(identity, other) for other in others), key=len)
        log.warning(
            "The checkpoints in %s differ in %s, so they are not resumed. Training starts afresh.",
            *(root, ", ".join(differing[:5])),
        )
    write_atomically(folder / _IDENTITY, json_text(identity))
    return folder


def mark_finished(folder: Path) -> None:
    (folder / _FINISHED).touch()


def discard_finished(root: Path) -> None:
    """Delete the checkpoints of the fits that have ended. One that was stopped, or still runs, keeps its own."""
    for folder in _fits(root):
        if (folder / _FINISHED).exists():
            shutil.rmtree(folder)
    with suppress(OSError):
        root.rmdir()


def _fits(root: Path) -> list[Path]:
    return [file.parent for file in sorted(root.glob(f"fit-{'[0-9a-f]' * 12}/{_IDENTITY}"))]


def _differences(identity: dict[str, Any], folder: Path) -> list[str]:
    try:
        other = dict(json.loads((folder / _IDENTITY).read_bytes()))
    except (ValueError, TypeError):
        other = {}
    return [name for name in identity | other if identity.get(name) != other.get(name)]
