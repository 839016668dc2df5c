"""Reads a storage file from its start for as long as it makes sense.

A recorder that was killed or lost power leaves no index, and rosbags does not open a file without one.
"""

import sqlite3
import struct
import sys
import zlib
from collections.abc import Iterator
from contextlib import closing
from io import BytesIO
from pathlib import Path
from typing import BinaryIO, NamedTuple

import lz4.frame

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

_MCAP_MAGIC = b"\x89MCAP0\r\n"

# MCAP's record codes. The byte offsets below are those of its specification.
_SCHEMA = 3
_CHANNEL = 4
_MESSAGE = 5
_CHUNK = 6
_DATA_END = 15

_RECORD_HEAD = struct.Struct("<BQ")  # the code, and the length of what follows
_LARGEST_RECORD = 1 << 31  # bytes; a greater length is damage
_DECOMPRESSORS = {"zstd": zstd.ZstdDecompressor, "lz4": lz4.frame.LZ4FrameDecompressor}


class Record(NamedTuple):
    topic: str
    kind: str
    received_ns: int
    data: bytes


def salvaged(path: Path) -> Iterator[Record]:
    """The records in the order they were written. Raises where it cannot go on."""
    return _mcap(path) if path.suffix == ".mcap" else _sqlite(path)


def _sqlite(path: Path) -> Iterator[Record]:
    # A write-ahead log holds the last messages, and an immutable database ignores it.
    mode = "mode=ro" if has_write_ahead_log(path) else "immutable=1"
    with closing(sqlite3.connect(f"{path.resolve().as_uri()}?{mode}", uri=True)) as database:
        database.execute("PRAGMA writable_schema = ON")  # accepts a file that is shorter than its header says
        topics = {key: (name, kind) for key, name, kind in database.execute("SELECT id, name, type FROM topics")}
        for key, received_ns, data in database.execute("SELECT topic_id, timestamp, data FROM messages ORDER BY id"):
            yield Record(*topics[key], received_ns, data)


def has_write_ahead_log(path: Path) -> bool:
    log = path.with_name(f"{path.name}-wal")
    return log.is_file() and log.stat().st_size > 0


def _mcap(path: Path) -> Iterator[Record]:
    schemas: dict[int, str] = {}
    channels: dict[int, tuple[str, str]] = {}
    with path.open("rb") as file:
        if file.read(len(_MCAP_MAGIC)) != _MCAP_MAGIC:
            raise ValueError("not an MCAP file")
        for code, body in _mcap_records(file):
            if code == _DATA_END:
                return
            key = int.from_bytes(body[:2], "little")
            if code == _SCHEMA:
                schemas[key] = _string(body, 2)
            elif code == _CHANNEL:
                schema_key = int.from_bytes(body[2:4], "little")
                channels[key] = (_string(body, 4), schemas.get(schema_key, ""))
            elif code == _MESSAGE and key in channels:
                topic, kind = channels[key]
                yield Record(topic, kind, received_ns=int.from_bytes(body[6:14], "little"), data=body[22:])
    raise EOFError("it ends early")


def _mcap_records(stream: BinaryIO) -> Iterator[tuple[int, bytes]]:
    """Whole records, also those inside a chunk that was cut."""
    while len(head := stream.read(_RECORD_HEAD.size)) == _RECORD_HEAD.size:
        code, length = _RECORD_HEAD.unpack(head)
        if code == 0 or length > _LARGEST_RECORD:
            raise ValueError("a record is damaged")
        body = stream.read(length)
        if code == _CHUNK:
            yield from _mcap_records(BytesIO(_unchunked(body, whole=len(body) == length)))
        elif len(body) == length:
            yield code, body


def _unchunked(body: bytes, whole: bool) -> bytes:
    """A chunk's records, or nothing when it is damaged: the next chunk may be good again."""
    try:
        checksum = int.from_bytes(body[24:28], "little")
        compression = _string(body, 28)
        packed = body[40 + len(compression) :]
        records = _DECOMPRESSORS[compression]().decompress(packed) if compression else packed
    except (struct.error, KeyError, ValueError, RuntimeError, zstd.ZstdError):
        return b""
    return b"" if whole and checksum and zlib.crc32(records) != checksum else records


def _string(body: bytes, offset: int) -> str:
    (length,) = struct.unpack_from("<I", body, offset)
    return body[offset + 4 : offset + 4 + length].decode()
