"""Keeping finished pieces of a computation on disk, so that it can go on after a kill."""

import contextlib
import contextvars
import os
import uuid
import zipfile
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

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


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A path to write to. What is written takes `path`'s place whole, or not at all."""
    partial = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.partial")
    try:
        yield partial
        with partial.open("rb+") as file:
            os.fsync(file.fileno())
        os.replace(partial, path)
    finally:
        partial.unlink(missing_ok=True)


def save_arrays(path: Path, arrays: Mapping[str, NDArray]) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with replacing(path) as partial, partial.open("wb") as file:
        np.savez(file, **arrays)  # type: ignore[arg-type]


def load_arrays(path: Path, *names: str) -> dict[str, NDArray]:
    """The named arrays, or all. The archive's checksums catch a damaged file."""
    try:
        with np.load(path) as stored:
            return {name: stored[name] for name in names or stored.files}
    except (EOFError, ValueError, zipfile.BadZipFile) as error:
        raise OSError(f"{path} is damaged ({error}). Delete it, and resume.") from error
