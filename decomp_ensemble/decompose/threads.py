"""Running GIL-free kernels on ordinary threads, which are safe beside torch, fork and callers' threads."""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

Task = TypeVar("Task")
Result = TypeVar("Result")


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_order(work: Callable[[Task], Result], tasks: Sequence[Task], workers: int) -> Iterator[Result]:
    """Yield `work(task)` for each task in turn, holding only a few results for each worker."""
    if workers == 1 or len(tasks) < 2:
        yield from map(work, tasks)
        return
    pending: deque[Future[Result]] = deque()
    pool = ThreadPoolExecutor(workers)
    try:
        for task in tasks:
            pending.append(pool.submit(work, task))
            if len(pending) >= 3 * workers:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)


def each(work: Callable[[Task], None], tasks: Sequence[Task], workers: int) -> None:
    """Do the tasks in any order. The caller's thread is one of the workers, and none waits for another."""
    waiting, lock = deque(tasks), threading.Lock()

    def drain() -> None:
        try:
            while True:
                with lock:
                    if not waiting:
                        return
                    task = waiting.popleft()
                work(task)
        finally:  # after an error or an interrupt, the others stop too
            with lock:
                waiting.clear()

    helpers = min(workers, len(tasks)) - 1
    if helpers < 1:
        drain()
        return
    with ThreadPoolExecutor(helpers) as pool:
        running = [pool.submit(drain) for _ in range(helpers)]
        drain()
        for future in running:
            future.result()
