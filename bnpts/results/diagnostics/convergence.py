"""Whether a run has converged, in numbers and in words. This is cheap enough to ask while the run goes on."""

from dataclasses import dataclass, replace
from functools import singledispatch
from typing import Any

import numpy as np

from bnpts._types import Floats
from bnpts.results.diagnostics import mixing
from bnpts.results.posterior import MIN_AGREEMENT, FactorialResult, Result, Trace
from bnpts.results.tables.naming import quantity_name
from bnpts.results.tables.states import emission_draws

MAX_R_HAT = 1.05
MIN_EFFECTIVE_SIZE = 100
MIN_JUDGED_SHARE = 0.02  # states with a smaller share of the rows do not decide the verdict
STOPPING_REASONS = {
    "convergence": "they converged",
    "max_draws": "they reached max_draws",
    "max_seconds": "max_seconds ran out",
}


@dataclass(frozen=True)
class Convergence:
    """The part of `Diagnostics` that is about the run, and not about the model. The fields are described there."""

    converged: bool
    verdict: str
    r_hat: float | None = None
    effective_size: float | None = None
    agreement: float | None = None


@singledispatch
def judge_convergence(result: Result) -> Convergence:
    """Judge whether the chains have mixed, or whether the optimiser has reached an optimum."""
    if result.trace:
        return Convergence(result.trace.converged, _optimiser_verdict(result.trace, result.settings))
    posterior = result.posterior
    agreement = posterior.agreement if posterior.n_chains > 1 else None
    if result.settings.get("interrupted") == "warm-up":
        verdict = "Not converged: the run was stopped during warm-up, so this is only a first guess. Run it again."
        return Convergence(False, verdict, agreement=agreement)
    if posterior.n_draws < mixing.MIN_DRAWS:
        verdict = "Not converged: there are too few draws to judge. Run again with more draws."
        return Convergence(False, verdict, agreement=agreement)
    convergence = _judge_mixing(_judged_quantities(result), agreement)
    if "interrupted" in result.settings:
        verdict = f"{convergence.verdict} The run was interrupted after {posterior.n_draws:,} draws a chain."
        return replace(convergence, verdict=verdict)
    return convergence


@judge_convergence.register(FactorialResult)
def _judge_worst_source(result: FactorialResult) -> Convergence:
    """Judge a factorial model by the source that fares worst."""
    by_source = {name: judge_convergence(source) for name, source in result.sources.items()}
    name = min(by_source, key=lambda name: (by_source[name].converged, by_source[name].agreement or 1))
    worst = by_source[name]
    return replace(worst, verdict=f"{worst.verdict} That is for {name!r}, the source that fares worst.")


def _judged_quantities(result: Result) -> dict[str, Floats]:
    """Return the (chains, draws) values of the log density, and of the emission quantities of each sizeable state.

    A draw's number of states is left out: it counts states of a row or two, which come and go slowly and change no
    answer. A disagreement over a real state shows in the chains' agreement.
    """
    shares = result.posterior.occupancy.mean(axis=(0, 1))
    quantities = {"the log density": result.posterior.scalars["log_density"]}
    for (column, quantity), draws in emission_draws(result).items():
        for state in np.flatnonzero(shares >= MIN_JUDGED_SHARE):
            quantities[f"state {state}'s {quantity_name(column, quantity)}"] = draws[:, :, state]
    return quantities


def _judge_mixing(quantities: dict[str, Floats], agreement: float | None) -> Convergence:
    """Judge chains by their agreement on the states, and by the quantity that mixes worst."""
    r_hat, least_mixed = max((mixing.r_hat(draws), name) for name, draws in quantities.items())
    effective_size, most_correlated = min((mixing.effective_size(draws), name) for name, draws in quantities.items())
    figures = f"R-hat {r_hat:.2f}, {effective_size:,.0f} effective draws"
    if agreement is not None and agreement < MIN_AGREEMENT:
        converged = False
        verdict = (
            f"Not converged: the chains disagree on the states of {1 - agreement:.0%} of rows ({figures}). The states "
            "shown are a blend of different answers. Try a longer warmup; if that does not help, the data supports "
            "several segmentations, and fewer states may give a clearer one."
        )
    elif r_hat > MAX_R_HAT or effective_size < MIN_EFFECTIVE_SIZE:
        converged = False
        slowest = least_mixed if r_hat > MAX_R_HAT else most_correlated
        opening = "" if agreement is None else f"the chains agree on the states of {agreement:.0%} of rows, but "
        verdict = f"Not converged: {opening}{slowest} mixes slowly ({figures}). Run again with more draws."
    elif agreement is None:
        converged = True
        verdict = f"Converged, as far as one chain can tell ({figures}). Several chains can tell more."
    else:
        converged = True
        verdict = f"Converged: the chains agree on the states of {agreement:.0%} of rows ({figures})."
    return Convergence(converged, verdict, r_hat, effective_size, agreement)


@dataclass(frozen=True)
class _Wording:
    """The words in which one optimiser's progress is told."""

    objective: str
    improving: str
    step: str
    steps: str
    limit: str  # the argument that allows more steps


def _wording(method: str, is_stochastic: bool) -> _Wording:
    if method == "em":
        return _Wording("objective", "rising", step="iteration", steps="iterations", limit="iterations")
    if method == "moments":
        return _Wording("divergence", "falling", step="iteration", steps="iterations", limit="iterations")
    if is_stochastic:
        return _Wording("bound", "rising", step="step", steps="steps", limit="passes")
    return _Wording("bound", "rising", step="pass", steps="passes", limit="passes")


def _optimiser_verdict(trace: Trace, settings: dict[str, Any]) -> str:
    """Say whether EM, mean field or the method of moments reached an optimum, and what to do next."""
    is_stochastic = bool(settings.get("batch_size") or settings.get("samples"))
    words = _wording(settings["method"], is_stochastic)
    n_steps = len(trace.objective)
    steps = f"{n_steps:,} {words.step if n_steps == 1 else words.steps}"
    was_interrupted = "interrupted" in settings

    if not trace.converged and was_interrupted:
        takes_init = settings["method"] != "moments"
        cure = " To go on, run again with this fit as init." if takes_init else ""
        return f"Not converged: the run was interrupted after {steps}.{cure}"
    if not trace.converged:
        trend = "may still be" if n_steps < 2 or is_stochastic else "was still"
        return (
            f"Not converged: the {words.objective} {trend} {words.improving} after {steps}. Allow more {words.limit}."
        )

    verdict = f"Converged: the {words.objective} stopped {words.improving} within {steps}."
    if was_interrupted:
        verdict += " The run was interrupted before it had tried everything."
    if settings.get("restarts", 1) == 1:
        to_vary = "start" if "init" in settings else "seed"
        return f"{verdict} That is a local optimum; another {to_vary} may find a better one."
    caveat = "; more restarts may find a better one" if trace.agreeing == 1 else ""
    return f"{verdict} {trace.agreeing} of {settings['restarts']} restarts reached this optimum{caveat}."


def stopping_note(result: Result) -> str | None:
    """Say what ended a run that was to go on until it converged. Other runs have no such note."""
    if "ended_by" not in result.settings:
        return None
    reason = STOPPING_REASONS[result.settings["ended_by"]]
    return f"The chains ran until {reason}, at {result.posterior.n_draws:,} draws each."
