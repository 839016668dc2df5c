"""The file in which the node remembers its pose across a restart. Free of ROS; docs/nav2.md has the format."""

import json
import logging
import math
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path

import numpy as np

from ..config.site import InitialPose
from ..core import limits
from ..core.geometry import wrap
from ..core.messages import PoseEstimate
from ..errors import InputError
from ..recordings.output import replacing

_log = logging.getLogger(__name__)

FORMAT_VERSION = 1
_LARGEST_FILE = 1 << 16  # bytes that are read, in case the path names some other file
_LEAST_MOVE = 0.1  # m; a parked robot must not wear out its flash memory
_LEAST_TURN = 0.05  # rad, likewise


class SavedPose:
    def __init__(self, path: str, map_frame: str) -> None:
        self.warning: str | None = None
        self._path = Path(path).expanduser()
        self._map_frame = map_frame
        self._saved: PoseEstimate | None = None  # by this object
        self._writer = ThreadPoolExecutor(max_workers=1)  # an SD card can take a second to sync
        self._writing: Future[None] | None = None

    def load(self, margin: InitialPose) -> PoseEstimate | None:
        """The saved pose, widened by the margin's standard deviations for what happened since. None without one."""
        try:
            pose = self._read()
        except FileNotFoundError:
            return None
        except (OSError, InputError) as error:
            self.warning = f"saved pose ignored: {self._path}: {getattr(error, 'strerror', error)}"
            _log.warning("%s", self.warning)
            return None
        if pose is None:
            return None
        stddevs = [margin.position_stddev, margin.position_stddev, margin.yaw_stddev]
        covariance = pose.covariance + np.diag(stddevs) ** 2
        return PoseEstimate(stamp_ns=0, x=pose.x, y=pose.y, yaw=pose.yaw, covariance=covariance)

    def update(self, pose: PoseEstimate | None) -> None:
        """Writes in the background if the pose has changed. None, after a pose, says that the robot is lost."""
        if (self._writing is None or self._writing.done()) and _differs(pose, self._saved):
            self._writing = self._writer.submit(self._write, pose)

    def flush(self, pose: PoseEstimate | None) -> None:
        """Like `update`, but returns when the file is written."""
        if self._writing:
            self._writing.result()
        if _differs(pose, self._saved):
            self._write(pose)

    def _read(self) -> PoseEstimate | None:
        with self._path.open("rb") as file:
            data = file.read(_LARGEST_FILE)
        try:
            content = json.loads(data)
            if (version := content["format_version"]) != FORMAT_VERSION:
                raise InputError(f"its format_version is {version!r}, and this release reads {FORMAT_VERSION}")
            if (frame := content["frame"]) != self._map_frame:
                raise InputError(f"it is in the frame {frame!r}, not in {self._map_frame!r}")
            if content["pose"] is None:
                return None
            x, y, yaw = (float(content["pose"][key]) for key in ("x", "y", "yaw"))
            covariance = np.array(content["pose"]["covariance"], float).reshape(3, 3)
        except InputError:
            raise
        except (ValueError, TypeError, KeyError, OverflowError, RecursionError):
            raise InputError("it is damaged") from None
        in_range = (np.abs([x, y, yaw, *covariance.ravel()]) <= limits.COORDINATE).all()
        if not in_range or np.linalg.eigvalsh(covariance + covariance.T).min() < 0:
            raise InputError("it holds an impossible value")
        return PoseEstimate(stamp_ns=0, x=x, y=y, yaw=yaw, covariance=covariance)

    def _write(self, pose: PoseEstimate | None) -> None:
        fields = None
        if pose is not None:
            fields = {"x": pose.x, "y": pose.y, "yaw": pose.yaw, "covariance": pose.covariance.ravel().tolist()}
        content = {"format_version": FORMAT_VERSION, "frame": self._map_frame, "pose": fields}
        try:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            with replacing(self._path) as scratch:
                scratch.write_text(json.dumps(content, indent=2) + "\n", "utf-8")
        except (OSError, InputError) as error:
            self.warning = f"pose not saved: {error}"
        else:
            self._saved = pose
            self.warning = None


def _differs(pose: PoseEstimate | None, saved: PoseEstimate | None) -> bool:
    if pose is None or saved is None:
        return pose is not saved
    moved = math.hypot(pose.x - saved.x, pose.y - saved.y)
    return moved > _LEAST_MOVE or abs(wrap(pose.yaw - saved.yaw)) > _LEAST_TURN
