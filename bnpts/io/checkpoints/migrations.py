"""Brings the tree of an older checkpoint up to date. It works on the JSON alone, and knows no class.

Format 1 stored `["object", class name, fields]`, under the names that the code then had.
"""

from typing import Any

from bnpts.io.checkpoints.schema import SchemaMismatch

Fields = dict[str, Any]


def _record(name: str, **fields: Any) -> list[Any]:
    return ["record", name, 1, fields]


NO_RECIPE = _record(
    "Recipe", time=None, sequence=None, group=None, missing=None, date_order=None, every=None, derivation=None
)

# For each class of format 1 that has only changed its names: its record's name, and the fields that were renamed.
RENAMED: dict[str, tuple[str, dict[str, str]]] = {
    "Dataset": ("Dataset", {}),
    "Layout": ("Encoder", {}),
    "Paths": ("Paths", {}),
    "CutPaths": ("CutPaths", {}),
    "Side": ("RunBeyondCut", {}),
    "Bundle": ("Bundle", {}),
    "Symmetry": ("Symmetry", {}),
    "Moves": ("TransitionParameters", {"transitions": "matrix"}),
    "Parameters": ("Parameters", {"moves": "transition"}),
    "Statistics": ("Statistics", {"moves": "transition", "rows": "occupancy"}),
    "Belief": ("VariationalPosterior", {"penalty": "kl_divergence"}),
    "Draw": ("Draw", {}),
    "State": ("FactorialDraw", {}),
    "Whole": ("JointDraw", {}),
    "Record": ("RelabelledDraw", {"slots": "labels", "rows": "occupancy"}),
    "Recorder": (
        "Relabeller",
        {
            "records": "draws",
            "starts": "segment_starts",
            "_reference": "reference",
            "_slots": "labels",
            "_steps": "count_differences",
            "_visited": "is_label_used",
        },
    ),
    "SourceRecorder": (
        "FactorialRelabeller",
        {"recorders": "relabellers", "starts": "segment_starts", "wholes": "joint_draws"},
    ),
    **{name: (name, {}) for name in ("Progress", "FactorialProgress", "Search", "Score", "Climb", "Position", "Blend")},
}

# The fields that a class of format 1 may lack, with the values that they then had in effect.
ADDED: dict[str, Fields] = {
    "Dataset": {
        "groups": ["tuple"],
        "instants": None,
        "time_zone": None,
        "recipe": NO_RECIPE,
        "input_rows": None,
        "underived": None,
    },
    "Layout": {"recipe": NO_RECIPE},
    "Symmetry": {"inner": None},
}


def migrated(tree: Any, function: str) -> Any:
    """Return the tree of an archive in the present format. `function` names the method that wrote it."""
    match tree:
        case ["object", name, fields]:
            return _from_format_1(name, {key: migrated(item, function) for key, item in fields.items()}, function)
        case ["part", described]:
            return ["part", _with_shared_alphabets(described)]
        case ["record" | "array" | "scalar" | "generator" | "context", *_]:
            return tree
        case list():
            return [migrated(item, function) for item in tree]
    return tree


def _from_format_1(name: str, fields: Fields, function: str) -> Any:
    """Convert one object, whose fields are converted already."""
    if name == "Process":
        fixed = _record(
            "FixedModel",
            emission=fields["_emission"],
            duration=fields["_duration"],
            parameters=fields["_values"],
            encoder=fields["_layout"],
            given_shapes=fields["_shapes"],
            likelihood_weight=fields["_weight"],
        )
        return _record("Process", fixed=fixed)
    if name not in RENAMED:
        raise SchemaMismatch(f"it holds a {name!r}, which format 1 never had")
    record_name, new_names = RENAMED[name]
    renamed = {new_names.get(key, key): item for key, item in fields.items()}
    return _record(record_name, **ADDED.get(name, {}) | renamed)


def _with_shared_alphabets(described: Any) -> Any:
    """Bring a described part up to date. In format 1, the columns of a Categorical always shared one alphabet."""
    if isinstance(described, list):
        return [_with_shared_alphabets(item) for item in described]
    if not isinstance(described, dict):
        return described
    settings = {name: _with_shared_alphabets(value) for name, value in described["settings"].items()}
    if described["name"] == "Categorical" and not described["own"] and settings["categories"] is None:
        settings.setdefault("shared", True)
    return described | {"settings": settings}
