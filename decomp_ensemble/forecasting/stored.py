"""A fitted model as the arrays and JSON values that are stored. `docs/model-format.md` describes them."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from ..data.clocking import calendar_from
from ..data.reading.options import Reading
from ..members.ensemble import Ensemble
from ..members.local.combiner import LocalCombiners
from ..members.local.members import LocalMembers, stored_networks
from ..members.pretrained import PretrainedMember
from ..members.shared.combiner import SharedCombiner
from ..members.shared.members import SharedMembers
from ..members.sites import SiteModel
from ..members.views import build_view
from ..panel.constants import Constants
from ..panel.memory import Memory, memory_from, memory_state
from ..settings.schema import Settings
from ..storage.keys import State
from ..tracking.tracker import Tracker
from ..validation import validated
from .model import FittedModel


def state_of(model: FittedModel) -> State:
    return {
        "settings": model.settings.model_dump(mode="json"),
        "constants": model.memory.constants.model_dump(mode="json"),
        "validation_start": model.validation_start.isoformat(),
        "test_start": model.test_start.isoformat(),
        "calendar_zone": model.zone,
        "calendar": model.memory.calendar.state(),
        "reading": model.reading.model_dump(mode="json", exclude_none=True),
        "notes": model.notes,
        "memory": memory_state(model.memory),
        "sites": [site.state() for site in model.sites.values()],
        "ensemble": model.ensemble.state(),
        "pretrained": model.pretrained and model.pretrained._asdict(),
        "tracker": model.tracker.state(),
        "groups": [reconciler.state() for reconciler in model.families.reconcilers.values()],
    }


def from_state(state: State, trusted: Sequence[Any]) -> FittedModel:
    """Rebuild a model. `trusted` lists the user's own classes and functions that may be loaded."""
    settings, constants = validated(Settings, state["settings"]), Constants(**state["constants"])
    settings = settings.vouched_for(
        trusted, () if settings.is_global else stored_networks(settings, state["ensemble"]["members"])
    )
    fixed = {"constants": constants, "calendar": calendar_from(state["calendar"])}
    memory = memory_from(state["memory"], settings.holidays, **fixed, **settings.of_memory())
    zone, starts = memory.history.index.tz, (pd.Timestamp(state[key]) for key in ("validation_start", "test_start"))
    validation_start, test_start = (start.tz_convert(zone) if zone else start for start in starts)
    model = FittedModel(
        settings,
        memory,
        {site["inputs"][0]: SiteModel.from_state(site) for site in state["sites"]},
        _ensemble(state["ensemble"], settings, memory, trusted),
        validation_start,
        test_start,
        Tracker.from_state(state["tracker"], memory),
        validated(Reading, state["reading"]),
        state["calendar_zone"],
        state["notes"],
        state["pretrained"] and PretrainedMember(**state["pretrained"]),
    )
    for reconciler, learnt in zip(model.families.reconcilers.values(), state["groups"], strict=True):
        reconciler.restore(learnt)
    return model


def _ensemble(state: State, settings: Settings, memory: Memory, trusted: Sequence[Any]) -> Ensemble:
    (view := build_view(settings, memory.step)).restore(state["view"])
    members, meta_learner = state["members"], state["meta_learner"]
    if settings.is_global:
        shared = SharedMembers.from_state(settings, view, members)
        return Ensemble(view, shared, SharedCombiner.from_state(settings, view, meta_learner))
    local = LocalMembers.from_state(settings, view, memory, members, trusted)
    return Ensemble(view, local, LocalCombiners.from_state(settings, memory, meta_learner, trusted))
