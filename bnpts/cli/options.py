"""The options that several commands share: how to read files, and which model to fit."""

import os
from collections.abc import Callable
from functools import partial
from typing import Any

import click

from bnpts import durations, emissions
from bnpts._checks import InputError, check_choice
from bnpts.apps import choosing
from bnpts.data import Dataset
from bnpts.data.summary import summarised
from bnpts.data.transforms import TRANSFORMS
from bnpts.io.model_files import read_model_file
from bnpts.models import HDPHMM, HDPHSMM, HMM, HSMM, Mixture
from bnpts.results.prose import printable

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
SYNONYMS = {"sample": "weak-limit", "gibbs": "weak-limit", "meanfield": "variational"}
MOST_NOTES = 30


class Name(click.Choice[str]):
    """A choice that also takes the Python spelling: NegativeBinomial or negative_binomial for negative-binomial."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> str:
        letters = SYNONYMS | {choice.replace("-", ""): choice for choice in self.choices}
        return super().convert(letters.get(str(value).lower().replace("-", "").replace("_", ""), value), param, ctx)


READING: dict[str, dict[str, Any]] = {
    "columns": {"metavar": "A,B", "help": "The columns to model.  [default: all but the time and the sequence]"},
    "time": {"metavar": "COL", "help": "The time's column or columns, or none.  [default: found]"},
    "sequence": {
        "metavar": "A,B",
        "multiple": True,
        "help": "The column or columns that say which recording a row is of.",
    },
    "group": {"metavar": "COL", "help": "The column that says which group each recording is in."},
    "every": {"metavar": "STEP", "help": "Resample to this step, such as 1s, 15min or '1 month'."},
    "transform": {"type": Name(TRANSFORMS), "help": "Model measurements that are derived from the columns."},
    "missing": {"metavar": "CODE", "multiple": True, "help": "A code for a missing cell. May be repeated."},
    "separator": {"metavar": "NAME", "help": "comma, semicolon, tab, bar or space.  [default: found]"},
    "decimal": {"metavar": "NAME", "help": "point or comma.  [default: found]"},
    "date_order": {"metavar": "ORDER", "help": "dmy, mdy or ymd.  [default: found]"},
    "encoding": {"metavar": "NAME", "help": "Such as cp1251.  [default: UTF-8 or UTF-16, or else cp1252]"},
    "header": {
        "metavar": "LINE",
        "type": int,
        "help": "The line of the columns' names, or 0 for none.  [default: found]",
    },
    "sheet": {"metavar": "NAME", "help": "The sheet, array or group, in a file with several.  [default: found]"},
}
MODELLING: dict[str, dict[str, Any]] = {
    "model": {"metavar": "NAME|FILE", "help": f"{', '.join(MODELS)}, or a model file.  [default: hdp-hsmm]"},
    "emission": {"type": Name(["auto", *EMISSIONS]), "help": "[default: auto, which chooses for each column]"},
    "duration": {"type": Name(DURATIONS), "help": "For hdp-hsmm and hsmm.  [default: negative-binomial]"},
    "max_states": {"type": int, "metavar": "N", "help": "For hdp-hsmm and hdp-hmm.  [default: 20]"},
    "states": {"type": int, "metavar": "N", "help": "The number of states, for hsmm, which it implies, and hmm."},
    "reversible": {"is_flag": True, "default": None, "help": "For hmm, which it implies: obey detailed balance."},
    "components": {"type": int, "metavar": "N", "help": "Cluster the sequences among that many copies of the model."},
}


def with_options(table: dict[str, dict[str, Any]], *without: str) -> Callable[[Any], Any]:
    def decorate(command: Any) -> Any:
        for name in reversed([name for name in table if name not in without]):
            command = click.option(f"--{name.replace('_', '-')}", **table[name])(command)
        return command

    return decorate


def taken(options: dict[str, Any], names: Any) -> dict[str, Any]:
    """Removes those options, and returns the ones that were given."""
    return {name: value for name in names if (value := options.pop(name, None)) is not None and value != ()}


def reading_options(options: dict[str, Any], stored: dict[str, Any] | None = None) -> dict[str, Any]:
    given = taken(options, READING)
    if "columns" in given:
        given["columns"] = [name.strip() for name in given["columns"].split(",")]
    if "sequence" in given:
        given["sequence"] = ",".join(given["sequence"])
    return {check_choice("key of [data]", key, READING): value for key, value in (stored or {}).items()} | given


class ModelChoice:
    """What the options say of the model. With `--emission auto`, the data decides the rest."""

    def __init__(self, options: dict[str, Any]) -> None:
        self.given, self.stored = taken(options, MODELLING), None
        self.settings: dict[str, Any] = {}
        self.reading: dict[str, Any] = {}
        is_markov = self.given.get("reversible") or options.get("method") == "moments"
        name = self.given.pop("model", "hmm" if is_markov else "hsmm" if "states" in self.given else "hdp-hsmm")
        self.name = {own.replace("-", ""): own for own in MODELS}.get(
            name.lower().replace("-", "").replace("_", ""), ""
        )
        if not self.name and (name.lower().endswith(".toml") or os.path.exists(name)):
            for option in self.given:
                raise InputError(f"a model file takes no --{option.replace('_', '-')}; change that in {name}")
            self.stored, self.settings, self.reading = read_model_file(name)
        else:
            self.name = self.name or check_choice("model", name, [*MODELS, "FILE.toml"])
            self._around(emissions.Gaussian())

    def model(self, data: Callable[[], Dataset]) -> tuple[Any, list[choosing.Choice]]:
        if self.stored or (emission := self.given.get("emission", "auto")) != "auto":
            return self.stored or self._around(EMISSIONS[emission]()), []
        chosen = choosing.choices(summarised(data()))
        return self._around(choosing.emission_of(chosen)), chosen

    def _around(self, emission: Any) -> Any:
        name, given = self.name, self.given
        if given.get("reversible") and name != "hmm":
            raise InputError(f"--model {name} cannot be --reversible; use --model hmm --states N")
        learns_states, semi_markov = name.startswith("hdp"), name.endswith("hsmm")
        if learns_states and "states" in given:
            raise InputError(f"--model {name} learns its number of states; use --max-states, or --model {name[4:]}")
        if not learns_states and ("states" not in given or "max_states" in given):
            raise InputError(f"--model {name} needs --states, and takes no --max-states; or use --model hdp-{name}")
        if "duration" in given and not semi_markov:
            raise InputError(f"--model {name} has no duration family; drop --duration, or use --model {name[:-2]}smm")
        parts = [emission, *([DURATIONS[given.get("duration", "negative-binomial")]()] if semi_markov else [])]
        sizes = {"max_states": "max_states", "states": "n_states", "reversible": "reversible"}
        model = MODELS[name](*parts, **{key: given[option] for option, key in sizes.items() if option in given})
        return Mixture(model, n_components=given["components"]) if "components" in given else model


def tell(lines: Any, err: bool = True) -> None:
    lines = list(lines)
    for line in lines[:MOST_NOTES] + [f"and {len(lines) - MOST_NOTES:,} more"] * (len(lines) > MOST_NOTES):
        click.echo(printable(str(line)), err=err)
