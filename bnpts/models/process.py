"""A model with fixed parameters."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from bnpts import messages
from bnpts._checks import InputError, as_generator, check_choice, check_int, check_number, plural
from bnpts._types import Values
from bnpts.data import Dataset
from bnpts.data.joining import Table, join
from bnpts.data.restore import with_estimates
from bnpts.emissions import Product, imputation
from bnpts.emissions.protocols import prediction
from bnpts.messages import LogPotentials, Workspace
from bnpts.models.constraints import locating_dead_ends
from bnpts.models.fixed_model import FixedModel
from bnpts.models.forecast import forecast


@dataclass(frozen=True, eq=False, repr=False)
class Process:
    """A model with fixed parameters, from `model.with_parameters(...)` or `fit.process()`.

    Data is as for `sample`, and a list in gives a list out. Most methods also take `labels` and `changepoints`, and
    then condition on them. A process from a fit resamples and transforms new data as the fit's was.
    """

    fixed: FixedModel

    @property
    def n_states(self) -> int:
        return len(self.fixed.parameters.transition.initial)

    @property
    def parameters(self) -> Values:
        """Copies of the parameters, under the names that `with_parameters` takes."""
        named = self.fixed.parameters.named(np.arange(self.n_states))
        return {name: value.reshape(self.fixed.given_shapes.get(name, value.shape)) for name, value in named.items()}

    def log_likelihood(self, data: Any, *, labels: Any = None, changepoints: Any = None) -> float:
        """The total log density of the data, jointly with any labels, and with no change off the change points."""
        return float(
            self.fixed.pass_messages(
                messages.log_likelihoods, self.fixed.encoder.dataset(data), labels, changepoints
            ).sum()
        )

    def viterbi(self, data: Any, *, labels: Any = None, changepoints: Any = None) -> Any:
        """The likeliest path of states."""
        dataset = self.fixed.encoder.dataset(data)
        return dataset.split(self.fixed.pass_messages(messages.viterbi, dataset, labels, changepoints)[0].labels(int))

    def smooth(self, data: Any, *, labels: Any = None, changepoints: Any = None) -> Any:
        """T × N: each state's probability at each row, given all rows."""
        dataset = self.fixed.encoder.dataset(data)
        return dataset.split(self.fixed.pass_messages(messages.smoothed, dataset, labels, changepoints))

    def filter(self, data: Any, *, labels: Any = None, changepoints: Any = None) -> Any:
        """T × N: each state's probability at each row, given the rows up to it."""
        dataset = self.fixed.encoder.dataset(data)
        return dataset.split(self.fixed.pass_messages(messages.filtered, dataset, labels, changepoints))

    def sample_states(self, data: Any, *, seed: Any = None, labels: Any = None, changepoints: Any = None) -> Any:
        """One path of states, drawn given the data."""
        dataset, rng = self.fixed.encoder.dataset(data), as_generator(seed)
        paths, _ = self.fixed.pass_messages(partial(messages.sample_paths, rng=rng), dataset, labels, changepoints)
        return dataset.split(paths.labels(int))

    def simulate(self, length: int, *, seed: Any = None) -> tuple[Any, Any]:
        """One sequence: its observations, and its states.

        Columns of different kinds come as a DataFrame. Resampled or derived measurements come as a Dataset, so that
        they are not taken for a new recording and transformed again.
        """
        rng, offsets = as_generator(seed), np.array([0, check_int("length", length, 1)])
        silent = LogPotentials(lambda first, last, out: out[:, : self.n_states].fill(0), offsets)
        states = messages.sample_paths(self.fixed.chain, silent, Workspace(), rng)[0].labels(int)
        rows = np.reshape(self.fixed.emission.simulate(self.fixed.parameters.emission, states, rng), (length, -1))
        if not np.isfinite(rows).all():
            raise InputError("the simulation overflowed, since a state is explosive; simulate fewer rows")
        columns, encoder = prediction.decode(self.fixed.emission, rows), self.fixed.encoder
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
        if isinstance(self.fixed.emission, Product) and (encoder.by_name or any(x.dtype == object for x in columns)):
            import pandas as pd

            return pd.DataFrame(ordered), states
        return columns[0] if encoder.flat else np.column_stack(list(ordered.values())), states

    def forecast(self, data: Any, steps: int, *, interval: float = 0.9, draws: int = 4000, seed: Any = 0) -> Any:
        """A DataFrame with a row for each step after the data's end.

        It has each column's `mean`, `low` and `high`, from `draws` simulated futures, and each state's exact
        `probability`. A column of symbols has its `likeliest` and that one's `probability` instead.
        """
        if not 0 < (mass := check_number("interval", interval)) < 1:
            raise InputError(f"interval must be between 0 and 1, such as 0.9; got {interval!r}")
        dataset, rng = self.fixed.encoder.dataset(data), as_generator(seed)
        settings = check_int("steps", steps, 1), (0.5 - mass / 2, 0.5 + mass / 2), check_int("draws", draws, 1), rng

        def after(past: Dataset) -> Any:
            with locating_dead_ends(past):
                return forecast(self.fixed.emission, self.fixed.parameters.emission, self.fixed.chain, past, *settings)

        return self.fixed.encoder.modelled(dataset).after_each_recording(after)

    def impute(self, data: Any, *, method: str = "average") -> Any:
        """A copy of the data, in the same form, with each missing cell at a conditional mean.

        "average" weighs every state's, given all seen cells of the sequence. "argmax" takes that of the likeliest
        state, and of its likeliest component. "maximal" takes the one that has the highest density, weighted by its
        probability. A symbol always takes its likeliest value.
        """
        return impute([self], data, method)

    def __repr__(self) -> str:
        durations = f", {type(self.fixed.duration).__name__} durations" if self.fixed.duration else ""
        return f"<Process: {plural(self.n_states, 'state')}, {type(self.fixed.emission).__name__} emissions{durations}>"


def impute(processes: Sequence[Process], data: Any, method: str) -> Any:
    """Averaged over estimates of one model, which is to treat all of their states as those of one mixture."""
    check_choice("method", method, imputation.METHODS)
    first = processes[0]
    arranged = replace(data, input_rows=None) if isinstance(data, Dataset) else first.fixed.encoder.arranged(data)
    dataset = first.fixed.encoder.derived(arranged)
    probabilities = np.hstack(
        [process.fixed.pass_messages(messages.smoothed_substates, dataset) for process in processes]
    ) / len(processes)
    values = {
        name: np.concatenate([x.fixed.parameters.emission[name] for x in processes])
        for name in first.fixed.parameters.emission
    }
    found = first.fixed.encoder.find(dataset)
    estimates = prediction.impute(first.fixed.emission, values, dataset.select(found), probabilities, method)
    return with_estimates(data, arranged, dataset, dict(zip(found, estimates, strict=True)))
