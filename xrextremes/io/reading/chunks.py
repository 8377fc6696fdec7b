"""Reading a file's variables in chunks, so that a bad value or a damaged chunk names its file."""

import contextlib
import functools
import math
import uuid
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import dask.array
import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xrextremes.core.notices import Tally, notify, on_worker
from xrextremes.io.reading.decoding import PACKING, Decoder
from xrextremes.io.reading.detection import NETCDF
from xrextremes.io.reading.downloads import Downloads
from xrextremes.io.reading.graphs import MOST_LISTED_TASKS, listed
from xrextremes.io.reading.inflating import STORED_AS, inflated
from xrextremes.io.reading.options import ReadOptions
from xrextremes.io.reading.pieces import TAKEN, Taken
from xrextremes.io.reading.remote import Remote, RemoteError, giving_up_together
from xrextremes.io.reading.sources import Source
from xrextremes.io.reading.versions import VERSION, ChangedInputError


class FillValueError(ValueError):
    def __init__(self, name: str, path: str, value: float) -> None:
        super().__init__(name, path, value)
        self.name, self.path, self.value = name, path, value

    def __str__(self) -> str:
        return (
            f"{self.name!r} in {self.path} holds {self.value:.7g}, which looks like a fill value "
            "that the file does not declare. To read it as missing, pass "
            f"fill_values=[{self.value:.7g}] to xrextremes.open(), or "
            f"--fill-value={self.value:.7g} to the command."
        )


def decoded(
    source: Source, name: Hashable, variable: xr.Variable, options: ReadOptions, is_eager: bool
) -> xr.Variable:
    """A series, chunked by the file's own layout. Reading an undeclared fill value raises."""
    settings: dict[str, Any] = {
        "is_netcdf": source.kind == NETCDF,
        "fill_values": options.fill_values,
        "valid_range": options.valid_range,
    }
    decoder = Decoder.of(variable.dtype, variable.attrs, **settings)
    if decoder.dtype.kind != "f" and decoder.unwritten is not None:
        # Integers stay integers, unless the record starts or ends with unwritten rows.
        corners = [variable[(end,) * variable.ndim].values for end in (0, -1)]
        has_gaps = decoder.unwritten in corners
        decoder = Decoder.of(variable.dtype, variable.attrs, **settings, has_gaps=has_gaps)
    if decoder.declared and decoder.limits is None:
        notify(
            f"{name!r} in {source} declares a valid range that no value can lie in "
            f"({decoder.declared}). The range is ignored."
        )
    tally = options.findings.tallies.setdefault(str(name), Tally(str(name)))
    has_server = isinstance(source.origin, Remote) and source.origin.has_server
    downloads = options.downloads if has_server else None
    reader = _Reader(source, str(name), variable, decoder, tally, downloads, options.has_many_files)
    if is_eager:
        with contextlib.suppress(FillValueError):  # which is raised only if the series is used
            return _like(variable, reader[...], decoder)
    return _lazy(reader)


def decoded_labels(source: Source, name: Hashable, variable: xr.Variable) -> xr.Variable:
    """Times, positions and the like, which no range or guess removes. Only maps stay lazy."""
    settings: dict[str, Any] = {"is_netcdf": source.kind == NETCDF, "valid_range": False}
    decoder = Decoder.of(variable.dtype, variable.attrs, **settings)
    if variable.ndim > 1 and variable.size:
        return _lazy(_Reader(source, str(name), variable, decoder, None))
    stored = _Reader(source, str(name), variable, decoder, None).stored(...)
    # A scalar that was never written, such as a projection's, only carries attributes.
    has_gaps = bool(variable.ndim and decoder.unwritten and (stored == decoder.unwritten).any())
    decoder = Decoder.of(variable.dtype, variable.attrs, **settings, has_gaps=has_gaps)
    return _like(variable, decoder.decode(stored)[0], decoder)


def _like(variable: xr.Variable, data: Any, decoder: Decoder) -> xr.Variable:
    attrs = {key: value for key, value in variable.attrs.items() if key not in PACKING}
    packing = {key: value for key, value in variable.attrs.items() if key in PACKING}
    encoding = variable.encoding | packing | {"packing_step": decoder.step}
    of_whole = ("chunks", "shards", "preferred_chunks") if TAKEN in encoding else ()
    for key in (STORED_AS, TAKEN, VERSION, *of_whole):
        encoding.pop(key, None)
    return xr.Variable(variable.dims, data, attrs, encoding)


def _lazy(reader: "_Reader") -> xr.Variable:
    taken, is_remote = Taken.of(reader.variable), reader.downloads is not None
    chunks = taken.task_chunks(reader.dtype, is_remote)
    if reader.downloads is not None:
        selected = reader.variable.size * reader.variable.dtype.itemsize
        reader.downloads.add(reader.name, *taken.download_cost(chunks), selected)
    if reader.source.kind == NETCDF and math.prod(map(len, chunks)) <= MOST_LISTED_TASKS:
        lazy = listed(reader.__getitem__, chunks, reader.dtype)
        return _like(reader.variable, lazy, reader.decoder)
    # A key of its own for each opening: no date or size proves that a file or store is unchanged.
    lazy = dask.array.from_array(
        reader,
        chunks,
        name=f"read-{uuid.uuid4().hex}",
        fancy=False,
        getitem=_whole_piece if is_remote else None,
        meta=np.empty((0,) * reader.ndim, reader.dtype),
    )
    return _like(reader.variable, lazy, reader.decoder)


def _whole_piece(reader: "_Reader", key: Any) -> NDArray:
    """Dask would narrow its own getter to a later selection, and such a piece can't be kept."""
    return reader[key]


@dataclass(frozen=True, eq=False)
class _Reader:
    source: Source
    name: str
    variable: xr.Variable
    decoder: Decoder
    tally: Tally | None  # None for labels, which are not checked
    downloads: Downloads | None = None  # of a remote series
    is_closed: bool = False  # most likely, to make room for other files

    @property
    def path(self) -> str:
        return str(self.source)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.variable.shape

    @property
    def ndim(self) -> int:
        return self.variable.ndim

    @property
    def dtype(self) -> np.dtype:
        return self.decoder.dtype

    def stored(self, key: Any) -> NDArray:
        read = functools.partial(self._checked_read, key)
        if self.downloads is None:
            return read()
        return self.downloads.piece(f"{self.path} {self.name} {key}", read)

    def _checked_read(self, key: Any) -> NDArray:
        is_box = isinstance(key, tuple) and all(isinstance(x, slice) for x in key)
        version = self.variable.encoding.get(VERSION)
        try:
            with giving_up_together():
                if is_box and len(key) == self.ndim:
                    return Taken.of(self.variable).read(key, self._box)
                return self.variable[key].values
        except (RemoteError, ChangedInputError, Warning):
            raise
        except Exception as error:  # each library has errors of its own
            raise OSError(
                f"{self.name!r} in {self.path} can't be read ({error}). The file may be damaged: "
                "download it again."
            ) from error
        finally:
            if version is not None:  # a change is also the likeliest cause of an error
                version.check_read()

    def _box(self, box: tuple[slice, ...]) -> NDArray:
        whole = Taken.of(self.variable).whole
        name, version = whole.encoding.get(STORED_AS), whole.encoding.get(VERSION)
        # Inflating goes by the path. The library still has the old file, if another took its place.
        if name is not None and version is not None and version.is_current:
            values = inflated(self.source.local(), name, whole.shape, box, self.is_closed)
            if values is not None and version.is_current:
                return values
        return whole[box].values

    def __getitem__(self, key: Any) -> NDArray:
        values, outside, suspect = self.decoder.decode(self.stored(key))
        if self.tally is None:
            return values
        if suspect is not None:
            raise FillValueError(self.name, self.path, suspect)
        if outside.number:
            tally = Tally(self.name) if on_worker() else self.tally
            tally.add(self.path, repr(key), outside, self.decoder.declared)
            if tally.number > 10 * tally.reported:  # not a warning for each of a thousand files
                tally.reported = tally.number
                notify(tally)
        return values
