"""Spreads rows over the ranks of an MPI job, and sums what the ranks find."""
