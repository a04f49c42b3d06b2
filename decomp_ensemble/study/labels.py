"""What tables call a run: the name that the user gave it, or else all that is in it."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable
from dataclasses import replace

from ..learners.choice import LSTM, ByComponent
from ..settings.components import NamedGroups
from ..settings.methods import DECOMPOSERS
from ..settings.schema import Settings
from ..user_code import Reference
from ..validation import flattened
from .runs import Run

_METHODS = {"bagging": "bagging", "multires": "multi-resolution", "masked": "masked EMD", "wavelet": "wavelets"}
_METHODS = {name: kind.__name__ for name, kind in DECOMPOSERS.items()} | _METHODS
_PARTS = {LSTM: "LSTM", "gru": "GRU", "tcn": "TCN", "mlp": "MLP", "svr": "SVR", "knn": "kNN", "none": "no"}
_LISTED = 3  # learners


def description(settings: Settings) -> str:
    """The view, the learners, the combiner and the base."""
    parts = [_view(settings), _learners(settings)] if settings.learners else []
    alone = settings.method == "single" and settings.copies == 1 and len(settings.learners) == 1
    if settings.combiner not in ("sum", "mean"):
        parts.append(f"{_PARTS.get(settings.combiner, settings.combiner)} combiner")
    elif settings.learners and not alone:
        parts.append(settings.combiner)
    if settings.corrects_base or (settings.is_global and settings.shared.base):
        parts.insert(len(parts) if settings.learners else 0, "linear base")
    return " + ".join(filter(None, [*parts, "adaptation" * settings.adapts]))


def _view(settings: Settings) -> str:
    parts = settings.decomposition
    if isinstance(settings.method, Reference):
        text = settings.method.label
    else:
        count = len(parts.groups.names) if isinstance(parts.groups, NamedGroups) else parts.groups
        text = _METHODS.get(settings.method, "") + f" in {count} groups" * bool(count)
        text += f" + {_METHODS[parts.again]}" if parts.again else ""
    without = [f"IMF {part}" if isinstance(part, int) else part for part in parts.without]
    without += ["the residue"] * (not parts.residue)
    return text + f" without {', '.join(without)}" * bool(without and settings.decomposes)


def _learners(settings: Settings) -> str:
    def name(choice: Reference) -> str:
        choice = settings.network if settings.network and choice.name == LSTM else choice
        return _PARTS.get(choice.name, choice.label)

    chosen = settings.encoder if settings.is_global else settings.learners
    if isinstance(chosen, ByComponent) and settings.copies > 1 and len(chosen.choices) == settings.copies:
        text = ", ".join(f"{count} x {kind}" for kind, count in Counter(map(name, chosen.choices.values())).items())
    elif isinstance(chosen, ByComponent):
        each = sorted(chosen.choices.items(), key=lambda item: item[0] == "*")
        text = ", ".join(f"{name(choice)} for {'the rest' if key == '*' else key}" for key, choice in each)
    else:
        names = list(map(name, [Reference(chosen)] if isinstance(chosen, str) else chosen))
        text = ", ".join(names) if len(names) <= _LISTED else f"{len(names)} learners"
        text = f"{settings.copies} x " * (settings.copies > 1) + text + " encoder" * (chosen in ("linear", "none"))
    return f"shared {text}" if settings.is_global else text


def with_labels(runs: Iterable[Run], written: Collection[str]) -> list[Run]:
    """The runs, labelled. `written` has the variants that the user named."""
    described, meanings = [(run, description(run.settings)) for run in runs], defaultdict(set)
    for run, text in described:
        meanings[run.variant].add(text)

    def label(variant: str, text: str) -> str:
        if variant in written:
            return variant if len(meanings[variant]) == 1 else f"{variant}: {text}"
        return f"{text} ({variant})" if variant else text

    return [replace(run, label=label(run.variant, text)) for run, text in described]


def with_distinct_variants(runs: Iterable[Run]) -> list[Run]:
    """Runs that would share a row in the tables, each named by the settings in which they differ."""
    keyed = [(run, (description(run.settings), *run.describe().values())) for run in runs]
    settings, rows, named = {run: flattened(run.settings.portable()) for run, _ in keyed}, defaultdict(list), []
    for run, key in keyed:
        rows[key].append(settings[run])
    for run, key in keyed:
        differing = [name for name, value in settings[run].items() if any(row.get(name) != value for row in rows[key])]
        notes = [f"{name}={settings[run][name]}" for name in differing]
        named.append(replace(run, variant=", ".join(filter(None, [run.variant, *notes]))))
    return named
