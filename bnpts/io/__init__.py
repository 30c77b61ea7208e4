"""Reads and writes what is stored: NetCDF files, model files and checkpoints."""

from bnpts.io.model_files import load_model

__all__ = ["load_model"]
