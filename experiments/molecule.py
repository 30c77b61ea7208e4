"""The states and lifetimes of one RNase H molecule in an optical trap, under detailed balance."""

import argparse
from pathlib import Path

import bnpts


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="the folder with rnase_h_force.csv")
    parser.add_argument("--out", type=Path, default=Path("plots"))
    parser.add_argument("--states", type=int, default=4)
    parser.add_argument("--draws", type=int, default=1000)
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)
    data = bnpts.read(options.data / "rnase_h_force.csv")
    models = {
        k: bnpts.HMM(bnpts.emissions.Gaussian(), n_states=k, reversible=True) for k in range(2, options.states + 2)
    }
    estimates = {size: bnpts.fit_em(model, data, restarts=4, seed=0) for size, model in models.items()}
    print("states  log-likelihood       BIC  lifetimes, in rows")
    for size, fit in estimates.items():
        print(
            f"{size:6}{fit.log_likelihood:16.1f}{fit.bic:10.1f} ",
            fit.kinetics()["estimate"]["lifetime"].round(1).tolist(),
        )
    fit = bnpts.sample(
        models[options.states], data, init=estimates[options.states], warmup=100, draws=options.draws, seed=0
    )
    print(f"\n{fit}\n\n{fit.kinetics().round(4)}")
    fit.plot().savefig(options.out / "molecule.png", dpi=100)


if __name__ == "__main__":
    main()
