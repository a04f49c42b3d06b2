"""How R4R's time grows with the number of trips, on simulated ones."""

import time

import numpy as np

from decomp_ensemble.reconcile import R4R

_LINKS, _TRAINING = 15, 2000


def report() -> None:
    print("| simulated trips | CPU seconds | time against the row above |\n|---|---|---|")
    rng, before = np.random.default_rng(0), None
    features = rng.random((_TRAINING + 40_000, 5))
    links = 200 + 50 * np.sin(6 * features) @ rng.random((5, _LINKS)) + rng.normal(0, 20, (len(features), _LINKS))
    model = R4R(neighbours=30, alpha=0.2).fit(features[:_TRAINING], links[:_TRAINING])
    for trips in (2500, 5000, 10_000, 20_000, 40_000):
        rows, starts, seconds = slice(_TRAINING, _TRAINING + trips), np.arange(trips), np.inf
        for _ in range(3):
            began = time.process_time()
            model.backtest(features[rows], links[rows], starts=starts, ends=starts + 6)
            seconds = min(seconds, time.process_time() - began)
        print(f"| {trips:,} | {seconds:.2f} | {f'{seconds / before:.2f}' if before else ''} |")
        before = seconds
