"""Train a forecaster, save it, and report on its test period. Copy this file and make it your own."""

import argparse
import logging
import shutil
from pathlib import Path

from decomp_ensemble import Forecaster, InputError, parse_overrides, simulate_corridor, write_report

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument(
    "data", nargs="*", help="Files or a folder. Add a measure as speed=FILE. Default: simulated counts."
)
parser.add_argument("--out", type=Path, required=True, help="The folder for the model and the results.")
parser.add_argument("--site", action="append", help="A site to forecast; repeat for more. Default: all.")
parser.add_argument("--config", help="A YAML file of settings, or a preset's name.")
parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE", help="Change a setting.")
parser.add_argument("--scheduler", help="Train on the workers of this Dask scheduler.")
parser.add_argument("--events", help="Also score inside and outside the periods in this file.")
parser.add_argument("--events-after", help="Also score this long after each event, such as 60min.")
parser.add_argument("--quantiles", action="append", default=[], help="Also give these, such as 0.05,0.5,0.95.")
parser.add_argument("--refit", help="Retrain this often during the backtest, such as 2d.")
parser.add_argument("--detail", action="append", default=[], help="Draw this site in the report.")


def train(args: argparse.Namespace) -> None:
    settings = {"log_folder": args.out / "logs"} | parse_overrides(args.set)
    model = Forecaster.from_config(args.config, **settings) if args.config else Forecaster(**settings)
    levels = [float(level) for level in ",".join(args.quantiles).split(",") if level]

    measures = dict(name.split("=", 1) for name in args.data if "=" in name and not Path(name).exists())
    files = [name for name in args.data if "=" not in name or Path(name).exists()]
    source = ({model.settings.quantity: files} if files else {}) | measures if measures else files
    table = model.read(source or simulate_corridor())

    # With checkpoints, the same command resumes if it is stopped.
    checkpoints = args.out / "checkpoints"
    model.fit(table, args.site, trials=args.out / "tuning", scheduler=args.scheduler, checkpoints=checkpoints)
    model.save(args.out / "model")

    if model.settings.split.test:
        options = {"events": args.events, "events_after": args.events_after, "refit": args.refit}
        print(write_report(model, table, args.out, quantiles=levels, detail=args.detail, **options))
    for mark in list(checkpoints.glob("*/finished")):  # another fit may yet resume from its own
        shutil.rmtree(mark.parent)
    if not any(checkpoints.iterdir()):
        checkpoints.rmdir()
    print(f"\nNext forecast:\n{model.predict(table, quantiles=levels).to_string(index=False)}")


if __name__ == "__main__":
    logging.basicConfig(format="%(message)s")
    logging.getLogger("decomp_ensemble").setLevel(logging.INFO)
    try:
        train(parser.parse_intermixed_args())
    except (InputError, OSError) as error:
        parser.exit(2, f"Error: {error}\n")
