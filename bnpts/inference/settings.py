"""Each method's settings, checked and frozen. The fields are named as its arguments, whose docstrings explain them."""

import secrets
from dataclasses import asdict, dataclass
from typing import Any, ClassVar

import numpy as np

from bnpts._checks import InputError, check_choice, check_int, check_number, set_frozen
from bnpts.data.grams import MOST_ORDER

SAMPLERS = ("weak-limit", "direct-assignment")
ESTIMATES = ("likelihood", "mode")
LOCAL_SWEEPS = 5
MOST_DRAWS = 16  # times `draws`, when a run goes on until it converges
MOST_BINS = 1000
SEED_BITS = 53  # small enough for TOML, and for whatever reads JSON


@dataclass(frozen=True, kw_only=True)
class Settings:
    """What every method has. A seed of None becomes a fresh one."""

    function: ClassVar[str]  # the name of the method

    seed: Any
    cores: int | None
    mpi: str | None

    def __post_init__(self) -> None:
        if isinstance(self.seed, np.random.Generator):
            raise InputError("seed must be a whole number, so that the fit can store it; pass rng.integers(2**63)")
        seed = secrets.randbits(SEED_BITS) if self.seed is None else check_int("seed", self.seed, 0)
        set_frozen(self, seed=seed, cores=_optional_int("cores", self.cores, 1))

    def arguments(self) -> dict[str, Any]:
        """Return the arguments that repeat the call, as a checkpoint stores them."""
        return asdict(self)

    def reported(self) -> dict[str, Any]:
        """Return the settings as a fit shows them: the method first, and without those that had no part in the run."""
        arguments = self.arguments()
        common = {name: arguments.pop(name) for name in ("cores", "seed", "mpi")}
        if self.mpi is None:
            del common["mpi"]
        return {"method": self._method_name(), **arguments, **common}

    def _method_name(self) -> str:
        raise NotImplementedError

    def generators(self, count: int) -> list[np.random.Generator]:
        """Return an independent generator for each chain or restart."""
        return [np.random.default_rng(child) for child in np.random.SeedSequence(self.seed).spawn(count)]


@dataclass(frozen=True, kw_only=True)
class SamplingSettings(Settings):
    """The settings of `sample`."""

    function: ClassVar = "sample"

    method: str
    chains: int
    warmup: int
    draws: int
    likelihood_weight: float | str
    split_merge: float | None
    until_converged: bool
    max_draws: int | None
    max_seconds: float | None
    local_sweeps: int | None

    def __post_init__(self) -> None:
        split_merge = int(self.split_merge) if isinstance(self.split_merge, bool) else self.split_merge
        set_frozen(
            self,
            method=check_choice("method", self.method, SAMPLERS),
            chains=check_int("chains", self.chains, 1),
            warmup=check_int("warmup", self.warmup, 0),
            draws=check_int("draws", self.draws, 1),
            likelihood_weight=_checked_weight(self.likelihood_weight),
            split_merge=check_number("split_merge", split_merge, least=0),
            until_converged=bool(self.until_converged),
        )
        super().__post_init__()
        if self.until_converged:
            max_draws = _optional_int("max_draws", self.max_draws, self.draws) or MOST_DRAWS * self.draws
            set_frozen(self, max_draws=max_draws, max_seconds=check_number("max_seconds", self.max_seconds, above=0))
        elif self.max_draws is not None or self.max_seconds is not None:
            raise InputError(
                "max_draws and max_seconds limit a run that goes on until it converges; add until_converged"
            )
        if self.mpi == "hogwild":
            set_frozen(self, local_sweeps=_optional_int("local_sweeps", self.local_sweeps, 1) or LOCAL_SWEEPS)
        elif self.local_sweeps is not None:
            raise InputError('local_sweeps is a setting of Hogwild; add mpi="hogwild", or leave it out')

    def reported(self) -> dict[str, Any]:
        unused = {"until_converged"}
        if not self.until_converged:
            unused |= {"max_draws", "max_seconds"}
        if self.local_sweeps is None:
            unused.add("local_sweeps")
        return {name: value for name, value in super().reported().items() if name not in unused}

    def _method_name(self) -> str:
        return self.method


@dataclass(frozen=True, kw_only=True)
class EMSettings(Settings):
    """The settings of `fit_em`."""

    function: ClassVar = "fit_em"

    estimate: str
    restarts: int
    iterations: int
    tolerance: float
    likelihood_weight: float | str

    def __post_init__(self) -> None:
        set_frozen(
            self,
            estimate=check_choice("estimate", self.estimate, ESTIMATES),
            restarts=check_int("restarts", self.restarts, 1),
            iterations=check_int("iterations", self.iterations, 1),
            tolerance=check_number("tolerance", self.tolerance, least=0) or 0.0,
            likelihood_weight=_checked_weight(self.likelihood_weight),
        )
        super().__post_init__()
        if self.mpi == "hogwild":
            raise InputError('Hogwild is a way to sample; for EM use mpi="exact", or "chains" to spread the restarts')

    def _method_name(self) -> str:
        return "em"


@dataclass(frozen=True, kw_only=True)
class VariationalSettings(Settings):
    """The settings of `fit_variational`."""

    function: ClassVar = "fit_variational"

    batch_size: int | None
    passes: int | None
    tolerance: float
    delay: float | None
    forgetting: float
    window: int
    samples: int | None
    likelihood_weight: float | str

    def __post_init__(self) -> None:
        forgetting = check_number("forgetting", self.forgetting)
        if forgetting is None or not 0.5 < forgetting <= 1:
            raise InputError(
                f"forgetting must be above 0.5 and at most 1, or the steps cannot converge; got {self.forgetting!r}"
            )
        set_frozen(
            self,
            batch_size=_optional_int("batch_size", self.batch_size, 1),
            passes=_optional_int("passes", self.passes, 1),
            tolerance=check_number("tolerance", self.tolerance, least=0) or 0.0,
            delay=check_number("delay", self.delay, least=0),
            forgetting=forgetting,
            window=check_int("window", self.window, 16),
            samples=_optional_int("samples", self.samples, 0),
            likelihood_weight=_checked_weight(self.likelihood_weight),
        )
        super().__post_init__()
        if self.mpi not in (None, "exact"):
            raise InputError(
                f'mean field makes one run and draws nothing, so its only MPI mode is "exact"; got {self.mpi!r}'
            )

    def _method_name(self) -> str:
        return "variational" if self.batch_size is None else "svi"


@dataclass(frozen=True, kw_only=True)
class MomentSettings(Settings):
    """The settings of `fit_moments`."""

    function: ClassVar = "fit_moments"

    order: int
    restarts: int
    iterations: int
    tolerance: float | None
    bins: int | None

    def __post_init__(self) -> None:
        set_frozen(
            self,
            order=check_int("order", self.order, 1, MOST_ORDER),
            restarts=check_int("restarts", self.restarts, 1),
            iterations=check_int("iterations", self.iterations, 1),
            tolerance=check_number("tolerance", self.tolerance, least=0),
            bins=_optional_int("bins", self.bins, 2, MOST_BINS),
        )
        super().__post_init__()
        if self.mpi == "hogwild":
            raise InputError(
                'Hogwild is a way to sample; use mpi="exact" to share the counting, or "chains" the restarts'
            )

    def _method_name(self) -> str:
        return "moments"


def _optional_int(name: str, value: Any, least: int, most: int | None = None) -> int | None:
    return None if value is None else check_int(name, value, least, most)


def _checked_weight(weight: Any) -> float | str:
    if isinstance(weight, str) and weight == "auto":
        return weight
    if isinstance(weight, bool) or not isinstance(weight, int | float | np.number) or not 0 < weight <= 1:
        raise InputError(f'likelihood_weight must be above 0 and at most 1, or "auto" to choose it; got {weight!r}')
    return float(weight)
