"""Keeps a factorial model's draws, and pools them into the sources' signals and the posterior of their combinations.

Label switching is undone for each source apart, by a `Relabeller` and `align_chains`. That keeps only each source's own
counts, so whatever depends on several sources at once comes from a thinned set of joint draws, which are kept whole.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from bnpts._types import Floats, Ints, Values
from bnpts.data import Dataset, Paths
from bnpts.inference.mcmc.draws import Draw, Draws
from bnpts.inference.mcmc.relabelling import Relabeller
from bnpts.models import Parameters
from bnpts.models.compositions.factorial_problem import signals_given_sum
from bnpts.models.symmetry import Symmetry
from bnpts.results.posterior import INTERVAL, Posterior

MAX_JOINT_DRAWS = 100  # a long chain keeps from half this many up to this many, evenly spaced
CHUNK_CELLS = 1 << 22  # about how many cells of drawn signals are in memory at a time


@dataclass(frozen=True)
class JointDraw:
    """Every source's emission parameters and paths in one draw, with states numbered as the sampler had them."""

    emissions: list[Values]
    paths: list[Paths]

    def states(self, rows: Ints) -> Ints:
        """Return each source's state at these rows, with shape (sources, rows)."""
        return np.array([paths.states[paths.edges.searchsorted(rows, "right") - 1] for paths in self.paths])


@dataclass
class FactorialRelabeller:
    """Relabels each source of one chain's draws as they come, and keeps every `stride`-th draw whole."""

    relabellers: list[Relabeller]  # one for each source
    segment_starts: Ints  # (T,): the number of draws in which any source starts a segment at each row
    joint_draws: list[JointDraw] = field(default_factory=list)
    stride: int = 1

    @classmethod
    def of(cls, first: list[Paths], symmetries: list[Symmetry]) -> "FactorialRelabeller":
        """Start with no draws, taking each source's paths in the first draw as its reference."""
        relabellers = [Relabeller(paths, symmetry) for paths, symmetry in zip(first, symmetries, strict=True)]
        n_rows = first[0].edges[-1]
        return cls(relabellers, np.zeros(n_rows, np.int32))

    @property
    def n_draws(self) -> int:
        return self.relabellers[0].n_draws

    def add(self, parameters: Sequence[Parameters], paths: list[Paths], log_density: float) -> None:
        """Add a draw, given each source's parameters and paths."""
        if self.n_draws % self.stride == 0:
            self.joint_draws.append(JointDraw([source.emission for source in parameters], paths))
        if len(self.joint_draws) > MAX_JOINT_DRAWS:
            self.joint_draws = self.joint_draws[::2]
            self.stride *= 2
        for relabeller, source_parameters, source_paths in zip(self.relabellers, parameters, paths, strict=True):
            relabeller.add(Draws.of([Draw(source_parameters, source_paths, log_density)]))
        self.segment_starts[_starts_in_any(paths)] += 1


def _starts_in_any(all_paths: Sequence[Paths]) -> Ints:
    """Return, in order, the rows at which any of these paths starts a segment."""
    return np.unique(np.concatenate([paths.edges[:-1] for paths in all_paths]))


def _joint_draws(chains: Sequence[FactorialRelabeller]) -> list[JointDraw]:
    return [draw for chain in chains for draw in chain.joint_draws]


class Signals(NamedTuple):
    """The posterior mean of what each source adds, and the ends of its interval, each with shape (sources, T, D)."""

    mean: Floats
    low: Floats
    high: Floats


def source_signals(chains: Sequence[FactorialRelabeller], data: Dataset, rng: Generator) -> Signals:
    """Share the data out among the sources, in each joint draw.

    The mean is that of the signals' conditional means, and the interval comes from a drawn signal for each joint draw.
    """
    draws = _joint_draws(chains)
    shape = (len(draws[0].paths), *data.values.shape)
    signals = Signals(np.empty(shape), np.empty(shape), np.empty(shape))
    n_chunks = min(signals.mean.size * len(draws) // CHUNK_CELLS + 1, len(data))
    for rows in np.array_split(np.arange(len(data)), n_chunks):
        pairs = [signals_given_sum(draw.emissions, draw.states(rows), data.values[rows], 0, rng) for draw in draws]
        conditional_means, drawn_signals = zip(*pairs, strict=True)
        signals.mean[:, rows] = np.mean(conditional_means, axis=0)
        signals.low[:, rows], signals.high[:, rows] = np.quantile(drawn_signals, INTERVAL, axis=0)
    return signals


def joint_posterior(chains: Sequence[FactorialRelabeller], sources: Sequence[Posterior]) -> tuple[Posterior, Ints]:
    """Return the posterior over combinations of the sources' reported states, and those (K, sources) combinations.

    The K combinations are those that are the likeliest at some row, the most used first. The work is done on blocks of
    rows within which no source changes state in any joint draw.
    """
    draws = _joint_draws(chains)
    n_rows = len(sources[0].changes)
    block_starts = _starts_in_any([paths for draw in draws for paths in draw.paths])
    block_lengths = np.diff(block_starts, append=n_rows)
    codes, combinations = _coded_combinations(draws, sources, block_starts)
    reported, counts = _reported_codes(codes, block_lengths)
    reported_counts = counts.sum(axis=1)

    n_draws = sum(chain.n_draws for chain in chains)
    changes = np.sum([chain.segment_starts for chain in chains], axis=0) / n_draws
    changes[chains[0].relabellers[0].offsets[:-1]] = 0
    log_density = sources[0].scalars["log_density"]  # which is that of the whole model
    posterior = Posterior(
        probabilities=np.repeat(counts / reported_counts[:, None], block_lengths, axis=0),
        changes=changes,
        scalars={"log_density": log_density},
        parameters={},
        occupancy=np.zeros((*log_density.shape, 0)),
        agreement=min(source.agreement for source in sources),
        unreported=float(1 - reported_counts @ block_lengths / n_rows / len(draws)),
    )
    return posterior, combinations[reported]


def _coded_combinations(
    draws: Sequence[JointDraw], sources: Sequence[Posterior], block_starts: Ints
) -> tuple[Ints, Ints]:
    """Give a code to each combination of reported states that occurs.

    Return the code in each draw at each block, with shape (draws, blocks), and the combination that each code stands
    for, with shape (codes, sources). A draw's state counts as the reported one with which it shares most rows.
    """
    code_of: dict[tuple[int, ...], int] = {}
    codes = np.empty((len(draws), len(block_starts)), dtype=np.int32)
    for number, draw in enumerate(draws):
        starts = _starts_in_any(draw.paths)
        reported_states = []
        for paths, source, states in zip(draw.paths, sources, draw.states(starts), strict=True):
            nearest_reported = paths.sums(source.probabilities).argmax(axis=1)
            reported_states.append(nearest_reported[states].tolist())
        combinations = zip(*reported_states, strict=True)
        segment_codes = np.array([code_of.setdefault(combination, len(code_of)) for combination in combinations])
        codes[number] = segment_codes[starts.searchsorted(block_starts, "right") - 1]
    return codes, np.array(list(code_of))


def _reported_codes(codes: Ints, block_lengths: Ints) -> tuple[Ints, Ints]:
    """Return the K codes that win some row by being the commonest, and the (blocks, K) numbers of draws that have each.

    They are in order of the rows that each wins. A tied row goes to the earlier code, so sorting changes the wins, and
    is repeated until they are in order.
    """
    winners = np.unique([np.bincount(block_codes).argmax() for block_codes in codes.T])
    counts = np.column_stack([(codes == code).sum(axis=0) for code in winners])
    for _ in range(len(winners) ** 2):
        wins = np.bincount(counts.argmax(axis=1), block_lengths, len(winners))
        if (np.diff(wins) <= 0).all():
            break
        order = np.argsort(-wins, kind="stable")
        winners = winners[order]
        counts = counts[:, order]
    return winners[wins > 0], counts[:, wins > 0]
