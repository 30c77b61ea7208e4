"""A fit as one self-contained HTML page."""

import base64
import io
from importlib.resources import files
from pathlib import Path

from jinja2 import Environment, StrictUndefined
from matplotlib.figure import Figure

from bnpts.results import plots, prose
from bnpts.results.fit import Fit

MOST_QUANTITIES = 24


def report(fit: Fit) -> str:
    picture = io.BytesIO()
    fit._figure(Figure, None, None).savefig(picture, format="png", dpi=130)
    template = files(__package__).joinpath("report.html").read_text(encoding="utf-8")
    sources = [Path(file).name for file in dict.fromkeys(fit.data.files)]
    return (
        Environment(autoescape=True, undefined=StrictUndefined)
        .from_string(template)
        .render(
            title=", ".join(sources[:3]) + (" and others" if sources[3:] else "") or "the data",
            finding=fit._finding,
            heading=fit._heading,
            diagnostics=fit.diagnostics,
            picture=base64.b64encode(picture.getvalue()).decode(),
            hidden_columns=max(len(fit._setup.columns) - plots.MOST_COLUMNS, 0),
            tables={name: prose.state_table(own, MOST_QUANTITIES) for name, own in fit._tabled.items()},
            colour=plots.colour,
            sources=bool(fit.components),
            energy=prose.energy(fit),
            legend=prose.legend(fit),
            kinetics=prose.kinetics(fit),
            warnings=prose.warnings(fit),
            model=repr(fit.model),
            settings=fit.settings,
        )
    )
