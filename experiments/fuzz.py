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

sys.path.insert(0, str(Path(__file__).parents[1]))
from tests.reference import compatibility, dialects

TOKENS = [
    x.encode()
    for x in (*',;\t"\n#-.:e/ []{}=', "1e999", "nan", "\0", "9" * 30, "true", "é", "2020-13-45", "-1", "[[]]", '""')
]
HANG = 30  # seconds


def damaged(content, rng):
    for _ in range(rng.integers(1, 5)):
        start = rng.integers(len(content) + 1) if rng.random() < 0.7 else rng.integers(min(len(content), 80) + 1)
        stop = start + int(rng.choice([0, 1, 1, 3, 30, 10**6], p=[0.3, 0.2, 0.2, 0.15, 0.1, 0.05]))
        options = TOKENS[rng.integers(len(TOKENS))], rng.bytes(1), b"", content[start:][:40] * 2
        content = content[:start] + options[rng.choice(4, p=[0.6, 0.1, 0.2, 0.1])] + content[stop:]
    return content


def _hdf5(frame, out):
    import h5py

    with h5py.File(out, "w") as opened:
        opened.create_group("run").update({name: column.to_numpy() for name, column in frame.items()})


WRITERS = [
    lambda frame, out: frame.to_excel(out),
    lambda frame, out: frame.to_parquet(out),
    lambda frame, out: np.savez(out, **frame),
    lambda frame, out: frame.reset_index().to_json(out, orient="records", lines=len(frame) % 2 == 0),
    lambda frame, out: frame.to_json(out, orient=("split", "columns", "index")[len(frame) % 3]),
    lambda frame, out: savemat(
        out, {"rig": {f"x{j}": x for j, x in enumerate(frame.to_numpy().T)}}, do_compression=len(frame) % 2 == 0
    ),
    lambda frame, out: wavfile.write(out, 8000, frame.fillna(0).to_numpy(np.int16)),
    lambda frame, out: out.write(frame.add_prefix("x").to_xarray().to_netcdf(engine="scipy")),
    lambda frame, out: out.write(frame.add_prefix("x").to_xarray().to_netcdf()),
    lambda frame, out: edfio.Edf([edfio.EdfSignal(x, 1) for x in frame.fillna(0).to_numpy().T]).write(out),
    _hdf5,
]


def tables(rng):
    while True:
        content, frame = dialects.table(rng)
        if rng.random() < 0.5:
            WRITERS[rng.integers(len(WRITERS))](frame.select_dtypes(float), out := io.BytesIO())
            content = out.getvalue()
        yield from (damaged(content, rng) for _ in range(8))


def models(rng):
    texts = [bnpts.io.model_files.model_file(own, {}, {}).encode() for own in compatibility.cells().values()]
    keys = (
        "n_states alpha forbidden state_emissions mean r p_prior groups categories covariance family columns sources A"
    )
    values = "0", "[]", "[[1, 2], [3]]", '"a"', "{}", "{a = 1}", "nan", "2020-01-01", "true", "1e400", "[{}]", "[0, 1]"
    while True:
        lines = texts[rng.integers(len(texts))].split(b"\n")
        lines.insert(rng.integers(len(lines)), f"{rng.choice(keys.split())} = {rng.choice(values)}".encode())
        yield b"\n".join(lines) if rng.random() < 0.6 else damaged(texts[rng.integers(len(texts))], rng)


def fits(rng):
    contents = [path.read_bytes() for path in (Path(__file__).parents[1] / "tests/stored").rglob("*.nc")]
    while True:
        yield damaged(contents[rng.integers(len(contents))], rng)


def main():
    targets = {
        "reader": (tables, bnpts.read),
        "model": (models, bnpts.load_model),
        "load": (fits, lambda x: str(bnpts.load(x))),
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(targets))
    parser.add_argument("--seconds", type=float, default=600, help="for each part")
    parser.add_argument("--seed", type=int, default=0)
    options, folder = parser.parse_args(), Path(tempfile.mkdtemp())
    warnings.simplefilter("ignore")
    for name in options.parts:
        cases, target = targets[name]
        faults = set()
        deadline = time.monotonic() + options.seconds
        for count, content in enumerate(cases(np.random.default_rng(options.seed)), 1):
            (path := folder / name).write_bytes(content)
            faulthandler.dump_traceback_later(HANG, exit=True, file=sys.__stderr__)
            try:
                target(path)
            except bnpts.InputError:
                pass
            except Exception as error:
                frame = [own for own in traceback.extract_tb(error.__traceback__) if "/bnpts/" in own.filename][-1]
                if (place := (frame.filename, frame.lineno, type(error))) not in faults:
                    faults.add(place)
                    print(
                        f"{path.rename(f'{path}-{count}')}: {frame.name}, line {frame.lineno}: {error!r:.150}",
                        flush=True,
                    )
            if time.monotonic() > deadline:
                break
        faulthandler.cancel_dump_traceback_later()
        print(f"{name}: {count:,} cases, {len(faults)} kinds of fault", flush=True)


if __name__ == "__main__":
    main()
