"""`load`."""

import os

from bnpts.results import storage
from bnpts.results.fit import Fit
from bnpts.results.streamed import StreamedFit


def load(path: str | os.PathLike[str]) -> Fit:
    """Restore a fit that `Fit.save` or `bnpts fit` wrote. Loading runs no code from the file."""
    parts, streamed = storage.read(path)
    return StreamedFit(*parts) if streamed else Fit(*parts)
