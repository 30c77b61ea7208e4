"""Writes files in such a way that a crash leaves the old ones whole."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from bnpts._checks import InputError


@contextmanager
def staged(folder: Path) -> Iterator[Path]:
    """Yield a scratch folder to write in. When the block ends, its files are flushed to disk and moved into `folder`.

    If the block raises an error, `folder` is left as it was. The scratch folder is inside `folder`, and so on the same
    file system, which makes each move atomic.
    """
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
