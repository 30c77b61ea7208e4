"""The sufficient statistics of run-length coded paths, against sums over their rows."""

import itertools

import numpy as np
import pytest

from bnpts.data import Paths
from tests.reference.scores import sticky_labels

OFFSETS = np.array([0, 1, 40, 203])


@pytest.fixture
def labels():
    return sticky_labels(203, 4, np.random.default_rng(0), stay=0.8)


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("columns", [1, 2, 3, 7, 8, 17])
def test_moments(labels, columns, weighted, instruction_set):
    rng = np.random.default_rng(1)
    rows = rng.normal(size=(203, columns))
    centre = rng.normal(size=columns)
    weights = rng.random(203)
    rows[5] = 300
    expected = np.zeros((5, columns + 1, columns + 1))
    for state, row, weight in zip(labels, rows, weights, strict=True):
        expected[state] += (weight if weighted else 1) * np.outer([1, *(row - centre)], [1, *(row - centre)])
    moments = Paths.from_labels(labels, 5, OFFSETS).moments(rows, centre, weights if weighted else None)
    np.testing.assert_allclose(moments, expected, atol=1e-9, rtol=0)


def test_sums(labels):
    rows = np.random.default_rng(1).normal(size=(203, 3))
    np.testing.assert_allclose(Paths.from_labels(labels, 4, OFFSETS).sums(rows), np.eye(4)[labels].T @ rows)


@pytest.mark.parametrize("stays", [False, True])
def test_transitions_stop_at_the_end_of_a_sequence(labels, stays):
    expected = np.zeros((5, 4))
    for sequence in np.split(labels, OFFSETS[1:-1]):
        for previous, state in itertools.pairwise([4, *sequence]):  # the last row counts the first states
            expected[previous, state] += stays or previous != state
    assert (Paths.from_labels(labels, 4, OFFSETS).transition_counts(stays) == expected).all()


def test_overlap(labels):
    second_labels = sticky_labels(203, 3, np.random.default_rng(5), stay=0.7)
    overlap = Paths.from_labels(labels, 4, OFFSETS).overlap(Paths.from_labels(second_labels, 3, OFFSETS))
    assert (overlap == np.eye(4)[labels].T @ np.eye(3)[second_labels]).all()
