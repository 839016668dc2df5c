"""Writes a result so that a failed or interrupted command leaves the earlier one whole."""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from ..errors import InputError


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A path of the same name to write a file or a new folder at. It moves to `path` when the block succeeds.

    Enter it before long work, since it refuses a place that cannot be written.
    """
    if path.exists() and not path.is_file():
        if path.is_dir():
            raise InputError(f"cannot write {path}: it is a folder that exists already")
        yield path  # a pipe or a device, such as /dev/stdout
        return
    target = path.resolve()  # a link goes on pointing at the result
    try:
        scratch = TemporaryDirectory(prefix=".incomplete-", dir=target.parent)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror} ({target.parent})") from None
    with scratch:
        written = Path(scratch.name, path.name)
        yield written
        if written.is_file():
            with written.open("ab") as file:
                os.fsync(file.fileno())
            if target.exists():
                shutil.copymode(target, written)
        written.replace(target)


def refuse_overwriting(output: Path, *inputs: Path) -> None:
    """An input that is a folder, as a bag is, stands for its storage files and its metadata."""
    for source in inputs:
        inside = [*source.glob("*.mcap*"), *source.glob("*.db3*"), source / "metadata.yaml"] if source.is_dir() else []
        if output.exists() and any(each.exists() and output.samefile(each) for each in [source, *inside]):
            raise InputError(f"cannot write {output}: it is one of this command's inputs")
