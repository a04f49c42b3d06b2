"""The `decomp-ensemble` command. Commands import what they need when they run, so that help is quick."""

import io
import logging
import sys
from collections.abc import Sequence
from typing import Annotated

import typer

from ..errors import InputError
from . import combining, doctor, series, serving, status, studies, training, transport

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)
for command in (
    series.inspect,
    training.train,
    serving.forecast,
    serving.update,
    serving.add_sites,
    status.status,
    training.evaluate,
    series.decompose,
    studies.study,
    combining.combine,
    doctor.doctor,
):
    app.command()(command)
app.add_typer(transport.app, name="transport")


def _show_version(wanted: bool) -> None:
    if wanted:
        from ..storage.version import VERSION

        print(VERSION)
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Print the version.")] = False,
) -> None:
    """Short-term traffic forecasts from decomposition ensembles that never look ahead."""


def main(arguments: Sequence[str] | None = None) -> None:
    """Run a command. A user's mistake ends with one message and exit code 2."""
    log, handler = logging.getLogger("decomp_ensemble"), logging.StreamHandler(sys.stderr)
    level = log.level
    if isinstance(sys.stdout, io.TextIOWrapper):  # a site's name must not stop a console that lacks its letters
        sys.stdout.reconfigure(errors="backslashreplace")
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    try:
        app(args=arguments, prog_name="decomp-ensemble")
    except (InputError, OSError) as error:
        print(f"Error: {error}", file=sys.stderr)
        raise SystemExit(2) from None
    finally:
        log.removeHandler(handler)
        log.setLevel(level)
