"""Deriving: from what was recorded to the measurements that are modelled. Every row keeps its place."""

from bnpts.data.transforms.base import Transform
from bnpts.data.transforms.changes import Differences, Log, Returns
from bnpts.data.transforms.pose import Pose
from bnpts.data.transforms.track import Track

__all__ = ["TRANSFORMS", "Transform"]

TRANSFORMS: dict[str, Transform] = {
    transform.name: transform for transform in (Differences(), Log(), Returns(), Pose(), Track())
}
