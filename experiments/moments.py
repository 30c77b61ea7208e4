"""Moment fits beside EM: clustering, held-out likelihood against time, and speed on a long sequence."""

import argparse
import warnings
from pathlib import Path

import numpy as np
from common import timed, total_rows
from scipy.optimize import linear_sum_assignment

import bnpts

N_SYMBOLS = 10
N_CLUSTERS = 3
SEQUENCES_PER_CLUSTER = 100


def symbol_hmm(n_states):
    """Return an HMM that emits the simulated symbols."""
    return bnpts.HMM(bnpts.emissions.Categorical(range(N_SYMBOLS)), n_states=n_states)


def random_process(model, rng, stay=0):
    """Draw parameters for a `symbol_hmm`. `stay` is the probability that is set aside for each self-transition."""
    n_states = model.n_states
    transitions = stay * np.eye(n_states) + (1 - stay) * rng.dirichlet(np.ones(n_states), n_states)
    symbol_probabilities = rng.dirichlet(np.full(N_SYMBOLS, 0.3), n_states)
    return model.with_parameters(
        initial=np.full(n_states, 1 / n_states), transitions=transitions, emission_probs=symbol_probabilities
    )


def simulate_sequences(process, n_sequences, length, rng):
    """Simulate sequences of symbols, and drop their states."""
    simulations = [process.simulate(length, seed=rng) for _ in range(n_sequences)]
    return [symbols for symbols, _ in simulations]


def share_clustered_rightly(clusters, true_clusters):
    """Return the share of sequences in the right cluster, after the best one-to-one matching of clusters."""
    confusion = np.zeros((N_CLUSTERS, N_CLUSTERS))
    np.add.at(confusion, (true_clusters, clusters), 1)
    return confusion[linear_sum_assignment(confusion, maximize=True)].sum() / len(clusters)


def report_clustering(options):
    """Cluster the sequences of three random HMMs by a mixture, and print the share that is right and the time."""
    component = symbol_hmm(3)
    model = bnpts.Mixture(component, n_components=N_CLUSTERS)
    methods = [bnpts.fit_moments, bnpts.fit_em] if options.em else [bnpts.fit_moments]
    true_clusters = np.repeat(np.arange(N_CLUSTERS), SEQUENCES_PER_CLUSTER)
    results_by_problem = []
    for seed in range(options.problems):
        rng = np.random.default_rng(seed)
        data = []
        for _ in range(N_CLUSTERS):
            data += simulate_sequences(random_process(component, rng), SEQUENCES_PER_CLUSTER, 200, rng)
        results = []
        for method in methods:
            fit, seconds = timed(method, model, data, seed=seed)
            results += [share_clustered_rightly(fit.clusters, true_clusters), seconds]
        results_by_problem.append(results)
        print(f"problem {seed}: share clustered rightly, and seconds: {np.round(results, 3)}", flush=True)
    method_names = "order 3 and for EM" if options.em else "order 3"
    print(f"medians, for {method_names}: {np.median(results_by_problem, axis=0).round(3)}")


def score_methods(model, symbols):
    """Fit by each method on four fifths of a sequence, and return its held-out nats a symbol and its seconds."""
    pieces = np.array_split(symbols, 20)
    train = [piece for number, piece in enumerate(pieces) if number % 5 != 0]
    test = pieces[::5]
    timed_fits = {
        f"order {order}": timed(bnpts.fit_moments, model, train, order=order, seed=0) for order in (1, 2, 3, 4)
    }
    timed_fits["spectral"] = timed(bnpts.fit_spectral, train)
    timed_fits["EM"] = timed(bnpts.fit_em, model, train, seed=0)
    start, start_seconds = timed_fits["order 3"]
    polished, polishing_seconds = timed(bnpts.fit_em, model, train, init=start, seed=0)
    timed_fits["EM from order 3"] = polished, polishing_seconds + start_seconds

    scores = {}
    for name, (fit, seconds) in timed_fits.items():
        log_density = fit.log_likelihood(test) if name == "spectral" else fit.log_predictive(test)
        scores[name] = log_density / total_rows(test), seconds
    return scores


def report_tradeoff(options):
    """Plot each method's held-out likelihood against its time, on simulated symbols and, with --data, on a genome."""
    from matplotlib import pyplot

    rng = np.random.default_rng(0)
    simulated, _ = random_process(symbol_hmm(4), rng, stay=0.5).simulate(options.rows // 20, seed=rng)
    cases = {"simulated, 4 states": (symbol_hmm(4), simulated)}
    if options.data:
        bases = bnpts.read(options.data / "lambda_phage.csv").cells(0)
        for n_states in (2, 4):
            model = bnpts.HMM(bnpts.emissions.Categorical(), n_states=n_states)
            cases[f"lambda phage, {n_states} states"] = model, bases
    figure, (panels,) = pyplot.subplots(
        1, len(cases), figsize=(4.5 * len(cases), 4), squeeze=False, layout="constrained"
    )
    for panel, (title, (model, symbols)) in zip(panels, cases.items(), strict=True):
        scores = score_methods(model, symbols)
        for (name, (score, seconds)), marker in zip(scores.items(), "v<>^Dos", strict=True):
            panel.plot(seconds, score, marker, label=name)
            print(f"{title}: {name}: {score:.5f} nats a symbol in {seconds:.2f} s", flush=True)
        panel.set(title=title, xscale="log", xlabel="seconds", ylabel="held-out nats a symbol")
    panels[0].legend()
    options.out.mkdir(parents=True, exist_ok=True)
    figure.savefig(options.out / "moments.png")


def report_speed(options):
    """Time a moment fit and one start of EM on many symbols, and score both beside the truth on a tenth as many."""
    rng = np.random.default_rng(0)
    model = symbol_hmm(5)
    truth = random_process(model, rng, stay=0.5)
    length = options.rows // 100
    train = simulate_sequences(truth, 100, length, rng)
    test = simulate_sequences(truth, 10, length, rng)
    n_held_out = options.rows // 10
    print(f"the truth: {truth.log_likelihood(test) / n_held_out:.5f} held-out nats a symbol")
    for name, method, settings in (
        ("order 3", bnpts.fit_moments, {}),
        ("EM, one start", bnpts.fit_em, {"restarts": 1}),
    ):
        fit, seconds = timed(method, model, train, seed=0, **settings)
        score = fit.log_predictive(test) / n_held_out
        print(f"{name}: {score:.5f} in {seconds:.1f} s, {len(fit.objective)} iterations", flush=True)


def main():
    parts = {"clustering": report_clustering, "tradeoff": report_tradeoff, "speed": report_speed}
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
