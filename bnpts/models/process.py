"""A model with fixed parameters."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, TypeVar

import numpy as np

from bnpts import messages
from bnpts._checks import InputError, generator, number, one_of, plural, whole
from bnpts._types import Values
from bnpts.data import Dataset, Encoder
from bnpts.data.joining import Table, join
from bnpts.data.restore import with_estimates
from bnpts.durations.base import Duration
from bnpts.emissions import Product, imputation
from bnpts.emissions.base import Emission
from bnpts.messages import Chain, Evidence, Workspace
from bnpts.models.forecast import forecast
from bnpts.models.knowledge import Knowledge, naming_dead_ends
from bnpts.models.parameters import Parameters

Answer = TypeVar("Answer")


@dataclass(frozen=True, eq=False, repr=False)
class Process:
    """A model with fixed parameters, from `model.with_parameters(...)` or `fit.process()`.

    Data is as for `sample`, and a list in gives a list out. Most methods also take `labels` and `changepoints`, and
    then condition on them. A process from a fit resamples and transforms new data as the fit's was.
    """

    _emission: Emission
    _duration: Duration | None
    _values: Parameters
    _encoder: Encoder
    _shapes: Mapping[str, tuple[int, ...]]  # of the parameters that were given with fewer axes
    _weight: float = 1.0  # on the emissions' likelihood, for a fit to label new data as it did its own

    @property
    def n_states(self) -> int:
        return len(self._values.moves.initial)

    @property
    def parameters(self) -> Values:
        """Copies of the parameters, under the names that `with_parameters` takes."""
        named = self._values.named(np.arange(self.n_states))
        return {name: value.reshape(self._shapes.get(name, value.shape)) for name, value in named.items()}

    def log_likelihood(self, data: Any, *, labels: Any = None, changepoints: Any = None) -> float:
        """The total log density of the data, jointly with any labels, and with no change off the change points."""
        return float(self._ask(messages.log_likelihoods, self._encoder.dataset(data), labels, changepoints).sum())

    def viterbi(self, data: Any, *, labels: Any = None, changepoints: Any = None) -> Any:
        """The likeliest path of states."""
        dataset = self._encoder.dataset(data)
        return dataset.split(self._ask(messages.best_paths, dataset, labels, changepoints)[0].labels(int))

    def smooth(self, data: Any, *, labels: Any = None, changepoints: Any = None) -> Any:
        """T × N: each state's probability at each row, given all rows."""
        dataset = self._encoder.dataset(data)
        return dataset.split(self._ask(messages.smoothed, dataset, labels, changepoints))

    def filter(self, data: Any, *, labels: Any = None, changepoints: Any = None) -> Any:
        """T × N: each state's probability at each row, given the rows up to it."""
        dataset = self._encoder.dataset(data)
        return dataset.split(self._ask(messages.filtered, dataset, labels, changepoints))

    def sample_states(self, data: Any, *, seed: Any = None, labels: Any = None, changepoints: Any = None) -> Any:
        """One path of states, drawn given the data."""
        dataset, rng = self._encoder.dataset(data), generator(seed)
        paths, _ = self._ask(partial(messages.sample_paths, rng=rng), dataset, labels, changepoints)
        return dataset.split(paths.labels(int))

    def simulate(self, length: int, *, seed: Any = None) -> tuple[Any, Any]:
        """One sequence: its observations, and its states.

        Columns of different kinds come as a DataFrame. Resampled or derived measurements come as a Dataset, so that
        they are not taken for a new recording and transformed again.
        """
        rng, offsets = generator(seed), np.array([0, whole("length", length, 1)])
        silent = Evidence(lambda first, last, out: out[:, : self.n_states].fill(0), offsets)
        states = messages.sample_paths(self._chain, silent, Workspace(), rng)[0].labels(int)
        rows = np.reshape(self._emission.simulate(self._values.emission, states, rng), (length, -1))
        if not np.isfinite(rows).all():
            raise InputError("the simulation overflowed, since a state is explosive; simulate fewer rows")
        columns, encoder = self._emission.decode(rows), self._encoder
        cells = dict(zip(encoder.columns or map(str, range(len(columns))), columns, strict=True))
        ordered = {name: cells[name] for name in encoder.positional or cells if name in cells}
        if encoder.recipe.derivation or encoder.recipe.every:
            simulated = join(
                [
                    Table(
                        [x.astype(float if x.dtype.kind in "iuf" else object) for x in ordered.values()], tuple(ordered)
                    )
                ],
                (0,),
            )
            return replace(simulated, recipe=encoder.recipe), states
        if isinstance(self._emission, Product) and (encoder.by_name or any(x.dtype == object for x in columns)):
            import pandas as pd

            return pd.DataFrame(ordered), states
        return columns[0] if encoder.flat else np.column_stack(list(ordered.values())), states

    def forecast(self, data: Any, steps: int, *, interval: float = 0.9, draws: int = 4000, seed: Any = 0) -> Any:
        """A DataFrame with a row for each step after the data's end.

        It has each column's `mean`, `low` and `high`, from `draws` simulated futures, and each state's exact
        `probability`. A column of symbols has its `likeliest` and that one's `probability` instead.
        """
        if not 0 < (mass := number("interval", interval)) < 1:
            raise InputError(f"interval must be between 0 and 1, such as 0.9; got {interval!r}")
        dataset, rng = self._encoder.dataset(data), generator(seed)
        settings = whole("steps", steps, 1), (0.5 - mass / 2, 0.5 + mass / 2), whole("draws", draws, 1), rng

        def after(past: Dataset) -> Any:
            with naming_dead_ends(past):
                return forecast(self._emission, self._values.emission, self._chain, past, *settings)

        return self._encoder.modelled(dataset).after_each_recording(after)

    def impute(self, data: Any, *, method: str = "average") -> Any:
        """A copy of the data, in the same form, with each missing cell at a conditional mean.

        "average" weighs every state's, given all seen cells of the sequence. "argmax" takes that of the likeliest
        state, and of its likeliest component. "maximal" takes the one that has the highest density, weighted by its
        probability. A symbol always takes its likeliest value.
        """
        return impute([self], data, method)

    def __repr__(self) -> str:
        durations = f", {type(self._duration).__name__} durations" if self._duration else ""
        return f"<Process: {plural(self.n_states, 'state')}, {type(self._emission).__name__} emissions{durations}>"

    @property
    def _parts(self) -> tuple[Emission, Duration | None]:
        return self._emission, self._duration

    @cached_property
    def _chain(self) -> Chain:
        return self._values.chain(self._duration)

    def _ask(
        self,
        question: Callable[[Chain, Evidence, Workspace], Answer],
        data: Dataset,
        labels: Any = None,
        changepoints: Any = None,
    ) -> Answer:
        knowledge = Knowledge.check(data, self.n_states, labels, changepoints)
        rows = self._encoder.encode(self._emission, data)
        fill = self._emission.potentials(self._values.emission, rows, data.offsets)
        evidence = knowledge.evidence(fill, data.offsets, self._weight, self._emission.substates(self._values.emission))
        with naming_dead_ends(data):
            return question(self._chain, evidence, Workspace())


def impute(processes: Sequence[Process], data: Any, method: str) -> Any:
    """Averaged over estimates of one model, which is to treat all of their states as those of one mixture."""
    one_of("method", method, imputation.METHODS)
    first = processes[0]
    arranged = replace(data, input_rows=None) if isinstance(data, Dataset) else first._encoder.arranged(data)
    dataset = first._encoder.derived(arranged)
    probabilities = np.hstack([process._ask(messages.finest, dataset) for process in processes]) / len(processes)
    values = {name: np.concatenate([x._values.emission[name] for x in processes]) for name in first._values.emission}
    found = first._encoder.find(dataset)
    estimates = first._emission.impute(values, dataset.select(found), probabilities, method)
    return with_estimates(data, arranged, dataset, dict(zip(found, estimates, strict=True)))
