"""Find what each IMF is worth. Copy this file and make it your own: `run_study` also takes the config as a dict."""

import argparse
import logging
from pathlib import Path

from decomp_ensemble import InputError, parse_overrides, run_study

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("config", nargs="?", default="imf_ablation", help="A study's YAML file, or a preset.")
parser.add_argument("--data", action="append", help="A file or folder; repeat for more. Default: simulated counts.")
parser.add_argument("--out", help="The study's folder. Runs that are finished there are not repeated.")
parser.add_argument("--site", action="append", help="A site to forecast; repeat for more. Default: all.")
parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE", help="Change a setting.")
parser.add_argument("--jobs", type=int, help="The number of worker processes. Default: one a core.")
parser.add_argument("--scheduler", help="Run on the workers of this Dask scheduler.")
parser.add_argument("--events", help="Also score inside and outside the periods in this file.")
parser.add_argument("--dry-run", action="store_true", help="List the runs without running them.")
parser.add_argument("--dataset", action="append", default=[], metavar="[NAME=]FILE", help="A separate data set.")
parser.add_argument("--forecasts", action="append", default=[], metavar="[NAME=]FILE", help="Forecasts made elsewhere.")


def named(files: list[str]) -> dict[str, str]:
    pairs = [file.split("=", 1) if "=" in file else [Path(file).name.partition(".")[0], file] for file in files]
    if len(dict(pairs)) < len(pairs):
        parser.error("Two files have one name. Give them as NAME=FILE.")
    return dict(pairs)


def ablate(args: argparse.Namespace) -> bool:
    """Run the study, print its tables, and return whether any run failed."""
    keys = {"sites": args.site, "events": args.events, "forecasts": named(args.forecasts)}
    settings = parse_overrides(args.set) | {name: value for name, value in keys.items() if value}
    options = {"jobs": args.jobs, "scheduler": args.scheduler, "dry_run": args.dry_run, "datasets": named(args.dataset)}
    study = run_study(args.config, args.data, args.out, **options, **settings)
    if args.dry_run:
        print(study.results.to_csv(index=False), end="")
        return False

    # `study.results`, `study.components` and `study.forecasts(variant="top 5", seed=0)` are frames to go on with.
    print(study.summary)
    print("Report:", study.folder / "report.html")
    return bool((study.results["error"] != "").any())


if __name__ == "__main__":
    logging.basicConfig(format="%(message)s")
    logging.getLogger("decomp_ensemble").setLevel(logging.INFO)
    try:
        raise SystemExit(ablate(parser.parse_args()))
    except (InputError, OSError) as error:
        parser.exit(2, f"Error: {error}\n")
