"""The time to read a wide, clean file, beside pandas' `read_csv`."""

import logging
import tempfile
from functools import partial
from pathlib import Path
from timeit import timeit

import numpy as np
import pandas as pd

from decomp_ensemble import read_series

_SIZES = ((2000, 288), (2000, 2016), (200, 8640))  # sites and rows
_TURNS = 5


def report() -> None:
    logging.disable(logging.WARNING)
    print(
        "Data: simulated. Median seconds\n\n| values | sites | rows | `read_csv` | ours | ratio |\n" + "|---" * 6 + "|"
    )
    for sites, rows in _SIZES:
        counts = np.random.default_rng(0).poisson(60, (rows, sites))
        times = pd.date_range("2024-05-13", periods=rows, freq="5min", name="timestamp")
        for quantity, values in (("count", counts), ("speed", np.round(counts * 1.07, 1))):
            with tempfile.TemporaryDirectory() as folder:
                path = Path(folder, "wide.csv")
                pd.DataFrame(values, times, [f"S{number}" for number in range(sites)]).to_csv(path)
                calls = partial(pd.read_csv, path), partial(read_series, path, quantity=quantity)  # type: ignore[arg-type]
                theirs, ours = np.median([[timeit(call, number=1) for call in calls] for _ in range(_TURNS)], axis=0)
            print(f"| {quantity}s | {sites:,} | {rows:,} | {theirs:.2f} | {ours:.2f} | {ours / theirs:.1f} |")
