"""Which method can fit which model."""

from typing import Any

from bnpts._checks import InputError
from bnpts.emissions import AutoRegressive
from bnpts.emissions.protocols import conjugacy, nesting
from bnpts.inference.mcmc import direct_assignment
from bnpts.models import Factorial, FactorialHMM, Model
from bnpts.models.grouped import Copies

METHODS = {
    "sample": "weak-limit",
    "direct assignment": "direct-assignment",
    "fit_variational": "variational",
    "fit_em": "em",
    "fit_moments": "moments",
}  # with their --method
NEEDS = {"fit_variational": "mean_field", "fit_em": "mode", "fit_moments": "mode"}


def refusal(model: Model | Factorial, method: str) -> str | None:
    """Why this method cannot fit this model, if it cannot."""
    if isinstance(model, Factorial):
        return None if method == "sample" else "the sources of a Factorial model are tied together by their sum"
    if isinstance(model, FactorialHMM):
        return None if method == "fit_moments" else "the states of a FactorialHMM share their chains' emissions"
    if isinstance(model, Copies):
        if method in ("fit_variational", "direct assignment"):
            return f"the transitions of a {type(model).__name__} are not independent rows"
        return refusal(model.model, method)
    if method == "direct assignment":
        return direct_assignment.refusal(model)
    if method in ("fit_em", "fit_moments") and model.learns_states:
        name = type(model).__name__
        return f"the likelihood cannot choose the number of states of an {name}, as {name[3:]}(n_states=...) fixes it"
    if method == "fit_variational" and model.reversible:
        return "reversible transitions have no conjugate prior"
    if method == "fit_moments" and (model.duration or model.state_emissions):
        return "it is for an HMM (--model hmm) with no priors for particular states"
    if method == "fit_moments" and (
        nesting.has_substates(model.emission) or isinstance(model.emission, AutoRegressive)
    ):
        return "it needs rows that are independent given their states"
    if method in NEEDS and (family := conjugacy.family_without(model.emission, NEEDS[method])):
        return f"the family {family} does not define {NEEDS[method]}()"
    return None


def require_sampler(model: Any, method: str, mpi: str | None) -> None:
    """Refuse a model that this sampler cannot fit, or not in this MPI mode."""
    require(model, "direct assignment" if method == "direct-assignment" else "sample")
    if mpi in ("exact", "hogwild") and (isinstance(model, Factorial) or method == "direct-assignment"):
        raise InputError('a Factorial model and direct assignment need all rows together; use mpi="chains"')
    if mpi == "hogwild" and isinstance(model, Copies):
        raise InputError(f'Hogwild cannot match the states of a {type(model).__name__} across ranks; use mpi="exact"')


def require(model: Any, method: str) -> None:
    if not isinstance(model, Model | Factorial):
        raise InputError(
            f"the first argument must be a model, such as HDPHMM(emissions.Gaussian()); got {type(model).__name__}"
        )
    if reason := refusal(model, method):
        works = [name for name in METHODS if name != "direct assignment" and not refusal(model, name)]
        others = " or ".join(f"{name} (--method {METHODS[name]})" for name in works)
        raise InputError(f"{method} cannot fit this model: {reason}. Use {others}")
