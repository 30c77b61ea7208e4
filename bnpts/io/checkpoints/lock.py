"""The lock that keeps two runs out of one folder."""

import errno
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from bnpts._checks import InputError


@contextmanager
def folder_lock(folder: Path, patience: float) -> Iterator[None]:
    """Make the folder if need be, and hold its lock, having waited at most `patience` seconds for it."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        descriptor = os.open(folder / "lock", os.O_CREAT | os.O_RDWR, 0o666)
    except OSError as error:
        raise InputError(f"cannot write in {folder}: {error.strerror}; choose another folder") from None
    try:
        deadline = time.monotonic() + patience
        while not _try_to_lock(descriptor):
            if time.monotonic() > deadline:
                raise InputError(
                    f"another run is using {folder}; if both were started by mpiexec or srun, add --mpi, and "
                    "if not, give each its own folder"
                )
            time.sleep(0.1)
        yield
    finally:
        os.close(descriptor)


def _try_to_lock(descriptor: int) -> bool:
    """Tell whether the lock was taken. A file system with no locks lets every run in."""
    import fcntl

    try:
        fcntl.lockf(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        return error.errno not in (errno.EACCES, errno.EAGAIN)
    return True
