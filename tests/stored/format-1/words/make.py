"""Wrote this folder, under the release that had format 1. There, all columns of a Categorical shared one alphabet.

The report, the segments and the locks were then removed, and the `directory` in run.json was replaced.
"""

import json
import shutil
import subprocess
import sys

import numpy as np
import pandas as pd

import bnpts

rng, states = np.random.default_rng(0), np.repeat([0, 1, 0, 1], 20)
words = {"door": ["open", "shut"], "lamp": ["on", "off"], "sky": ["sun", "rain"]}
table = pd.DataFrame({name: np.array(pair)[states ^ (rng.random(80) < 0.1)] for name, pair in words.items()})
table.to_csv("recording.csv", index=False)
flags = "--emission categorical --model hmm --states 2 --chains 1 --warmup 40 --draws 8 --seed 0"
subprocess.run([sys.executable, "-m", "bnpts", "fit", "recording.csv", "--out", "command", *flags.split()], check=True)
fit = bnpts.load("command")
settings = {"chains": 1, "warmup": 10, "seed": 0, "cores": 1, "init": fit}
bnpts.sample(fit.model, table, draws=8, checkpoint="checkpoint", **settings)

counted = pd.DataFrame({"sample": np.arange(80), "level": rng.normal(4 * states).round(3)})
counted.to_csv("counted.csv", index=False)
point = bnpts.fit_em(bnpts.HMM(bnpts.emissions.Gaussian(), n_states=2), counted, restarts=1, seed=0)
point.save("counted.nc")

answers = {
    "words": [fit.predict(table[::-1]).tolist(), fit.log_predictive(table[::-1])],
    "counted": [point.predict(counted).tolist(), point.log_predictive(counted)],
    "checkpoint": bnpts.sample(fit.model, table, draws=12, **settings).to_arviz().posterior["log_density"].values[0],
}
shutil.copytree("command", "longer")
subprocess.run([sys.executable, "-m", "bnpts", "resume", "longer", "--draws", "12"], check=True)
answers["command"] = bnpts.load("longer").to_arviz().posterior["log_density"].values[0]
shutil.rmtree("longer")
with open("answers.json", "w") as out:
    json.dump(answers, out, default=list)
