"""A small model for every pair of a model and a family. Run as a module, it prints the manual's table."""

from bnpts import HDPHMM, HDPHSMM, HMM, HSMM, SubHMM, durations, emissions
from bnpts.emissions.protocols import nesting
from bnpts.inference.support import METHODS, refusal

EMISSIONS = {
    "Gaussian": emissions.Gaussian(),
    "AutoRegressive": emissions.AutoRegressive(),
    "GaussianMixture": emissions.GaussianMixture(),
    "StudentT": emissions.StudentT(),
    "Poisson": emissions.Poisson(),
    "Categorical": emissions.Categorical(),
    "Gamma": emissions.Gamma(),
    "VonMises": emissions.VonMises(period=24),
    "Product": emissions.Product([(0, emissions.Gaussian())]),
    "SubHMM": SubHMM(HMM(emissions.Poisson(), n_states=2)),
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


def cells():
    """A small model for each pair of a model's name and a family's."""
    found = {}
    parts = [
        (name if nesting.has_substates(family) else f"emissions.{name}", family, DURATIONS["Geometric"])
        for name, family in EMISSIONS.items()
    ]
    parts += [(f"durations.{name}", EMISSIONS["Poisson"], family) for name, family in DURATIONS.items()]
    for name, emission, duration in parts:
        if not name.startswith("durations"):
            found["HMM", name] = HMM(emission, n_states=2)
            found["reversible HMM", name] = HMM(emission, n_states=2, reversible=True)
            found["HDPHMM", name] = HDPHMM(emission, max_states=5)
        found["HSMM", name] = HSMM(emission, duration, n_states=2)
        found["HDPHSMM", name] = HDPHSMM(emission, duration, max_states=5)
    return found


def table():
    """In Markdown. A cell has the initials of the methods that work."""
    initials, models = dict(zip(METHODS, "SDVEM", strict=True)), cells()
    names, families = (list(dict.fromkeys(key[axis] for key in models)) for axis in (0, 1))
    lines = [["family", *names], ["---"] * (1 + len(names))]
    for family in families:
        row = [models.get((name, family)) for name in names]
        works = [" ".join(initials[x] for x in METHODS if model and not refusal(model, x)) for model in row]
        lines.append([f"`{family}`", *works])
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


if __name__ == "__main__":
    print(table())
