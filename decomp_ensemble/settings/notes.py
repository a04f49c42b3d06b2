"""What settings decide without being asked, and which of them have no effect. Nothing is decided silently."""

from collections.abc import Iterator, Mapping
from typing import Any

from ..validation import flattened, merged
from .defaults import WHEN_SHARED, why_joint
from .schema import Settings

_LOCAL_SIZES = ("lstm.units", "lstm.patch", "lstm.dense", "lstm.dropout")
_OF_ANY_DECOMPOSER = ("decomposition.residue", "decomposition.without")


def settings_notes(settings: Settings, given: Mapping[str, Any]) -> list[str]:
    """Notes on an implied way of training, and on settings without effect. `given` is what the user wrote."""
    return [*chosen_training(settings, given), *ignored_notes(ignored(settings))]


def chosen_training(settings: Settings, given: Mapping[str, Any]) -> list[str]:
    """A note if the settings chose joint training. Without members, no other way was open."""
    values = merged(given)
    if "training" in values or not settings.corrects_base or not settings.learners:
        return []
    named, now = flattened(values), flattened(settings.model_dump())
    moved = [
        f"{name}={_text(now[name])} (shared has {_text(shared)})"
        for name, shared in flattened(WHEN_SHARED).items()
        if name not in named and now[name] != shared and _has_part(settings, name)
    ]
    note = f"Training is joint, not shared, since {why_joint(values)}. Each site gets members of its own"
    note += ", which correct its linear base" + (
        " and are dropped unless they gain least_gain." if settings.has_networks else "."
    )
    note += f" That also sets {', '.join(moved)}." if moved else ""
    return [note]


def ignored(settings: Settings) -> dict[str, str]:
    """The reason for each setting that is not at its default, and yet has no effect."""
    now, defaults = (flattened(each.model_dump()) for each in (settings, Settings(training=settings.training)))
    changed = [name for name in now if name in defaults and now[name] != defaults[name]]
    if settings.decomposition.without or getattr(settings.method, "options", {}).get("n_imfs", 0) is None:
        changed = [name for name in changed if name != "decomposition.n_imfs"]  # `without` sets it; EMD() takes it
    found: dict[str, str] = {}
    for unused, reason in _unused(settings):
        for name in changed:
            if name in unused or (name.partition(".")[0] in unused and name not in _OF_ANY_DECOMPOSER):
                found.setdefault(name, reason)
    return found


def ignored_notes(reasons: Mapping[str, str]) -> list[str]:
    notes = []
    for reason in dict.fromkeys(reasons.values()):
        names = sorted(name for name in reasons if reasons[name] == reason)
        notes.append(f"{', '.join(names)} {'has' if len(names) == 1 else 'have'} no effect {reason}.")
    return notes


def _unused(settings: Settings) -> Iterator[tuple[tuple[str, ...], str]]:
    """Settings or whole groups that these settings leave unused, with the reason."""
    mode = f"under training={settings.training}"
    if not settings.is_global:
        yield ("encoder", "shared"), f"{mode}: only shared has that"
        if settings.network:
            yield _LOCAL_SIZES, f"{mode}, where your network takes the whole LSTM's place"
        if not settings.has_networks:
            yield ("lstm", "least_gain"), "without lstm among the learners"
    else:
        yield ("regressors",), f"{mode}, which has no regressors"
        if settings.network or settings.encoder in ("linear", "none"):
            yield ("lstm.patch",), "on an encoder that does not read patches"
        if settings.shared.loss == "mae":
            yield ("shared.total_weight",), "under shared.loss=mae"
        if not settings.decomposes:
            yield ("shared.component_weight",), f"on method={settings.method}, which has no components"
        if settings.quantity != "count":
            yield ("shared.shifted_levels",), "on values that are not counts"
        if not settings.shared.base:
            yield ("correction", "shared.corrected_sites"), "without the base"
    if settings.stands_apart:
        yield ("correction",), f"{mode}, which has no base to correct"
    if not settings.corrects_base and settings.least_gain:
        yield ("least_gain",), f"{mode}: only joint drops members by it"
    if not isinstance(settings.method, str):
        yield ("decomposition",), "on a method that is given as an object or a path, which has its own arguments"


def _has_part(settings: Settings, name: str) -> bool:
    if name.startswith("lstm."):
        return settings.has_networks and not (settings.network and name in _LOCAL_SIZES)
    return name.startswith("decomposition.") and isinstance(settings.method, str) and settings.decomposes


def _text(value: Any) -> str:
    return str(list(value) if isinstance(value, tuple) else value)
