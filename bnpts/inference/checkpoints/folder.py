"""The files of a checkpoint. docs/formats.md describes them."""

from __future__ import annotations

import errno
import json
import os
import re
import shutil
import time
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from bnpts._checks import InputError, plural, warn
from bnpts._version import __version__
from bnpts.inference.checkpoints.freezing import DAMAGE, freeze, thaw
from bnpts.parallel.ranks import Alone
from bnpts.results.files import staged

FORMAT = 2
SECONDS = 60.0
LOCK_PATIENCE = 3.0  # seconds; a run that was just killed may not have let go yet
STATE = re.compile(r"state-(\d+)-(\d+)\.zip")


@dataclass
class Checkpoint:
    """Only the first rank touches the settings. Each rank writes a state of its own, in numbered generations."""

    folder: Path
    seconds: float = SECONDS
    origin: dict[str, Any] | None = None  # how a command read the data; with none, a copy of the data is kept
    resumed: bool = False
    overwrite: bool = False
    generation: int = 0
    saved_at: float = field(default_factory=time.monotonic)

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Keeps a second run out. A fresh one that fails on its input leaves nothing behind."""
        import fcntl

        fresh = [folder for folder in (self.folder.resolve(), *self.folder.resolve().parents) if not folder.exists()]
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            lock = os.open(self.folder / "lock", os.O_CREAT | os.O_RDWR, 0o666)
        except OSError as error:
            raise InputError(f"cannot write in {self.folder}: {error.strerror}; choose another folder") from None
        try:
            deadline = time.monotonic() + LOCK_PATIENCE * self.resumed
            while not _tried(lambda: fcntl.lockf(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)):
                if time.monotonic() > deadline:
                    raise InputError(
                        f"another run is using {self.folder}; if both were started by mpiexec or srun, add --mpi, and "
                        "if not, give each its own folder"
                    )
                time.sleep(0.1)
            try:
                yield
            except InputError:
                if fresh and not self._states():
                    shutil.rmtree(self.folder, ignore_errors=True)
                    for folder in fresh[1:]:
                        with suppress(OSError):
                            folder.rmdir()
                raise
        finally:
            os.close(lock)

    def begin(self, record: dict[str, Any], inputs: dict[str, Any]) -> None:
        """Records a run's settings. For a resumed one, it first checks that the data is the same."""
        if self.resumed:
            before = self.record()
            if before["digest"] != record["digest"]:
                raise InputError(
                    f"the data has changed since the run in {self.folder} began; restore it, or fit afresh"
                )
            if before["ranks"] != record["ranks"] and self._states():
                raise InputError(
                    f"the run in {self.folder} has {plural(before['ranks'], 'rank')}; resume it on as many"
                )
        elif (self.folder / "run.json").exists() and not self.overwrite:
            raise InputError(f"{self.folder} already holds a run; resume it, or choose another folder")
        else:
            for path in (self.folder / "run.json", *(path for _, _, path in self._states())):
                path.unlink(missing_ok=True)
            self._write("inputs.zip", freeze(inputs, {}))
        # A resumed run keeps its inputs as they were first written, and so its format.
        version = before["format_version"] if self.resumed else FORMAT
        record = {"format_version": version, "version": __version__, **record, "origin": self.origin}
        self._write("run.json", json.dumps(record, indent=2).encode())

    def record(self) -> dict[str, Any]:
        try:
            record = dict(json.loads((self.folder / "run.json").read_text(encoding="utf-8")))
            if record["format_version"] > FORMAT:
                raise InputError(f"{self.folder} has format {record['format_version']}, above {FORMAT}; upgrade bnpts")
            return record | {key: record[key] for key in ("function", "arguments", "digest", "ranks", "origin")}
        except (FileNotFoundError, NotADirectoryError):
            raise InputError(f"there is no run to resume in {self.folder}; check the name, or start it again") from None
        except InputError:
            raise
        except DAMAGE as error:
            raise InputError(f"{self.folder / 'run.json'} is damaged ({error}); start the run again") from None

    def inputs(self) -> dict[str, Any]:
        try:
            return dict(thaw((self.folder / "inputs.zip").read_bytes(), {}))
        except DAMAGE as error:
            raise InputError(f"{self.folder / 'inputs.zip'} is damaged ({error}); start the run again") from None

    @property
    def is_due(self) -> bool:
        return time.monotonic() - self.saved_at >= self.seconds

    def save(self, group: Alone, counts: dict[str, int], states: list[bytes]) -> None:
        """The generation before is kept too. If any rank cannot write, the run goes on with what it had."""
        name, failure = f"state-{self.generation + 1}-{group.rank}.zip", None
        try:
            with staged(self.folder) as scratch, zipfile.ZipFile(scratch / name, "w") as archive:
                archive.writestr("counts.json", json.dumps(counts | {"jobs": len(states)}))
                for job, state in enumerate(states):
                    archive.writestr(f"job-{job}.zip", state)
        except (OSError, InputError) as error:
            failure = str(error)
        failure = next(filter(None, group.everyone(failure)), None)
        self.generation += not failure
        if failure and group.rank == 0:
            warn(f"could not write a checkpoint ({failure}); the last one still stands")
        self._remove(group.rank, lambda own: not self.generation - 1 <= own <= self.generation)
        self.saved_at = time.monotonic()

    def load(self, group: Alone, context: Mapping[str, Any]) -> tuple[dict[str, int], list[Any]] | None:
        """The latest generation that is whole on every rank."""
        found = None
        generations = group.broadcast(sorted({own for own, _, _ in self._states()}, reverse=True))
        for generation in generations if self.resumed else ():
            with suppress(*DAMAGE), zipfile.ZipFile(self.folder / f"state-{generation}-{group.rank}.zip") as archive:
                counts = json.loads(archive.read("counts.json"))
                found = counts, [thaw(archive.read(f"job-{job}.zip"), context) for job in range(counts["jobs"])]
            if all(group.everyone(found is not None)):
                self.generation = generation
                break
            found = None
            if group.rank == 0:
                warn(f"checkpoint {generation} in {self.folder} is not whole; going back to what came before it")
        self._remove(group.rank, lambda own: own > self.generation)
        for litter in self.folder.glob(".bnpts-*") if group.rank == 0 else ():
            shutil.rmtree(litter, ignore_errors=True)
        group.wait()
        return found

    def _states(self) -> list[tuple[int, int, Path]]:
        matches = ((STATE.fullmatch(path.name), path) for path in self.folder.glob("state-*"))
        return [(int(match[1]), int(match[2]), path) for match, path in matches if match]

    def _remove(self, rank: int, test: Any) -> None:
        for generation, owner, path in self._states():
            if owner == rank and test(generation):
                path.unlink(missing_ok=True)

    def _write(self, name: str, content: bytes) -> None:
        with staged(self.folder) as scratch:
            (scratch / name).write_bytes(content)


def _tried(lock: Any) -> bool:
    """A file system with no locks lets every run in."""
    try:
        lock()
    except OSError as error:
        return error.errno not in (errno.EACCES, errno.EAGAIN)
    return True
