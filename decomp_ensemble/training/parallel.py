"""Data-parallel training. The caller's process is the first, so that its bar, logger and callbacks work as ever.

The others are started once. All meet through a file and talk over loopback with Gloo, which needs no shared memory and
notices at once if a process dies. The networks are too small for NCCL's speed to matter.
"""

import os
import socket
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import torch
from lightning.pytorch.plugins.environments import LightningEnvironment
from lightning.pytorch.strategies import DDPStrategy

from ..errors import InputError
from .child import Child, Failure
from .workers import perform


class ThisMachine(LightningEnvironment):
    """Keeps Lightning from taking a SLURM or MPI job's tasks for its own processes."""

    def __init__(self, rank: int) -> None:
        super().__init__()
        self._rank = rank

    def local_rank(self) -> int:
        return self._rank

    def node_rank(self) -> int:
        return 0

    def teardown(self) -> None:
        """It has set nothing."""


class FileDdpStrategy(DDPStrategy):
    """DDP whose processes meet through a file. In the first process, `others` are the futures of the rest."""

    def __init__(self, file: Path, others: Sequence[Future[Any]] = ()) -> None:
        # With a static graph, weights may go unused, as an LSTM's recurrent ones do if it takes a single step.
        super().__init__(broadcast_buffers=False, static_graph=True)
        self._file, self._others = file, others

    def _configure_launcher(self) -> None:
        """The processes exist already."""

    def setup_distributed(self) -> None:
        self.set_world_ranks()
        store = torch.distributed.FileStore(str(self._file), self.world_size)
        store.add("arrived", 1)
        while store.add("arrived", 0) < self.world_size:
            if any(future.done() for future in self._others):
                raise RuntimeError("A process ended before it joined the others")
            time.sleep(0.05)
        before = os.environ.get("GLOO_SOCKET_IFNAME")
        if loopback := next((name for _, name in socket.if_nameindex() if name in ("lo", "lo0")), None):
            os.environ["GLOO_SOCKET_IFNAME"] = loopback
        try:
            torch.distributed.init_process_group("gloo", store=store, rank=self.global_rank, world_size=self.world_size)
        finally:
            os.environ.pop("GLOO_SOCKET_IFNAME", None)
            os.environ.update({} if before is None else {"GLOO_SOCKET_IFNAME": before})


@contextmanager
def joined(count: int, work: Callable[[Path, int], None]) -> Iterator[FileDdpStrategy]:
    """Have `count - 1` other processes do `work(file, rank)`, while this one trains with the strategy that it gets."""
    if torch.distributed.is_initialized():
        raise InputError("This process is already in a torch process group. Set devices=1, or start it without one.")
    with ExitStack() as stack:
        file = Path(stack.enter_context(tempfile.TemporaryDirectory())) / "rendezvous"
        threads, others = stack.enter_context(ThreadPoolExecutor(count)), []
        stack.callback(leave)
        stack.callback(torch.set_num_threads, torch.get_num_threads())
        torch.set_num_threads(1)  # as the others have
        for rank in range(1, count):
            stack.callback((child := Child()).close)
            others.append(threads.submit(_outcome, child, partial(perform, partial(work, file, rank), rank)))
        try:
            yield FileDdpStrategy(file, others)
        except RuntimeError:
            ended = [future.result() for future in wait(others, timeout=2, return_when="FIRST_COMPLETED").done]
            if failure := next((future for future in ended if isinstance(future, Failure)), None):
                raise InputError(f"Training failed on another device: {failure.message}") from None
            raise


def leave() -> None:
    if torch.distributed.is_initialized():
        torch.distributed.destroy_process_group()


def _outcome(child: Child, work: Callable[[], Any]) -> Any:
    """What a child process returns. One that fails is ended, so that the rest do not wait for it."""
    try:
        outcome = child.call(work)
    except ChildProcessError:
        return Failure("its process died, perhaps for want of memory. The same command resumes from a checkpoint.")
    if isinstance(outcome, Failure):
        child.close()
    return outcome
