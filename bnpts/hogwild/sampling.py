"""The Hogwild Gibbs sampler of a Gaussian, and its check that the run will not diverge."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from bnpts._checks import InputError, check_int
from bnpts._types import Floats
from bnpts.hogwild.analysis import Analysis
from bnpts.hogwild.system import Matrix, System
from bnpts.hogwild.workers import Team, start_team
from bnpts.messages.workspace import available_cores
from bnpts.runtime.mpi.communicator import Communicator, MPICommunicator

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

WARMUP = 100
MAX_VARIABLES_FOR_EIGENVALUES = 300  # the stability of a larger system is decided by power iteration
POWER_ITERATIONS = 200
TERMS_PER_THREAD = 200_000  # the multiplications in an iteration that make a thread worth its cost
OVERFLOW = 1e150  # a draw of this size shows that the run has diverged


def sample(
    J: Matrix,
    h: ArrayLike,
    blocks: Iterable[ArrayLike],
    *,
    local_sweeps: int = 1,
    draws: int = 1000,
    warmup: int = WARMUP,
    sweep: str = "plain",
    cores: int | None = None,
    comm: Intracomm | None = None,
    seed: int | None = None,
) -> Floats:
    """Draw approximately from a Gaussian of precision J and potential h, by Hogwild Gibbs sampling.

    The target is

        p(x) ∝ exp(−xᵀJx / 2 + hᵀx),   that is,   x ~ Normal(J⁻¹h, J⁻¹).

    The chain starts at zero. In an iteration, all blocks make Gibbs sweeps over their variables at the same time, each
    against the values that the others had at the last synchronisation. Then they synchronise, which gives one draw.
    A stable run has the right mean, but its covariance is not J⁻¹. `analyze` says what it is.

    Parameters
    ----------
    J : array or SciPy sparse matrix of shape (n, n)
        The precision, which must be symmetric and positive definite.
    h : array of shape (n,)
        The potential, which is J times the mean.
    blocks : list of arrays of int
        The indices of each block's variables, in the order in which they are swept. Each variable is in one block.
    local_sweeps : int, default 1
        The number of sweeps that a block makes between synchronisations. `numpy.inf` means `sweep="exact"`.
    draws : int, default 1000
        The number of iterations to keep.
    warmup : int, default 100
        The number of iterations to discard first.
    sweep : {"plain", "symmetric", "exact"}, default "plain"
        A plain sweep draws a block's variables one at a time, in order. A symmetric one goes forwards and then
        backwards. An exact one draws the whole block jointly, and takes blocks of up to 5,000 variables.
    cores : int, optional
        The number of threads to spread the blocks over. By default, as many are used as the work is worth.
    comm : mpi4py communicator, optional
        Spread the blocks over these ranks, and not over threads. Every rank makes the same call, and gets all draws.
    seed : int, optional
        The same seed gives the same draws on any number of threads or ranks. By default it is fresh.

    Returns
    -------
    ndarray of shape (draws, n)
        The variables at each synchronisation after warm-up.

    Raises
    ------
    InputError
        If an argument cannot be used, or if Hogwild diverges on this system.

    See Also
    --------
    analyze : The stability, mean and covariance of this sampler, without running it.

    Examples
    --------
    >>> J = 2 * np.eye(4) - 0.3
    >>> h = J @ [1.0, 2.0, 3.0, 4.0]
    >>> draws = bnpts.hogwild.sample(J, h, [[0, 1], [2, 3]], sweep="exact", draws=500, seed=0)
    >>> draws.shape
    (500, 4)
    >>> draws.mean(axis=0).round()
    array([1., 2., 3., 4.])
    """
    mpi = None if comm is None else MPICommunicator(comm)
    communicator = mpi or Communicator()
    with communicator.failing_together():
        system = System.from_arguments(J, blocks, local_sweeps, sweep)
        n_draws = check_int("draws", draws, 1)
        n_warmup = check_int("warmup", warmup, 0)
        potential = system.check_potential(h)
        rngs = _block_generators(system.n_blocks, seed, communicator)
        n_threads = _worthwhile_threads(system) if cores is None else check_int("cores", cores, 1)
        with start_team(system, n_threads, mpi) as team:
            _check_stable(system, team)
            kept_draws = _run_chain(team, potential, n_warmup, n_draws, rngs)
    return kept_draws[:, system.inverse_order]


def _block_generators(n_blocks: int, seed: int | None, communicator: Communicator) -> list[Generator]:
    """Make a random generator for each block. All ranks derive theirs from the first rank's seed."""
    entropy = None if seed is None else check_int("seed", seed, 0)
    root_seed = communicator.broadcast(np.random.SeedSequence(entropy))
    return [np.random.default_rng(block_seed) for block_seed in root_seed.spawn(n_blocks)]


def _worthwhile_threads(system: System) -> int:
    """Return the number of threads that one iteration has enough work for."""
    n_terms = int(system.within.nnz * system.local_sweeps + system.across.nnz)
    return min(max(n_terms // TERMS_PER_THREAD, 1), available_cores())


def _run_chain(team: Team, h: Floats, n_warmup: int, n_draws: int, rngs: list[Generator]) -> Floats:
    """Start at zero, discard `n_warmup` iterations, and return the next `n_draws`, with shape (n_draws, n)."""
    x = np.zeros(len(h))
    n_discarded = 0
    while n_discarded < n_warmup:
        batch = team.iterate(x, h, n_warmup - n_discarded, rngs)
        n_discarded += len(batch)
        x = batch[-1]
        _check_bounded(x)

    draws = np.empty((n_draws, len(h)))
    n_kept = 0
    while n_kept < n_draws:
        batch = team.iterate(x, h, n_draws - n_kept, rngs)
        draws[n_kept : n_kept + len(batch)] = batch
        n_kept += len(batch)
        x = batch[-1]
        _check_bounded(x)
    return draws


def _check_bounded(x: Floats) -> None:
    if not np.abs(x).max() < OVERFLOW:  # written so that NaN fails too
        raise _instability_error("the draws overflowed")


def _check_stable(system: System, team: Team) -> None:
    """Refuse a system whose update matrix has a spectral radius of 1 or more."""
    if system.is_diagonally_dominant():
        return
    if system.n_variables <= MAX_VARIABLES_FOR_EIGENVALUES:
        radius = Analysis(system).spectral_radius
    else:
        radius = _estimate_spectral_radius(team, system.n_variables)
    if not radius < 1:
        raise _instability_error(f"its spectral radius is {radius:.4g}")


def _estimate_spectral_radius(team: Team, n_variables: int) -> float:
    """Estimate the update matrix's spectral radius by power iteration, which is Hogwild with no noise and h = 0.

    The estimate is the geometric mean of the vector's growth over the second half of the iterations.
    """
    x = np.random.default_rng(0).standard_normal(n_variables)
    no_potential = np.zeros(n_variables)
    log_growths = []
    for _ in range(POWER_ITERATIONS):
        x = team.iterate(x, no_potential, 1, None)[0]
        norm = np.linalg.norm(x) + 1e-300  # the vector may vanish altogether
        log_growths.append(np.log(norm))
        x = x / norm
    return float(np.exp(np.mean(log_growths[POWER_ITERATIONS // 2 :])))


def _instability_error(symptom: str) -> InputError:
    return InputError(
        f"Hogwild is unstable on this system: {symptom}. Put strongly coupled variables in one block, or use fewer "
        "blocks; and check that J is positive definite"
    )
