"""Spectral learning of a predictive state representation (thesis appendix C)."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bnpts._checks import InputError, check_int, warn
from bnpts._kernels.grams import predictions
from bnpts._types import Floats
from bnpts.data import Dataset, Encoder, dataset_to_fit
from bnpts.data.grams import Moments
from bnpts.data.source import Source
from bnpts.data.summary import summarised
from bnpts.data.windows import scattered
from bnpts.emissions import Categorical
from bnpts.emissions.protocols import likelihood
from bnpts.inference.optimize.moments.counting import counted, streamed, symbols_for
from bnpts.inference.settings import MOST_BINS

MOST_SYMBOLS, MOST_NUMBERS = 4000, 10**8
AS_IT_COMES = Encoder(None, None)
RANKS_TRIED = 16  # a weak direction can make the filter unstable, even where it is not noise
NOISE = 2.5  # times √(symbols / windows), which a singular value of independent symbols seldom passes


@dataclass(frozen=True, eq=False, repr=False)
class Spectral:
    """A predictor of symbols, from `fit_spectral`. It has no hidden states to ask about.

    `singular_values` are the canonical correlations of neighbouring symbols; those below `noise` are chance. Estimates
    can be negative: each is raised to its symbol's frequency over √windows, and they are renormalised. After a symbol
    whose estimate had to be raised, the past is forgotten.
    """

    singular_values: Floats
    noise: float
    _family: Categorical
    _start: Floats
    _operators: Floats  # for each symbol, and then for a gap
    _total: Floats  # takes a state to the sum of its predictions
    _floor: Floats
    _encoder: Encoder = AS_IT_COMES

    @property
    def rank(self) -> int:
        return len(self._start)

    @property
    def symbols(self) -> list[Any]:
        """In the order of the distributions. Those of quantised data are the centres."""
        return list(getattr(self._family, "centres", self._family.categories) or ())

    def log_likelihood(self, data: Any) -> float:
        """The total log probability of the sequences. Each starts as a window of the fitted data does."""
        return float(sum(np.log(chances).sum() for chances, _ in self._passes(self._encoder.dataset(data), False)))

    def filter(self, data: Any) -> Any:
        """T × symbols: at each row, the distribution of the next symbol, given the rows up to it."""
        dataset = self._encoder.dataset(data)
        return dataset.split(np.vstack([found[1:] for _, found in self._passes(dataset, True)]))

    def next_symbol(self, data: Any) -> Any:
        """The distribution of the symbol after the last."""
        return self._encoder.dataset(data).after_each_recording(lambda past: next(self._passes(past, False))[1][0])

    def _truncated(self, rank: int) -> Spectral:
        operators = np.ascontiguousarray(self._operators[:, :rank, :rank])
        return replace(self, _start=self._start[:rank], _operators=operators, _total=self._total[:rank])

    def _passes(self, dataset: Dataset, keep: bool) -> Iterator[tuple[Floats, Floats]]:
        readout = self._total @ self._operators[:-1]
        for codes in np.split(
            likelihood.encode(self._family, self._encoder.modelled(dataset))[:, 0].astype(np.int64),
            dataset.offsets[1:-1],
        ):
            yield predictions(codes, self._start, self._operators, readout, self._floor, keep)

    def __repr__(self) -> str:
        values = ", ".join(f"{value:.3g}" for value in self.singular_values[: self.rank + 3])
        sizes = f"rank {self.rank}, {len(self.symbols)} symbols"
        return f"<Spectral: {sizes}; singular values {values}; noise {self.noise:.2g}>"


def fit_spectral(data: Any, *, rank: int | None = None, bins: int | None = None) -> Spectral:
    """Learn to predict symbols from the counts of their triples, with no iteration and no local optimum.

    `rank` stands for the number of hidden states; by default, of those whose singular values are above the noise, it is
    the one that predicts a sample of the data best. `data` and `bins` are as for `fit_moments`.
    """
    rank = None if rank is None else check_int("rank", rank, 1)
    source = Source.of(data)
    dataset = source.sample(False, np.random.default_rng(0)) if source else dataset_to_fit(data, ())
    bins = None if bins is None else check_int("bins", bins, 2, MOST_BINS)
    family = symbols_for(Categorical(), dataset, bins, rank or 1).adapt(summarised(dataset))
    _check_rank(rank or 1, len(family.categories or ()))
    encoder = Encoder.of(dataset, dataset.columns)
    if source:
        moments = streamed(family, encoder, source, 3)
    else:
        moments = counted(family, likelihood.encode(family, encoder.modelled(dataset)), dataset.offsets, 3)
    if note := moments.shortfall():
        warn(note)
    whole_model = replace(learned(family, moments, rank), _encoder=encoder)
    if rank:
        return whole_model
    sample = dataset.excerpt(scattered(np.diff(dataset.offsets), False, np.random.default_rng(0)))[0]
    ranks = np.unique(np.geomspace(1, whole_model.rank, RANKS_TRIED).round().astype(int))
    return max(map(whole_model._truncated, ranks), key=lambda own: own.log_likelihood(sample))


def _check_rank(rank: int, size: int) -> None:
    if rank > size:
        raise InputError(f"a rank of {rank} is more than an alphabet of {size} symbols allows; use at most {size}")
    if size > MOST_SYMBOLS or size * rank**2 > MOST_NUMBERS:
        raise InputError(
            f"{size:,} symbols at rank {rank} pass the memory limit of {MOST_SYMBOLS:,} symbols, and of "
            f"{MOST_NUMBERS:,} for symbols × rank²; use fewer symbols, or a lower rank"
        )


def learned(family: Categorical, moments: Moments, rank: int | None) -> Spectral:
    """With bases U and V in which UᵀP₂₁V = I, the operator of x is UᵀP₃ₓ₁V."""
    size, shares = moments.size, moments.counts / moments.total
    first, middle, last = moments.symbols(moments.keys, 3)
    pairs = np.bincount(middle * size + first, shares, size**2).reshape(size, size)
    later, earlier = (np.sqrt(np.maximum(pairs.sum(axis=axis), 1e-300))[:, None] for axis in (1, 0))
    left, values, right = np.linalg.svd(pairs / later / earlier.T)
    noise = NOISE * float(np.sqrt(size / moments.total))
    rank = min(rank or int(np.count_nonzero(values > noise)) or 1, int(np.count_nonzero(values > 1e-12)))
    _check_rank(rank, size)
    left = left[:, :rank] / later * (later > 1e-100)
    right = right[:rank].T / earlier * (earlier > 1e-100) / values[:rank]
    groups = np.split(np.argsort(middle, kind="stable"), np.cumsum(np.bincount(middle, minlength=size))[:-1])
    operators = np.array([(left[last[own]].T * shares[own]) @ right[first[own]] for own in groups])
    frequencies = pairs.sum(axis=0)
    floor = (frequencies + 1 / moments.total) / np.sqrt(moments.total)
    operators = np.concatenate([operators, [operators.sum(axis=0)]])
    return Spectral(values, noise, family, frequencies @ left, operators, frequencies @ right, floor)
