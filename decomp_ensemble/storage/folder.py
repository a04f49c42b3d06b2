"""The model folder: `model.json`, and the arrays that it refers to in one safetensors file."""

import hashlib
import json
import os
import re
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import safetensors.numpy

from ..errors import InputError
from .files import remove_drafts, strict, write_atomically
from .locking import locked
from .migrations.models import upgraded
from .version import VERSION

FORMAT = 5
MANIFEST = "model.json"

Built = TypeVar("Built")

_KIND, _FORECASTER = "decomp-ensemble model", "forecaster"
_DRAFT = "model-"
_ARRAYS = re.compile(r"arrays-[0-9a-f]{16}\.safetensors")


def check_destination(folder: Path) -> None:
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. A model is saved as a folder: name another path.")
    manifest = folder / MANIFEST
    if manifest.exists() and manifest.stat().st_size and _KIND.encode() not in manifest.read_bytes():
        raise InputError(f"{manifest} belongs to something else, and would be lost. Save to another folder.")


def save(folder: Path, state: dict[str, Any], holds: str = _FORECASTER) -> str:
    """Store nested dicts and lists of arrays and JSON values, and return their checksum.

    The arrays go under a new name, and replacing the manifest then switches models in one step. So a kill
    at any moment leaves the earlier model or the new one, and the next save clears up after it.
    """
    check_destination(folder)
    arrays: dict[str, Any] = {}
    model = strict(_without_arrays(state, arrays))
    content = safetensors.numpy.save(arrays)
    digest = _digest(model, content)
    name = f"arrays-{digest[:16]}.safetensors"
    header = {"kind": _KIND, "format": FORMAT, "holds": holds, "written_by": VERSION, "arrays": name}
    with locked(folder):
        remove_drafts(folder, _DRAFT)
        earlier = [path for path in folder.iterdir() if _ARRAYS.fullmatch(path.name)]
        write_atomically(folder / name, content, _DRAFT, like=max(earlier, key=os.path.getmtime, default=None))
        write_atomically(folder / MANIFEST, _manifest(header | {"sha256": digest}, model), _DRAFT)
        for stale in earlier:
            if stale.name != name:
                with suppress(PermissionError):  # Windows keeps a file that is being read, until the next save
                    stale.unlink()
    return digest


def _manifest(header: dict[str, Any], model: dict[str, Any]) -> str:
    """JSON with a line for each of the header's and the model's keys. Indenting deeper is slow for many sites."""

    def lines(values: dict[str, Any], indent: str) -> str:
        return ",\n".join(
            f"{indent}{json.dumps(key)}: {json.dumps(value, ensure_ascii=False)}" for key, value in values.items()
        )

    return f'{{\n{lines(header, "  ")},\n  "model": {{\n{lines(model, "    ")}\n  }}\n}}\n'


def checksum(folder: Path) -> str | None:
    """The checksum of the model that is in the folder now, or None."""
    try:
        return str(json.loads((folder / MANIFEST).read_bytes())["sha256"])
    except (OSError, ValueError, LookupError, TypeError):
        return None


def load(folder: Path, build: Callable[[Any], Built], holds: str = _FORECASTER) -> Built:
    """Load a model. `build` makes it from the state that `save` was given, upgraded to the present format."""
    return load_with_checksum(folder, build, holds)[0]


def load_with_checksum(folder: Path, build: Callable[[Any], Built], holds: str = _FORECASTER) -> tuple[Built, str]:
    check_source(folder)
    try:
        manifest, content = _read(folder, holds)
        if _digest(manifest["model"], content) != manifest["sha256"]:
            raise ValueError("its checksum does not match, so a file was cut short or altered")
        state = _with_arrays(manifest["model"], safetensors.numpy.load(content))
        return build(upgraded(state, holds, manifest["format"])), manifest["sha256"]
    except InputError:
        raise
    except (OSError, ValueError, LookupError, TypeError, RecursionError, safetensors.SafetensorError) as error:
        reason = f"{MANIFEST} lacks {error}" if isinstance(error, KeyError) else error
        raise InputError(f"The model in {folder} is damaged: {reason}. Copy it again, or retrain.") from None


def check_source(folder: Path) -> None:
    if not (folder / MANIFEST).is_file():
        hint = f"Did you mean {folder / 'model'}?" if (folder / "model" / MANIFEST).is_file() else "Train one first."
        raise InputError(f"There is no model in {folder}: it has no {MANIFEST}. {hint}")


def _read(folder: Path, holds: str) -> tuple[dict[str, Any], bytes]:
    """The manifest and its arrays. If a writer replaces both in between, it starts again."""
    while True:
        with (folder / MANIFEST).open("rb") as file:
            manifest = json.loads(file.read())
            if manifest["format"] > FORMAT:
                raise InputError(
                    f"The model in {folder} has format {manifest['format']}, and this release reads up to "
                    f"{FORMAT}. Upgrade decomp-ensemble."
                )
            if manifest["format"] < 1 or not _ARRAYS.fullmatch(manifest["arrays"]):
                raise ValueError(f"{MANIFEST} has a wrong header")
            if (found := manifest.get("holds", _FORECASTER)) != holds:
                raise InputError(f"{folder} holds a {found}, and a {holds} is needed here.")
            try:
                return manifest, (folder / manifest["arrays"]).read_bytes()
            except FileNotFoundError:
                if os.path.samestat(os.fstat(file.fileno()), (folder / MANIFEST).stat()):
                    raise


def _digest(model: Any, arrays: bytes) -> str:
    """The model's checksum. It covers the manifest's values rather than its bytes, so changed line ends do no harm."""
    (digest := hashlib.sha256(json.dumps(model, sort_keys=True).encode())).update(arrays)
    return digest.hexdigest()


def _without_arrays(value: Any, arrays: dict[str, Any]) -> Any:
    if isinstance(value, np.ndarray):
        arrays[key := str(len(arrays))] = np.ascontiguousarray(value)
        return {"$array": key}
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, dict):
        return {name: _without_arrays(item, arrays) for name, item in value.items()}
    return [_without_arrays(item, arrays) for item in value] if isinstance(value, list) else value


def _with_arrays(value: Any, arrays: dict[str, Any]) -> Any:
    if isinstance(value, dict):
        if "$array" in value:
            return arrays[value["$array"]]
        return {name: _with_arrays(item, arrays) for name, item in value.items()}
    return [_with_arrays(item, arrays) for item in value] if isinstance(value, list) else value
