"""How much a model's covariates help, and which seasons it found."""

import numpy as np
import pandas as pd

from ...forecasting.model import FittedModel
from ...panel.seasonal_profiles import PARTS, ColumnSeasons
from ..sheets import Sheet


def covariate_gains(model: FittedModel) -> dict[str, dict[str, float]]:
    """For each covariate: the RMSE without it over that with it, pooled over sites, and at how many it helps."""
    losses = [site.parts["covariates"] for site in model.sites.values() if "covariates" in site.parts]
    if not losses:
        return {}
    full, without = np.array([site["with"] for site in losses]), np.array([site["without"] for site in losses]).T
    return {
        name: {"rmse_ratio": float((loss.sum() / (full.sum() or 1)) ** 0.5), "sites_helped": int((loss > full).sum())}
        for name, loss in zip(model.settings.covariates.roles(), without, strict=True)
    }


def covariate_sheet(model: FittedModel) -> Sheet | None:
    listed = model.settings.covariates
    rows = [
        {
            "covariate": name,
            "RMSE without it": f"{gain['rmse_ratio'] - 1:+.1%}",
            "sites helped": gain["sites_helped"],
            "known": listed.roles()[name] + ", by site" * (name in listed.by_site),
        }
        for name, gain in covariate_gains(model).items()
    ]
    note = (
        "The linear base was fitted again without each, and scored by the RMSE of single steps in the validation "
        "period. Two covariates that stand in for each other may both earn little. The network reads them too: to "
        "measure one's effect on the whole model, train again without it."
    )
    return Sheet("covariates", "What each covariate earns", note, pd.DataFrame(rows)) if rows else None


def season_sheet(model: FittedModel, sites: list[str]) -> Sheet | None:
    if not (seasons := model.memory.seasons):
        return None
    memory = model.memory
    names = [f"a cycle of {memory.calendar.rough_text(cycle * memory.step)}" for cycle in seasons.spec.cycles]
    rows = [
        {"site": site, "its profile has": _profile_parts(column, names), "anchored to": _anchor(column.anchor)}
        for site in sites
        if (column := seasons.columns.get(site))
    ]
    note = "The parts that were selected in training. At each origin, the profile is shifted to meet the anchor."
    return Sheet("seasons", "Seasons and trends", note, pd.DataFrame(rows))


def _profile_parts(seasons: ColumnSeasons, cycles: list[str]) -> str:
    used = {part.partition("_")[0] for part, weight in zip(PARTS, seasons.weights, strict=True) if weight}
    by_day = bool(used & {"day", "weekday"})  # types of day make a week
    kept = cycles if "long" in used or by_day else cycles[:1] if "short" in used else []
    more = {"days of the month": bool(seasons.month.any()), "the year": bool(seasons.year.any())}
    more |= {"a moving level": "level" in used, "a trend": "trend" in used}
    return ", ".join([*kept, *(name for name, found in more.items() if found)]) or "no season or trend"


def _anchor(count: int) -> str:
    return {0: "nothing", 1: "the last value"}.get(count, f"the mean of the last {count} values")
