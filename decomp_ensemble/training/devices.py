"""Which devices training runs on. A GPU is tried before it is trusted."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from typing import NamedTuple

import torch
from torch import Tensor

from ..errors import InputError, first_line, is_out_of_memory
from .settings import Hardware, Precision
from .workers import AMONG_WORKERS, WORKER_SLOT

log = logging.getLogger(__name__)

PRECISIONS: dict[str, tuple[Precision, ...]] = {
    "cpu": ("32-true", "64-true", "bf16-mixed"),
    "cuda": ("32-true", "64-true", "bf16-mixed", "16-mixed"),
    "mps": ("32-true",),
}
_HOST_MEMORY = 2**31  # bytes, for the stacks of one training on a CPU or on Apple's GPU
_CARD_SHARE = 0.75  # of a card's memory. The rest is for what the estimates leave out


class Placement(NamedTuple):
    accelerator: str
    devices: list[int]  # a GPU's number for each process; on a CPU they only count the processes
    precision: Precision
    note: str = ""  # why it is not what was asked for

    def device(self, rank: int = 0) -> torch.device:
        return torch.device("cpu") if self.accelerator == "cpu" else torch.device(self.accelerator, self.devices[rank])

    def single(self) -> "Placement":
        return self._replace(devices=self.devices[:1])


def gpu_counts() -> dict[str, int]:
    with warnings.catch_warnings(action="ignore"):  # `fault` gives the cause
        return {"cuda": torch.cuda.device_count(), "mps": int(torch.backends.mps.is_available())}


def fault(device: torch.device, precision: Precision) -> str | None:
    """Why this device cannot train at this precision. Counting a GPU needs neither a fit driver nor kernels for it."""
    if precision not in PRECISIONS[device.type]:
        return f"it has no precision {precision}, only {', '.join(PRECISIONS[device.type])}"
    try:
        with warnings.catch_warnings(action="ignore"):
            values = torch.ones(2, 2, device=device)
            half = torch.autocast(device.type, torch.bfloat16) if precision == "bf16-mixed" else nullcontext()
            with half:
                float((values @ values).sum())
    except (RuntimeError, AssertionError, torch.cuda.DeferredCudaCallError) as error:
        return first_line(error).rstrip(".")
    return None


def placement(hardware: Hardware) -> Placement:
    """Where to train, or an error if this machine cannot do as asked. A worker gets one device."""
    counts, accelerator, slot = gpu_counts(), str(hardware.accelerator), WORKER_SLOT.get()
    if accelerator in ("auto", "gpu"):
        fallback = "cpu" if accelerator == "auto" else "cuda"
        accelerator = next((name for name, count in counts.items() if count), fallback)
    if accelerator == "cpu":
        return _on_cpu(hardware if slot is None else hardware._replace(devices=1))
    offered, wanted = _offered(hardware, counts[accelerator], slot)
    working: list[int] = []
    faults = []
    for device in (torch.device(accelerator, number) for number in offered):
        if len(working) == wanted:
            break
        if reason := fault(device, hardware.precision):
            faults.append(f"{device} cannot be used: {reason}.")
        else:
            working.append(device.index)
    causes, enough = " ".join(faults), len(working) == wanted or (working and hardware.devices == "auto")
    if not enough and hardware.accelerator != "auto":
        raise InputError(f"{causes} Change accelerator, devices or precision. `decomp-ensemble doctor` tries them all.")
    if working:
        used = ", ".join(f"{accelerator}:{number}" for number in working)
        return Placement(accelerator, working, hardware.precision, causes and f"{causes} Training on {used}.")
    precision = hardware.precision if hardware.precision in PRECISIONS["cpu"] else "32-true"
    return Placement("cpu", [0], precision, f"{causes} Training on the CPU, at precision {precision}.")


def _double_device(hardware: Hardware) -> torch.device:
    """The first device that would train, if it has double precision.

    A model may be loaded on a machine that lacks its devices, and then that is the CPU too.
    """
    try:
        device = placement(hardware).device()
    except InputError:
        return torch.device("cpu")
    return torch.device("cpu") if device.type == "mps" else device


def array_device(hardware: Hardware) -> torch.device:
    """The device for bases, bounds and backtests.

    One of several workers keeps them on its core: each of their many small steps would wait its turn on the GPU.
    """
    return torch.device("cpu") if AMONG_WORKERS.get() else _double_device(hardware)


def networks_device(hardware: Hardware, of_arrays: torch.device) -> torch.device:
    """Where networks forecast and windows are sifted, for a batch on that device."""
    return _double_device(hardware) if AMONG_WORKERS.get() else of_arrays


def memory_for_stacks(device: torch.device) -> float:
    """In bytes. It does not depend on what is free, so that a training that resumes has the same stacks."""
    return (
        _CARD_SHARE * torch.cuda.get_device_properties(device).total_memory if device.type == "cuda" else _HOST_MEMORY
    )


@contextmanager
def out_of_memory_explained(device: torch.device, setting: str) -> Iterator[None]:
    try:
        yield
    except RuntimeError as error:
        if is_out_of_memory(error):
            raise InputError(f"Training ran out of memory on {device}. Lower {setting}.") from None
        raise


def announced_placement(hardware: Hardware) -> Placement:
    """The placement, with its note logged."""
    if (placed := placement(hardware)).note:
        log.warning("%s", placed.note)
    return placed


def gpus_for_workers(hardware: Hardware) -> list[torch.device]:
    """The GPUs that workers would share among them: none if they would train on the CPU."""
    if hardware.accelerator == "cpu" or (hardware.accelerator == "auto" and not any(gpu_counts().values())):
        return []
    placed = announced_placement(hardware._replace(devices="auto") if hardware.devices == 1 else hardware)
    return [] if placed.accelerator == "cpu" else list(map(placed.device, range(len(placed.devices))))


def _on_cpu(hardware: Hardware) -> Placement:
    if isinstance(hardware.devices, tuple):
        raise InputError("On a CPU, devices is a number of processes, not a list.")
    if hardware.precision not in PRECISIONS["cpu"]:
        raise InputError(f"precision {hardware.precision} needs a GPU. On a CPU, use 32-true or bf16-mixed.")
    return Placement("cpu", list(range(1 if hardware.devices == "auto" else hardware.devices)), hardware.precision)


def _offered(hardware: Hardware, count: int, slot: int | None) -> tuple[list[int], int]:
    """The GPUs to try, in order, and how many are wanted. Under the default of one, workers spread over them all."""
    if not count:
        raise InputError(f"accelerator is {hardware.accelerator}, but torch finds no such GPU. Set it to cpu.")
    devices, every = hardware.devices, list(range(count))
    named = (
        every if devices == "auto" else list(dict.fromkeys(devices) if isinstance(devices, tuple) else range(devices))
    )
    if not named or max(named) >= count:
        raise InputError(f"devices is {devices}, but this machine has {count} GPUs.")
    if slot is None:
        return (named if isinstance(devices, tuple) else every), len(named)
    shared = every if devices == 1 else named
    return shared[slot % len(shared) :] + shared[: slot % len(shared)], 1


def seed_random_state(device: torch.device, seed: int) -> None:
    """Seed the CPU and this device, which is the current one. `torch.manual_seed` would reach every GPU."""
    torch.default_generator.manual_seed(seed)
    if device.type != "cpu":
        getattr(torch, device.type).manual_seed(seed)


def random_state(device: torch.device) -> dict[str, Tensor]:
    on_gpu = {} if device.type == "cpu" else {device.type: getattr(torch, device.type).get_rng_state(device)}
    return {"cpu": torch.get_rng_state()} | on_gpu


def set_random_state(device: torch.device, state: dict[str, Tensor]) -> None:
    torch.set_rng_state(state["cpu"])
    if device.type in state.keys() - {"cpu"}:
        getattr(torch, device.type).set_rng_state(state[device.type], device)


@contextmanager
def state_preserved(device: torch.device) -> Iterator[None]:
    """Afterwards, the caller has the random state and the current GPU that it had before."""
    before = random_state(device)
    try:
        with torch.cuda.device(device) if device.type == "cuda" else nullcontext():
            yield
    finally:
        set_random_state(device, before)


@contextmanager
def repeatable(device: torch.device) -> Iterator[None]:
    """On CUDA, torch takes its deterministic kernels inside, and cuDNN keeps to float32."""
    if device.type != "cuda":
        yield
        return
    cudnn, memory = torch.backends.cudnn, torch.utils.deterministic
    strict, warns = torch.are_deterministic_algorithms_enabled(), torch.is_deterministic_algorithms_warn_only_enabled()
    fills, memory.fill_uninitialized_memory = memory.fill_uninitialized_memory, False  # type: ignore[attr-defined]
    torch.use_deterministic_algorithms(True, warn_only=warns or not strict)
    try:
        with (
            cudnn.flags(cudnn.enabled, benchmark=False, deterministic=True, allow_tf32=False),
            warnings.catch_warnings(),
        ):
            warnings.filterwarnings("ignore", "Deterministic behavior was enabled")  # cuBLAS's advice on its workspace
            yield
    finally:
        torch.use_deterministic_algorithms(strict, warn_only=warns)
        memory.fill_uninitialized_memory = fills  # type: ignore[attr-defined]
