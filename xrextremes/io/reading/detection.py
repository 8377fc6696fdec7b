"""Telling a file's format from its content, and whether the file is whole."""

import math
import os
import re
import tarfile
import zipfile
from collections.abc import Iterable
from pathlib import Path
from typing import BinaryIO

import netCDF4
from xarray.backends.netCDF4_ import NETCDF4_PYTHON_LOCK

NETCDF, GRIB, ZARR, TABLE, ARCHIVE = "netcdf4", "cfgrib", "zarr", "table", "archive"
ZARR_MARKERS = ("zarr.json", ".zgroup", ".zmetadata")
_ARCHIVE_MARK = re.compile(rb"PK\x03\x04|\x1f\x8b|BZh\d1AY&SY|\xfd7zXZ")
_CLASSIC_SIZES = (0, 1, 1, 2, 4, 4, 8, 1, 2, 4, 8, 8)  # bytes of each NetCDF-3 type
_CONTROL_BYTES = bytes([*range(1, 9), *range(14, 26), *range(28, 32)])


def format_of(path: Path) -> str | None:
    """None for a plain folder, and for a file of no format that is read."""
    if path.is_dir():
        return ZARR if any((path / marker).exists() for marker in ZARR_MARKERS) else None
    with path.open("rb") as file:
        start = file.read(2056)
        if _ARCHIVE_MARK.match(start) or _is_tar(start):
            return TABLE if is_workbook(path) else ARCHIVE
        if start[:4] in (b"CDF\x01", b"CDF\x02", b"CDF\x05") or _is_hdf5(file):
            return NETCDF
    edition = start[:264].partition(b"GRIB")[2][3:4]
    if edition in (b"\x01", b"\x02"):
        return GRIB
    return TABLE if _is_text(start) else None


def is_workbook(path: Path) -> bool:
    with path.open("rb") as file:
        try:
            return file.read(2) == b"PK" and "xl/workbook.xml" in zipfile.ZipFile(file).namelist()
        except zipfile.BadZipFile:  # which unpacking it will report
            return False


def _is_tar(start: bytes) -> bool:
    """By its header's checksum, since the mark "ustar" is also a column's name."""
    try:
        tarfile.TarInfo.frombuf(start[: tarfile.BLOCKSIZE], "utf-8", "surrogateescape")
    except tarfile.HeaderError:
        return False
    return True


def _is_hdf5(file: BinaryIO) -> bool:
    """The signature may follow a user block of 512 bytes, or of that times any power of 2."""
    size = file.seek(0, os.SEEK_END)
    for offset in (0, *(2**power for power in range(9, size.bit_length()))):
        file.seek(offset)
        if file.read(4) == b"\x89HDF":
            return True
    return False


def _is_text(start: bytes) -> bool:
    if start.startswith((b"\xff\xfe", b"\xfe\xff")):
        return True
    is_page = start.lstrip().startswith((b"<", b"{"))  # what a server sends in place of the data
    is_plain = start.translate(None, _CONTROL_BYTES) == start and b"\0\0" not in start
    return bool(start.strip()) and is_plain and not is_page


def holds_result(path: Path, kind: str | None) -> bool:
    """Whether xrextremes wrote it."""
    if kind == ZARR:
        files = [path / name for name in ("zarr.json", ".zattrs")]
        return any(b'"xrextremes_stage"' in x.read_bytes() for x in files if x.exists())
    if kind != NETCDF:
        return False
    try:
        with NETCDF4_PYTHON_LOCK, netCDF4.Dataset(path) as file:
            return "xrextremes_stage" in file.ncattrs()
    except OSError:  # damage, which opening it will report
        return False


def is_whole(path: Path, kind: str) -> bool:
    """The libraries read a cut NetCDF-3 or GRIB file without a word. HDF5 checks for itself."""
    size = path.stat().st_size
    with path.open("rb") as file:
        if kind == GRIB:
            file.seek(max(size - 4096, 0))
            return file.read().rstrip(b"\0\r\n\x03").endswith(b"7777")
        return kind != NETCDF or file.read(3) != b"CDF" or size >= _classic_length(file)


def _classic_length(file: BinaryIO) -> float:
    """The length that a NetCDF-3 header promises. The library reads what is missing as zeros."""
    file.seek(3)
    version = file.read(1)
    wide, offset = (8 if version == b"\x05" else 4), (4 if version == b"\x01" else 8)

    def number(size: int = wide) -> int:
        if len(data := file.read(size)) < size:
            raise EOFError
        return int.from_bytes(data, "big")

    def skip(length: int) -> None:
        file.seek(-(-length // 4) * 4, os.SEEK_CUR)

    def entries() -> Iterable[None]:
        number(4)
        for _ in range(number()):
            skip(number())  # the name
            yield

    def skip_attributes() -> None:
        for _ in entries():
            skip(_CLASSIC_SIZES[number(4)] * number())

    try:
        records = number()
        dims = [number() for _ in entries()]
        skip_attributes()
        variables = []
        for _ in entries():
            shape = [dims[number()] for _ in range(number())]
            skip_attributes()
            size = _CLASSIC_SIZES[number(4)] * math.prod(filter(None, shape))
            number()
            variables.append((number(offset), size, 0 in shape))
    except (EOFError, IndexError, OSError):
        return math.inf
    sizes = [size for _, size, is_record in variables if is_record]
    stride = sizes[0] if len(sizes) == 1 else sum(-(-size // 4) * 4 for size in sizes)
    records = 1 if records == 256**wide - 1 else records  # a stream doesn't know how many
    return max(
        (start + size + is_record * (records - 1) * stride for start, size, is_record in variables),
        default=0,
    )
