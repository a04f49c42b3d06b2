"""Runs the CUDA kernels on the CPU: the same source, built by g++ against `cuda_on_cpu.h`."""

import ctypes
import subprocess
import threading
from pathlib import Path

import torch

from decomp_ensemble.decompose.cuda import batches, programs


class Emulator:
    """`backwards` turns the order in which threads run. `launches` lists the kernels that have run."""

    def __init__(self, folder):
        self.folder, self.backwards, self.launches = folder, False, []
        self._libraries, self._lock = {}, threading.Lock()

    def install(self, monkeypatch):
        named = batches.cuda_device
        monkeypatch.setattr(torch.cuda, "device_count", lambda: 1)
        monkeypatch.setattr(batches, "cuda_device", lambda device: named(device) and torch.device("cpu"))
        monkeypatch.setattr(programs, "launch", self.launch)
        self.backwards, self.launches = False, []

    def launch(self, program, kernel, blocks, *arguments):
        assert all(argument.is_contiguous() for argument in arguments if torch.is_tensor(argument))
        words = [argument.data_ptr() if torch.is_tensor(argument) else argument for argument in arguments]
        with self._lock:
            library = self._library(program)
            library.launch(getattr(library, kernel), blocks, (ctypes.c_longlong * 13)(*words), self.backwards)
            self.launches.append(kernel)

    def _library(self, program):
        if program not in self._libraries:
            path, header = self.folder / f"{len(self._libraries)}.so", Path(__file__).with_name("cuda_on_cpu.h")
            options = ["-std=c++17", "-O1", "-shared", "-fPIC", "-U_FORTIFY_SOURCE", "-fno-gnu-unique", "-x", "c++"]
            subprocess.run(
                ["g++", *options, *program.definitions, "-include", header, program.path, "-o", path], check=True
            )
            self._libraries[program] = ctypes.CDLL(str(path))
        return self._libraries[program]
