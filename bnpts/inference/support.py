"""Which method can fit which model. That follows from the protocols that the model's parts support."""

from typing import Any

from bnpts import transitions
from bnpts._checks import InputError
from bnpts.emissions.protocols import likelihood
from bnpts.emissions.protocols.capabilities import family_lacking
from bnpts.emissions.protocols.conjugacy import HasMeanField, HasMode
from bnpts.inference.mcmc import direct_assignment
from bnpts.models import Factorial, Model

METHODS = {  # with their names after --method
    "sample": "weak-limit",
    "direct assignment": "direct-assignment",
    "fit_variational": "variational",
    "fit_em": "em",
    "fit_moments": "moments",
}


def refusal(model: Any, method: str) -> str | None:
    """Say why this method cannot fit this model, or return None if it can."""
    reason: str | None = model.unsupported_reason(method)
    if reason or method == "sample":
        return reason
    return _REFUSALS[method](model.component)


def _em_refusal(model: Model) -> str | None:
    if not isinstance(model.transitions, transitions.HasMode):
        name = type(model).__name__
        finite = name.removeprefix("HDP")
        return f"the likelihood cannot choose the number of states of an {name}, as {finite}(n_states=...) fixes it"
    lacking = [type(family).__name__ for family in model.durations if not family.supports("mode")]
    return _lacks(family_lacking(model.emission, HasMode), *lacking, method="mode")


def _mean_field_refusal(model: Model) -> str | None:
    if not isinstance(model.transitions, transitions.HasMeanField):
        return "reversible transitions have no conjugate prior"
    lacking = [type(family).__name__ for family in model.durations if not family.supports("mean_field")]
    return _lacks(family_lacking(model.emission, HasMeanField), *lacking, method="mean_field")


def _moments_refusal(model: Model) -> str | None:
    if not model.learns_states and (model.duration or model.state_emissions):
        return "it is for an HMM (--model hmm) with no priors for particular states"
    if not model.learns_states and not likelihood.rows_are_independent(model.emission):
        return "it needs rows that are independent given their states"
    return _em_refusal(model)


def _lacks(*family_names: str | None, method: str) -> str | None:
    name = next(filter(None, family_names), None)
    return name and f"the family {name} does not define {method}()"


_REFUSALS = {
    "direct assignment": direct_assignment.refusal,
    "fit_variational": _mean_field_refusal,
    "fit_em": _em_refusal,
    "fit_moments": _moments_refusal,
}


def require(model: Any, method: str) -> None:
    """Refuse, before any work, a model that this method cannot fit, and name the methods that can."""
    if not isinstance(model, Model | Factorial):
        raise InputError(
            f"the first argument must be a model, such as HDPHMM(emissions.Gaussian()); got {type(model).__name__}"
        )
    if reason := refusal(model, method):
        working = [name for name in METHODS if name != "direct assignment" and not refusal(model, name)]
        alternatives = " or ".join(f"{name} (--method {METHODS[name]})" for name in working)
        raise InputError(f"{method} cannot fit this model: {reason}. Use {alternatives}")


def require_sampler(model: Model | Factorial, method: str, mpi: str | None) -> None:
    """Refuse a model that this sampler cannot fit, or not in this MPI mode."""
    is_direct = method == "direct-assignment"
    require(model, "direct assignment" if is_direct else "sample")
    if mpi not in ("exact", "hogwild"):
        return
    if is_direct:
        raise InputError('a Factorial model and direct assignment need all rows together; use mpi="chains"')
    if reason := model.unsupported_reason("hogwild" if mpi == "hogwild" else "exact MPI"):
        raise InputError(reason)
