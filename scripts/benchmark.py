"""Measure the figures that the docs quote. Each is a ratio, or an error, from this one run."""

import argparse
import os
from pathlib import Path


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "suite", nargs="?", default="speed", choices=["speed", "agreement", "accuracy", "faults", "scale", "r4r"]
    )
    parser.add_argument("data", nargs="*", type=Path, help="tables of counts (default: the simulated corridor)")
    parser.add_argument("--site", help="the site to use (default: the first, or for accuracy and faults all)")
    parser.add_argument("--quick", action="store_true", help="speed: leave out the long signals")
    arguments = parser.parse_args()
    if arguments.suite in (
        "speed",
        "agreement",
        "r4r",
    ):  # before numpy starts, so that no library gets threads of its own
        os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", RAYON_NUM_THREADS="1")

    from benchmarks import accuracy, decomposers, faults, reconciling, scale

    from decomp_ensemble import InputError, read_series, simulate_corridor
    from decomp_ensemble.data.table import chosen_sites

    if arguments.suite in ("scale", "r4r"):
        (scale if arguments.suite == "scale" else reconciling).report()
        return
    try:
        tables = [read_series(path) for path in arguments.data] or [simulate_corridor(days=31)]
        sites = [chosen_sites(table, arguments.site) or list(table.columns) for table in tables]
    except InputError as error:
        parser.error(str(error))
    print("Data:", ", ".join(path.name for path in arguments.data) or "the simulated corridor")
    if arguments.suite == "accuracy":
        accuracy.report(tables, sites)
    elif arguments.suite == "faults":
        faults.report(tables, sites)
    elif arguments.suite == "agreement":
        decomposers.report_agreement(tables[0][sites[0][0]])
    else:
        decomposers.report_speed(tables[0][sites[0][0]], arguments.quick)


if __name__ == "__main__":
    main()
