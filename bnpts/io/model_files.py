"""Models as TOML files. docs/formats.md describes them. Reading one only calls this package's own constructors."""

import os
import tomllib
from dataclasses import MISSING, fields
from pathlib import Path
from typing import Any

from bnpts import durations, emissions
from bnpts._checks import InputError, check_choice
from bnpts.io import description

FORMAT = 1
MOST_BYTES, DEEPEST = 20_000_000, 12
BY_STATE = {"state_emissions": "emission", "state_durations": "duration"}
KIND_OF_KEY = {"emission": "emission", "duration": "duration", "hmm": "model", "model": "model"}


def read_toml(path: str | os.PathLike[str]) -> dict[str, Any]:
    try:
        with open(path, "rb") as opened:
            if len(raw := opened.read(MOST_BYTES + 1)) > MOST_BYTES:
                raise InputError(f"{path} is over the limit of {MOST_BYTES:,} bytes; check that it is the right file")
        return tomllib.loads(raw.decode("utf-16" if raw.startswith((b"\xff\xfe", b"\xfe\xff")) else "utf-8-sig"))
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; check the name") from None
    except RecursionError:
        raise InputError(f"{path} is nested more than {DEEPEST} deep, which is the limit; flatten it") from None
    except InputError:
        raise
    except ValueError as error:
        raise InputError(f"{path} is not TOML in UTF-8 ({error}); correct it") from None


def load_model(path: str | os.PathLike[str]) -> Any:
    """The model in a TOML file, such as the `model.toml` that `bnpts fit` leaves."""
    return read_model_file(path)[0]


def read_model_file(path: str | os.PathLike[str]) -> tuple[Any, dict[str, Any], dict[str, Any]]:
    """The model, and the tables of the method's settings and of how to read the data."""
    document = read_toml(Path(path, "model.toml") if os.path.isdir(path) else path)
    try:
        if type(version := document.pop("format", FORMAT)) not in (int, float) or version < 1:
            raise InputError(
                f"format must be a number, with no quotation marks, as in format = {FORMAT}; got {version!r}"
            )
        if version != FORMAT:
            raise InputError(f"it has format {version!r}, but this bnpts reads format {FORMAT}; upgrade it")
        for key, table in document.items():
            check_choice("table", key, ("model", "settings", "data"))
            if not isinstance(table, dict):
                raise InputError(f"{key} must be a table, which starts with [{key}]")
        _check_depth(document, DEEPEST)
        return _built(document.get("model"), "model", "model"), document.get("settings", {}), document.get("data", {})
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _check_depth(value: Any, left: int) -> None:
    if isinstance(value, dict | list):
        if not left:
            raise InputError(f"it is nested more than {DEEPEST} deep, which is the limit; flatten it")
        for item in value.values() if isinstance(value, dict) else value:
            _check_depth(item, left - 1)


def _classes(kind: str) -> dict[str, Any]:
    from bnpts import models

    listed = [getattr(module, name) for module in (models, emissions, durations) for name in module.__all__]
    bases = (
        (description.KINDS["model"], description.KINDS["composition"]) if kind == "model" else description.KINDS[kind]
    )
    return {
        x.__name__: x
        for x in listed
        if isinstance(x, type) and issubclass(x, bases) and not getattr(x, "__abstractmethods__", ())
    }


def _built(table: Any, kind: str, place: str) -> Any:
    classes = _classes(kind)
    if not isinstance(table, dict) or "type" not in table:
        raise InputError(f"[{place}] must be a table with a type, one of {', '.join(classes)}")
    try:
        chosen = classes[check_choice("type", table["type"], classes)]
        keys = {field.name: field.default is MISSING for field in fields(chosen) if field.init}
        for key in table.keys() - {"type"}:
            check_choice("key", key, keys)
        for key in (key for key, is_needed in keys.items() if is_needed and key not in table):
            raise InputError(f"the key {key!r} is missing; {chosen.__name__} needs it")
    except InputError as error:
        raise InputError(f"[{place}]: {error}") from None
    given = {key: _setting(key, value, kind, f"{place}.{key}") for key, value in table.items() if key != "type"}
    try:
        return chosen(**given)
    except (ValueError, TypeError, OverflowError) as error:
        raise InputError(f"[{place}]: {error}") from None


def _setting(key: str, value: Any, kind: str, place: str) -> Any:
    if key in KIND_OF_KEY or key == "family":
        return _built(value, KIND_OF_KEY.get(key, kind), place)
    if key in BY_STATE or key == "sources":
        if not isinstance(value, dict):
            raise InputError(
                f"[{place}] must be a table, with an entry for each {'state' if key in BY_STATE else 'source'}"
            )
        names = (int(name) if key in BY_STATE and name.isdecimal() and len(name) < 9 else name for name in value)
        parts = (_built(own, BY_STATE.get(key, "model"), f"{place}.{name}") for name, own in value.items())
        return dict(zip(names, parts, strict=True))
    if key == "chains" and isinstance(value, list):
        return [_built(own, "model", place) for own in value]
    if key == "groups":
        if not isinstance(value, list) or not all(
            isinstance(x, dict) and x.keys() == {"columns", "family"} for x in value
        ):
            raise InputError(f"{place} must be a list of tables, each with columns and a family")
        return [(own["columns"], _built(own["family"], "emission", f"{place}.family")) for own in value]
    return value


def model_file(model: Any, settings: dict[str, Any], reading: dict[str, Any]) -> str:
    import tomli_w

    tables = {"model": _table(model), "settings": settings, "data": reading}
    given = {name: {key: x for key, x in own.items() if x is not None and x != ()} for name, own in tables.items()}
    return tomli_w.dumps({"format": FORMAT, **{name: own for name, own in given.items() if own}})


def _table(part: Any) -> dict[str, Any]:
    table: dict[str, Any] = {"type": type(part).__name__}
    for field in fields(part):
        key, value = field.name, getattr(part, field.name)
        if (
            value is None
            or not field.init
            or value == (tuple(field.default) if isinstance(field.default, range) else field.default)
        ):
            continue
        if key in KIND_OF_KEY or key == "family":
            table[key] = _table(value)
        elif key in BY_STATE or key == "sources":
            table[key] = {str(name): _table(own) for name, own in value}
        elif key == "chains":
            table[key] = [*map(_table, value)]
        elif key == "groups":
            table[key] = [{"columns": list(columns), "family": _table(family)} for columns, family in value]
        else:
            table[key] = description.describe(value)
    return table
