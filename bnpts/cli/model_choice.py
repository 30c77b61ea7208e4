"""The flags that say which model to fit, and the model that they describe."""

import os
from collections.abc import Callable
from functools import partial
from typing import Any

from bnpts import durations, emissions
from bnpts._checks import InputError, check_choice
from bnpts.apps import choosing
from bnpts.cli.options import LenientChoice, flag_of, normalise_name, pop_options
from bnpts.data import Dataset
from bnpts.data.summary import prior_sample
from bnpts.io.model_files import read_model_file
from bnpts.models import HDPHMM, HDPHSMM, HMM, HSMM, Factorial, Mixture, Model

MODELS: dict[str, Any] = {"hdp-hsmm": HDPHSMM, "hdp-hmm": HDPHMM, "hsmm": HSMM, "hmm": HMM}
EMISSIONS: dict[str, Any] = {
    "gaussian": emissions.Gaussian,
    "diagonal-gaussian": partial(emissions.Gaussian, "diagonal"),
    "shared-gaussian": partial(emissions.Gaussian, "shared"),
    "gaussian-mixture": emissions.GaussianMixture,
    "student-t": emissions.StudentT,
    "autoregressive": emissions.AutoRegressive,
    "poisson": emissions.Poisson,
    "categorical": emissions.Categorical,
    "gamma": emissions.Gamma,
    "von-mises": emissions.VonMises,
}
DURATIONS: dict[str, Any] = {
    "negative-binomial": durations.NegativeBinomial,
    "negative-binomial-mixture": durations.NegativeBinomialMixture,
    "geometric": durations.Geometric,
    "poisson": durations.Poisson,
}

# The options that choose a model, each with the arguments that `click.option` takes for it.
MODEL_OPTIONS: dict[str, dict[str, Any]] = {
    "model": {"metavar": "NAME|FILE", "help": f"{', '.join(MODELS)}, or a model file.  [default: hdp-hsmm]"},
    "emission": {"type": LenientChoice(["auto", *EMISSIONS]), "help": "[default: auto, which chooses for each column]"},
    "duration": {"type": LenientChoice(DURATIONS), "help": "For hdp-hsmm and hsmm.  [default: negative-binomial]"},
    "max_states": {"type": int, "metavar": "N", "help": "For hdp-hsmm and hdp-hmm.  [default: 20]"},
    "states": {"type": int, "metavar": "N", "help": "The number of states, for hsmm, which it implies, and hmm."},
    "reversible": {"is_flag": True, "default": None, "help": "For hmm, which it implies: obey detailed balance."},
    "components": {"type": int, "metavar": "N", "help": "Cluster the sequences among that many copies of the model."},
}
# The options that are passed on to the model's class, each with the name of its argument there.
MODEL_ARGUMENTS = {"max_states": "max_states", "states": "n_states", "reversible": "reversible"}


class ModelChoice:
    """What the flags, or the model file that they name, say of the model.

    Making one removes the `MODEL_OPTIONS` from a command's options and checks them, before any data is read. The
    model is built later, since with `--emission auto` the data decides its emission family.

    Attributes
    ----------
    stored_settings, stored_reading : dict
        The [settings] and [data] tables of the model file. They are empty if there is none.
    """

    def __init__(self, options: dict[str, Any]) -> None:
        self._flags = pop_options(options, MODEL_OPTIONS)
        self._stored_model: Model | Factorial | None = None
        self.stored_settings: dict[str, Any] = {}
        self.stored_reading: dict[str, Any] = {}

        name_or_file = self._flags.pop("model", _implied_model(self._flags, options.get("method")))
        name_by_spelling = {normalise_name(name): name for name in MODELS}
        name = name_by_spelling.get(normalise_name(name_or_file))
        if name is None and (name_or_file.lower().endswith(".toml") or os.path.exists(name_or_file)):
            if self._flags:
                first_flag = flag_of(next(iter(self._flags)))
                raise InputError(f"a model file takes no {first_flag}; change that in {name_or_file}")
            self._stored_model, self.stored_settings, self.stored_reading = read_model_file(name_or_file)
        else:
            self._name = name or check_choice("model", name_or_file, [*MODELS, "FILE.toml"])
            _check_flags_suit_model(self._name, self._flags)
            self._model_with(emissions.Gaussian())  # any family will do for the model's class to check the sizes

    def build(self, get_data: Callable[[], Dataset]) -> tuple[Model | Factorial, list[choosing.Choice]]:
        """Return the model, and the choices of an emission family that were made for it from the data's columns.

        `get_data` is called only if there are such choices to make.
        """
        if self._stored_model is not None:
            return self._stored_model, []
        emission_name = self._flags.get("emission", "auto")
        if emission_name != "auto":
            return self._model_with(EMISSIONS[emission_name]()), []
        column_choices = choosing.choices(prior_sample(get_data()))
        return self._model_with(choosing.emission_of(column_choices)), column_choices

    def _model_with(self, emission: emissions.Emission) -> Model:
        """Build the model that the flags describe, with this emission family."""
        flags = self._flags
        families = [emission]
        if _is_semi_markov(self._name):
            families.append(DURATIONS[flags.get("duration", "negative-binomial")]())
        arguments = {argument: flags[option] for option, argument in MODEL_ARGUMENTS.items() if option in flags}
        model: Model = MODELS[self._name](*families, **arguments)
        if "components" in flags:
            return Mixture(model, n_components=flags["components"])
        return model


def _implied_model(flags: dict[str, Any], method: str | None) -> str:
    """Return the name of the model to fit if --model is left out."""
    if flags.get("reversible") or method == "moments":
        return "hmm"
    return "hsmm" if "states" in flags else "hdp-hsmm"


def _is_semi_markov(model_name: str) -> bool:
    return model_name.endswith("hsmm")


def _check_flags_suit_model(name: str, flags: dict[str, Any]) -> None:
    """Refuse a flag that the named model does not take, or the lack of one that it needs."""
    if flags.get("reversible") and name != "hmm":
        raise InputError(f"--model {name} cannot be --reversible; use --model hmm --states N")
    learns_n_states = name.startswith("hdp-")
    if learns_n_states and "states" in flags:
        finite_name = name.removeprefix("hdp-")
        raise InputError(f"--model {name} learns its number of states; use --max-states, or --model {finite_name}")
    if not learns_n_states and ("states" not in flags or "max_states" in flags):
        raise InputError(f"--model {name} needs --states, and takes no --max-states; or use --model hdp-{name}")
    if "duration" in flags and not _is_semi_markov(name):
        semi_markov_name = name.replace("hmm", "hsmm")
        raise InputError(f"--model {name} has no duration family; drop --duration, or use --model {semi_markov_name}")
