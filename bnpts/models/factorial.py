"""Named sources that add up to the signal (thesis 3.3.3)."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bnpts._checks import InputError, set_frozen
from bnpts.data import Dataset
from bnpts.data.scales import Scales
from bnpts.emissions import Gaussian
from bnpts.emissions.protocols import adaptation
from bnpts.models.model import Composition, Model

EXAMPLE = "as in Factorial({'pump': HMM(emissions.Gaussian(), n_states=2), 'fan': ...})"


@dataclass(frozen=True, repr=False)
class Factorial(Composition):
    """The sum of independent sources. `sources` maps each name to an HMM or HSMM with Gaussian emissions.

    Only the sum is seen, so priors must tell the sources apart, and must say which of them carries any offset.
    """

    sources: Any  # (name, model) pairs, once checked

    def __post_init__(self) -> None:
        try:
            sources = dict(self.sources)
        except (TypeError, ValueError):
            sources = {}
        if not sources:
            raise InputError(f"Factorial takes a dict of one or more named models, {EXAMPLE}; got {self.sources!r}")
        for name, model in sources.items():
            if not isinstance(name, str) or not name:
                raise InputError(f"a source's name must be text, {EXAMPLE}; got {name!r}")
            if not isinstance(model, Model):
                raise InputError(f"the source {name!r} must be an HMM, HSMM, HDPHMM or HDPHSMM; got {model!r}")
            for family in model.emissions:
                if type(family) is not Gaussian:
                    raise InputError(
                        f"the source {name!r} has {type(family).__name__} emissions, which cannot be added to the "
                        "others; give every source emissions.Gaussian"
                    )
        set_frozen(self, sources=tuple(sources.items()))

    def adapt(self, data: Dataset) -> Factorial:
        """A source's default prior is that of an even share of the data's level and noise."""
        found, count = Scales.of(data.numbers(), data.offsets), len(self.sources)
        scale = np.maximum(found.noise**2, found.resolution**2 / 12) / count

        def shared(family: Any) -> Gaussian:
            defaults = {"mean": found.centre / count, "scale": scale}
            own: Gaussian = replace(
                family, **{name: x for name, x in defaults.items() if getattr(family, name) is None}
            )
            return adaptation.unrounded(own)

        def adapted(model: Model) -> Model:
            special = {state: shared(prior) for state, prior in model.state_emissions}
            return replace(model, emission=shared(model.emission).adapt(data), state_emissions=special).adapt(data)

        return Factorial({name: adapted(model) for name, model in self.sources})

    def __repr__(self) -> str:
        return f"Factorial({dict(self.sources)!r})"
