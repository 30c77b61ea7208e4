"""Finds where the table is in a text file: its separator, its body, and then its names."""

import re
from dataclasses import dataclass

from bnpts._checks import plural
from bnpts.data.raw.options import SEPARATORS, Options
from bnpts.data.raw.place import Place
from bnpts.data.raw.sheet import check_shape
from bnpts.data.reading import header
from bnpts.data.reading.body import RowShape, find_body, first_footer_line
from bnpts.data.reading.pairing import column_names
from bnpts.data.reading.records import Record, fields, is_comment, is_setting, is_title, kind_of, numbered_lines
from bnpts.data.reading.separator import separator_of

SURVEYS = (150, 1500, 20_000)  # the lines in which the body is looked for, until it is like the file's last ones
SURVEYED_BYTES = 1 << 23
SAMPLED_LINES = 1200  # of the first rows, from which the decimal mark and the pairing of names are judged
TAIL_LINES = 100  # in which closing notes are looked for
SEPARATOR_HINT = re.compile(r'"?sep=([,;|\t])"?\s*', re.IGNORECASE)


@dataclass(frozen=True)
class Layout:
    """The parts of a text file."""

    separator: str | None  # None for one column
    start: int  # the number of lines before the first row
    body: slice  # the bytes of the rows
    names: list[str]  # an empty one where a column has none
    width: int  # of a row, with any trailing empty fields
    sample: list[Record]  # the first rows
    has_names: bool
    notes: list[str]  # the lines above and below the rows


@dataclass(frozen=True)
class _Survey:
    """What the first lines show."""

    lines: dict[int, str]
    separator: str | None
    records: list[Record]
    shape: RowShape
    first: int  # the index of the first row among the records


def layout_of(place: Place, content: bytes, options: Options) -> Layout:
    """Lay out a file whose line ends are plain."""
    end = _without_blank_ending(content, 0, len(content))
    tail = _last_lines(content, end)
    for count in SURVEYS:
        head = _first_lines(content, count + (options.header or 0))
        survey = _survey(place, head, options)
        last_records = _records(dict(numbered_lines(tail)), survey.separator)
        if len(head) < count or _reaches_the_end(survey.shape, last_records):
            break
    separator, shape = survey.separator, survey.shape
    if survey.first >= len(survey.records):
        raise place.error("the file is empty: it has a header but no rows; add the data")
    check_shape(place, 1, shape.width)
    first_line = survey.records[survey.first].line
    head = _first_lines(content, first_line + SAMPLED_LINES)
    sample = _records(dict(numbered_lines(head[first_line - 1 :], first_line)), separator) or survey.records[-1:]
    header_rows = _header(place, survey, options.header)
    names = column_names(place, header_rows, sample, shape.width) if header_rows else [*map(str, range(shape.width))]
    _tell(place, survey, header_rows, options.header)

    start = first_line - 1 if separator else _lines_above_one_column(survey, first_line, bool(header_rows))
    notes = head[:start]
    offset = _size_in_bytes(notes)
    if footer := _footer(place, tail, last_records, shape):
        end -= _size_in_bytes(footer)
    end = _without_blank_ending(content, offset, end)
    return Layout(separator, start, slice(offset, end), names, shape.width, sample, bool(header_rows), notes + footer)


def _size_in_bytes(lines: list[str]) -> int:
    return sum(len(line.encode()) + 1 for line in lines)


def _without_blank_ending(content: bytes, start: int, end: int) -> int:
    """Return where the bytes from `start` to `end` stop, once the spaces and line ends that close them are cut off."""
    while end > start and content[end - 1] in b"\n ":
        end -= 1
    return end


def _lines_above_one_column(survey: _Survey, first_line: int, has_names: bool) -> int:
    """Count the lines before the rows of a table of one column, which may start with missing cells.

    Those are the blank lines under a header, and lines of two quotation marks, as pandas writes an empty cell.
    """
    above = {number: line for number, line in survey.lines.items() if number < first_line}
    last_filled = max((number for number, line in above.items() if any(fields(line, None))), default=0)
    if has_names:
        return last_filled
    return min((number for number in above if number > last_filled), default=first_line) - 1


def _first_lines(content: bytes, count: int) -> list[str]:
    """Return the first `count` lines, or fewer if they pass SURVEYED_BYTES."""
    end = 0
    for _ in range(count):
        end = content.find(b"\n", end) + 1
        if not end:
            return content.decode().split("\n")
        if end > SURVEYED_BYTES:
            break
    return content[: end - 1].decode().split("\n")


def _last_lines(content: bytes, end: int) -> list[str]:
    """Return the last TAIL_LINES lines before the byte `end`, or fewer if they pass SURVEYED_BYTES."""
    start = end
    for _ in range(TAIL_LINES):
        start = content.rfind(b"\n", 0, start)
        if start < 0 or end - start > SURVEYED_BYTES:
            break
    return content[start + 1 : end].decode().split("\n")


def _records(lines: dict[int, str], separator: str | None) -> list[Record]:
    """Split the lines that are neither comments nor empty."""
    return [
        Record(number, cells) for number, line in _uncommented(lines).items() if any(cells := fields(line, separator))
    ]


def _uncommented(lines: dict[int, str]) -> dict[int, str]:
    """Leave out the comments, unless every line starts as one does."""
    return {number: line for number, line in lines.items() if not is_comment(line)} or lines


def _survey(place: Place, head: list[str], options: Options) -> _Survey:
    """Find the separator and the body among a file's first lines, below any header that the user named."""
    hint = SEPARATOR_HINT.fullmatch(head[0])
    lines = {number: line for number, line in numbered_lines(head) if not (hint and number == 1)}
    if not lines:
        raise place.error("the file is empty; add a table")
    if options.header and options.header not in lines:
        raise place.error(
            "--header names this line, but it is blank or past the end; give the line of the names", options.header
        )
    below = {number: line for number, line in lines.items() if number > (options.header or 0)}
    if not below:
        raise place.error("the file is empty: it has a header but no rows; add the data")
    heading = [lines[options.header]] if options.header else []
    separator = options.separator or (hint[1] if hint else None)
    separator = separator or separator_of([*heading, *_uncommented(below).values()], bool(options.header))
    if not (records := _records(below, separator)):
        raise place.error("the file is empty, but for separators; add a table")
    return _Survey(lines, separator, records, *find_body(records, options.header, options.missing or ()))


def _reaches_the_end(shape: RowShape, last_records: list[Record]) -> bool:
    """Tell whether the rows that were found are like the file's last ones, and so were not just a long preamble."""
    rows = [record.cells for record in last_records]
    if shape.valued:
        return sum(map(shape.is_row, rows)) > len(rows) / 4
    return sum("value" in map(kind_of, row[:20]) for row in rows) <= len(rows) / 2


def _header(place: Place, survey: _Survey, header_line: int | None) -> list[Record]:
    """Return the rows of names and units: the line that the user gave, or those that are found."""
    first = survey.records[survey.first]
    width = survey.shape.width
    above = {number: line for number, line in survey.lines.items() if number < first.line}
    if header_line == 0:
        return []
    if header_line:
        is_only_comment = sum(map(is_comment, above.values())) == 1
        names = header.given_header(header_line, above[header_line], survey.separator, width, is_only_comment)
        count = len([cell for cell in names.cells if cell])
        if count > (width if survey.separator == " " else 2 * width) or (count < 2 < width):
            problem = (
                f"--header names this line, but it has {plural(count, 'name')} for rows of {plural(width, 'field')}"
            )
            raise place.error(f"{problem}; give the line of the names, or 0 for none", header_line)
        return [names]
    rows = header.found_header(above, survey.separator, survey.shape, first.line)
    is_sentence = survey.separator == " " and len(rows) == 1 and len(rows[0].cells) > width
    if is_sentence or not rows:
        rows = header.listed_names(above, survey.separator, survey.shape)
        if rows:
            place.note("the columns' names are taken from the notes above the table")
    if not rows and survey.first and survey.separator != " ":
        _refuse_other_width(place, survey.records[survey.first - 1], first)
    return rows


def _refuse_other_width(place: Place, above: Record, first: Record) -> None:
    """Refuse a line of words just above the first row, which must be a header of the wrong width."""
    is_note = is_title(above.cells) or is_setting(above.cells) or "value" in map(kind_of, above.cells)
    if above.line + 1 == first.line and not is_note:
        problem = f"found {plural(len(first.cells), 'field')}, but line {above.line} has {len(above.cells)}"
        cure = f"if that line has the names, pass --header {above.line}, and if it is a title, --header 0"
        raise place.error(f"{problem}; {cure}", first.line)


def _footer(place: Place, tail: list[str], last_records: list[Record], shape: RowShape) -> list[str]:
    """Return the lines of notes that follow the last row."""
    line = first_footer_line(last_records, shape)
    if line is None or "".join(tail[line - 1 :]).count('"') % 2:
        return []
    footer = tail[line - 1 :]
    count = plural(sum(bool(text.strip()) for text in footer), "line")
    place.warn(f"the file ends in {count} unlike the rows, from {footer[0].strip()[:40]!r}: skipped as notes")
    return footer


def _tell(place: Place, survey: _Survey, header_rows: list[Record], header_line: int | None) -> None:
    """Note what was found, and warn if lines that look like rows are skipped."""
    first_line = survey.records[survey.first].line
    if survey.separator:
        name = next(name for name, separator in SEPARATORS.items() if separator == survey.separator)
        place.note(f"fields are separated by {name}s")
    if (line := header_rows[0].line if header_rows else first_line) > 1:
        place.note(f"the table starts on line {line}")
    if not header_rows:
        above = max((number for number in survey.lines if number < first_line), default=0)
        cure = "if there is one, give its line with --header"
        if above and header_line is None and is_comment(survey.lines[above]):
            width = survey.shape.width
            names = header.given_header(above, survey.lines[above], survey.separator, width, is_only_comment=False)
            if len(names.cells) == width > 1:
                cure = f"if line {above} has their names, give --header {above}"
        place.note(f"there is no header, so the columns are numbered from 0; {cure}")
    skipped = survey.records[: survey.first]
    if header_rows and (notes := [record for record in skipped if record.line > header_rows[-1].line]):
        place.note(f"{plural(len(notes), 'line')} between the names and line {first_line}: skipped as units or notes")
    first_kind = kind_of(survey.records[survey.first].cells[0])
    alike = [record for record in skipped if survey.shape.valued and kind_of(record.cells[0]) == first_kind]
    like_rows = [record.line for record in alike if survey.shape.is_row(record.cells)]
    if len(like_rows) >= (1 if header_line else 3):
        place.warn(
            f"{plural(len(like_rows), 'line')} before the table, the first on line {like_rows[0]}, look like its rows "
            "but are skipped; to read an earlier table, give the line of its names with --header"
        )
