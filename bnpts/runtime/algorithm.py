"""What an algorithm is to the driver: an `init`, and phases that each repeat a pure step over a state."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import ceil, inf
from typing import Generic, Protocol, TypeVar

from numpy.random import Generator

from bnpts.messages import Workspace


class AlgorithmState(Protocol):
    """All that an algorithm needs to go on, but for its random generator. A step never changes one in place."""

    @property
    def steps(self) -> int:
        """The work done so far, in sweeps or in passes over the data. One step may add several, or none."""

    @property
    def is_finished(self) -> bool:
        """Whether the algorithm has ended by itself, as by converging."""


State = TypeVar("State", bound=AlgorithmState)
Kept = TypeVar("Kept")


@dataclass(frozen=True)
class Phase(Generic[State]):
    """A step that is repeated for as long as the state's `steps` are below `until`, and no earlier phase applies."""

    step: Callable[[State, Workspace, Generator], State]
    until: float = inf
    keep: bool = False  # whether the states that it gives are recorded
    # Given a number n, this makes from 1 to n steps at once, and more quickly. The state that it returns lets `record`
    # record all of them.
    leap: Callable[[State, int, Workspace, Generator], State] | None = None

    def advanced(self, state: State, until: int, workspace: Workspace, rng: Generator) -> State:
        """Make a step; or a leap that stays within this phase, and does not pass step `until`."""
        if self.leap:
            return self.leap(state, ceil(min(until, self.until)) - state.steps, workspace, rng)
        return self.step(state, workspace, rng)


def phase_of(phases: Sequence[Phase[State]], state: State) -> Phase[State]:
    """Return the phase that makes the next step from this state."""
    for phase in phases:
        if state.steps < phase.until:
            return phase
    raise ValueError(f"no phase goes on past step {state.steps}")


def run_until(phases: Sequence[Phase[State]], state: State, until: int, workspace: Workspace, rng: Generator) -> State:
    """Step on the spot and record nothing, as one algorithm does to find a start for another."""
    while state.steps < until and not state.is_finished:
        state = phase_of(phases, state).advanced(state, until, workspace, rng)
    return state


@dataclass(frozen=True)
class Algorithm(Generic[State, Kept]):
    """A way to start, the phases that follow, and a way to record the states that are kept.

    `record` takes what it returned last, or None at first, and the new states of about `batch_size` steps. Its result
    must not depend on how the states are batched.
    """

    init: Callable[[Workspace, Generator], State] | None  # None if its jobs are given their first states
    phases: Sequence[Phase[State]]
    record: Callable[[Kept | None, Sequence[State]], Kept] | None = None
    batch_size: int = 1
    takes_turns: bool = False  # whether its steps give up the workspace's `turn` for all of their long calls


@dataclass
class JobState(Generic[State, Kept]):
    """How far one chain or restart has come. This is what a checkpoint stores."""

    rng: Generator
    state: State | None = None  # None until `init` has run
    kept: Kept | None = None

    @property
    def latest(self) -> State:
        """The state of a job that has begun."""
        assert self.state is not None, "the driver advances every job at least once"
        return self.state


def advance(algorithm: Algorithm[State, Kept], job: JobState[State, Kept], until: int, workspace: Workspace) -> bool:
    """Step a job until it has done `until` steps, and tell whether it has finished by itself.

    This is the loop by which the driver runs every method. Its result does not depend on where the pauses fall.
    """
    if job.state is None:
        assert algorithm.init, "an algorithm with no init must be given its first state"
        job.state = algorithm.init(workspace, job.rng)
    unrecorded: list[State] = []
    n_unrecorded_steps = 0
    while job.state.steps < until and not job.state.is_finished:
        phase = phase_of(algorithm.phases, job.state)
        steps_before = job.state.steps
        job.state = phase.advanced(job.state, until, workspace, job.rng)
        if phase.keep:
            unrecorded.append(job.state)
            n_unrecorded_steps += max(job.state.steps - steps_before, 1)
        if algorithm.record and n_unrecorded_steps >= algorithm.batch_size:
            job.kept = algorithm.record(job.kept, unrecorded)
            unrecorded, n_unrecorded_steps = [], 0
    if algorithm.record and unrecorded:
        job.kept = algorithm.record(job.kept, unrecorded)
    return job.state.is_finished
