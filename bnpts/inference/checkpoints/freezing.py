"""A run's state as bytes, and back. Thawing builds only the classes listed here, and calls none of their code.

Their names and fields are part of the stored format, which docs/formats.md describes.
"""

import io
import json
import zipfile
import zlib
from collections import Counter
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from functools import cache
from typing import Any

import numpy as np

from bnpts.durations.base import Duration
from bnpts.emissions.base import Emission
from bnpts.models import description
from bnpts.models.model import Composition, Model

CONTAINERS: dict[str, Any] = {"list": list, "tuple": tuple, "set": set, "frozenset": frozenset}
MAPPINGS: dict[str, Any] = {"dict": dict, "Counter": Counter}
FORMAT_1_CLASSES = {"Layout": "Encoder"}  # with their present names
FORMAT_1_FIELDS = {"_layout": "_encoder"}
DAMAGE = zipfile.BadZipFile, zlib.error, EOFError, OSError, KeyError, TypeError, ValueError, NotImplementedError


@cache
def _classes() -> dict[str, type]:
    from bnpts import data, inference, models, parallel, results, transitions
    from bnpts.data import provenance
    from bnpts.emissions.bundle import Bundle

    chain, factorial, ascent = inference.chain, inference.factorial, inference.ascent
    listed = (
        *(data.Dataset, data.Paths, parallel.cuts.CutPaths, parallel.cuts.Side, Bundle, transitions.Moves),
        *(models.Parameters, models.Statistics, models.Belief, models.Process, data.Encoder),
        *(provenance.Recipe, provenance.Derivation, provenance.InputRows),
        *(models.symmetry.Symmetry, results.Recorder, results.recorder.Record),
        *(results.sources.SourceRecorder, results.sources.Whole, factorial.FactorialProgress, factorial.sweep.State),
        *(chain.Progress, inference.gibbs.Draw, inference.warmup.Search, inference.score.Score),
        *(ascent.Climb, inference.steps.Position, inference.stochastic.Blend),
    )
    return {kind.__name__: kind for kind in listed}


def freeze(value: Any, context: Mapping[str, Any]) -> bytes:
    """An object in `context`, such as the data, is stored only by its name there."""
    names, blob = {id(item): name for name, item in context.items()}, io.BytesIO()

    def frozen(item: Any) -> Any:
        if item is None or type(item) in (bool, int, float, str):
            return item
        if id(item) in names:
            return ["context", names[id(item)]]
        if isinstance(item, np.ndarray | np.generic):
            start = blob.tell()
            blob.write(item.tobytes())
            return ["array" if isinstance(item, np.ndarray) else "scalar", item.dtype.str, item.shape, start]
        if isinstance(item, np.random.Generator):
            return ["generator", item.bit_generator.state]
        if isinstance(item, Model | Composition | Emission | Duration):
            return ["part", description.describe(item)]
        if (kind := type(item).__name__) in CONTAINERS:
            return [kind, *map(frozen, item)]
        if kind in MAPPINGS:
            return [kind, *([frozen(key), frozen(own)] for key, own in item.items())]
        assert _classes()[kind] is type(item)
        keys = (
            [field.name for field in fields(item)]
            if is_dataclass(item)
            else getattr(item, "_fields", None) or vars(item)
        )
        return ["object", kind, {key: frozen(getattr(item, key)) for key in keys}]

    text, archive = json.dumps(frozen(value), separators=(",", ":")), io.BytesIO()
    with zipfile.ZipFile(archive, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as opened:
        opened.writestr("state.json", text)
        opened.writestr("arrays", blob.getbuffer())
    return archive.getvalue()


def thaw(frozen: bytes, context: Mapping[str, Any]) -> Any:
    """Raises one of DAMAGE if the bytes are not whole."""
    with zipfile.ZipFile(io.BytesIO(frozen)) as opened:
        tree, blob = json.loads(opened.read("state.json")), opened.read("arrays")

    def thawed(item: Any) -> Any:
        if not isinstance(item, list):
            return item
        kind, *rest = item
        if kind in ("array", "scalar"):
            array = np.frombuffer(blob, rest[0], int(np.prod(rest[1])), rest[2]).reshape(rest[1]).copy()
            return array if kind == "array" else array[()]
        if kind == "generator":
            (rng := np.random.default_rng(0)).bit_generator.state = rest[0]
            return rng
        if kind == "object":
            values = {FORMAT_1_FIELDS.get(key, key): thawed(value) for key, value in rest[1].items()}
            return _built(_classes()[FORMAT_1_CLASSES.get(rest[0]) or rest[0]], values)
        if kind in MAPPINGS:
            return MAPPINGS[kind]({thawed(key): thawed(own) for key, own in rest})
        if kind in CONTAINERS:
            return CONTAINERS[kind](map(thawed, rest))
        return context[rest[0]] if kind == "context" else description.restore(_migrated(rest[0]))

    return thawed(tree)


def _migrated(described: Any) -> Any:
    """Bring a described part up to date. In format 1, the columns of a Categorical always shared one alphabet."""
    if isinstance(described, list):
        return [_migrated(item) for item in described]
    if not isinstance(described, dict):
        return described
    settings = {name: _migrated(value) for name, value in described["settings"].items()}
    if described["name"] == "Categorical" and not described["own"] and settings["categories"] is None:
        settings.setdefault("shared", True)
    return described | {"settings": settings}


def _built(kind: type, values: dict[str, Any]) -> Any:
    if issubclass(kind, tuple):
        return kind(**values)
    made: Any = object.__new__(kind)
    for key, value in values.items():
        object.__setattr__(made, key, value)
    return made
