"""A model with fixed parameters, which simulates, scores, decodes, forecasts and imputes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from bnpts import messages
from bnpts._checks import InputError, as_generator, check_choice, check_int, check_number, plural
from bnpts._types import Data, Floats, Ints, PerRowInput, PerSequence, Seed, Values
from bnpts.data import Dataset
from bnpts.data.joining import Table, join
from bnpts.data.restore import with_estimates
from bnpts.emissions.numerics import imputation
from bnpts.emissions.protocols import adaptation, prediction
from bnpts.messages import LogPotentials, Workspace
from bnpts.messages.workspace import available_cores
from bnpts.models.constraints import locating_dead_ends
from bnpts.models.fixed_model import FixedModel
from bnpts.models.forecast import forecast

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class Process:
    """A model with fixed parameters, which comes from `model.with_parameters(...)` or `fit.process()`.

    It is the joint distribution p(z_1:T, y_1:T) of the hidden states z and the rows y, under the generative model of
    the HMM or HSMM that it came from. Its methods take data as `sample` does, and a list in gives a list out. A process
    from a fit resamples and transforms new data as the fit's data was. Data that has no probability at all is an error
    that names the row.

    Every answer is exact, with one exception. Where the lag of an autoregression is missing, each state is scored as
    if it had held across the gap.

    Parameters
    ----------
    fixed : FixedModel
        The families and their parameters. This is internal: get a Process in one of the two ways above.

    Examples
    --------
    >>> process = bnpts.HMM(bnpts.emissions.Gaussian(1.0), n_states=2).with_parameters(
    ...     initial=[0.5, 0.5], transitions=[[0.9, 0.1], [0.1, 0.9]], emission_mean=[0, 3]
    ... )
    >>> process.n_states
    2
    >>> process.parameters["emission_mean"]
    array([0., 3.])
    """

    fixed: FixedModel

    @property
    def n_states(self) -> int:
        """The number of states, N."""
        return self.fixed.n_states

    @property
    def parameters(self) -> Values:
        """Copies of the parameters, under the names that `with_parameters` takes, and in the shapes that it got."""
        named = self.fixed.parameters.named(np.arange(self.n_states))
        return {name: value.reshape(self.fixed.given_shapes.get(name, value.shape)) for name, value in named.items()}

    def log_likelihood(
        self, data: Data, *, labels: PerRowInput | None = None, changepoints: PerRowInput | None = None
    ) -> float:
        """Compute the log-likelihood log p(y_1:T), with the states summed out by the forward algorithm.

        With `labels` or `changepoints`, it is the joint log density of the data and of the states obeying them.

        Parameters
        ----------
        data : array of shape (T,) or (T, D), table, Dataset, or a list of sequences
            NaN marks a missing cell.
        labels : array of shape (T,), or a list of them, optional
            Each row's known state, or −1 where it is unknown.
        changepoints : array, or a list of them, optional
            The only rows at which a segment may start, as row numbers or as a boolean for each row.

        Returns
        -------
        float
            The total over all sequences.

        Examples
        --------
        >>> process = bnpts.HMM(bnpts.emissions.Gaussian(1.0), n_states=2).with_parameters(
        ...     initial=[0.5, 0.5], transitions=[[0.9, 0.1], [0.1, 0.9]], emission_mean=[0, 3]
        ... )
        >>> round(process.log_likelihood([0.0, 3.0]), 2)
        -4.65
        """
        dataset = self.fixed.encoder.dataset(data)
        by_sequence = self.fixed.pass_messages(messages.log_likelihoods, dataset, labels, changepoints)
        return float(by_sequence.sum())

    def viterbi(
        self, data: Data, *, labels: PerRowInput | None = None, changepoints: PerRowInput | None = None
    ) -> PerSequence:
        """Find the likeliest path of states, argmax p(z_1:T | y_1:T), by the Viterbi algorithm.

        Parameters
        ----------
        data : array of shape (T,) or (T, D), table, Dataset, or a list of sequences
            NaN marks a missing cell.
        labels : array of shape (T,), or a list of them, optional
            Each row's known state, or −1 where it is unknown.
        changepoints : array, or a list of them, optional
            The only rows at which a segment may start, as row numbers or as a boolean for each row.

        Returns
        -------
        ndarray of shape (T,), or a list of them
            Each row's state.

        Examples
        --------
        >>> process = bnpts.HMM(bnpts.emissions.Gaussian(1.0), n_states=2).with_parameters(
        ...     initial=[0.5, 0.5], transitions=[[0.9, 0.1], [0.1, 0.9]], emission_mean=[0, 3]
        ... )
        >>> process.viterbi([0.1, -0.3, 2.9, 3.2])
        array([0, 0, 1, 1])
        """
        dataset = self.fixed.encoder.dataset(data)
        paths, _ = self.fixed.pass_messages(messages.viterbi, dataset, labels, changepoints)
        return _by_sequence(dataset, paths.labels(int))

    def smooth(
        self,
        data: Data,
        *,
        labels: PerRowInput | None = None,
        changepoints: PerRowInput | None = None,
        cores: int | None = None,
    ) -> PerSequence:
        """Compute the smoothed state probabilities p(z_t = k | y_1:T) by the forward-backward algorithm.

        Parameters
        ----------
        data : array of shape (T,) or (T, D), table, Dataset, or a list of sequences
            NaN marks a missing cell.
        labels : array of shape (T,), or a list of them, optional
            Each row's known state, or −1 where it is unknown.
        changepoints : array, or a list of them, optional
            The only rows at which a segment may start, as row numbers or as a boolean for each row.
        cores : int, optional
            How many cores to use on long data; by default, all. It never changes the result.

        Returns
        -------
        ndarray of shape (T, N), or a list of them
            Each row sums to 1.

        Examples
        --------
        >>> process = bnpts.HMM(bnpts.emissions.Gaussian(1.0), n_states=2).with_parameters(
        ...     initial=[0.5, 0.5], transitions=[[0.9, 0.1], [0.1, 0.9]], emission_mean=[0, 3]
        ... )
        >>> process.smooth([1.5, 3.0]).round(2)
        array([[0.11, 0.89],
               [0.01, 0.99]])
        """
        dataset = self.fixed.encoder.dataset(data)
        probabilities = self.fixed.pass_messages(messages.smoothed, dataset, labels, changepoints, _threads(cores))
        return _by_sequence(dataset, probabilities)

    def filter(
        self, data: Data, *, labels: PerRowInput | None = None, changepoints: PerRowInput | None = None
    ) -> PerSequence:
        """Compute the filtered state probabilities p(z_t = k | y_1:t), which never look ahead.

        Parameters
        ----------
        data : array of shape (T,) or (T, D), table, Dataset, or a list of sequences
            NaN marks a missing cell.
        labels : array of shape (T,), or a list of them, optional
            Each row's known state, or −1 where it is unknown.
        changepoints : array, or a list of them, optional
            The only rows at which a segment may start, as row numbers or as a boolean for each row.

        Returns
        -------
        ndarray of shape (T, N), or a list of them
            Each row sums to 1.

        Examples
        --------
        >>> process = bnpts.HMM(bnpts.emissions.Gaussian(1.0), n_states=2).with_parameters(
        ...     initial=[0.5, 0.5], transitions=[[0.9, 0.1], [0.1, 0.9]], emission_mean=[0, 3]
        ... )
        >>> process.filter([1.5, 3.0]).round(2)
        array([[0.5 , 0.5 ],
               [0.01, 0.99]])
        """
        dataset = self.fixed.encoder.dataset(data)
        return _by_sequence(dataset, self.fixed.pass_messages(messages.filtered, dataset, labels, changepoints))

    def sample_states(
        self,
        data: Data,
        *,
        seed: Seed = None,
        labels: PerRowInput | None = None,
        changepoints: PerRowInput | None = None,
        cores: int | None = None,
    ) -> PerSequence:
        """Draw one path of states from p(z_1:T | y_1:T), by forward filtering and backward sampling.

        Parameters
        ----------
        data : array of shape (T,) or (T, D), table, Dataset, or a list of sequences
            NaN marks a missing cell.
        seed : int or numpy.random.Generator, optional
            The source of randomness. By default it is fresh.
        labels : array of shape (T,), or a list of them, optional
            Each row's known state, or −1 where it is unknown.
        changepoints : array, or a list of them, optional
            The only rows at which a segment may start, as row numbers or as a boolean for each row.
        cores : int, optional
            How many cores to use on long data; by default, all. It never changes the result.

        Returns
        -------
        ndarray of shape (T,), or a list of them
            Each row's state.

        Examples
        --------
        >>> process = bnpts.HMM(bnpts.emissions.Gaussian(1.0), n_states=2).with_parameters(
        ...     initial=[0.5, 0.5], transitions=[[0.9, 0.1], [0.1, 0.9]], emission_mean=[0, 3]
        ... )
        >>> process.sample_states([-2.0, -3.0, 5.0, 6.0], seed=0)
        array([0, 0, 1, 1])
        """
        dataset = self.fixed.encoder.dataset(data)
        sample_paths = partial(messages.sample_paths, rng=as_generator(seed))
        paths, _ = self.fixed.pass_messages(sample_paths, dataset, labels, changepoints, _threads(cores))
        return _by_sequence(dataset, paths.labels(int))

    def simulate(self, length: int, *, seed: Seed = None) -> tuple[NDArray[Any] | pd.DataFrame | Dataset, Ints]:
        """Draw one sequence from the generative model.

        Parameters
        ----------
        length : int
            The number of rows, T.
        seed : int or numpy.random.Generator, optional
            The source of randomness. By default it is fresh.

        Returns
        -------
        observations : ndarray of shape (T,) or (T, D), DataFrame or Dataset
            The columns of a Product come as a DataFrame, if they have names or hold text. Resampled or derived
            measurements come as a Dataset, so that they are not taken for a new recording and transformed again.
        states : ndarray of shape (T,)
            Each row's state.

        Examples
        --------
        >>> process = bnpts.HMM(bnpts.emissions.Gaussian(1.0), n_states=2).with_parameters(
        ...     initial=[0.5, 0.5], transitions=[[0.9, 0.1], [0.1, 0.9]], emission_mean=[0, 3]
        ... )
        >>> observations, states = process.simulate(100, seed=0)
        >>> observations.shape, states.shape
        ((100,), (100,))
        """
        rng = as_generator(seed)
        states = _simulate_states(self.fixed, check_int("length", length, 1), rng)
        rows = np.reshape(self.fixed.emission.simulate(self.fixed.parameters.emission, states, rng), (length, -1))
        if not np.isfinite(rows).all():
            raise InputError("the simulation overflowed, since a state is explosive; simulate fewer rows")
        return _as_observations(self.fixed, rows), states

    def forecast(
        self, data: Data, steps: int, *, interval: float = 0.9, draws: int = 4000, seed: Seed = 0
    ) -> pd.DataFrame | list[pd.DataFrame]:
        """Summarise the predictive distribution p(y_(T+s) | y_1:T) for each step s after the data's end.

        The intervals leave out any doubt about the parameters.

        Parameters
        ----------
        data : array of shape (T,) or (T, D), table, Dataset, or a list of sequences
            NaN marks a missing cell.
        steps : int
            The number of rows to forecast.
        interval : float, default 0.9
            The probability between `low` and `high`.
        draws : int, default 4000
            The number of futures to simulate.
        seed : int, numpy.random.Generator or None, default 0
            The source of randomness. None asks for a fresh one.

        Returns
        -------
        DataFrame, or a list with one for each recording
            It has a row for each step, from 1. Each column of the data has its `mean[…]`, `low[…]` and `high[…]` from
            the simulated futures, and each state has its exact `probability[state k]`. A column of symbols has its
            `likeliest[…]` and that one's `probability[…]` instead.

        Examples
        --------
        >>> process = bnpts.HMM(bnpts.emissions.Gaussian(1.0), n_states=2).with_parameters(
        ...     initial=[0.5, 0.5], transitions=[[0.9, 0.1], [0.1, 0.9]], emission_mean=[0, 3]
        ... )
        >>> table = process.forecast([0.1, 2.9, 3.2], steps=3, draws=100)
        >>> list(table.columns)
        ['mean[0]', 'low[0]', 'high[0]', 'probability[state 0]', 'probability[state 1]']
        >>> table["probability[state 1]"].round(2).tolist()
        [0.9, 0.82, 0.76]
        """
        mass = check_number("interval", interval)
        if not 0 < mass < 1:
            raise InputError(f"interval must be between 0 and 1, such as 0.9; got {interval!r}")
        quantiles = (0.5 - mass / 2, 0.5 + mass / 2)
        dataset = self.fixed.encoder.dataset(data)
        rng = as_generator(seed)
        steps = check_int("steps", steps, 1)
        draws = check_int("draws", draws, 1)

        def forecast_after(past: Dataset) -> pd.DataFrame:
            with locating_dead_ends(past):
                return forecast(self.fixed, past, steps, quantiles, draws, rng)

        modelled = self.fixed.encoder.modelled(dataset)
        tables: pd.DataFrame | list[pd.DataFrame] = modelled.after_each_recording(forecast_after)
        return tables

    def impute(self, data: Data, *, method: str = "average") -> Data:
        """Fill each missing cell with a mean that is conditional on the rest of its row.

        The states' probabilities are given all that was seen of the sequence. An angle takes a circular mean, and a
        symbol always takes its likeliest value.

        Parameters
        ----------
        data : array of shape (T,) or (T, D), table, Dataset, or a list of sequences
            NaN marks a missing cell.
        method : {"average", "argmax", "maximal"}, default "average"
            "average" weighs the mean of every state and mixture component by its probability. "argmax" takes that of
            the likeliest component of the likeliest state. "maximal" takes the mean that has the highest density,
            weighted by its probability.

        Returns
        -------
        array, table, Dataset, or a list of them
            A copy of the data, in the same form.

        Examples
        --------
        >>> process = bnpts.HMM(bnpts.emissions.Gaussian(1.0), n_states=2).with_parameters(
        ...     initial=[0.5, 0.5], transitions=[[0.9, 0.1], [0.1, 0.9]], emission_mean=[0, 3]
        ... )
        >>> process.impute(np.array([3.1, np.nan, 2.8]), method="argmax")
        array([3.1, 3. , 2.8])
        """
        filled: Data = impute([self], data, method)
        return filled

    def __repr__(self) -> str:
        parts = [plural(self.n_states, "state"), f"{type(self.fixed.emission).__name__} emissions"]
        if self.fixed.duration:
            parts.append(f"{type(self.fixed.duration).__name__} durations")
        return f"<Process: {', '.join(parts)}>"


def impute(processes: Sequence[Process], data: Data, method: str) -> Any:
    """Return the data in the form that it came in, with its missing cells filled from several estimates of one model.

    The estimates have equal weights, and all of their states are treated as the components of one mixture.
    """
    check_choice("method", method, imputation.METHODS)
    estimates = [process.fixed for process in processes]
    emission, encoder = estimates[0].emission, estimates[0].encoder
    arranged = replace(data, input_rows=None) if isinstance(data, Dataset) else encoder.arranged(data)
    derived = encoder.derived(arranged)

    smoothed = [estimate.pass_messages(messages.smoothed_substates, derived) for estimate in estimates]
    probabilities = np.hstack(smoothed) / len(estimates)
    parameters = {
        name: np.concatenate([estimate.parameters.emission[name] for estimate in estimates])
        for name in estimates[0].parameters.emission
    }
    positions = encoder.column_positions(derived)
    filled_columns = prediction.impute(emission, parameters, derived.select(positions), probabilities, method)
    return with_estimates(data, arranged, derived, dict(zip(positions, filled_columns, strict=True)))


def _threads(cores: int | None) -> int:
    return available_cores() if cores is None else check_int("cores", cores, 1)


def _by_sequence(dataset: Dataset, by_row: NDArray[Any]) -> PerSequence:
    """Give a result for each row back as the data came: as one array or a list of them, in the user's order."""
    result: PerSequence = dataset.split(by_row)
    return result


def _simulate_states(model: FixedModel, length: int, rng: Generator) -> Ints:
    """Draw a path from the prior, which is the posterior under log-potentials that favour no state."""

    def fill_with_zeros(first: int, last: int, out: Floats) -> None:
        out[:, : model.n_states] = 0

    no_data = LogPotentials(fill_with_zeros, np.array([0, length]))
    paths, _ = messages.sample_paths(model.chain, no_data, Workspace(), rng)
    return paths.labels(int)


def _as_observations(model: FixedModel, rows: Floats) -> NDArray[Any] | pd.DataFrame | Dataset:
    """Put simulated rows into the form in which the model's methods would take them back as data."""
    encoder = model.encoder
    columns = prediction.decode(model.emission, rows)
    names = encoder.columns or tuple(map(str, range(len(columns))))
    in_model_order = dict(zip(names, columns, strict=True))
    in_data_order = {name: in_model_order[name] for name in encoder.positional or names if name in in_model_order}

    if encoder.recipe.derivation or encoder.recipe.every:
        cells = [column.astype(float if column.dtype.kind in "iuf" else object) for column in in_data_order.values()]
        sequence_names = (0,)
        dataset = join([Table(cells, tuple(in_data_order))], sequence_names)
        return replace(dataset, recipe=encoder.recipe)
    has_text = any(column.dtype == object for column in columns)
    if adaptation.named_columns(model.emission) and (encoder.by_name or has_text):
        import pandas as pd

        return pd.DataFrame(in_data_order)
    return columns[0] if encoder.flat else np.column_stack(list(in_data_order.values()))
