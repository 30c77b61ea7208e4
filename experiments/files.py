"""The reader: its speed, its limits under caps on memory and time, and instruments' exports beside pandas."""

import argparse
import gzip
import resource
import subprocess
import sys
import tempfile
import warnings
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
from common import least_seconds, sticky_gaussian, timed

import bnpts
from bnpts.data import as_dataset


class Export(NamedTuple):
    """What pandas must be told to read an instrument's file. We are told only the code for a missing cell."""

    missing_code: float | None
    pandas_options: dict
    data_columns: slice


EXPORTS = {
    "AirQualityUCI.csv": Export(-200, {"sep": ";", "decimal": ","}, slice(2, 15)),
    "co2_weekly_mlo.txt": Export(-999.99, {"sep": r"\s+", "comment": "#", "header": None}, slice(4, None)),
    "deeplabcut.csv": Export(None, {"header": [0, 1, 2]}, slice(1, None)),
    "datatest.txt": Export(None, {}, slice(1, None)),
}
SEQUENCE_COLUMNS = {"elk.csv": "ID", "mocap6.csv": "sequence"}
EUROPEAN_CSV = {"sep": ";", "decimal": ",", "date_format": "%d.%m.%Y %H:%M:%S"}


def run_command(*arguments, gigabytes=None, timeout=None):
    """Run `bnpts` in a fresh process, with optional caps on its address space and its seconds."""

    def cap_address_space():
        limit = gigabytes * 10**9
        resource.setrlimit(resource.RLIMIT_AS, (limit, limit))

    words = [sys.executable, "-m", "bnpts", *map(str, arguments)]
    before_start = cap_address_space if gigabytes else None
    return subprocess.run(words, capture_output=True, text=True, preexec_fn=before_start, timeout=timeout)


def write_simulated_files(n_rows, folder):
    """Write two simulated columns as plain.csv, with times as dated.csv, and their first hundredth as short.csv."""
    (values,), _, _ = sticky_gaussian(n_rows)
    frame = pd.DataFrame(values.round(5), columns=["a", "b"])
    frame.to_csv(folder / "plain.csv", index=False)
    frame.set_index(pd.date_range("2020", periods=n_rows, freq="s", name="time")).to_csv(folder / "dated.csv")
    frame[: n_rows // 100].to_csv(folder / "short.csv", index=False)


def least_seconds_in_turn(*calls, repeats=7):
    """Return each call's least time. The calls take turns, so a drift in the machine's speed falls on all alike."""
    rounds = [[least_seconds(call) for call in calls] for _ in range(repeats)]
    return np.min(rounds, axis=0)


def report_reading_speed(options, folder):
    """Time `read` beside `pandas.read_csv` on six kinds of CSV file, and on a plain one of ten times the rows."""
    n_rows = options.rows
    write_simulated_files(n_rows, folder)
    frame = pd.read_csv(folder / "dated.csv", parse_dates=["time"])
    frame.assign(kind=np.where(frame["a"] > 0, "on", "off")).to_csv(folder / "worded.csv", index=False)
    frame.assign(time=frame["time"].dt.tz_localize("+01:00")).to_csv(folder / "zoned.csv", index=False)
    frame.assign(id=np.arange(n_rows) // 1000).to_csv(folder / "labelled.csv", index=False)
    frame.to_csv(folder / "european.csv", index=False, **EUROPEAN_CSV)
    parse_dates = {"parse_dates": ["time"]}
    cases = {  # our options, and those with which pandas parses the same
        "plain": ({}, {}),
        "dated": ({}, parse_dates),
        "worded": ({}, parse_dates),
        "zoned": ({}, parse_dates),
        "labelled": ({"sequence": "id"}, parse_dates),
        "european": ({}, EUROPEAN_CSV | parse_dates),
    }
    our_seconds = {}
    for name, (our_options, pandas_options) in cases.items():
        path = folder / f"{name}.csv"
        our_read = partial(bnpts.read, path, **our_options)
        pandas_read = partial(pd.read_csv, path, **pandas_options)
        seconds, pandas_seconds = least_seconds_in_turn(our_read, pandas_read)
        our_seconds[name] = seconds
        print(f"{n_rows:,} rows, {name}: {seconds:.2f} s, {seconds / pandas_seconds:.2f} × pandas' time")

    header, body = (folder / "plain.csv").read_bytes().split(b"\n", 1)
    (folder / "long.csv").write_bytes(header + b"\n" + body * 10)
    long_seconds = least_seconds(partial(bnpts.read, folder / "long.csv"), repeats=2)
    print(f"ten times the rows: {long_seconds / our_seconds['plain']:.1f} × the time")


def report_table_speed(options, folder):
    """Time what a method does with a clean table in memory before it fits, and `read` on the same."""
    n_rows = options.rows
    (values,), _, _ = sticky_gaussian(n_rows)
    frame = pd.DataFrame(values, columns=["a", "b"])
    dated = frame.assign(time=pd.date_range("2020", periods=n_rows, freq="min"))
    subjects = pd.MultiIndex.from_product([range(10), dated["time"][: n_rows // 10]], names=["subject", "time"])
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
        method_ms, read_ms = 1000 * least_seconds_in_turn(partial(as_dataset, table), partial(bnpts.read, table))
        print(f"{n_rows:,} rows, {name}: {method_ms:.0f} ms in a method, {read_ms:.0f} ms in read")


def report_html_cost(options, folder):
    """Time `bnpts fit` from a short file to its report, and give the size of the report of a long file."""
    n_rows = options.rows
    write_simulated_files(n_rows, folder)
    _, seconds = timed(run_command, "fit", folder / "short.csv", "--out", folder / "a")
    print(f"{n_rows // 100:,} rows to a report: {seconds:.1f} s")
    run_command("fit", folder / "dated.csv", "--out", folder / "b", "--chains", 1, "--warmup", 10, "--draws", 4)
    megabytes = (folder / "b/report.html").stat().st_size / 1e6
    print(f"the report of {n_rows:,} rows: {megabytes:.1f} MB")


def report_limits(options, folder):
    """Show how `bnpts fit` refuses an input that is too large in each of several ways, within 3 GB and 60 seconds."""
    (folder / "deep.toml").write_text("[model]\na = " + "[" * 100_000)
    two_rows = "x\n1\n2\n"
    pairs_far_apart = "t,x\n" + "".join(f"{row // 2 * 900 + row % 2},{row % 7}\n" for row in range(40_000))
    distinct_words = "x\n" + "".join(f"w{row}\n" for row in range(50_000))
    wide_table = "".join(",".join(map(str, row)) + "\n" for row in np.random.default_rng(0).random((30, 2000)))
    cases = {  # the file's content, and the flags
        "columns": (b"1," * 100_000 + b"1\n", []),
        "line": (b"x\n" + b"1" * 50_000_000, []),
        "unpacked size": (gzip.compress(b"1\n" * 5_000_000) * 300, []),
        "filled rows": (pairs_far_apart, []),
        "categories": (distinct_words, ["--emission", "categorical"]),
        "states": (two_rows, ["--max-states", 10**6]),
        "nesting": (two_rows, ["--model", folder / "deep.toml"]),
        "address space": (wide_table, []),
        "memory": ("x\n" + "1.5\n2.5\n0.1\n" * 300_000, ["--method", "em", "--model", "hmm", "--states", 2000]),
    }
    path = folder / "case"
    for name, (content, flags) in cases.items():
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        finished, seconds = timed(run_command, "fit", path, "--out", folder / "c", *flags, gigabytes=3, timeout=60)
        message = finished.stderr.splitlines()[-1]
        print(f"{name}: status {finished.returncode} in {seconds:.1f} s: {message[-130:]}")


def report_exports(options, folder):
    """Say whether `read` finds the same numbers in each instrument's export as pandas does when told the dialect."""
    for name, export in EXPORTS.items():
        path = options.data / "raw" / name
        missing_codes = [] if export.missing_code is None else [export.missing_code]
        frame = pd.read_csv(path, na_values=missing_codes, **export.pandas_options)
        pandas_values = frame.iloc[:, export.data_columns].to_numpy(float)
        our_values = bnpts.read(path, missing=export.missing_code).values
        print(f"{name}: the same as pandas: {np.array_equal(our_values, pandas_values, equal_nan=True)}")


def report_every_recording(options, folder):
    """Fit every CSV file briefly. That shows that none needs an option but its sequences, not what a full run finds."""
    short_run = ["--warmup", 60, "--draws", 20, "--chains", 2]
    for path in sorted([*options.data.glob("*.csv"), *options.data.glob("*/*.csv")]):
        sequence_column = "utterance" if "arctic" in path.name else SEQUENCE_COLUMNS.get(path.name)
        flags = ["--sequence", sequence_column] if sequence_column else []
        finished = run_command("fit", path, "--out", options.out / path.stem, "--overwrite", *flags, *short_run)
        first_lines = finished.stdout.splitlines()[:2]
        outcome = first_lines[-1] if first_lines else finished.stderr
        print(f"{path.name}: status {finished.returncode}; {outcome[:100]}", flush=True)


def main():
    parts = {
        "reading": report_reading_speed,
        "tables": report_table_speed,
        "reports": report_html_cost,
        "limits": report_limits,
        "exports": report_exports,
        "every": report_every_recording,
    }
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
