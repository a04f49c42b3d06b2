"""Settings from presets, YAML files and the command line."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import yaml

from ..errors import InputError, suggestion


def presets() -> dict[str, Path]:
    """The shipped configs: inside the package when installed, and beside it in a checkout."""
    package = Path(__file__).parents[1]
    folder = package / "presets" if (package / "presets").is_dir() else package.parent / "configs"
    return {path.stem: path for path in sorted(folder.glob("*.yaml"))}


def read_config(source: str | Path) -> dict[str, Any]:
    """The contents of a YAML file, or of the preset with that name."""
    path = Path(source)
    if not path.is_file():
        if path.stem not in presets() or path.parent.name not in ("", "configs"):
            raise InputError(f"{source} is neither a file nor a preset. {suggestion(path.stem, presets())}")
        path = presets()[path.stem]
    content = _parsed(path.read_bytes(), str(source))
    if not isinstance(content, dict | None):
        raise InputError(f"{source} must hold lines of the form 'name: value'.")
    return content or {}


def parse_overrides(assignments: Iterable[str]) -> dict[str, Any]:
    """Settings from KEY=VALUE texts, whose values are YAML."""
    overrides = {}
    for assignment in assignments:
        name, equals, value = assignment.partition("=")
        if not equals:
            raise InputError(f"--set needs KEY=VALUE, such as horizon=20min, but got {assignment!r}.")
        name = name.strip()
        if not name.startswith(("read.", "covariates.", "groups")) or value == "null":
            overrides[name] = _parsed(value, f"--set {name}")
        else:  # names from a file stay as typed, though YAML would make a number of 007 and a comment of # Lanes
            overrides[name] = _parsed(value, f"--set {name}", yaml.BaseLoader) if value[:1] in tuple("[{'\"") else value
    return overrides


def _parsed(text: str | bytes, where: str, loader: Any = yaml.SafeLoader) -> Any:
    try:
        return yaml.load(text, loader)
    except (yaml.YAMLError, ValueError) as error:
        raise InputError(f"{where} is not valid YAML: {' '.join(str(error).split())}") from None
