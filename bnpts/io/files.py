"""Writing files so that a crash leaves the old ones."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from bnpts._checks import InputError


@contextmanager
def staged(folder: Path) -> Iterator[Path]:
    """Yields a scratch folder. Once all of its files are written and on disk, they are renamed into `folder`."""
    try:
        scratch = Path(tempfile.mkdtemp(prefix=".bnpts-", dir=folder))
    except OSError as error:
        raise InputError(f"cannot write in {folder}: {error.strerror}; choose another folder") from None
    try:
        yield scratch
        files = sorted(scratch.iterdir())
        for file in files:
            with open(file, "rb+") as handle:
                os.fsync(handle.fileno())
        for file in files:
            file.replace(folder / file.name)
    finally:
        shutil.rmtree(scratch, ignore_errors=True)
