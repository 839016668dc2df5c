import json
import tarfile
from contextlib import closing, suppress

import numpy as np
import pytest

from iq_support import CENTER, RATE, START_NS, START_TIME, driver_config, noise, write_sigmf
from pml_localization.core.messages import SECOND
from pml_localization.errors import InputError
from pml_localization.sdr.recording import Paced, SigmfSource

IQ = noise(0.2, level=0.1)


def open_recording(path, changes=None):
    return SigmfSource(path, driver_config(changes).sdr, 5, start_ns=7 * SECOND)


def read_all(source):
    blocks = []
    with closing(source), suppress(EOFError):
        while True:
            blocks.append(source.read())
    return blocks


def write_by_hand(stem, data, captures, **fields):
    """For what the `sigmf` package does not write. Keys go without their `core:`."""

    def core(entries):
        return {f"core:{key}": value for key, value in entries.items()}

    fields = {"datatype": "cf32_le", "sample_rate": RATE, "num_channels": 5, "version": "1.2.0"} | fields
    captures = [{"frequency": CENTER, "datetime": START_TIME} | captures[0], *captures[1:]]
    metadata = {"global": core(fields), "captures": [core(each) for each in captures], "annotations": []}
    stem.with_name(fields.get("dataset", f"{stem.name}.sigmf-data")).write_bytes(data)
    path = stem.with_name(f"{stem.name}.sigmf-meta")
    path.write_text(json.dumps(metadata))
    return path


def raw(iq):
    return iq.T.tobytes()


def as_collection(folder):
    sigmf = pytest.importorskip("sigmf")
    names = [write_sigmf(folder / f"channel{index}", IQ[index : index + 1]).name for index in range(5)]
    sigmf.SigMFCollection(names, base_path=folder).tofile(folder / "array")
    return folder / "array.sigmf-collection"


def as_collection_of_pairs(folder, channels=None):
    """`channels` holds each stream's samples and captures. The names sort the other way than the channels."""
    channels = channels or [(row, [{"sample_start": 0}]) for row in IQ]
    names = [f"rx.{9 - index}" for index in range(5)]
    for name, (samples, captures) in zip(names, channels, strict=True):
        write_by_hand(folder / name, raw(samples), captures, num_channels=1)
    path = folder / "array.sigmf-collection"
    path.write_text(json.dumps({"collection": {"core:streams": [[name, "0" * 128] for name in names]}}))
    return path


def as_archive(folder, name="packed.sigmf"):
    sigmf = pytest.importorskip("sigmf", minversion="1.14" if name != "packed.sigmf" else None)
    sigmf.fromfile(str(write_sigmf(folder / "iq", IQ))).archive(str(folder / name))
    return folder / name


def as_archived_collection(folder):
    collection = as_collection_of_pairs(folder)
    with tarfile.open(folder / "packed.sigmf", "w") as archive:
        for path in sorted(folder.glob("rx*")):
            archive.add(path, f"{path.stem}/{path.name}")
        archive.add(collection, collection.name)
    return folder / "packed.sigmf"


def with_headers(folder, **fields):
    data = b"head" + raw(IQ[:, :20_000]) + b"second head" + raw(IQ[:, 20_000:]) + bytes(99)
    captures = [{"sample_start": 0, "header_bytes": 4}, {"sample_start": 20_000, "header_bytes": 11}]
    return write_by_hand(folder / "iq", data, captures, trailing_bytes=99, **fields)


def with_offset(folder, offset):
    captures = [{"sample_start": offset}, {"sample_start": offset + 20_000}]
    return write_by_hand(folder / "iq", raw(IQ), captures, offset=offset)


def as_unsigned_big_endian(folder):
    values = np.ascontiguousarray(IQ.T).view(np.float32) * 2**15 + 2**15
    return write_by_hand(folder / "iq", values.round().astype(">u2").tobytes(), [{}], datatype="cu16_be")


LAYOUTS = {
    "floats": lambda folder: write_sigmf(folder / "iq", IQ),
    "integers": lambda folder: write_sigmf(folder / "iq", IQ, datatype="ci16_le").with_suffix(".sigmf-data"),
    "unsigned and big-endian": as_unsigned_big_endian,
    "no suffix": lambda folder: write_by_hand(folder / "iq", raw(IQ), [{}]).with_suffix(""),
    "collection": as_collection,
    "collection of pairs": as_collection_of_pairs,
    "archive": as_archive,
    "gzip archive": lambda folder: as_archive(folder, "packed.sigmf.gz"),
    "zip archive": lambda folder: as_archive(folder, "packed.sigmf.zip"),
    "archived collection": as_archived_collection,
    "header bytes": with_headers,
    "header bytes in a named dataset": lambda folder: with_headers(folder, dataset="capture.dat"),
    "small offset": lambda folder: with_offset(folder, 1000),
    "large offset": lambda folder: with_offset(folder, 10**9),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_same_samples(tmp_path, layout, caplog):
    blocks = read_all(open_recording(LAYOUTS[layout](tmp_path)))
    np.testing.assert_allclose(np.hstack([block.samples for block in blocks]), IQ, atol=1e-4)
    assert [block.stamp_ns - START_NS for block in blocks] == [0, 50_000_000, 100_000_000, 150_000_000]
    assert [block.follows for block in blocks] == [False, True, True, True]
    assert not caplog.text


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ({"global_index": 0}, {"global_index": 620_000}),
        ({}, {"global_index": 620_000}),
        ({"global_index": 10**9}, {"global_index": 10**9 + 620_000, "datetime": START_TIME}),
        ({"global_index": 0}, {"global_index": 620_000, "datetime": "2023-11-14T22:13:23.1000000001Z"}),
    ],
)
def test_lost_samples_delay_the_stamps_after_them(tmp_path, first, second):
    captures = [{"sample_start": 0} | first, {"sample_start": 20_000} | second, {"sample_start": 30_000}]
    blocks = read_all(open_recording(write_by_hand(tmp_path / "iq", raw(IQ), captures)))
    assert [(block.stamp_ns - START_NS) / 1e6 for block in blocks] == [0, 50, 3100, 3150]
    assert [block.follows for block in blocks] == [False, True, False, True]
    assert blocks[2].warnings == ("samples lost: the recording lacks 3.000 s",)


def test_the_channels_stay_in_step_when_one_stream_has_lost_samples(tmp_path):
    channels = [(row, [{"sample_start": 0}]) for row in IQ]
    captures = [{"sample_start": 0}, {"sample_start": 10_000, "global_index": 20_000}]
    channels[3] = (np.r_[IQ[3, :10_000], IQ[3, 20_000:]], captures)
    blocks = read_all(open_recording(as_collection_of_pairs(tmp_path, channels)))
    assert np.array_equal(np.hstack([block.samples for block in blocks]), np.c_[IQ[:, :10_000], IQ[:, 20_000:]])
    assert [(block.stamp_ns - START_NS) / 1e6 for block in blocks] == [0, 100, 150]


def test_streams_that_do_not_belong_together_are_named(tmp_path, caplog):
    channels = [(row, [{}]) for row in IQ]
    channels[1] = (IQ[1], [{"datetime": "2023-11-14T22:13:21Z"}])
    read_all(open_recording(as_collection_of_pairs(tmp_path, channels)))
    assert "differ in their first core:datetime" in caplog.text
    channels[1] = (IQ[1], [{"frequency": 433e6}])
    with pytest.raises(InputError, match="streams differ in core:frequency"):
        open_recording(as_collection_of_pairs(tmp_path, channels))


def test_each_capture_has_its_own_time_and_tuning(tmp_path):
    captures = {0: {}, 20_000: {"core:frequency": 433e6, "core:datetime": START_TIME}}
    blocks = read_all(open_recording(write_sigmf(tmp_path / "iq", IQ, captures), {"sdr.center_frequency": CENTER}))
    starts = [(block.stamp_ns, block.tuning.center_frequency) for block in blocks if not block.follows]
    assert starts == [(7 * SECOND, CENTER), (START_NS, 433e6)]


def test_a_recording_that_was_cut_short_is_read_as_far_as_it_goes(tmp_path):
    path = write_sigmf(tmp_path / "iq", IQ)
    path.with_suffix(".sigmf-data").write_bytes(IQ.T.tobytes()[: 15_000 * 40 + 13])
    assert np.array_equal(np.hstack([block.samples for block in read_all(open_recording(path))]), IQ[:, :15_000])


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda path: path.unlink(), "unreadable recording"),
        (lambda path: path.with_suffix(".sigmf-data").unlink(), "unreadable recording"),
        (lambda path: path.write_text("{"), "unreadable recording"),
        (lambda path: path.write_text(path.read_text().replace("cf32", "rf32")), "its samples are real"),
        (lambda path: path.write_text(path.read_text().replace("core:frequency", "x")), "give sdr.center_frequency"),
        (lambda path: path.write_text(path.read_text().replace('channels": 5', 'channels": 4')), "has 4 channels"),
    ],
)
def test_an_unusable_recording_is_refused_with_the_cause(tmp_path, damage, message):
    damage(path := write_sigmf(tmp_path / "iq", IQ))
    with pytest.raises(InputError, match=message):
        open_recording(path)


@pytest.mark.parametrize(("shared", "begin_ns"), [(False, 5), (True, START_NS)])
def test_a_block_is_held_back_until_its_last_sample_is_due(tmp_path, shared, begin_ns):
    now_ns = 5
    source = Paced(open_recording(write_sigmf(tmp_path / "iq", IQ)), lambda: now_ns, shared)
    assert source.read() is None
    now_ns = begin_ns + 99_000_000
    assert source.read().stamp_ns == START_NS
    assert source.read() is None
    source.close()
