"""What a failed posterior predictive check means, and what to try instead."""

from collections.abc import Callable
from typing import Any

from bnpts import durations, emissions
from bnpts.results.diagnostics.checks import Check
from bnpts.results.posterior import Result

Remedies = dict[type, Callable[[Any], str]]
"""For each family that has a remedy of its own, a function from the user's instance of it to what they might try."""

FOR_DURATIONS: Remedies = {
    durations.NegativeBinomial: lambda family: "NegativeBinomialMixture durations",
}
FOR_AUTOCORRELATION: Remedies = {
    emissions.Gaussian: lambda family: "AutoRegressive emissions",
    emissions.StudentT: lambda family: "AutoRegressive emissions",
    emissions.GaussianMixture: lambda family: "AutoRegressive emissions",
    emissions.AutoRegressive: lambda family: f"AutoRegressive(lags={family.lags + 1})",
}
FOR_TAILS: Remedies = {
    emissions.Gaussian: lambda family: "StudentT emissions",
}


def advice_for(result: Result, check: Check) -> str:
    """Return a sentence on what a failed check found, and on what to try."""
    return ADVISERS[check.name](result, check)


def _remedy(remedies: Remedies, family: object) -> str | None:
    """Look up the remedy for a family, or for the nearest family that it is derived from."""
    for family_class in type(family).__mro__:
        if family_class in remedies:
            return remedies[family_class](family)
    return None


def _duration_advice(result: Result, check: Check) -> str:
    if result.model.duration:
        remedy = _remedy(FOR_DURATIONS, result.model.duration) or "NegativeBinomial durations"
    else:
        remedy = "a semi-Markov model, such as HDPHSMM"
    return f"The segments' lengths do not follow the model's law; try {remedy}."


def _autocorrelation_advice(result: Result, check: Check) -> str:
    finding = f"Rows within a state are correlated ({check.observed:.2f}), which can split states"
    remedy = _remedy(FOR_AUTOCORRELATION, result.model.emission)
    if result.setup.likelihood_weight == 1:
        alternative = f", or {remedy}" if remedy else ""
        return f'{finding}; try likelihood_weight="auto"{alternative}.'
    if remedy is None:
        return f"{finding}; the likelihood weight allows for that."
    if result.setup.likelihood_weight < 1:
        return f"{finding}; the likelihood weight allows for that, and {remedy} would model it."
    return f"{finding}; try {remedy}."


def _tail_advice(result: Result, check: Check) -> str:
    remedy = _remedy(FOR_TAILS, result.model.emission) or "more states, or making the outliers missing"
    return f"{check.observed:.1%} of cells are far out, where the model expects {check.expected:.1%}; try {remedy}."


ADVISERS = {"durations": _duration_advice, "autocorrelation": _autocorrelation_advice, "tails": _tail_advice}
