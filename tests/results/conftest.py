import pandas as pd
import pytest

import bnpts
from tests.reference.scores import three_levels


@pytest.fixture(scope="package")
def fit():
    """Two dated sequences of two columns, from three states with means 0, 8 and 16."""
    rows, _ = three_levels(700, columns=2)
    frame = pd.DataFrame(rows, pd.date_range("2020-01-01", periods=700, name="day"), ["a/b", "$x_$ <i>"])
    model = bnpts.HDPHSMM(bnpts.emissions.Gaussian(), bnpts.durations.NegativeBinomial())
    return bnpts.sample(model, [frame[:300], frame[300:]], chains=2, warmup=150, draws=300, cores=1, seed=0)
