"""Measure the figures that the docs quote. Each is a ratio, or an error, from this one run."""

import argparse
import os
from pathlib import Path

_ON_ONE_THREAD = (
    "speed",
    "agreement",
    "forecasting",
    "network",
    "parts",
    "quantiles",
    "measures",
    "adding",
    "adapting",
    "serving",
    "scale",
    "stages",
    "r4r",
    "reading",
    "short",
    "series",
    "pretrained",
)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "suite", nargs="?", default="speed", choices=[*_ON_ONE_THREAD, "accuracy", "faults", "stacks", "sifting"]
    )
    parser.add_argument(
        "data",
        nargs="*",
        type=Path,
        help="tables of counts (default: the simulated corridor); for series, FILE:COLUMN:STEPS",
    )
    parser.add_argument("--site", help="the site to use (default: all, or for speed and agreement the first)")
    parser.add_argument("--quick", action="store_true", help="speed: leave out the long signals")
    group = parser.add_argument_group("forecasting, network, parts, quantiles, measures, adding and adapting")
    group.add_argument("--lookback", default="120min")
    group.add_argument("--horizon", default="10min")
    group.add_argument("--quantity", default="count", help="for whole networks: what the tables hold, such as speed")
    group.add_argument(
        "--seeds", type=int, default=1, help="network, parts, measures, adapting: how many times to train ours"
    )
    group.add_argument("--models", help="with commas between; forecasting compares all with the last")
    group.add_argument("--jobs", type=int, default=1, help="how many to run side by side")
    group.add_argument("--keep", type=Path, metavar="DIR", help="keep the peers' results here, and reuse those found")
    parser.add_argument(
        "--against", type=Path, metavar="DIR", help="scale, speed, stacks: another checkout to compare with"
    )
    arguments = parser.parse_args()
    if arguments.suite in _ON_ONE_THREAD:  # before numpy starts, so that no library gets threads of its own
        os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", RAYON_NUM_THREADS="1")

    from decomp_ensemble import InputError

    try:
        _run(arguments)
    except InputError as error:
        parser.error(str(error))


def _run(arguments: argparse.Namespace) -> None:
    from benchmarks import (
        accuracy,
        adapting,
        adding,
        decomposers,
        faults,
        forecasting,
        measures,
        modes,
        quantiles,
        reading,
        reconciling,
        scale,
        series,
        serving,
        short,
        stages,
    )
    from benchmarks.network_task import NetworkTask
    from benchmarks.task import SiteTask

    from decomp_ensemble import InputError, read_series, simulate_corridor
    from decomp_ensemble.data.table import chosen_sites
    from decomp_ensemble.errors import check_choice

    named = list(filter(None, (arguments.models or "").split(",")))
    if arguments.suite == "scale":
        names = named or list(scale.JOBS)
        for name in names:
            check_choice("--models", name, scale.JOBS)
        scale.report(names, arguments.against)
        return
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
    if simulated := {"r4r": reconciling, "serving": serving, "reading": reading}.get(arguments.suite):
        simulated.report()
        return
    tables = [read_series(path, quantity=arguments.quantity) for path in arguments.data] or [simulate_corridor(days=31)]
    sites = [chosen_sites(table, arguments.site) or list(table.columns) for table in tables]
    print("Data:", ", ".join(path.name for path in arguments.data) or "the simulated corridor")
    spans, seeds, jobs = (arguments.lookback, arguments.horizon), max(arguments.seeds, 1), max(arguments.jobs, 1)
    networks = [NetworkTask(table, arguments.quantity, *spans) for table in tables]
    if arguments.suite == "forecasting":
        tasks = [SiteTask(table, site, *spans) for table, chosen in zip(tables, sites, strict=True) for site in chosen]
        forecasting.report(tasks, named or forecasting.USUAL, jobs, arguments.keep)
    elif arguments.suite == "network":
        from benchmarks import network  # it imports torch

        for whole in networks:
            network.report(whole, named or network.USUAL, seeds, jobs, arguments.keep)
    elif arguments.suite == "parts":
        from benchmarks import parts

        for whole in networks:
            parts.report(whole, named or list(parts.VARIANTS), seeds, jobs)
    elif arguments.suite == "quantiles":
        for whole in networks:
            quantiles.report(whole, named or quantiles.USUAL, arguments.keep)
    elif arguments.suite == "stages":
        for table in tables:
            stages.report(table, arguments.horizon, arguments.quantity)
    elif arguments.suite == "measures":
        measures.report(tables, *spans, seeds)
    elif arguments.suite == "adding":
        for whole in networks:
            adding.report(whole)
    elif arguments.suite == "adapting":
        for whole in networks:
            adapting.report(whole, seeds)
    elif arguments.suite == "accuracy":
        accuracy.report(tables, sites)
    elif arguments.suite == "short":
        short.report(tables, sites, named or ["shared", "joint", "apart"])
    elif arguments.suite == "faults":
        faults.report(tables, sites)
    elif arguments.suite == "sifting":
        from benchmarks import sifting

        sifting.report(tables[0])
    elif arguments.suite == "agreement":
        decomposers.report_agreement(tables[0][sites[0][0]])
    elif arguments.against:
        decomposers.report_against(tables[0][sites[0][0]], arguments.against)
    else:
        decomposers.report_speed(tables[0][sites[0][0]], arguments.quick)
        modes.report(tables[0])


if __name__ == "__main__":
    main()
