"""The files of a checkpoint. docs/formats.md describes them."""

from __future__ import annotations

import json
import re
import shutil
import time
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, Protocol

from bnpts._checks import InputError, plural, warn
from bnpts._version import __version__
from bnpts.io.checkpoints.lock import folder_lock
from bnpts.io.checkpoints.migrations import from_format_1
from bnpts.io.checkpoints.schema import Schema, SchemaMismatch
from bnpts.io.checkpoints.serialize import DAMAGE, deserialize, serialize
from bnpts.io.files import staged

FORMAT = 2
SECONDS = 60.0
GENERATIONS_KEPT = 2
LOCK_PATIENCE = 3.0  # seconds; a run that was just killed may not have let go yet
STATE_FILE = re.compile(r"state-(\d+)-(\d+)\.zip")


class Communicator(Protocol):
    """The ranks that save and load together. On one process there is just one."""

    rank: int

    def allgather(self, value: Any) -> list[Any]: ...

    def broadcast(self, value: Any) -> Any: ...

    def barrier(self) -> None: ...


class SavedJobs(NamedTuple):
    """One rank's part of one generation."""

    steps_done: int
    steps_planned: int
    jobs: list[Any]


@dataclass
class Checkpoint:
    """A run's folder. The first rank writes the settings, and each rank its states, in numbered generations."""

    folder: Path
    seconds: float = SECONDS
    origin: dict[str, Any] | None = None  # how a command read the data; with none, a copy of the data is kept
    resumed: bool = False
    overwrite: bool = False
    generation: int = 0  # the highest number that any state has had
    readable: list[int] = field(default_factory=list)  # the generations that this rank may remove, oldest first
    has_saved: bool = False
    saved_at: float = field(default_factory=time.monotonic)

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Keep a second run out of the folder. A run that is refused for its input leaves the folder as it was."""
        resolved = self.folder.resolve()
        new_folders = [folder for folder in (resolved, *resolved.parents) if not folder.exists()]
        with folder_lock(self.folder, LOCK_PATIENCE if self.resumed else 0):
            run_file = self.folder / "run.json"
            earlier_run = run_file.read_bytes() if run_file.exists() else None
            try:
                yield
            except InputError:
                if self.resumed and earlier_run and not self.has_saved:
                    self._write("run.json", earlier_run)
                elif earlier_run is None and not self._states():
                    self._remove_run(new_folders)
                raise

    def _remove_run(self, new_folders: list[Path]) -> None:
        """Remove what a run has written before its first state, and the folders that were made for it."""
        for name in ("run.json", "inputs.zip"):
            _unlink(self.folder / name)
        if new_folders:
            shutil.rmtree(self.folder, ignore_errors=True)
        for parent in new_folders[1:]:
            with suppress(OSError):
                parent.rmdir()

    def begin(self, record: dict[str, Any], inputs: dict[str, Any], schema: Schema) -> None:
        """Store a run's settings and inputs. For a resumed run, first check that the data is the same."""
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
            self._write("inputs.zip", serialize(inputs, schema, {}))
        # A resumed run keeps its inputs as they were first written, and so its format.
        version = before["format_version"] if self.resumed else FORMAT
        record = {"format_version": version, "version": __version__, **record, "origin": self.origin}
        self._write("run.json", json.dumps(record, indent=2).encode())

    def record(self) -> dict[str, Any]:
        """Return the content of run.json."""
        try:
            record = dict(json.loads((self.folder / "run.json").read_text(encoding="utf-8")))
            if record["format_version"] > FORMAT:
                raise InputError(f"{self.folder} has format {record['format_version']}, above {FORMAT}; upgrade bnpts")
            if missing := {"function", "arguments", "digest", "ranks", "origin"} - record.keys():
                raise KeyError(min(missing))
            return record
        except (FileNotFoundError, NotADirectoryError):
            raise InputError(f"there is no run to resume in {self.folder}; check the name, or start it again") from None
        except InputError:
            raise
        except DAMAGE as error:
            raise InputError(f"{self.folder / 'run.json'} is damaged ({error}); start the run again") from None

    def inputs(self, schema: Schema) -> dict[str, Any]:
        """Return the model, the data and the other arguments that JSON cannot hold."""
        try:
            return dict(self._read((self.folder / "inputs.zip").read_bytes(), schema, {}))
        except SchemaMismatch as mismatch:
            raise self._unknown("inputs.zip", mismatch) from None
        except DAMAGE as error:
            raise InputError(f"{self.folder / 'inputs.zip'} is damaged ({error}); start the run again") from None

    @property
    def is_due(self) -> bool:
        """Whether it is time to save again."""
        return time.monotonic() - self.saved_at >= self.seconds

    def save(self, group: Communicator, steps_done: int, steps_planned: int, jobs: list[bytes]) -> None:
        """Write a new generation, and keep the one before. If any rank cannot write, the old ones stand."""
        name, failure = f"state-{self.generation + 1}-{group.rank}.zip", None
        try:
            with staged(self.folder) as scratch, zipfile.ZipFile(scratch / name, "w") as archive:
                archive.writestr(
                    "counts.json", json.dumps({"done": steps_done, "steps": steps_planned, "jobs": len(jobs)})
                )
                for number, job in enumerate(jobs):
                    archive.writestr(f"job-{number}.zip", job)
        except (OSError, InputError) as error:
            failure = str(error)
        failure = next(filter(None, group.allgather(failure)), None)
        if failure:
            _unlink(self.folder / name)
            if group.rank == 0:
                warn(f"could not write a checkpoint ({failure}); the last one still stands")
        else:
            self.generation += 1
            self.has_saved = True
            self.readable.append(self.generation)
            self._remove(group.rank, self.readable[:-GENERATIONS_KEPT])
        self.saved_at = time.monotonic()

    def load(self, group: Communicator, schema: Schema, context: Mapping[str, Any]) -> SavedJobs | None:
        """Return this rank's jobs from the latest generation that is whole on every rank.

        A file that cannot be read is left as it is, and later generations are numbered past it.
        """
        generations = group.broadcast(sorted({generation for generation, _, _ in self._states()}, reverse=True))
        self.generation = max(generations, default=0)
        latest, incomplete = None, []
        for generation in generations if self.resumed else ():
            saved = self._read_generation(group, generation, schema, context)
            if saved:
                self.readable.insert(0, generation)
            if latest is None and all(group.allgather(saved is not None)):
                latest = saved
            elif latest is None:
                incomplete.append(generation)
                if group.rank == 0:
                    warn(f"checkpoint {generation} in {self.folder} is not whole; going back to what came before it")
        self.readable.sort(key=lambda generation: generation not in incomplete)  # so those are the first to go
        for litter in self.folder.glob(".bnpts-*") if group.rank == 0 else ():
            shutil.rmtree(litter, ignore_errors=True)
        group.barrier()
        return latest

    def _read_generation(
        self, group: Communicator, generation: int, schema: Schema, context: Mapping[str, Any]
    ) -> SavedJobs | None:
        """Return this rank's part of a generation, or None if it is torn. If it is of an unknown kind, all raise."""
        name, saved, refusal = f"state-{generation}-{group.rank}.zip", None, None
        try:
            with suppress(*DAMAGE), zipfile.ZipFile(self.folder / name) as archive:
                counts = json.loads(archive.read("counts.json"))
                jobs = [archive.read(f"job-{job}.zip") for job in range(counts["jobs"])]
                saved = SavedJobs(counts["done"], counts["steps"], [self._read(job, schema, context) for job in jobs])
        except SchemaMismatch as mismatch:
            refusal = str(self._unknown(name, mismatch))
        if refusal := next(filter(None, group.allgather(refusal)), None):
            raise InputError(refusal)
        return saved

    def _read(self, archive: bytes, schema: Schema, context: Mapping[str, Any]) -> Any:
        run = self.record()
        migrate = partial(from_format_1, run=run) if run["format_version"] == 1 else None
        return deserialize(archive, schema, context, migrate)

    def _unknown(self, name: str, mismatch: SchemaMismatch) -> InputError:
        return InputError(
            f"cannot resume from {self.folder / name}: {mismatch}. It is left as it is; resume it with the version of "
            "bnpts that wrote it, or a later one"
        )

    def _states(self) -> list[tuple[int, int, Path]]:
        """List the generation, the rank and the path of every state file."""
        matches = ((STATE_FILE.fullmatch(path.name), path) for path in self.folder.glob("state-*"))
        return [(int(match[1]), int(match[2]), path) for match, path in matches if match]

    def _remove(self, rank: int, generations: list[int]) -> None:
        for generation in generations:
            _unlink(self.folder / f"state-{generation}-{rank}.zip")
            self.readable.remove(generation)

    def _write(self, name: str, content: bytes) -> None:
        with staged(self.folder) as scratch:
            (scratch / name).write_bytes(content)


def _unlink(path: Path) -> None:
    """Remove a file if that can be done. A file system that has turned read-only must not end the run."""
    with suppress(OSError):
        path.unlink()
