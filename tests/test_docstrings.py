"""Everything public has a whole NumPy-style docstring, whose examples run. Those may assume `np`, `pd` and `bnpts`."""

import doctest
import re
from importlib import import_module
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpydoc.validate import validate

import bnpts

PACKAGE = Path(bnpts.__file__).parent
MODULES_WITH_EXAMPLES = sorted(
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__")
    for path in PACKAGE.rglob("*.py")
    if ">>> " in path.read_text(encoding="utf-8")
)


@pytest.mark.filterwarnings("ignore::bnpts.FitWarning")
@pytest.mark.parametrize("module", MODULES_WITH_EXAMPLES)
def test_a_modules_examples_print_what_they_say(module, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"np": np, "pd": pd, "bnpts": bnpts}
    outcome = doctest.testmod(import_module(module), globs=names, optionflags=doctest.NORMALIZE_WHITESPACE)
    assert outcome.attempted > 0
    assert outcome.failed == 0


def referenced_names():
    """Return every name in the API reference, each followed by its members."""
    page = (PACKAGE.parent / "docs/api.md").read_text(encoding="utf-8")
    names = []
    for name, members in re.findall(r"^::: (\S+)(?:\s+options:\s+members: \[(.*?)\])?", page, re.MULTILINE | re.DOTALL):
        names += [name, *(f"{name}.{member}" for member in re.findall(r"\w+", members))]
    return names


def test_the_reference_has_every_public_name():
    modules = bnpts, bnpts.emissions, bnpts.durations, bnpts.hogwild
    public = {f"{module.__name__}.{name}" for module in modules for name in module.__all__}
    assert public - set(referenced_names()) == {"bnpts.__version__", *(module.__name__ for module in modules[1:])}


# numpydoc's codes for a missing docstring or summary, and for arguments, results and examples that are not described.
SUMMARY, ARGUMENTS, RESULT_AND_EXAMPLE = {"GL08", "SS01"}, {"PR01", "PR02", "PR04", "PR07"}, {"RT01", "RT03", "EX01"}
MADE_BY_THE_PACKAGE = "bnpts.Dataset", "bnpts.Fit", "bnpts.Process", "bnpts.Spectral"


@pytest.mark.parametrize("name", referenced_names())
def test_a_public_docstring_is_whole(name):
    report = validate(name)
    required = set(SUMMARY)
    if report["type"] not in ("property", "cached_property"):
        required |= RESULT_AND_EXAMPLE if name in MADE_BY_THE_PACKAGE else ARGUMENTS | RESULT_AND_EXAMPLE
    if name.startswith("bnpts.emissions.Emission."):  # the class's example defines them all
        required.remove("EX01")
    assert [f"{code}: {message}" for code, message in report["errors"] if code in required] == []
