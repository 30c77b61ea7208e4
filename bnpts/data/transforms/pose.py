"""A pose tracker's keypoints as a few components of posture, free of where the animal is and which way it faces."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from bnpts._checks import InputError, plural
from bnpts._types import Bools, Floats
from bnpts.data.dataset import Dataset
from bnpts.data.provenance import Derivation
from bnpts.data.raw.place import listed
from bnpts.data.transforms.base import Transform, replaced

FIELD = re.compile(
    r"(.+?)[ _.:/-]*(x|y|z|likelihood|score|confidence|conf|prob|probability|visibility|p)", re.IGNORECASE
)
LEAST_LIKELIHOOD = 0.6  # DeepLabCut's own default cut-off
LEAST_SEEN = 0.1  # a keypoint that is seen in a smaller share of the rows is left out
EXPLAINED = 0.9  # the share of the variance that the components must reach
MOST_COMPONENTS = 10
RIDGE = 1e-3  # of the mean variance; it is added to the diagonal before masked keypoints are predicted
LEAST_ROWS = 10
ROUNDS = 10  # of aligning and completing the poses in turn


@dataclass(frozen=True)
class _Postures:
    """A Gaussian over aligned poses, each flattened to keypoints × axes numbers."""

    mean: Floats  # keypoints × axes
    covariance: Floats

    def completed(self, poses: Floats, is_seen: Bools) -> Floats:
        """Align the poses to the mean, with each masked keypoint at its conditional mean given the seen ones.

        `poses` is rows × keypoints × axes, and `is_seen` is rows × keypoints.
        """
        aligned = _aligned(poses, self.mean, is_seen)
        partial = np.flatnonzero(~is_seen.all(axis=1))
        patterns, pattern_of_row, counts = np.unique(is_seen[partial], axis=0, return_inverse=True, return_counts=True)
        by_pattern = np.split(partial[np.argsort(pattern_of_row.ravel(), kind="stable")], np.cumsum(counts)[:-1])
        ridge = RIDGE * np.trace(self.covariance) / len(self.covariance) + 1e-300
        for pattern, rows in zip(patterns, by_pattern, strict=False):
            # What the seen keypoints show is their departure from the mean, but for any shift or turn of them all.
            known = np.repeat(pattern, poses.shape[2])
            rigid = _rigid_motions(self.mean[pattern])
            free = np.eye(known.sum()) - rigid @ np.linalg.pinv(rigid)
            among_known = free @ self.covariance[np.ix_(known, known)] @ free + ridge * np.eye(known.sum())
            weights = free @ np.linalg.solve(among_known, free @ self.covariance[known])
            departures = (aligned[rows] - self.mean).reshape(len(rows), -1)[:, known]
            predicted = self.mean + (departures @ weights).reshape(len(rows), *self.mean.shape)
            placed = _aligned(poses[rows], predicted, is_seen[rows])
            whole = np.where(pattern[:, None], placed, predicted)
            aligned[rows] = _aligned(whole, self.mean, np.ones_like(is_seen[rows]))
        return aligned


class Pose(Transform):
    """Masks keypoints of low likelihood, aligns each pose to the mean one, and keeps the leading principal components.

    A row in which fewer than half of the keypoints are seen is missing.
    """

    name = "pose"
    title = "components of posture"
    averages = False

    def learn(self, sample: Dataset, keeps_others: bool) -> Derivation:
        body_parts = _keypoints(sample.columns)
        if len(body_parts) < 2:
            raise InputError(
                f"a pose needs two or more keypoints, in columns such as 'nose x', 'nose y' and 'nose likelihood', but "
                f"the columns are {listed(sample.columns, 10)}; rename them"
            )
        axes = "xyz" if all("z" in fields for fields in body_parts.values()) else "xy"
        keypoints = [[*(fields[axis] for axis in axes), fields.get("likelihood")] for fields in body_parts.values()]
        is_usual = _masked(sample, keypoints)[1].mean(axis=0) >= LEAST_SEEN
        keypoints = [columns for columns, keep in zip(keypoints, is_usual, strict=True) if keep]
        poses, is_seen = _masked(sample, keypoints) if len(keypoints) > 1 else (np.empty(0), np.zeros((0, 0), bool))
        if (is_usable := _usable(is_seen)).sum() < LEAST_ROWS:
            raise InputError(
                f"only {plural(int(is_usable.sum()), 'row')} show half of the keypoints with a likelihood of "
                f"{LEAST_LIKELIHOOD} or more; to use them all, leave the likelihoods out with --columns"
            )
        postures = _learned_postures(poses[is_usable], is_seen[is_usable])
        components, explained = _leading_components(postures)
        every_field = {name for fields in body_parts.values() for name in fields.values()}
        learned = {
            "keypoints": keypoints,
            "mean": postures.mean.tolist(),
            "covariance": postures.covariance.tolist(),
            "components": components.tolist(),
            "explained": explained,
            "seldom_seen": [part for part, keep in zip(body_parts, is_usual, strict=True) if not keep],
            "kept": [name for name in sample.columns if keeps_others and name not in every_field],
        }
        return Derivation(
            self.name, sample.columns, tuple(name for names in keypoints for name in names if name), learned
        )

    def derive(self, data: Dataset, derivation: Derivation) -> Dataset:
        learned = derivation.learned
        postures = _Postures(np.array(learned["mean"]), np.array(learned["covariance"]))
        poses, is_seen = _masked(data, learned["keypoints"])
        scores = np.full((len(data), len(learned["components"])), np.nan)
        if (is_usable := _usable(is_seen)).any():
            departures = postures.completed(poses[is_usable], is_seen[is_usable]) - postures.mean
            scores[is_usable] = departures.reshape(len(departures), -1) @ np.transpose(learned["components"])
        return replaced(data, derivation, {f"pc{number}": column for number, column in enumerate(scores.T, 1)})

    def describe(self, derivation: Derivation) -> str:
        learned = derivation.learned
        description = (
            f"{plural(len(learned['keypoints']), 'keypoint')} are masked where their likelihood is under "
            f"{LEAST_LIKELIHOOD}, centred and aligned, and give {plural(len(learned['components']), 'component')} "
            f"with {learned['explained']:.0%} of their variance"
        )
        if learned["seldom_seen"]:
            return f"{description}; {listed(learned['seldom_seen'])} is seldom seen, and left out"
        return description

    def advice(self, data: Dataset) -> str | None:
        scored = [part for part, fields in _keypoints(data.columns).items() if "likelihood" in fields]
        return f"{listed(scored, 3)} look like a pose tracker's keypoints" if len(scored) > 1 else None


def _keypoints(columns: tuple[str, ...]) -> dict[str, dict[str, str]]:
    """Return, for each body part that has an x and a y, the columns of those, and of any z and likelihood."""
    parts: dict[str, dict[str, str]] = {}
    for name in columns:
        if match := FIELD.fullmatch(name):
            field = match[2].casefold()
            parts.setdefault(match[1], {})[field if field in ("x", "y", "z") else "likelihood"] = name
    return {part: fields for part, fields in parts.items() if {"x", "y"} <= fields.keys()}


def _masked(data: Dataset, keypoints: list[Any]) -> tuple[Floats, Bools]:
    """Return the poses, rows × keypoints × axes, and which keypoints are seen. The others are at zero."""
    poses = np.stack([data.select_named(columns[:-1]).numbers() for columns in keypoints], axis=1)
    is_seen = np.asarray(~np.isnan(poses).any(axis=2))
    for number, (*_, likelihood) in enumerate(keypoints):
        if likelihood:
            is_seen[:, number] &= data.select_named([likelihood]).numbers()[:, 0] >= LEAST_LIKELIHOOD
    return np.where(is_seen[..., None], poses, 0), is_seen


def _usable(is_seen: Bools) -> Bools:
    """Mark the rows that show at least half of the keypoints, and at least two."""
    return np.asarray(is_seen.sum(axis=1) >= max(is_seen.shape[1] / 2, 2))


def _aligned(poses: Floats, target: Floats, is_seen: Bools) -> Floats:
    """Shift and turn each pose so that its seen keypoints are nearest to the target's (Kabsch's algorithm)."""
    weights = is_seen[..., None] / is_seen.sum(axis=1)[:, None, None]
    centred = poses - (weights * poses).sum(axis=1, keepdims=True)
    target_centres = (weights * target).sum(axis=1, keepdims=True)
    left, _, right = np.linalg.svd((weights * centred).mT @ (target - target_centres))
    left[..., -1] *= np.sign(np.linalg.det(left @ right))[:, None]  # a mirror image is another pose
    return np.asarray(centred @ left @ right + target_centres)


def _rigid_motions(points: Floats) -> Floats:
    """Return a column for each way to shift the points together, and for each way to turn them a little."""
    n_axes = points.shape[1]
    motions: list[Floats] = [np.broadcast_to(shift, points.shape) for shift in np.eye(n_axes)]
    for first, second in zip(*np.triu_indices(n_axes, 1), strict=True):
        turn = np.zeros_like(points)
        turn[:, first], turn[:, second] = -points[:, second], points[:, first]
        motions.append(turn)
    return np.column_stack([motion.ravel() for motion in motions])


def _learned_postures(poses: Floats, is_seen: Bools) -> _Postures:
    """Find the mean pose by aligning to it and averaging in turn, and then the covariance by completing in turn."""
    start = int(is_seen.sum(axis=1).argmax())
    mean, is_placed = poses[start], is_seen[start]
    for _ in range(ROUNDS):
        rows = (is_seen & is_placed).sum(axis=1) >= 2
        aligned = _aligned(poses[rows], mean, is_seen[rows] & is_placed)
        counts = is_seen[rows].sum(axis=0)
        mean = (aligned * is_seen[rows, :, None]).sum(axis=0) / np.maximum(counts, 1)[:, None]
        is_placed = counts > 0
    mean = _upright(mean)
    whole = np.where(is_seen[..., None], _aligned(poses, mean, is_seen), mean)
    for _ in range(ROUNDS):
        postures = _Postures(whole.mean(axis=0), np.cov(whole.reshape(len(whole), -1).T))
        whole = postures.completed(poses, is_seen)
    return _Postures(whole.mean(axis=0), np.cov(whole.reshape(len(whole), -1).T))


def _upright(pose: Floats) -> Floats:
    """Centre a pose, and turn it onto its own principal axes, so that the camera's placing makes no difference."""
    centred = pose - pose.mean(axis=0)
    axes = np.linalg.svd(centred)[2].T
    axes *= _signs_of_largest((centred @ axes).T)
    axes[:, -1] *= np.sign(np.linalg.det(axes))
    return np.asarray(centred @ axes)


def _signs_of_largest(rows: Floats) -> Floats:
    """Return the sign of each row's largest entry in size, which fixes the arbitrary sign of an eigenvector."""
    largest = np.take_along_axis(rows, np.abs(rows).argmax(axis=1)[:, None], axis=1)[:, 0]
    return np.where(largest < 0, -1.0, 1.0)


def _leading_components(postures: _Postures) -> tuple[Floats, float]:
    """Return the fewest components that explain enough of the variance, and the share that they explain."""
    variances, vectors = np.linalg.eigh(postures.covariance)
    if not variances.sum() > 1e-20 * (postures.mean**2).sum():
        raise InputError("the keypoints never move against each other, so there is no posture; try transform='track'")
    shares = np.cumsum(variances[::-1]) / variances.sum()
    count = min(int(shares.searchsorted(EXPLAINED)) + 1, MOST_COMPONENTS)
    components = vectors[:, ::-1][:, :count].T
    return components * _signs_of_largest(components)[:, None], float(shares[count - 1])
