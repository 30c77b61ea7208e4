"""What `bnpts fit` and `bnpts resume` share: reading on one process or on ranks, and writing the results once."""

import os
import shlex
import signal
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import click

from bnpts._checks import InputError
from bnpts.cli.options import tell
from bnpts.data import read
from bnpts.data.pipeline import read_parts
from bnpts.data.raw.options import Options
from bnpts.io.model_files import model_file
from bnpts.results import Fit
from bnpts.runtime import noted
from bnpts.runtime.mpi.communicator import Communicator, MPICommunicator
from bnpts.runtime.mpi.distributed_data import DistributedData, balanced
from bnpts.runtime.signals import CHECKPOINTED


@contextmanager
def telling_once(mode: str | None) -> Iterator[Communicator]:
    """An error that all ranks meet is told by the first."""
    ranks = Communicator() if mode is None else MPICommunicator()
    try:
        with ranks.failing_together():
            yield ranks
    except (InputError, OSError, MemoryError) as error:
        if ranks.rank:
            raise SystemExit(2 if isinstance(error, InputError) else 1) from None
        raise
    except SystemExit as ended:
        if ranks.rank == 0 and ended.code == 128 + signal.SIGTERM:
            click.echo("Stopped by SIGTERM; `bnpts resume` goes on from here.", err=True)
        raise


@contextmanager
def job(mode: str | None) -> Iterator[Communicator]:
    """Signals wait for a checkpoint, and only the first rank is given the result."""
    with ExitStack() as stack:
        for number in CHECKPOINTED:
            stack.enter_context(noted(number))
        ranks = stack.enter_context(telling_once(mode))
        ranks.shares_result = False
        yield ranks


def read_share(ranks: Communicator, mode: str | None, files: list[str], options: dict[str, Any]) -> Any:
    """All of the data; or where sequences are spread, some of the files on each rank."""
    if isinstance(ranks, MPICommunicator) and mode != "chains":
        owners = ranks.broadcast(balanced([os.path.getsize(x) if os.path.isfile(x) else 0 for x in files], ranks.size))
        share = {number: name for number, name in enumerate(files) if owners[number] == ranks.rank}
        parts = read_parts(share, len(files), Options(**options), ranks.allgather)
        data: Any = DistributedData.of(ranks, parts)
        notes = data.notes
    else:
        with warnings.catch_warnings(action="ignore") if ranks.rank else ExitStack():
            notes = (data := read(files, **options)).notes
    tell([] if ranks.rank else notes)
    printed = r"max_states is nearly|Not converged|State \d|no group of the Product"  # these are printed in other words
    warnings.filterwarnings("ignore", "" if ranks.rank else printed)
    return data


def write_results(fit: Fit | None, out: Path, origin: dict[str, Any] | None = None) -> None:
    """`origin` says how the command read the data, and gives its settings."""
    if fit is None:
        return
    from bnpts.results.export import export

    out.mkdir(parents=True, exist_ok=True)
    if origin:
        settings = origin["settings"] | {name: fit.settings[name] for name in ("seed", "draws") if name in fit.settings}
        words = ["bnpts", "fit", *origin["files"], "--model", str(out / "model.toml"), "--out", "again"]
        command = shlex.join(words + ["--init", origin["init"]] * bool(origin["init"]))
        export(fit, out, model_file(fit.model, settings, origin["options"]), command)
    else:
        export(fit, out)
    click.echo(f"{fit}\n\nThe report is {out / 'report.html'}")
    if "interrupted" in fit.settings and (out / "checkpoint").is_dir():
        click.echo(f"To go on, run: bnpts resume {shlex.quote(str(out))}")
