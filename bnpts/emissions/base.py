"""What an emission family provides. docs/extending.md names the part of this that is public."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from bnpts._checks import InputError, warn
from bnpts._estimates import Estimate
from bnpts._parameters import COLUMN_AXES, Spec, averaged, checked, take
from bnpts._types import Bools, Floats, Ints, Values
from bnpts.data import Dataset, Paths, Weights
from bnpts.data.redundancy import redundant_columns
from bnpts.emissions.densities import Densities, Fill, Rows, filling, tabulated
from bnpts.emissions.imputation import shares
from bnpts.emissions.predictive import Block
from bnpts.emissions.quantities import Axes, Quantities, by_column
from bnpts.emissions.scores import simulated_scores
from bnpts.messages import Substates

IMPUTING_DRAWS = 2000


class Emission(ABC):
    """A prior over one state's distribution of rows. It holds no data, no current draw and no random state.

    A new family is a frozen dataclass that defines `log_density`, `features`, `draw` and `simulate`. Every other
    method has a default built on those, but for `mode`, `mean_field` and `log_evidence`, which are optional.
    Parameters are a dict of arrays whose first axis is the state.
    """

    shapes: ClassVar[dict[str, tuple[str, ...]]] = {}  # a user's names for each parameter's axes after the state
    specs: ClassVar[dict[str, Spec]] = {}  # the same, with a rule for the values
    linear_redundancy: ClassVar[bool] = False  # a linear function of other columns makes the density degenerate
    nests: ClassVar[bool] = False  # it has `substates`

    def log_density(self, parameters: Values, rows: Floats) -> Floats:
        """T × N, for T × D rows. Wholly missing rows never come here; a missing cell is NaN, to be summed out."""
        raise NotImplementedError(f"{type(self).__name__} must define log_density(parameters, rows)")

    def features(self, rows: Floats) -> Floats:
        """T × F numbers, whose sums over a state's rows are all that `draw` needs."""
        raise NotImplementedError(f"{type(self).__name__} must define features(rows)")

    @abstractmethod
    def draw(self, statistics: Floats, previous: Values | None, rng: Generator) -> Values:
        """A draw from the posterior, or a step from `previous` that leaves it invariant."""

    @abstractmethod
    def simulate(self, parameters: Values, states: Ints, rng: Generator) -> Floats:
        """T × D rows, for one sequence of T states."""

    def adapt(self, data: Dataset) -> Self:
        """This prior with its defaults filled in from the data."""
        return self

    def allows(self, rows: Floats) -> Bools:
        """Which cells hold a value that this family can model. Missing ones are ignored."""
        return np.ones(1, dtype=bool)

    def mode(self, statistics: Floats, weight: float) -> Estimate:
        """The parameters that maximise the likelihood times the prior to the power `weight`.

        With them comes each state's −weight · log prior, up to a constant.
        """
        raise NotImplementedError

    def mean_field(self, statistics: Floats) -> Estimate:
        """A point estimate, with what more `log_density` needs to give its own posterior expectation.

        With it comes the divergence of each state's posterior from the prior.
        """
        raise NotImplementedError

    def log_evidence(self, statistics: Floats, parameters: Values) -> Floats:
        """Each state's log density of its rows with the parameters integrated out, up to a term in the rows alone.

        Any parameter that `draw` steps from its previous value is instead held at `parameters`.
        """
        raise NotImplementedError

    # Fitting.

    def lacking(self, method: str) -> str | None:
        """The name of the family that does not define this optional method, if any."""
        return type(self).__name__ if getattr(type(self), method) is getattr(Emission, method) else None

    def adapt_sparingly(self, data: Dataset) -> Self:
        """The same as `adapt`, for a model that learns how many states there are."""
        return self.adapt(data)

    def choose(self, data: Dataset) -> tuple[Self, tuple[str, ...]]:
        """This prior, and the columns that it will model. Those that add nothing would only swamp the others."""
        found = redundant_columns(data, self.linear_redundancy) if len(data.columns) > 1 else {}
        if len(found) == len(data.columns):
            found.pop(0)
        can_drop = self._suits_any_width()
        for column, reason in found.items():
            outcome = "so it is left out" if can_drop else "which can distort the states; leave it out"
            warn(f"column {data.columns[column]!r} {reason}, {outcome}")
        return self, tuple(name for j, name in enumerate(data.columns) if j not in found or not can_drop)

    @property
    def named_columns(self) -> tuple[str | int, ...]:
        """The columns that this prior asks for by name or by position, which reading must leave as measurements."""
        return ()

    def _suits_any_width(self) -> bool:
        """False for a user's family, and for settings that are given column by column."""
        return bool(self.specs) and not any(isinstance(value, tuple) for value in vars(self).values())

    def structure(self) -> Hashable:
        """What two priors must share to serve states of one model."""
        return type(self)

    @property
    def pools(self) -> bool:
        """Whether the states share a parameter, so that none can have a prior of its own."""
        return False

    @property
    def draws_gaps(self) -> bool:
        """Whether `refresh` has missing cells to draw."""
        return False

    def substates(self, parameters: Values) -> Substates | None:
        """Where there are any, `potentials` and `impute` have a column for each, and `densities` are only a guide."""
        return None

    def weighted(self, statistics: Floats, weight: float) -> Floats:
        """Under a likelihood weight."""
        return statistics * weight

    def mean_field_after(self, statistics: Floats, previous: Values | None, refit: bool) -> Estimate:
        """For a family with hyperparameters to improve, as the transitions have."""
        return self.mean_field(statistics)

    def encode(self, data: Dataset) -> Rows:
        """Check the data, and return the rows that the other methods are given."""
        rows = data.numbers()
        if not np.all(allowed := self.allows(rows)):
            complaint = f"is not a value that {type(self).__name__} allows; correct it, or make the cell missing"
            data.refuse(~np.logical_or(np.reshape(allowed, (len(rows), -1)), np.isnan(rows)), complaint)
        return rows

    def refresh(self, parameters: Values | None, rows: Rows, paths: Paths, rng: Generator) -> Rows:
        """The rows with a draw of each missing cell that `densities` cannot sum out; with no parameters, a guess."""
        return rows

    def loosened(self, rows: Rows, refreshed: Rows) -> tuple[Rows, Rows]:
        """Rows for statistics and rows for paths, which rest as little as they can on the cells that were drawn."""
        return refreshed, refreshed

    def densities(self, parameters: Values) -> Densities:
        """The log densities under these parameters."""

        def fill(rows: Floats, out: Floats) -> None:
            seen, size = _seen(rows), len(next(iter(parameters.values())))
            logs = np.asarray(self.log_density(parameters, rows[seen]))
            name = f"{type(self).__name__}.log_density"
            if logs.shape != (seen.sum(), size):
                raise InputError(f"{name} gave shape {logs.shape}; it must give {seen.sum()} rows × {size} states")
            if not (logs < np.inf).all():
                raise InputError(f"{name} gave NaN or +inf; it must sum out any missing cell, and stay finite or -inf")
            out[:, :size] = 0
            out[seen, :size] = logs

        return fill

    def augment(self, parameters: Values | None, rows: Rows, paths: Paths, rng: Generator) -> Rows:
        """What `statistics` is given: the rows with a draw of any latent variable; with no parameters, a guess."""
        return rows

    def expected_statistics(self, parameters: Values, rows: Rows, weights: Weights) -> Floats:
        """The mean of `statistics` over the states, and over what `augment` would draw."""
        return self.statistics(rows, weights)

    def statistics(self, rows: Rows, paths: Any) -> Floats:
        """Sufficient statistics, with a first axis of states. Those of two sets of rows add.

        `paths` is Paths; or Weights, unless the family defines `expected_statistics`.
        """
        seen = _seen(rows)
        found = np.asarray(self.features(rows[seen]), dtype=float)
        if found.ndim != 2 or len(found) != seen.sum() or not np.isfinite(found).all():
            raise InputError(
                f"{type(self).__name__}.features must give rows × F finite numbers, with 0 for a missing cell"
            )
        features = np.zeros((len(rows), found.shape[1]))
        features[seen] = found
        return np.asarray(paths.sums(features))

    def is_linear(self, rows: Rows) -> bool:
        """Whether these rows' total log density is their statistics times `natural`, with nothing to draw first."""
        return False

    def predictive_blocks(self, rows: Rows, parameters: Values) -> list[Block]:
        """Augmented rows and the prior, in the form that direct assignment compiles."""
        raise NotImplementedError

    def natural(self, parameters: Values) -> Floats:
        """Each state's natural parameters, in the shape of its statistics."""
        raise NotImplementedError

    def free_parameters(self, parameters: Values) -> float:
        """How many numbers one state learns."""
        return sum(np.size(value[0]) for value in parameters.values())

    def scored_rows(self, data: Dataset) -> int:
        """How many rows count when no missing cell is drawn."""
        return int(_seen(data.values).sum())

    def shared_parameters(self, parameters: Values) -> float:
        """How many more the states learn together."""
        return 0

    # Reporting.

    def axes(self, columns: Sequence[str]) -> Axes:
        """An axis with no labels is numbered."""
        specs = self._declared().items()
        return {name: {axis: columns if axis in COLUMN_AXES else () for axis in spec.axes} for name, spec in specs}

    def _declared(self) -> dict[str, Spec]:
        return self.specs or {
            name: Spec((axes,) if isinstance(axes, str) else axes) for name, axes in self.shapes.items()
        }

    def describe(self, parameters: Values, columns: Sequence[str]) -> Quantities:
        """The numbers that a table of states shows."""
        found: Quantities = {}
        for name, value in parameters.items():
            own, entries = self.axes(columns).get(name, {}), value.reshape(len(value), -1).T
            if list(own) == ["column"]:
                found |= by_column(columns, **{name: entries.T})
            else:
                found |= {(str(i) * (len(entries) > 1), name): entry for i, entry in enumerate(entries)}
        return found

    def normal_scores(self, parameters: Values, data: Dataset, states: Ints, rng: Generator) -> Floats:
        """Each cell's quantile under its state, as a standard normal value; NaN where it has none."""
        return simulated_scores(lambda own: self.simulate(parameters, own, rng), data.values, states, rng)

    def unwrapped(self, draws: Values) -> Values:
        """Draws (draws × states × …) with a value that has several spellings, as an angle has, always spelled alike."""
        return draws

    def estimate(self, draws: Values) -> Values:
        """One state's point estimate from its draws."""
        return averaged(draws)

    # Fixed parameters.

    def fixed(self, given: Mapping[str, Any], sizes: dict[str, int]) -> tuple[Self, Values]:
        """The family and the checked parameters for `with_parameters`. `sizes` gains the number of columns."""
        unnamed = {
            name: Spec(tuple(f"{name} axis{i} value" for i in range(np.ndim(x) - 1))) for name, x in given.items()
        }
        if not (specs := self._declared() or unnamed):
            raise InputError(f"the parameters of {type(self).__name__} are missing; give each as emission_<name>")
        return self, checked(specs, given, "emission_", sizes)

    def unrounded(self) -> Self:
        """This family with its plain density, which takes no account of rounding."""
        return self

    def potentials(self, parameters: Values, rows: Rows, offsets: Ints) -> Fill:
        """The log densities of rows that may have missing cells, with nothing drawn."""
        return filling(self.densities(parameters), rows)

    def impute(self, parameters: Values, data: Dataset, probabilities: Floats, method: str) -> list[NDArray[Any]]:
        """Each column, with an estimate at every missing cell, given each row's state probabilities."""
        means = self.means(parameters)
        return list((self._shares(parameters, data, probabilities, method, means) @ means).T)

    def _shares(self, parameters: Values, data: Dataset, probabilities: Floats, method: str, means: Floats) -> Floats:
        """How much each state's mean counts at each row, where columns are independent."""

        def log_heights() -> Floats:
            encode = self.encode if self.specs else Dataset.numbers  # a user's family need not allow its own mean
            rows = (encode(replace(data, values=np.where(np.isnan(data.values), x, np.nan))) for x in means)
            return np.hstack([tabulated(self.densities(take(parameters, [k])), x, 1) for k, x in enumerate(rows)])

        return shares(method, probabilities, log_heights)

    def means(self, parameters: Values) -> Floats:
        """Each state's mean row."""
        size = len(next(iter(parameters.values())))
        rows = self.simulate(parameters, np.repeat(np.arange(size), IMPUTING_DRAWS), np.random.default_rng(0))
        return np.asarray(np.reshape(rows, (size, IMPUTING_DRAWS, -1)).mean(axis=1))

    def continuations(
        self, parameters: Values, past: Dataset, past_states: Ints, states: Ints, rng: Generator
    ) -> Floats:
        """Draws × steps × D rows that follow the `past`, for draws × steps `states`."""
        return np.reshape(self.simulate(parameters, states.ravel(), rng), (*states.shape, -1))

    def decode(self, rows: Floats) -> list[NDArray[Any]]:
        """The columns of simulated rows, as a user would have written them."""
        return list(rows.T)

    def outlook(self, draws: Floats, columns: Sequence[str], levels: tuple[float, float]) -> Quantities:
        """A forecast's columns, from draws × steps × D rows."""
        low, high = np.quantile(draws, levels, axis=0)
        return by_column(columns, mean=draws.mean(axis=0), low=low, high=high)


def _seen(rows: Floats) -> Bools:
    return np.asarray(~np.isnan(rows).all(axis=1))
