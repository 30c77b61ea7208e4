"""The compiled kernels, built from cython_ext/. They take arrays, know no model, and trust their callers."""
