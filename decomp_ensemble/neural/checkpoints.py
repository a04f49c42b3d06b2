"""A training's state in the stored format of models: JSON and safetensors, so that loading it runs no code."""

import logging
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import torch
from torch import Tensor, nn

from ..errors import InputError
from ..runtime import store

log = logging.getLogger(__name__)

_HOLDS = "checkpoint"


def write(folder: Path, state: Mapping[str, Any]) -> None:
    store.save(folder, _plain(state), _HOLDS)


def read(folder: Path | None, module: nn.Module) -> dict[str, Any] | None:
    """None unless there is a sound one, whose `weights` suit this module."""
    if folder is None or not (folder / store.MANIFEST).exists():
        return None
    try:
        state: dict[str, Any] = store.load(folder, _restored, _HOLDS)
    except InputError:
        log.warning("The checkpoint in %s is damaged, so that training starts again.", folder)
        return None
    if _shapes(state["weights"]) != _shapes(module.state_dict()):
        log.warning("The checkpoint in %s is of another network, so that training starts again.", folder)
        return None
    return state


def storable(value: Any) -> bool:
    try:
        _plain(value)
    except TypeError:
        return False
    return True


def _shapes(weights: Mapping[str, Tensor]) -> dict[str, torch.Size]:
    return {name: own.shape for name, own in weights.items()}


def _plain(value: Any) -> Any:
    """Mappings become lists of pairs, since their keys need not be text."""
    if isinstance(value, Tensor):
        return {"tensor": value.detach().cpu().numpy(), "shape": list(value.shape)}
    if isinstance(value, Mapping):
        return {"items": [[_plain(key), _plain(own)] for key, own in value.items()]}
    if isinstance(value, list | tuple):
        return [_plain(own) for own in value]
    if value is None or isinstance(value, str | int) or (isinstance(value, float) and abs(value) < float("inf")):
        return value
    raise TypeError(f"{value!r} cannot be stored")


def _restored(value: Any) -> Any:
    if isinstance(value, dict) and "tensor" in value:
        return torch.tensor(value["tensor"]).reshape(value["shape"])
    if isinstance(value, dict):
        return {key: _restored(own) for key, own in value["items"]}
    return [_restored(own) for own in value] if isinstance(value, list) else value
