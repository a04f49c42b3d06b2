"""A decomposer that is given as an object or by its path, and the checks that hold it to the built-in contract."""

import dataclasses
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from .. import decompose
from ..arrays import Floats
from ..decompose import Decomposer
from ..errors import InputError
from ..runtime.user_code import Reference, path_of
from .reuse import of_windows

_BUILT_IN = {
    f"{decompose.__name__}:{name}": kind
    for name, kind in vars(decompose).items()
    if isinstance(kind, type) and issubclass(kind, Decomposer) and kind is not Decomposer
}


def method_reference(value: Any) -> Reference:
    """The setting `method` as a reference. A `Decomposer` becomes its class and arguments, if those rebuild it."""
    if isinstance(value, Decomposer) and (serialised := _serialised(value)):
        reference = Reference.of(serialised)
        return reference if is_ours(reference) else reference.with_object(type(value))
    if not isinstance(value, str | Mapping | Reference) and not callable(value):
        raise ValueError(
            f"{value!r} is not a method's name, a Decomposer, a function, or a path such as my_module:name"
        )
    return Reference.of(value)


def is_ours(reference: Reference) -> bool:
    """Whether it runs none of the user's code, and so loads without their trust."""
    return reference.name in _BUILT_IN and not reference.is_object


def _serialised(decomposer: Decomposer) -> dict[str, Any] | None:
    """The decomposer's path and arguments, or None if they do not rebuild it."""
    kind = type(decomposer)
    name = next((path for path, built_in in _BUILT_IN.items() if built_in is kind), path_of(kind))
    given = {field.name: getattr(decomposer, field.name) for field in dataclasses.fields(kind) if field.init}
    options = {key: _serialised(value) if isinstance(value, Decomposer) else value for key, value in given.items()}
    try:
        rebuilt = _built(kind, Reference.of({"name": name, **options}).options)
        return {"name": name, **options} if vars(rebuilt) == vars(decomposer) else None
    except (TypeError, ValueError, KeyError):
        return None


def _built(kind: Callable[..., Any], options: Mapping[str, Any]) -> Any:
    """A decomposer from its JSON options, in which tuples have become lists, and a recipe's steps mappings."""

    def argument(value: Any) -> Any:
        if isinstance(value, Mapping) and value.get("name") in _BUILT_IN:
            return _built(_BUILT_IN[value["name"]], {key: item for key, item in value.items() if key != "name"})
        return tuple(value) if isinstance(value, list) else value

    return kind(**{key: argument(value) for key, value in options.items()})


def custom_decomposer(reference: Reference, length: int, n_imfs: int) -> "Decomposer | CheckedDecomposer":
    """The referenced decomposer, for windows of this `length`. A `Decomposer` without `n_imfs` takes the one given."""
    code: Any = _BUILT_IN[reference.name] if is_ours(reference) else reference.code()
    try:
        if isinstance(code, type):
            code = _built(code, reference.options)
        elif reference.options and not isinstance(code, Decomposer):
            code = partial(code, **reference.options)
        if isinstance(code, Decomposer) and code.n_imfs is None:
            code = dataclasses.replace(code, n_imfs=n_imfs)
    except (TypeError, ValueError) as error:
        raise InputError(f"method {reference.name} cannot be set up: {error}") from None
    if getattr(code, "_multichannel", False):
        raise InputError(
            f"method {reference.label} decomposes channels together, but a forecaster gives it one site's windows at "
            "many origins, so later ones would reach earlier forecasts. Take a method for single channels."
        )
    return code if is_ours(reference) else CheckedDecomposer(code, reference.name, length)


@dataclasses.dataclass(unsafe_hash=True)
class CheckedDecomposer:
    """A user's function from (..., time) to (..., component, time). Every call's result is checked.

    probe: its components of a fixed signal, by which a stored model knows that it is given the same function.
    """

    function: Callable[[Floats], Any] = dataclasses.field(hash=False)
    name: str
    length: int

    def __post_init__(self) -> None:
        time, self.n_imfs = np.arange(self.length), -1
        signal = np.sin(2.1 * time**1.1) + 2 * np.sin(0.6 * time) + 3 * time / self.length + 5
        self.probe = self(np.array([signal, 2 * signal[::-1] - 4, signal**2]))[0]
        self.n_imfs = len(self.probe) - 1

    def __call__(self, windows: Floats) -> Floats:
        parts = self._components(windows)
        if len(windows) > 1:
            alone, tolerance = self._components(windows[:1])[0], 1e-5 * np.abs(windows[0]).max()
            if alone.shape != parts[0].shape or np.abs(alone - parts[0]).max() > tolerance:
                raise InputError(
                    f"method {self.name} gave a window other components alone than in a batch. The batch holds later "
                    "windows, so that could leak the future. Work along the last axis only, and fix any random seed."
                )
        return parts

    def _components(self, windows: Floats) -> Floats:
        try:
            parts = np.asarray(of_windows(self.function, windows.copy()), float)
        except Exception as error:
            raise InputError(
                f"method {self.name} failed on windows of the shape {windows.shape}, with {type(error).__name__}: "
                f"{error}. It must map (..., time) to (..., component, time)."
            ) from error
        count = self.n_imfs + 1 or (parts.shape[1] if parts.ndim == 3 else 0)
        if not count or parts.shape != (len(windows), count, windows.shape[1]):
            raise InputError(
                f"method {self.name} gave the shape {parts.shape} for windows of the shape {windows.shape}. It must "
                f"give ({len(windows)}, {self.n_imfs + 1 or 'components'}, {windows.shape[1]}): the same number of "
                "components for every window and length."
            )
        if not np.isfinite(parts).all():
            row, component, sample = np.argwhere(~np.isfinite(parts))[0]
            raise InputError(
                f"method {self.name} gave {parts[row, component, sample]} in component {component + 1}, at sample "
                f"{sample}, for a window with values from {windows[row].min():g} to {windows[row].max():g}. It must "
                "give numbers for any window: one may be constant, or negative."
            )
        return parts

    def check_probe(self, stored: Floats) -> None:
        if stored.shape != self.probe.shape or not np.allclose(self.probe, stored, rtol=1e-4, atol=1e-4):
            raise InputError(
                f"method {self.name} now gives other components than it gave in training, so the model's forecasts "
                "would be wrong. Pass it as it was, or train again."
            )
