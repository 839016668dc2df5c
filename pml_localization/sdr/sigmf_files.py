"""Finds the streams of a SigMF recording, collection or archive.

The `sigmf` package misreads header bytes, offsets and collections in archives, so the files are read directly.
"""

import json
import shutil
import tarfile
import zipfile
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from pathlib import Path, PurePosixPath
from tempfile import TemporaryFile
from typing import IO, Any

_META = ".sigmf-meta"
_DATA = ".sigmf-data"
_COLLECTION = ".sigmf-collection"
_ARCHIVES = (".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip")


@dataclass(frozen=True, eq=False)
class StreamFiles:
    name: str
    metadata: Mapping[str, Any]
    data: IO[bytes]
    size: int  # of the data, in bytes


# Opens a file by its path, and gives its size. It stays open until the stack closes.
_Opener = Callable[[PurePosixPath], tuple[IO[bytes], int]]


def open_streams(path: Path, stack: ExitStack) -> list[StreamFiles]:
    """In channel order. `path` is any file of the recording, or its name without a suffix."""
    if path.name.endswith(_DATA):
        path = path.with_suffix(_META)
    candidates = [path, *(path.with_name(path.name + suffix) for suffix in (_META, _COLLECTION, *_ARCHIVES))]
    path = next((each for each in candidates if each.is_file()), path)
    if path.name.endswith((_META, _COLLECTION)):
        return _streams(PurePosixPath(path.name), partial(_open_in_folder, path.parent, stack), {})
    if not path.is_file():
        raise ValueError("there is no such file")
    names, opener = _open_zip(path, stack) if path.suffix == ".zip" else _open_tar(path, stack)
    names = [name for name in names if not name.name.startswith("._")]  # macOS adds these
    recordings = [name for name in names if name.suffix == _META]
    entries = [name for name in names if name.suffix == _COLLECTION] or recordings
    if len(entries) != 1:
        raise ValueError(
            f"the archive holds {len(recordings)} recordings: it needs one, or one collection that gives their order"
        )
    return _streams(entries[0], opener, {name.name: name for name in recordings})


def _streams(entry: PurePosixPath, opener: _Opener, archived: Mapping[str, PurePosixPath]) -> list[StreamFiles]:
    """`archived` holds an archive's metadata files by name, since each may lie in a folder of its own."""
    if entry.suffix == _META:
        return [_stream(entry, opener)]
    streams = []
    for stream in json.load(opener(entry)[0])["collection"]["core:streams"]:
        name = stream["name"] if isinstance(stream, dict) else stream[0]  # an object, or a pair of name and hash
        path = entry.parent / (name.removesuffix(_META) + _META)
        streams.append(_stream(path if path in archived.values() else archived.get(path.name, path), opener))
    return streams


def _stream(path: PurePosixPath, opener: _Opener) -> StreamFiles:
    metadata = json.load(opener(path)[0])
    dataset = metadata["global"].get("core:dataset")
    try:
        data, size = opener(path.with_name(dataset) if dataset else path.with_suffix(_DATA))
    except FileNotFoundError:
        if not dataset:
            raise
        data, size = opener(path.with_suffix(_DATA))  # archiving renames the dataset
    return StreamFiles(name=path.name, metadata=metadata, data=data, size=size)


def _open_in_folder(folder: Path, stack: ExitStack, name: PurePosixPath) -> tuple[IO[bytes], int]:
    path = folder / name
    return stack.enter_context(path.open("rb")), path.stat().st_size


def _open_zip(path: Path, stack: ExitStack) -> tuple[list[PurePosixPath], _Opener]:
    archive = stack.enter_context(zipfile.ZipFile(path))
    members = {PurePosixPath(member.filename): member for member in archive.infolist()}

    def opener(name: PurePosixPath) -> tuple[IO[bytes], int]:
        if name not in members:
            raise FileNotFoundError(f"the archive lacks {name}")
        return stack.enter_context(archive.open(members[name])), members[name].file_size

    return list(members), opener


def _open_tar(path: Path, stack: ExitStack) -> tuple[list[PurePosixPath], _Opener]:
    if not tarfile.is_tarfile(path):
        raise ValueError(f"it is no {_META} or {_COLLECTION} file, and no archive")
    archive = stack.enter_context(tarfile.TarFile.open(path))
    members = {PurePosixPath(member.name): member for member in archive if member.isfile()}

    def opener(name: PurePosixPath) -> tuple[IO[bytes], int]:
        file = archive.extractfile(members[name]) if name in members else None
        if file is None:
            raise FileNotFoundError(f"the archive lacks {name}")
        if path.suffix != ".sigmf":  # each seek back in a compressed file would unpack it from its start
            packed = file
            file = stack.enter_context(TemporaryFile())  # noqa: SIM115 (the stack closes it)
            shutil.copyfileobj(packed, file)
            file.seek(0)
        return file, members[name].size

    return list(members), opener
