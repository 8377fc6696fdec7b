"""Keeping finished pieces of a computation on disk, so that it can go on after a kill."""

import contextlib
import contextvars
import errno
import os
import uuid
import zipfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_FOLDER: contextvars.ContextVar[Path | None] = contextvars.ContextVar("checkpoints", default=None)


@contextlib.contextmanager
def keeping_summaries(folder: Path) -> Iterator[None]:
    """A sample built in here keeps its summaries of the series in `folder`, and reuses them."""
    token = _FOLDER.set(folder)
    try:
        yield
    finally:
        _FOLDER.reset(token)


def summary_folder() -> Path | None:
    return _FOLDER.get()


class FullDiskError(OSError):
    """No room to write."""


def is_full_disk(error: Exception) -> bool:
    return isinstance(error, OSError) and error.errno in _NO_ROOM


@contextlib.contextmanager
def explaining_full_disk(what: str, cure: str = "Free some space there.") -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if error.errno not in _NO_ROOM:
            raise
        raise FullDiskError(
            f"{what}: the disk is full or a limit is reached ({os.strerror(error.errno)}). {cure}"
        ) from error


def partial_name(path: Path) -> Path:
    return path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.partial")


@contextlib.contextmanager
def revealing_cause(path: Path) -> Iterator[None]:
    """The NetCDF library hides why it could not write. Writing more lets the system say."""
    try:
        yield
    except (RuntimeError, PermissionError):
        with path.open("ab") as file:
            file.write(bytes(2**22))
        raise


def flush_to_disk(path: Path) -> None:
    """Some file systems only tell now that they are full."""
    with path.open("rb+") as file:
        os.fsync(file.fileno())


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A path to write to. What is written takes `path`'s place whole, or not at all."""
    partial = partial_name(path)
    try:
        with explaining_full_disk(f"{path} can't be written"):
            with revealing_cause(partial):
                yield partial
            flush_to_disk(partial)
            os.replace(partial, path)
    finally:
        partial.unlink(missing_ok=True)


def save_arrays(path: Path, arrays: Mapping[str, NDArray]) -> None:
    with explaining_full_disk(f"{path} can't be written"):
        path.parent.mkdir(parents=True, exist_ok=True)
    with replacing(path) as partial, partial.open("wb") as file:
        np.savez(file, **arrays)  # type: ignore[arg-type]


def load_arrays(path: Path, *names: str) -> dict[str, NDArray]:
    """The named arrays, or all. The archive's checksums catch a damaged file."""

    def read(stored: Any, name: str) -> Any:
        try:
            return stored[name]
        except SystemError:  # some versions of Python fail if two threads parse a header at once
            return stored[name]

    try:
        with np.load(path) as stored:
            return {name: read(stored, name) for name in names or stored.files}
    except (EOFError, ValueError, zipfile.BadZipFile) as error:
        raise OSError(f"{path} is damaged ({error}). Delete it, and resume.") from error
