"""Spectral learning of a predictive state representation (thesis appendix C)."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, cast

import numpy as np

from bnpts._checks import InputError, check_int, warn
from bnpts._kernels.grams import predictions
from bnpts._types import Data, Floats, PerSequence
from bnpts.data import Dataset, Encoder, dataset_to_fit
from bnpts.data.grams import Moments
from bnpts.data.source import Source
from bnpts.data.summary import prior_sample
from bnpts.data.windows import scattered
from bnpts.emissions import Categorical
from bnpts.emissions.protocols import likelihood
from bnpts.inference.optimize.moments.counting import count_streamed_windows, count_windows, symbols_for
from bnpts.inference.settings import MOST_BINS

ORDER = 3  # the method counts triples of symbols
MOST_SYMBOLS = 4000
MOST_NUMBERS = 10**8  # in all operators together: symbols × rank²
RANKS_TRIED = 16  # a weak direction can make the filter unstable, even where it is not noise
NOISE = 2.5  # times √(symbols / windows), which a singular value of independent symbols seldom passes
LEAST_SINGULAR_VALUE = 1e-12  # below this a direction is only rounding, whatever rank is asked for
PLAIN_ENCODER = Encoder(None, None)  # takes data as it comes


class Predictions(NamedTuple):
    """What the filter gives for one sequence of T rows."""

    probabilities: Floats  # T: of each row's symbol, given those before it; 1 for a gap
    distributions: Floats  # (T + 1) × symbols: before each row, and after the last; or that last one alone


@dataclass(frozen=True, eq=False, repr=False)
class Spectral:
    """A predictor of the next symbol, as `fit_spectral` returns it. It has no hidden states to ask about.

    It holds a matrix B[x] of shape (rank, rank) for each symbol x, and two vectors b₁ and b∞, such that

        P(x₁, …, xₙ) = b∞ᵀ B[xₙ] … B[x₁] b₁.

    Attributes
    ----------
    singular_values : ndarray of shape (symbols,)
        The canonical correlations of neighbouring symbols, from the largest down. The first is always 1.
    noise : float
        The level below which a singular value is put down to chance.
    rank : int
        The dimension of the predictor's state.
    symbols : list
        The alphabet, in the order of the distributions.

    Notes
    -----
    An estimated probability can be negative. Each is raised to its symbol's frequency over √windows, where the windows
    are the triples that were counted, and they are renormalised. After a symbol whose estimate had to be raised, the
    past is forgotten. A Spectral is not stored in files.

    Examples
    --------
    >>> predictor = bnpts.fit_spectral(np.tile([0, 1, 2], 200))
    >>> predictor.rank, predictor.symbols
    (3, [0, 1, 2])
    >>> int((predictor.singular_values > predictor.noise).sum())
    3
    """

    singular_values: Floats
    noise: float
    _family: Categorical
    _initial_state: Floats  # b₁
    _operators: Floats  # B[x] for each symbol; and last, for a gap, their sum
    _normaliser: Floats  # b∞, which takes a state to the sum of its predictions
    _least_probabilities: Floats  # to which each symbol's estimate is raised
    _encoder: Encoder = PLAIN_ENCODER

    @property
    def rank(self) -> int:
        """The dimension of the predictor's state, which stands for the number of hidden states."""
        return len(self._initial_state)

    @property
    def symbols(self) -> list[Any]:
        """The alphabet, in the order of the distributions. The symbols of quantised data are the bins' centres."""
        return list(getattr(self._family, "centres", self._family.categories) or ())

    def log_likelihood(self, data: Data) -> float:
        """Compute the total log probability of some sequences of symbols.

        Each sequence starts as a window of the fitted data does, at no particular place.

        Parameters
        ----------
        data : array of shape (T,) or (T, D), table, Dataset, or a list of sequences
            It has the columns of the fitted data, and is quantised as that was. NaN marks a gap, which is summed out.

        Returns
        -------
        float
            The sum over all rows of log p(x_t | x_1:t−1), in nats.

        Examples
        --------
        >>> predictor = bnpts.fit_spectral(np.tile([0, 1, 2], 200))
        >>> predictor.log_likelihood([0, 1, 2, 0]) > predictor.log_likelihood([0, 2, 1, 0])
        True
        """
        sequences = self._predict(self._encoder.dataset(data), keep_all=False)
        return float(sum(np.log(sequence.probabilities).sum() for sequence in sequences))

    def filter(self, data: Data) -> PerSequence:
        """Compute, at each row, the distribution p(x_t+1 | x_1:t) of the next symbol given the rows up to it.

        Parameters
        ----------
        data : array of shape (T,) or (T, D), table, Dataset, or a list of sequences
            It has the columns of the fitted data, and is quantised as that was. NaN marks a gap, which is summed out.

        Returns
        -------
        ndarray of shape (T, symbols), or a list of them
            Each row sums to 1, and its columns are in the order of `symbols`.

        Examples
        --------
        >>> predictor = bnpts.fit_spectral(np.tile([0, 1, 2], 200))
        >>> predictor.filter([0, 1, 2, 0]).argmax(axis=1)
        array([1, 2, 0, 1])
        """
        dataset = self._encoder.dataset(data)
        after_each_row = [sequence.distributions[1:] for sequence in self._predict(dataset, keep_all=True)]
        distributions: PerSequence = dataset.split(np.vstack(after_each_row))
        return distributions

    def next_symbol(self, data: Data) -> Floats | list[Floats]:
        """Compute the distribution p(x_T+1 | x_1:T) of the symbol after the last row.

        Parameters
        ----------
        data : array of shape (T,) or (T, D), table, Dataset, or a list of sequences
            It has the columns of the fitted data, and is quantised as that was. NaN marks a gap, which is summed out.

        Returns
        -------
        ndarray of shape (symbols,), or a list with one for each recording
            It sums to 1, and is in the order of `symbols`.

        Examples
        --------
        >>> predictor = bnpts.fit_spectral(np.tile([0, 1, 2], 200))
        >>> predictor.next_symbol([2, 0, 1]).round(1)
        array([0., 0., 1.])
        """

        def after_last_row(past: Dataset) -> Floats:
            (sequence,) = self._predict(past, keep_all=False)
            return np.asarray(sequence.distributions[-1])

        return cast("Floats | list[Floats]", self._encoder.dataset(data).after_each_recording(after_last_row))

    def _truncated(self, rank: int) -> Spectral:
        """Return the predictor that uses only the first `rank` singular vectors."""
        return replace(
            self,
            _initial_state=self._initial_state[:rank],
            _operators=np.ascontiguousarray(self._operators[:, :rank, :rank]),
            _normaliser=self._normaliser[:rank],
        )

    def _predict(self, dataset: Dataset, keep_all: bool) -> Iterator[Predictions]:
        """Run the filter through each sequence. Only the last of its distributions is kept, unless `keep_all`."""
        readout = self._normaliser @ self._operators[:-1]  # row x takes a state to the estimate for symbol x
        codes = likelihood.encode(self._family, self._encoder.modelled(dataset))[:, 0].astype(np.int64)
        for sequence_codes in np.split(codes, dataset.offsets[1:-1]):
            probabilities, distributions = predictions(
                sequence_codes, self._initial_state, self._operators, readout, self._least_probabilities, keep_all
            )
            yield Predictions(probabilities, distributions)

    def __repr__(self) -> str:
        values = ", ".join(f"{value:.3g}" for value in self.singular_values[: self.rank + 3])
        sizes = f"rank {self.rank}, {len(self.symbols)} symbols"
        return f"<Spectral: {sizes}; singular values {values}; noise {self.noise:.2g}>"


def fit_spectral(data: Data | Callable[[], Data], *, rank: int | None = None, bins: int | None = None) -> Spectral:
    """Learn to predict symbols from the counts of their triples, with no iteration and no local optimum.

    The symbols are taken to come from a hidden Markov model of `rank` states. Its transitions and emissions are not
    recovered, but only matrices that give the same probabilities, from one singular value decomposition of the table
    of neighbouring pairs. For the states themselves, use `fit_moments`.

    Parameters
    ----------
    data : array of shape (T,) or (T, D), table, Dataset, a list of sequences, or a source
        One column of whole numbers or of text is taken as symbols. Other data is first quantised by k-means. NaN marks
        a gap. A source is data that is not in memory, as for `fit_variational`; its triples are counted in one pass.
    rank : int, optional
        Stands for the number of hidden states, and is at most the number of symbols. It is lowered if the table of
        pairs has a lower rank. By default, of the ranks whose singular values are above the noise, it is the one that
        predicts a sample of the data best.
    bins : int, optional
        Quantise the data to this many symbols, from 2 to 1,000, even if it is symbols already. By default, data that
        needs quantising gets 8 for each column, but from 16 to 64; or twice `rank`, if that is more.

    Returns
    -------
    Spectral
        The predictor.

    Raises
    ------
    InputError
        If no sequence has three symbols in a row, or there are over 4,000 symbols, or symbols × rank² is over 10⁸.

    Examples
    --------
    A hidden state that changes every 50 rows favours either the first symbol or the last:

    >>> rng = np.random.default_rng(0)
    >>> symbols = rng.choice(3, size=5000, p=[0.8, 0.15, 0.05])
    >>> symbols = np.where(np.arange(5000) // 50 % 2 == 1, 2 - symbols, symbols)
    >>> predictor = bnpts.fit_spectral(symbols)
    >>> predictor.rank
    2
    >>> int(predictor.next_symbol([0, 2, 2, 2]).argmax())
    2
    """
    rank = None if rank is None else check_int("rank", rank, 1)
    source = Source.of(data)
    dataset = source.sample(False, np.random.default_rng(0)) if source else dataset_to_fit(data, ())
    bins = None if bins is None else check_int("bins", bins, 2, MOST_BINS)

    least_rank = 1 if rank is None else rank
    family = symbols_for(Categorical(), dataset, bins, least_rank).adapt(prior_sample(dataset))
    _check_rank(least_rank, len(family.categories or ()))
    encoder = Encoder.of(dataset, dataset.columns)
    if source:
        moments = count_streamed_windows(family, encoder, source, ORDER)
    else:
        moments = count_windows(family, likelihood.encode(family, encoder.modelled(dataset)), dataset.offsets, ORDER)
    if note := moments.shortfall():
        warn(note)

    predictor = replace(from_moments(family, moments, rank), _encoder=encoder)
    return _best_truncation(predictor, dataset) if rank is None else predictor


def _best_truncation(predictor: Spectral, dataset: Dataset) -> Spectral:
    """Of some geometrically spaced ranks up to the predictor's own, keep that which predicts a sample best."""
    sample, _ = dataset.excerpt(scattered(np.diff(dataset.offsets), False, np.random.default_rng(0)))
    ranks = np.unique(np.geomspace(1, predictor.rank, RANKS_TRIED).round().astype(int))
    candidates = (predictor._truncated(rank) for rank in ranks)
    return max(candidates, key=lambda candidate: candidate.log_likelihood(sample))


def _check_rank(rank: int, n_symbols: int) -> None:
    """Refuse a rank that the alphabet cannot have, or operators that would take too much memory."""
    if rank > n_symbols:
        raise InputError(
            f"a rank of {rank} is more than an alphabet of {n_symbols} symbols allows; use at most {n_symbols}"
        )
    if n_symbols > MOST_SYMBOLS or n_symbols * rank**2 > MOST_NUMBERS:
        raise InputError(
            f"{n_symbols:,} symbols at rank {rank} pass the memory limit of {MOST_SYMBOLS:,} symbols, and of "
            f"{MOST_NUMBERS:,} for symbols × rank²; use fewer symbols, or a lower rank"
        )


def from_moments(family: Categorical, moments: Moments, rank: int | None) -> Spectral:
    """Estimate the predictor from the counts of triples. With no `rank`, keep all directions that are above the noise.

    Let P₁[j] = P(x₁ = j), P₂₁[i, j] = P(x₂ = i, x₁ = j) and P₃ₓ₁[i, j] = P(x₃ = i, x₂ = x, x₁ = j). The canonical
    correlation analysis of x₂ and x₁ gives bases U and V in which UᵀP₂₁V = I. Then

        b₁ = UᵀP₁,    b∞ = VᵀP₁,    B[x] = UᵀP₃ₓ₁V.
    """
    n_symbols, shares = moments.n_symbols, moments.counts / moments.total
    first, middle, last = moments.symbols(moments.keys, ORDER)
    pair_probabilities = np.bincount(middle * n_symbols + first, shares, n_symbols**2).reshape(n_symbols, n_symbols)
    frequencies = pair_probabilities.sum(axis=0)

    later_roots, earlier_roots = _square_roots(pair_probabilities.sum(axis=1)), _square_roots(frequencies)
    left_vectors, singular_values, right_vectors = np.linalg.svd(
        pair_probabilities / later_roots[:, None] / earlier_roots
    )
    noise = NOISE * float(np.sqrt(n_symbols / moments.total))
    if rank is None:
        rank = max(int(np.count_nonzero(singular_values > noise)), 1)
    rank = min(rank, int(np.count_nonzero(singular_values > LEAST_SINGULAR_VALUE)))
    _check_rank(rank, n_symbols)
    left_basis = left_vectors[:, :rank] / later_roots[:, None]
    right_basis = right_vectors[:rank].T / earlier_roots[:, None] / singular_values[:rank]

    group_ends = np.cumsum(np.bincount(middle, minlength=n_symbols))
    triples_by_middle = np.split(np.argsort(middle, kind="stable"), group_ends[:-1])
    operators = np.array(
        [(left_basis[last[triples]].T * shares[triples]) @ right_basis[first[triples]] for triples in triples_by_middle]
    )
    gap_operator = operators.sum(axis=0)
    return Spectral(
        singular_values,
        noise,
        _family=family,
        _initial_state=frequencies @ left_basis,
        _operators=np.concatenate([operators, [gap_operator]]),
        _normaliser=frequencies @ right_basis,
        _least_probabilities=(frequencies + 1 / moments.total) / np.sqrt(moments.total),
    )


def _square_roots(frequencies: Floats) -> Floats:
    """Return roots to divide by. That of a symbol that never occurs is infinite, so that it gets no weight."""
    return np.where(frequencies > 1e-200, np.sqrt(frequencies), np.inf)
