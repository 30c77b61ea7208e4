"""The diagnostics that a fit shows: its convergence, its use of `max_states`, and the advice of its model checks."""

from dataclasses import dataclass, field
from functools import singledispatch

import numpy as np

from bnpts.results.caching import once_per_result
from bnpts.results.diagnostics.advice import advice_for
from bnpts.results.diagnostics.checks import predictive_checks
from bnpts.results.diagnostics.convergence import judge_convergence, stopping_note
from bnpts.results.posterior import FactorialResult, Result, SourceResult

# A model is short of states when the upper quartile of the draws' numbers of states is this share of max_states.
CROWDED_QUANTILE = 0.75
CROWDED_SHARE = 0.85


@dataclass(frozen=True)
class Diagnostics:
    """Whether a fit can be trusted, in numbers and in words. `Fit.diagnostics` gives one.

    A sampled fit has converged if `r_hat` is at most 1.05, `effective_size` is at least 100 and `agreement` is at least
    0.9. The first two are the worst over the log density and the emission quantities of each state that holds 2% of the
    rows or more. A fit by an optimiser has converged if its objective stopped improving. A factorial fit is judged by
    the source that fares worst.

    Attributes
    ----------
    converged : bool
        Whether the run has converged. That says nothing of whether the model suits the data: see `advice`.
    verdict : str
        The same in sentences, with what to do about it. It ends with the `advice`.
    r_hat : float or None
        The largest rank-normalised split R-hat. It is None for an optimiser, and when there are too few draws to tell.
    effective_size : float or None
        The smallest bulk effective sample size, and None in the same cases.
    agreement : float or None
        The share of rows that the most unusual chain labels as the other chains do: one less the mean total variation
        distance between their state probabilities. It is None with one chain.
    crowding : str or None
        A warning, if `max_states` is nearly used up.
    advice : tuple of str
        For each posterior predictive check that failed, what that means and what to try.
    moves : dict of int
        How many split-merge or joint moves of each kind were made, and how many were refused.
    drift : float or None
        In a Hogwild run, the log density that a rank's rows lose at a synchronisation, in nats a row.

    Examples
    --------
    >>> rows = np.random.default_rng(0).normal(np.repeat([0, 9], [30, 20]))
    >>> model = bnpts.HMM(bnpts.emissions.Gaussian(), n_states=2)
    >>> diagnostics = bnpts.sample(model, rows, chains=1, warmup=30, draws=20, cores=1, seed=0).diagnostics

    Twenty draws are too few, and a lone chain has none to agree with.

    >>> diagnostics.converged, diagnostics.effective_size < 100, diagnostics.agreement
    (False, True, None)
    >>> "Run again with more draws." in diagnostics.verdict
    True
    """

    converged: bool
    verdict: str
    r_hat: float | None
    effective_size: float | None
    agreement: float | None
    crowding: str | None = None
    advice: tuple[str, ...] = ()
    moves: dict[str, int] = field(default_factory=dict)
    drift: float | None = None


@once_per_result
def diagnose(result: Result) -> Diagnostics:
    """Judge the convergence of the run, and check the model against the data."""
    convergence = judge_convergence(result)
    advice = tuple(advice_for(result, check) for check in predictive_checks(result) if not check.passed)
    drift = result.posterior.drift
    sentences = [convergence.verdict]
    if note := stopping_note(result):
        sentences.append(note)
    if drift is not None:
        sentences.append(
            f"Hogwild is approximate; between synchronisations the ranks drifted by {drift:z.2g} nats a row."
        )
    return Diagnostics(
        converged=convergence.converged,
        verdict=" ".join([*sentences, *advice]),
        r_hat=convergence.r_hat,
        effective_size=convergence.effective_size,
        agreement=convergence.agreement,
        crowding=crowding(result),
        advice=advice,
        moves=dict(result.posterior.moves),
        drift=drift,
    )


@singledispatch
def crowding(result: Result) -> str | None:
    """Return a warning if the draws use nearly all of the states at which an HDP prior was truncated."""
    max_states = getattr(result.model, "max_states", None)
    if max_states is None or result.settings.get("method") == "direct-assignment":  # that sampler has no truncation
        return None
    n_used = np.quantile(result.posterior.scalars["n_states"], CROWDED_QUANTILE, method="higher")
    if n_used < CROWDED_SHARE * max_states:
        return None
    return (
        f"max_states is nearly used up: draws use {n_used:.0f} of {max_states} states, so the limit may be shaping the "
        "result. Raise max_states, unless you want no more than that."
    )


@crowding.register(SourceResult)
def _source_crowding(result: SourceResult) -> str | None:
    """Where a source's states have priors of their own, its using them all is no sign that they are too few."""
    if result.model.state_emissions:
        return None
    return crowding.dispatch(Result)(result)


@crowding.register(FactorialResult)
def _factorial_crowding(result: FactorialResult) -> str | None:
    warnings = {name: crowding(source) for name, source in result.sources.items()}
    return " ".join(f"For {name!r}, {warning}" for name, warning in warnings.items() if warning) or None
