"""Fills the HTML templates, which escape every name and word from the data."""

import base64
import hashlib
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from bnpts._version import __version__
from bnpts.results import prose
from bnpts.results.diagnostics.checks import predictive_checks
from bnpts.results.diagnostics.verdict import diagnose
from bnpts.results.plots.palette import colour
from bnpts.results.posterior import Result
from bnpts.results.report.charts import trace_charts
from bnpts.results.report.state_charts import state_details
from bnpts.results.report.timeline import timeline

MAX_QUANTITIES = 24
MAX_TABLED_STATES = 200
MAX_NOTES = 30
MAX_TITLE_FILES = 3
MAX_MODEL_CHARACTERS = 5000
TEMPLATES = Environment(loader=PackageLoader(__package__, "."), autoescape=True, undefined=StrictUndefined)


def brief(result: Result) -> str:
    """Return the finding, the tables and the verdict as a piece of HTML for a notebook, which may run no script."""
    return TEMPLATES.get_template("brief.html").render(_shared_context(result, prose.PRINTED_QUANTITIES))


def report(result: Result, command: str | None = None) -> str:
    """Return the whole page. It shows `command` as the way to repeat the run."""
    files = result.data.files
    script = Path(__file__).with_name("zoom.js").read_text(encoding="utf-8")
    script_hash = hashlib.sha256(script.encode()).digest()  # the page's security policy lets no other script run
    return TEMPLATES.get_template("page.html").render(
        _shared_context(result, MAX_QUANTITIES),
        title=_title(files),
        timeline=timeline(result),
        script=script,
        script_hash=base64.b64encode(script_hash).decode(),
        details={name: state_details(part) for name, part in result.sources_or_self.items()},
        traces=trace_charts(result),
        checks=predictive_checks(result),
        kinetics=prose.kinetics_lines(result),
        notes=[_without_folder(note, files) for note in result.data.notes[:MAX_NOTES]],
        command=command,
        model=repr(result.model)[:MAX_MODEL_CHARACTERS],
        settings=result.settings,
        version=__version__,
    )


def _shared_context(result: Result, max_quantities: int) -> dict[str, Any]:
    """Return the variables that both templates use."""
    state_tables = {}
    for name, part in result.sources_or_self.items():
        table = prose.state_text(part, max_quantities)
        state_tables[name] = prose.TextTable(table.header, table.rows[:MAX_TABLED_STATES])
    return {
        "finding": prose.finding(result),
        "heading": prose.heading(result),
        "diagnostics": diagnose(result),
        "warnings": prose.warnings(result),
        "energy": prose.energy_text(result),
        "state_tables": state_tables,
        "legend": prose.legend(result),
        "colour": colour,
    }


def _title(files: tuple[str, ...]) -> str:
    """Name the first few files that the data came from."""
    names = [Path(file).name for file in dict.fromkeys(files)]
    title = ", ".join(names[:MAX_TITLE_FILES])
    if len(names) > MAX_TITLE_FILES:
        title += " and others"
    return title or "the data"


def _without_folder(note: str, files: tuple[str, ...]) -> str:
    """Shorten the path that starts a note to its file's name. The page is for sending; the sender's folders are not."""
    for file in files:
        if note.startswith(f"{file}:"):
            return Path(file).name + note.removeprefix(file)
    return note
