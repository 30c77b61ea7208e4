"""Bayesian nonparametric time series models: what states a recording has, when each held, and how sure that is."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

from bnpts._checks import FitWarning, InputError
from bnpts._version import __version__

__all__ = [
    "HDPHMM",
    "HDPHSMM",
    "HMM",
    "HSMM",
    "Dataset",
    "Factorial",
    "FactorialHMM",
    "Fit",
    "FitWarning",
    "InputError",
    "Mixture",
    "Process",
    "Spectral",
    "SubHMM",
    "SwitchingHMM",
    "__version__",
    "disaggregate",
    "durations",
    "emissions",
    "fit_em",
    "fit_moments",
    "fit_spectral",
    "fit_variational",
    "hogwild",
    "load",
    "load_model",
    "propose_changepoints",
    "read",
    "resume",
    "sample",
]

if _TYPE_CHECKING:
    from bnpts import durations, emissions, hogwild
    from bnpts.apps import disaggregate
    from bnpts.data import Dataset, propose_changepoints, read
    from bnpts.inference import (
        Spectral,
        fit_em,
        fit_moments,
        fit_spectral,
        fit_variational,
        resume,
        sample,
    )
    from bnpts.io import load_model
    from bnpts.models import (
        HDPHMM,
        HDPHSMM,
        HMM,
        HSMM,
        Factorial,
        FactorialHMM,
        Mixture,
        Process,
        SubHMM,
        SwitchingHMM,
    )
    from bnpts.results import Fit, load
else:

    def __getattr__(name: str) -> object:
        """Load a layer when one of its names is first used."""
        if name in ("durations", "emissions", "hogwild"):
            return _import_module(f"bnpts.{name}")
        for layer in ("data", "models", "io", "results", "inference", "apps") if name in __all__ else ():
            if name in (module := _import_module(f"bnpts.{layer}")).__all__:
                return getattr(module, name)
        raise AttributeError(f"module 'bnpts' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return __all__
