"""One site's section of a backtest's report."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ...decompose.plot import plot_components
from ...evaluate.comparison import compared
from ...evaluate.metrics import scored
from ...forecasting.model import FittedModel
from ...members.batch import Batch
from ...members.views import Components
from ...panel.building import make_panel
from ...settings.components import groups_text
from ...settings.schema import Settings
from .. import plots
from ..members import comparison_sheet, contribution_sheet, weights_over_time
from ..sheets import Sheet
from .tally import Tally

_SHORT = pd.Timedelta(hours=2)


def _name(settings: Settings) -> str:
    return "value" if settings.quantity == "other" else settings.quantity.replace("_", " ")


def horizon_unit(settings: Settings) -> str:
    horizon = settings.horizon
    return (
        f"count in the next {horizon}"
        if settings.quantity == "count"
        else f"mean {_name(settings)} over the next {horizon}"
    )


def is_long(model: FittedModel) -> bool:
    """Whether the horizon is so long that its steps should be shown, and not only its total or mean."""
    return model.memory.horizon > 1 and (model.horizon > _SHORT or not model.memory.calendar.is_clock)


def members_vary(settings: Settings) -> bool:
    """Whether the members are of several kinds, or have weights that may change over time."""
    return len(settings.learners) > 1 or settings.combiner not in ("sum", "mean", "linear", "mlp")


def shows_members(model: FittedModel) -> bool:
    """Whether the report shows each member. A local model's LSTMs under fixed weights are too alike for that."""
    return model.settings.is_global or members_vary(model.settings)


def _member_sheet(model: FittedModel, rows: pd.DataFrame) -> Sheet:
    origins, rows, names = pd.Index(rows["origin"]), scored(rows).set_index("origin"), model.member_names
    members, weights = (
        rows[[f"{kind}:{name}" for name in names]].set_axis(names, axis=1) for kind in ("member", "weight")
    )
    if model.settings.is_global:
        return contribution_sheet(members, weights, rows["forecast"], rows["actual"], model.ensemble.view, origins)
    combiner, comparable = model.settings.combiner, [] if model.settings.additive else names
    sheet = comparison_sheet(compared(members[comparable], rows["forecast"].to_frame(combiner), rows["actual"]))
    return replace(sheet, figure=weights_over_time(weights, combiner))


def _window(model: FittedModel, table: pd.DataFrame, site: str, origin: pd.Timestamp) -> Figure:
    """A figure of the members' inputs at an origin."""
    stamps, view = model.stamps(table.index), model.ensemble.view
    row = np.flatnonzero(stamps == origin)
    panel = make_panel(
        model.memory.limited_to([*model.sites[site].inputs, *model.ensemble.members.inputs([site])]), table
    )
    [signal], inputs, *_ = model.ensemble.members.details(Batch.of([model.sites[site]], panel, row))
    if isinstance(view, Components):
        times = plots.plain_stamps(stamps[row[0] + 1 - len(signal) : row[0] + 1])
        return plot_components(view.decomposer(signal[None])[0], times, names=list(view.known_as))
    names = view.members if model.settings.method == "multires" else ["window"]
    return plots.member_inputs({name: rows[0] for name, rows in zip(names, inputs, strict=False)}, len(signal))


def site_section(tally: Tally, table: pd.DataFrame, site: str, detailed: bool) -> dict[str, Any]:
    """What the page shows of a site. Only a `detailed` section has the members."""
    model, rows = tally.model, tally.rows[site]
    unit = _name(model.settings) if tally.curves else horizon_unit(model.settings)
    section = {
        "name": site,
        "neighbours": model.sites[site].inputs[1:],
        "links": list(filter(model.settings.is_site, model.ensemble.members.inputs([site])[1:])),
        "forecast": plots.forecast_against_actual(tally.curves.get(site, rows), unit, model.settings.coverage),
        "hours": plots.error_by_cycle(tally.by_cycle[site], tally.cycle),
    }
    return section | (
        _members(model, table, site, rows) if detailed else dict.fromkeys(["window", "members", "curves"])
    )


def _members(model: FittedModel, table: pd.DataFrame, site: str, rows: pd.DataFrame) -> dict[str, Any]:
    origin = scored(rows).nlargest(1, "actual")["origin"].iloc[0]
    summary = model.ensemble.members.summary(site)
    curves = {} if model.settings.is_global else summary.curves
    return {
        "groups": groups_text(model.ensemble.view.made_of),
        "origin": model.memory.calendar.text(table.index[model.stamps(table.index) == origin][0]),
        "window": _window(model, table, site, origin) if model.settings.learners else None,
        "members": _member_sheet(model, rows) if shows_members(model) else None,
        "curves": curves and plots.learning_curves(curves, summary.kept_epochs),
        "untrained": not any(summary.kept_epochs),
    }
