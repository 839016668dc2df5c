import io
import socket
from contextlib import closing, suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from iq_support import START_NS, HeimdallHeader, driver_config, from_the_left, heimdall_frame, heimdall_server, noise
from pml_localization.core.messages import SECOND
from pml_localization.errors import ConfigError, InputError
from pml_localization.sdr.driver import Driver
from pml_localization.sdr.extractor import Extractor
from pml_localization.sdr.heimdall import FrameChecker, HeimdallSource, read_frame

IQ = noise(0.1)


def connect(address, now_ns=START_NS + SECOND):
    return closing(HeimdallSource(address, 5, lambda: now_ns))


def test_the_test_header_is_laid_out_as_the_firmwares():
    assert len(bytes(HeimdallHeader())) == 1024
    assert (HeimdallHeader.rf_center_freq.offset, HeimdallHeader.time_stamp.offset) == (40, 72)


def test_frames_are_stamped_at_their_start_and_a_lost_one_is_noticed():
    with heimdall_server([heimdall_frame(IQ, index) for index in (0, 1, 3)]) as address, connect(address) as source:
        blocks = [source.read() for _ in range(3)]
    assert [block.stamp_ns - START_NS for block in blocks] == [0, 100_000_000, 300_000_000]
    assert [block.follows for block in blocks] == [False, True, False]
    assert all(np.array_equal(block.samples, IQ) and not block.warnings for block in blocks)


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (heimdall_frame(IQ, 1, frame_type=3), "receiver calibrating"),
        (heimdall_frame(IQ[:, :0], 1, frame_type=1), "receiver calibrating"),
        (heimdall_frame(IQ, 1, delay_sync_flag=0), "receiver calibrating"),
        (heimdall_frame(IQ, 1, iq_sync_flag=0), "receiver calibrating"),
        (heimdall_frame(IQ, 1, noise_source_state=1), "receiver calibrating"),
        (heimdall_frame(IQ[:4], 1), "Heimdall has 4 channels, but the array has 5 elements"),
        (heimdall_frame(IQ, 1, sampling_freq=0), "damaged frame: .* at 0 S/s"),
    ],
    ids=range(7),
)
def test_an_unusable_frame_is_skipped_on_the_same_connection(frame, message):
    with heimdall_server([heimdall_frame(IQ), frame, heimdall_frame(IQ, 2)]) as address, connect(address) as source:
        source.read()
        with pytest.raises(InputError, match=message):
            source.read()
        assert not source.read().follows


@pytest.mark.parametrize(
    ("frames", "message"),
    [
        ([heimdall_frame(IQ)[:5000]], "truncated frame: .* after 3976 of 800000 bytes"),
        ([heimdall_frame(IQ)[:100]], "truncated frame"),
        ([b""], "connection lost"),
        ([b"HTTP/1.1 400 Bad Request".ljust(1024)], "damaged frame: .* sync word"),
        ([heimdall_frame(IQ[:, :0], cpi_length=2**31)], "damaged frame: it claims 5 channels of 2147483648"),
    ],
    ids=range(5),
)
def test_it_reconnects_after_a_broken_stream(frames, message):
    with heimdall_server(frames, [heimdall_frame(IQ)]) as address, connect(address) as source:
        with pytest.raises(InputError, match=message):
            source.read()
        assert np.array_equal(source.read().samples, IQ)


def test_a_server_that_is_not_listening_is_named():
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{reserved.getsockname()[1]}"
        with (
            connect(address) as source,
            pytest.raises(InputError, match=f"cannot connect: Heimdall at {address}.* eth"),
        ):
            source.read()


@pytest.mark.parametrize("address", ["127.0.0.1", "tcp://127.0.0.1:5000", "127.0.0.1:99999"])
def test_a_malformed_address_is_refused(address):
    with pytest.raises(ConfigError, match="host:port"):
        HeimdallSource(address, 5, lambda: 0)


def test_gain_is_undone_and_overdrive_is_reported():
    iq = from_the_left(0.1)
    frames = [heimdall_frame(iq), heimdall_frame(10 * iq, 1, gain=200, adc_overdrive_flags=0b10010)]
    with heimdall_server(frames) as address, connect(address) as source:
        driver = Driver(driver_config(), source)
        quiet = driver.step()[0]
        loud = driver.step()[-1]
    assert np.abs(loud.samples).mean() == pytest.approx(np.abs(quiet.samples).mean(), rel=0.01)
    assert "overdrive: channel 1, 4 clipped; lower Heimdall's gain" in driver.status().warnings


def test_a_gain_of_zero_is_named_with_the_setting_that_mends_it(caplog):
    now = 0.0
    frames = [heimdall_frame(IQ), heimdall_frame(IQ, 1), heimdall_frame(IQ, 2, gain=280)]
    with heimdall_server(frames) as address, connect(address) as source:
        driver = Driver(driver_config(), source, lambda: now)
        driver.step()
        now = 6.0
        driver.step()
        assert "adpis_gains_init" in driver.status().warnings[0]
        driver.step()
        assert "adpis_gains_init" not in driver.status().warnings[0]
    assert caplog.text.count("0 dB of gain") == 1


def stamps_of(frames_and_arrivals):
    """For pairs of a frame's index and its arrival in seconds: each block's start in seconds, or None if skipped."""
    frames = [heimdall_frame(IQ, index) for index, _ in frames_and_arrivals]
    stamps = []
    warnings = set()
    with heimdall_server(frames) as address, closing(HeimdallSource(address, 5, lambda: now_ns)) as source:
        for _, arrival in frames_and_arrivals:
            now_ns = START_NS + round(arrival * SECOND)
            try:
                block = source.read()
            except InputError as error:
                stamps.append(None)
                warnings.add(str(error).partition(":")[0])
            else:
                stamps.append(round((block.stamp_ns - START_NS) / SECOND, 3))
                warnings.update(text.partition(":")[0] for text in block.warnings)
    return stamps, warnings


def test_the_frames_that_waited_for_a_client_are_not_dated_now():
    stamps, warnings = stamps_of([(0, 600.0), (1, 600.0), (6000, 600.15), (6001, 600.25)])
    assert stamps == [None, None, 600.0, 600.1]
    assert warnings == {"old frame"}


@pytest.mark.parametrize("offset", [0, 3600, -3600])
def test_the_frames_that_waited_out_a_stall_are_not_dated_now(offset):
    before = [(0, 0.1), (1, 0.2), (2, 0.3), (3, 0.4)]
    after = [(4, 60.0), (5, 60.0), (6, 60.0), (600, 60.1)]
    stamps, _ = stamps_of([(index, arrival + offset) for index, arrival in before + after])
    assert stamps[3:] == [offset + 0.3, None, None, None, offset + 60.0]


def test_a_receiver_with_a_wrong_clock_is_stamped_on_arrival():
    stamps, warnings = stamps_of([(index, 3600.1 + index / 10) for index in range(4)])
    assert stamps == [None, None, 3600.2, 3600.3]
    assert "receiver clock differs" in warnings


@st.composite
def damaged_frames(draw):
    """Random bytes seldom get past the sync word, so a good frame is damaged as well: mostly in its header's fields."""
    frame = bytearray(heimdall_frame(IQ[:, :64]))
    for place, patch in draw(st.lists(st.tuples(st.integers(4, 252) | st.integers(0, 3500), st.binary(max_size=8)))):
        frame[place : place + len(patch)] = patch
    return bytes(frame[: draw(st.none() | st.integers(0, len(frame)))])


@settings(derandomize=True, deadline=None, database=None, max_examples=80)
@given(st.lists(damaged_frames() | st.binary(max_size=3000), max_size=3))
def test_arbitrary_bytes_never_crash_the_reader(pieces):
    stream = io.BytesIO(b"".join(pieces))
    checker = FrameChecker(5, lambda: START_NS)
    extractor = Extractor(driver_config())
    snapshots = []
    while stream.tell() < len(stream.getbuffer()):
        with suppress(InputError):
            snapshots += extractor.add(checker.block(*read_frame(stream.readinto)))
    assert all(np.isfinite(snapshot.samples).all() for snapshot in snapshots + extractor.finish())
