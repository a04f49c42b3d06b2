"""Settings as earlier releases stored them."""

from typing import Any

from ..learners.choice import LSTM
from ..validation import flattened, merged
from .schema import Settings

# Settings that came after format 1, with the values under which its models and runs were made.
AS_IN_FORMAT_1: dict[str, Any] = {
    "learners": [LSTM],
    "network": None,
    "base.profile_after": False,
    "correction.networks": 0,
    "least_gain": 0,
}


def lstm_identity(settings: Settings) -> str:
    """The settings that the members depend on. Newer ones show only if changed, so that stored trials are found."""
    values = flattened(settings.model_dump(mode="json"))
    unused = {"combiner", "combining", "mlp", "tuning", "coverage", "workers", "read", "groups"}
    unused |= set() if settings.training == "shared" else {"shared"}
    unused |= set() if settings.reconcile.time else {"reconcile"}
    unused |= {name for name, old in AS_IN_FORMAT_1.items() if values.get(name, ...) == old}
    unused |= {"regressors"} if "learners" in unused else set()
    unused |= {"correction"} if "correction.networks" in unused else set()
    return settings.model_dump_json(exclude=merged(dict.fromkeys(sorted(unused, reverse=True), True)))
