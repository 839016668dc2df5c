"""The MCAP and sqlite3 files that a bag is made of."""

import logging
import re
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import ExitStack, suppress
from pathlib import Path, PureWindowsPath
from tempfile import TemporaryDirectory

import yaml
from rosbags.rosbag2 import Reader
from rosbags.rosbag2.storage_mcap import McapReader

from ..errors import InputError
from .salvage import Record, has_write_ahead_log, salvaged, zstd

_log = logging.getLogger(__name__)

_STORAGE_NAME = re.compile(r".*\.(mcap|db3)(\.zstd)?")
# How rosbag2 names the parts of a split bag: INDEX_NAME_TIME in its later releases, NAME_INDEX in the earlier ones.
_PART_NAMES = (
    re.compile(r"(?P<index>\d+)_(?P<recording>.*?)_?\d{4}_\d\d_\d\d-\d\d_\d\d_\d\d\.\w+"),
    re.compile(r"(?P<recording>.*?)(?P<index>\d*)\.\w+"),
)


class StorageFile:
    """Open until `stack` closes."""

    def __init__(self, path: Path, stack: ExitStack) -> None:
        self._name = path
        self._path = _unpacked(path, stack) if path.suffix == ".zstd" else path
        self._reader: Reader | None = None
        self.counts: Counter[tuple[str, str]] = Counter()  # by topic and type
        # Here and below: on a damaged file, rosbags and the decompressors raise errors of every kind.
        with suppress(Exception):
            if not has_write_ahead_log(self._path):
                reader = stack.enter_context(Reader(self._path))
                # Without an index, as the preset `fastwrite` records, rosbags insists on times that never fall.
                storage = reader.storage
                if not isinstance(storage, McapReader) or any(chunk.channel_count for chunk in storage.chunks):
                    self._reader = reader
        if self._reader:
            for connection in self._reader.connections:
                self.counts[connection.topic, connection.msgtype] += connection.msgcount
        else:
            with suppress(Exception):
                self.counts.update(record[:2] for record in salvaged(self._path))
        self._reported = False

    def records(self, topics: Collection[tuple[str, str]]) -> Iterator[Record]:
        """The serialized messages of the given topics and types, as far as the file goes."""
        done_ns = -1  # the time of the last record that the index gave
        damage = None
        if self._reader:
            try:
                # Only when there are some: to rosbags, no connections means all of them.
                if connections := [each for each in self._reader.connections if (each.topic, each.msgtype) in topics]:
                    for connection, done_ns, data in self._reader.messages(connections):
                        yield Record(connection.topic, connection.msgtype, done_ns, data)
                return
            except Exception as error:
                damage = error
        try:
            yield from (each for each in salvaged(self._path) if each[:2] in topics and each.received_ns > done_ns)
        except Exception as error:
            damage = damage or error
        if damage and not self._reported:
            _log.warning("%s is cut short or damaged (%s), and was read as far as it goes", self._name, damage)
            self._reported = True


def storage_paths(bag: Path) -> list[Path]:
    """A bag's files in the order they were recorded. metadata.yaml is written last, so it may be missing."""
    if not bag.exists():
        raise InputError(f"the bag {bag} does not exist")
    if bag.suffix == ".bag" and bag.is_file():
        raise InputError(f"{bag} is a ROS 1 bag: convert it with rosbags-convert")
    folder = bag.parent if bag.name == "metadata.yaml" else bag
    found = {}  # by the name without .zstd
    # In this order, a file that lies beside its compressed copy is the one that is read.
    for path in sorted(folder.iterdir() if folder.is_dir() else [folder], reverse=True):
        if _STORAGE_NAME.fullmatch(path.name) and not path.name.startswith("._"):
            found[path.name.removesuffix(".zstd")] = path
    if not found:
        raise InputError(f"{bag} is not a ROS 2 bag: give a folder that holds .mcap or .db3 files, or one such file")

    listed = _listed_in_metadata(folder)
    if not found.keys() & set(listed):
        return [found[name] for name in _in_order_of_index(bag, list(found))]
    for name in listed:
        if name not in found:
            _log.warning("%s lacks its file %s, and is read without it", bag, name)
    for name in sorted(found.keys() - set(listed)):
        _log.warning("%s is not listed in the bag's metadata.yaml, and is left out", found[name])
    return [found[name] for name in listed if name in found]


def _in_order_of_index(bag: Path, names: list[str]) -> list[str]:
    """Raises unless the names are those of one recording's parts."""
    if len(names) == 1:
        return names
    for pattern in _PART_NAMES:
        parts = [part for name in names if (part := pattern.fullmatch(name))]
        if not parts:
            continue
        indices = {part.string: int(part["index"] or 0) for part in parts}
        recordings = {part["recording"] for part in parts}
        if len(set(indices.values())) == len(names) and len(recordings) == 1:
            missing = max(indices.values()) - min(indices.values()) + 1 - len(names)
            if missing:
                _log.warning("%s lacks %d of its numbered files, and is read without them", bag, missing)
            return sorted(names, key=indices.__getitem__)
        break
    raise InputError(f"{bag} holds several recordings ({', '.join(sorted(names))}): give one of them")


def _listed_in_metadata(folder: Path) -> list[str]:
    """In the order of recording."""
    try:
        metadata = yaml.load((folder / "metadata.yaml").read_bytes(), getattr(yaml, "CSafeLoader", yaml.SafeLoader))
        paths = metadata["rosbag2_bagfile_information"]["relative_file_paths"]
        # Early versions put the folder's name in front, with a backslash on Windows.
        return list(dict.fromkeys(PureWindowsPath(path).name.removesuffix(".zstd") for path in paths))
    except (OSError, yaml.YAMLError, LookupError, TypeError, ValueError):
        return []


def _unpacked(path: Path, stack: ExitStack) -> Path:
    """What `--compression-mode file` packed, up to any damage."""
    target = Path(stack.enter_context(TemporaryDirectory()), path.stem)
    with zstd.open(path) as packed, target.open("wb") as plain, suppress(EOFError, zstd.ZstdError):
        while block := packed.read1(1 << 20):
            plain.write(block)
    return target
