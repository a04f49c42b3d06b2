"""Compiling this folder's CUDA C with NVRTC, and launching it on torch's tensors and streams."""

import ctypes
import threading
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import torch
from torch import Tensor

_COMPILING = threading.Lock()


class Program(NamedTuple):
    """A source file, with the constants that it is compiled for."""

    file: str
    threads: int  # in a block
    constants: tuple[tuple[str, int], ...] = ()

    @property
    def path(self) -> Path:
        return Path(__file__).with_name(self.file)

    @property
    def definitions(self) -> list[str]:
        return [f"-D{name}={value}" for name, value in (("THREADS", self.threads), *self.constants)]


def launch(program: Program, kernel: str, blocks: int, *arguments: Tensor | int) -> None:
    """Queue a kernel on the current stream of its first argument's device. Tensors must be contiguous."""
    from cuda.bindings import driver

    device = next(argument.device for argument in arguments if isinstance(argument, Tensor))
    with _COMPILING:
        context, function = _loaded(program, kernel, device)
    words = tuple(argument.data_ptr() if isinstance(argument, Tensor) else argument for argument in arguments)
    stream, given = torch.cuda.current_stream(device).cuda_stream, (words, (ctypes.c_longlong,) * len(words))
    _checked(driver.cuCtxPushCurrent(context))
    try:
        _checked(driver.cuLaunchKernel(function, blocks, 1, 1, program.threads, 1, 1, 0, stream, given, 0))
    finally:
        driver.cuCtxPopCurrent()


@cache
def compiled(program: Program, capability: tuple[int, int]) -> bytes:
    """The machine code for cards of this compute capability. It needs no card."""
    from cuda.bindings import nvrtc

    options = ["--gpu-architecture=sm_{}{}".format(*capability), "--std=c++17", *program.definitions]
    handle = _checked(nvrtc.nvrtcCreateProgram(program.path.read_bytes(), program.file.encode(), 0, [], []))
    try:
        if nvrtc.nvrtcCompileProgram(handle, len(options), list(map(str.encode, options)))[0]:
            _checked(nvrtc.nvrtcGetProgramLog(handle, log := b" " * _checked(nvrtc.nvrtcGetProgramLogSize(handle))))
            raise RuntimeError(log.decode().strip("\0 \n"))
        _checked(nvrtc.nvrtcGetCUBIN(handle, code := b" " * _checked(nvrtc.nvrtcGetCUBINSize(handle))))
        return code
    finally:
        nvrtc.nvrtcDestroyProgram(handle)


@cache
def _loaded(program: Program, kernel: str, device: torch.device) -> tuple[Any, Any]:
    """The context that torch uses on this device, and the kernel in it."""
    from cuda.bindings import driver

    code = compiled(program, torch.cuda.get_device_capability(device))
    context = _checked(driver.cuDevicePrimaryCtxRetain(_checked(driver.cuDeviceGet(device.index))))
    _checked(driver.cuCtxPushCurrent(context))
    try:
        return context, _checked(driver.cuModuleGetFunction(_checked(driver.cuModuleLoadData(code)), kernel.encode()))
    finally:
        driver.cuCtxPopCurrent()


def _checked(returned: tuple[Any, ...]) -> Any:
    """The bindings return a status, and then any result."""
    if returned[0]:
        raise RuntimeError(f"CUDA failed with {returned[0].name}")
    return returned[-1]
