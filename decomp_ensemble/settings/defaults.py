"""Which way of training a forecaster takes, and the defaults that differ under shared training."""

from collections.abc import Mapping
from typing import Any

from ..learners.choice import LSTM, Choice, by_component
from .components import stated_imfs

SHARED_COMBINERS = ("sum", "mean", "linear", "mlp")
# A network that learns from every site can be wider, and gains nothing from a finer decomposition.
WHEN_SHARED: dict[str, dict[str, Any]] = {
    "decomposition": {"n_imfs": 2, "trials": 4},
    "lstm": {
        "units": 24,
        "dense": (96, 96),
        "dropout": (0.05, 0.2),
        "epochs": 10,
        "patience": 10,
        "batch_size": 512,
        "learning_rate": 0.004,
        "weight_decay": 0.3,
    },
    "shared": {"batches": 120},
}

# Any other value of these needs a local ensemble.
_ONLY_PER_SITE = {"lstm.loss": "both", "mlp.corrects": "true", "combining.fitted_on": "validation"}


def not_shared(values: Mapping[str, Any]) -> str | None:
    """The first thing that these unvalidated settings ask for and only a local ensemble offers, or None."""
    learners = values.get("learners", [LSTM])
    if by_component(learners):
        return "a learner for each component"
    learners = learners if isinstance(learners, list | tuple) else [learners]
    requests = {
        "learners other than lstm alone": [str(_name(learner)).lower() for learner in learners] != [LSTM],
        f"the combiner {values.get('combiner')}": str(values.get("combiner", "linear")).lower() not in SHARED_COMBINERS,
        f"the protocol {values.get('protocol')}": values.get("protocol", "causal") != "causal",
        "reconcile.time": _inner(values, "reconcile.time"),
        **{
            f"{name}={value}": str(value).lower() != default
            for name, default in _ONLY_PER_SITE.items()
            if (value := _inner(values, name)) is not None
        },
    }
    return next((request for request, made in requests.items() if made), None)


def why_joint(values: Mapping[str, Any]) -> str | None:
    """What makes these settings train jointly, if they do not name their training."""
    if wish := not_shared(values):
        return f"shared cannot have {wish}"
    return "least_gain drops members, which shared never does" if values.get("least_gain", 0) != 0 else None


def with_training(values: Mapping[str, Any]) -> dict[str, Any]:
    """The settings with `training` filled in, and its defaults beneath the values given."""
    values = {"training": "joint" if why_joint(values) else "shared", **values}
    if values["training"] == "shared":
        if str(_inner(values, "shared.base")).lower() == "false":  # the network is wanted alone
            values.setdefault("adapt", False)
        for group, defaults in WHEN_SHARED.items():
            if isinstance(given := values.get(group, {}), Mapping):
                values[group] = defaults | _implied(given) | dict(given)
    return values


def _inner(values: Mapping[str, Any], name: str) -> Any:
    group, _, key = name.partition(".")
    section = values.get(group)
    return section.get(key) if isinstance(section, Mapping) else getattr(section, key, None)


def _implied(group: Mapping[str, Any]) -> dict[str, Any]:
    """The `n_imfs` that a group implies. Merging IMFs assumes five."""
    if isinstance(frequencies := group.get("frequencies"), list | tuple):
        return {"n_imfs": min(len(frequencies), 5) or 5}
    return stated_imfs(group) or ({"n_imfs": 5} if group.get("groups") else {})


def _name(learner: Any) -> Any:
    return (
        learner.get("name")
        if isinstance(learner, Mapping)
        else learner.name
        if isinstance(learner, Choice)
        else learner
    )
