"""Reads and writes models as TOML files, which docs/formats.md describes.

A table's `type` names a class, and its other keys are that class's arguments. Reading a file only ever calls the
constructors of this package's public classes.
"""

import codecs
import os
import tomllib
from dataclasses import MISSING, Field, fields
from inspect import isabstract
from pathlib import Path
from typing import Any, NamedTuple

from bnpts import durations, emissions, models
from bnpts._checks import InputError, check_choice
from bnpts.io import description
from bnpts.models import Factorial, Model

FORMAT = 1
MOST_BYTES = 20_000_000
DEEPEST = 12  # levels of tables and lists within each other
MOST_STATE_DIGITS = 8  # a longer key is not converted to a number, and the model then refuses it

# The keys that hold one table, or a table of tables, and the kind of object that those describe. Three more keys hold
# tables: an AtLeast's `family`, a FactorialHMM's `chains`, and a Product's `groups`.
KIND_OF_TABLE = {"emission": "emission", "duration": "duration", "hmm": "model", "model": "model"}
KIND_OF_ENTRIES = {"state_emissions": "emission", "state_durations": "duration", "sources": "model"}


class ModelFile(NamedTuple):
    """The content of a model file."""

    model: Model | Factorial
    settings: dict[str, Any]  # the [settings] table, of options for the method
    reading: dict[str, Any]  # the [data] table, of options for reading the data


def load_model(path: str | os.PathLike[str]) -> Model | Factorial:
    '''Read a model from a TOML file, such as the `model.toml` that `bnpts fit` leaves with its results.

    In the file's `[model]` table, `type` names a class of this package, and the other keys are that class's arguments.
    A family or an inner model is a table of the same form. Any `[settings]` and `[data]` tables are for the command
    line, and are not used here. Reading a file runs no code from it.

    Parameters
    ----------
    path : str or path
        The file, or a folder that has a `model.toml`.

    Returns
    -------
    HMM, HSMM, HDPHMM, HDPHSMM, Mixture, SwitchingHMM, FactorialHMM or Factorial
        The prior, ready to be given to any method.

    Raises
    ------
    InputError
        If the file cannot be read, or does not describe a valid model. The message names the table at fault.

    Examples
    --------
    >>> text = """
    ... [model]
    ... type = "HDPHMM"
    ... max_states = 6
    ... emission = { type = "Gaussian", covariance = "diagonal" }
    ... """
    >>> with open("model.toml", "w") as file:
    ...     print(text, file=file)
    >>> bnpts.load_model("model.toml") == bnpts.HDPHMM(bnpts.emissions.Gaussian("diagonal"), max_states=6)
    True
    '''
    return read_model_file(path).model


def read_model_file(path: str | os.PathLike[str]) -> ModelFile:
    """Read and check a whole model file, or the `model.toml` in a folder."""
    document = read_toml(Path(path, "model.toml") if os.path.isdir(path) else path)
    try:
        _check_format(document.pop("format", FORMAT))
        for key, table in document.items():
            check_choice("table", key, ("model", "settings", "data"))
            if not isinstance(table, dict):
                raise InputError(f"{key} must be a table, which starts with [{key}]")
        _check_depth(document, DEEPEST)
        model = _from_table(document.get("model"), kind="model", place="model")
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return ModelFile(model, document.get("settings", {}), document.get("data", {}))


def read_toml(path: str | os.PathLike[str]) -> dict[str, Any]:
    """Parse a TOML file in UTF-8, or in UTF-16 with a byte order mark. Every fault becomes an InputError."""
    try:
        with open(path, "rb") as file:
            content = file.read(MOST_BYTES + 1)
        if len(content) <= MOST_BYTES:
            is_utf16 = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
            return tomllib.loads(content.decode("utf-16" if is_utf16 else "utf-8-sig"))
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; check the name") from None
    except RecursionError:
        raise InputError(f"{path} is nested more than {DEEPEST} deep, which is the limit; flatten it") from None
    except ValueError as error:
        raise InputError(f"{path} is not TOML in UTF-8 ({error}); correct it") from None
    raise InputError(f"{path} is over the limit of {MOST_BYTES:,} bytes; check that it is the right file")


def _check_format(version: Any) -> None:
    """Raise an error unless a file's `format` is the one that this version reads."""
    is_number = isinstance(version, int | float) and not isinstance(version, bool)
    if not is_number or version < 1:
        raise InputError(f"format must be a number, with no quotation marks, as in format = {FORMAT}; got {version!r}")
    if version != FORMAT:
        raise InputError(f"it has format {version!r}, but this bnpts reads format {FORMAT}; upgrade it")


def _check_depth(value: object, levels_left: int) -> None:
    """Raise an error if tables and lists are nested more than `levels_left` deep."""
    if not isinstance(value, dict | list):
        return
    if levels_left == 0:
        raise InputError(f"it is nested more than {DEEPEST} deep, which is the limit; flatten it")
    items = value.values() if isinstance(value, dict) else value
    for item in items:
        _check_depth(item, levels_left - 1)


def _public_classes(kind: str) -> dict[str, type]:
    """Return by name the classes that a table may ask for, where a "model", "emission" or "duration" is expected."""
    kinds = ("model", "composition") if kind == "model" else (kind,)
    base_classes = tuple(description.KINDS[name] for name in kinds)
    exports = [getattr(module, name) for module in (models, emissions, durations) for name in module.__all__]
    return {
        export.__name__: export
        for export in exports
        if isinstance(export, type) and issubclass(export, base_classes) and not isabstract(export)
    }


def _from_table(table: object, kind: str, place: str) -> Any:
    """Construct the model or family that a table describes. `place` is the table's dotted name, for errors."""
    classes = _public_classes(kind)
    if not isinstance(table, dict) or "type" not in table:
        raise InputError(f"[{place}] must be a table with a type, one of {', '.join(classes)}")
    settings = {key: value for key, value in table.items() if key != "type"}
    try:
        cls = classes[check_choice("type", table["type"], classes)]
        _check_keys(cls, settings)
    except InputError as error:
        raise InputError(f"[{place}]: {error}") from None
    arguments = {key: _argument(key, value, kind, f"{place}.{key}") for key, value in settings.items()}
    try:
        return cls(**arguments)
    except (ValueError, TypeError, OverflowError) as error:
        raise InputError(f"[{place}]: {error}") from None


def _check_keys(cls: type, settings: dict[str, Any]) -> None:
    """Raise an error unless every key is an argument of the dataclass, and every required argument is there."""
    arguments = [field for field in fields(cls) if field.init]
    for key in settings:
        check_choice("key", key, [argument.name for argument in arguments])
    for argument in arguments:
        if argument.default is MISSING and argument.name not in settings:
            raise InputError(f"the key {argument.name!r} is missing; {cls.__name__} needs it")


def _argument(key: str, value: Any, outer_kind: str, place: str) -> Any:
    """Turn the value of one key into an argument, by constructing any families or models that it describes."""
    if key in KIND_OF_TABLE:
        return _from_table(value, KIND_OF_TABLE[key], place)
    if key == "family":  # a family that is wrapped by another of the same kind
        return _from_table(value, outer_kind, place)
    if key in KIND_OF_ENTRIES:
        return _entries(key, value, place)
    if key == "chains" and isinstance(value, list):
        return [_from_table(chain, "model", place) for chain in value]
    if key == "groups":
        return _groups(value, place)
    return value


def _entries(key: str, tables: object, place: str) -> dict[int | str, Any]:
    """Construct a Factorial's sources by name, or particular states' priors by number."""
    entry_noun = "source" if key == "sources" else "state"
    if not isinstance(tables, dict):
        raise InputError(f"[{place}] must be a table, with an entry for each {entry_noun}")
    entries = {}
    for name, table in tables.items():
        # The keys of a TOML table are always text.
        is_state_number = entry_noun == "state" and name.isdecimal() and len(name) <= MOST_STATE_DIGITS
        entries[int(name) if is_state_number else name] = _from_table(table, KIND_OF_ENTRIES[key], f"{place}.{name}")
    return entries


def _groups(tables: object, place: str) -> list[tuple[Any, Any]]:
    """Construct a Product's (columns, family) pairs."""
    if not isinstance(tables, list) or not all(
        isinstance(table, dict) and table.keys() == {"columns", "family"} for table in tables
    ):
        raise InputError(f"{place} must be a list of tables, each with columns and a family")
    return [(table["columns"], _from_table(table["family"], "emission", f"{place}.family")) for table in tables]


def model_file_text(model: Model | Factorial, settings: dict[str, Any], reading: dict[str, Any]) -> str:
    """Return the text of a model file, with the options of the method and of reading. What is unset is left out."""
    import tomli_w

    document: dict[str, Any] = {"format": FORMAT}
    for name, table in {"model": _to_table(model), "settings": settings, "data": reading}.items():
        entries = {key: value for key, value in table.items() if value is not None and value != ()}
        if entries:
            document[name] = entries
    return tomli_w.dumps(document)


def _to_table(instance: Any) -> dict[str, Any]:
    """Describe a model or a family as a table, without the arguments that are at their defaults."""
    table: dict[str, Any] = {"type": type(instance).__name__}
    for field in fields(instance):
        value = getattr(instance, field.name)
        if field.init and value is not None and not _is_default(field, value):
            table[field.name] = _to_toml_value(field.name, value)
    return table


def _is_default(field: Field[Any], value: object) -> bool:
    """Tell whether a setting is at its default. A family holds a default that is a range as a tuple."""
    default = tuple(field.default) if isinstance(field.default, range) else field.default
    return value == default


def _to_toml_value(key: str, value: Any) -> Any:
    """Turn one argument into the value of its key, which is the inverse of `_argument`."""
    if key in KIND_OF_TABLE or key == "family":
        return _to_table(value)
    if key in KIND_OF_ENTRIES:
        return {str(name): _to_table(entry) for name, entry in value}
    if key == "chains":
        return [_to_table(chain) for chain in value]
    if key == "groups":
        return [{"columns": list(columns), "family": _to_table(family)} for columns, family in value]
    return description.describe(value)
