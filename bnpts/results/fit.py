"""`Fit`, the user's handle on a Result. Each member passes its question on to a function of that Result."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bnpts._types import Data, Floats, Ints, PerSequence
from bnpts.data import Dataset
from bnpts.io.files import staged
from bnpts.models import Model, Process
from bnpts.models.process import impute
from bnpts.results import estimate, labelling, prose
from bnpts.results.diagnostics.checks import check_table
from bnpts.results.diagnostics.verdict import Diagnostics, diagnose
from bnpts.results.files import fit_file
from bnpts.results.files.to_tree import to_tree
from bnpts.results.posterior import Result, SourceResult
from bnpts.results.tables.kinetics import kinetics_table
from bnpts.results.tables.segments import segment_table
from bnpts.results.tables.states import state_table

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """What was learned from the data. Print it for a table of the states and a verdict on the run.

    `sample`, `fit_em`, `fit_variational`, `fit_moments`, `disaggregate`, `resume` and `load` each return one.

    The K states that it reports are those that are the likeliest at some row, numbered from 0 with the most used first.
    A sampler's draws are first relabelled to agree with each other, so that a number means one state in all of them.

    A result for each row is one array if the data was one sequence or one table, and a list of arrays if it was a list.
    A table gets a result for each of its own rows, in its own order, so `table["state"] = fit.states` always works. If
    the data was not in memory, each such result takes a pass over it.

    Parameters
    ----------
    result : Result
        All that the fit holds, as plain data. Its layout is not part of the public interface.

    Attributes
    ----------
    n_states : int
        K, the number of reported states.
    states, state_probabilities, change_probabilities : ndarray, or a list of them
        For each row, its likeliest state, the probability of each state, and the probability of a change.
    diagnostics : Diagnostics
        Whether the run has converged, and whether the model suits the data.
    objective, log_likelihood, aic, bic, repairs
        What an optimiser reached. They are None, or empty, where they do not apply.
    components, substates, clusters, cluster_probabilities
        What a `Factorial` model, `SubHMM` emissions or a `Mixture` add.
    model, data, settings, likelihood_weight
        What was fitted, and how.

    Examples
    --------
    >>> rows = np.random.default_rng(0).normal(np.repeat([0, 9], [30, 20]))
    >>> model = bnpts.HMM(bnpts.emissions.Gaussian(), n_states=2)
    >>> fit = bnpts.sample(model, rows, chains=1, warmup=30, draws=20, cores=1, seed=0)
    >>> fit.n_states, fit.state_probabilities.shape, fit.settings["draws"]
    (2, (50, 2), 20)
    >>> fit.states[28:32].tolist(), int(fit.change_probabilities.argmax())
    ([0, 0, 1, 1], 30)

    A fit by EM has a log-likelihood and information criteria, and a sampled one has none.

    >>> by_em = bnpts.fit_em(model, rows, restarts=2, cores=1, seed=0)
    >>> by_em.diagnostics.converged, by_em.bic > by_em.aic > -2 * by_em.log_likelihood, fit.aic
    (True, True, None)
    """

    result: Result

    @property
    def model(self) -> Model:
        """The model, as it was given."""
        return self.result.model

    @property
    def data(self) -> Dataset:
        """The data that was fitted, sorted and with its gaps filled; or a sample of it, if it was not in memory."""
        return self.result.data

    @property
    def settings(self) -> dict[str, Any]:
        """The settings of the run, with the seed that repeats it."""
        return self.result.settings

    @property
    def likelihood_weight(self) -> float:
        """The power on the emissions' likelihood, as it was given or as it was chosen."""
        return self.result.setup.likelihood_weight

    @property
    def n_states(self) -> int:
        """K, the number of states in `states`."""
        return self.result.n_states

    @property
    def states(self) -> PerSequence:
        """Each row's likeliest state, from 0 to K − 1, with the most used state first."""
        return labelling.states(self.result)

    @property
    def state_probabilities(self) -> PerSequence:
        """The posterior probability of each state at each row, given that it is one of the K, with shape (T, K)."""
        return labelling.state_probabilities(self.result)

    @property
    def change_probabilities(self) -> PerSequence:
        """The probability that each row's state differs from that of the row before. A sequence's first has 0."""
        return labelling.change_probabilities(self.result)

    @property
    def substates(self) -> PerSequence | None:
        """With `SubHMM` emissions, each row's likeliest substate, given `states` and the point estimate."""
        labels = labelling.substate_labels(self.result)
        return None if labels is None else labelling.as_given(self.data, labels.copy())

    @property
    def components(self) -> dict[str, Component]:
        """A `Factorial` model's sources, by name. Each is a Fit that also has a `signal`, with its `low` and `high`."""
        return dict(self._components)

    @cached_property
    def _components(self) -> dict[str, Component]:
        return {name: Component(source) for name, source in self.result.sources.items()}

    @property
    def cluster_probabilities(self) -> Floats | None:
        """For a `Mixture`, the probability that each sequence is of each component, with a row for each sequence."""
        return labelling.cluster_probabilities(self.result)

    @property
    def clusters(self) -> Ints | None:
        """For a `Mixture`, each sequence's likeliest component."""
        return labelling.clusters(self.result)

    @property
    def objective(self) -> Floats | None:
        """An optimiser's objective after each of its steps, which for mean field is the ELBO. A sampler has none."""
        return self.result.trace.objective.copy() if self.result.trace else None

    @property
    def log_likelihood(self) -> float | None:
        """The log-likelihood at the estimate of EM or of moments. Other fits have none, and so no `aic` or `bic`."""
        return self.result.trace.log_likelihood if self.result.trace else None

    @property
    def aic(self) -> float | None:
        """Akaike's information criterion, −2 · log-likelihood + 2 · parameters. Lower is better."""
        return self.result.trace.aic if self.result.trace else None

    @property
    def bic(self) -> float | None:
        """The Bayesian information criterion, −2 · log-likelihood + log(rows) · parameters. Lower is better."""
        return self.result.trace.bic if self.result.trace else None

    @property
    def repairs(self) -> tuple[str, ...]:
        """A sentence on what EM did about each empty or collapsing state."""
        return self.result.trace.repairs if self.result.trace else ()

    @property
    def diagnostics(self) -> Diagnostics:
        """Whether the fit can be trusted. `help(fit.diagnostics)` describes its fields, such as `converged`."""
        return diagnose(self.result)

    def checks(self) -> pd.DataFrame:
        """Compare the data with what the fitted model would produce, by posterior predictive checks.

        "durations" compares the segments' lengths with their law, "autocorrelation" is that between neighbouring rows
        of a segment, and "tails" is the share of cells beyond three standard deviations. A check fails if its p-value
        is below 0.01 and its discrepancy is also large enough to matter. `diagnostics.advice` then says what to try.

        Returns
        -------
        DataFrame
            A row for each check, with its `observed` and `expected` discrepancy, its `p_value` and whether it `passed`.
            It is empty where no check can be made, as for a factorial model.

        Examples
        --------
        >>> rows = np.sin(np.arange(100) / 5)
        >>> fit = bnpts.fit_em(bnpts.HMM(bnpts.emissions.Gaussian(), n_states=1), rows, restarts=1, cores=1, seed=0)
        >>> fit.checks()["passed"].to_dict()
        {'durations': True, 'autocorrelation': False, 'tails': True}
        """
        return check_table(self.result)

    def summary(self) -> pd.DataFrame:
        """Describe each state: how much it is used, how long it lasts and what it emits.

        Returns
        -------
        DataFrame
            A row for each state. `rows`, `share` and `segments` count where it is the likeliest, and for a sampled fit
            `presence` is the share of draws that have it. Then come its mean `duration` in rows, the same in units of
            time if the data has a time, and its emission's quantities, such as `mean[flow]`. Each is a posterior
            median, with a 90% interval in the `_low` and `_high` columns; or for EM and moments, the estimate alone.
            A factorial model has a row for each combination, with its size and each source's state in it.

        Examples
        --------
        >>> table = pd.DataFrame({"flow": np.random.default_rng(0).normal(np.repeat([5, 20], [30, 20]), 0.1)})
        >>> fit = bnpts.fit_em(bnpts.HMM(bnpts.emissions.Gaussian(), n_states=2), table, restarts=2, cores=1, seed=0)
        >>> fit.summary()[["rows", "segments", "mean[flow]"]].round()
               rows  segments  mean[flow]
        state
        0        30         1         5.0
        1        20         1        20.0
        """
        return state_table(self.result)

    def segments(self) -> pd.DataFrame:
        """List the segments, which are the runs of rows that have the same likeliest state.

        Returns
        -------
        DataFrame
            A row for each segment: its `sequence`, its `start` and its exclusive `stop` among that sequence's rows, its
            `state`, and that state's mean `probability`. Data with a time adds `first_time` and `last_time`.

        Examples
        --------
        >>> rows = np.random.default_rng(0).normal(np.repeat([0, 9], [30, 20]))
        >>> fit = bnpts.fit_em(bnpts.HMM(bnpts.emissions.Gaussian(), n_states=2), rows, restarts=2, cores=1, seed=0)
        >>> fit.segments().round(2)
           sequence  start  stop  state  probability
        0         0      0    30      0          1.0
        1         0     30    50      1          1.0
        """
        return segment_table(self.result)

    def kinetics(self) -> pd.DataFrame:
        """Describe the equilibrium and the time scales of a Markov model, in rows.

        Each state has a `stationary` probability and a mean `lifetime`. Each eigenvalue λ of the transition matrix but
        the largest gives a `relaxation_time`, −1 / log |λ|, and the longest comes first.

        Returns
        -------
        DataFrame
            Its index is the quantity and its number. Its columns are the `estimate` and, except for EM and moments, the
            `low` and `high` ends of a 90% interval.

        Raises
        ------
        InputError
            If the model is semi-Markov or factorial.

        Examples
        --------
        >>> rows = np.random.default_rng(0).normal(np.tile(np.repeat([0, 9], [15, 5]), 4))
        >>> fit = bnpts.fit_em(bnpts.HMM(bnpts.emissions.Gaussian(), n_states=2), rows, restarts=2, cores=1, seed=0)
        >>> fit.kinetics().loc["lifetime", "estimate"].round().tolist()
        [15.0, 6.0]
        """
        return kinetics_table(self.result)

    def process(self) -> Process:
        """Fix the parameters of the K states at a point estimate, to simulate, filter or forecast with.

        For a sampled fit that is the posterior mean, or a typical value where a family's draws cannot be averaged. If
        the chains disagree, it is the estimate of the chain with the highest log density.

        Returns
        -------
        Process
            Its states are numbered as in `states`. For a factorial model it is one Markov chain over all combinations
            of the sources' states, with the reported ones first.

        Examples
        --------
        >>> rows = np.random.default_rng(0).normal(np.repeat([5, 20], [30, 20]), 0.1)
        >>> fit = bnpts.fit_em(bnpts.HMM(bnpts.emissions.Gaussian(), n_states=2), rows, restarts=2, cores=1, seed=0)
        >>> fit.process().parameters["emission_mean"].round().ravel().tolist()
        [5.0, 20.0]
        """
        return estimate.point_estimates(self.result)[0]

    def log_predictive(self, data: Data) -> float:
        """Compute the log density of new data at the point estimate, with the states summed out.

        If the chains disagree, the density is averaged over each chain's own estimate.

        Parameters
        ----------
        data : array of shape (T,) or (T, D), table, Dataset, or a list of sequences
            It is arranged and transformed as the fitted data was. Columns are matched by name, or by position if they
            have no names. NaN marks a missing cell.

        Returns
        -------
        float
            The total over all sequences, in nats. Higher is better.

        Examples
        --------
        >>> rows = np.random.default_rng(0).normal(np.repeat([0, 9], [30, 20]))
        >>> fit = bnpts.fit_em(bnpts.HMM(bnpts.emissions.Gaussian(), n_states=2), rows, restarts=2, cores=1, seed=0)
        >>> fit.log_predictive([0.2, -0.1, 9.3]) > fit.log_predictive([0.2, 4.5, 9.3])
        True
        """
        return estimate.log_predictive(self.result, data)

    def predict(self, data: Data) -> PerSequence:
        """Label each row of new data with its likeliest state, by the forward-backward algorithm.

        It uses the point estimate, or each chain's own if the chains disagree, and the fit's likelihood weight.

        Parameters
        ----------
        data : array of shape (T,) or (T, D), table, Dataset, or a list of sequences
            As for `log_predictive`.

        Returns
        -------
        ndarray of int of shape (T,), or a list of them
            The states, numbered as in `states`.

        Examples
        --------
        >>> rows = np.random.default_rng(0).normal(np.repeat([0, 9], [30, 20]))
        >>> fit = bnpts.fit_em(bnpts.HMM(bnpts.emissions.Gaussian(), n_states=2), rows, restarts=2, cores=1, seed=0)
        >>> fit.predict([0.2, -0.1, 9.3, 8.8]).tolist()
        [0, 0, 1, 1]
        """
        dataset = self.result.encoder.dataset(data)
        return labelling.as_given(dataset, labelling.smooth(self.result, dataset).argmax(axis=1))

    def impute(self, data: Data, *, method: str = "average") -> Any:
        """Fill in each missing cell of some data with a conditional mean, at the point estimate.

        Parameters
        ----------
        data : array of shape (T,) or (T, D), table, Dataset, or a list of sequences
            As for `log_predictive`. It is not changed.
        method : {"average", "argmax", "maximal"}, default "average"
            "average" weighs the mean of every state by its probability, given all observed cells of the sequence.
            "argmax" takes that of the likeliest state. "maximal" takes the one whose density, times the probability of
            its state, is highest. A symbol always takes its likeliest value.

        Returns
        -------
        array, table, Dataset or list
            A copy of the data, in the same form.

        Examples
        --------
        >>> rows = np.random.default_rng(0).normal(np.repeat([5, 20], [30, 20]), 0.1)
        >>> fit = bnpts.fit_em(bnpts.HMM(bnpts.emissions.Gaussian(), n_states=2), rows, restarts=2, cores=1, seed=0)
        >>> fit.impute(np.array([5.0, 19.0, np.nan, 21.0])).round().tolist()
        [5.0, 19.0, 20.0, 21.0]
        """
        return impute(estimate.point_estimates(self.result), data, method)

    def plot(self, *, columns: Sequence[str] | None = None, sequence: str | int | None = None) -> Figure:
        """Plot the data over its states, with the probabilities of the states and of a change below.

        A factorial model's plot has the total, filled with its sources, and below it each source with its interval.

        Parameters
        ----------
        columns : list of str, optional
            The columns to show: by default, the first six that were modelled. A factorial model shows just one.
        sequence : str or int, optional
            The name of the one sequence to show. By default all are shown, end to end.

        Returns
        -------
        matplotlib.figure.Figure
            A new figure, made with pyplot.

        Examples
        --------
        >>> table = pd.DataFrame({"flow": np.random.default_rng(0).normal(np.repeat([0, 9], [30, 20]))})
        >>> fit = bnpts.fit_em(bnpts.HMM(bnpts.emissions.Gaussian(), n_states=2), table, restarts=2, cores=1, seed=0)
        >>> [panel.get_ylabel() for panel in fit.plot().axes]
        ['flow', 'P(state)', 'P(change)']
        """
        from bnpts.results.plots.figure import plot

        return plot(self.result, columns, sequence)

    def to_arviz(self) -> Any:
        """Give the draws to ArviZ, with every axis named and the labels of states aligned across draws and chains.

        Where a draw lacks a state, it has the parameters of the state that took its rows. Select on `occupancy > 0` to
        leave those draws out.

        Returns
        -------
        xarray.DataTree or arviz.InferenceData
            The first for ArviZ 1.x, and the second for 0.x. Its `posterior` has `log_density`, `n_states`, `occupancy`,
            `initial`, `transitions`, any learned concentrations, and each `emission_` and `duration_` parameter.

        Examples
        --------
        >>> rows = np.random.default_rng(0).normal(np.repeat([0, 9], [30, 20]))
        >>> model = bnpts.HMM(bnpts.emissions.Gaussian(), n_states=2)
        >>> fit = bnpts.sample(model, rows, chains=1, warmup=30, draws=20, cores=1, seed=0)
        >>> dict(fit.to_arviz().posterior["transitions"].sizes)
        {'chain': 1, 'draw': 20, 'state': 2, 'next_state': 2}
        """
        import arviz

        tree = to_tree(self.result)
        return arviz.from_datatree(tree) if arviz.__version__.startswith("0.") else tree

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit, with its data, as a NetCDF file that `bnpts.load` restores and that ArviZ opens as it is.

        Parameters
        ----------
        path : str or path
            The file. One that is already there is replaced only once the new one is complete.

        Examples
        --------
        >>> rows = np.random.default_rng(0).normal(np.repeat([0, 9], [30, 20]))
        >>> fit = bnpts.fit_em(bnpts.HMM(bnpts.emissions.Gaussian(), n_states=2), rows, restarts=2, cores=1, seed=0)
        >>> fit.save("fit.nc")
        >>> bnpts.load("fit.nc").summary().equals(fit.summary())
        True
        """
        fit_file.write(self.result, path)

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write the fit as one HTML page that works offline: a plot to zoom in, the states, and the diagnostics.

        Parameters
        ----------
        path : str or path
            The file. One that is already there is replaced only once the new one is complete.

        Examples
        --------
        >>> from pathlib import Path
        >>> rows = np.random.default_rng(0).normal(np.repeat([0, 9], [30, 20]))
        >>> fit = bnpts.fit_em(bnpts.HMM(bnpts.emissions.Gaussian(), n_states=2), rows, restarts=2, cores=1, seed=0)
        >>> fit.report("report.html")
        >>> "Found 2 states in 2 segments" in Path("report.html").read_text(encoding="utf-8")
        True
        """
        from bnpts.results.report.page import report

        path = Path(path)
        with staged(path.parent) as scratch:
            (scratch / path.name).write_text(report(self.result), encoding="utf-8")

    def _repr_html_(self) -> str:
        """Show the finding and the table of states in a notebook."""
        from bnpts.results.report.page import brief

        return brief(self.result)

    def __repr__(self) -> str:
        return prose.printed(self.result)


@dataclass(frozen=True, eq=False, repr=False)
class Component(Fit):
    """One source of a `Factorial` model, as `Fit.components` gives it. It is a Fit whose `data` is the source's signal.

    Attributes
    ----------
    signal, low, high : ndarray of shape (T,) or (T, D), or a list of them
        The posterior mean of what the source adds at each row, and the ends of its 90% interval.

    Examples
    --------
    >>> total = np.random.default_rng(0).normal(np.repeat([0, 9], [30, 20]))
    >>> source = bnpts.HMM(bnpts.emissions.Gaussian(), n_states=2)
    >>> model = bnpts.Factorial({"pump": source, "fan": source})
    >>> sources = bnpts.sample(model, total, chains=1, warmup=30, draws=20, cores=1, seed=0).components
    >>> np.allclose(sources["pump"].signal + sources["fan"].signal, total)
    True
    """

    result: SourceResult

    @property
    def signal(self) -> PerSequence:
        """The posterior mean of what this source adds at each row. The sources' signals sum to the data."""
        return self._as_given(self.data.values)

    @property
    def low(self) -> PerSequence:
        """The lower end of the signal's 90% interval."""
        return self._as_given(self.result.low)

    @property
    def high(self) -> PerSequence:
        """The upper end of the signal's 90% interval."""
        return self._as_given(self.result.high)

    def _as_given(self, values: Floats) -> PerSequence:
        """Copy (T, D) values into the form of the user's data. A single column loses its axis."""
        has_one_column = values.shape[1] == 1
        return labelling.as_given(self.data, values[:, 0].copy() if has_one_column else values.copy())
