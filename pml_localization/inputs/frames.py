"""The robot's TF frames: which is the base frame, and where the array and the odometry's sensor are on it."""

from typing import Any

import numpy as np

from ..core.geometry import Floats
from ..errors import InputError
from .conversion import mount_from, transform_matrix

_MOST_FRAMES = 10_000  # bounds the memory when a publisher keeps inventing names


class RobotFrames:
    """A TF tree with no history: it serves parts that are fixed to the robot."""

    def __init__(self, base_frame: str = "base_link", map_frame: str = "map") -> None:
        self.configured_base = frame_name(base_frame)
        self.map_frame = frame_name(map_frame)
        self.base_frame = self.configured_base  # until the odometry names another
        self._parents: dict[str, tuple[str, Any]] = {}  # of each frame, with the `geometry_msgs/Transform`

    def add_transforms(self, message: Any) -> None:
        """Takes a `tf2_msgs/TFMessage`."""
        for link in message.transforms:
            child = frame_name(link.child_frame_id)
            if child in self._parents or len(self._parents) < _MOST_FRAMES:
                self._parents[child] = (frame_name(link.header.frame_id), link.transform)

    def holds(self, frame: str) -> bool:
        frame = frame_name(frame)
        return frame in self._parents or any(parent == frame for parent, _ in self._parents.values())

    def transform(self, target: str, source: str) -> Floats | None:
        """The (4, 4) pose of `source` in `target`, or None when the tree does not connect them."""
        above_target = self._ancestors(frame_name(target))
        for ancestor, pose in self._ancestors(frame_name(source)).items():
            if ancestor in above_target and np.isfinite([pose, above_target[ancestor]]).all():
                return np.linalg.solve(above_target[ancestor], pose)
        return None

    def mount(self, array_frame: str) -> tuple[float, float, float, float]:
        """x, y, z, yaw of the array in the base frame. Raises `InputError` when the tree does not tell."""
        array_frame = frame_name(array_frame)
        pose = self.transform(self.base_frame, array_frame)
        if pose is None:
            cause = f"TF does not connect '{self.base_frame}' to '{array_frame}'"
            if self.holds(array_frame):
                cause += f", which is in the tree of '{list(self._ancestors(array_frame))[-1]}'"
            raise InputError(f"{cause}: publish the missing transform, or set array.mount")
        try:
            return mount_from(pose)
        except InputError as error:
            raise InputError(f"from '{self.base_frame}' to '{array_frame}' in TF, {error}") from None

    def _ancestors(self, frame: str) -> dict[str, Floats]:
        """The pose of `frame` in itself and in each frame above it, the nearest first."""
        poses: dict[str, Floats] = {frame: np.eye(4)}
        while frame in self._parents:
            parent, transform = self._parents[frame]
            if parent in poses:  # a loop
                break
            poses[parent] = transform_matrix(transform) @ poses[frame]
            frame = parent
        return poses


def frame_name(frame_id: str) -> str:
    """ROS 1 wrote a leading slash, which TF ignores."""
    return frame_id.lstrip("/")
