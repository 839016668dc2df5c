from contextlib import suppress

import numpy as np
import pytest

from iq_support import CENTER, START_NS, START_TIME, driver_config, noise, write_sigmf
from pml_localization.core.messages import SECOND
from pml_localization.errors import InputError

sigmf = pytest.importorskip("sigmf")

from pml_localization.sdr.recording import Paced, SigmfSource  # noqa: E402

IQ = noise(0.2, level=0.1)


def open_recording(path, changes=None):
    return SigmfSource(path, driver_config(changes).sdr, 5, start_ns=7 * SECOND)


def read_all(source):
    blocks = []
    with suppress(EOFError):
        while True:
            blocks.append(source.read())
    return blocks


def as_collection(folder):
    names = [write_sigmf(folder / f"channel{index}", IQ[index : index + 1]).name for index in range(5)]
    sigmf.SigMFCollection(names, base_path=folder).tofile(folder / "array")
    return folder / "array.sigmf-collection"


def as_archive(folder):
    sigmf.fromfile(str(write_sigmf(folder / "iq", IQ))).archive(str(folder / "packed.sigmf"))
    return folder / "packed.sigmf"


@pytest.mark.parametrize(
    "write",
    [
        lambda folder: write_sigmf(folder / "iq", IQ),
        lambda folder: write_sigmf(folder / "iq", IQ, datatype="ci16_le").with_suffix(".sigmf-data"),
        as_collection,
        as_archive,
    ],
    ids=["floats", "integers", "collection", "archive"],
)
def test_every_layout_gives_the_same_samples(tmp_path, write):
    blocks = read_all(open_recording(write(tmp_path)))
    np.testing.assert_allclose(np.hstack([block.samples for block in blocks]), IQ, atol=1e-4)
    assert [block.stamp_ns - START_NS for block in blocks] == [0, 50_000_000, 100_000_000, 150_000_000]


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
