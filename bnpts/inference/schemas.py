"""What each algorithm's checkpoint may hold. These names, versions and fields are the stored format.

tests/stored holds checkpoints of every released format, and `io/checkpoints/migrations.py` brings them up to date.
"""

from dataclasses import fields

from bnpts.data import Dataset, Encoder, Paths
from bnpts.data.provenance import Derivation, InputRows, Recipe
from bnpts.emissions.bundle import Bundle
from bnpts.inference.chain import Progress
from bnpts.inference.init.score import Score
from bnpts.inference.init.search import Search
from bnpts.inference.mcmc.factorial.chain import FactorialProgress
from bnpts.inference.mcmc.factorial.posterior import FactorialRelabeller, JointDraw
from bnpts.inference.mcmc.factorial.sweep import FactorialDraw
from bnpts.inference.mcmc.gibbs import Draw
from bnpts.inference.mcmc.relabelling import RelabelledDraw, Relabeller
from bnpts.inference.optimize.cavi import Climb
from bnpts.inference.optimize.coordinate_ascent import Position
from bnpts.inference.optimize.svi import Blend
from bnpts.io.checkpoints import Record, Schema
from bnpts.models import Parameters, Process, Statistics, VariationalPosterior
from bnpts.models.fixed_model import FixedModel
from bnpts.models.symmetry import Symmetry
from bnpts.runtime.mpi.cuts import CutPaths, RunBeyondCut
from bnpts.transitions import TransitionParameters

PARAMETERS = (
    Record("Parameters", 1, Parameters, ("transition", "emission", "duration")),
    Record(
        "TransitionParameters",
        1,
        TransitionParameters,
        ("initial", "matrix", "shared_weights", "concentrations", "shapes"),
    ),
    Record("Bundle", 1, Bundle, ("parts",)),
)
RELABELLED_DRAWS = (
    Record("Paths", 1, Paths, ("edges", "states", "n_states", "offsets")),
    Record("CutPaths", 1, CutPaths, ("edges", "states", "n_states", "offsets", "before", "after")),
    Record("RunBeyondCut", 1, RunBeyondCut, ("state", "rows", "beyond")),
    Record("Symmetry", 1, Symmetry, ("pinned", "allowed", "inner")),
    Record("RelabelledDraw", 1, RelabelledDraw, ("labels", "occupancy", "parameters", "scalars")),
    Record(
        "Relabeller",
        1,
        Relabeller,
        ("symmetry", "draws", "offsets", "reference", "labels", "count_differences", "is_label_used", "segment_starts"),
    ),
)
ESTIMATES = (
    Record("Statistics", 1, Statistics, ("transition", "emission", "duration", "occupancy")),
    Record("VariationalPosterior", 1, VariationalPosterior, ("parameters", "active", "kl_divergence", "statistics")),
)

# The arguments of a run: its data, and the earlier result that it starts from.
INPUTS = Schema(
    *PARAMETERS,
    Record(
        "Dataset",
        1,
        Dataset,
        (
            *[
                "values",
                "offsets",
                "columns",
                "sequence_names",
                "categories",
                "time",
                "time_name",
                "named_columns",
                "listed",
                "files",
                "lines",
                "origins",
                "notes",
                "groups",
                "instants",
                "time_zone",
                "recipe",
                "input_rows",
                "underived",
            ],
        ),
    ),
    Record("Recipe", 1, Recipe, ("time", "sequence", "group", "missing", "date_order", "every", "derivation")),
    Record("Derivation", 1, Derivation, ("transform", "source_columns", "consumed", "learned")),
    Record("InputRows", 1, InputRows, ("positions", "table_offsets", "recordings")),
    Record("Encoder", 1, Encoder, ("columns", "positional", "by_name", "flat", "recipe")),
    Record("Process", 1, Process, ("fixed",)),
    Record(
        "FixedModel",
        1,
        FixedModel,
        ("emission", "duration", "parameters", "encoder", "given_shapes", "likelihood_weight"),
    ),
)

STATES = Schema(
    *PARAMETERS,
    *RELABELLED_DRAWS,
    *ESTIMATES,
    *(
        Record(x.__name__, 1, x, tuple(f.name for f in fields(x)))
        for x in (
            Draw,
            FactorialDraw,
            JointDraw,
            FactorialRelabeller,
            Progress,
            FactorialProgress,
            Search,
            Score,
            Climb,
            Position,
            Blend,
        )
    ),
)
