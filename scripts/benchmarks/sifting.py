"""Sifting on this machine's GPU against its cores, and whether both give the same components."""

from functools import partial
from itertools import count

import numpy as np
import pandas as pd
import torch
from numpy.lib.stride_tricks import sliding_window_view

from decomp_ensemble import InputError
from decomp_ensemble.arrays import Floats
from decomp_ensemble.decompose import CEEMDAN, EEMD, EMD, ICEEMDAN, Decomposer
from decomp_ensemble.decompose.adapters import with_params
from decomp_ensemble.decompose.threads import available_cores
from decomp_ensemble.decompose.torch import Decompose

from .timing import race

_WINDOWS, _ON_ONE_CORE = 100_000, 4000
_CASES: list[tuple[str, Decomposer, int]] = [
    ("EEMD", EEMD(5), 120),
    ("EEMD, cubic", EEMD(5, spline="cubic"), 120),
    ("EEMD, fresh noise", EEMD(5, fresh_noise=True), 120),
    ("EEMD", EEMD(5), 360),
    ("CEEMDAN", CEEMDAN(5), 120),
    ("ICEEMDAN, fresh noise", ICEEMDAN(5, fresh_noise=True), 120),
    ("EMD", EMD(5), 120),
]


def report(table: pd.DataFrame) -> None:
    if not torch.cuda.is_available():
        raise InputError("sifting needs a GPU.")
    series = table.interpolate(limit_direction="both").to_numpy().T.ravel()
    print(f"{torch.cuda.get_device_name()}, with {available_cores()} cores. Microseconds a window.\n")
    print("| method | samples | one core | GPU, tensors | times | all cores | GPU, arrays | times | alike |")
    print("|---" * 9 + "|")
    for title, method, length in _CASES:
        windows = np.ascontiguousarray(sliding_window_view(series, length)[: _WINDOWS * 120 // length])
        few, threaded = windows[:: len(windows) // _ON_ONE_CORE], with_params(method, {"workers": -1})
        alike = _share_alike(method(windows, device="cuda"), threaded(windows), windows)
        [one] = np.array(race(partial(method, few), rounds=1)) * 1e6 / len(few)
        calls = partial(_on_the_gpu, method, torch.tensor(windows).cuda()), partial(method, windows, device="cuda")
        resident, copied, every = np.array(race(*calls, partial(threaded, windows), rounds=2)) * 1e6 / len(windows)
        times = f"{one:.3g} | {resident:.3g} | {one / resident:.0f} | {every:.3g} | {copied:.3g} | {every / copied:.1f}"
        print(f"| {title} | {length} | {times} | {alike:.3%} |", flush=True)
    print(
        "\n| ICEEMDAN of one signal, 100 trials, a new seed each call | one core, ms | GPU, ms | times |\n"
        + "|---" * 4
        + "|"
    )
    seeds = count()

    def staged(signal: Floats, device: str) -> Floats:
        return ICEEMDAN(8, trials=100, seed=next(seeds))(signal, device=device)

    for signal in (series[:8192], series[:40_000]):
        staged(signal, "cuda")
        one, ours = 1000 * np.array(race(partial(staged, signal, "cpu"), partial(staged, signal, "cuda"), rounds=2))
        print(f"| {len(signal):,} samples | {one:.0f} | {ours:.1f} | {one / ours:.0f} |", flush=True)


def _on_the_gpu(method: Decomposer, windows: torch.Tensor) -> None:
    Decompose(method)(windows)
    torch.cuda.synchronize()


def _share_alike(parts: Floats, others: Floats, windows: Floats) -> float:
    """Of the windows whose components agree within 1e-6 of their range."""
    parts -= others
    return float(np.mean(np.abs(parts, out=parts).max(axis=(1, 2)) <= 1e-6 * np.ptp(windows, axis=1)))
