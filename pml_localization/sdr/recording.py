"""Samples from a SigMF recording: one file of interleaved channels, an archive, or a collection of one each."""

import logging
import time
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..config.sdr import SdrSettings
from ..core.messages import SECOND
from ..errors import InputError
from .sigmf_files import open_streams
from .sigmf_stream import Segment, SigmfStream
from .source import Block, Clock, Source, wrong_channel_count

_log = logging.getLogger(__name__)

_BLOCK_DURATION = 0.05  # s; the delay that playing a recording adds
_MOST_BLOCK_SAMPLES = 1 << 18  # bounds the memory at high sample rates
_TIME_SLACK_NS = 2_000  # between stamps that are the same, since core:datetime often stops at the microsecond
_LONGEST_SLEEP = 0.05  # s; a simulated clock may run at any speed


@dataclass(frozen=True)
class _Span:
    """Samples that every stream has, with the segment of each that holds them."""

    first: int
    end: int
    segments: list[Segment]

    def stamp_ns(self, index: int) -> int:
        leader = self.segments[0]
        return leader.stamp_ns + leader.tuning.nanoseconds(index - leader.first)


class SigmfSource:
    """Reads as fast as it is asked. A recording without `core:datetime` starts at `start_ns`."""

    def __init__(self, path: Path, settings: SdrSettings, channels: int, start_ns: int) -> None:
        with ExitStack() as stack:
            try:
                self._streams = [SigmfStream(files, settings, start_ns) for files in open_streams(path, stack)]
                found = sum(stream.channels for stream in self._streams)
                if found != channels:
                    raise wrong_channel_count(str(path), found, channels)
                self._spans = _common_spans(self._streams)
            except InputError:
                raise
            except KeyError as error:
                raise InputError(f"unreadable recording: {path}: its metadata lacks {error}") from error
            except Exception as error:  # JSON of any shape, and the decompressors, raise errors of every kind
                raise InputError(f"unreadable recording: {path}: {error}") from error
            self._stack = stack.pop_all()
        _warn_if_out_of_step(self._streams)
        self.dated = self._streams[0].dated
        self.length = sum(span.end - span.first for span in self._spans)  # samples of each channel
        self.position = 0  # of those, that have been read
        self._blocks = self._read_blocks()

    def read(self) -> Block:
        try:
            return next(self._blocks)
        except StopIteration:
            self.close()
            raise EOFError from None
        except Exception as error:  # as above
            raise InputError(f"unreadable recording: {error}") from error

    def close(self) -> None:
        self._blocks = iter(())
        self._stack.close()

    def _read_blocks(self) -> Iterator[Block]:
        previous: _Span | None = None
        for span in self._spans:
            tuning = span.segments[0].tuning
            gap_ns = span.stamp_ns(span.first) - previous.stamp_ns(previous.end) if previous else 0
            lost = span.first - previous.end if previous else 0
            follows = previous is not None and not lost and abs(gap_ns) <= _TIME_SLACK_NS
            warnings = (f"samples lost: the recording lacks {gap_ns / SECOND:.3f} s",) if lost else ()
            step = min(round(_BLOCK_DURATION * tuning.sample_rate), _MOST_BLOCK_SAMPLES)
            for first in range(span.first, span.end, step):
                count = min(step, span.end - first)
                pairs = zip(self._streams, span.segments, strict=True)
                samples = np.concatenate([stream.read(segment, first, count) for stream, segment in pairs])
                self.position += count
                stamp_ns = span.stamp_ns(first)
                yield Block(stamp_ns=stamp_ns, samples=samples, tuning=tuning, follows=follows, warnings=warnings)
                follows = True
                warnings = ()
            previous = span


def _common_spans(streams: list[SigmfStream]) -> list[_Span]:
    """Each stream of a collection may have lost other samples."""
    spans = []
    places = [0] * len(streams)
    while all(place < len(stream.segments) for place, stream in zip(places, streams, strict=True)):
        segments = [stream.segments[place] for place, stream in zip(places, streams, strict=True)]
        first = max(segment.first for segment in segments)
        end = min(segment.end for segment in segments)
        if first < end:
            if len({segment.tuning for segment in segments}) > 1:
                raise ValueError("its streams differ in core:frequency or core:sample_rate")
            spans.append(_Span(first=first, end=end, segments=segments))
        places = [place + (segment.end == end) for place, segment in zip(places, segments, strict=True)]
    if not spans:
        raise ValueError("it holds no samples")
    return spans


def _warn_if_out_of_step(streams: list[SigmfStream]) -> None:
    starts_ns = [stream.segments[0].stamp_ns for stream in streams if stream.dated]
    counts = {stream.global_index for stream in streams} - {None}
    if len(counts) > 1 or (starts_ns and max(starts_ns) - min(starts_ns) > _TIME_SLACK_NS):
        _log.warning(
            "the recording's streams differ in their first core:datetime or core:global_index; "
            "their first samples are taken to be simultaneous"
        )


class Paced:
    """Holds each block back until it would have been captured: from now on, or by its own stamp on a `shared` clock."""

    def __init__(self, source: Source, clock: Clock, shared: bool) -> None:
        self._source = source
        self._clock = clock
        self._lag_ns = 0 if shared else None
        self._waiting: Block | None = None

    def read(self) -> Block | None:
        block = self._waiting or self._source.read()
        self._waiting = block
        if block is None:
            return None
        if self._lag_ns is None:
            self._lag_ns = self._clock() - block.stamp_ns
        end_ns = block.stamp_ns + block.tuning.nanoseconds(block.samples.shape[1])
        early_ns = end_ns + self._lag_ns - self._clock()
        if early_ns > 0:
            time.sleep(min(early_ns / SECOND, _LONGEST_SLEEP))
            return None
        self._waiting = None
        return block

    def close(self) -> None:
        self._source.close()
