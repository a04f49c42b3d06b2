"""Where training runs, and keeping Lightning from touching anything else."""

import logging
import os
import socket
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import torch
from lightning.pytorch.plugins.environments import LightningEnvironment
from lightning.pytorch.strategies import DDPStrategy

from ..errors import InputError
from ..runtime.workers import WORKER_SLOT
from .settings import Hardware


def placement(hardware: Hardware) -> tuple[str, int | list[int]]:
    """The accelerator and devices to train on, or an error if this machine lacks them."""
    gpus = {"cuda": torch.cuda.device_count(), "mps": int(torch.backends.mps.is_available())}
    accelerator: str = hardware.accelerator
    if accelerator in ("auto", "gpu"):
        fallback = "cpu" if accelerator == "auto" else "cuda"
        accelerator = next((name for name, count in gpus.items() if count), fallback)
    devices = hardware.devices
    if (slot := WORKER_SLOT.get()) is not None:  # a worker trains on one device: its own GPU, where there are any
        devices = (slot % gpus[accelerator],) if gpus.get(accelerator) else 1
    if accelerator == "cpu":
        if isinstance(devices, tuple):
            raise InputError("On a CPU, devices is a number of processes, not a list.")
        if hardware.precision == "16-mixed":
            raise InputError("precision 16-mixed needs a GPU. On a CPU, use 32-true or bf16-mixed.")
        return accelerator, 1 if devices == "auto" else devices
    if not gpus[accelerator]:
        raise InputError(f"accelerator is {hardware.accelerator}, but torch finds no such GPU. Set it to cpu.")
    if devices == "auto":
        return accelerator, gpus[accelerator]
    wanted = list(devices) if isinstance(devices, tuple) else list(range(devices))
    if not wanted or max(wanted) >= gpus[accelerator]:
        raise InputError(f"devices is {devices}, but this machine has {gpus[accelerator]} GPUs.")
    return accelerator, wanted


def trainer_options(hardware: Hardware, folder: Path, several: bool) -> dict[str, Any]:
    accelerator, devices = placement(hardware)
    if not several:
        devices = 1 if isinstance(devices, int) else devices[:1]
    options: dict[str, Any] = {"accelerator": accelerator, "devices": devices, "precision": hardware.precision}
    if (devices if isinstance(devices, int) else len(devices)) > 1:
        options["strategy"] = _LocalProcesses(folder / "rendezvous")
    return options | {"plugins": [_ThisMachine()], "default_root_dir": folder}


class _ThisMachine(LightningEnvironment):
    """Keeps Lightning from taking a SLURM or MPI job's tasks for its own processes."""

    @property
    def creates_processes_externally(self) -> bool:
        return False

    @property
    def main_port(self) -> int:
        return 0  # unused: the processes meet through a file


class _LocalProcesses(DDPStrategy):
    """Data-parallel processes that meet through a file and talk over loopback, so no port is exposed."""

    def __init__(self, rendezvous: Path) -> None:
        super().__init__(start_method="spawn", broadcast_buffers=False)
        self._rendezvous = rendezvous

    def setup_distributed(self) -> None:
        loopback = next((name for _, name in socket.if_nameindex() if name in ("lo", "lo0")), None)
        if loopback:
            os.environ.setdefault("GLOO_SOCKET_IFNAME", loopback)
            os.environ.setdefault("NCCL_SOCKET_IFNAME", loopback)
        _silence()
        self.set_world_ranks()
        torch.distributed.init_process_group(
            self._get_process_group_backend(),
            init_method=self._rendezvous.as_uri(),
            rank=self.global_rank,
            world_size=self.world_size,
        )


_LOGGERS = ("lightning.pytorch", "lightning.fabric")


def _silence() -> None:
    warnings.filterwarnings("ignore", module="lightning")
    for name in _LOGGERS:
        logging.getLogger(name).setLevel(logging.ERROR)


@contextmanager
def quietly() -> Iterator[None]:
    """Hold back Lightning's banners and advice, then leave the caller's logging as it was."""
    levels = {name: logging.getLogger(name).level for name in _LOGGERS}
    with warnings.catch_warnings():
        _silence()
        try:
            yield
        finally:
            for name, level in levels.items():
                logging.getLogger(name).setLevel(level)
