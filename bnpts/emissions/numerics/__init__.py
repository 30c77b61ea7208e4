"""Numerical routines that the emission families are built from. They take arrays, and know no family."""
