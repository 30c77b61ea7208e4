"""Brings the tree of an older checkpoint up to date. It works on the JSON alone, and knows no class.

Format 1 stored `["object", class name, fields]`, under the names that the code then had.
"""

from collections.abc import Mapping
from typing import Any

from bnpts.io.checkpoints.schema import SchemaMismatch

Fields = dict[str, Any]

RECENT_MINIBATCHES, RECENT_ITERATIONS = 32, 11  # that version 1 of SVIState and of DescentState remembers


def _record(name: str, **fields: Any) -> list[Any]:
    return ["record", name, 1, fields]


NO_RECIPE = _record(
    "Recipe", time=None, sequence=None, group=None, missing=None, date_order=None, every=None, derivation=None
)

# For each class of format 1 whose fields have kept their meaning: its record's name, and the fields that were renamed.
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
    "Position": ("Iterate", {"belief": "posterior", "log_total": "log_normaliser"}),
    "Score": ("Score", {}),
    "Search": (
        "SearchState",
        {
            "best": "best_score",
            "steps": "n_trials",
            "refused": "refused_merges",
            "merging": "is_merging",
            "one_at_a_time": "merges_singly",
        },
    ),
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


def from_format_1(tree: Any, run: Mapping[str, Any]) -> Any:
    """Return the tree of an archive in the present format. `run` is the content of its run.json.

    A run that began in format 1 goes on to write states in the present format, and those pass unchanged.
    """
    match tree:
        case ["object", name, fields]:
            converted = {key: from_format_1(item, run) for key, item in fields.items() if key != "problem"}
            if name == "Parameters" and run["function"] == "fit_variational":
                converted |= {part: _factor(converted[part]) for part in ("emission", "duration")}
            return RESHAPED[name](converted, run) if name in RESHAPED else _renamed(name, converted)
        case ["dict", *pairs] if run["function"] == "fit_moments" and "leap" in (key for key, _ in pairs):
            return _descent(dict(pairs))
        case ["set", *items]:
            return ["frozenset", *items]
        case ["part", described]:
            return ["part", _with_shared_alphabets(described)]
        case ["record" | "array" | "scalar" | "generator" | "context", *_]:
            return tree
        case list():
            return [from_format_1(item, run) for item in tree]
    return tree


def _renamed(name: str, fields: Fields) -> Any:
    if name not in RENAMED:
        raise SchemaMismatch(f"it holds a {name!r}, which format 1 never had")
    record_name, new_names = RENAMED[name]
    renamed = {new_names.get(key, key): item for key, item in fields.items()}
    return _record(record_name, **ADDED.get(name, {}) | renamed)


def _process(old: Fields, run: Mapping[str, Any]) -> Any:
    fixed = _record(
        "FixedModel",
        emission=old["_emission"],
        duration=old["_duration"],
        parameters=old["_values"],
        encoder=old["_layout"],
        given_shapes=old["_shapes"],
        likelihood_weight=old["_weight"],
    )
    return _record("Process", fixed=fixed)


def _relabelled_draw(old: Fields, run: Mapping[str, Any]) -> Any:
    """Convert one recorded draw to a run of draws that has just the one."""
    _, _, (size,), _ = old["slots"]
    parameters = dict(_items(old["parameters"]))
    tag, dtype, _, start = parameters["transitions"]
    parameters["transitions"] = [tag, dtype, [size * size], start]
    return _record(
        "RelabelledDraws",
        sizes=["list", size],
        labels=old["slots"],
        occupancy=old["rows"],
        parameters=["dict", *map(list, parameters.items())],
        scalars=["dict", *([name, ["list", value]] for name, value in _items(old["scalars"]))],
    )


def _relabeller(old: Fields, run: Mapping[str, Any]) -> Any:
    return _renamed("Recorder", old | {"n_draws": len(_items(old["records"]))})


def _factor(stored_dict: list[Any]) -> Any:
    """Convert a family's mean field factor, which was a dict with its expectations among its parameters.

    They stay in the point estimate too, until the next M-step, since a user's family may have entries of those names.
    """
    entries = dict(_items(stored_dict))
    expectations = _expectations(entries)
    if expectations is None:
        return stored_dict
    point = ["dict", *([name, item] for name, item in entries.items() if name not in ("move_weights", "sticks"))]
    return _record("Factor", point=point, expectations=expectations)


def _expectations(entries: Fields) -> Any:
    """Tell from a factor's entries what family it is of, and return its expectations. Plain parameters have none."""

    def without(name: str) -> Any:
        return _expectations({key: item for key, item in entries.items() if key != name})

    match entries:
        case {"move_weights": weights}:
            sticks, leaves = entries.get("sticks"), without("move_weights")
            return _record("SubHMMExpectations", transition_weights=weights, log_sticks=sticks, leaves=leaves)
        case {"log_weights": log_weights}:
            return _record("MixtureExpectations", log_weights=log_weights, components=without("log_weights"))
        case {"offset": offset, "root": root, "spread": spread}:
            return _record("RegressionExpectations", offset=offset, input_root=root, spread=spread)
        case {"r_probs": r_probs, "chances": chances}:
            return _record("StageExpectations", r_probs=r_probs, geometric_means=chances)
        case {"like": like, "offset": offset}:
            return _record("RateExpectations", geometric_mean=like, offset=offset)
        case {"natural": array} | {"chances": array} | {"logs": array}:
            return array
    by_group: dict[int, Fields] = {}  # A Product's entries start with their group's number.
    for key, item in entries.items():
        number, _, name = key.partition("_")
        if number.isdigit():
            by_group.setdefault(int(number), {})[name] = item
    of_groups = [_expectations(by_group[number]) for number in sorted(by_group)]
    return ["tuple", *of_groups] if any(of_groups) else None


# In format 1, each algorithm's state also held its random generator and what it had recorded.


def _chain(old: Fields, run: Mapping[str, Any]) -> Any:
    common = {"draw": old["draw"], "steps": old["sweeps"], "move_counts": old["moves"]}
    if run["arguments"].get("mpi") == "hogwild":
        state = _record("HogwildState", **common, drift=["tuple", *_items(old["drift"])], new_draws=["tuple"])
    else:
        state = _record("ChainState", **common, search=old["search"])
    return _record("JobState", rng=old["rng"], state=state, kept=old["recorder"])


def _factorial_chain(old: Fields, run: Mapping[str, Any]) -> Any:
    state = _record(
        "FactorialChainState",
        draw=old["state"],
        steps=old["sweeps"],
        move_counts=old["moves"],
        best=old["best"],
        best_score=old["best_score"],
        heat=old["heat"],
    )
    return _record("JobState", rng=old["rng"], state=state, kept=old["recorder"])


def _ascent(old: Fields, run: Mapping[str, Any]) -> Any:
    """Convert a state of EM or of batch mean field. It was always saved between two passes, outside any search."""
    common = {
        "iterate": old["position"],
        "steps": len(_items(old["objective"])),
        "previous_objective": old["before"],
        "converged": old["converged"],
    }
    if run["function"] == "fit_em":
        state = _record("EMState", **common, n_refill_tries=old["repairs"], refilled=old["refilled"])
    else:
        state = _record("CAVIState", **common, has_stalled=old["searched"], agenda=None)
    return _record("JobState", rng=old["rng"], state=state, kept=old["objective"])


def _svi(old: Fields, run: Mapping[str, Any]) -> Any:
    log_normalisers, kl_divergences = _items(old["per_row"]), _items(old["penalties"])
    state = _record(
        "SVIState",
        posterior=old["belief"],
        statistics=old["statistics"],
        delay=old["delay"],
        n_samples=old["samples"],
        n_rows=old["rows"],
        blended=old["blended"],
        steps=len(log_normalisers),
        n_passes=old["passes"],
        pass_seed=old["order"],
        batches_in_pass=old["batches"],
        rows_in_pass=old["seen"],
        recent_log_normalisers=["tuple", *log_normalisers[-RECENT_MINIBATCHES:]],
        last_kl_divergence=kl_divergences[-1] if kl_divergences else 0.0,
        is_finished=old["ended"],
    )
    trace = _record("SVITrace", log_normalisers=old["per_row"], kl_divergences=old["penalties"])
    return _record("JobState", rng=old["rng"], state=state, kept=trace)


def _descent(old: Fields) -> Any:
    """Convert a state of the method of moments. It was a plain dict, and needs no generator once it has begun."""
    divergences = _items(old["objective"])
    state = _record(
        "DescentState",
        counts=old["counts"],
        steps=len(divergences),
        recent_divergences=["tuple", *divergences[-RECENT_ITERATIONS:]],
        longest_leap=old["leap"],
        is_finished=old["converged"],
    )
    return _record("JobState", rng=None, state=state, kept=old["objective"])


def _items(container: list[Any]) -> list[Any]:
    """Return the items of a stored list, without its tag."""
    return container[1:]


RESHAPED = {
    "Process": _process,
    "Record": _relabelled_draw,
    "Recorder": _relabeller,
    "Progress": _chain,
    "FactorialProgress": _factorial_chain,
    "Climb": _ascent,
    "Blend": _svi,
}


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
