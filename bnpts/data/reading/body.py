"""Finds the body of a text table: the long run of like rows, and how far up and down it reaches.

The run shows what a row looks like. Every other line is then judged against it, so nothing that stands above the table
can be mistaken for its start. A row with a stray word stays in the body, where it is refused and not dropped.
"""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, replace
from itertools import islice

from bnpts.data.raw import spelling
from bnpts.data.raw.dates import looks_timely
from bnpts.data.reading.records import Kind, Record, extent_of, is_setting, is_title, kind_of

JUDGED_ROWS = 60
JUDGED_COLUMNS = 60
DENSE = 0.4  # of its cells must be values, for a column to be relied on where some column is so full
LONG_RUN = 5  # rows
MOST_STRAYS = 4  # the lines in a row that may interrupt the body
MOST_HEADER_ROWS = 4


@dataclass(frozen=True)
class RowShape:
    """What the rows of the body have in common."""

    width: int
    extent: int  # the fields up to the last that is ever filled
    valued: tuple[int, ...]  # the columns of numbers or times
    starts_with_time: bool
    known_words: frozenset[tuple[int, str]]  # the words that recur, each with its column
    missing: tuple[str, ...]  # the user's codes for a missing cell

    @classmethod
    def of(cls, rows: list[list[str]], missing: tuple[str, ...]) -> RowShape:
        """Learn the shape from rows of one width."""
        words = Counter(pair for row in rows for pair in enumerate(row[:JUDGED_COLUMNS]))
        judged = rows[:: len(rows) // JUDGED_ROWS + 1]
        votes = [Counter(kinds) for kinds in zip(*(_kinds(row, missing) for row in judged), strict=True)]
        valued = [j for j, count in enumerate(votes) if count["value"] >= max(count["word"], 1)]
        dense = [j for j in valued if votes[j]["value"] >= DENSE * len(judged)]
        known = frozenset((j, cell) for (j, cell), count in words.items() if count > 1 and cell)
        return cls(
            width=len(rows[0]),
            extent=max(map(extent_of, rows)),
            valued=tuple(dense or valued),
            starts_with_time=looks_timely(rows[0][0]),
            known_words=known,
            missing=missing,
        )

    def count_kinds(self, row: list[str]) -> tuple[int, int]:
        """Count a line's values, and its unknown words, in the columns that hold values."""
        kinds = _kinds(row, self.missing)
        present = [j for j in self.valued if j < len(row)]
        words = [j for j in present if kinds[j] == "word" and (j, row[j]) not in self.known_words]
        return sum(kinds[j] == "value" for j in present), len(words)

    def has_width(self, row: list[str]) -> bool:
        """Tell whether a line has the body's fields, give or take empty ones at its end."""
        return len(row) > self.valued[-1] and not any(row[self.width :])

    def is_row(self, row: list[str]) -> bool:
        """Tell whether a line is plainly one of the body's rows."""
        values, words = self.count_kinds(row)
        is_known_word = self.width == 1 and (0, row[0]) in self.known_words
        return self.has_width(row) and not words and (values > 0 or is_known_word) and not is_setting(row)

    def is_names(self, row: list[str]) -> bool:
        """Tell whether a line could name the columns: it has different words, and no value where rows have them."""
        values, words = self.count_kinds(row)
        cells = [cell for cell in row if cell]
        has_label = any((j, cell) in self.known_words for j, cell in enumerate(row) if j not in self.valued)
        is_full = self.width == 1 or (len(cells) > 1 and len(set(cells)) > 1) or not row[0]
        return words > 0 and not values and is_full and not has_label

    def is_damaged_row(self, row: list[str]) -> bool:
        """Tell whether a line is more like a row with a fault, or with no readings, than like a note or units."""
        values, words = self.count_kinds(row)
        if set(row) == {"", "-"}:  # units, of which these columns have none; missing cells are marked in one way
            return False
        if is_setting(row) or (self.starts_with_time and not any(map(str.isdigit, row[0]))):
            return not self.starts_with_time and not values and not words
        return values >= max(words, 1) or (not words and self.has_width(row))


def _kinds(row: list[str], missing: tuple[str, ...]) -> list[Kind]:
    """Return the kind of each of a line's first fields, with the user's codes for a missing cell as blanks."""
    return ["blank" if cell in missing else kind_of(cell) for cell in row[:JUDGED_COLUMNS]]


def chosen_run(runs: list[range], take_first_table: bool) -> range:
    """Choose the longest run, or if the table is known to come first, the first one that is long."""
    long_runs = [run for run in runs if len(run) >= LONG_RUN]
    return long_runs[0] if take_first_table and long_runs else max(runs, key=len)


def like_runs(rows: list[list[str]], missing: tuple[str, ...] = ()) -> list[range]:
    """Find the runs of lines that have one width, hold values, and never mix values and words in a column."""
    runs = []
    start = 0
    shared: list[Kind] = []  # the kind of each column in the current run; empty between runs
    for index, row in enumerate(rows):
        kinds = _kinds(row, missing)
        agreements = (new == old or "blank" in (new, old) for new, old in zip(kinds, shared, strict=False))
        is_alike = len(row) == len(rows[start]) and all(agreements)
        if shared and is_alike and not is_setting(row):
            shared = [new if old == "blank" else old for old, new in zip(shared, kinds, strict=True)]
            continue
        if shared:
            runs.append(range(start, index))
        start = index
        shared = kinds if "value" in kinds and not is_setting(row) else []
    return [*runs, range(start, len(rows))] if shared else runs


def find_body(records: list[Record], header: int | None, missing: tuple[str, ...]) -> tuple[RowShape, int]:
    """Return the shape of the rows, and the index of the first. With a `header` line, the records all follow it."""
    rows = [record.cells for record in records]
    if runs := like_runs(rows, missing):
        run = chosen_run(runs, take_first_table=bool(header))
        shape = _shape_of_run(rows, run, missing, follows_header=bool(header))
        if shape.valued and (len(run) > 1 or len(rows) < 2 * LONG_RUN or _mostly_rows(shape, rows)):
            first = _first_row(records, run.start, shape, follows_header=bool(header))
            if header is None and first == 0 and _counts_columns(rows[0], rows[1:]):
                return shape, 1
            return shape, first
    later_widths = Counter(map(len, rows[len(rows) // 3 :]))  # the first third may be titles
    width = max(later_widths, key=later_widths.__getitem__)
    shape = RowShape(width, width, valued=(), starts_with_time=False, known_words=frozenset(), missing=missing)
    return shape, _first_row_of_words(rows, width, header)


def _shape_of_run(rows: list[list[str]], run: range, missing: tuple[str, ...], follows_header: bool) -> RowShape:
    """Learn the shape of the rows from a run of them, and if that is short, from the later lines of its width too."""
    width = len(rows[run.start])
    stop = run.stop if len(run) >= JUDGED_ROWS or follows_header else len(rows)
    alike = [row for row in rows[run.start : stop] if len(row) == width]
    if width == 1:
        shape = RowShape.of(alike, missing)
        return replace(shape, known_words=shape.known_words | _symbols_among_numbers(rows, run))
    above = set(map(tuple, rows[: run.start]))  # a header that is repeated must not make its names known words
    return RowShape.of([row for row in alike if tuple(row) not in above or "value" in _kinds(row, missing)], missing)


def _symbols_among_numbers(rows: list[list[str]], run: range) -> set[tuple[int, str]]:
    """Return the words that are cells of a single column, though they stand outside its `run` of numbers.

    Symbols recur, as W does among the stages of sleep 1, 2 and 3, and names and titles do not. Where the numbers are
    measurements, a word must come three times, and stand just above them.
    """
    cells = [row[0] for row in rows]
    below_any_name = cells if cells[:1] == cells[1:2] else cells[1:]
    counts = Counter(cell for cell in below_any_name if kind_of(cell) == "word" and any(map(str.isalnum, cell)))
    numbers = {cell for cell in cells[run.start : run.stop] if kind_of(cell) == "value"}
    if len(numbers) <= spelling.MOST_SYMBOLS and all(map(str.isdigit, numbers)):
        return {(0, word) for word, count in counts.items() if count >= 2}
    just_above = cells[: run.start][-1:]
    return {(0, word) for word in just_above if counts[word] >= 3}


def _mostly_rows(shape: RowShape, rows: list[list[str]]) -> bool:
    """Tell whether over a third of the lines have a value where rows of this shape do."""
    return sum(shape.count_kinds(row)[0] > 0 for row in rows) > len(rows) / 3


def _first_row(records: list[Record], first: int, shape: RowShape, follows_header: bool) -> int:
    """Walk up from a row of the body for as long as the lines belong to it."""
    rows = [record.cells for record in records]
    while first > 0:
        if shape.is_row(rows[first - 1]):
            first -= 1
        elif (earlier := _row_above_interruption(rows, first, shape)) is not None:
            first = earlier
        else:
            break
    top = first
    while top > 0 and shape.is_damaged_row(rows[top - 1]):
        top -= 1
    is_under_names = shape.is_names(rows[top - 1]) if top else follows_header
    if is_under_names:
        return top
    while first > 0 and all(cell in spelling.MISSING for cell in rows[first - 1]):
        first -= 1
    return first


def _row_above_interruption(rows: list[list[str]], first: int, shape: RowShape) -> int | None:
    """Return the index of a row just above some other lines, unless those lines head a table of their own."""
    between = []
    for index in range(first - 1, -1, -1):
        if shape.is_row(rows[index]):
            return index
        is_repeat = rows[index] in rows[:index]
        if not is_repeat and not shape.is_damaged_row(rows[index]):
            between.append(rows[index])
        heads_table = shape.width > 1 and any(map(shape.is_names, between))
        if heads_table or len(between) > (MOST_STRAYS if shape.width > 1 else 1):
            return None
    return None


def _first_row_of_words(rows: list[list[str]], width: int, header: int | None) -> int:
    """Find the first row of a table that has no numbers. Symbols recur, and names do not."""
    full = [k for k, row in enumerate(rows) if len(row) >= width and not (width > 1 and is_title(row))] or [0]
    if header is not None:
        return 0 if header else full[0]
    counts = Counter(pair for row in rows for pair in enumerate(row))
    do_words_recur = len(rows) >= 20 and len(counts) <= len(rows) * width / 4
    if not do_words_recur:
        return full[0] + 1
    recurring = (k for k in full[: MOST_HEADER_ROWS + 6] if any(counts[pair] > 1 for pair in enumerate(rows[k])))
    return next(recurring, full[0] + 1)


def _counts_columns(row: list[str], later: list[list[str]]) -> bool:
    """Tell whether a line is the header 0, 1, 2… that pandas writes for an array."""
    cells = row[1:] if not row[0] else row
    if not cells or not later or cells != [str(j) for j in range(len(cells))]:
        return False
    return (
        not row[0]
        or len(cells) > 3
        or not any(cell.isdigit() for below in islice(later, JUDGED_ROWS) for cell in below)
    )


def first_footer_line(tail: list[Record], shape: RowShape) -> int | None:
    """Return the line at which notes start after the last row, if they do, given the file's last records."""
    if shape.width == 1 or not shape.valued:
        return None

    def is_note(record: Record, previous: Record) -> bool:
        """Tell whether a line after the last plain row is a note, and not a row with a fault."""
        is_rule = len(record.cells) == 1 and not any(map(str.isalnum, record.cells[0]))
        if not (is_rule or any(map(str.isalpha, record.cells[0]))) or kind_of(record.cells[0]) != "word":
            return False
        values, words = shape.count_kinds(record.cells)
        is_set_off = record.line > previous.line + 1
        is_labelled = (0, record.cells[0]) in shape.known_words
        return not is_labelled and (is_set_off or is_setting(record.cells) or len(record.cells) == 1 or words > values)

    last_row = next((k for k in reversed(range(len(tail))) if shape.is_row(tail[k].cells)), None)
    if last_row is None:
        return None
    return next((tail[k].line for k in range(last_row + 1, len(tail)) if is_note(tail[k], tail[k - 1])), None)
