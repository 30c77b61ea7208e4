"""The result of every method."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from bnpts import messages
from bnpts._types import Floats, Ints
from bnpts.data import Dataset, Encoder
from bnpts.emissions.protocols import likelihood
from bnpts.io.files import staged
from bnpts.models import Mixture, Model, Process, SubHMM
from bnpts.models.process import impute
from bnpts.results import prose, storage, tables
from bnpts.results.checks import Check, run_checks
from bnpts.results.diagnostics import Diagnostics, convergence_of, crowding_of, diagnose
from bnpts.results.estimate import point_estimates
from bnpts.results.kinetics import kinetics
from bnpts.results.posterior import Posterior, Result, Setup, Trace

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """What was learned from the data. Print it for the states and a verdict.

    Results for each row are one array if the data was one sequence or one table, and a list of arrays if it was a list.
    A table gets a result for each of its own rows, in its own order, though `data` is sorted and has its gaps filled.
    """

    model: Model
    data: Dataset
    settings: dict[str, Any]
    _setup: Setup
    _posterior: Posterior

    _is_streamed: ClassVar[bool] = False

    @property
    def result(self) -> Result:
        return Result(self.model, self.data, self.settings, self._setup, self._posterior)

    @property
    def _trace(self) -> Trace | None:
        return self._posterior.optimum.trace if self._posterior.optimum else None

    @property
    def _encoder(self) -> Encoder:
        return Encoder.of(self.data, self._setup.columns)

    @property
    def _has_draws(self) -> bool:
        return self.log_likelihood is None

    @cached_property
    def _labels(self) -> Ints:
        return np.asarray(self._posterior.probabilities.argmax(axis=1))

    @property
    def n_states(self) -> int:
        """K, the number of states in `states`."""
        return int(self._posterior.probabilities.shape[1])

    @property
    def states(self) -> Any:
        """Each row's likeliest state, from 0 to K − 1, with the most used state first."""
        return self.data.split(self._labels.copy())

    @property
    def state_probabilities(self) -> Any:
        """T × K: the chance of each state at each row, given that it is one of the K."""
        return self.data.split(self._posterior.probabilities.copy())

    @property
    def change_probabilities(self) -> Any:
        """T: the share of draws whose state differs from the row before; 0 at a sequence's first row."""
        return self.data.split(tables.changes_since_given_row(self.data, self._posterior.changes))

    @property
    def substates(self) -> Any:
        """With SubHMM emissions, each row's likeliest substate, given `states` and the point estimate."""
        return None if self._substates is None else self.data.split(self._substates.copy())

    @cached_property
    def _substates(self) -> Ints | None:
        if not isinstance(family := getattr(self._setup.model, "emission", None), SubHMM) or self._is_streamed:
            return None
        rows = likelihood.encode(family, self._encoder.modelled(self.data))
        found = family.path_within(self.process().fixed.parameters.emission, rows, tables.paths(self), None)
        return found.astype(int)

    @property
    def components(self) -> dict[str, Any]:
        """A factorial model's sources by name. Each is a Fit, with a `signal` and that one's `low` and `high`."""
        return {}

    @property
    def cluster_probabilities(self) -> Floats | None:
        """Of a Mixture: sequences × components."""
        if not isinstance(self.model, Mixture):
            return None
        firsts = self._first_probabilities()
        return np.asarray(firsts.reshape(len(firsts), self.model.n_components, -1).sum(axis=2))

    def _first_probabilities(self) -> Floats:
        """Return the states' probabilities at each recording's first row, averaged over any pieces by their length."""
        recordings, lengths = self.data.recording_numbers(), np.diff(self.data.offsets)
        shares = lengths / np.bincount(recordings, lengths)[recordings]
        weighted = shares[:, None] * self._posterior.probabilities[self.data.offsets[:-1]]
        return np.add.reduceat(weighted, np.flatnonzero(np.diff(recordings, prepend=-1)))

    @property
    def clusters(self) -> Ints | None:
        """Of a Mixture: each sequence's likeliest component."""
        return None if (chances := self.cluster_probabilities) is None else chances.argmax(axis=1)

    @property
    def likelihood_weight(self) -> float:
        """The power on the emissions' likelihood, as given or as chosen."""
        return self._setup.likelihood_weight

    @property
    def objective(self) -> Floats | None:
        """After each iteration of EM or of a moment fit, or each pass or step of mean field. A sampled fit has none."""
        return self._trace.objective.copy() if self._trace else None

    @property
    def log_likelihood(self) -> float | None:
        """Of a fit by EM or by moments, at its estimate. Other fits have none, and no `aic` or `bic`."""
        return self._trace.log_likelihood if self._trace else None

    @property
    def aic(self) -> float | None:
        """−2 · log-likelihood + 2 · parameters. Lower is better."""
        return self._criterion(2)

    @property
    def bic(self) -> float | None:
        """−2 · log-likelihood + log(rows) · parameters. Lower is better."""
        return self._criterion(np.log(self._trace.observations or 1)) if self._trace else None

    def _criterion(self, cost: float) -> float | None:
        if not self._trace or self._trace.log_likelihood is None:
            return None
        return float(cost * (self._trace.n_parameters or 0) - 2 * self._trace.log_likelihood)

    @property
    def repairs(self) -> tuple[str, ...]:
        """What EM did about each empty or collapsing state."""
        return self._trace.repairs if self._trace else ()

    @cached_property
    def diagnostics(self) -> Diagnostics:
        """`converged`, `verdict`, `r_hat`, `effective_size`, `agreement`, `crowding`, `advice`, `moves` and `drift`."""
        return diagnose(self)

    @property
    def _convergence(self) -> Diagnostics:
        return convergence_of(self)

    @property
    def _crowding(self) -> str | None:
        return crowding_of(self)

    @cached_property
    def _checks(self) -> list[Check]:
        return run_checks(self)

    def checks(self) -> pd.DataFrame:
        """Posterior predictive checks of `durations`, `autocorrelation` and `tails`.

        Each has its `observed` and `expected` discrepancy, its `p_value`, and whether it `passed`.
        """
        import pandas as pd

        columns = ["name", "observed", "expected", "p_value", "passed"]
        return pd.DataFrame([[getattr(x, name) for name in columns] for x in self._checks], columns=columns).set_index(
            "name"
        )

    def summary(self) -> pd.DataFrame:
        """A row for each state: its size, and medians with 90% intervals of its mean duration and its emissions."""
        return tables.states(self)

    def segments(self) -> pd.DataFrame:
        """A row for each segment: `sequence`, `start`, `stop` (exclusive), `state` and its mean `probability`."""
        return tables.segments(self)

    def kinetics(self) -> pd.DataFrame:
        """A Markov model's `stationary` probability and mean `lifetime` of each state, and each `relaxation_time`.

        The index is the quantity and its number. The columns are `estimate` and, but for EM, `low` and `high`.
        """
        return kinetics(self)

    def process(self) -> Process:
        """The K states at a point estimate of their parameters; the best chain's, if the chains disagree."""
        return self._processes[0]

    @cached_property
    def _processes(self) -> list[Process]:
        return point_estimates(self._setup, self._posterior, self.data)

    @cached_property
    def _labellers(self) -> list[Process]:
        return [
            Process(replace(process.fixed, likelihood_weight=self.likelihood_weight)) for process in self._processes
        ]

    def log_predictive(self, data: Any) -> float:
        """The total log density of new data at the point estimate, or averaged over chains that disagree."""
        dataset = self._encoder.dataset(data)
        logs = [process.log_likelihood(dataset) for process in self._processes]
        return float(np.logaddexp.reduce(logs) - np.log(len(logs)))

    def predict(self, data: Any) -> Any:
        """Each row's likeliest state in new data, numbered as in `states`."""
        dataset = self._encoder.dataset(data)
        return dataset.split(self._smoothed(dataset).argmax(axis=1))

    def _smoothed(self, data: Dataset) -> Floats:
        return np.asarray(
            np.mean([process.fixed.pass_messages(messages.smoothed, data) for process in self._labellers], axis=0)
        )

    def impute(self, data: Any, *, method: str = "average") -> Any:
        """A copy of the data with its missing cells filled in: see `Process.impute`."""
        return impute(self._processes, data, method)

    def plot(self, *, columns: Sequence[str] | None = None, sequence: str | int | None = None) -> Figure:
        """The data over its states and their probabilities. By default, the first six columns of all sequences."""
        from matplotlib import pyplot

        return self._figure(pyplot.figure, columns, sequence)

    def _figure(
        self, new_figure: Callable[..., Figure], columns: Sequence[str] | None, sequence: str | int | None
    ) -> Figure:
        from bnpts.results.plots import plot_states

        return plot_states(self, new_figure, columns, sequence)

    def to_arviz(self) -> Any:
        """The draws as the installed ArviZ wants them: a DataTree for 1.x, or InferenceData for 0.x."""
        import arviz

        tree = storage.to_tree(self)
        return arviz.from_datatree(tree) if arviz.__version__.startswith("0.") else tree

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a NetCDF file that `bnpts.load` restores whole, and that ArviZ opens as it is."""
        storage.write(self, path)

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write the fit as one HTML page, which works offline."""
        from bnpts.results.report import report

        with staged(Path(path).parent) as scratch:
            (scratch / Path(path).name).write_text(report(self), encoding="utf-8")

    def _repr_html_(self) -> str:
        from bnpts.results.report import brief

        return brief(self)

    @property
    def _heading(self) -> str:
        return prose.heading(self)

    @property
    def _finding(self) -> str:
        return prose.finding(self)

    @property
    def _tabled(self) -> dict[str, Fit]:
        """The fits whose states are shown as tables, by title."""
        return {"": self}

    def __repr__(self) -> str:
        return prose.printed(self)
