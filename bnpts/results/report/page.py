"""Fills the templates. Every name and word from the data is escaped there."""

from __future__ import annotations

import base64
import hashlib
from pathlib import Path
from typing import TYPE_CHECKING, Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from bnpts._version import __version__
from bnpts.results import prose
from bnpts.results.palette import colour
from bnpts.results.report import charts, timeline

if TYPE_CHECKING:
    from bnpts.results.fit import Fit

MOST_QUANTITIES, MOST_STATES, MOST_NOTES = 24, 200, 30
TEMPLATES = Environment(loader=PackageLoader(__package__, "."), autoescape=True, undefined=StrictUndefined)


def _words(fit: Fit, quantities: int) -> dict[str, Any]:
    found = {name: prose.state_table(own, quantities) for name, own in fit._tabled.items()}
    return {
        "finding": fit._finding,
        "heading": fit._heading,
        "diagnostics": fit.diagnostics,
        "warnings": prose.warnings(fit),
        "energy": prose.energy(fit),
        "tables": {name: (header, rows[:MOST_STATES]) for name, (header, rows) in found.items()},
        "legend": prose.legend(fit),
        "colour": colour,
    }


def _without_folder(note: str, files: tuple[str, ...]) -> str:
    """The page is for sending, and the sender's folders are not."""
    return next((Path(file).name + note[len(file) :] for file in files if note.startswith(f"{file}:")), note)


def brief(fit: Fit) -> str:
    """For a notebook, which may run no script."""
    return TEMPLATES.get_template("brief.html").render(_words(fit, prose.PRINTED_QUANTITIES))


def report(fit: Fit, command: str | None = None) -> str:
    sources = [Path(file).name for file in dict.fromkeys(fit.data.files)]
    script = Path(__file__).with_name("zoom.js").read_text(encoding="utf-8")
    return TEMPLATES.get_template("page.html").render(
        _words(fit, MOST_QUANTITIES),
        title=", ".join(sources[:3]) + (" and others" if sources[3:] else "") or "the data",
        timeline=timeline.timeline(fit),
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        details={name: charts.details(own) for name, own in fit._tabled.items()},
        traces=charts.traces(fit),
        checks=fit._checks,
        kinetics=prose.kinetics(fit),
        notes=[_without_folder(note, fit.data.files) for note in fit.data.notes[:MOST_NOTES]],
        command=command,
        model=repr(fit.model)[:5000],
        settings=fit.settings,
        version=__version__,
    )
