"""The command `status`."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from ..errors import InputError
from .common import Model, Trusted

if TYPE_CHECKING:
    from ..forecasting.health import Health, SiteHealth

_ATTENTION = 1  # the exit code


def status(
    model: Model,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON in place of the table.")] = False,
    window: Annotated[
        str | None, typer.Option(metavar="DURATION", help="Score this much of the latest data. Default: 2d.")
    ] = None,
    max_age: Annotated[
        str | None,
        typer.Option(metavar="DURATION", help="Flag the model if its last value is older than this, such as 15min."),
    ] = None,
    trusted: Trusted = None,
) -> None:
    """Say how a model is doing at each site. The exit code is 1 if anything needs attention."""
    from ..data.calendars.calendar import steps_in
    from ..data.durations import parse_duration
    from ..forecaster import Forecaster, fitted
    from ..forecasting.health import health
    from ..forecasting.stamps import age_beyond, lead_of
    from ..storage.files import json_text

    fitted_model = fitted(Forecaster.load(model, trusted=trusted or ()))
    calendar, step = fitted_model.memory.calendar, fitted_model.memory.step
    span = (
        None
        if window is None
        else parse_duration(window)
        if calendar.is_clock
        else steps_in("--window", window, calendar, step) * step
    )
    if span is not None and span <= fitted_model.horizon:
        raise InputError(
            f"--window is {window}, but it must be longer than the horizon, {fitted_model.settings.horizon}."
        )
    report = health(fitted_model, span)
    stale = None
    if max_age is not None and (age := age_beyond(report.end, fitted_model.memory, parse_duration(max_age))):
        stale = f"{age} old. Check that updates reach it"
    elif max_age is not None and (lead := lead_of(report.end, fitted_model.memory)):
        stale = f"{lead} ahead of this machine's clock, so its age is unknown. Check both clocks, or set TZ"
    attention = bool(stale) or any(site.attention for site in report.sites)
    if as_json:
        times = {"last_data": str(report.last_data), "scored_since": str(report.since)}
        summary = {"attention": attention, "stale": bool(stale), **times, "adapt": fitted_model.tracker.adapts}
        print(json_text(summary | {"sites": list(map(_record, report.sites))}), end="")
    else:
        print(_table(report, fitted_model.settings.coverage))
        if stale:
            print(f"The model needs attention: its last value is {stale}.")
        if not fitted_model.tracker.adapts:
            print("This model does not adapt, so it neither follows nor names level shifts. New models do.")
    if attention:
        raise typer.Exit(_ATTENTION)


def _record(site: "SiteHealth") -> dict[str, Any]:
    shifts = [shift.record() for shift in site.shifts]
    return site._asdict() | {"last_data": site.last_data and str(site.last_data), "shifts": shifts}


def _table(report: "Health", nominal: float) -> str:
    """The sites' health as text. Those that need attention come last, where a terminal leaves them in view."""
    from ..data.calendars.calendar import stamp_text

    def number(value: float, form: str) -> str:
        return format(value, form) if value == value else "-"

    rows = [["site", "last data", "bias", "coverage", "error", "attention", "level shift"]]
    for site in sorted(report.sites, key=lambda site: bool(site.attention)):
        scores = number(site.bias, "+.1%"), number(site.coverage, ".0%"), number(site.against_persistence, ".2f")
        last = "none" if site.last_data is None else stamp_text(site.last_data)
        name = site.site if site.site.isprintable() else repr(site.site)
        rows.append([name, last, *scores, ", ".join(site.attention), "; ".join(shift.text() for shift in site.shifts)])
    widths, count = (
        [max(map(len, cells)) for cells in zip(*rows, strict=True)],
        sum(bool(site.attention) for site in report.sites),
    )
    lines = [
        "  ".join(f"{cell:{side}{width}}" for cell, side, width in zip(row, "<<>>><<", widths, strict=True))
        for row in rows
    ]
    return "\n".join(map(str.rstrip, lines)) + (
        f"\n\nScores are from {stamp_text(report.since)} to {stamp_text(report.last_data)}."
        f" Coverage aims at {nominal:.0%}."
        "\nError is the RMSE over that of persistence, which repeats the last value: under 1 is better."
        f"\nSites that need attention: {count or 'none'} of {len(report.sites)}."
    )
