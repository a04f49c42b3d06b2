"""The commands `inspect` and `decompose`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ..errors import InputError, listing, suggestion
from ..forecasting.inputs import on_clock, read_data
from .common import (
    Config,
    Data,
    OutFile,
    Overrides,
    Sites,
    check_output,
    check_plot,
    configured,
    emit,
    emit_plot,
    log,
    settings_of,
)

if TYPE_CHECKING:
    import pandas as pd


def inspect(
    data: Data,
    sites: Sites = None,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Write what was read as a tidy CSV.")] = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw when each site has data or faults: .png, .svg or .pdf.")
    ] = None,
    config: Config = None,
    overrides: Overrides = None,
) -> None:
    """Show what is read from the data, with its gaps, stuck detectors, spikes, trend and seasons."""
    from ..data.calendars.calendar import calendar_of
    from ..data.character import character, legend
    from ..data.reading.measures import is_measure
    from ..data.reading.read import measures_in
    from ..data.table import step_of
    from ..panel.quality import sample_states, site_summary, worst_faults
    from ..storage.files import csv_text

    settings = settings_of(config, overrides)
    check_output(out, data)
    check_plot(plot, data)
    table, _, chosen = read_data(data, settings, sites)
    measures = measures_in(table)
    listed = settings.covariates.for_columns(table.columns)
    covariates = [name for name in table if listed.name_of(name) or is_measure(name, measures)]
    chosen = [site for site in chosen or table if site not in covariates] or covariates
    clocked = on_clock(table, settings)[chosen]
    states, calendar = sample_states(clocked, settings.quantity), calendar_of(clocked)
    print(f"Span:  {calendar.text(clocked.index[0])} to {calendar.text(clocked.index[-1])}, {len(table):,} rows")
    print(f"Step:  {calendar.description(step_of(clocked))}\nSites: {len(chosen)}\n")
    print(site_summary(clocked, states).to_string(index=False))
    print(f"\n{character(clocked).to_string(index=False)}\n{legend(calendar)}")
    if faults := worst_faults(clocked, states):
        print("\nThe worst of each kind:", *faults, sep="\n  ")
    if out:
        tidy = table[list(dict.fromkeys(chosen + covariates))]
        emit(csv_text(_labelled(tidy).reset_index(allow_duplicates=True), float_format="%.15g"), out)
    if plot:
        from ..report.coverage import coverage

        emit_plot(coverage(states.set_axis(table.index)), plot)


def decompose(
    data: Data,
    site: Annotated[str | None, typer.Option(help="The site to decompose, if there are several.")] = None,
    method: Annotated[str | None, typer.Option(help="A decomposer, such as emd, vmd or ssa. Default: eemd.")] = None,
    out: OutFile = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also draw the components: .png, .svg or .pdf.")
    ] = None,
    past_only: Annotated[
        bool,
        typer.Option("--past-only", help="Decompose causally: take each row from the lookback window that ends on it."),
    ] = False,
    overrides: Overrides = None,
) -> None:
    """Split one site's series into IMFs and a residue."""
    import numpy as np
    import pandas as pd

    from ..data.calendars.calendar import calendar_of, steps_in
    from ..data.table import step_of
    from ..decompose import rolling
    from ..members.views import check_length
    from ..settings.components import components_of
    from ..settings.methods import DECOMPOSERS
    from ..settings.schema import Settings
    from ..storage.files import csv_text
    from ..validation import validated

    values = configured(None, overrides)
    values["method"] = method = method or str(values.get("method", "eemd"))
    if method not in DECOMPOSERS:
        raise InputError(f"{method!r} is not a decomposition method. {suggestion(method, DECOMPOSERS)}")
    settings = validated(Settings, {"training": "joint"} | values)  # shared training has a coarser decomposition
    check_output(out, data)
    check_plot(plot, data)
    table, _, sites = read_data(data, settings, None if site is None else [site])
    sites = sites or list(filter(settings.is_site, table))
    if len(sites) > 1:
        raise InputError(f"The data has several sites. Pick one with --site: {listing(sites)}.")
    series = table[sites[0]]
    if series.isna().all():
        raise InputError(f"Site {series.name!r} has no values.")

    decomposer = settings.decomposition.decomposer(method, settings.workers)
    if past_only:
        clocked = on_clock(table, settings)
        window = steps_in("lookback", settings.lookback, calendar_of(clocked), step_of(clocked))
        check_length(decomposer, window)
        parts = rolling(decomposer, series, window, progress=sys.stderr.isatty())
    else:
        check_length(decomposer, len(series))
        log.info("These components draw on later samples too. As a forecaster's inputs, use --past-only.")
        if series.hasnans:
            log.warning("Bridged %d missing values with straight lines; their rows are empty.", series.isna().sum())
        parts = np.where(series.isna(), np.nan, decomposer(series.interpolate(limit_direction="both")))
    frame = pd.DataFrame(parts.T, table.index, list(components_of(decomposer, settings.decomposition.groups)))
    emit(csv_text(_labelled(frame).reset_index(), float_format=None), out)
    if plot:
        from ..decompose.plot import plot_components
        from ..report.plots import plain_stamps

        emit_plot(
            plot_components(parts, plain_stamps(table.index), f"{series.name}: {method}", names=list(frame)), plot
        )


def _labelled(table: "pd.DataFrame") -> "pd.DataFrame":
    return table.rename_axis(table.index.name or "row")
