"""What the user's paths stand for: files, stores, and the contents of folders and archives."""

import glob
import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import fsspec

from xrextremes.core.notices import listing, notify
from xrextremes.core.secrets import is_url
from xrextremes.io.reading import detection
from xrextremes.io.reading.archives import unpacked
from xrextremes.io.reading.detection import ARCHIVE, TABLE, ZARR
from xrextremes.io.reading.remote import Remote

# A file with one of these endings is meant as data, so it is an error if it isn't.
_DATA_SUFFIXES = (".nc", ".nc4", ".cdf", ".grib", ".grib2", ".grb", ".grb2", ".zarr", ".zip", ".gz")
_COPIES = re.compile(r"(~|\.(bak|backup|old|orig|tmp|part|partial|crdownload|download))$", re.I)
_BYPRODUCTS = re.compile(r"^\.|\.(tiles|idx)$")
_DOCUMENTS = (".xlsx", ".xls", ".ods", ".docx", ".pptx", ".odt")
_NOTES = re.compile(
    r"(?i)^(readme|licen[cs]e|manifest|metadat|md5|sha\d)|\.(md|py|sh|r|log|json|ya?ml)$"
)


@dataclass(frozen=True)
class Source:
    """A file or a store. It prints as the user would name it."""

    label: str
    kind: str | None  # its format
    origin: Path | Remote  # a path is an archive's if there are `members`
    members: tuple[str, ...] = ()  # the way to it through nested archives
    sheet: str | None = None  # of a workbook

    def __str__(self) -> str:
        return self.label

    def local(self) -> Path:
        """Where this process can read it."""
        path = self.origin
        assert isinstance(path, Path)
        for member in self.members:
            path = unpacked(path, self.label) / member
        return path


def find_sources(paths: Any, storage_options: Any = None) -> list[Source]:
    """Everything that these names, folders, patterns and URLs stand for, once each."""
    is_one = isinstance(paths, str | os.PathLike) or not isinstance(paths, Iterable)
    given = [paths] if is_one else list(paths)
    if not given or not all(isinstance(item, str | os.PathLike) for item in given):
        shown = [x for x in given if not isinstance(x, str)][:1] or [paths]  # text may be a secret
        raise TypeError(
            f"paths must be a path, a glob pattern or a list of them, not {shown[0]!r:.80}."
        )
    if not isinstance(storage_options, Mapping | None):
        raise TypeError("storage_options must be a mapping of the options that fsspec takes.")
    matches = (x for item in given for x in _matches(os.fspath(item), storage_options or {}))
    found = {(str(x.origin), x.members): x for x in matches}
    return sorted(found.values(), key=lambda source: Path(source.label))


def _matches(text: str, storage_options: Mapping[str, Any]) -> list[Source]:
    if text.startswith("file://"):
        text = fsspec.core.strip_protocol(text)
    elif is_url(text):
        return _remote_stores(Remote(text, storage_options))
    path = Path(text).expanduser()
    paths = [path] if path.exists() else sorted(map(Path, glob.glob(str(path), recursive=True)))
    if not paths:
        raise FileNotFoundError(
            f"No NetCDF, GRIB, Zarr or CSV file matches {text}. Check the path."
        )
    found = []
    for match in paths:
        source = Source(str(match), detection.format_of(match), match.resolve())
        if not path.exists() and _BYPRODUCTS.search(match.name):
            continue
        if match.suffix.lower() in _DOCUMENTS and source.kind != TABLE:
            raise OSError(
                f"{match} is not a complete .xlsx workbook. Save its table as .xlsx or as CSV."
            )
        if source.kind != ARCHIVE and not (source.kind is None and match.is_dir()):
            found.append(_checked(source))
            continue
        sources, others = _contents(source)
        if not sources:
            raise FileNotFoundError(
                f"{match} holds no NetCDF, GRIB, Zarr or CSV file"
                + (f", only {listing(others)}." if others else ".")
            )
        if others:
            notify(
                f"Not all of {match} was read. Passed over: {listing(others)}. If any of these "
                "belongs to the series, give its path too."
            )
        found += sources
    return found


def _checked(source: Source) -> Source:
    path = source.local()
    if source.kind is None or (source.kind == TABLE and path.suffix.lower() in _DATA_SUFFIXES):
        if path.is_dir():
            raise OSError(f"{source} is a folder, but not a Zarr store: it lacks its metadata.")
        with path.open("rb") as file:
            start = file.read(40)
        raise OSError(
            f"{source} ({path.stat().st_size:,} bytes) is not NetCDF, GRIB, Zarr or a table: it "
            f"starts with {start!r}. If it should be, its download may have failed."
        )
    if source.kind != ZARR and not detection.is_whole(path, source.kind):
        raise OSError(
            f"{source} is truncated: it ends after {path.stat().st_size:,} bytes. "
            "Download it again."
        )
    return source


def _entries(parent: Source) -> list[Source]:
    is_archive = parent.kind == ARCHIVE
    folder = unpacked(parent.local(), parent.label) if is_archive else parent.local()
    if is_archive and detection.format_of(folder) == ZARR:  # a zipped store
        return [Source(parent.label, ZARR, parent.origin, (*parent.members, "."))]
    entries = []
    for path in sorted(x for x in folder.iterdir() if not _BYPRODUCTS.search(x.name)):
        origin, members = parent.origin, parent.members
        if is_archive:
            members = (*members, path.name)
        elif members:
            members = (*members[:-1], f"{members[-1]}/{path.name}")
        else:
            origin = path.resolve()
        is_data = path.suffix.lower() in _DATA_SUFFIXES
        kind = detection.format_of(path) if is_data or os.access(path, os.R_OK) else None
        entries.append(Source(os.path.join(parent.label, path.name), kind, origin, members))
    return entries


def _contents(parent: Source, depth: int = 0) -> tuple[list[Source], list[str]]:
    """The data in a folder or an archive, and the names of all else.

    Tables count only where there is no other data, and a folder's subfolders only where there is
    no data at all: beside downloads, those are mostly covariates, older versions and other runs.
    Workbooks, which are mostly notes and results, count only where there is nothing else.
    """
    data, results, folders = list[Source](), list[Source](), list[Source]()
    workbooks, others = list[Source](), list[str]()
    for entry in _entries(parent):
        path = entry.local()
        is_data = path.suffix.lower() in _DATA_SUFFIXES
        is_folder = entry.kind is None and path.is_dir() and not is_data
        is_document = path.suffix.lower() in _DOCUMENTS
        if _COPIES.search(path.name) or (is_document and entry.kind != TABLE) or depth > 16:
            others.append(entry.label)
        elif is_document:
            workbooks.append(entry)
        elif entry.kind == ARCHIVE or (is_folder and entry.members):
            inner = _contents(entry, depth + 1)
            data, others = data + inner[0], others + inner[1]
        elif is_folder:
            folders.append(entry)
        elif detection.holds_result(path, entry.kind):
            results.append(entry)  # saved beside the downloads, and not more downloads
        elif is_data or (entry.kind and not (entry.kind == TABLE and _NOTES.search(path.name))):
            data.append(_checked(entry))
        else:
            others.append(entry.label)
    if all(source.kind == TABLE for source in data):
        below = [_contents(folder, depth + 1) for folder in folders]
        if not data or any(x.kind != TABLE for sources, _ in below for x in sources):
            data += [source for sources, _ in below for source in sources]
            others, folders = others + [name for _, names in below for name in names], []
    others += [folder.label + os.sep for folder in folders]
    if any(source.kind != TABLE for source in data):
        others += [source.label for source in data if source.kind == TABLE]
        data = [source for source in data if source.kind != TABLE]
    data = data or (results if depth == 0 else [])
    return data or workbooks, others + [source.label for source in workbooks if data]


def _remote_stores(pattern: Remote) -> list[Source]:
    stores = pattern.matches()
    if not stores or not all(store.markers() for store in stores):
        raise FileNotFoundError(
            f"There is no Zarr store at {pattern}. Check the address and the credentials. Other "
            "formats must be downloaded first."
        )
    return [Source(str(store), ZARR, store) for store in stores]
