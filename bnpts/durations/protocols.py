"""What a duration family may add to the core of `Duration`. It lists those that it has among its base classes."""

from abc import abstractmethod
from typing import Protocol, runtime_checkable

from bnpts._estimates import Estimate
from bnpts._types import Floats, Ints, Values
from bnpts.durations.segments import Segments
from bnpts.messages import Embedding


@runtime_checkable
class HasExpectedStatistics(Protocol):
    """A family with the E-step that EM and mean field share."""

    @abstractmethod
    def expected_statistics(self, parameters: Values, segments: Segments) -> Floats:
        """Return the expectation of `statistics`, with a first axis of states.

        It is taken over the segments, over what censoring leaves unseen, and over what `sample_hidden` would draw.
        `parameters` may be a mean field factor.
        """


@runtime_checkable
class HasMode(HasExpectedStatistics, Protocol):
    """A family that supports EM."""

    @abstractmethod
    def mode(self, statistics: Floats, weight: float) -> Estimate:
        """Take the M-step: maximise the likelihood times the prior to the power `weight`.

        Returns the parameters, and each state's penalty, which is −weight · log prior up to a constant. For maximum
        likelihood `weight` is tiny, so that a state with no segments has an answer.
        """


@runtime_checkable
class HasMeanField(HasExpectedStatistics, Protocol):
    """A family that supports mean field and stochastic variational inference."""

    @abstractmethod
    def mean_field(self, statistics: Floats) -> Estimate:
        """Return the best factor for these expected statistics, and each state's KL divergence from the prior.

        Given that `Factor`, `log_pmf` and `log_survival` return the ELBO's terms, such as E[log P(duration = length)].
        If its expectations are a named tuple, checkpoints need a record for it in `inference/schemas.py`.
        """


class HasMarginalLikelihood(Protocol):
    """A family whose parameters split-merge moves can integrate out.

    Whether that is possible may depend on the family's settings. So the moves ask every family, and `Duration` has a
    default that declines. They then propose the parameters instead.
    """

    @abstractmethod
    def log_evidence(self, statistics: Floats) -> float | None:
        """Return the log marginal likelihood of all states' whole segments, less `log_base`, up to a constant.

        Return None instead, unless `draw` is an exact draw and `sample_hidden` draws nothing.
        """

    @abstractmethod
    def log_base(self, lengths: Ints) -> float:
        """Return the log base measure of these lengths: the part of their probability that the statistics miss."""


@runtime_checkable
class HasEmbedding(Protocol):
    """A family whose law is that of a small linear system, so that a row costs the same however long segments are."""

    @abstractmethod
    def embedding(self, parameters: Values) -> Embedding | None:
        """Return each state's law as a linear system, or None if these parameters or this factor have none."""
