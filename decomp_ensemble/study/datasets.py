"""The data sets that a study runs on, each with its own settings."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from ..errors import InputError, listing
from ..storage.files import file_name
from ..validation import flattened

_UNFLATTENED = ("grid", "variants", "per_method", "published", "forecasts", "groups")  # their names may hold dots


class StudyData(NamedTuple):
    data: Any  # files or a table
    config: dict[str, Any]
    overrides: dict[str, Any]


def datasets_of(
    config: Mapping[str, Any], overrides: Mapping[str, Any], named: Mapping[str, Any], data: Any, source: str
) -> dict[str, StudyData]:
    """The data sets by name. With none listed, there is one with an empty name. `source` is the config's path."""
    config, listed = dict(config), config.get("datasets") or {}
    config.pop("datasets", None)
    if not isinstance(listed, Mapping):
        raise InputError("datasets must hold lines of the form 'name: {data: FILE, horizon: 24h}'.")
    if not listed and not named:
        return {"": StudyData(data, config, dict(overrides))}
    if data is not None:
        raise InputError("--data gives the files of one series, but this study has data sets. Use --dataset for each.")
    datasets = {}
    for name in dict.fromkeys([*map(str, listed), *named]):
        entry = next((value for key, value in listed.items() if str(key) == name), None) or {}
        changes = dict(entry) if isinstance(entry, Mapping) else {"data": entry}
        files = changes.pop("data", [])
        files = [
            Path(source).parent / Path(str(file)).expanduser()
            for file in (files if isinstance(files, list) else [files])
        ]
        if not files and name not in named:
            raise InputError(f"The data set {name!r} needs its data: give it with --dataset {name}=FILE.")
        if fixed := changes.keys() & {"title", "datasets"}:
            raise InputError(f"{listing(fixed)} cannot differ by data set.")
        unflattened = {key: changes.pop(key) for key in _UNFLATTENED if key in changes}
        datasets[name] = StudyData(named.get(name, files), config | unflattened, flattened(changes) | dict(overrides))
    return datasets


def folder_of(dataset: str) -> str:
    return f"datasets/{file_name(dataset)}"


def stacked(frames: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    return pd.concat(frames, names=["dataset"]).reset_index(level=0).reset_index(drop=True)
