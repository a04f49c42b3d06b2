"""Searching the network sizes of Zhu et al. with Optuna, on validation data only.

A search's whole state is its list of finished trials, which is plain JSON. The next trial depends on nothing
else, so a search that is interrupted, or moved to another machine, goes on exactly as it would have.
"""

import hashlib
import json
import logging
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from ..arrays import Floats
from ..combine.mlp import MlpCombiner
from ..neural.settings import Lstm, Mlp, Watch
from ..runtime.files import json_text, write_atomically
from ..settings.schema import Settings

log = logging.getLogger(__name__)

Network = TypeVar("Network", Lstm, Mlp)
Trial = dict[str, Any]
Objective = Callable[[Network, Watch], float]

_WIDTHS = [8, 16, 32, 64, 128]
_DROPOUTS = [0.0, 0.1, 0.2, 0.3, 0.4, 0.5]
_STARTUP = 5  # random trials, none of them pruned


def next_trial(network: Network, objective: Objective[Network], history: list[Trial], seed: int) -> Trial:
    import optuna

    space: dict[str, list[Any]] = {"units": _WIDTHS} if isinstance(network, Lstm) else {}
    for layer in (1, 2):
        space[f"dense_{layer}"] = _WIDTHS if isinstance(network, Lstm) else _WIDTHS[:-1]
        space[f"dropout_{layer}"] = _DROPOUTS
    choices: dict[str, Any] = {name: optuna.distributions.CategoricalDistribution(own) for name, own in space.items()}
    verbosity = optuna.logging.get_verbosity()
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    search = optuna.create_study(
        sampler=optuna.samplers.TPESampler(n_startup_trials=_STARTUP, seed=(seed * 1009 + len(history)) % 2**32),
        pruner=optuna.pruners.MedianPruner(n_startup_trials=_STARTUP, n_warmup_steps=2),
    )
    optuna.logging.set_verbosity(verbosity)
    for old in history:
        state = optuna.trial.TrialState["PRUNED" if old["pruned"] else "COMPLETE"]
        past = {"params": old["params"], "value": old["loss"], "intermediate_values": dict(old["steps"])}
        search.add_trial(optuna.trial.create_trial(state=state, distributions=choices, **past))
    trial = search.ask(choices)
    record: Trial = {"params": trial.params, "steps": [], "pruned": False}

    def watch(step: int, loss: float) -> bool:
        trial.report(loss, step)
        record["steps"].append([step, loss])
        record["pruned"] = bool(trial.should_prune())
        return record["pruned"]

    record["loss"] = objective(_sized(network, trial.params), watch)
    return record


def best_network(network: Network, history: list[Trial]) -> Network:
    return _sized(network, min(history, key=lambda trial: (trial["pruned"], trial["loss"]))["params"])


def _sized(network: Network, params: dict[str, Any]) -> Network:
    sizes = {name: (params[f"{name}_1"], params[f"{name}_2"]) for name in ("dense", "dropout")}
    return network.model_copy(update=sizes | ({"units": params["units"]} if "units" in params else {}))


class Trials:
    """A search's finished trials. With a folder, they are kept there under a hash of all that they depend on."""

    def __init__(self, folder: Path | None, *identity: object) -> None:
        self.path = folder and folder / f"{hashlib.sha256(repr(identity).encode()).hexdigest()[:20]}.json"
        self.history: list[Trial] = []
        if self.path and self.path.exists():
            try:
                self.history = list(json.loads(self.path.read_bytes())["trials"])
            except (ValueError, KeyError, TypeError):
                log.warning("%s is damaged, so that search starts again.", self.path)

    def add(self, trial: Trial) -> None:
        self.history.append(trial)
        if self.path:
            write_atomically(self.path, json_text({"format": 1, "trials": self.history}))

    def search(self, network: Network, objective: Objective[Network], count: int, seed: int) -> Network:
        """Run trials until there are `count`, and return the best network's settings."""
        while len(self.history) < count:
            log.info("Tuning the %s: trial %d of %d", type(network).__name__.upper(), len(self.history) + 1, count)
            self.add(next_trial(network, objective, self.history, seed))
        return best_network(network, self.history[:count])


def tuned_mlp(settings: Settings, additive: bool, examples: tuple[Floats, ...], trials: Trials) -> MlpCombiner:
    """An unfitted MLP combiner, of the sizes that did best on these arguments of its `fit`."""

    def sized(mlp: Mlp) -> MlpCombiner:
        return MlpCombiner(additive, {"mlp": mlp, "seed": settings.seed}, settings.hardware)

    def loss(mlp: Mlp, watch: Watch) -> float:
        return float(np.nanmin(sized(mlp).watched(watch).fit(*examples).curve_[:, 1]))

    return sized(trials.search(settings.mlp, loss, settings.tuning.mlp, settings.seed))
