"""A training's state in the stored format of models: JSON and safetensors, so that loading it runs no code."""

import logging
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from ..errors import InputError
from ..storage.folder import MANIFEST, load, save

log = logging.getLogger(__name__)

_HOLDS = "checkpoint"


def shapes_of(module: nn.Module) -> dict[str, list[int]]:
    return {name: list(tensor.shape) for name, tensor in module.state_dict().items()}


def write(folder: Path, shapes: Mapping[str, list[int]], state: Mapping[str, Any]) -> None:
    """`shapes` are those of the module as it began."""
    save(folder, _plain({"shapes": shapes, **state}), _HOLDS)


def read(folder: Path | None, module: nn.Module) -> dict[str, Any] | None:
    """The checkpoint in `folder`, or None unless there is a sound one of a module with these shapes."""
    if folder is None or not (folder / MANIFEST).exists():
        return None
    try:
        state: dict[str, Any] = load(folder, _restored, _HOLDS)
    except InputError:
        log.warning("The checkpoint in %s is damaged, so that training starts again.", folder)
        return None
    if state.get("shapes") != shapes_of(module):
        log.warning("The checkpoint in %s is of another network, so that training starts again.", folder)
        return None
    return state


def storable(value: Any) -> bool:
    try:
        _plain(value)
    except TypeError:
        return False
    return True


def _plain(value: Any) -> Any:
    """The value as arrays and JSON. Mappings become lists of pairs, since their keys need not be text."""
    if isinstance(value, Tensor):
        return {"tensor": value.detach().cpu().numpy(), "shape": list(value.shape)}
    if isinstance(value, Mapping):
        return {"items": [[_plain(key), _plain(item)] for key, item in value.items()]}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if (
        value is None
        or isinstance(value, str | int | np.ndarray)
        or (isinstance(value, float) and abs(value) < float("inf"))
    ):
        return value
    raise TypeError(f"{value!r} cannot be stored")


def _restored(value: Any) -> Any:
    if isinstance(value, dict) and "tensor" in value:
        return torch.tensor(value["tensor"]).reshape(value["shape"])
    if isinstance(value, dict):
        return {key: _restored(item) for key, item in value["items"]}
    return [_restored(item) for item in value] if isinstance(value, list) else value
