"""Searching the network sizes of Zhu et al., on validation data only.

Optuna proposes a batch of trials, and successive halving finds its best: all train for
one epoch, the best third for three, and so on, and the last one left to the end. A round's trials train together.

A search's whole state is its list of trials, which is plain JSON. What comes next depends on nothing else, so a search
that is interrupted, or moved to another machine, goes on exactly as it would have.
"""

import hashlib
import json
import logging
from collections.abc import Callable
from contextlib import suppress
from operator import itemgetter
from pathlib import Path
from typing import Any, TypeVar

from ..storage.files import json_text, write_atomically
from ..storage.migrations.settings import upgraded_identity
from .jobs import Fit, together
from .settings import Lstm, Mlp

log = logging.getLogger(__name__)

FORMAT = 3

Sizes = TypeVar("Sizes", Lstm, Mlp)
# Its `params`; its `steps`, as pairs of epochs and loss; its latest `loss`; and `pruned`, which is null until it ends.
Trial = dict[str, Any]
Objective = Callable[[Sizes], Fit[float]]  # the loss after at most `epochs`

_WIDTHS = [8, 16, 32, 64, 128]
_DROPOUTS = [0.0, 0.1, 0.2, 0.3, 0.4, 0.5]
_BATCH = 20
_FACTOR = 3  # by which each round has fewer trials and more epochs


class Trials:
    """A search's trials. With a folder, they are kept there beside their `identity`: all they depend on."""

    def __init__(self, folder: Path | None, **identity: Any) -> None:
        self.identity, self.history = identity, list[Trial]()
        self.name = hashlib.sha256(json.dumps(identity, sort_keys=True).encode()).hexdigest()[:20]
        self.path = folder and folder / f"{self.name}.json"
        if self.path and (found := self.path if self.path.exists() else _stored_earlier(self.path.parent, identity)):
            try:
                self.history = list(json.loads(found.read_bytes())["trials"])
            except (ValueError, KeyError, TypeError):
                log.warning("%s is damaged, so that search starts again.", found)

    def save(self) -> None:
        if self.path:
            content = {"format": FORMAT, "identity": self.identity, "trials": self.history}
            write_atomically(self.path, json_text(content))

    def has_ended(self, count: int) -> bool:
        return len(self.history) >= count and not self._open()

    def best(self, sizes: Sizes, count: int) -> Sizes:
        """The best sizes among the first `count` trials."""
        return _sized(sizes, min(self.history[:count], key=lambda trial: (trial["pruned"], trial["loss"]))["params"])

    def search(self, sizes: Sizes, objective: Objective[Sizes], count: int, seed: int) -> Fit[Sizes]:
        """Run trials until `count` have ended, and return the best sizes."""
        while not self.has_ended(count):
            if not self._open():
                self.history += _proposed(sizes, self.history, min(_BATCH, count - len(self.history)), seed)
            yield from self._round(sizes, objective)
            self.save()
        return self.best(sizes, count)

    def _open(self) -> list[Trial]:
        return [trial for trial in self.history if trial["pruned"] is None]

    def _round(self, sizes: Sizes, objective: Objective[Sizes]) -> Fit[None]:
        """The given `sizes` join only the last round, so that no search ends worse than they are."""
        rivals = [trial for trial in self._open() if trial["params"] != _params(sizes)]
        epochs = min(_FACTOR ** len(rivals[0]["steps"]), sizes.epochs) if len(rivals) > 1 else sizes.epochs
        trials = self._open() if epochs == sizes.epochs else rivals
        log.info("Tuning the %s: %d trials of up to %d epochs", type(sizes).__name__.upper(), len(trials), epochs)
        losses = yield from together([objective(_sized(sizes, each["params"], epochs=epochs)) for each in trials])
        trial: Trial
        for trial, loss in zip(trials, losses, strict=True):
            trial.update(steps=[*trial["steps"], [epochs, loss]], loss=loss)
        kept = 0 if epochs == sizes.epochs else max(len(trials) // _FACTOR, 1)
        for ended in sorted(trials, key=itemgetter("loss"))[kept:]:
            ended["pruned"] = epochs < sizes.epochs


def _stored_earlier(folder: Path, identity: dict[str, Any]) -> Path | None:
    """The file in which an earlier format kept this search, under the name that its identity had then."""
    for path in sorted(folder.glob("*.json")):
        with suppress(ValueError, LookupError, TypeError):
            if (stored := json.loads(path.read_bytes()))["format"] < FORMAT and upgraded_identity(
                stored["identity"]
            ) == identity:
                return path
    return None


def _proposed(sizes: Lstm | Mlp, history: list[Trial], count: int, seed: int) -> list[Trial]:
    """The next trials. The very first is the given `sizes`, and the first batch's others are random."""
    import optuna

    given = _params(sizes)
    choices: dict[str, Any] = {
        name: optuna.distributions.CategoricalDistribution(values) for name, values in _space(sizes).items()
    }
    verbosity = optuna.logging.get_verbosity()
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    search = optuna.create_study(sampler=optuna.samplers.TPESampler(seed=(seed * 1009 + len(history)) % 2**32))
    optuna.logging.set_verbosity(verbosity)
    for old in history:
        state = optuna.trial.TrialState["PRUNED" if old["pruned"] else "COMPLETE"]
        past = {"params": old["params"], "value": old["loss"], "intermediate_values": dict(old["steps"])}
        search.add_trial(optuna.trial.create_trial(state=state, distributions=choices, **past))
    if not any(old["params"] == given for old in history):
        search.enqueue_trial(given)
    return [{"params": search.ask(choices).params, "steps": [], "loss": None, "pruned": None} for _ in range(count)]


def _space(sizes: Lstm | Mlp) -> dict[str, list[Any]]:
    """The search space: the paper's sizes, and the given ones."""
    widths = _WIDTHS if isinstance(sizes, Lstm) else _WIDTHS[:-1]
    return {
        name: sorted({*(_DROPOUTS if "dropout" in name else widths), value}) for name, value in _params(sizes).items()
    }


def _params(sizes: Lstm | Mlp) -> dict[str, Any]:
    params: dict[str, Any] = {"units": sizes.units} if isinstance(sizes, Lstm) else {}
    for layer, (width, dropout) in enumerate(zip(sizes.dense, sizes.dropout, strict=True), 1):
        params |= {f"dense_{layer}": width, f"dropout_{layer}": dropout}
    return params


def _sized(sizes: Sizes, params: dict[str, Any], **more: int) -> Sizes:
    layers = {name: (params[f"{name}_1"], params[f"{name}_2"]) for name in ("dense", "dropout")}
    return sizes.model_copy(update=layers | ({"units": params["units"]} if "units" in params else {}) | more)


def largest(sizes: Lstm) -> Lstm:
    """The largest sizes that a search may try."""
    return _sized(sizes, {name: max(values) for name, values in _space(sizes).items()})
