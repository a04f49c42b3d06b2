"""A fingerprint of the user's own code in some settings, so that no run outlives a change to it."""

import dis
import hashlib
import sys
import sysconfig
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import is_dataclass
from functools import partial
from importlib import import_module
from importlib.util import find_spec, resolve_name
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from ..settings.schema import Settings

_INSTALLED = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))
_NEVER_THEIRS = {__name__.partition(".")[0], "builtins", "sklearn", "torch"}
_PLAIN = (bool, int, float, complex, str, bytes, type(None), np.generic)


def code_fingerprint(settings: Settings) -> str:
    """It is empty if the settings name none of the user's code.

    It covers the files of their modules, and of those of their own that these use. What a script or a notebook defines
    is covered by its bytecode and the values that it reads, so that other edits there cost no run.
    """
    theirs = [part for part in settings.references() if part.is_object or _package(part.name) not in _NEVER_THEIRS]
    walk, digest = _Walk({_package(part.name) for part in theirs} - _NEVER_THEIRS), hashlib.sha256()
    for part in theirs:
        module = None if part.given is not None else import_module(part.name.partition(":")[0])
        for piece in walk.pieces([part.code(), module]):
            digest.update(hashlib.sha256(piece).digest())
    return digest.hexdigest() if theirs else ""


def _package(path: str) -> str:
    return path.partition(":")[0].partition(".")[0]


def _is_local(path: str) -> bool:
    return Path(path).is_absolute() and not path.startswith(_INSTALLED) and "site-packages" not in path


class _Walk:
    def __init__(self, packages: set[str]) -> None:
        """The `packages` are the user's even if they are installed."""
        self._packages = packages | {"__main__"}
        self._seen: dict[int, Any] = {}

    def _is_theirs(self, module: str) -> bool:
        file = getattr(sys.modules.get(module), "__file__", None)
        return _package(module) in self._packages or (_is_local(file or "") and _package(module) not in _NEVER_THEIRS)

    def pieces(self, thing: Any) -> Iterator[bytes]:
        if isinstance(thing, _PLAIN):
            yield thing if isinstance(thing, bytes) else repr(thing).encode()
        elif isinstance(thing, tuple):  # whether equal ones are one object is up to the compiler
            yield from (piece for part in thing for piece in self.pieces(part))
        elif id(thing) not in self._seen:
            self._seen[id(thing)] = thing
            for part in self._parts(thing):
                yield from self.pieces(part)

    def _parts(self, thing: Any) -> list[Any]:
        if isinstance(thing, ModuleType):
            return self._of_module(thing)
        if isinstance(thing, type | FunctionType):
            if not self._is_theirs(thing.__module__):
                return [thing.__module__, thing.__qualname__, vars(thing).get("__wrapped__")]
            inside = self._of_class(thing) if isinstance(thing, type) else self._of_function(thing)
            return [*inside, sys.modules.get(thing.__module__)]
        if isinstance(thing, CodeType):
            return [thing.co_code, thing.co_names, thing.co_consts]
        if isinstance(thing, Mapping):
            return list(thing.items())
        if isinstance(thing, list):
            return thing
        if isinstance(thing, set | frozenset):
            return sorted(map(repr, thing))
        if hasattr(thing, "__array__"):
            array = np.asarray(thing.detach().cpu().double() if hasattr(thing, "detach") else thing)
            return [array.tolist() if array.dtype == object else array.tobytes()]
        if isinstance(thing, partial):
            return [thing.func, thing.args, thing.keywords]
        if isinstance(thing, MethodType):
            return [thing.__func__, thing.__self__]
        wrapped = [getattr(thing, name, None) for name in ("__wrapped__", "fget", "func")]
        configured = (
            self._is_theirs(type(thing).__module__) or hasattr(thing, "get_params") or hasattr(thing, "forward")
        )
        return [type(thing), *wrapped, getattr(thing, "__dict__", None) if configured or is_dataclass(thing) else None]

    def _of_module(self, module: ModuleType) -> list[Any]:
        file = getattr(module, "__file__", None)
        if module.__name__ == "__main__" or not file or not self._is_theirs(module.__name__):
            return []
        source = Path(file).read_bytes()
        imported = self._imports(compile(source, file, "exec"), module.__package__) if file.endswith(".py") else []
        return [source, *imported]

    def _of_class(self, kind: type) -> list[Any]:
        """Libraries add private attributes to a class as it is used, so of those only the functions count."""
        public = [value for name, value in vars(kind).items() if name[0] != "_" or isinstance(value, FunctionType)]
        return [*kind.__bases__, *public]

    def _of_function(self, function: FunctionType) -> list[Any]:
        names = dict.fromkeys(name for code in _nested(function.__code__) for name in code.co_names)
        read = [function.__globals__[name] for name in names if name in function.__globals__]
        if function.__module__ != "__main__":  # its file says how they began
            read = [value for value in read if not isinstance(value, list | dict | set)]
        cells = [cell.cell_contents for cell in function.__closure__ or ()]
        imported = self._imports(function.__code__, function.__globals__.get("__package__"))
        return [function.__code__, function.__defaults__, function.__kwdefaults__, *cells, *read, *imported]

    def _imports(self, code: CodeType, package: str | None) -> list[ModuleType]:
        """The user's modules that the code imports, also those that it does only once it runs."""
        names = []
        for steps in (list(dis.get_instructions(each)) for each in _nested(code)):
            steps = [step for step in steps if step.opname != "EXTENDED_ARG"]
            for level, members, step in zip(steps, steps[1:], steps[2:], strict=False):
                if step.opname == "IMPORT_NAME":
                    name = resolve_name("." * level.argval + step.argval, package)
                    names += [name, *(f"{name}.{member}" for member in members.argval or ())]
        modules = []
        for name in names:
            with suppress(ImportError, ValueError):  # it is optional, or a name within a module
                spec = find_spec(_package(name))
                places = [spec.origin or "", *(spec.submodule_search_locations or ())] if spec else []
                if self._is_theirs(name) or (any(map(_is_local, places)) and _package(name) not in _NEVER_THEIRS):
                    modules.append(import_module(name))
        return modules


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)
