"""Unpacking zip, tar, gzip, bzip2 and xz files into a folder that lasts as long as the process."""

import bz2
import gzip
import lzma
import shutil
import tarfile
import tempfile
import threading
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import IO, Any

from xrextremes.core.checkpoints import explaining_full_disk
from xrextremes.core.notices import listing, notify
from xrextremes.io.locks import scratch
from xrextremes.io.reading.detection import ZARR_MARKERS, format_of

_STREAMS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZ": bz2.open, b"\xfd7": lzma.open}
_DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, tarfile.TarError)
# Bytes, plus a multiple of the download's size. Deflate shrinks nothing by more than 1,032 times,
# and a tar.gz counts twice, so not even an empty grid reaches the first limit in these formats.
_MOST_IN_ALL = (10**9, 2500)
_MOST_OF_NO_FORMAT = (10**8, 100)  # for one entry, which would not even be read
_LEAST_ENTRY = 4096  # bytes that even an empty file or a folder takes
_BLOCK = 2**22


class ExpansionError(OSError):
    """An archive holds far more than its size suggests."""


@dataclass
class _Download:
    """An outermost archive. Those inside it share its folder and its limit."""

    size: int
    folder: Path
    written: int = 0

    def most(self, limit: tuple[int, int]) -> int:
        return limit[0] + limit[1] * self.size

    def check_room(self, count: int) -> None:
        if self.written + count > self.most(_MOST_IN_ALL):
            raise self.refusal(_MOST_IN_ALL, "files")

    def add(self, count: int) -> None:
        self.check_room(count)
        self.written += count

    def refusal(self, limit: tuple[int, int], what: str) -> ExpansionError:
        return ExpansionError(
            f"a download of {self.size:,} bytes would expand to more than "
            f"{self.most(limit) / 1e6:,.0f} MB of {what}"
        )


_DOWNLOADS: dict[Path, _Download] = {}  # by their folders
_UNPACKED: dict[tuple[Any, ...], Path] = {}
_ONE_AT_A_TIME = threading.Lock()


def unpacked(archive: Path, label: str) -> Path:
    """The folder of an archive's contents. Each process unpacks each version of it once."""
    stat = archive.stat()
    version = archive, stat.st_size, stat.st_mtime_ns, stat.st_ctime_ns
    cure = f"Free some space in {tempfile.gettempdir()}, or point TMPDIR at a larger disk."
    with _ONE_AT_A_TIME, explaining_full_disk(f"{label} can't be unpacked", cure):
        if version not in _UNPACKED:
            download = _download_of(archive)
            try:
                _UNPACKED[version] = _unpack(archive, label, download)
            except BaseException:
                _discard(download)
                raise
        return _UNPACKED[version]


def _download_of(archive: Path) -> _Download:
    folder = next((x for x in archive.parents if x in _DOWNLOADS), None)
    if folder is None:
        folder = Path(tempfile.mkdtemp(dir=scratch()))
        _DOWNLOADS[folder] = _Download(archive.stat().st_size, folder)
    return _DOWNLOADS[folder]


def _discard(download: _Download) -> None:
    shutil.rmtree(download.folder, ignore_errors=True)
    del _DOWNLOADS[download.folder]
    for version in [key for key, x in _UNPACKED.items() if x.parent == download.folder]:
        del _UNPACKED[version]


def _unpack(archive: Path, label: str, download: _Download) -> Path:
    folder = Path(tempfile.mkdtemp(dir=download.folder))
    repeated: dict[str, None] = {}
    try:
        for name, member in _members(archive, download):
            # No name in an archive may lead out of the folder.
            parts = [x for x in PurePosixPath(name).parts if x.strip("/") not in ("", "..")]
            target = folder.joinpath(*parts)
            with member:
                download.add(_LEAST_ENTRY * (1 if target.parent.exists() else len(parts)))
                target.parent.mkdir(parents=True, exist_ok=True)
                if target.exists():  # an archive is updated by appending, so the last one counts
                    repeated[name] = None
                _copy(member, target, download)
    except ExpansionError as error:
        raise ExpansionError(
            f"{label} is refused: {error}. It may be damaged, or made to fill the disk. If you "
            "trust it, unpack it yourself and open its files."
        ) from None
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


def _copy(member: IO[bytes], target: Path, download: _Download) -> None:
    most = download.most(_MOST_OF_NO_FORMAT)
    with target.open("wb") as file:
        while block := member.read(_BLOCK):
            download.add(len(block))
            file.write(block)
            if file.tell() - len(block) <= most < file.tell():
                file.flush()
                if format_of(target) is None:
                    what = f"{target.name!r}, which is not NetCDF, GRIB or a table"
                    raise download.refusal(_MOST_OF_NO_FORMAT, what)


def _members(archive: Path, download: _Download) -> Iterator[tuple[str, IO[bytes]]]:
    """Zip and tar declare their sizes, so too much is refused before it is written."""
    with archive.open("rb") as file:
        mark = file.read(2)
    if mark == b"PK":
        with zipfile.ZipFile(archive) as zipped:
            download.check_room(sum(entry.file_size for entry in zipped.infolist()))
            for entry in zipped.infolist():
                if not entry.is_dir() and not entry.filename.startswith("__MACOSX"):
                    yield entry.filename, zipped.open(entry)
    elif mark in _STREAMS:
        yield archive.stem, _STREAMS[mark](archive)
    else:
        with tarfile.open(archive) as bundle:
            for info in bundle:
                if info.isfile() and (member := bundle.extractfile(info)):
                    download.check_room(info.size)
                    yield info.name, member
