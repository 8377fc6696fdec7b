"""Reading a file's variables in chunks, so that a bad value or a damaged chunk names its file."""

import contextlib
import uuid
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import dask.array
import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xrextremes.core.chunking import reading_chunks
from xrextremes.core.notices import Tally, notify, on_worker
from xrextremes.io.reading.decoding import PACKING, Decoder
from xrextremes.io.reading.detection import NETCDF
from xrextremes.io.reading.inflating import STORED_AS, inflated
from xrextremes.io.reading.options import ReadOptions
from xrextremes.io.reading.sources import Source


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
            f"{name!r} in {source} declares a range that admits nothing "
            f"({decoder.declared}). It is ignored."
        )
    tally = options.findings.tallies.setdefault(str(name), Tally(str(name)))
    reader = _Reader(source, str(name), variable, decoder, tally)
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
    encoding.pop(STORED_AS, None)
    return xr.Variable(variable.dims, data, attrs, encoding)


def _lazy(reader: "_Reader") -> xr.Variable:
    like = reader.variable.copy(
        deep=False, data=np.broadcast_to(np.empty((), reader.dtype), reader.shape)
    )
    # A key of its own for each opening: no date or size proves that a file or store is unchanged.
    lazy = dask.array.from_array(
        reader,
        tuple(reading_chunks(like).values()),
        name=f"read-{uuid.uuid4().hex}",
        fancy=False,
        meta=np.empty((0,) * reader.ndim, reader.dtype),
    )
    return _like(reader.variable, lazy, reader.decoder)


@dataclass(frozen=True, eq=False)
class _Reader:
    source: Source
    name: str
    variable: xr.Variable
    decoder: Decoder
    tally: Tally | None  # None for labels, which are not checked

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
        try:
            if (name := self.variable.encoding.get(STORED_AS)) is not None:
                values = inflated(self.source.local(), name, self.shape, key)
                if values is not None:
                    return values
            return self.variable[key].values
        except Exception as error:  # each library has errors of its own
            raise OSError(
                f"{self.name!r} in {self.path} can't be read ({error}). The file may be damaged: "
                "download it again."
            ) from error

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
