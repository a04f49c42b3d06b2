"""The command `decompose`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from ..errors import InputError, listing, suggestion
from .common import Data, Overrides, check_output, configured, emit, log, read_data


def decompose(
    data: Data,
    site: Annotated[str | None, typer.Option(help="The site to decompose, if there are several.")] = None,
    method: Annotated[str | None, typer.Option(help="emd, eemd (the default), ceemdan, iceemdan, masked, vmd.")] = None,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Write the CSV here, not to the screen.")] = None,
    plot: Annotated[Path | None, typer.Option(metavar="FILE", help="Also draw it: .png, .svg or .pdf.")] = None,
    past_only: Annotated[
        bool, typer.Option("--past-only", help="Take each row from the lookback that ends on it.")
    ] = False,
    overrides: Overrides = None,
) -> None:
    """Split one site's series into IMFs and a residue."""
    import numpy as np
    import pandas as pd

    from ..config import DECOMPOSERS, Settings, validated
    from ..data.durations import in_steps
    from ..data.table import chosen_sites, step_of
    from ..decompose import rolling
    from ..files import csv_text, write_atomically
    from ..views.components import component_names

    values = configured(None, overrides)
    values["method"] = method = method or str(values.get("method", "eemd"))
    if method not in DECOMPOSERS:
        raise InputError(f"{method!r} is not a decomposition method. {suggestion(method, DECOMPOSERS)}")
    settings = validated(Settings, values)
    if plot and plot.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"--plot needs a name that ends in .png, .svg or .pdf, not {plot.name!r}.")
    check_output(out, data)
    check_output(plot, data)
    table = read_data(data)[0]
    sites = chosen_sites(table, site) or list(table.columns)
    if len(sites) > 1:
        raise InputError(f"The data has several sites. Pick one with --site: {listing(sites)}.")
    series = table[sites[0]]
    if series.isna().all():
        raise InputError(f"Site {series.name!r} has no values.")

    decomposer = settings.decomposition.decomposer(method, settings.workers)
    if past_only:
        window = in_steps("lookback", settings.lookback, step_of(table))
        parts = rolling(decomposer, series, window, progress=sys.stderr.isatty())
    else:
        log.info("These components draw on later samples too. As a forecaster's inputs, use --past-only.")
        if series.hasnans:
            log.warning("Bridged %d missing values with straight lines; their rows are empty.", series.isna().sum())
        parts = np.where(series.isna(), np.nan, decomposer(series.interpolate(limit_direction="both")))
    frame = pd.DataFrame(parts.T, table.index, component_names(len(parts) - 1))
    emit(csv_text(frame.reset_index(), float_format=None), out)
    if plot:
        from ..decompose.plot import plot_components
        from ..report.page import image_bytes

        figure = plot_components(parts, table.index.tz_localize(None), f"{series.name}: {method}")
        write_atomically(plot, image_bytes(figure, plot.suffix[1:].lower()))
        log.info("Wrote %s", plot)
