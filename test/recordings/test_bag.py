import re
import shutil
import sqlite3
import struct
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from rosbags.rosbag2 import CompressionFormat, CompressionMode, StoragePlugin, Writer
from rosbags.typesys import get_types_from_msg

from pml_localization.core.messages import SECOND, OdometryPose, Snapshot
from pml_localization.errors import InputError
from pml_localization.inputs.conversion import odometry_from, snapshot_from
from pml_localization.recordings.bag import Bag
from pml_localization.recordings.bag_writer import odometry_message, snapshot_message, write_bag
from pml_localization.recordings.message_types import ODOMETRY, SNAPSHOT, typestore

MCAP = StoragePlugin.MCAP
SQLITE = StoragePlugin.SQLITE3
COUNT = 200
STAMPS = [SECOND + n for n in range(COUNT)]


@cache
def burst(stamp_ns):
    samples = np.random.default_rng(stamp_ns).standard_normal((8, 256), np.float32).view(np.complex64)
    return Snapshot(stamp_ns, "gate", 868e6, samples)


@cache
def serialized(stamp_ns):
    return bytes(typestore().serialize_cdr(snapshot_message(burst(stamp_ns), "array"), SNAPSHOT))


def recorded(path, plugin=MCAP, compression=CompressionMode.NONE, stamps=STAMPS, topics=("/snapshots",), garbled=()):
    """Over a megabyte, so that an MCAP file has several chunks."""
    writer = Writer(path, version=9, storage_plugin=plugin)
    writer.set_compression(compression, CompressionFormat.ZSTD)
    with writer:
        connections = [writer.add_connection(topic, SNAPSHOT, typestore=typestore()) for topic in topics]
        writer.add_connection("/silent", SNAPSHOT, typestore=typestore())
        for stamp in stamps:
            data = serialized(stamp)
            for connection in connections:
                writer.write(connection, stamp, data[:50] if stamp in garbled else data)
    return path


def storage_file(folder):
    return next(path for path in folder.iterdir() if path.name != "metadata.yaml")


def stamps_in(path):
    with Bag(path) as bag:
        snapshots = [snapshot_from(message) for _, _, message in bag.messages(["/snapshots"])]
    assert all(np.array_equal(each.samples, burst(each.stamp_ns).samples) for each in snapshots)
    return [each.stamp_ns for each in snapshots]


FORMS = [
    (MCAP, CompressionMode.NONE),
    (MCAP, CompressionMode.STORAGE),
    (MCAP, CompressionMode.FILE),
    (SQLITE, CompressionMode.NONE),
    (SQLITE, CompressionMode.MESSAGE),
    (SQLITE, CompressionMode.FILE),
]


@pytest.fixture(scope="module", params=FORMS, ids=lambda form: f"{form[0].name}-{form[1].name}")
def bag_in_each_form(request, tmp_path_factory):
    plugin, compression = request.param
    return recorded(tmp_path_factory.mktemp("form") / "bag", plugin, compression)


def test_every_form_reads_the_same_as_folder_or_bare_file(tmp_path, bag_in_each_form, caplog):
    folder = shutil.copytree(bag_in_each_form, tmp_path / "run #1 50%?")
    assert stamps_in(folder) == stamps_in(storage_file(folder)) == stamps_in(folder / "metadata.yaml") == STAMPS
    assert not caplog.text


@pytest.mark.parametrize("kept", [0.4, 0.9])
def test_a_bag_that_was_cut_short_is_read_as_far_as_it_goes(tmp_path, bag_in_each_form, kept, caplog):
    folder = shutil.copytree(bag_in_each_form, tmp_path / "bag")
    file = storage_file(folder)
    file.write_bytes(file.read_bytes()[: int(kept * file.stat().st_size)])
    (folder / "metadata.yaml").unlink()
    stamps = stamps_in(folder)
    assert stamps == STAMPS[: len(stamps)]
    assert len(stamps) > (kept - 0.1) * COUNT
    assert "cut short or damaged" in caplog.text


def test_reading_goes_on_after_a_damaged_chunk(tmp_path, caplog):
    stamps = list(range(SECOND, SECOND + 2 * COUNT))
    file = storage_file(recorded(tmp_path / "bag", MCAP, CompressionMode.STORAGE, stamps))
    content = file.read_bytes()
    second_chunk = [found.start() for found in re.finditer(b"zstd.{8}\\(\xb5/\xfd", content, re.DOTALL)][1]
    file.write_bytes(content[: second_chunk + 12] + bytes(4) + content[second_chunk + 16 :])
    read = stamps_in(file)
    assert read == sorted(set(read))
    assert (read[0], read[-1], len(read) // 10) == (stamps[0], stamps[-1], 27)
    assert "cut short or damaged" in caplog.text


def test_an_mcap_file_without_chunks_is_read_in_the_order_of_writing(tmp_path, caplog):
    stamps = [STAMPS[index] for index in (0, 2, 1, 3)]
    content = storage_file(recorded(tmp_path / "bag", stamps=stamps)).read_bytes()
    chunk = 17 + int.from_bytes(content[9:17], "little")
    records = content[chunk + 49 : chunk + 9 + int.from_bytes(content[chunk + 1 : chunk + 9], "little")]
    data_end = struct.pack("<BQ4x", 15, 4)
    footer = struct.pack("<BQ20x", 2, 20)
    (tmp_path / "fast.mcap").write_bytes(content[:chunk] + records + data_end + footer + content[:8])
    assert stamps_in(tmp_path / "fast.mcap") == stamps
    assert not caplog.text


def test_messages_in_a_write_ahead_log_are_read(tmp_path):
    file = storage_file(recorded(tmp_path / "bag", SQLITE, stamps=STAMPS[:1]))
    recorder = sqlite3.connect(file)
    recorder.execute("PRAGMA journal_mode = WAL")
    with recorder:
        recorder.execute("INSERT INTO messages SELECT 2, topic_id, timestamp + 1, data FROM messages")
    killed = shutil.copytree(file.parent, tmp_path / "killed")
    recorder.close()
    assert stamps_in(killed) == STAMPS[:1] * 2


@pytest.fixture(scope="module")
def parts(tmp_path_factory):
    """Twelve storage files, with one snapshot each."""
    folder = tmp_path_factory.mktemp("parts")
    return [storage_file(recorded(folder / str(stamp), stamps=[stamp])) for stamp in STAMPS[:12]]


@pytest.mark.parametrize(
    ("name", "listed"),
    [
        ("bag_{part}.mcap", False),
        ("rosbag2_2026_03_01-10_00_00_{part}.mcap", False),
        ("{part}_drive_2026_03_01-10_00_{second:02}.mcap", False),
        ("{part}_drive_2026_03_01-10_00_{second:02}.mcap", True),
        ("drive_{second}.mcap", True),
    ],
)
def test_split_files_are_read_in_the_order_of_recording(tmp_path, parts, name, listed, caplog):
    (tmp_path / "bag").mkdir()
    # The local time in a name may go back, as at the end of summer time.
    names = [name.format(part=part, second=(part + 55) % 60) for part in range(12)]
    for file, part_name in zip(parts, names, strict=True):
        shutil.copy(file, tmp_path / "bag" / part_name)
    if listed:
        (tmp_path / "bag/metadata.yaml").write_text(f"rosbag2_bagfile_information: {{relative_file_paths: {names}}}")
    assert stamps_in(tmp_path / "bag") == STAMPS[:12]
    assert not caplog.text

    (tmp_path / "bag" / names[5]).unlink()
    assert stamps_in(tmp_path / "bag") == STAMPS[:5] + STAMPS[6:12]
    assert "lacks" in caplog.text


def test_a_part_that_is_missing_or_not_listed_is_named(tmp_path, caplog):
    metadata = recorded(tmp_path / "bag", stamps=STAMPS[:3]) / "metadata.yaml"
    metadata.write_text("rosbag2_bagfile_information: {relative_file_paths: [bag.mcap, bag_1.mcap]}")
    (tmp_path / "bag/other.mcap").touch()
    assert stamps_in(metadata.parent) == STAMPS[:3]
    assert "lacks its file bag_1.mcap" in caplog.text
    assert "other.mcap is not listed" in caplog.text


def test_a_garbled_message_is_skipped_and_counted(tmp_path, caplog):
    assert stamps_in(recorded(tmp_path / "bag", stamps=STAMPS[:5], garbled=STAMPS[1:3])) == STAMPS[:1] + STAMPS[3:5]
    assert "skipped 2 messages on /snapshots" in caplog.text


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("absent", None, "does not exist"),
        ("notes.txt", b"", "is not a ROS 2 bag"),
        ("old.bag", b"#ROSBAG V2.0\n", "ROS 1 bag"),
        ("empty.mcap", b"", "holds no messages"),
        ("noise.db3", bytes(range(256)) * 9, "holds no messages"),
        ("noise.mcap.zstd", bytes(range(256)), "holds no messages"),
    ],
)
def test_what_is_no_bag_is_refused_with_the_cause(tmp_path, name, content, cause):
    if content is not None:
        (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=cause):
        Bag(tmp_path / name)


@pytest.mark.parametrize(
    "names",
    [
        ("monday.mcap", "tuesday.mcap"),
        ("0_drive_2026_03_01-10_00_00.mcap", "0_drive_2026_03_01-10_00_30.mcap"),
        ("0_monday_2026_03_01-10_00_00.mcap", "1_tuesday_2026_03_02-10_00_00.mcap"),
    ],
)
def test_a_folder_of_unrelated_recordings_is_refused(tmp_path, names):
    for name in names:
        (tmp_path / name).touch()
    with pytest.raises(InputError, match=rf"several recordings \({', '.join(names)}\)"):
        Bag(tmp_path)


def test_topics_are_found_by_type_and_ambiguous_ones_are_listed(tmp_path):
    with Bag(recorded(tmp_path / "one", stamps=STAMPS[:1], topics=["/iq"])) as bag:
        assert bag.find_topic([SNAPSHOT], "/snapshots", "--flag") == "/iq"
        with pytest.raises(InputError, match=f"no messages of type {ODOMETRY}; it holds /iq"):
            bag.find_topic([ODOMETRY], "/odom", "--flag")
    with Bag(recorded(tmp_path / "two", stamps=STAMPS[:1], topics=["/front", "/rear"])) as bag:
        assert bag.find_topic([SNAPSHOT], "/rear", "--flag") == "/rear"
        assert bag.find_topic([SNAPSHOT], "/rear", "--flag", "front") == "/front"
        with pytest.raises(InputError, match="/front, /rear: choose one with --flag"):
            bag.find_topic([SNAPSHOT], "/snapshots", "--flag")
        with pytest.raises(InputError, match="on /left, but on /front, /rear"):
            bag.find_topic([SNAPSHOT], "/rear", "--flag", "/left")


def test_a_written_bag_reads_back(tmp_path):
    pose = OdometryPose(SECOND, 1.0, -2.0, 0.0)
    pilots = np.exp(1j * np.arange(128)).astype(np.complex64)
    snapshot = Snapshot(2 * SECOND, "dock", 2.4e9, burst(0).samples, pilots)
    assert write_bag(tmp_path / "bag", [pose, snapshot], "roof") == 2
    with Bag(tmp_path / "bag") as bag:
        (_, _, first), (_, received_ns, second) = bag.messages(["/odom", "/snapshots"])
    assert odometry_from(first) == pose == odometry_from(odometry_message(pose))
    assert (received_ns, second.header.frame_id, second.station_id) == (2 * SECOND, "roof", "dock")
    assert np.array_equal(snapshot_from(second).pilots, pilots)
    with pytest.raises(InputError, match="exists already"):
        write_bag(tmp_path / "bag", [pose])


def test_an_interrupted_bag_leaves_nothing_behind(tmp_path):
    def interrupted():
        yield burst(SECOND)
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        write_bag(tmp_path / "bag", interrupted())
    assert not list(tmp_path.iterdir())


def test_the_snapshot_type_is_that_of_the_message_file():
    definition = (Path(__file__).parents[2] / "msg" / "ArraySnapshot.msg").read_text()
    assert get_types_from_msg(definition, SNAPSHOT)[SNAPSHOT] == typestore().fielddefs[SNAPSHOT]
