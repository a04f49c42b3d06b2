"""Measure the figures that the docs quote. Each is a ratio, or an error, from this one run."""

import argparse
import os
from pathlib import Path

_ON_ONE_THREAD = ("speed", "agreement", "network", "parts", "series", "pretrained")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("suite", nargs="?", default="speed", choices=[*_ON_ONE_THREAD, "stacks", "sifting"])
    parser.add_argument(
        "data",
        nargs="*",
        type=Path,
        help="tables of counts (default: the simulated corridor); for series and pretrained, FILE:COLUMN:STEPS",
    )
    parser.add_argument("--site", help="speed, agreement, stacks: the site to use (default: the first)")
    parser.add_argument("--quick", action="store_true", help="speed: leave out the long signals")
    group = parser.add_argument_group("network and parts")
    group.add_argument("--lookback", default="120min")
    group.add_argument("--horizon", default="10min")
    group.add_argument("--quantity", default="count", help="what the tables hold, such as speed")
    group.add_argument("--seeds", type=int, default=1, help="how many times to train ours")
    group.add_argument("--models", help="with commas between")
    group.add_argument("--jobs", type=int, default=1, help="how many to run side by side")
    group.add_argument("--keep", type=Path, metavar="DIR", help="keep the peers' results here, and reuse those found")
    parser.add_argument("--against", type=Path, metavar="DIR", help="speed, stacks: another checkout to compare with")
    arguments = parser.parse_args()
    if arguments.suite in _ON_ONE_THREAD:  # before numpy starts, so that no library gets threads of its own
        os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", RAYON_NUM_THREADS="1")

    from decomp_ensemble import InputError

    try:
        _run(arguments)
    except InputError as error:
        parser.error(str(error))


def _run(arguments: argparse.Namespace) -> None:
    from benchmarks import decomposers, modes, series
    from benchmarks.task import Task

    from decomp_ensemble import InputError, read_series, simulate_corridor
    from decomp_ensemble.data.table import chosen_sites
    from decomp_ensemble.errors import check_choice

    named = list(filter(None, (arguments.models or "").split(",")))
    if arguments.suite == "stacks":
        from benchmarks import stacks  # it imports torch

        for name in (names := named or list(stacks.ROWS)):
            check_choice("--models", name, stacks.ROWS)
        stacks.report(names, arguments.data, arguments.site, arguments.against, arguments.keep)
        return
    if arguments.suite == "series":
        if not arguments.data:
            raise InputError("series needs data, as FILE:COLUMN:STEPS.")
        names = list(series.PEERS) if arguments.models is None else named
        for name in names:
            check_choice("--models", name, series.PEERS)
        series.report(list(map(str, arguments.data)), names, arguments.keep)
        return
    if arguments.suite == "pretrained":
        from benchmarks import pretrained

        pretrained.report(list(map(str, arguments.data)), max(arguments.seeds, 1))
        return
    tables = [read_series(path, quantity=arguments.quantity) for path in arguments.data] or [simulate_corridor(days=31)]
    signal = tables[0][(chosen_sites(tables[0], arguments.site) or tables[0].columns)[0]]
    print("Data:", ", ".join(path.name for path in arguments.data) or "the simulated corridor")
    spans, seeds, jobs = (arguments.lookback, arguments.horizon), max(arguments.seeds, 1), max(arguments.jobs, 1)
    tasks = [Task(table, arguments.quantity, *spans) for table in tables]
    if arguments.suite == "network":
        from benchmarks import network  # it imports torch

        for task in tasks:
            network.report(task, named or network.USUAL, seeds, jobs, arguments.keep)
    elif arguments.suite == "parts":
        from benchmarks import parts

        for task in tasks:
            parts.report(task, named or list(parts.VARIANTS), seeds, jobs)
    elif arguments.suite == "sifting":
        from benchmarks import sifting

        sifting.report(tables[0])
    elif arguments.suite == "agreement":
        decomposers.report_agreement(signal)
    elif arguments.against:
        decomposers.report_against(signal, arguments.against)
    else:
        decomposers.report_speed(signal, arguments.quick)
        modes.report(tables[0])


if __name__ == "__main__":
    main()
