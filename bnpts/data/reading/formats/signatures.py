"""Tells a file's format from its first bytes, and names those that are not read."""

import io
import re
import zipfile
from pathlib import PurePath

from bnpts._checks import InputError
from bnpts.data.raw.place import Place
from bnpts.data.reading.formats.unpacking import check_unpacked, opening

READ = {
    "parquet": rb"PAR1",
    "npy": rb"\x93NUMPY",
    "hdf5": rb"\x89HDF\r\n|MATLAB 7\.3|(?:.{512}|.{1024})\x89HDF\r\n",
    "mat": rb"MATLAB 5\.0 MAT-file",
    "netcdf": rb"CDF[\x01\x02]",
    "wav": rb"(?:RIFF|RIFX|RF64)....WAVE",
    "edf": rb"0 {7}.{160}\d\d\.\d\d\.[\dy]{2}\d\d[.:]\d\d[.:]\d\d",
}
EXPORT, UNPACK, TO_WAV = "export the table as CSV", "unpack it first", "convert it to WAV"
REFUSED = [  # a pattern of the first bytes, what the file is, and the cure
    (rb"\xd0\xcf\x11\xe0", "an old (.xls) or a locked Excel file", "save it as .xlsx with no password, or as CSV"),
    (rb"%PDF-", "a PDF document", EXPORT),
    (rb"\x89PNG", "a PNG image", EXPORT),
    (rb"\xff\xd8\xff", "a JPEG image", EXPORT),
    (rb"GIF8[79]a", "a GIF image", EXPORT),
    (rb"II\*\0|MM\0\*", "a TIFF image", EXPORT),
    (rb"SQLite format 3\0", "an SQLite database", "query it, and pass the table to bnpts.read or export it as CSV"),
    (rb"\x80[\x02-\x05]", "a Python pickle, which could run code", "if you trust it, load it and save it as Parquet"),
    (
        rb"ARROW1|FEA1",
        "an Arrow or Feather file",
        "pass pandas.read_feather(file) to bnpts.read, or save it as Parquet",
    ),
    (rb"CDF\x05", "a NetCDF file of the CDF-5 kind", "convert it to NetCDF 4 with nccopy"),
    (rb"BZh\d1AY", "a bzip2 (.bz2) archive", UNPACK),
    (rb"\xfd7zXZ", "an xz archive", UNPACK),
    (rb"\x28\xb5\x2f\xfd", "a Zstandard (.zst) archive", UNPACK),
    (rb"7z\xbc\xaf", "a 7z archive", UNPACK),
    (rb"Rar!\x1a", "a RAR archive", UNPACK),
    (rb".{257}ustar[\0 ]", "a tar archive", UNPACK),
    (rb"fLaC", "FLAC audio", TO_WAV),
    (rb"OggS\0", "Ogg audio", TO_WAV),
    (rb"ID3[\x02-\x04]\0", "MP3 audio", TO_WAV),
    (rb"FORM....AIF", "AIFF audio", TO_WAV),
    (rb"\0...ftyp", "an MP4 or QuickTime file", EXPORT),
    (rb"\xffBIOSEMI", "a BioSemi BDF recording", "convert it to EDF"),
    (rb"TDSm.\0", "a LabVIEW TDMS file", EXPORT),
    (rb"ABF[ 2].*\0", "an Axon ABF recording", "export it as ATF or CSV"),
    (rb"RD[XA][23]\n|X\n\0\0\0", "an R data file (.rds or .RData)", "write it with write.csv"),
    (rb"\$FL[23]@", "an SPSS (.sav) file", EXPORT),
    (rb"<stata_dta>", "a Stata (.dta) file", EXPORT),
    (rb".{8}\.FIT", "a Garmin FIT file", EXPORT),
    (rb"\{\\rtf", "an RTF document", EXPORT),
    (rb"(?i:(?:\xef\xbb\xbf)?\s*(?:<\?xml[^>]*>\s*)?<gpx)", "a GPX track, in XML", EXPORT),
    (rb"(?i:(?:\xef\xbb\xbf)?\s*<(?:!doctype html|html|table)\b)", "an HTML page", EXPORT),
    (rb"(?:\xef\xbb\xbf)?\s*<\?xml", "an XML document", EXPORT),
]
ZIPPED = {  # by a member of the zip file
    "xl/workbook.bin": "a binary Excel workbook (.xlsb)",
    "content.xml": "an OpenDocument (.ods) file",
    "word/document.xml": "a Word (.docx) document",
}
JSON_SUFFIXES = {".json", ".jsonl", ".ndjson"}
JSON_START = re.compile(rb'(?:\xef\xbb\xbf)?\s*(?:\{\s*"[^"]*"\s*:|\[\s*[\[{]|\[\s*[-\d][-+\d.eE,\s]*(?:\]\s*)?\Z)')


def format_of(place: Place, raw: bytes) -> str:
    """Return the name of the file's format, or refuse one that is not read."""
    start = raw[:2000]
    for name, pattern in READ.items():
        if re.match(pattern, start, re.DOTALL):
            return name
    if start.startswith(b"PK\x03\x04"):
        return _zipped_format(place, raw)
    for pattern, title, cure in REFUSED:
        if re.match(pattern, start, re.DOTALL):
            raise _refusal(place, title, cure)
    suffix = PurePath(place.name.casefold().removesuffix(".gz")).suffix
    if suffix == ".mat" and b"\0" in start:
        return "mat"  # version 4, which has no signature
    plain = start.replace(b"\0", b"").lstrip(b"\xff\xfe \t\r\n").removeprefix(b"\xef\xbb\xbf")
    is_named_json = suffix in JSON_SUFFIXES and re.search(rb"(?m)^\s*[\[{]", plain)
    if is_named_json or (JSON_START.match(start) and raw[-200:].rstrip().endswith((b"]", b"}"))):
        return "json"
    if re.search(rb"\0[^\0]+\0\0\0\0\0", start) and suffix not in ("", ".csv", ".tsv", ".txt"):
        raise _refusal(place, f"a binary {suffix} file", EXPORT)
    return "text"


def _zipped_format(place: Place, raw: bytes) -> str:
    """Tell a workbook from a NumPy archive by the members of the zip file, and refuse any other."""
    with opening(place, "a zip file"), zipfile.ZipFile(io.BytesIO(raw)) as archive:
        check_unpacked(place, sum(member.file_size for member in archive.infolist()), len(raw))
        members = archive.namelist()
    for member, title in ZIPPED.items():
        if member in members:
            raise _refusal(place, title, "save the table as .xlsx, or as CSV")
    if all(member.endswith(".npy") for member in members):
        return "npz"
    if not any(member.startswith("xl/") for member in members):
        raise _refusal(place, "a zip file that is neither .xlsx nor .npz", UNPACK)
    return "excel"


def _refusal(place: Place, title: str, cure: str) -> InputError:
    return place.error(f"this is {title}, and that format is not read; {cure}")
