"""Whether a fit can be trusted.

convergence.py asks whether the run has converged, with the statistics of mixing.py. checks.py asks whether the model
suits the data, and advice.py says what to try if not. verdict.py puts their answers together.
"""
