"""Samples from a SigMF recording: one file of interleaved channels, an archive, or a collection of one each."""

import json
import time
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import sigmf
from sigmf.sigmffile import get_sigmf_filenames
from sigmf.utils import parse_iso8601_datetime

from ..config.sdr import SAMPLE_RATE, SdrSettings
from ..core import limits
from ..core.messages import SECOND
from ..errors import InputError
from .source import Block, Clock, Source, Tuning, wrong_channel_count

_BLOCK_DURATION = 0.05  # s
_MOST_BLOCK_SAMPLES = 1 << 18
_LONGEST_SLEEP = 0.05  # s; a simulated clock may run at any speed


@dataclass(frozen=True)
class _Capture:
    """A stretch of samples with no break in time or tuning."""

    first: int
    end: int
    stamp_ns: int
    tuning: Tuning


class SigmfSource:
    """Reads as fast as it is asked. A recording without `core:datetime` starts at `start_ns`."""

    def __init__(self, path: Path, settings: SdrSettings, channels: int, start_ns: int) -> None:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                self._files = _open(path)
            found = sum(map(_channels, self._files))
            if found != channels:
                raise wrong_channel_count(str(path), found, channels)
            if not all(file.get_global_field("core:datatype").startswith("c") for file in self._files):
                raise ValueError("its samples are real, and IQ is needed")
            self.length: int = min(file.sample_count for file in self._files)
            self._captures = _captures(self._files[0], self.length, settings, start_ns)
        except InputError:
            raise
        except Exception as error:  # the package lets through whatever JSON, tar and NumPy raise
            raise InputError(f"unreadable recording: {path}: {error}") from error
        self.dated = any("core:datetime" in capture for capture in self._files[0].get_captures()[:1])
        self.position = 0
        self._blocks = self._read_blocks()

    def read(self) -> Block:
        try:
            return next(self._blocks)
        except StopIteration:
            raise EOFError from None
        except (OSError, ValueError) as error:
            raise InputError(f"unreadable recording: {error}") from error

    def close(self) -> None:
        self._blocks = iter(())

    def _read_blocks(self) -> Iterator[Block]:
        for capture in self._captures:
            step = min(round(_BLOCK_DURATION * capture.tuning.sample_rate), _MOST_BLOCK_SAMPLES)
            for first in range(capture.first, capture.end, step):
                count = min(step, capture.end - first)
                parts = [file.read_samples(first, count).reshape(count, -1).T for file in self._files]
                stamp_ns = capture.stamp_ns + capture.tuning.nanoseconds(first - capture.first)
                self.position = first + count
                yield Block(stamp_ns, np.concatenate(parts), capture.tuning, follows=first > capture.first)


def _open(path: Path) -> list[Any]:
    try:
        opened = sigmf.fromfile(str(path), skip_checksum=True)
    except ValueError:  # among others, for data that was cut short in the middle of a sample
        names = get_sigmf_filenames(path)
        opened = sigmf.SigMFFile(json.loads(names["meta_fn"].read_bytes()))
        size, row = names["data_fn"].stat().st_size, opened.get_sample_size() * _channels(opened)
        opened.set_data_file(names["data_fn"], skip_checksum=True, size_bytes=size - size % row)
    if isinstance(opened, sigmf.SigMFCollection):
        return [opened.get_SigMFFile(stream_index=index) for index in range(len(opened))]
    return [opened]


def _channels(file: Any) -> int:
    return int(file.get_global_field("core:num_channels", 1))


def _captures(file: Any, length: int, settings: SdrSettings, start_ns: int) -> list[_Capture]:
    rate = file.get_global_field("core:sample_rate", settings.sample_rate)
    if rate is None or not SAMPLE_RATE[0] <= rate <= SAMPLE_RATE[1]:
        raise ValueError(f"core:sample_rate is {rate}; mend it, or give sdr.sample_rate in its place")
    captures: list[_Capture] = []
    frequency, entries = settings.center_frequency, file.get_captures() or [{}]
    firsts = [min(int(entry.get("core:sample_start", 0)), length) for entry in entries]
    for entry, first, end in zip(entries, firsts, [*firsts[1:], length], strict=True):
        frequency = entry.get("core:frequency", frequency)
        if frequency is None or not limits.CARRIER[0] <= frequency <= limits.CARRIER[1]:
            raise ValueError(f"core:frequency is {frequency}; mend it, or give sdr.center_frequency in its place")
        if "core:datetime" in entry:
            start_ns = round(parse_iso8601_datetime(entry["core:datetime"]).timestamp() * 1e6) * 1000
        captures.append(_Capture(first, end, start_ns, Tuning(frequency, rate)))
        start_ns += captures[-1].tuning.nanoseconds(end - first)
    if not any(capture.end > capture.first for capture in captures):
        raise ValueError("it holds no samples")
    return captures


class Paced:
    """Holds each block back until it would have been captured: from now on, or by its own stamp on a `shared` clock."""

    def __init__(self, source: Source, clock: Clock, shared: bool) -> None:
        self._source, self._clock = source, clock
        self._lag_ns = 0 if shared else None
        self._waiting: Block | None = None

    def read(self) -> Block | None:
        block = self._waiting = self._waiting or self._source.read()
        if block is None:
            return None
        if self._lag_ns is None:
            self._lag_ns = self._clock() - block.stamp_ns
        early_ns = block.stamp_ns + block.tuning.nanoseconds(block.samples.shape[1]) + self._lag_ns - self._clock()
        if early_ns > 0:
            time.sleep(min(early_ns / SECOND, _LONGEST_SLEEP))
            return None
        self._waiting = None
        return block

    def close(self) -> None:
        self._source.close()
