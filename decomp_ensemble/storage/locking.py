"""One writer at a time for a folder, across threads and processes. Readers need no lock."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import BaseFileLock, FileLock, Timeout

from ..errors import InputError

log = logging.getLogger(__name__)

_LOCK = ".lock"
_NOTICE_AFTER, _TIMEOUT = 5, 900  # seconds of waiting


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Hold the folder's lock, after waiting for any other writer.

    A thread may nest it. The system releases a killed process's lock.
    """
    folder.mkdir(parents=True, exist_ok=True)
    lock = FileLock(folder.resolve() / _LOCK, is_singleton=True)
    try:
        lock.acquire(_NOTICE_AFTER)
    except Timeout:
        _wait_for(lock, folder)
    try:
        yield
    finally:
        if lock.lock_counter == 1:
            with suppress(OSError):  # filelock's waiters notice that the file is gone. On Windows it removes it itself
                Path(lock.lock_file).unlink()
        lock.release()


def _wait_for(lock: BaseFileLock, folder: Path) -> None:
    log.info("Waiting for another command that is writing to %s.", folder)
    try:
        lock.acquire(_TIMEOUT)
    except Timeout:
        raise InputError(
            f"Another command has been writing to {folder} for {_TIMEOUT // 60} minutes, so nothing was changed. End "
            f"it if it hangs, and run this one again. If none is running, delete {lock.lock_file}."
        ) from None
