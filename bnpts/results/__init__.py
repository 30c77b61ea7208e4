"""What a method of inference returns, and how that is judged, shown and stored.

Every method ends with a `Result` (posterior.py), which is plain data. All else here is a function of a Result:

- estimate.py, labelling.py and streaming.py give point estimates of the parameters, and the states of rows;
- diagnostics/ judges the convergence of the run and the fit of the model;
- tables/, prose.py, plots/ and report/ show it;
- files/ writes it and reads it back.

`Fit` (fit.py) is the user's handle on a Result, and only passes questions on to those functions. Where a factorial or
a streamed result needs another answer, its subclass of Result overrides a property, or the function has a version for
that subclass beside it, by `functools.singledispatch`.
"""

from bnpts.results.fit import Fit
from bnpts.results.loading import load
from bnpts.results.posterior import Setup, Trace

__all__ = ["Fit", "Setup", "Trace", "load"]
