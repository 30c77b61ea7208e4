"""Prepares the problem for a model with one chain of states, and chooses how its chains are run."""

from bnpts._checks import warn
from bnpts.inference.chains.base import Chains
from bnpts.inference.chains.serial import SerialChains
from bnpts.inference.chains.sharded import ShardedChains
from bnpts.inference.init.earlier_result import checked_init
from bnpts.inference.likelihood_weight import with_chosen_weight
from bnpts.inference.mcmc.split_merge import default_attempts, supports_split_merge
from bnpts.inference.running import Inputs, load_shard
from bnpts.inference.settings import SamplingSettings
from bnpts.models import Model, Problem
from bnpts.runtime.driver import Driver
from bnpts.runtime.memory import check_memory
from bnpts.runtime.mpi.shard import MPIShard


def plan_gibbs_chains(model: Model, inputs: Inputs, settings: SamplingSettings, driver: Driver) -> Chains:
    """Check the data and the start, choose any likelihood weight, and return the chains to run."""
    shard = load_shard(model, inputs, driver, may_cut=True)
    n_chains_here = len(driver.scatter(range(settings.chains)))
    check_memory(shard.problem, min(driver.cores, settings.chains), n_chains_here, settings.draws)
    import scipy.special  # noqa: F401  # once here, and not once in every worker

    earlier = checked_init(inputs.init, shard.problem)
    attempts = _split_merge_attempts(shard.problem, settings)
    shard = with_chosen_weight(shard, settings.likelihood_weight, settings.seed, driver)
    if isinstance(shard, MPIShard):
        return ShardedChains(model, shard, settings, earlier, attempts)
    return SerialChains(model, shard.problem, settings, earlier, attempts)


def _split_merge_attempts(problem: Problem, settings: SamplingSettings) -> float:
    """Return how many split-merge moves to try in a sweep."""
    if settings.method == "direct-assignment" or not supports_split_merge(problem.model):
        if settings.split_merge:
            warn(
                "split_merge is ignored: it needs the weak-limit sampler, an HDP model, and a family with log_evidence"
            )
        return 0
    return default_attempts(problem) if settings.split_merge is None else settings.split_merge
