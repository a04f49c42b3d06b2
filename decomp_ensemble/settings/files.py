"""Settings from presets, YAML files and the command line."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

from ..errors import InputError, suggestion
from ..validation import DEEPEST

_MOST_VALUES = 100_000
_STUDY_KEYS = (
    "title",
    "note",
    "grid",
    "variants",
    "per_method",
    "control",
    "white_noise",
    "datasets",
    "scoring",
    "reference",
    "ablation",
)
_JUNCTION_KEYS = ("lanes", "phases", "min_green", "cycle")


@dataclass
class _Node:
    anchor: str | None
    size: int = 1
    depth: int = 1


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


def read_settings(source: str | Path) -> dict[str, Any]:
    """The config of one forecaster."""
    config = read_config(source)
    if command := command_for(config, source):
        raise InputError(f"{source} does not describe one model. Run it with: {command}")
    return config


def command_for(config: Mapping[str, Any], source: str | Path) -> str | None:
    """The command that takes this config, unless it is a forecaster's."""
    keys = {str(name).partition(".")[0] for name in config}
    if keys & set(_JUNCTION_KEYS):
        return f"decomp-ensemble transport signals --config {source} --out DIR"
    return f"decomp-ensemble study {source} --data FILE --out DIR" if keys & set(_STUDY_KEYS) else None


def is_preset(source: str | Path) -> bool:
    path = Path(source)
    return path.stem in presets() and (not path.is_file() or path.samefile(presets()[path.stem]))


def parse_overrides(assignments: Iterable[str]) -> dict[str, Any]:
    """Read settings as the commands' `--set` does.

    Args:
        assignments: Texts of the form KEY=VALUE, whose values are YAML.

    Returns:
        The settings by name, as `Forecaster` and `run_study` take them.

    Raises:
        InputError: If a text has another form.

    Example:
        >>> from decomp_ensemble import parse_overrides
        >>> parse_overrides(["horizon=20min", "lstm.dense=[16, 8]"])
        {'horizon': '20min', 'lstm.dense': [16, 8]}
    """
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
        _check_size(text, where)
        return yaml.load(text, loader)
    except InputError:
        raise
    except (yaml.YAMLError, ValueError) as error:
        raise InputError(f"{where} is not valid YAML: {' '.join(str(error).split())}") from None


def _check_size(text: str | bytes, where: str) -> None:
    """Refuse YAML that is too large or deep, from the parser's events, before anything is built.

    An alias counts as all that it stands for.
    """
    open_: list[_Node] = [_Node(None)]
    anchored: dict[str | None, _Node] = {}
    for event in yaml.parse(text, yaml.BaseLoader):
        if isinstance(event, yaml.CollectionStartEvent):
            anchored.pop(event.anchor, None)
            open_.append(_Node(event.anchor))
            node = _Node(None, 0, 0)
        elif isinstance(event, yaml.AliasEvent):
            if event.anchor not in anchored:
                raise InputError(f"{where} has the alias *{event.anchor} before its anchor has ended.")
            node = anchored[event.anchor]
        elif isinstance(event, yaml.ScalarEvent | yaml.CollectionEndEvent):
            node = _Node(event.anchor) if isinstance(event, yaml.ScalarEvent) else open_.pop()
            anchored[node.anchor] = node
        else:
            continue
        open_[-1].size, open_[-1].depth = open_[-1].size + node.size, max(open_[-1].depth, node.depth + 1)
        if len(open_) + node.depth > DEEPEST:
            raise InputError(f"{where} is nested over {DEEPEST} levels deep, which no setting is.")
        if open_[-1].size > _MOST_VALUES:
            raise InputError(f"{where} has over {_MOST_VALUES:,} values once its aliases are filled in.")
