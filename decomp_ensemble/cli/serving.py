"""The commands `forecast`, `update` and `add-sites`, which a scheduler may run side by side."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ..errors import listing
from ..forecasting.inputs import check_writable, stamp_line
from .common import Data, Model, OutFile, ReadOverrides, Trusted, check_output, emit, read_for
from .results import Quantiles, levels_of

if TYPE_CHECKING:
    from ..forecaster import Forecaster

Strict = Annotated[
    bool, typer.Option("--strict", help="Refuse data with bad cells or rows, rather than warn and go on.")
]
SaveTo = Annotated[
    Path | None, typer.Option(metavar="DIR", help="Save the changed model here. Default: replace MODEL.")
]

_REFUSED = 2  # the exit code, as for any other bad input


def forecast(
    model: Model,
    data: Data,
    out: OutFile = None,
    steps: Annotated[
        bool, typer.Option("--steps", help="Write a row for each step ahead, not one for the whole horizon.")
    ] = False,
    max_age: Annotated[
        str | None, typer.Option(metavar="DURATION", help="Refuse data whose last value is older, such as 15min.")
    ] = None,
    overrides: ReadOverrides = None,
    trusted: Trusted = None,
    quantiles: Quantiles = None,
    status: Annotated[bool, typer.Option("--status", help="Add a column with ok, or each site's fault.")] = False,
    strict: Strict = False,
    updating: Annotated[
        bool, typer.Option("--update", help="First update MODEL with the new rows, and save it.")
    ] = False,
) -> None:
    """Forecast the horizon after the data's last row."""
    check_output(out, data)

    from ..forecaster import Forecaster, fitted
    from ..forecaster import update as apply_update
    from ..forecasting.feed import served
    from ..forecasting.serving import ForecastOptions, last_value_time, upcoming, without_strays
    from ..forecasting.stamps import check_age, check_not_ahead
    from ..storage.files import csv_text

    opened = (
        _changing(model, model, trusted) if updating else nullcontext(Forecaster.load(model, trusted=trusted or ()))
    )
    with opened as forecaster:
        table, fitted_model = read_for(forecaster, data, overrides, lenient=not strict).table, fitted(forecaster)
        options = ForecastOptions(steps, fitted_model.levels(levels_of(quantiles)), status, strict, updating)
        feed = without_strays(fitted_model, served(fitted_model, table, strict, latest=True, new=updating), strict)
        last, memory = last_value_time(fitted_model, feed), fitted_model.with_calendar_of(feed).memory
        check_not_ahead(last, memory, max_age)
        refused = updating and apply_update(forecaster, table, strict)
    check_age(last, memory, max_age)  # rows too old to forecast from are still worth keeping
    emit(csv_text(upcoming(fitted(forecaster), feed, options)), out)
    if refused:
        raise typer.Exit(_REFUSED)


def update(
    model: Model,
    data: Data,
    out: SaveTo = None,
    overrides: ReadOverrides = None,
    trusted: Trusted = None,
    strict: Strict = False,
) -> None:
    """Update a model's profiles, adaptation and intervals with new observations, without retraining."""
    from ..forecaster import fitted
    from ..forecaster import update as apply_update

    with _changing(model, out or model, trusted) as forecaster:
        refused = apply_update(forecaster, read_for(forecaster, data, overrides, lenient=not strict).table, strict)
    until = stamp_line(forecaster.test_start_, fitted(forecaster).memory.calendar)
    print(f"The model in {out or model} has seen the data up to {until}.")
    if refused:
        raise typer.Exit(_REFUSED)


def add_sites(
    model: Model,
    data: Data,
    sites: Annotated[
        list[str] | None, typer.Option("--site", help="A site to add; repeat for more. Default: all that are new.")
    ] = None,
    out: SaveTo = None,
    overrides: ReadOverrides = None,
    trusted: Trusted = None,
) -> None:
    """Add new sites to a model, from a few days of their data together with that of its present sites."""
    with _changing(model, out or model, trusted) as forecaster:
        before = len(forecaster.sites_)
        forecaster.add_sites(read_for(forecaster, data, overrides, new_sites=tuple(sites or ())).table, sites)
    print(
        f"Added {listing(forecaster.sites_[before:])}. The model in {out or model} has {len(forecaster.sites_)} sites."
    )


@contextmanager
def _changing(model: Path, out: Path, trusted: list[str] | None) -> Iterator["Forecaster"]:
    """Load a model, and save it afterwards. `out` is locked against other writers in between."""
    check_writable(out)

    from ..forecaster import Forecaster
    from ..storage.folder import check_destination, check_source
    from ..storage.locking import locked

    check_source(model)
    check_destination(out)
    with locked(out) if out.exists() else nullcontext():
        yield (forecaster := Forecaster.load(model, trusted=trusted or ()))
        forecaster.save(out)
