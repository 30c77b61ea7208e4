"""What each algorithm's checkpoint may hold. These names, versions and fields are the stored format.

tests/stored holds checkpoints of every released format, and `io/checkpoints/migrations.py` brings them up to date.
"""

from bnpts._factors import Factor, MixtureExpectations
from bnpts.data import Dataset, Encoder, Paths
from bnpts.data.provenance import Derivation, InputRows, Recipe
from bnpts.durations.negative_binomial import StageExpectations
from bnpts.durations.poisson import RateExpectations
from bnpts.emissions.containers.bundle import Bundle
from bnpts.emissions.numerics.regression_estimates import RegressionExpectations
from bnpts.inference.init.score import Score
from bnpts.inference.init.search import SearchState
from bnpts.inference.mcmc.chain import ChainState
from bnpts.inference.mcmc.draws import Draw
from bnpts.inference.mcmc.factorial.chain import FactorialChainState
from bnpts.inference.mcmc.factorial.posterior import FactorialRelabeller, JointDraw
from bnpts.inference.mcmc.factorial.sweep import FactorialDraw
from bnpts.inference.mcmc.hogwild import HogwildState
from bnpts.inference.mcmc.relabelling import RelabelledDraws, Relabeller
from bnpts.inference.optimize.cavi import Agenda, CAVIState
from bnpts.inference.optimize.coordinate_ascent import Iterate
from bnpts.inference.optimize.em import EMState
from bnpts.inference.optimize.moments.descent import DescentState
from bnpts.inference.optimize.svi import SVIState, SVITrace
from bnpts.io.checkpoints import Record, Schema
from bnpts.models import Parameters, Process, Statistics, VariationalPosterior
from bnpts.models.compositions.subhmm import SubHMMExpectations
from bnpts.models.fixed_model import FixedModel
from bnpts.models.symmetry import Symmetry
from bnpts.runtime.algorithm import JobState
from bnpts.runtime.mpi.cuts import CutPaths, RunBeyondCut
from bnpts.transitions import TransitionParameters

_JOB = Record("JobState", 1, JobState, "rng state kept")
_PARAMETERS = (
    Record("Parameters", 1, Parameters, "transition emission duration"),
    Record("TransitionParameters", 1, TransitionParameters, "initial matrix shared_weights concentrations shapes"),
    Record("Bundle", 1, Bundle, "parts"),
)
_RELABELLED_DRAWS = (
    Record("Paths", 1, Paths, "edges states n_states offsets"),
    Record("Symmetry", 1, Symmetry, "pinned allowed inner"),
    Record("RelabelledDraws", 1, RelabelledDraws, "sizes labels occupancy parameters scalars"),
    Record(
        "Relabeller",
        1,
        Relabeller,
        "symmetry draws n_draws offsets reference labels count_differences is_label_used segment_starts",
    ),
)
_ESTIMATES = (
    Record("Statistics", 1, Statistics, "transition emission duration occupancy"),
    Record("VariationalPosterior", 1, VariationalPosterior, "parameters active kl_divergence statistics"),
    Record("Iterate", 1, Iterate, "posterior statistics log_normaliser"),
)

# The arguments of any run: its data, and the earlier result that it starts from.
INPUTS = Schema(
    *_PARAMETERS,
    Record(
        "Dataset",
        1,
        Dataset,
        "values offsets columns sequence_names categories time time_name named_columns listed files lines origins "
        "notes groups instants time_zone recipe input_rows underived",
    ),
    Record("Recipe", 1, Recipe, "time sequence group missing date_order every derivation"),
    Record("Derivation", 1, Derivation, "transform source_columns consumed learned"),
    Record("InputRows", 1, InputRows, "positions table_offsets recordings"),
    Record("Encoder", 1, Encoder, "columns positional by_name flat recipe"),
    Record("Process", 1, Process, "fixed"),
    Record("FixedModel", 1, FixedModel, "emission duration parameters encoder given_shapes likelihood_weight"),
)

# The weak-limit sampler and direct assignment, on one process or on ranks.
GIBBS = Schema(
    _JOB,
    *_PARAMETERS,
    *_RELABELLED_DRAWS,
    Record("ChainState", 1, ChainState, "draw steps move_counts search", transient="run"),
    Record("HogwildState", 1, HogwildState, "draw steps move_counts drift new_draws"),
    Record("Draw", 1, Draw, "parameters paths log_density rows"),
    Record("CutPaths", 1, CutPaths, "edges states n_states offsets before after"),
    Record("RunBeyondCut", 1, RunBeyondCut, "state rows beyond"),
    Record(
        "SearchState",
        1,
        SearchState,
        "draw score best_score n_trials refused_merges split_tries is_merging merges_singly",
    ),
    Record("Score", 1, Score, "emission_size prior_draws"),
)

FACTORIAL = Schema(
    _JOB,
    *_PARAMETERS,
    *_RELABELLED_DRAWS,
    Record("FactorialChainState", 1, FactorialChainState, "draw steps move_counts best best_score heat"),
    Record("FactorialDraw", 1, FactorialDraw, "parameters labels"),
    Record("FactorialRelabeller", 1, FactorialRelabeller, "relabellers segment_starts joint_draws stride"),
    Record("JointDraw", 1, JointDraw, "emissions paths"),
)

EM = Schema(
    _JOB,
    *_PARAMETERS,
    *_ESTIMATES,
    Record("EMState", 1, EMState, "iterate steps previous_objective converged n_refill_tries refilled"),
)

# Coordinate ascent and SVI.
MEAN_FIELD = Schema(
    _JOB,
    *_PARAMETERS,
    *_ESTIMATES,
    Record("Factor", 1, Factor, "point expectations"),
    Record("MixtureExpectations", 1, MixtureExpectations, "log_weights components"),
    Record("RegressionExpectations", 1, RegressionExpectations, "offset input_root spread"),
    Record("SubHMMExpectations", 1, SubHMMExpectations, "transition_weights log_sticks leaves"),
    Record("RateExpectations", 1, RateExpectations, "geometric_mean offset"),
    Record("StageExpectations", 1, StageExpectations, "r_probs geometric_means"),
    Record("CAVIState", 1, CAVIState, "iterate steps previous_objective converged has_stalled agenda"),
    Record("Agenda", 1, Agenda, "round_number states_to_split has_split"),
    Record(
        "SVIState",
        1,
        SVIState,
        "posterior statistics delay n_samples n_rows blended steps n_passes pass_seed batches_in_pass rows_in_pass "
        "recent_log_normalisers last_kl_divergence is_finished",
    ),
    Record("SVITrace", 1, SVITrace, "log_normalisers kl_divergences"),
)

MOMENTS = Schema(
    _JOB,
    Record("DescentState", 1, DescentState, "counts steps recent_divergences longest_leap is_finished"),
)
