"""Timing rivals within one run."""

import time
from collections.abc import Callable, Iterable
from typing import Any


def race(*runners: Callable[[], Any], rounds: int = 3) -> list[float]:
    """Each runner's best time. They take turns, so that a busy spell on the machine slows them alike."""
    best = [float("inf")] * len(runners)
    for _ in range(rounds):
        for number, runner in enumerate(runners):
            began = time.perf_counter()
            runner()
            best[number] = min(best[number], time.perf_counter() - began)
    return best


def one_by_one(work: Callable[[Any], Any], items: Iterable[Any]) -> None:
    for item in items:
        work(item)
