"""Applications that are built on the public interface."""

from bnpts.apps.disaggregation import disaggregate

__all__ = ["disaggregate"]
