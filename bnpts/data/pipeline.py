"""The one path from any source to a Dataset: parse, arrange in time and into sequences, and derive."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from datetime import timedelta
from math import ceil
from typing import Any

import numpy as np

from bnpts._checks import InputError, check_choice
from bnpts._types import Data
from bnpts.data.arranging import Interval, arrange, resampled, with_commonest_symbols
from bnpts.data.arrays import as_array, refuse_unsupported, sequences_in
from bnpts.data.dataset import Dataset
from bnpts.data.joining import concatenated
from bnpts.data.provenance import Derivation
from bnpts.data.raw.options import Options
from bnpts.data.raw.place import Place, listed
from bnpts.data.reading import read_sheet
from bnpts.data.reading.memory import is_table, sheet_of_table
from bnpts.data.transforms import TRANSFORMS

FileName = str | os.PathLike[str]
Names = str | Sequence[str]
LEARNING_ROWS = 20_000  # at most about this many rows teach a transform, however many sources they come from
LEAST_LEARNING_ROWS = 100  # of each source, however


def read(
    files: FileName | Iterable[FileName] | Data,
    *,
    columns: Names | None = None,
    time: Names | bool | None = None,
    sequence: Names | None = None,
    group: Names | None = None,
    every: str | float | timedelta | np.timedelta64 | None = None,
    transform: str | None = None,
    missing: float | str | Sequence[float | str] | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    encoding: str | None = None,
    header: int | None = None,
    sheet: str | None = None,
) -> Dataset:
    """Read recordings from a file or from a table in memory, put them in order of time, and derive what is asked.

    Whatever is not given is inferred, and the result's `notes` say how. A fit stores these choices, and applies them
    to new data.

    Parameters
    ----------
    files : path, table, or a list of them
        A text, Excel, JSON, Parquet, NumPy, MATLAB, NetCDF, HDF5, WAV or EDF file; or a pandas, polars, Arrow or
        xarray table, or an array. Each item of a list is at least one sequence.
    columns : str or list of str, optional
        The columns to model. By default, all but the time, the sequence, the group and any that count the rows.
    time : str, list of str or False, optional
        The column or columns that hold the time, or False to take the rows as they come.
    sequence : str or list of str, optional
        The column or columns that say which recording each row belongs to. Rows are sorted by time within each.
    group : str or list of str, optional
        The column or columns that say which group each recording is in, such as its genotype.
    every : str, timedelta or float, optional
        Resample to this step, such as "1s", "15min" or "1 month". A number is in the time's own units.
    transform : "differences" or "log" or "returns" or "track" or "pose", optional
        Model the differences, logarithms or log returns of the numbers; the steps and turning angles of coordinates;
        or the leading components of a pose tracker's keypoints.
    missing : number, str or a list of them, optional
        Codes for a missing cell, beside any that the file's own notes declare.
    separator : "comma" or "semicolon" or "tab" or "bar" or "space", optional
        What parts the fields of a text file.
    decimal : "." or "," or "point" or "comma", optional
        The decimal mark.
    date_order : "dmy" or "mdy" or "ymd", optional
        The order of the day, the month and the year.
    encoding : str, optional
        The encoding of a text file, such as "cp1251".
    header : int, optional
        The line that has the columns' names, counted from 1, or 0 if there is none.
    sheet : str, optional
        The sheet of a workbook, or the array, group or table in a file that holds several.

    Returns
    -------
    Dataset
        Short gaps in time are filled with missing rows, and a long gap starts a new sequence.

    Raises
    ------
    InputError
        If the source cannot be read, or can be read in two ways. The message names the option that settles it.

    Examples
    --------
    A table that is newest first, and lacks a day, is sorted and filled:

    >>> days = pd.to_datetime(["2024-03-05", "2024-03-03", "2024-03-02", "2024-03-01"])
    >>> data = bnpts.read(pd.DataFrame({"day": days, "flow": [9.0, 6, 7, 5]}))
    >>> data.step, data.to_frame()["flow"].tolist()
    ((1.0, 'days'), [5.0, 7.0, 6.0, nan, 9.0])

    A column can say which recording each row belongs to:

    >>> speeds = pd.DataFrame({"animal": ["elk", "elk", "deer", "deer"], "speed": [1.2, 0.3, 2.5, 2.1]})
    >>> bnpts.read(speeds, sequence="animal").sequence_names
    ('elk', 'deer')

    A transform replaces the numbers:

    >>> prices = pd.DataFrame({"day": pd.date_range("2024-03-01", periods=3), "close": [100, 110, 99]})
    >>> bnpts.read(prices, transform="returns").to_frame()["close"].round(3).tolist()
    [nan, 0.095, -0.105]
    """
    options = Options(
        columns=columns,
        time=time,
        sequence=sequence,
        group=group,
        every=every,
        transform=transform,
        missing=missing,
        separator=separator,
        decimal=decimal,
        date_order=date_order,
        encoding=encoding,
        header=header,
        sheet=sheet,
    )
    sources = _sources(files)
    parts = list(read_parts(dict(enumerate(sources)), len(sources), options).values())
    data = concatenated(parts)
    names = dict.fromkeys(part.columns[0] for part in parts)
    if len(data.columns) == 1 and len(names) > 1:
        return replace(data, notes=(*data.notes, f"the files' only columns, {listed(names)}, are taken as one"))
    return data


def _sources(files: Any) -> list[Any]:
    """Return the files or tables that `read` was given."""
    if isinstance(files, str | os.PathLike) or is_table(files):
        return [files]
    if not isinstance(files, Mapping | bytes) and not hasattr(files, "read") and np.iterable(files):
        items = files if isinstance(files, np.ndarray) else list(files)
        if not len(items):
            raise InputError("no file was given; name at least one")
        if all(isinstance(item, str | os.PathLike) for item in items):
            return list(items)
        return sequences_in(items) or [items]
    return [files]


def read_parts(
    sources: dict[int, Any], count: int, options: Options, gather: Callable[[Any], list[Any]] = lambda part: [part]
) -> dict[int, Dataset]:
    """Read some of `count` sources, which are given by their places among all of them.

    Where other processes read the others, `gather` returns the list of what each of them passes to it. A transform is
    then learned from a sample of all sources, so that every process applies the same.
    """
    if options.transform is not None:
        check_choice("transform", options.transform, TRANSFORMS)
    parts = {number: arranged(source, number, count > 1, options) for number, source in sources.items()}
    if options.transform is not None:
        samples: dict[int, Dataset] = {}
        for samples_of_process in gather({number: _learning_sample(part, count) for number, part in parts.items()}):
            samples |= samples_of_process
        sample = concatenated([samples[number] for number in sorted(samples)])
        derivation = TRANSFORMS[options.transform].learn(sample, keeps_others=options.columns is not None)
        parts = {number: derived(part, derivation) for number, part in parts.items()}
    wants_advice = options.transform is None and not options.inherited
    return {number: _finished(part, wants_advice) for number, part in parts.items()}


def arranged(source: Any, number: int, is_one_of_several: bool, options: Options) -> Dataset:
    """Parse one file or table, arrange it, and resample it if that is asked."""
    interval = None if options.every is None else Interval.of(options.every)
    if isinstance(source, str | os.PathLike):
        sheet = read_sheet(os.fspath(source), options, is_one_of_several)
    else:
        place = Place(f"sequence {number}" if is_one_of_several else "the data", is_file=False)
        refuse_unsupported(place, source, options)
        sheet = sheet_of_table(place, source if is_table(source) else as_array(source, place.name), options)
    place = sheet.place
    data = arrange(sheet, options, place.name if place.is_file else number, is_one_of_several)
    if interval and averages(options.transform):
        symbols = [name for name in data.columns if name in sheet.frame and sheet.holds_symbols(name)]
        levelled = with_commonest_symbols(place, data, interval, symbols)
        is_only_copy = levelled is not data and not options.is_direct  # of the cells, which `impute` must give back
        data = replace(levelled, underived=data) if is_only_copy else levelled
    if interval and "every" not in options.inherited:  # a fit's encoder resamples, once it knows every row
        data = resampled(place, data, interval, averages(options.transform))
    prefix = f"{place.name}: " if place.is_file or is_one_of_several else ""
    return replace(data, notes=tuple(prefix + note for note in place.notes))


def averages(transform: str | None) -> bool:
    """Tell whether resampling may average the rows that this transform, if any, is going to take."""
    return transform is None or TRANSFORMS[transform].averages


def _learning_sample(data: Dataset, n_sources: int) -> Dataset:
    """Return evenly spread rows, as one sequence."""
    n_wanted = max(LEARNING_ROWS // n_sources, LEAST_LEARNING_ROWS)
    rows = np.arange(0, len(data), ceil(len(data) / n_wanted))
    return data.take_rows(rows, [0], np.array([0, len(rows)]))


def derived(data: Dataset, derivation: Derivation) -> Dataset:
    """Apply a transform that has been learned."""
    transform = TRANSFORMS[check_choice("transform", derivation.transform, TRANSFORMS)]
    result = transform.derive(data, derivation)
    notes = [transform.describe(derivation)]
    if dropped := [name for name in data.columns if name not in (*derivation.consumed, *result.columns)]:
        notes.append(f"{listed(dropped)}: left out, beside the {transform.title}; to keep any, list all as the columns")
    recipe = replace(data.recipe, derivation=derivation)
    return replace(result, recipe=recipe, underived=data, notes=(*data.notes, *notes))


def _finished(data: Dataset, wants_advice: bool) -> Dataset:
    """Make a Dataset stand for itself and not for the rows that it came from, and suggest any transform it wants."""
    advice = _advice(data) if wants_advice else None
    return replace(
        data,
        input_rows=None,
        notes=(*data.notes, advice) if advice else data.notes,
        sequence_names=data.sequence_names if data.listed else (0,),
    )


def _advice(data: Dataset) -> str | None:
    """Return a note that suggests the first transform that the data plainly wants, if there is one."""
    for transform in TRANSFORMS.values():
        if reason := transform.advice(data):
            option = f"--transform {transform.name}" if data.files else f"transform={transform.name!r}"
            return f"{reason}: try {option}"
    return None
