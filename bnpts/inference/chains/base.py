"""What `sample` needs of any sampler."""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any, Protocol

from numpy.random import Generator

from bnpts.results import Fit
from bnpts.runtime.algorithm import Algorithm, JobState
from bnpts.runtime.driver import Storage


class Chains(Protocol):
    """The chains of one call: how they start, what each runs, and how their draws become a Fit."""

    @property
    def storage(self) -> Storage:
        """How their states go into a checkpoint."""

    def new_jobs(self, rngs: list[Generator]) -> list[JobState[Any, Any]]:
        """Return a chain for each generator."""

    def algorithm(self, total_sweeps: int) -> Algorithm[Any, Any]:
        """Return what one chain runs. Each chain gets a separate one, since it may hold scratch memory."""

    def fit(self, jobs: Sequence[JobState[Any, Any]], settings: dict[str, Any]) -> Fit | None:
        """Pool the chains. Only the first rank gets the Fit."""


def total_move_counts(by_chain: Iterable[Counter[str]]) -> dict[str, int]:
    """Add up how the chains' moves have fared, in the order of their names."""
    return dict(sorted(sum(by_chain, Counter[str]()).items()))
