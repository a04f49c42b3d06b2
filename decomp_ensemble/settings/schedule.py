"""How long the shared network trains where the settings do not say: it follows the amount of data, and nothing else."""

from collections.abc import Collection

import pandas as pd

from ..validation import flattened
from .defaults import WHEN_SHARED
from .schema import Settings

_FOLLOWING = ("shared.batches", "lstm.weight_decay", "lstm.dropout")
_SERVED, _EACH = 370_000, 120_000  # the training values that the default serves, and that earn as many batches again
_MOST = 16  # times the default's batches


def with_schedule(settings: Settings, named: Collection[str], table: pd.DataFrame) -> Settings:
    """The settings with more batches and less regularisation for a large table. `named` has the dotted names given."""
    if not settings.is_global or "shared.batches" in named:
        return settings
    training = table[list(filter(settings.is_site, table))].iloc[: settings.split.rows(len(table))[0]]
    values = int(training.count().clip(upper=settings.lstm.max_origins).sum())
    if (times := min(1 + (values - _SERVED) // _EACH, _MOST)) <= 1:
        return settings
    # The weights then decay over the same share of the training.
    lstm = {
        "weight_decay": round(settings.lstm.weight_decay / times, 4),
        "dropout": tuple(round(rate / times**0.5, 3) for rate in settings.lstm.dropout),
    }
    unnamed = {name: value for name, value in lstm.items() if f"lstm.{name}" not in named}
    shared = settings.shared.model_copy(update={"batches": times * settings.shared.batches})
    return settings.model_copy(update={"shared": shared, "lstm": settings.lstm.model_copy(update=unnamed)})


def schedule_notes(settings: Settings, named: Collection[str]) -> list[str]:
    """A note if `with_schedule` has changed these settings."""
    usual = WHEN_SHARED["shared"]["batches"]
    if not settings.is_global or "shared.batches" in named or settings.shared.batches == usual:
        return []
    values = flattened(settings.model_dump(mode="json"))
    chosen = ", ".join(f"{name}={values[name]}" for name in _FOLLOWING if name not in named)
    return [
        f"The table is large, so the network trains {settings.shared.batches // usual} times as long: {chosen}. "
        f"For a quicker fit, set shared.batches={usual}."
    ]
