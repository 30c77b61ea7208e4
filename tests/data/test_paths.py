"""The sufficient statistics of run-length coded paths, against sums over their rows."""

import itertools

import numpy as np
import pytest

from bnpts.data import Paths
from bnpts.data.stacked_paths import StackedPaths
from tests.reference.scores import sticky_labels

OFFSETS = np.array([0, 1, 40, 203])


@pytest.fixture
def labels():
    return sticky_labels(203, 4, np.random.default_rng(0), stay=0.8)


@pytest.mark.parametrize("columns", [1, 2, 3, 7, 8, 17])
def test_moments(labels, columns, instruction_set):
    rng = np.random.default_rng(1)
    rows = rng.normal(size=(203, columns))
    centre = rng.normal(size=columns)
    rows[5] = 300
    expected = np.zeros((5, columns + 1, columns + 1))
    for state, row in zip(labels, rows, strict=True):
        expected[state] += np.outer([1, *(row - centre)], [1, *(row - centre)])
    moments = Paths.from_labels(labels, 5, OFFSETS).moments(rows, centre)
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


def test_each_stacked_draw_is_overlapped_with_another_path(labels):
    rng = np.random.default_rng(5)
    draws = [labels, *(sticky_labels(203, 4, rng, stay) for stay in (0.5, 0.99))]
    other = sticky_labels(203, 3, rng, stay=0.7)
    first, *rest = (Paths.from_labels(draw, 4, OFFSETS) for draw in draws)
    stacked = StackedPaths.joined([StackedPaths.of([first]), StackedPaths.of(rest)])
    expected = np.array([np.eye(4)[draw].T @ np.eye(3)[other] for draw in draws])
    other_paths = Paths.from_labels(other, 3, OFFSETS)
    assert (stacked.overlaps(other_paths) == expected).all()
    assert (stacked.between(1, 3).overlaps(other_paths) == expected[1:]).all()
    assert (stacked.of_draw(2).labels() == draws[2]).all()
