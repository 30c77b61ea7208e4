"""Feeds damaged files to the reader, the model files and `load`. Anything but a result or an InputError is a fault."""

import argparse
import faulthandler
import io
import sys
import tempfile
import time
import traceback
import warnings
from pathlib import Path

import edfio
import numpy as np
from scipy.io import savemat, wavfile

import bnpts
from bnpts.io.model_files import model_file_text

ROOT = Path(__file__).parents[1]
sys.path.insert(0, str(ROOT))
from tests.reference import compatibility, dialects

PUNCTUATION = ',;\t"\n#-.:e/ []{}='
AWKWARD_WORDS = ("1e999", "nan", "\0", "9" * 30, "true", "é", "2020-13-45", "-1", "[[]]", '""')
TOKENS = [text.encode() for text in (*PUNCTUATION, *AWKWARD_WORDS)]
MODEL_KEYS = (
    "n_states alpha forbidden state_emissions mean r p_prior groups categories covariance family columns sources A"
)
TOML_VALUES = (
    "0",
    "[]",
    "[[1, 2], [3]]",
    '"a"',
    "{}",
    "{a = 1}",
    "nan",
    "2020-01-01",
    "true",
    "1e400",
    "[{}]",
    "[0, 1]",
)
HEADER_BYTES = 80
HANG_SECONDS = 30  # a case that takes longer ends the script, with a traceback


def pick(items, rng):
    """Choose one of the items, uniformly."""
    return items[rng.integers(len(items))]


def damaged(content, rng):
    """Replace one to four random stretches of a file's bytes. Three edits in ten are aimed at its header."""
    for _ in range(rng.integers(1, 5)):
        last_start = len(content) if rng.random() < 0.7 else min(len(content), HEADER_BYTES)
        start = rng.integers(last_start + 1)
        n_removed = int(rng.choice([0, 1, 1, 3, 30, 10**6], p=[0.3, 0.2, 0.2, 0.15, 0.1, 0.05]))
        token = pick(TOKENS, rng)
        random_byte = rng.bytes(1)
        repetition = content[start : start + 40] * 2
        replacement = (token, random_byte, b"", repetition)[rng.choice(4, p=[0.6, 0.1, 0.2, 0.1])]
        content = content[:start] + replacement + content[start + n_removed :]
    return content


def write_hdf5(frame, out):
    """Write each column as an HDF5 data set, in one group."""
    import h5py

    with h5py.File(out, "w") as file:
        file.create_group("run").update({name: column.to_numpy() for name, column in frame.items()})


def write_matlab(frame, out):
    """Write the columns as the fields of a MATLAB structure."""
    fields = {f"x{number}": column for number, column in enumerate(frame.to_numpy().T)}
    savemat(out, {"rig": fields}, do_compression=len(frame) % 2 == 0)


def write_edf(frame, out):
    """Write each column as an EDF signal."""
    signals = [edfio.EdfSignal(column, 1) for column in frame.fillna(0).to_numpy().T]
    edfio.Edf(signals).write(out)


# Each writes a table of numbers to a stream. Where a format has variants, the table's length chooses among them.
WRITERS = [
    lambda frame, out: frame.to_excel(out),
    lambda frame, out: frame.to_parquet(out),
    lambda frame, out: np.savez(out, **frame),
    lambda frame, out: frame.reset_index().to_json(out, orient="records", lines=len(frame) % 2 == 0),
    lambda frame, out: frame.to_json(out, orient=("split", "columns", "index")[len(frame) % 3]),
    write_matlab,
    lambda frame, out: wavfile.write(out, 8000, frame.fillna(0).to_numpy(np.int16)),
    lambda frame, out: out.write(frame.add_prefix("x").to_xarray().to_netcdf(engine="scipy")),
    lambda frame, out: out.write(frame.add_prefix("x").to_xarray().to_netcdf()),
    write_edf,
    write_hdf5,
]


def damaged_tables(rng):
    """Yield damaged data files without end. Half are text in a random dialect, and half are in another format."""
    while True:
        content, frame = dialects.table(rng)
        if rng.random() < 0.5:
            stream = io.BytesIO()
            write = pick(WRITERS, rng)
            write(frame.select_dtypes(float), stream)
            content = stream.getvalue()
        for _ in range(8):
            yield damaged(content, rng)


def damaged_model_files(rng):
    """Yield model files without end, each with a stray setting or with damaged bytes."""
    files = [model_file_text(model, {}, {}).encode() for model in compatibility.cells().values()]
    while True:
        lines = pick(files, rng).split(b"\n")
        position = rng.integers(len(lines))
        stray_setting = f"{rng.choice(MODEL_KEYS.split())} = {rng.choice(TOML_VALUES)}"
        lines.insert(position, stray_setting.encode())
        if rng.random() < 0.6:
            yield b"\n".join(lines)
        else:
            yield damaged(pick(files, rng), rng)


def damaged_fits(rng):
    """Yield damaged copies of the fits that the tests store, without end."""
    files = [path.read_bytes() for path in (ROOT / "tests/stored").rglob("*.nc")]
    while True:
        yield damaged(pick(files, rng), rng)


def load_and_describe(path):
    """Load a fit and make its printed text, which reads most of what was loaded."""
    return str(bnpts.load(path))


def fuzz(contents, open_file, path, seconds):
    """Write each of the contents to `path` and open it, for that many seconds, and print the count of faults.

    A kind of fault is a type of exception at a line of the package. The first file of each kind is kept.
    """
    faults = set()
    deadline = time.monotonic() + seconds
    for n_cases, content in enumerate(contents, 1):
        path.write_bytes(content)
        faulthandler.dump_traceback_later(HANG_SECONDS, exit=True, file=sys.__stderr__)
        try:
            open_file(path)
        except bnpts.InputError:
            pass
        except Exception as error:
            package_frames = [
                frame for frame in traceback.extract_tb(error.__traceback__) if "/bnpts/" in frame.filename
            ]
            innermost = package_frames[-1]
            fault = (innermost.filename, innermost.lineno, type(error))
            if fault not in faults:
                faults.add(fault)
                kept_path = path.rename(f"{path}-{n_cases}")
                print(f"{kept_path}: {innermost.name}, line {innermost.lineno}: {error!r:.150}", flush=True)
        if time.monotonic() > deadline:
            break
    faulthandler.cancel_dump_traceback_later()
    print(f"{path.name}: {n_cases:,} cases, {len(faults)} kinds of fault", flush=True)


def main():
    targets = {
        "reader": (damaged_tables, bnpts.read),
        "model": (damaged_model_files, bnpts.load_model),
        "load": (damaged_fits, load_and_describe),
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(targets))
    parser.add_argument("--seconds", type=float, default=600, help="for each part")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    folder = Path(tempfile.mkdtemp())
    warnings.simplefilter("ignore")
    for name in options.parts:
        make_contents, open_file = targets[name]
        fuzz(make_contents(np.random.default_rng(options.seed)), open_file, folder / name, options.seconds)


if __name__ == "__main__":
    main()
