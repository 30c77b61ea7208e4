"""The formats that are read, and the choice among them. None is ever unpickled, and no macro or formula is run."""

from collections.abc import Callable
from dataclasses import dataclass

from bnpts.data.raw.options import Options
from bnpts.data.raw.place import Place
from bnpts.data.raw.sheet import Sheet
from bnpts.data.reading import delimited
from bnpts.data.reading.formats import hdf5, json_tables, matlab, numpy_files, signals, signatures, unpacking, workbook

LAYOUT_OPTIONS = ("separator", "encoding", "header", "sheet")  # those that only some formats have a use for


@dataclass(frozen=True)
class Format:
    """A format's name for messages, its parser, and which of the layout options it obeys."""

    title: str
    parse: Callable[[Place, bytes, Options], Sheet]
    options: tuple[str, ...] = ()


def _text(place: Place, raw: bytes, options: Options) -> Sheet:
    return delimited.parse(place, unpacking.as_utf8(place, raw, options.encoding), options)


FORMATS = {
    "text": Format("a text table", _text, ("separator", "encoding", "header")),
    "excel": Format("an Excel workbook", workbook.parse, ("header", "sheet")),
    "json": Format("JSON", json_tables.parse, ("encoding", "sheet")),
    "parquet": Format("Parquet", numpy_files.parse_parquet),
    "npy": Format("a NumPy array", numpy_files.parse_npy),
    "npz": Format("a NumPy archive", numpy_files.parse_npz, ("sheet",)),
    "mat": Format("a MATLAB file", matlab.parse, ("sheet",)),
    "hdf5": Format("HDF5", hdf5.parse, ("sheet",)),
    "netcdf": Format("NetCDF", hdf5.parse_classic_netcdf, ("sheet",)),
    "wav": Format("WAV", signals.parse_wav),
    "edf": Format("EDF", signals.parse_edf),
}


def read_sheet(path: str, options: Options, is_one_of_several: bool = False) -> Sheet:
    """Parse a file of any format. An option that cannot apply is refused, unless it may be meant for another file."""
    place = Place(path)
    raw = unpacking.content(place)
    file_format = FORMATS[signatures.format_of(place, raw)]
    for name in LAYOUT_OPTIONS:
        if getattr(options, name) is not None and name not in file_format.options:
            complaint = f"{place.option(name)} does not apply to {file_format.title}"
            if not is_one_of_several:
                raise place.error(f"{complaint}; leave it out")
            place.warn(f"{complaint}, so it is not used for this file")
    return file_format.parse(place, raw, options)
