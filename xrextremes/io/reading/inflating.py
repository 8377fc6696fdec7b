"""Reading a NetCDF-4 variable outside the library, which reads and inflates under one lock.

h5py says where the chunks lie. Whatever is not understood here, damage included, is left to the
library: it then gives the values, or the error.
"""

import functools
import itertools
import math
import os
import sys
from dataclasses import dataclass
from io import FileIO
from pathlib import Path
from typing import Any

import deflate
import numpy as np
from numpy.typing import NDArray
from xarray.backends.netCDF4_ import NETCDF4_PYTHON_LOCK

from xrextremes.kernels.unpacking import fletcher32, unshuffle

STORED_AS = "xrextremes_stored_as"  # in a variable's encoding: its path in the file
_DEFLATE, _SHUFFLE, _FLETCHER32 = 1, 2, 3  # HDF5's numbers
_FEWEST_BYTES = 2**12  # in a chunk: the library's loop over smaller ones is faster than Python's
_SHORTEST_RUN = 2**16  # of bytes without filters, for the same reason
_LEAST_READ = 2**18  # for which the list of chunks is worth fetching
Shape = tuple[int, ...]
Box = tuple[slice, ...]


class _LeftToLibraryError(Exception):
    pass


@dataclass(frozen=True)
class _Layout:
    shape: Shape
    chunk: Shape  # a contiguous variable is one chunk
    dtype: np.dtype
    filters: tuple[int, ...]  # in the order in which they were applied
    table: NDArray  # for each chunk: where it starts, its bytes (0 if unwritten), skipped filters


def inflated(
    path: Path, name: str, shape: Shape, key: Any, is_closed: bool = False
) -> NDArray | None:
    """The stored values within these slices, or None if the library has to read them.

    If the library would first have to open the file again, even a few values are read faster here.
    """
    is_box = isinstance(key, tuple) and len(key) == len(shape) and sys.byteorder == "little"
    if not (is_box and all(isinstance(x, slice) and x.step in (None, 1) for x in key)):
        return None
    box = [range(*x.indices(size)) for x, size in zip(key, shape, strict=True)]
    if 4 * math.prod(map(len, box)) < (1 if is_closed else _LEAST_READ):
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
        with NETCDF4_PYTHON_LOCK:
            # The objects of h5py's high-level interface would cost more than a small file's values.
            file = h5py.h5f.open(os.fsencode(path), h5py.h5f.ACC_RDONLY)
            try:
                return _layout_in(file, name)
            finally:
                file.close()
    except Exception:  # h5py has errors of many kinds
        return None


def _layout_in(file: Any, name: str) -> _Layout | None:
    import h5py

    group, _, own = name.rpartition("/")
    renamed = f"{group}/_nc4_non_coord_{own}".encode()  # if a dimension has its name
    data = h5py.h5d.open(file, renamed if file.links.exists(renamed) else name.encode())
    try:
        settings, space, dtype = data.get_create_plist(), data.get_space(), data.dtype
        filters = tuple(settings.get_filter(i)[0] for i in range(settings.get_nfilters()))
        is_chunked, shape = settings.get_layout() == h5py.h5d.CHUNKED, space.shape
        chunk = settings.get_chunk() if is_chunked else shape
        unlimited = [x == h5py.h5s.UNLIMITED for x in space.get_simple_extent_dims(True)]
        if (
            filters.count(_DEFLATE) != bool(filters)
            or not set(filters) <= {_DEFLATE, _SHUFFLE, _FLETCHER32}
            or file.get_create_plist().get_userblock()  # not all versions' offsets count it
            or h5py.h5f.get_name(data) != h5py.h5f.get_name(file)  # a link to another file
            # HDF5 1.10 lists chunks at wrong places if a later dimension alone is unlimited.
            or (sum(unlimited) == 1 and not unlimited[0])
            or dtype.kind not in "iuf"
            or dtype.itemsize > 8
            or not data.get_type().equal(h5py.h5t.py_create(dtype))
            or math.prod(chunk) * dtype.itemsize < _FEWEST_BYTES
        ):
            return None
        table = np.zeros((*-(-np.array(shape) // chunk), 3), np.int64)
        if is_chunked:
            found: list[Any] = []
            data.chunk_iter(found.append)
            places = np.array([x.chunk_offset for x in found]) // chunk
            table[tuple(places.T)] = [(x.byte_offset, x.size, x.filter_mask) for x in found]
        elif (start := data.get_offset()) is not None:  # unless it lies in the header or elsewhere
            table[...] = start, data.get_storage_size(), 0
        return _Layout(shape, chunk, dtype, filters, table)
    finally:
        data.close()


def _read(file: FileIO, layout: _Layout, box: list[range]) -> NDArray:
    values = np.empty(tuple(map(len, box)), layout.dtype)
    width, size = values.itemsize, math.prod(layout.chunk) * values.itemsize
    words = values.reshape(-1).view(f"u{width}")
    axes = [_overlaps(own, length) for own, length in zip(box, layout.chunk, strict=True)]
    for overlap in itertools.product(*axes):
        place, of_chunk, of_box = zip(*overlap, strict=True)
        start, stored, skipped = layout.table[place].tolist()
        filters = [x for i, x in enumerate(layout.filters) if not skipped >> i & 1]
        is_shuffled = filters[:1] == [_SHUFFLE] and width > 1
        if not layout.filters:
            if stored != size:  # it was never written
                raise _LeftToLibraryError
            runs = _runs_between(layout.chunk, of_chunk, values.shape, of_box)
            _read_runs(file, start, words, *runs)
            continue
        file.seek(start)
        data = _unfiltered(file.read(stored), filters[is_shuffled:], size, width)
        if is_shuffled:  # straight to its place, which spares a copy
            sources, targets, length = _runs_between(layout.chunk, of_chunk, values.shape, of_box)
            unshuffle(data.reshape(width, -1), sources, words, targets, length)
        else:
            values[of_box] = data.view(layout.dtype).reshape(layout.chunk)[of_chunk]
    return values


def _read_runs(
    file: FileIO, start: int, words: NDArray, sources: NDArray, targets: NDArray, length: int
) -> None:
    """Of a chunk without filters, straight to their places."""
    if length < len(words) and length * words.itemsize < _SHORTEST_RUN:
        raise _LeftToLibraryError
    for source, target in zip(sources.tolist(), targets.tolist(), strict=True):
        file.seek(start + source * words.itemsize)
        if file.readinto(words[target : target + length].data) != length * words.itemsize:
            raise _LeftToLibraryError


def _overlaps(wanted: range, size: int) -> list[tuple[int, slice, slice]]:
    """Along one axis: each chunk's number, and the overlap within it and within what is wanted."""
    found = []
    for index in range(wanted.start // size, -(-wanted.stop // size)):
        start, stop = max(wanted.start, index * size), min(wanted.stop, (index + 1) * size)
        of_chunk, of_box = (slice(start - x, stop - x) for x in (index * size, wanted.start))
        found.append((index, of_chunk, of_box))
    return found


def _runs_between(
    source: Shape, of_source: Box, target: Shape, of_target: Box
) -> tuple[NDArray, NDArray, int]:
    """As `_runs`, for a box that lies at these places in the two arrays."""
    sources, targets, length = _runs(tuple(x.stop - x.start for x in of_source), source, target)
    sources = sources + np.ravel_multi_index([x.start for x in of_source], source)
    return sources, targets + np.ravel_multi_index([x.start for x in of_target], target), length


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
