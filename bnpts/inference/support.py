"""Which method can fit which model."""

from typing import Any

from bnpts._checks import InputError
from bnpts.inference import direct
from bnpts.models import Factorial, Model

METHODS = {
    "sample": "weak-limit",
    "direct assignment": "direct-assignment",
    "fit_variational": "variational",
    "fit_em": "em",
}  # with their --method
NEEDS = {"fit_variational": "mean_field", "fit_em": "mode"}


def refusal(model: Model | Factorial, method: str) -> str | None:
    """Why this method cannot fit this model, if it cannot."""
    if isinstance(model, Factorial):
        return None if method == "sample" else "the sources of a Factorial model are tied together by their sum"
    if method == "direct assignment":
        return direct.refusal(model)
    if method == "fit_em" and model.learns_states:
        name = type(model).__name__
        return f"the likelihood cannot choose the number of states of an {name}, as {name[3:]}(n_states=...) fixes it"
    if method == "fit_variational" and model.reversible:
        return "reversible transitions have no conjugate prior"
    if method in NEEDS and (family := model.emission.lacking(NEEDS[method])):
        return f"the family {family} does not define {NEEDS[method]}()"
    return None


def require(model: Any, method: str) -> None:
    if not isinstance(model, Model | Factorial):
        raise InputError(
            f"the first argument must be a model, such as HDPHMM(emissions.Gaussian()); got {type(model).__name__}"
        )
    if reason := refusal(model, method):
        works = [name for name in METHODS if name != "direct assignment" and not refusal(model, name)]
        others = " or ".join(f"{name} (--method {METHODS[name]})" for name in works)
        raise InputError(f"{method} cannot fit this model: {reason}. Use {others}")
