"""The states and lifetimes of one RNase H molecule in an optical trap, under detailed balance."""

import argparse
from pathlib import Path

import bnpts


def reversible_hmm(n_states):
    """Return a Gaussian HMM whose transitions obey detailed balance."""
    return bnpts.HMM(bnpts.emissions.Gaussian(), n_states=n_states, reversible=True)


def compare_sizes(data, sizes):
    """Fit each number of states by EM, print its BIC and its states' lifetimes, and return the fits by size."""
    fits = {n_states: bnpts.fit_em(reversible_hmm(n_states), data, restarts=4, seed=0) for n_states in sizes}
    print("states  log-likelihood       BIC  lifetimes, in rows")
    for n_states, fit in fits.items():
        lifetimes = fit.kinetics()["estimate"]["lifetime"]
        print(f"{n_states:6}{fit.log_likelihood:16.1f}{fit.bic:10.1f} ", lifetimes.round(1).tolist())
    return fits


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="the folder with rnase_h_force.csv")
    parser.add_argument("--out", type=Path, default=Path("plots"))
    parser.add_argument("--states", type=int, default=4)
    parser.add_argument("--draws", type=int, default=1000)
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)
    data = bnpts.read(options.data / "rnase_h_force.csv")
    em_fits = compare_sizes(data, range(2, options.states + 2))
    model = reversible_hmm(options.states)
    fit = bnpts.sample(model, data, init=em_fits[options.states], warmup=100, draws=options.draws, seed=0)
    print(f"\n{fit}\n\n{fit.kinetics().round(4)}")
    fit.plot().savefig(options.out / "molecule.png", dpi=100)


if __name__ == "__main__":
    main()
