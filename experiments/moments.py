"""Moment fits beside EM: clustering, held-out likelihood against time, and speed on a long sequence."""

import argparse
import time
import warnings
from pathlib import Path

import numpy as np
from scipy.optimize import linear_sum_assignment

import bnpts

SYMBOLS = bnpts.emissions.Categorical(range(10))
THREE = bnpts.HMM(SYMBOLS, n_states=3)


def random_hmm(rng, model=THREE, stay=0):
    size = model.n_states
    transitions = stay * np.eye(size) + (1 - stay) * rng.dirichlet(np.ones(size), size)
    probs = rng.dirichlet(np.full(10, 0.3), size)
    return model.with_parameters(initial=np.full(size, 1 / size), transitions=transitions, emission_probs=probs)


def timed(method, *given, **options):
    began = time.perf_counter()
    return method(*given, **options), time.perf_counter() - began


def clustering(options):
    scores, model = [], bnpts.Mixture(THREE, n_components=3)
    for seed in range(options.problems):
        rng, found = np.random.default_rng(seed), []
        data = [own.simulate(200, seed=rng)[0] for own in map(random_hmm, [rng] * 3) for _ in range(100)]
        for method in (bnpts.fit_moments, bnpts.fit_em)[: 1 + options.em]:
            fit, seconds = timed(method, model, data, seed=seed)
            table = np.bincount(fit.clusters + np.repeat([0, 3, 6], 100), minlength=9).reshape(3, 3)
            found += [table[linear_sum_assignment(table, maximize=True)].sum() / 300, seconds]
        scores.append(found)
        print(f"problem {seed}: share clustered rightly, and seconds: {np.round(found, 3)}", flush=True)
    print(f"medians, for order 3{' and for EM' * options.em}: {np.median(scores, axis=0).round(3)}")


def tradeoff(options):
    from matplotlib import pyplot

    four, rng = bnpts.HMM(SYMBOLS, n_states=4), np.random.default_rng(0)
    cases = {"simulated, 4 states": (four, random_hmm(rng, four, 0.5).simulate(options.rows // 20, seed=rng)[0])}
    if options.data:
        bases = bnpts.read(options.data / "lambda_phage.csv").cells(0)
        cases["lambda phage, 2 states"] = bnpts.HMM(bnpts.emissions.Categorical(), n_states=2), bases
        cases["lambda phage, 4 states"] = bnpts.HMM(bnpts.emissions.Categorical(), n_states=4), bases
    figure, axes = pyplot.subplots(1, len(cases), figsize=(4.5 * len(cases), 4), squeeze=False, layout="constrained")
    for axis, (title, (model, rows)) in zip(axes[0], cases.items(), strict=True):
        pieces = np.array_split(rows, 20)
        train, test = [own for k, own in enumerate(pieces) if k % 5], pieces[::5]
        fits = {f"order {k}": timed(bnpts.fit_moments, model, train, order=k, seed=0) for k in (1, 2, 3, 4)}
        fits["spectral"] = timed(bnpts.fit_spectral, train)
        fits["EM"] = timed(bnpts.fit_em, model, train, seed=0)
        polished, seconds = timed(bnpts.fit_em, model, train, init=fits["order 3"][0], seed=0)
        fits["EM from order 3"] = polished, seconds + fits["order 3"][1]
        for (name, (fit, seconds)), marker in zip(fits.items(), "v<>^Dos", strict=True):
            score = (fit.log_likelihood if name == "spectral" else fit.log_predictive)(test) / sum(map(len, test))
            axis.plot(seconds, score, marker, label=name)
            print(f"{title}: {name}: {score:.5f} nats a symbol in {seconds:.2f} s", flush=True)
        axis.set(title=title, xscale="log", xlabel="seconds", ylabel="held-out nats a symbol")
    axes[0, 0].legend()
    options.out.mkdir(parents=True, exist_ok=True)
    figure.savefig(options.out / "moments.png")


def speed(options):
    rng, five = np.random.default_rng(0), bnpts.HMM(SYMBOLS, n_states=5)
    process = random_hmm(rng, five, 0.5)
    train, test = ([process.simulate(options.rows // 100, seed=rng)[0] for _ in range(count)] for count in (100, 10))
    print(f"the truth: {process.log_likelihood(test) / (options.rows // 10):.5f} held-out nats a symbol")
    for name, method, own in (("order 3", bnpts.fit_moments, {}), ("EM, one start", bnpts.fit_em, {"restarts": 1})):
        fit, seconds = timed(method, five, train, seed=0, **own)
        score = fit.log_predictive(test) / (options.rows // 10)
        print(f"{name}: {score:.5f} in {seconds:.1f} s, {len(fit.objective)} iterations", flush=True)


def main():
    parts = {part.__name__: part for part in (clustering, tradeoff, speed)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--data", type=Path, help="the folder that has lambda_phage.csv")
    parser.add_argument("--out", type=Path, default=Path("plots"))
    parser.add_argument("--rows", type=int, default=10**7)
    parser.add_argument("--problems", type=int, default=10)
    parser.add_argument("--em", action="store_true", help="cluster by EM too")
    options = parser.parse_args()
    warnings.simplefilter("ignore", bnpts.FitWarning)
    for name in options.parts:
        parts[name](options)


if __name__ == "__main__":
    main()
