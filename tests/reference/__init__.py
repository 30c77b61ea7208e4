"""Slow and obvious implementations that the package is checked against. They share no code with it."""
