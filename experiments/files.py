"""The reader: its speed, its limits under caps on memory and time, and instruments' exports beside pandas."""

import argparse
import gzip
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
from common import seconds, sticky_gaussian

import bnpts
from bnpts.data import as_dataset

EXPORTS = {  # the missing code, pandas' options, and its columns that are data
    "AirQualityUCI.csv": (-200, {"sep": ";", "decimal": ","}, slice(2, 15)),
    "co2_weekly_mlo.txt": (-999.99, {"sep": r"\s+", "comment": "#", "header": None}, slice(4, None)),
    "deeplabcut.csv": (None, {"header": [0, 1, 2]}, slice(1, None)),
    "datatest.txt": (None, {}, slice(1, None)),
}
NAMED = {"elk.csv": "--sequence ID", "mocap6.csv": "--sequence sequence"}


def command(*arguments, gigabytes=None, timeout=None):
    def cap():
        resource.setrlimit(resource.RLIMIT_AS, (gigabytes * 10**9,) * 2)

    words = [sys.executable, "-m", "bnpts", *map(str, arguments)]
    return subprocess.run(words, capture_output=True, text=True, preexec_fn=gigabytes and cap, timeout=timeout)


def written(rows, folder):
    frame = pd.DataFrame(sticky_gaussian(rows)[0][0].round(5), columns=["a", "b"])
    frame.to_csv(folder / "plain.csv", index=False)
    frame.set_index(pd.date_range("2020", periods=rows, freq="s", name="time")).to_csv(folder / "dated.csv")
    frame[: rows // 100].to_csv(folder / "short.csv", index=False)


def least_of_turns(*calls, repeats=7):
    """Time the calls in turn, so that a drift in the machine's speed falls on all alike."""
    return np.min([[seconds(call) for call in calls] for _ in range(repeats)], axis=0)


def reading(options, folder):
    written(rows := options.rows, folder)
    frame = pd.read_csv(folder / "dated.csv", parse_dates=["time"])
    frame.assign(kind=np.where(frame["a"] > 0, "on", "off")).to_csv(folder / "worded.csv", index=False)
    frame.assign(time=frame["time"].dt.tz_localize("+01:00")).to_csv(folder / "zoned.csv", index=False)
    frame.assign(id=np.arange(rows) // 1000).to_csv(folder / "labelled.csv", index=False)
    frame.to_csv(folder / "european.csv", index=False, sep=";", decimal=",", date_format="%d.%m.%Y %H:%M:%S")
    dated = {"parse_dates": ["time"]}
    cases = {  # our options, and those with which pandas parses the same
        "plain": ({}, {}),
        "dated": ({}, dated),
        "worded": ({}, dated),
        "zoned": ({}, dated),
        "labelled": ({"sequence": "id"}, dated),
        "european": ({}, {"sep": ";", "decimal": ",", "date_format": "%d.%m.%Y %H:%M:%S", **dated}),
    }
    times = {}
    for name, (ours, theirs) in cases.items():
        path = folder / f"{name}.csv"
        times[name], peer = least_of_turns(partial(bnpts.read, path, **ours), partial(pd.read_csv, path, **theirs))
        print(f"{rows:,} rows, {name}: {times[name]:.2f} s, {times[name] / peer:.2f} × pandas' time")
    header, body = (folder / "plain.csv").read_bytes().split(b"\n", 1)
    (folder / "long.csv").write_bytes(header + b"\n" + body * 10)
    print(f"ten times the rows: {seconds(lambda: bnpts.read(folder / 'long.csv'), 2) / times['plain']:.1f} × the time")


def tables(options, folder):
    """Time what a method does with a clean table before it fits, and `read` on the same."""
    frame = pd.DataFrame(sticky_gaussian(rows := options.rows)[0][0], columns=["a", "b"])
    dated = frame.assign(time=pd.date_range("2020", periods=rows, freq="min"))
    subjects = pd.MultiIndex.from_product([range(10), dated["time"][: rows // 10]], names=["subject", "time"])
    cases = {
        "pandas": frame,
        "pandas, dated": dated.set_index("time"),
        "pandas, in a time zone": dated.set_index("time").tz_localize("UTC").tz_convert("Europe/Berlin"),
        "pandas, by subject and time": frame.set_axis(subjects),
        "polars, dated": pl.from_pandas(dated),
        "Arrow, dated": pa.Table.from_pandas(dated),
        "xarray, dated": dated.set_index("time").to_xarray(),
    }
    for name, table in cases.items():
        direct, read = 1000 * least_of_turns(partial(as_dataset, table), partial(bnpts.read, table))
        print(f"{rows:,} rows, {name}: {direct:.0f} ms in a method, {read:.0f} ms in read")


def reports(options, folder):
    written(rows := options.rows, folder)
    print(
        f"{rows // 100:,} rows to a report: "
        f"{seconds(lambda: command('fit', folder / 'short.csv', '--out', folder / 'a')):.1f} s"
    )
    command("fit", folder / "dated.csv", "--out", folder / "b", "--chains", 1, "--warmup", 10, "--draws", 4)
    print(f"the report of {rows:,} rows: {(folder / 'b/report.html').stat().st_size / 1e6:.1f} MB")


def limits(options, folder):
    (folder / "deep.toml").write_text("[model]\na = " + "[" * 100_000)
    cases = {
        "columns": (b"1," * 100_000 + b"1\n", []),
        "line": (b"x\n" + b"1" * 50_000_000, []),
        "unpacked size": (gzip.compress(b"1\n" * 5_000_000) * 300, []),
        "filled rows": ("t,x\n" + "".join(f"{k // 2 * 900 + k % 2},{k % 7}\n" for k in range(40_000)), []),
        "categories": ("x\n" + "".join(f"w{k}\n" for k in range(50_000)), ["--emission", "categorical"]),
        "states": ("x\n1\n2\n", ["--max-states", 10**6]),
        "nesting": ("x\n1\n2\n", ["--model", folder / "deep.toml"]),
        "address space": (
            "".join(",".join(map(str, row)) + "\n" for row in np.random.default_rng(0).random((30, 2000))),
            [],
        ),
        "memory": ("x\n" + "1.5\n2.5\n0.1\n" * 300_000, ["--method", "em", "--model", "hmm", "--states", 2000]),
    }
    for name, (content, flags) in cases.items():
        (folder / "case").write_bytes(content if isinstance(content, bytes) else content.encode())
        began = time.perf_counter()
        done = command("fit", folder / "case", "--out", folder / "c", *flags, gigabytes=3, timeout=60)
        print(
            f"{name}: status {done.returncode} in {time.perf_counter() - began:.1f} s: "
            f"{done.stderr.splitlines()[-1][-130:]}"
        )


def exports(options, folder):
    for name, (code, settings, columns) in EXPORTS.items():
        path = options.data / "raw" / name
        theirs = pd.read_csv(path, na_values=[code] * bool(code), **settings).iloc[:, columns].to_numpy(float)
        print(
            f"{name}: the same as pandas: "
            f"{np.array_equal(bnpts.read(path, missing=code).values, theirs, equal_nan=True)}"
        )


def every(options, folder):
    """Short runs: this shows that each file needs no option, and not what a full run finds."""
    for path in sorted([*options.data.glob("*.csv"), *options.data.glob("*/*.csv")]):
        flags = NAMED.get(path.name, "--sequence utterance" * ("arctic" in path.name)).split()
        done = command(
            "fit",
            path,
            "--out",
            options.out / path.stem,
            "--overwrite",
            *flags,
            "--warmup",
            60,
            "--draws",
            20,
            "--chains",
            2,
        )
        print(
            f"{path.name}: status {done.returncode}; {(done.stdout.splitlines()[:2] or [done.stderr])[-1][:100]}",
            flush=True,
        )


def main():
    parts = {part.__name__: part for part in (reading, tables, reports, limits, exports, every)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "parts", nargs="*", default=["reading", "tables", "reports", "limits"], help=f"of {', '.join(parts)}"
    )
    parser.add_argument("--data", type=Path, help="the folder with the recordings, for exports and every")
    parser.add_argument("--out", type=Path, default=Path("plots"))
    parser.add_argument("--rows", type=int, default=10**6)
    options = parser.parse_args()
    warnings.simplefilter("ignore", bnpts.FitWarning)
    with tempfile.TemporaryDirectory() as folder:
        for name in options.parts:
            parts[name](options, Path(folder))


if __name__ == "__main__":
    main()
