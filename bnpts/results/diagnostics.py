"""Whether a fit can be trusted, in numbers and in words."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from bnpts._types import Floats
from bnpts.results import checks, convergence, tables
from bnpts.results.posterior import Trace

if TYPE_CHECKING:
    from bnpts.results.fit import Fit

LARGEST_R_HAT = 1.05
LEAST_EFFECTIVE = 100
LEAST_AGREEMENT = 0.9
LEAST_SHARE = 0.02  # smaller states do not decide the verdict
CROWDED = 0.85  # of max_states


@dataclass(frozen=True)
class Diagnostics:
    """`r_hat` and `effective_size` are the worst found, and are None when there are too few draws to tell."""

    converged: bool
    verdict: str
    r_hat: float | None
    effective_size: float | None
    agreement: float | None  # None with one chain
    crowding: str | None = None  # a warning, if max_states is nearly used up
    advice: tuple[str, ...] = ()  # for each model check that failed; the verdict ends with it
    moves: dict[str, int] = field(default_factory=dict)  # the split-merge or joint moves that were made and refused
    drift: float | None = None  # of a Hogwild run: what a rank's rows lose at a synchronisation, in nats each


def diagnose(fit: Fit) -> Diagnostics:
    found = fit._convergence
    advice = tuple(checks.advice(fit, check) for check in fit._checks if not check.passed)
    notes, drift = ending(fit), fit.result.posterior.drift
    if drift is not None:
        notes.append(f"Hogwild is approximate; between synchronisations the ranks drifted by {drift:z.2g} nats a row.")
    found, verdict = replace(found, drift=drift), " ".join([found.verdict, *notes, *advice])
    return replace(
        found, verdict=verdict, crowding=fit._crowding, advice=advice, moves=dict(fit.result.posterior.moves)
    )


def ending(fit: Fit) -> list[str]:
    """What ended a run that was to go on until it converged."""
    if "ended_by" not in fit.settings:
        return []
    limit = {
        "convergence": "they converged",
        "max_draws": "they reached max_draws",
        "max_seconds": "max_seconds ran out",
    }
    n_draws = fit.result.posterior.occupancy.shape[1]
    return [f"The chains ran until {limit[fit.settings['ended_by']]}, at {n_draws:,} draws each."]


def convergence_of(fit: Fit) -> Diagnostics:
    """Without the model checks and the crowding."""
    posterior = fit.result.posterior
    if fit._trace:
        return Diagnostics(fit._trace.converged, _ascent_verdict(fit._trace, fit.settings), None, None, None)
    chains, draws = posterior.occupancy.shape[:2]
    agreement = posterior.agreement if chains > 1 else None
    if fit.settings.get("interrupted") == "warm-up":
        verdict = "Not converged: the run was stopped during warm-up, so this is only a first guess. Run it again."
        return Diagnostics(False, verdict, None, None, agreement)
    if draws < convergence.LEAST_DRAWS:
        verdict = "Not converged: there are too few draws to judge. Run again with more draws."
        return Diagnostics(False, verdict, None, None, agreement)

    watched = _watched(fit)
    r_hat, slowest = max((convergence.r_hat(values), name) for name, values in watched.items())
    effective, scarcest = min((convergence.effective_size(values), name) for name, values in watched.items())
    figures = f"R-hat {r_hat:.2f}, {effective:,.0f} effective draws"
    converged = False
    if agreement is not None and agreement < LEAST_AGREEMENT:
        verdict = (
            f"Not converged: the chains disagree on the states of {1 - agreement:.0%} of rows ({figures}). The states "
            "shown are a blend of different answers. Try a longer warmup; if that does not help, the data supports "
            "several segmentations, and fewer states may give a clearer one."
        )
    elif r_hat > LARGEST_R_HAT or effective < LEAST_EFFECTIVE:
        name = slowest if r_hat > LARGEST_R_HAT else scarcest
        opening = "" if agreement is None else f"the chains agree on the states of {agreement:.0%} of rows, but "
        verdict = f"Not converged: {opening}{name} mixes slowly ({figures}). Run again with more draws."
    elif agreement is None:
        converged = True
        verdict = f"Converged, as far as one chain can tell ({figures}). Several chains can tell more."
    else:
        converged = True
        verdict = f"Converged: the chains agree on the states of {agreement:.0%} of rows ({figures})."
    if "interrupted" in fit.settings:
        verdict += f" The run was interrupted after {draws:,} draws a chain."
    return Diagnostics(converged, verdict, r_hat, effective, agreement)


def _ascent_verdict(trace: Trace, settings: dict[str, Any]) -> str:
    is_em = settings["method"] in ("em", "moments")
    is_noisy = bool(settings.get("batch_size") or settings.get("samples"))
    count = len(trace.objective)
    unit = "iteration" if is_em else "step" if is_noisy else "pass"
    made = f"{count:,} {unit}{'' if count == 1 else 'es' if unit == 'pass' else 's'}"
    subject = "objective" if is_em else "bound"
    subject, going = ("divergence", "falling") if settings["method"] == "moments" else (subject, "rising")
    if not trace.converged and "interrupted" in settings:
        return f"Not converged: the run was interrupted after {made}." + (
            " To go on, run again with this fit as init." * bool(settings["method"] != "moments")
        )
    if not trace.converged:
        trend = "may still be" if count < 2 or is_noisy else "was still"
        setting = "iterations" if is_em else "passes"
        return f"Not converged: the {subject} {trend} {going} after {made}. Allow more {setting}."
    verdict = f"Converged: the {subject} stopped {going} within {made}."
    if "interrupted" in settings:
        verdict += " The run was interrupted before it had tried everything."
    if settings.get("restarts", 1) == 1:
        other = "start" if "init" in settings else "seed"
        return f"{verdict} That is a local optimum; another {other} may find a better one."
    more = "; more restarts may find a better one" if trace.agreeing == 1 else ""
    return f"{verdict} {trace.agreeing} of {settings['restarts']} restarts reached this optimum{more}."


def _watched(fit: Fit) -> dict[str, Floats]:
    """The log density, and what the table shows of each sizeable state's emissions.

    A draw's number of states is left out: it counts states of a row or two, which come and go slowly and change no
    answer. A disagreement over a real state shows in the chains' agreement.
    """
    shares = fit.result.posterior.occupancy.mean(axis=(0, 1))
    watched = {"the log density": fit.result.posterior.scalars["log_density"]}
    for key, values in tables.emission_draws(fit).items():
        for state in np.flatnonzero(shares >= LEAST_SHARE):
            watched[f"state {state}'s {tables.label(fit, key)}"] = values[:, :, state]
    return watched


def crowding_of(fit: Fit) -> str | None:
    limit = getattr(fit.model, "max_states", None)
    typical = np.quantile(fit.result.posterior.scalars["n_states"], 0.75, method="higher")
    if limit is None or fit.settings.get("method") == "direct-assignment" or typical < CROWDED * limit:
        return None
    return (
        f"max_states is nearly used up: draws use {typical:.0f} of {limit} states, so the limit may be shaping the "
        "result. Raise max_states, unless you want no more than that."
    )
