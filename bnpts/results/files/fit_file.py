"""The file `fit.nc`: a result's tree as NetCDF, followed by a checksum.

HDF5, on which NetCDF is built, can hang or crash on a damaged file. So the content is followed by `SEAL` and its
SHA-256 digest, which other readers ignore, and that is checked before the file is opened.
"""

import hashlib
import os
from pathlib import Path

import numpy as np

from bnpts._checks import InputError
from bnpts.io.files import staged
from bnpts.io.netcdf import read_attributes, read_tree, write_tree
from bnpts.results.files.from_tree import from_tree
from bnpts.results.files.to_tree import FORMAT, to_tree
from bnpts.results.posterior import Result

SEAL = b"bnpts-sha256"
DIGEST_BYTES = 32
CHUNK_BYTES = 1 << 20


def write(result: Result, path: str | os.PathLike[str]) -> None:
    """Write a result. If that fails, any file that was there is left as it was."""
    path = Path(path)
    if path.is_dir():
        raise InputError(f"{path} is a folder; name a file, such as {path / 'fit.nc'}")
    with staged(path.parent) as scratch:
        write_tree(to_tree(result), scratch / path.name)
        with open(scratch / path.name, "rb+") as file:
            digest = hashlib.file_digest(file, "sha256").digest()  # which reads to the end of the file
            file.write(SEAL + digest)


def read(path: str | os.PathLike[str]) -> Result:
    """Read a result from a file, or from the `fit.nc` in a folder."""
    path = Path(path)
    if path.is_dir():
        path = path / "fit.nc"
    if not path.exists():
        raise InputError(f"cannot read {path}: there is no such file; check the name")
    try:
        _check_seal(path)
        version = np.ravel(read_attributes(path)["format_version"])[0]  # h5py gives an array of one
        if version > FORMAT:
            raise InputError(f"{path} has format {version}, but this bnpts reads up to {FORMAT}; upgrade it")
        return from_tree(read_tree(path))
    except InputError:
        raise
    except (OSError, LookupError, TypeError, ValueError, RuntimeError, AttributeError) as error:
        raise InputError(f"{path} is not a bnpts fit, or is damaged ({error}); restore it, or fit again") from None


def _check_seal(path: Path) -> None:
    """Refuse a file whose checksum is wrong. One that another program rewrote has no seal, and is taken on trust."""
    content_bytes = max(path.stat().st_size - len(SEAL) - DIGEST_BYTES, 0)
    with open(path, "rb") as file:
        file.seek(content_bytes)
        ending = file.read()
        if not ending.startswith(SEAL):
            return
        checksum = hashlib.sha256()
        file.seek(0)
        for start in range(0, content_bytes, CHUNK_BYTES):
            checksum.update(file.read(min(CHUNK_BYTES, content_bytes - start)))
    if checksum.digest() != ending.removeprefix(SEAL):
        raise ValueError("its checksum is wrong")
