"""Runs of Gibbs sweeps that never return to Python, for a model whose parts all have a compiled form.

On short data, nearly all of a sweep's time would otherwise go to calls between its steps, with the GIL held. A run
makes the same draws as `gibbs_step` does from the same generator, since the families' methods call the same parts.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from bnpts._kernels import sweeps
from bnpts._parameters import take
from bnpts._types import Floats, Values
from bnpts.data import Paths
from bnpts.data.stacked_paths import StackedPaths
from bnpts.emissions.containers.densities import Rows
from bnpts.inference.mcmc import reachable_states
from bnpts.inference.mcmc.draws import Draw, Draws
from bnpts.inference.mcmc.gibbs import SplitMergeMoves
from bnpts.messages import Workspace
from bnpts.messages.chain import SHARE_CELLS
from bnpts.messages.passes.stretches import count_stretches
from bnpts.models import Parameters, Problem
from bnpts.models.problem import SERIAL
from bnpts.transitions import TransitionParameters

MOST_SWEEPS = 32  # in a run
MOST_BYTES = 1 << 20  # of the draws that a run keeps
SEGMENT_BYTES = 48  # A segment takes 12, in room for twice as many, in this run and in the last.
KEEP_ALL_STATES = -1.0  # as the chance below which a state is left out


def can_run_compiled(problem: Problem) -> bool:
    """Tell whether whole sweeps of a problem can be compiled, and its data is too small to share among threads."""
    model, constraints = problem.model, problem.constraints
    parts = [model.transitions, *model.emissions, *model.durations]
    # A user's subclass may have changed any method, so a class must define `compiled` itself.
    are_compiled = all("compiled" in vars(type(part)) and type(part).__module__.startswith("bnpts.") for part in parts)
    has_plain_states = not model.symmetry.numbered.any()
    is_unconstrained = constraints.labels is None and constraints.may_change is None
    is_one_share = len(problem.lengths) == 1 or problem.n_rows * model.size < 2 * SHARE_CELLS
    is_one_stretch = count_stretches(problem.n_rows, len(model.durations) + 1, model.size) == 1
    is_for_one_thread = problem.reducer is SERIAL and is_one_share and is_one_stretch
    return are_compiled and has_plain_states and is_unconstrained and is_for_one_thread


@dataclass(frozen=True)
class Run:
    """The draws of some consecutive sweeps. Every array has the draw as its first axis."""

    transition: Values  # as `TransitionParameters.from_part` takes them
    emission: Values
    duration: Values
    paths: StackedPaths
    log_densities: Floats

    def __len__(self) -> int:
        return len(self.log_densities)

    def draw(self, sweep: int, rows: Rows = None) -> Draw:
        """Return one of the draws."""
        parameters = _parameters_at(sweep, self.transition, self.emission, self.duration)
        return Draw(parameters, self.paths.of_draw(sweep), float(self.log_densities[sweep]), rows)

    def stacked(self) -> Draws:
        """Return all of the draws, in the form in which they are recorded."""
        concentrations = dict(self.transition)
        rows = concentrations.pop("rows")
        concentrations.pop("shared_weights", None)
        parameters = Parameters(TransitionParameters(rows[:, -1], rows[:, :-1]), self.emission, self.duration)
        return Draws(parameters.named(), {"log_density": self.log_densities, **concentrations}, self.paths)


def run_sweeps(
    problem: Problem,
    paths: Paths,
    previous: Parameters,
    prune_states: Sequence[bool],
    workspace: Workspace,
    rng: Generator,
    split_merge: SplitMergeMoves | None = None,
) -> Run:
    """Make at least one sweep, and at most one for each entry of `prune_states`. See `gibbs_step`.

    Any `split_merge` moves belong to the first sweep. The draws do not depend on how sweeps are grouped into runs.
    """
    model, n_rows = problem.model, len(problem.data)
    augmented = None
    if split_merge:
        augmented = problem.sample_hidden(problem.rows, paths, previous, rng)
        paths, previous = split_merge(problem.rows, augmented, paths, previous)

    transitions, emission, duration = parts = model.compiled_parts(previous)
    emission.attach(problem.rows, problem.likelihood_weight, augmented)
    messages = workspace.messages(len(model.durations) + 1, int(problem.lengths.max()), model.size)
    sweeper = sweeps.Sweeper(transitions, emission, duration, workspace.block(model.size), messages)

    parameter_bytes = sum(values.nbytes for values in emission.parameters.values()) + transitions.statistics.nbytes
    draw_bytes = parameter_bytes + SEGMENT_BYTES * len(paths.edges)
    n_sweeps = min(len(prune_states), MOST_SWEEPS, MOST_BYTES // draw_bytes + 1)
    negligible = np.where(prune_states[:n_sweeps], reachable_states.NEGLIGIBLE, KEEP_ALL_STATES)
    history = sweeps.History([part for part in parts if part], n_sweeps)
    edges, states = workspace.segments(n_rows + 1 + n_sweeps * 2 * len(paths.edges))
    bounds, log_densities = np.empty(n_sweeps + 1, np.int64), np.empty(n_sweeps)
    with workspace.turn.given_up():
        n_drawn, n_whole = sweeper.run(paths, negligible, history, edges, states, bounds, log_densities, rng)
    workspace.forget_block()

    transition_draws, emission_draws, duration_draws, *_ = (
        take(stacked, slice(n_drawn)) for stacked in (*history.stacked, {})
    )
    entries, no_cuts = slice(bounds[n_whole]), np.zeros(n_whole, bool)
    drawn_paths = StackedPaths(
        edges[entries].copy(), states[entries].copy(), bounds[: n_whole + 1], no_cuts, model.size, paths.offsets
    )
    if n_whole < n_drawn:  # The scaled pass declined, and another must draw the last sweep's paths.
        parameters = _parameters_at(n_whole, transition_draws, emission_draws, duration_draws)
        with workspace.turn.given_up():
            last_paths, log_densities[n_whole] = problem.sample_paths(parameters, problem.rows, workspace, rng)
        drawn_paths = StackedPaths.joined([drawn_paths, StackedPaths.of([last_paths])])
    return Run(transition_draws, emission_draws, duration_draws, drawn_paths, log_densities[:n_drawn])


def _parameters_at(sweep: int, transition: Values, emission: Values, duration: Values) -> Parameters:
    """Pick one sweep's parameters out of those of a run."""
    return Parameters(
        TransitionParameters.from_part(take(transition, sweep)), take(emission, sweep), take(duration, sweep)
    )
