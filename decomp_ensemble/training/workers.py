"""Running tasks in this process, in local processes or on a Dask cluster, with the same results.

Each worker runs one task at a time on one thread. A task carries its data with it and sends its result back, so no
file system needs to be shared.
"""

import logging
import threading
import time
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol

from ..errors import InputError
from .child import Child, Failure

log = logging.getLogger(__name__)

WORKER_SLOT: ContextVar[int | None] = ContextVar("worker_slot", default=None)  # a worker's number on its machine
AMONG_WORKERS = ContextVar("among_workers", default=False)  # whether others may share its GPU

_ONE_AT_A_TIME = threading.Lock()  # torch's random state belongs to the whole process


@dataclass(frozen=True, eq=False)
class Task:
    family: Hashable  # tasks of one family stay on one worker where they can, to reuse what it has cached
    work: Callable[[], Any]  # picklable


class Workers(Protocol):
    def names(self) -> Sequence[Hashable]:
        """The workers that exist now."""

    def start(self, name: Any, work: Callable[[], Any]) -> Future[Any]:
        """A future of the work's result, or of a `Failure`."""


def run_tasks(queue: list[Task], workers: Workers) -> Iterator[tuple[Task, Any]]:
    """Empty the queue, yielding each task with its outcome as it ends. The caller may add to it meanwhile."""
    running: dict[Future[Any], tuple[Hashable, Task]] = {}
    families: dict[Hashable, Hashable] = {}  # the family of each worker's latest task
    while queue or running:
        busy = {name for name, _ in running.values()}
        for name in workers.names():
            if queue and name not in busy:
                taken = set(families.values())
                task = min(queue, key=lambda task: (task.family != families.get(name), task.family in taken))
                queue.remove(task)
                families[name] = task.family
                running[workers.start(name, task.work)] = name, task
        if not running:
            time.sleep(1)  # a cluster's workers may still be queued
        for future in wait(running, timeout=2, return_when=FIRST_COMPLETED).done:
            yield running.pop(future)[1], future.result()


def finished_by(workers: Workers, work: Mapping[str, Callable[[], Any]]) -> Iterator[tuple[str, Any]]:
    """Run the named trainings on these workers, and yield each name and result as it ends. A failure raises."""
    for number, (task, outcome) in enumerate(run_tasks([Task(*item) for item in work.items()], workers), 1):
        if isinstance(outcome, Failure):
            raise InputError(f"Training {task.family} failed on its worker: {outcome.message}")
        log.info("Trained %s (%d of %d)", task.family, number, len(work))
        yield str(task.family), outcome


def perform(work: Callable[[], Any], slot: int, alone: bool = False) -> Any:
    """Run a task on a worker. Thread counts change rounding, so every worker uses one thread."""
    import torch
    from threadpoolctl import threadpool_limits

    with _ONE_AT_A_TIME:
        threads, token, sharing = torch.get_num_threads(), WORKER_SLOT.set(slot), AMONG_WORKERS.set(not alone)
        torch.set_num_threads(1)
        try:
            with threadpool_limits(1):
                return work()
        except Exception as error:
            return Failure.of(error)
        finally:
            WORKER_SLOT.reset(token)
            AMONG_WORKERS.reset(sharing)
            torch.set_num_threads(threads)


@contextmanager
def local_workers(count: int) -> Iterator[Workers]:
    if count == 1:
        yield _ThisProcess()
        return
    processes = _Processes(count)
    try:
        yield processes
    finally:
        processes.close()


class _ThisProcess:
    def names(self) -> Sequence[Hashable]:
        return [0]

    def start(self, name: int, work: Callable[[], Any]) -> Future[Any]:
        future: Future[Any] = Future()
        future.set_result(perform(work, name, alone=True))
        return future


class _Processes:
    """Local worker processes. Unlike a pool's, each can be addressed, and one's death costs the others nothing."""

    def __init__(self, count: int) -> None:
        self._count, self._threads, self._closed = count, ThreadPoolExecutor(count), False
        self._children: dict[int, Child] = {}
        self._lock = threading.Lock()

    def names(self) -> Sequence[Hashable]:
        return range(self._count)

    def start(self, name: int, work: Callable[[], Any]) -> Future[Any]:
        return self._threads.submit(self._call, name, work)

    def _call(self, slot: int, work: Callable[[], Any]) -> Any:
        for _ in range(2):
            with self._lock:
                if self._closed:
                    break
                if slot not in self._children:
                    self._children[slot] = Child()
                child = self._children[slot]
            try:
                return child.call(partial(perform, work, slot))
            except ChildProcessError:
                with self._lock:
                    del self._children[slot]
        return Failure("Its worker process died twice, perhaps for want of memory. Try fewer --jobs or devices.")

    def close(self) -> None:
        with self._lock:
            self._closed = True
            for child in self._children.values():
                child.close()
        self._threads.shutdown()


@contextmanager
def dask_workers(address: str) -> Iterator[Workers]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--scheduler needs Dask. Install the 'cluster' extra: pip install '.[cluster]'.") from None
    try:
        client = Client(address, timeout=15, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {address}: {error}") from None
    with client:
        cluster = _Cluster(client)
        if not cluster.names():
            log.warning("The scheduler has no workers yet. Waiting for some.")
        yield cluster


class _Cluster:
    def __init__(self, client: Any) -> None:
        self._client = client
        self._slots: dict[str, tuple[str, int]] = {}

    def names(self) -> Sequence[Hashable]:
        found = self._client.scheduler_info(n_workers=-1)["workers"]
        if self._client.status != "running":
            raise InputError("The connection to the Dask scheduler was lost. Run the command again.")
        self._slots = {address: slot for address, slot in self._slots.items() if address in found}
        for address in sorted(found.keys() - self._slots.keys()):  # a replacement takes over the free GPU
            free = ((found[address]["host"], number) for number in range(len(found)))
            self._slots[address] = next(slot for slot in free if slot not in self._slots.values())
        return list(self._slots)

    def start(self, name: str, work: Callable[[], Any]) -> Future[Any]:
        outcome: Future[Any] = Future()

        def settle(finished: Any) -> None:
            try:
                outcome.set_result(finished.result())
            except Exception as error:
                outcome.set_result(Failure(f"{type(error).__name__}: {error}"))

        slot = self._slots[name][1]
        # If the worker dies, Dask runs the task on another.
        remote = self._client.submit(partial(perform, work, slot), workers=[name], allow_other_workers=True, pure=False)
        remote.add_done_callback(settle)
        return outcome
