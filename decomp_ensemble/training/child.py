"""A Python process that does the work it is sent.

It never imports its parent's script, so it starts from a notebook too. Work and results travel through pipes, so no
shared memory is needed, and classes that a script or notebook defines travel with them.
"""

import os
import pickle
import queue
import subprocess
import sys
import threading
import traceback
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import IO, Any

import cloudpickle

from ..errors import InputError

# glibc would hand each large array back to the system when it is freed, and fault the next one in page by page.
_HEAP = {"MALLOC_MMAP_THRESHOLD_": str(2**26), "MALLOC_TRIM_THRESHOLD_": str(2**29)}

# The pipe first moves off standard input. On Windows, a thread that waits there blocks the loading of libraries.
_START = f"""
import os, pickle, sys
requests = os.fdopen(os.dup(0), "rb")
os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
sys.path[:] = pickle.load(requests)
from {__name__} import serve
serve(requests)
"""


@dataclass(frozen=True)
class Failure:
    message: str
    details: str = ""

    @classmethod
    def of(cls, error: Exception) -> "Failure":
        if isinstance(error, InputError):
            return cls(str(error))
        return cls(f"{type(error).__name__}: {error}", "".join(traceback.format_exception(error)))


def sendable(value: Any) -> bytes:
    """The value, pickled for another process."""
    try:
        return bytes(cloudpickle.dumps(value))
    except (TypeError, pickle.PicklingError) as error:
        raise InputError(
            f"A callback, logger, network or learner of yours cannot be copied to another process: {error}. "
            "Set devices=1."
        ) from None


class Child:
    def __init__(self) -> None:
        # In a session of its own, because Ctrl-C is the parent's to handle.
        pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "env": _HEAP | dict(os.environ)}
        self._process = subprocess.Popen([sys.executable, "-P", "-c", _START], start_new_session=True, **pipes)
        assert self._process.stdin
        assert self._process.stdout
        self._requests, self._replies = self._process.stdin, self._process.stdout
        _send(self._requests, sys.path)

    def call(self, work: Callable[[], Any]) -> Any:
        """What the work returns, or a `Failure`. If the process dies, it raises ChildProcessError."""
        message = sendable(work)
        try:
            _send(self._requests, message)
            reply = pickle.load(self._replies)
        except (EOFError, OSError, ValueError, pickle.UnpicklingError):
            self.close()
            raise ChildProcessError from None
        return pickle.loads(reply)

    def close(self) -> None:
        self._process.kill()
        self._process.wait()
        for pipe in (self._requests, self._replies):
            with suppress(OSError):
                pipe.close()


def serve(requests: IO[bytes]) -> None:
    """The child's main loop. It ends the moment that its parent does, even in the midst of work."""
    replies, waiting = os.fdopen(os.dup(1), "wb"), queue.SimpleQueue[bytes]()
    os.dup2(2, 1)  # what the work prints must not pass for a reply

    def listen() -> None:
        with suppress(EOFError, pickle.UnpicklingError):
            while True:
                waiting.put(pickle.load(requests))
        os._exit(1)

    threading.Thread(target=listen, daemon=True).start()
    while True:
        try:
            reply = sendable(pickle.loads(waiting.get())())
        except Exception as error:
            reply = sendable(Failure.of(error))
        try:
            _send(replies, reply)
        except OSError:
            os._exit(1)


def _send(pipe: IO[bytes], value: Any) -> None:
    pickle.dump(value, pipe)
    pipe.flush()
