"""A fitted model as the arrays and JSON values that are stored. `docs/model-format.md` describes them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from ..data.calendar import calendar_zone, on_local_clock
from ..data.memory import Memory
from ..data.reading.options import Reading
from ..runtime import store
from ..settings.assembly import build_shared_members, build_view
from ..settings.formats import AS_IN_FORMAT_1
from ..settings.schema import Settings
from ..validation import merged, validated
from .ensemble import Ensemble
from .fitted import FittedModel
from .shared_ensemble import SharedEnsemble
from .site_ensembles import SiteEnsemble, SiteEnsembles
from .site_model import SiteModel

_TIMES = ("fitted_until", "learnt_until")
_LATER_PARTS: dict[str, Any] = {
    "caution": {},
    "quantiles.ensemble": {},
    "quantiles.fallback": {},
}  # older models lack them


def state_of(model: FittedModel) -> dict[str, Any]:
    sites = [
        {"inputs": own.inputs, "parts": {name: store.learned(part) for name, part in _parts(model, site).items()}}
        | {name: time.isoformat() for name in _TIMES if (time := getattr(own, name))}
        for site, own in model.sites.items()
    ]
    return {
        "settings": model.settings.model_dump(mode="json"),
        "validation_start": model.validation_start.isoformat(),
        "test_start": model.test_start.isoformat(),
        "calendar_zone": model.zone,
        "reading": model.reading.model_dump(mode="json", exclude_none=True),
        "memory": model.memory.state(),
        "sites": sites,
        "shared": model.ensemble.state() if isinstance(model.ensemble, SharedEnsemble) else None,
        "groups": [store.learned(own) for own in model.families.reconcilers.values()],
    }


def from_state(state: dict[str, Any], trusted: Sequence[Any]) -> FittedModel:
    """`trusted` lists the user's own classes that may be loaded."""
    settings = validated(Settings, merged(AS_IN_FORMAT_1, state["settings"]))
    if settings.network:
        settings = settings.model_copy(update={"network": settings.network.vouched_for(trusted)})
    memory = Memory.from_state(state["memory"], settings.holidays, **settings.of_memory())
    view = build_view(settings, memory.step)
    sites = {
        own["inputs"][0]: SiteModel(settings, own["inputs"], "correction" in own["parts"]) for own in state["sites"]
    }
    ensemble: Ensemble
    if settings.training == "shared":
        ensemble = SharedEnsemble(settings, build_shared_members(settings, view))
        store.restore(ensemble, state["shared"])
    else:
        ensemble = SiteEnsembles(settings, view, {site: SiteEnsemble(settings, view, memory.horizon) for site in sites})
    starts = pd.Timestamp(state["validation_start"]), pd.Timestamp(state["test_start"])
    model = FittedModel(settings, memory, sites, ensemble, *starts, validated(Reading, state["reading"]))
    model.zone = state.get("calendar_zone")
    for site, own in zip(sites, state["sites"], strict=True):
        vars(sites[site]).update({name: pd.Timestamp(own[name]) for name in _TIMES if name in own})
        for name, part in _parts(model, site).items():
            store.restore(part, (_LATER_PARTS | own["parts"])[name], trusted)
    for reconciler, learnt in zip(model.families.reconcilers.values(), state.get("groups", ()), strict=True):
        store.restore(reconciler, learnt)
    if "calendar_zone" not in state and (zone := calendar_zone(memory.history.index)):  # days had 24 hours then
        model.zone, model.memory = zone, replace(memory, history=on_local_clock(memory.history, zone))
        model.validation_start, model.test_start = (own.tz_localize(None) for own in starts)
    return model


def _parts(model: FittedModel, site: str) -> dict[str, Any]:
    return model.sites[site].parts() | model.ensemble.parts(site)
