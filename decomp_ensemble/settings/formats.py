"""Settings as earlier releases stored them."""

from typing import Any

from ..learners.choice import LSTM
from ..validation import flattened, merged
from ..views.settings import Decomposition, StoredFirst
from .schema import Settings

# Settings that came after format 1, with the values under which its models and runs were made.
AS_IN_FORMAT_1: dict[str, Any] = {
    "learners": [LSTM],
    "network": None,
    "base.profile_after": False,
    "correction.networks": 0,
    "least_gain": 0,
}

# Settings that came after format 2. Their defaults do what was done before them.
_LATER = {
    "lstm.loss",
    "measures",
    *(f"decomposition.{own}" for own in Decomposition.model_fields.keys() - StoredFirst.model_fields),
}


def lstm_identity(settings: Settings) -> str:
    """The settings that the members depend on. Newer ones show only if changed, so that stored trials are found."""
    values = flattened(settings.model_dump(mode="json"))
    unused = {"combiner", "combining", "mlp", "tuning", "coverage", "workers", "read", "groups"}
    unused |= set() if settings.training == "shared" else {"shared"}
    unused |= set() if settings.reconcile.time else {"reconcile"}
    unused |= {name for name, old in AS_IN_FORMAT_1.items() if values.get(name, ...) == old}
    usual = flattened(Settings().model_dump(mode="json"))
    unused |= {name for name in _LATER if values[name] == usual[name]}
    unused |= {"regressors"} if "learners" in unused else set()
    unused |= {"correction"} if "correction.networks" in unused else set()
    return settings.model_dump_json(exclude=merged(dict.fromkeys(sorted(unused, reverse=True), True)))


def mlp_identity(settings: Settings, lstm: dict[str, Any] | None) -> tuple[object, ...]:
    """What a search for the MLP depends on, given the LSTM's sizes. Again, newer settings show only if changed."""
    sizes = lstm and {name: value for name, value in lstm.items() if f"lstm.{name}" not in _LATER}
    later = settings.mlp.corrects, settings.combining.fitted_on
    return lstm_identity(settings), sizes, settings.mlp, *(later if later != (True, "validation") else ())
