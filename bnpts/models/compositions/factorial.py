"""Named sources that add up to the signal (thesis 3.3.3)."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np

from bnpts._checks import InputError, set_frozen
from bnpts._types import Floats
from bnpts.data import Dataset
from bnpts.data.scales import Scales
from bnpts.emissions import Gaussian
from bnpts.emissions.protocols import adaptation
from bnpts.models.compositions.derived import is_basic_model
from bnpts.models.model import Composition, Model

EXAMPLE = "as in Factorial({'pump': HMM(emissions.Gaussian(), n_states=2), 'fan': ...})"

Sources: TypeAlias = Mapping[Any, Model] | Sequence[tuple[str, Model]]
"""A user gives {name: model}, and a Factorial holds (name, model) pairs in the same order."""


@dataclass(frozen=True, repr=False)
class Factorial(Composition):
    """A signal that is the sum of independent sources, each with hidden states of its own.

    With sources numbered by m, the generative model is::

        z_m1, ..., z_mT ~ source m's model                for each source, independently
        x_mt | z_mt = k ~ Normal(μ_mk, Σ_mk)              the source's signal
        y_t = Σ_m x_mt

    Only the sum is seen, so priors must tell the sources apart, and must say which of them carries any offset. Only
    `sample` can fit this model. The fit's `components` has a Fit for each source, with its `states` and its `signal`.

    Parameters
    ----------
    sources : dict of str to HMM, HSMM, HDPHMM or HDPHSMM
        Each source's name and model. Its emissions must be `emissions.Gaussian`, and it cannot be another
        composition. A prior that is left at its default is that of an even share of the data's level and noise.

    See Also
    --------
    disaggregate : Builds and fits such a model of a household's power meter.
    FactorialHMM : Has chains that emit symbols.

    Examples
    --------
    >>> def switch(level):
    ...     off = bnpts.emissions.Gaussian(0.1, mean=0, mean_weight=100)
    ...     on = bnpts.emissions.Gaussian(0.1, mean=level, mean_weight=1)
    ...     return bnpts.HMM(on, n_states=2, state_emissions={0: off})
    >>> pump, fan = np.repeat([0, 10, 10, 0], 25), np.repeat([0, 0, 3, 3], 25)
    >>> total = np.random.default_rng(0).normal(pump + fan, 0.4)
    >>> model = bnpts.Factorial({"pump": switch(10), "fan": switch(3)})
    >>> fit = bnpts.sample(model, total, chains=1, warmup=30, draws=20, cores=1, seed=0)
    >>> fit.components["pump"].states[::25]
    array([0, 1, 1, 0])
    """

    sources: Sources

    def __post_init__(self) -> None:
        try:
            sources = dict(self.sources)
        except (TypeError, ValueError):
            sources = {}
        if not sources:
            raise InputError(f"Factorial takes a dict of one or more named models, {EXAMPLE}; got {self.sources!r}")
        for name, model in sources.items():
            _check_source(name, model)
        set_frozen(self, sources=tuple(sources.items()))

    def unsupported_reason(self, method: str) -> str | None:
        """Say why a method cannot fit this model. Only `sample` can, with all of the rows on one rank."""
        if method == "sample":
            return None
        if method in ("hogwild", "exact MPI"):
            return 'a Factorial model and direct assignment need all rows together; use mpi="chains"'
        return "the sources of a Factorial model are tied together by their sum"

    def adapt(self, data: Dataset) -> Factorial:
        """Return this model with each source's default priors set to an even share of the data's level and noise."""
        scales = Scales.of(data.numbers(), data.offsets)
        rounding_variance = scales.resolution**2 / 12  # that of a uniform error
        n_sources = len(self.sources)
        even_share = {
            "mean": scales.centre / n_sources,
            "scale": np.maximum(scales.noise**2, rounding_variance) / n_sources,
        }
        return Factorial({name: _adapt_source(model, even_share, data) for name, model in self.sources})

    def __repr__(self) -> str:
        return f"Factorial({dict(self.sources)!r})"


def _check_source(name: object, model: Model) -> None:
    """Raise an error unless a source has a name, and is a basic model with Gaussian emissions."""
    if not isinstance(name, str) or not name:
        raise InputError(f"a source's name must be text, {EXAMPLE}; got {name!r}")
    if not is_basic_model(model):
        raise InputError(f"the source {name!r} must be an HMM, HSMM, HDPHMM or HDPHSMM; got {model!r}")
    for family in model.emissions:
        if type(family) is not Gaussian:
            raise InputError(
                f"the source {name!r} has {type(family).__name__} emissions, which cannot be added to the "
                "others; give every source emissions.Gaussian"
            )


def _adapt_source(model: Model, defaults: Mapping[str, Floats], data: Dataset) -> Model:
    """Fill the `defaults` into each of a source's emission priors, and scale its other priors to the data."""
    emission = _with_defaults(model.emission, defaults).adapt(data)
    state_emissions = {state: _with_defaults(prior, defaults) for state, prior in model.state_emissions}
    return replace(model, emission=emission, state_emissions=state_emissions).adapt(data)


def _with_defaults(prior: Any, defaults: Mapping[str, Floats]) -> Gaussian:
    """Fill in the settings that a Gaussian prior leaves at None. Only the sum is rounded, so a source never is."""
    unset = {name: value for name, value in defaults.items() if getattr(prior, name) is None}
    filled: Gaussian = replace(prior, **unset)
    return adaptation.unrounded(filled)
