"""Finds the lines that name a text table's columns, once its body is known."""

import re
from collections.abc import Iterator

from bnpts.data.raw import names, spelling
from bnpts.data.raw.options import SEPARATORS
from bnpts.data.reading.body import MOST_HEADER_ROWS, RowShape
from bnpts.data.reading.records import UNIT, Record, extent_of, fields, is_comment, is_setting, is_title, kind_of

RULE = re.compile(r"[-=_*+| \t,;#]*[-=_*]{4}[-=_*+| \t,;#]*")
DIRECTIVE = re.compile(r"@( |[A-Z]+ )")  # to a plotting program, as simulations write them
LEGEND = re.compile(r'@ *s(\d{1,4}) legend "(.+)"')  # it names a column, counting from the one after the time
NUMBERED_NAME = re.compile(r"\W*(?:name|column|col|field)\s*#?(\d{1,4})\s*[=:]\s*(\S.*)", re.IGNORECASE)
NAMES_KEY = re.compile(r"\W*(name|label|column)s?:", re.IGNORECASE)
NAME_LIST = re.compile(r"\b(?:column|field)s?\W{1,4}\[([^\[\]]+)\]", re.IGNORECASE)
NAME_WITH_UNIT = re.compile(r"\S+(?:\s+[(\[][^)\]]*[)\]])?")


def found_header(above: dict[int, str], separator: str | None, shape: RowShape, first_line: int) -> list[Record]:
    """Return the rows of names and units among the lines above the body, which are given by their numbers."""
    lines = {number: line for number, line in above.items() if not RULE.fullmatch(line) and not DIRECTIVE.match(line)}
    records = [
        Record(number, cells)
        for number, line in lines.items()
        if not is_comment(line) and any(cells := fields(line, separator))
    ]
    candidates = _without_short_units(_without_side_notes(records, shape), shape)
    plain = _header_rows(_without_settings(candidates, shape, first_line), shape.width)
    if separator == " " and len(plain) > 1 and all(len(record.cells) != shape.width for record in plain):
        plain = []  # sentences, which only happen to have about as many words
    commented = _commented_header(lines, separator, shape)
    if commented and (not plain or (plain[-1].line < commented[0].line and not shape.is_names(plain[-1].cells))):
        return commented
    is_whole = plain and (shape.width == 1 or len(plain) > 1 or extent_of(plain[0].cells) == shape.width)
    if not is_whole and records and not is_setting(records[-1].cells):
        is_adjacent = records[-1].line + 2 >= first_line
        for cells in _other_splits(lines[records[-1].line], separator, is_told=False):
            if is_adjacent and len(cells) == shape.width and _are_words(cells) and len(records[-1].cells) != len(cells):
                return [Record(records[-1].line, cells)]
    return plain


def listed_names(above: dict[int, str], separator: str | None, shape: RowShape) -> list[Record]:
    """Return names that the notes give one to a line, as in 'Column 2: depth', or in a list, as after 'Names:'."""
    numbered = [(number, match) for number, line in above.items() if (match := NUMBERED_NAME.match(line))]
    places = [int(match[1]) for _, match in numbered]
    if places and places[0] in (0, 1) and places == list(range(places[0], places[0] + shape.extent)):
        candidates = [Record(numbered[-1][0], [match[2].split(":")[0].strip() for _, match in numbered])]
    elif legends := [(number, match[2]) for number, line in above.items() if (match := LEGEND.match(line))]:
        candidates = [Record(legends[-1][0], ["time", *(name for _, name in legends)])]
    elif shape.starts_with_time and (keyed := [number for number, line in above.items() if NAMES_KEY.match(line)]):
        cells = fields(above[keyed[-1]], separator)
        candidates = [Record(keyed[-1], ["time", *cells[1 : extent_of(cells)]])]
    else:
        lists = ((number, NAME_LIST.search(line)) for number, line in above.items())
        candidates = [Record(number, fields(match[1], ",")) for number, match in lists if match][-1:]
    return [record for record in candidates if len(set(record.cells)) == len(record.cells) == shape.extent > 1]


def given_header(number: int, line: str, separator: str | None, width: int, is_only_comment: bool) -> Record:
    """Split the line that the user named, in whichever way gives a name for each field."""
    text = _without_comment_mark(line, separator, is_only_comment)
    usual = fields(text, separator)
    if len(usual) == width or extent_of(usual) == width:
        return Record(number, usual)
    fitting_splits = (cells for cells in _other_splits(text, separator, is_told=True) if len(cells) == width)
    return Record(number, next(fitting_splits, usual))


def _other_splits(line: str, separator: str | None, is_told: bool) -> Iterator[list[str]]:
    """Yield the ways to split names that are not separated as the rows are, the most cautious first."""
    if separator is None:
        return
    yield re.split(r"\s*\t\s*|\s{2,}", line.strip())
    yield from (fields(line, mark) for mark in SEPARATORS.values() if mark not in (separator, " "))
    if is_told or separator in " \t":
        yield NAME_WITH_UNIT.findall(line)
    if is_told:
        pieces = re.split(r"\s*[,;\t]\s*|\s{2,}", line.strip())
        yield [piece if piece.count("(") == piece.count(")") else piece.strip("()") for piece in pieces]


def _are_words(cells: list[str]) -> bool:
    return all(cell and kind_of(cell) != "value" and not cell.endswith(":") for cell in cells)


def _without_side_notes(records: list[Record], shape: RowShape) -> list[Record]:
    """Cut off the settings that stand to the right of a row of names and a row of units."""
    if len(records) < 2 or not shape.extent < extent_of(records[-1].cells) == extent_of(records[-2].cells):
        return records
    cut = [Record(record.line, record.cells[: shape.extent]) for record in records[-2:]]
    return [*records[:-2], *cut] if all(_are_words(record.cells) for record in cut) else records


def _without_short_units(records: list[Record], shape: RowShape) -> list[Record]:
    """Drop a row of units that stops where the units do, short of the names above it."""
    if len(records) < 2 or records[-2].line + 1 < records[-1].line:
        return records
    above, last = records[-2].cells, records[-1].cells
    is_short = 1 < len(last) < len(above) and (len(last) < shape.width - 1 or len(above) > shape.width)
    are_units = sum(bool(UNIT.fullmatch(cell)) for cell in last[1:]) > len(last) / 2 and len(set(last)) < len(last)
    return records[:-1] if is_short and are_units and len(above) >= shape.width and shape.is_names(above) else records


def _without_settings(records: list[Record], shape: RowShape, first_line: int) -> list[Record]:
    """Drop the instrument's settings that stand between the names, if there are any, and the first row."""
    end = len(records)
    while end and (is_setting(records[end - 1].cells) or shape.count_kinds(records[end - 1].cells)[0]):
        end -= 1
    if end and shape.valued and shape.is_names(records[end - 1].cells) and shape.has_width(records[end - 1].cells):
        return records[:end]
    if not records or not is_setting(records[-1].cells):
        return records
    is_lone = len(records) == 1 or not is_setting(records[-2].cells)
    return records if is_lone and records[-1].line + 1 == first_line and shape.is_names(records[-1].cells) else []


def _header_rows(above: list[Record], width: int) -> list[Record]:
    """Return the last of the records above the first row, which hold names and units."""
    rows: list[Record] = []
    for number, record in reversed(list(enumerate(above))):
        if rows and not _adjoins(record, rows):
            break
        if width == 1:
            belongs = _names_one_column(record.cells, rows)
        elif is_title(record.cells) and not (width == 2 and len(record.cells) == 1 and not rows and number == 0):
            belongs = not rows and number > 0 and not is_title(above[number - 1].cells)  # pandas' name for the index
        else:
            belongs = _spans(record.cells, width, is_nearest=not rows)
        if not belongs:
            break
        rows.insert(0, record)
    return rows if width == 1 or len(rows) != 1 or len(above) == 1 or not is_title(rows[0].cells) else []


def _adjoins(record: Record, rows: list[Record]) -> bool:
    """Tell whether a line belongs to the header below it. It may number the channels, if that header has only units."""
    units = rows[0].cells[1:]
    numbers_channels = len(record.cells) == len(rows[0].cells) and len(set(units)) < len(units) and all(units)
    is_note = is_setting(record.cells) or (any(map(spelling.is_number, record.cells)) and not numbers_channels)
    return record.line + 1 >= rows[0].line and len(rows) < MOST_HEADER_ROWS and not is_note


def _names_one_column(row: list[str], below: list[Record]) -> bool:
    is_above_unit = len(below) == 1 and bool(UNIT.fullmatch(below[0].cells[0])) and len(row[0].split()) < 3
    return is_title(row) and (not below or is_above_unit)


def _spans(row: list[str], width: int, is_nearest: bool) -> bool:
    """Tell whether a line has about as many fields as the rows. Only the one nearest to them may have fewer."""
    extent = extent_of(row)
    if extent > width:
        return is_nearest and extent <= 2 * width and _are_words(row[:extent])
    return len(row) >= width - 1 or (is_nearest and extent < len(row))


def _commented_header(lines: dict[int, str], separator: str | None, shape: RowShape) -> list[Record]:
    """Return the last comment if it has a word for each column, with the one before it if it holds their units."""
    comments = [(number, line) for number, line in lines.items() if is_comment(line)]
    rows: list[Record] = []
    for number, line in reversed(comments[-2:]):
        cells = fields(_without_comment_mark(line, separator, len(comments) == 1), separator)
        cells = cells[: max(extent_of(cells), shape.width)]
        is_whole = len(cells) == shape.width or (separator != " " and shape.width - 1 == len(cells) > 1)
        is_prose = ":" in line if separator in (" ", None) else is_setting(cells)
        if not is_whole or is_prose or not _are_words(cells[: extent_of(cells)]) or not any(cells):
            break
        if shape.width == 1 and len(cells[0].removeprefix("%").split()) > 1:
            break
        rows.insert(0, Record(number, cells))
        if len(set(cells)) == len(cells):
            break
    return rows


def _without_comment_mark(line: str, separator: str | None, is_only_comment: bool) -> str:
    """Remove the mark that comments a header out, unless it is part of the first name, as in '% RH' or '#'."""
    if not is_comment(line):
        return line
    stripped = line.lstrip("#%/! \t")
    if separator == " ":
        return stripped
    first = fields(line, separator)[0]
    rest = first.lstrip("#%/! ")
    is_percentage = first.startswith("%") and is_only_comment and not names.TIME.fullmatch(rest)
    is_part_of_name = not rest or line.lstrip().startswith('"') or is_percentage or first.startswith("# of ")
    return line if is_part_of_name else stripped
