"""Runs every experiment in turn. Those on real recordings need --data. hosts.py, which needs root, is left out."""

import argparse
import subprocess
import sys
from pathlib import Path

# The command lines, in which DATA and OUT stand for the folders.
SIMULATED = [
    "benchmark.py",
    "benchmark_composed.py",
    "mixing.py",
    "footprint.py",
    "scaling.py",
    "recovery.py",
    "stochastic.py one-pass",
    "stochastic.py memory",
    "fuzz.py",
    *(f"{name}.py --out OUT" for name in ("calibration", "cluster", "files")),
    *(f"thesis_{name}.py --out OUT" for name in ("auxiliary", "hogwild", "samplers", "svi")),
    "moments.py --out OUT clustering speed",
]
RECORDED = [
    "imputations.py --data DATA",
    *(f"{name}.py --data DATA --out OUT" for name in ("labelled", "molecule", "recordings", "redd", "speech")),
    "files.py exports every --data DATA --out OUT",
    "moments.py tradeoff --data DATA --out OUT",
]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="the folder with the recordings")
    parser.add_argument("--out", type=Path, default=Path("plots"))
    options = parser.parse_args()
    folders = {"DATA": options.data, "OUT": options.out}
    lines = SIMULATED + RECORDED if options.data else SIMULATED
    failed = []
    for line in lines:
        print(f"\n# {line}", flush=True)
        script, *arguments = (folders.get(word, word) for word in line.split())
        finished = subprocess.run([sys.executable, Path(__file__).with_name(script), *arguments], check=False)
        if finished.returncode != 0:
            failed.append(line)
    sys.exit(f"failed: {'; '.join(failed)}" if failed else 0)


if __name__ == "__main__":
    main()
