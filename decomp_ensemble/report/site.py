"""One site's section of a backtest's report."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..decompose.plot import plot_components
from ..evaluate.comparison import compared
from ..evaluate.metrics import scored
from ..neural.curves import kept_epoch
from ..pipeline.fitted import FittedModel
from ..pipeline.site_ensembles import SiteEnsembles
from ..settings.schema import Settings
from ..views.components import Components
from . import plots
from .members import comparison_sheet, contribution_sheet, weights_over_time
from .sheets import Sheet
from .tally import Tally


def horizon_unit(settings: Settings) -> str:
    quantity, horizon = settings.quantity, settings.horizon
    name = "value" if quantity == "other" else quantity.replace("_", " ")
    return f"count in the next {horizon}" if quantity == "count" else f"mean {name} over the next {horizon}"


def members_vary(settings: Settings) -> bool:
    """Whether they are of several kinds, or under weights that may change."""
    return len(settings.learners) > 1 or settings.combiner not in ("sum", "mean", "linear", "mlp")


def shows_members(settings: Settings) -> bool:
    """A site's own LSTMs are otherwise much alike."""
    return settings.training == "shared" or members_vary(settings)


def _member_sheet(model: FittedModel, rows: pd.DataFrame) -> Sheet:
    rows, names = rows.set_index("origin"), model.ensemble.member_names
    members, weights = (
        rows[[f"{kind}:{name}" for name in names]].set_axis(names, axis=1) for kind in ("member", "weight")
    )
    if model.settings.training == "shared":
        return contribution_sheet(members, weights, rows["forecast"], rows["actual"], model.ensemble.view.additive)
    combiner, whole = model.settings.combiner, [] if model.settings.additive else names
    sheet = comparison_sheet(compared(members[whole], rows["forecast"].to_frame(combiner), rows["actual"]))
    return replace(sheet, figure=weights_over_time(weights, combiner))


def _window(model: FittedModel, table: pd.DataFrame, site: str, origin: pd.Timestamp) -> pd.Series:
    """The window that the members saw at an origin, with its gaps filled."""
    row = np.flatnonzero(table.index == origin)
    past = model.memory.limited_to([site]).tracks(table)[site].windows(row).past[0]
    return pd.Series(past, table.index[row[0] + 1 - len(past) : row[0] + 1])


def site_section(tally: Tally, table: pd.DataFrame, site: str, whole: bool) -> dict[str, Any]:
    """Only a `whole` one shows the members."""
    model, own = tally.model, tally.rows[site]
    section = {
        "name": site,
        "neighbours": model.sites[site].inputs[1:],
        "links": list(filter(model.settings.is_site, model.ensemble.inputs(site)[1:])),
        "forecast": plots.forecast_against_actual(own, horizon_unit(model.settings), model.settings.coverage),
        "hours": plots.error_by_hour(tally.hours[site]),
    }
    return section | (_members(model, table, site, own) if whole else dict.fromkeys(["window", "members", "curves"]))


def _members(model: FittedModel, table: pd.DataFrame, site: str, own: pd.DataFrame) -> dict[str, Any]:
    origin = scored(own).nlargest(1, "actual")["origin"].iloc[0]
    view, past = model.ensemble.view, _window(model, table, site, origin)
    if not model.settings.learners:
        window = None
    elif isinstance(view, Components):
        window = plot_components(view.decomposer(past), past.index.tz_localize(None))
    else:
        inputs = [own[0] for own in view.inputs(past.to_numpy()[None])]
        names = view.members if model.settings.method == "multires" else ["window"]
        window = plots.member_inputs(dict(zip(names, inputs, strict=False)), len(past))
    lstms = model.ensemble.sites[site].members if isinstance(model.ensemble, SiteEnsembles) else None
    curves, least_gain = (lstms.curves_, lstms.least_gain) if lstms else ([], 0)
    kept = [kept_epoch(curve, least_gain) for curve in curves]
    return {
        "origin": origin,
        "window": window,
        "members": _member_sheet(model, scored(own)) if shows_members(model.settings) else None,
        "curves": curves and plots.learning_curves(dict(zip(view.members, curves, strict=False)), kept),
        "untrained": not any(kept),
    }
