"""The robot's frames, from a bag's TF."""

from itertools import islice

from ..inputs.frames import RobotFrames
from .bag import Bag
from .message_types import TRANSFORMS

_MOST_MESSAGES = 2000  # of /tf; a fixed link that is published there comes within its first seconds


def read_transforms(bag: Bag, namespace: str, frames: RobotFrames) -> None:
    """Adds what the bag holds on /tf and /tf_static, at the root and in the robot's namespace, to `frames`."""
    recorded = bag.topics_of([TRANSFORMS])
    moving = [topic for topic in ("/tf", f"{namespace}/tf") if topic in recorded]
    static = [topic for topic in ("/tf_static", f"{namespace}/tf_static") if topic in recorded]
    for _, _, message in islice(bag.messages(moving), _MOST_MESSAGES):
        frames.add_transforms(message)
    for _, _, message in bag.messages(static):
        frames.add_transforms(message)
