"""Noticing that a file was replaced or cut short after it was opened.

Its header, with the packing and the times, was read then. Values of another version don't fit it.
"""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import xarray as xr

VERSION = "xrextremes_version_read"  # in a variable's encoding


class ChangedInputError(OSError):
    """An input is no longer the one that was opened."""


@dataclass(frozen=True)
class Version:
    label: str
    path: Path
    contents: tuple[int, int]  # the size, and the time of the last write
    inode: int
    is_held: bool  # a library keeps the file open, and so goes on reading it after a replacement

    @classmethod
    def of(cls, label: str, path: Path, is_held: bool = False) -> "Version":
        facts = path.stat()
        return cls(label, path, (facts.st_size, facts.st_mtime_ns), facts.st_ino, is_held)

    def _now(self) -> "Version | None":
        try:
            return Version.of(self.label, self.path, self.is_held)
        except FileNotFoundError:
            return None

    @property
    def is_current(self) -> bool:
        """Whether the path still leads to this very file."""
        return self._now() == self

    def check_path(self) -> None:
        """The inode is left out, since some file systems number a file anew on each machine."""
        now = self._now()
        if now is None or now.contents != self.contents:
            raise ChangedInputError(
                f"{self.label} was {'changed' if now else 'removed'} after it was opened. Let any "
                "download or copy finish, and open the files again."
            )

    def check_read(self) -> None:
        """Raise unless what has just been read was of this version."""
        if not self.is_held or ((now := self._now()) is not None and now.inode == self.inode):
            self.check_path()

    def checked(self, values: Any) -> Any:
        self.check_read()
        return values


def with_checked_reads(data: xr.Dataset) -> xr.Dataset:
    """For chunks that xarray reads by itself."""
    data = data.copy()
    for variable in data.variables.values():
        version = variable.encoding.pop(VERSION, None)
        if version is not None and variable.chunks is not None:
            variable.data = variable.data.map_blocks(version.checked, dtype=variable.dtype)
    return data
