"""The checkpoints of a fit: a folder for each combination of data and settings, and in it each finished site."""

import hashlib
import json
import logging
import shutil
from contextlib import suppress
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..runtime import store
from ..runtime.files import json_text, write_atomically
from ..runtime.version import VERSION
from ..validation import flattened
from .preparation import Preparation
from .site_ensembles import SiteEnsemble, SiteEnsembles
from .site_model import SiteModel
from .site_training import TrainedSite

log = logging.getLogger(__name__)

_IDENTITY, _HOLDS = "fit.json", "trained site"
_FREE = {"workers", "accelerator", "devices"}  # a fit may go on in another place


def own_folder(root: Path, prepared: Preparation) -> Path:
    """Those of other fits stay beside it, so that a mistyped command loses nothing."""
    identity = {"the data": prepared.fingerprint, "the sites": prepared.sites, "the release": VERSION}
    identity |= flattened(prepared.settings.model_dump(mode="json", exclude=_FREE))
    folder = root / f"fit-{hashlib.sha256(json_text(identity).encode()).hexdigest()[:12]}"
    if not folder.exists() and (others := _fits(root)):
        differing = min((_differences(identity, other) for other in others), key=len)
        log.warning(
            "The checkpoints in %s differ in %s, so they are not resumed. Training starts afresh.",
            *(root, ", ".join(differing[:5])),
        )
    write_atomically(folder / _IDENTITY, json_text(identity))
    return folder


def discard(root: Path) -> None:
    """Every fit's checkpoints, and nothing else."""
    for folder in _fits(root):
        shutil.rmtree(folder)
    with suppress(OSError):
        root.rmdir()


def keep_site(folder: Path, prepared: Preparation, trained: TrainedSite) -> None:
    """It takes the place of its members' checkpoints."""
    parts = {name: store.learned(part) for name, part in _parts(prepared, trained).items()}
    store.save(folder, {"inputs": trained.model.inputs, "parts": parts}, _HOLDS)
    for members in [path for path in folder.iterdir() if path.is_dir()]:
        shutil.rmtree(members)


def kept_site(folder: Path, prepared: Preparation) -> TrainedSite | None:
    settings = prepared.settings

    def restored(state: dict[str, Any]) -> TrainedSite:
        model = SiteModel(settings, state["inputs"], "correction" in state["parts"])
        trained = TrainedSite(model, SiteEnsemble(settings, prepared.view, prepared.memory.horizon))
        for name, part in _parts(prepared, trained).items():
            store.restore(part, state["parts"][name], [choice.name for choice in settings.learners])
        return trained

    if not (folder / store.MANIFEST).exists():
        return None
    try:
        return store.load(folder, restored, _HOLDS)
    except InputError:
        log.warning("The checkpoint in %s cannot be read, so that site is trained again.", folder)
        return None


def _parts(prepared: Preparation, trained: TrainedSite) -> dict[str, Any]:
    site = trained.model.name
    return trained.model.parts() | SiteEnsembles(prepared.settings, prepared.view, {site: trained.ensemble}).parts(site)


def _fits(root: Path) -> list[Path]:
    return [file.parent for file in sorted(root.glob(f"fit-{'[0-9a-f]' * 12}/{_IDENTITY}"))]


def _differences(identity: dict[str, Any], folder: Path) -> list[str]:
    try:
        other = dict(json.loads((folder / _IDENTITY).read_bytes()))
    except (ValueError, TypeError):
        other = {}
    return [name for name in identity | other if identity.get(name) != other.get(name)]
