"""`load`, which restores a fit from its file."""

import os

from bnpts.results.files import fit_file
from bnpts.results.fit import Fit


def load(path: str | os.PathLike[str]) -> Fit:
    """Restore a fit that `Fit.save` or the command `bnpts fit` wrote.

    Loading runs no code from the file. If the model has a family of your own, define or import its class first: without
    it the fit can be read, but not applied to data.

    Parameters
    ----------
    path : str or path
        The file, or a folder that holds a `fit.nc`.

    Returns
    -------
    Fit
        The whole fit, with its data. Of data that was not in memory, only the sample that the run started from is kept.

    Raises
    ------
    InputError
        If the file is missing or damaged, or was written in a later format than this release reads.

    Examples
    --------
    >>> rows = np.random.default_rng(0).normal(np.repeat([0, 9], [30, 20]))
    >>> model = bnpts.HMM(bnpts.emissions.Gaussian(), n_states=2)
    >>> bnpts.fit_em(model, rows, restarts=2, cores=1, seed=0).save("fit.nc")
    >>> fit = bnpts.load("fit.nc")
    >>> fit.model == model, np.bincount(fit.states).tolist()
    (True, [30, 20])
    """
    return Fit(fit_file.read(path))
