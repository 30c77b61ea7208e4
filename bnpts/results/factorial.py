"""The fit of a factorial model, and of each of its sources."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import TYPE_CHECKING, Any

import numpy as np

from bnpts._checks import InputError, plural
from bnpts._types import Floats, Ints
from bnpts.emissions import Gaussian
from bnpts.models import Parameters, Process
from bnpts.models.catalogue import MOST_STATES
from bnpts.models.fixed_model import FixedModel
from bnpts.results import prose, tables
from bnpts.results.checks import Check
from bnpts.results.diagnostics import Diagnostics, convergence_of
from bnpts.results.fit import Fit
from bnpts.transitions import TransitionParameters

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Component(Fit):
    """One source. It is a Fit whose `data` is the source's signal."""

    _interval: Floats  # (low, high) × rows × columns

    def _shaped(self, rows: Floats) -> Any:
        return self.data.split(rows[:, 0].copy() if rows.shape[1] == 1 else rows.copy())

    @property
    def signal(self) -> Any:
        """The posterior mean of what this source adds at each row. The sources' signals sum to the data."""
        return self._shaped(self.data.values)

    @property
    def low(self) -> Any:
        """The lower end of the signal's 90% interval."""
        return self._shaped(self._interval[0])

    @property
    def high(self) -> Any:
        """The upper end of the signal's 90% interval."""
        return self._shaped(self._interval[1])

    @cached_property
    def _checks(self) -> list[Check]:
        return []

    @property
    def _crowding(self) -> str | None:
        """Where states have priors of their own, using them all is no sign of too few."""
        return None if self.model.state_emissions else super()._crowding


@dataclass(frozen=True, eq=False, repr=False)
class FactorialFit(Fit):
    """A state is a combination of the sources' states."""

    _parts: dict[str, Component]
    _combinations: Ints  # K × sources

    @property
    def components(self) -> dict[str, Any]:
        return dict(self._parts)

    def summary(self) -> pd.DataFrame:
        """A row for each combination: its size, and each source's state in it."""
        import pandas as pd

        counts, visits = tables.sizes(self)
        states = {f"state[{name}]": own for name, own in zip(self._parts, self._combinations.T, strict=True)}
        table = {"rows": counts, "share": counts / counts.sum(), "segments": visits, **states}
        return pd.DataFrame(table, index=pd.RangeIndex(self.n_states, name="state"))

    def kinetics(self) -> pd.DataFrame:
        raise InputError("kinetics is of one chain; use fit.components[name].kinetics()")

    @cached_property
    def _checks(self) -> list[Check]:
        return []

    @property
    def _convergence(self) -> Diagnostics:
        """That of the source that fares worst."""
        found = {name: convergence_of(part) for name, part in self._parts.items()}
        name = min(found, key=lambda name: (found[name].converged, found[name].agreement or 1))
        return replace(found[name], verdict=f"{found[name].verdict} That is for {name!r}, the source that fares worst.")

    @property
    def _crowding(self) -> str | None:
        return " ".join(f"For {name!r}, {x._crowding}" for name, x in self._parts.items() if x._crowding) or None

    @cached_property
    def _processes(self) -> list[Process]:
        """One Markov chain over all combinations, with the reported ones first."""
        own = [part.process() for part in self._parts.values()]
        sizes = [process.n_states for process in own]
        if (count := np.prod(sizes, dtype=float)) > MOST_STATES:
            raise InputError(f"the sources' states make {count:,.0f} combinations, which is over {MOST_STATES:,}")
        reported = np.ravel_multi_index(tuple(self._combinations.T), sizes)
        order = np.append(reported, np.setdiff1d(np.arange(int(count)), reported))
        chains = [process.fixed.parameters.markov_chain(process.fixed.duration) for process in own]
        moves = TransitionParameters(
            *(reduce(np.kron, [getattr(x, name) for x in chains]) for name in ("initial", "transitions"))
        )
        pairs = list(zip(own, np.unravel_index(order, sizes), strict=True))
        emission = {
            name: np.sum([x.fixed.parameters.emission[name][k] for x, k in pairs], axis=0) for name in Gaussian.specs
        }
        return [
            Process(
                FixedModel(
                    Gaussian(resolution=0), None, Parameters(moves.among(order), emission, {}), own[0].fixed.encoder
                )
            )
        ]

    def _figure(
        self, new_figure: Callable[..., Figure], columns: Sequence[str] | None, sequence: str | int | None
    ) -> Figure:
        from bnpts.results.source_plots import plot_sources

        return plot_sources(self, new_figure, columns, sequence)

    @property
    def _heading(self) -> str:
        return f"Factorial model of {plural(len(self._parts), 'source')}, {prose.effort(self)}."

    @property
    def _finding(self) -> str:
        found = ", ".join(f"{np.count_nonzero(tables.sizes(x)[0])} for {name!r}" for name, x in self._parts.items())
        return f"States in use: {found}."

    @property
    def _tabled(self) -> dict[str, Fit]:
        return dict(self._parts)
