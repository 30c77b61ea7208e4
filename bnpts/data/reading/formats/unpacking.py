"""From a file's name to its bytes, and from those to UTF-8 with plain line ends."""

import codecs
import gzip
import io
import warnings
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from bnpts._checks import InputError
from bnpts.data.raw.options import MOST_PACKING, MOST_UNPACKED
from bnpts.data.raw.place import Place, shown

MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}


@contextmanager
def opening(place: Place, kind: str) -> Iterator[None]:
    """Turn whatever a library raises for a broken file into an InputError, and hide its warnings."""
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module=r"openpyxl|scipy|xarray|h5py|h5netcdf|edfio")
            yield
    except InputError:
        raise
    except Exception as error:  # each library has its own, for each way that a file can be broken
        cure = "it may be truncated, so save it again"
        raise place.error(f"it cannot be read as {kind} ({shown(error)}); {cure}") from None


def check_unpacked(place: Place, size: float, packed: int) -> None:
    """Refuse a file of `packed` bytes that would unpack to `size`, if that is over the limit."""
    if size > (limit := max(MOST_UNPACKED, MOST_PACKING * packed)):
        raise place.error(
            f"it unpacks to over {limit // 10**6:,} MB, which is the limit; if that is right, unpack it first"
        )


def content(place: Place) -> bytes:
    """Return the file's bytes, unpacked if it is gzipped."""
    try:
        if Path(place.name).is_char_device():
            raise OSError(0, "it is a device")
        raw = Path(place.name).read_bytes()
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {place.name}: {getattr(error, 'strerror', error)}; check the name") from None
    if not raw.startswith(b"\x1f\x8b"):
        return raw
    unpacked = io.BytesIO()
    try:
        with gzip.open(io.BytesIO(raw)) as opened:
            while chunk := opened.read1(1 << 16):
                unpacked.write(chunk)
                check_unpacked(place, unpacked.tell(), len(raw))
    except (OSError, EOFError, zlib.error):
        line = unpacked.getvalue().count(b"\n") + 1
        raise place.error("the gzip file is truncated or damaged here; fetch it again", line) from None
    return unpacked.getvalue()


def as_utf8(place: Place, raw: bytes, encoding: str | None) -> bytes:
    """Decode text, and return it in UTF-8 with plain line ends."""
    marked = next((name for mark, name in MARKS.items() if raw.startswith(mark)), None)
    if marked and encoding and not codecs.lookup(encoding).name.startswith(marked.removesuffix("-sig")):
        problem = f"--encoding is {encoding}, but the file marks itself as {marked.removesuffix('-sig').upper()}"
        raise place.error(f"{problem}; leave --encoding out")
    chosen = marked or encoding
    head = raw[:2000]
    if not chosen and head.count(0) > len(head) / 4:  # in UTF-16, every other byte of plain text is zero
        chosen = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    if chosen or not raw.isascii():
        try:
            raw = raw.decode(chosen or "utf-8").encode()
        except UnicodeError as error:
            raw = _from_code_page(place, raw, getattr(error, "start", 0), chosen)
        if chosen:
            place.note(f"the encoding is {chosen.removesuffix('-sig').upper()}")
    if b"\r" in raw:
        raw = raw.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    raw = raw.removesuffix(b"\x1a")
    if b"\0" in raw:
        cure = "it may have been cut short; if it is no table, export it as CSV"
        raise place.error(f"this is not text; {cure}", raw.count(b"\n", 0, raw.index(b"\0")) + 1)
    return raw


def _from_code_page(place: Place, raw: bytes, start: int, chosen: str | None) -> bytes:
    """Decode as cp1252 a file that fails at the byte `start`, unless its encoding was `chosen` or began as UTF-8."""
    line = raw.count(b"\n", 0, start) + 1
    if chosen or not raw[:start].isascii():  # it began as UTF-8
        raise place.error(
            f"this is not {chosen or 'UTF-8'} text, or is cut short; name its encoding with --encoding", line
        )
    text = raw.decode("cp1252", "backslashreplace").encode()
    if b"\0" not in raw:
        problem = f"line {line} is not UTF-8, so the encoding is taken to be cp1252"
        place.warn(f"{problem}; if letters look wrong, give --encoding")
    return text
