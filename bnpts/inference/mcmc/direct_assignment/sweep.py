"""One sweep of the direct assignment sampler (thesis 3.4.3).

The target is the posterior under the untruncated prior, β ~ GEM(γ). Every step is a Gibbs step. The transition rows
and the conjugate emission parameters are integrated out of the labels' step. They are drawn afterwards, for the record
and for any missing cells. Duration parameters are not integrated out, which lets the last segments be censored.
"""

from dataclasses import replace
from typing import cast

from numpy.random import Generator

from bnpts import messages
from bnpts.data import Paths
from bnpts.emissions.containers.densities import Rows
from bnpts.emissions.protocols import conjugacy, hidden_variables
from bnpts.emissions.protocols.capabilities import family_lacking
from bnpts.inference.mcmc.draws import Draw
from bnpts.messages import Workspace
from bnpts.models import Model, Parameters, Problem
from bnpts.transitions import HDP


def refusal(model: Model) -> str | None:
    """Return the reason why direct assignment cannot sample this model, or None if it can."""
    if not model.learns_states:
        return "it is for HDPHMM and HDPHSMM, whose number of states is learned"
    if family := family_lacking(model.emission, conjugacy.Collapsible):
        return f"it cannot integrate out the parameters of {family}"
    if model.state_emissions or model.state_durations:
        return "its states must all have one prior"
    if model.duration and not model.duration.allows_any_length:
        return f"it changes a row at a time, which these {type(model.duration).__name__} durations can rule out"
    return None


def direct_sweep(problem: Problem, paths: Paths, previous: Parameters, workspace: Workspace, rng: Generator) -> Draw:
    """Draw what the data leaves unseen, then each row's label in turn, and then the parameters given the labels.

    The draw has at least as many states as `paths`, and at least one of them has no rows. Such spare states stand for
    the infinitely many that are unused, and share the rest of β.
    """
    from bnpts.inference.mcmc.direct_assignment.labels import resample_labels  # numba takes a while to load

    model = problem.model
    rows = hidden_variables.sample_missing(model.emission, previous.emission, problem.rows, paths, rng)
    augmented = problem.sample_hidden(rows, paths, previous, rng)
    paths, previous = resample_labels(problem, augmented, paths, previous, rng)
    parameters = _sample_parameters(problem, augmented, paths, previous, rng)

    chain = parameters.chain(model.duration)
    log_likelihoods = messages.log_likelihoods(chain, problem.log_potentials(parameters, rows), workspace)
    return Draw(parameters, paths, float(log_likelihoods.sum()), rows)


def _sample_parameters(
    problem: Problem, augmented: Rows, paths: Paths, previous: Parameters, rng: Generator
) -> Parameters:
    """Draw the parameters given the paths, as the weak-limit sampler does, but with no truncation in β's prior."""
    model = problem.model.resized(paths.n_states)
    statistics = model.statistics(problem.emission_statistics(augmented, paths), paths, previous, rng)
    untruncated_prior = replace(cast(HDP, model.transitions), truncated=False)
    return Parameters(
        untruncated_prior.draw(statistics.transition, previous.transition, rng),
        model.sample_emission(statistics.emission, previous.emission, rng),
        model.sample_duration(statistics.duration, previous.duration, rng),
    )
