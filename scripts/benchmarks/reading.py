"""The time to read a wide, clean file, beside pandas' `read_csv`."""

import logging
import tempfile
import time
from functools import partial
from pathlib import Path
from timeit import timeit
from typing import Any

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
            turns = [_seconds(pd.DataFrame(values, times), quantity) for _ in range(_TURNS)]
            theirs, ours = np.median(turns, axis=0)
            print(f"| {quantity}s | {sites:,} | {rows:,} | {theirs:.2f} | {ours:.2f} | {ours / theirs:.1f} |")


def _seconds(table: pd.DataFrame, quantity: Any) -> list[float]:
    """Under new headers each time, so that nothing is remembered."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "wide.csv")
        table.add_prefix(f"S{time.monotonic_ns() % 10**6}_").to_csv(path)
        return [
            timeit(call, number=1)
            for call in (partial(pd.read_csv, path), partial(read_series, path, quantity=quantity))
        ]
