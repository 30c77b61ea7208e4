"""Which method can fit which model. `python -m bnpts.inference.support` prints the manual's table."""

from typing import Any

from bnpts import durations, emissions
from bnpts._checks import InputError
from bnpts.emissions.base import Emission
from bnpts.inference import direct
from bnpts.models import HDPHMM, HDPHSMM, HMM, HSMM, Model

METHODS = {
    "sample": "weak-limit",
    "direct assignment": "direct-assignment",
    "fit_variational": "variational",
    "fit_em": "em",
}  # with their --method
NEEDS = {"fit_variational": "mean_field", "fit_em": "mode"}

EMISSIONS: dict[str, Emission] = {
    "Gaussian": emissions.Gaussian(),
    "AutoRegressive": emissions.AutoRegressive(),
    "GaussianMixture": emissions.GaussianMixture(),
    "StudentT": emissions.StudentT(),
    "Poisson": emissions.Poisson(),
    "Categorical": emissions.Categorical(),
    "Gamma": emissions.Gamma(),
    "VonMises": emissions.VonMises(period=24),
    "Product": emissions.Product([(0, emissions.Gaussian())]),
}
DURATIONS = {
    "Geometric": durations.Geometric(),
    "NegativeBinomial": durations.NegativeBinomial(),
    "NegativeBinomialMixture": durations.NegativeBinomialMixture(),
    "Poisson": durations.Poisson(),
    "Table": durations.Table(40),
    "AtLeast": durations.AtLeast(2, durations.Geometric()),
    "Realization": durations.Realization([[0.9]], [0.1], [1]),
}


def refusal(model: Model, method: str) -> str | None:
    """Why this method cannot fit this model, if it cannot."""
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


def require(model: Any, method: str) -> Model:
    if not isinstance(model, Model):
        raise InputError(
            f"the first argument must be a model, such as HDPHMM(emissions.Gaussian()); got {type(model).__name__}"
        )
    if reason := refusal(model, method):
        works = [name for name in METHODS if name != "direct assignment" and not refusal(model, name)]
        others = " or ".join(f"{name} (--method {METHODS[name]})" for name in works)
        raise InputError(f"{method} cannot fit this model: {reason}. Use {others}")
    return model


def cells() -> dict[tuple[str, str], Model]:
    """A small model for each pair of a model's name and a family's."""
    found: dict[tuple[str, str], Model] = {}
    parts = [(f"emissions.{name}", family, DURATIONS["Geometric"]) for name, family in EMISSIONS.items()]
    parts += [(f"durations.{name}", EMISSIONS["Poisson"], family) for name, family in DURATIONS.items()]
    for name, emission, duration in parts:
        if name.startswith("emissions"):
            found["HMM", name] = HMM(emission, n_states=2)
            found["reversible HMM", name] = HMM(emission, n_states=2, reversible=True)
            found["HDPHMM", name] = HDPHMM(emission, max_states=5)
        found["HSMM", name] = HSMM(emission, duration, n_states=2)
        found["HDPHSMM", name] = HDPHSMM(emission, duration, max_states=5)
    return found


def table() -> str:
    """In Markdown. A cell has the initials of the methods that work."""
    initials, models = dict(zip(METHODS, "SDVE", strict=True)), cells()
    names, families = (list(dict.fromkeys(key[axis] for key in models)) for axis in (0, 1))
    lines = [["family", *names], ["---"] * (1 + len(names))]
    for family in families:
        row = [models.get((name, family)) for name in names]
        works = [" ".join(initials[x] for x in METHODS if model and not refusal(model, x)) for model in row]
        lines.append([f"`{family}`", *works])
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


if __name__ == "__main__":
    print(table())
