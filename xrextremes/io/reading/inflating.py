"""Reading a NetCDF-4 variable's zlib chunks outside the library, which inflates under a lock.

h5py says where the chunks lie. Whatever is not understood here, damage included, is left to the
library: it then gives the values, or the error.
"""

import functools
import itertools
import math
import os
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import deflate
import numpy as np
from numpy.typing import NDArray
from xarray.backends.netCDF4_ import NETCDF4_PYTHON_LOCK

from xrextremes.kernels.unpacking import fletcher32, unshuffle

STORED_AS = "xrextremes_stored_as"  # in a variable's encoding: its path in the file
_DEFLATE, _SHUFFLE, _FLETCHER32 = 1, 2, 3  # HDF5's numbers
_FEWEST_BYTES = 2**12  # in a chunk: the library's loop over smaller ones is faster than Python's
_LEAST_READ = 2**18  # for which the list of chunks is worth fetching
Shape = tuple[int, ...]


class _LeftToLibraryError(Exception):
    pass


@dataclass(frozen=True)
class _Layout:
    shape: Shape
    chunk: Shape
    dtype: np.dtype
    filters: tuple[int, ...]  # in the order in which they were applied
    table: NDArray  # for each chunk: where it starts, its bytes (0 if unwritten), skipped filters


def inflated(path: Path, name: str, shape: Shape, key: Any) -> NDArray | None:
    """The stored values within these slices, or None if the library has to read them."""
    is_box = isinstance(key, tuple) and len(key) == len(shape) and sys.byteorder == "little"
    if not (is_box and all(isinstance(x, slice) and x.step in (None, 1) for x in key)):
        return None
    box = [range(*x.indices(size)) for x, size in zip(key, shape, strict=True)]
    if 4 * math.prod(map(len, box)) < _LEAST_READ:
        return None
    try:
        with path.open("rb", buffering=0) as file:
            facts = os.fstat(file.fileno())
            layout = _layout(path, name, (facts.st_ino, facts.st_size, facts.st_ctime_ns))
            return None if layout is None or layout.shape != shape else _read(file, layout, box)
    except (OSError, deflate.DeflateError, _LeftToLibraryError):
        return None


@functools.lru_cache(maxsize=64)
def _layout(path: Path, name: str, version: tuple[int, ...]) -> _Layout | None:
    import h5py

    # Both libraries may be built on one HDF5, which is not thread-safe.
    try:
        with NETCDF4_PYTHON_LOCK, h5py.File(path, "r") as file:
            group, _, own = name.rpartition("/")
            renamed = f"{group}/_nc4_non_coord_{own}"  # if a dimension has its name
            data = file[renamed if renamed in file else name]
            settings = data.id.get_create_plist()
            filters = tuple(settings.get_filter(i)[0] for i in range(settings.get_nfilters()))
            if (
                filters.count(_DEFLATE) != 1
                or not set(filters) <= {_DEFLATE, _SHUFFLE, _FLETCHER32}
                or file.userblock_size  # versions differ on whether offsets count it
                or data.file.filename != file.filename  # a link to another file
                # HDF5 1.10 lists chunks at wrong places if a later dimension alone is unlimited.
                or (data.maxshape.count(None) == 1 and data.maxshape[0] is not None)
                or data.dtype.kind not in "iuf"
                or data.dtype.itemsize > 8
                or not data.id.get_type().equal(h5py.h5t.py_create(data.dtype))
                or math.prod(data.chunks) * data.dtype.itemsize < _FEWEST_BYTES
            ):
                return None
            found: list[Any] = []
            data.id.chunk_iter(found.append)
            shape, chunk, dtype = data.shape, data.chunks, data.dtype
        table = np.zeros((*-(-np.array(shape) // chunk), 3), np.int64)
        places = np.array([x.chunk_offset for x in found]) // chunk
        table[tuple(places.T)] = [(x.byte_offset, x.size, x.filter_mask) for x in found]
    except Exception:  # h5py has errors of many kinds
        return None
    return _Layout(shape, chunk, dtype, filters, table)


def _read(file: BinaryIO, layout: _Layout, box: list[range]) -> NDArray:
    values = np.empty(tuple(map(len, box)), layout.dtype)
    width, size = values.itemsize, math.prod(layout.chunk) * values.itemsize
    axes = [_overlaps(own, length) for own, length in zip(box, layout.chunk, strict=True)]
    for overlap in itertools.product(*axes):
        place, of_chunk, of_box = zip(*overlap, strict=True)
        start, stored, skipped = layout.table[place].tolist()
        filters = [x for i, x in enumerate(layout.filters) if not skipped >> i & 1]
        is_shuffled = filters[:1] == [_SHUFFLE] and width > 1
        file.seek(start)
        data = _unfiltered(file.read(stored), filters[is_shuffled:], size, width)
        if is_shuffled:  # straight to its place, which spares a copy
            sizes = tuple(x.stop - x.start for x in of_box)
            sources, targets, length = _runs(sizes, layout.chunk, values.shape)
            corner = np.ravel_multi_index([x.start for x in of_chunk], layout.chunk)
            words = values.reshape(-1).view(f"u{width}")
            words = words[np.ravel_multi_index([x.start for x in of_box], values.shape) :]
            unshuffle(data.reshape(width, -1), sources + corner, words, targets, length)
        else:
            values[of_box] = data.view(layout.dtype).reshape(layout.chunk)[of_chunk]
    return values


def _overlaps(wanted: range, size: int) -> list[tuple[int, slice, slice]]:
    """Along one axis: each chunk's number, and the overlap within it and within what is wanted."""
    found = []
    for index in range(wanted.start // size, -(-wanted.stop // size)):
        start, stop = max(wanted.start, index * size), min(wanted.stop, (index + 1) * size)
        of_chunk, of_box = (slice(start - x, stop - x) for x in (index * size, wanted.start))
        found.append((index, of_chunk, of_box))
    return found


@functools.lru_cache(maxsize=16)
def _runs(box: Shape, source: Shape, target: Shape) -> tuple[NDArray, NDArray, int]:
    """Where a box's runs of consecutive values start in two flattened arrays, and their length."""
    axis = len(box) - 1
    while axis and box[axis] == source[axis] == target[axis]:
        axis -= 1
    corners = np.indices(box[:axis] + (1,) * (len(box) - axis)).reshape(len(box), -1)
    sources, targets = (np.ravel(np.ravel_multi_index(tuple(corners), x)) for x in (source, target))
    return sources, targets, math.prod(box[axis:])


def _unfiltered(stored: bytes, filters: list[int], size: int, width: int) -> NDArray:
    data: NDArray = np.frombuffer(stored, np.uint8)
    while filters and len(data):
        last = filters.pop()
        if last == _DEFLATE:
            inflated_size = size + 4 * filters.count(_FLETCHER32)
            data = np.frombuffer(deflate.zlib_decompress(data, inflated_size), np.uint8)
        elif last == _FLETCHER32:
            data, checksum = data[:-4], int.from_bytes(bytes(data[-4:]), "little")
            if fletcher32(data) != checksum:
                raise _LeftToLibraryError
        elif width > 1:
            count, first = len(data) // width, np.zeros(1, np.intp)
            planes, data = data[: count * width].reshape(width, -1), data.copy()
            unshuffle(planes, first, data[: count * width].view(f"u{width}"), first, count)
    if len(data) != size:
        raise _LeftToLibraryError
    return data
