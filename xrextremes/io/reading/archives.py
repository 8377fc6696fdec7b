"""Unpacking zip, tar, gzip, bzip2 and xz files into a folder that lasts as long as the process."""

import atexit
import bz2
import functools
import gzip
import lzma
import os
import shutil
import tarfile
import tempfile
import threading
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from typing import IO, Any

from xrextremes.core.checkpoints import explaining_full_disk
from xrextremes.core.notices import listing, notify
from xrextremes.io.locks import remove_abandoned, try_lock
from xrextremes.io.reading.detection import ZARR_MARKERS

_STREAMS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZ": bz2.open, b"\xfd7": lzma.open}
_DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, tarfile.TarError)
_PREFIX = "xrextremes-unpacked-"
_UNPACKED: dict[tuple[Any, ...], Path] = {}
_ONE_AT_A_TIME = threading.Lock()


def unpacked(archive: Path, label: str) -> Path:
    """The folder of an archive's contents. Each process unpacks each version of it once."""
    stat = archive.stat()
    version = archive, stat.st_size, stat.st_mtime_ns, stat.st_ctime_ns
    with _ONE_AT_A_TIME:
        if version not in _UNPACKED:
            _UNPACKED[version] = _unpack(archive, label)
        return _UNPACKED[version]


@functools.cache
def _scratch() -> Path:
    """This process's folder. Its lock tells later processes whether it is still in use."""
    for earlier in Path(tempfile.gettempdir()).glob(f"{_PREFIX}*"):
        remove_abandoned(earlier, earlier / "lock")
    folder = Path(tempfile.mkdtemp(prefix=_PREFIX))
    atexit.register(_remove, folder, try_lock(folder / "lock"), os.getpid())
    return folder


def _remove(folder: Path, lock: Any, owner: int) -> None:
    if os.getpid() == owner:  # and not a forked child
        lock.release()
        shutil.rmtree(folder, ignore_errors=True)


def _unpack(archive: Path, label: str) -> Path:
    folder = Path(tempfile.mkdtemp(dir=_scratch()))
    repeated: dict[str, None] = {}
    cure = f"Free some space in {tempfile.gettempdir()}, or point TMPDIR at a larger disk."
    with explaining_full_disk(f"{label} can't be unpacked", cure):
        try:
            for name, member in _members(archive):
                # No name in an archive may lead out of the folder.
                parts = [x for x in PurePosixPath(name).parts if x.strip("/") not in ("", "..")]
                target = folder.joinpath(*parts)
                target.parent.mkdir(parents=True, exist_ok=True)
                if target.exists():  # an archive is updated by appending, so the last one counts
                    repeated[name] = None
                with member, target.open("wb") as file:
                    shutil.copyfileobj(member, file, 2**22)
        except (RuntimeError, NotImplementedError) as error:  # a password, or a rare compression
            raise OSError(f"{label} can't be unzipped ({error}). Unzip it yourself.") from error
        except _DAMAGE as error:
            if getattr(error, "errno", None):
                raise
            raise OSError(
                f"{label} is a truncated or damaged archive ({error}). Download it again."
            ) from error
    # A Zarr store rewrites its entries as a matter of course.
    if repeated and not any(any(folder.rglob(marker)) for marker in ZARR_MARKERS):
        notify(f"{label} holds {listing(repeated)} more than once. The last entry was read.")
    return folder


def _members(archive: Path) -> Iterator[tuple[str, IO[bytes]]]:
    with archive.open("rb") as file:
        mark = file.read(2)
    if mark == b"PK":
        with zipfile.ZipFile(archive) as zipped:
            for entry in zipped.infolist():
                if not entry.is_dir() and not entry.filename.startswith("__MACOSX"):
                    yield entry.filename, zipped.open(entry)
    elif mark in _STREAMS:
        yield archive.stem, _STREAMS[mark](archive)
    else:
        with tarfile.open(archive) as bundle:
            for info in bundle:
                if info.isfile() and (member := bundle.extractfile(info)):
                    yield info.name, member
