"""Finds the array's mount among a bag's static transforms."""

from typing import Any

import numpy as np

from ..core.geometry import Floats
from ..inputs.conversion import transform_matrix
from .bag import Bag
from .message_types import TRANSFORMS

_Parents = dict[str, tuple[str, Any]]  # of each frame, with the transform


def static_transform(bag: Bag, namespace: str, base: str, frame: str) -> Floats | None:
    """The (4, 4) pose of `frame` in `base`, or None when static transforms do not connect them."""
    recorded = bag.topics_of([TRANSFORMS])
    topics = [topic for topic in ("/tf_static", f"{namespace}/tf_static") if topic in recorded]
    parents: _Parents = {
        link.child_frame_id.lstrip("/"): (link.header.frame_id.lstrip("/"), link.transform)
        for _, _, message in bag.messages(topics)
        for link in message.transforms
    }
    above_base, above_frame = _ancestors(parents, base.lstrip("/")), _ancestors(parents, frame.lstrip("/"))
    for ancestor, pose in above_frame.items():
        if ancestor in above_base and np.isfinite([pose, above_base[ancestor]]).all():
            return np.linalg.solve(above_base[ancestor], pose)
    return None


def _ancestors(parents: _Parents, frame: str) -> dict[str, Floats]:
    """The pose of `frame` in itself and in each frame above it, the nearest first."""
    poses: dict[str, Floats] = {frame: np.eye(4)}
    while frame in parents and parents[frame][0] not in poses:
        parent, transform = parents[frame]
        poses[parent] = transform_matrix(transform) @ poses[frame]
        frame = parent
    return poses
