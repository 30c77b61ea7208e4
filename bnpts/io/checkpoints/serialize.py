"""Turns a run's state into a JSON tree and the bytes of its arrays, and back. docs/formats.md describes the tree.

Reading builds only the classes of the given schema, and the models and families that `description` knows.
"""

import io
import json
import zipfile
import zlib
from collections import Counter
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from bnpts.io import description
from bnpts.io.checkpoints.schema import Schema, SchemaMismatch

CONTAINERS: dict[str, Any] = {"list": list, "tuple": tuple, "set": set, "frozenset": frozenset}
MAPPINGS: dict[str, Any] = {"dict": dict, "Counter": Counter}
DAMAGE = zipfile.BadZipFile, zlib.error, EOFError, OSError, KeyError, TypeError, ValueError, NotImplementedError


def serialize(state: Any, schema: Schema, context: Mapping[str, Any]) -> bytes:
    """Return the state as a ZIP archive. An object in `context`, such as the rows, is stored by its name there."""
    names = {id(value): name for name, value in context.items()}
    arrays = io.BytesIO()

    def encoded(value: Any) -> Any:
        if value is None or type(value) in (bool, int, float, str):
            return value
        if id(value) in names:
            return ["context", names[id(value)]]
        if isinstance(value, np.ndarray | np.generic):
            start = arrays.tell()
            arrays.write(value.tobytes())
            return ["array" if isinstance(value, np.ndarray) else "scalar", value.dtype.str, value.shape, start]
        if isinstance(value, np.random.Generator):
            return ["generator", value.bit_generator.state]
        if isinstance(value, tuple(description.KINDS.values())):
            return ["part", description.describe(value)]
        if (tag := type(value).__name__) in CONTAINERS:
            return [tag, *map(encoded, value)]
        if tag in MAPPINGS:
            return [tag, *([encoded(key), encoded(item)] for key, item in value.items())]
        record = schema.for_instance(value)
        fields = {name: encoded(item) for name, item in record.values_of(value).items()}
        return ["record", record.name, record.version, fields]

    text, archive = json.dumps(encoded(state), separators=(",", ":")), io.BytesIO()
    with zipfile.ZipFile(archive, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as opened:
        opened.writestr("state.json", text)
        opened.writestr("arrays", arrays.getbuffer())
    return archive.getvalue()


def deserialize(
    archive: bytes, schema: Schema, context: Mapping[str, Any], migrate: Callable[[Any], Any] | None = None
) -> Any:
    """Return the state in an archive, once any `migrate` has brought its tree up to date.

    It raises one of DAMAGE if the bytes are not whole, and SchemaMismatch if they hold what the schema does not.
    """
    with zipfile.ZipFile(io.BytesIO(archive)) as opened:
        tree, arrays = json.loads(opened.read("state.json")), opened.read("arrays")

    def decoded(node: Any) -> Any:
        match node:
            case ["array" | "scalar" as tag, dtype, shape, start]:
                array = np.frombuffer(arrays, dtype, int(np.prod(shape)), start).reshape(shape).copy()
                return array if tag == "array" else array[()]
            case ["generator", generator_state]:
                rng = np.random.default_rng(0)
                rng.bit_generator.state = generator_state
                return rng
            case ["context", name] if name in context:
                return context[name]
            case ["part", described]:
                return description.restore(described)
            case ["record", name, version, Mapping() as fields]:
                return schema.for_stored(name, version).build({key: decoded(item) for key, item in fields.items()})
            case [str(tag), *pairs] if tag in MAPPINGS:
                return MAPPINGS[tag]({decoded(key): decoded(item) for key, item in pairs})
            case [str(tag), *items] if tag in CONTAINERS:
                return CONTAINERS[tag](map(decoded, items))
            case list():
                raise SchemaMismatch(f"it has an entry of the unknown kind {node[:1]}")
        return node

    return decoded(migrate(tree) if migrate else tree)
