"""Reading a file's variables in chunks, so that a bad value or a damaged chunk names its file."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import dask.array
import netCDF4
import numpy as np
import xarray as xr
from dask.base import tokenize
from numpy.typing import NDArray

from xrextremes.core.cells import dense
from xrextremes.core.chunking import reading_chunks
from xrextremes.kernels import survey


def lazy_and_checked(path: Path, data: xr.Dataset, fill_values: NDArray) -> xr.Dataset:
    """Chunked by the file's own layout. Reading an undeclared fill value raises."""
    result, stat = data.copy(), path.stat()
    for name, array in data.items():
        if array.ndim and array.dtype.kind in "iuf":
            reader = _Reader(str(path), str(name), array.variable, fill_values)
            token = tokenize(
                str(path.resolve()), name, stat.st_size, stat.st_mtime_ns, fill_values, array.shape
            )
            lazy = dask.array.from_array(
                reader,
                tuple(reading_chunks(array.variable).values()),
                name=f"read-{token}",
                fancy=False,
                meta=np.empty((0,) * array.ndim, reader.dtype),
            )
            result[name] = array.variable.copy(data=lazy, deep=False)
    return result


@dataclass(frozen=True, eq=False)
class _Reader:
    path: str
    name: str
    variable: xr.Variable
    fill_values: NDArray

    @property
    def shape(self) -> tuple[int, ...]:
        return self.variable.shape

    @property
    def ndim(self) -> int:
        return self.variable.ndim

    @property
    def dtype(self) -> np.dtype:
        is_masked = len(self.fill_values) or np.isfinite(self._valid_range()).any()
        return np.result_type(self.variable.dtype, np.float32) if is_masked else self.variable.dtype

    def _unpacked(self, stored: Any) -> Any:
        encoding = self.variable.encoding
        return stored * np.float64(encoding.get("scale_factor", 1)) + encoding.get("add_offset", 0)

    @property
    def _half_step(self) -> float:
        return abs(float(self.variable.encoding.get("scale_factor", 0))) / 2

    def _valid_range(self) -> NDArray:
        """CF calls values outside it missing. Integer limits of packed data are packed too."""
        attrs = self.variable.attrs
        given = attrs.get(
            "valid_range", [attrs.get("valid_min", -np.inf), attrs.get("valid_max", np.inf)]
        )
        if np.shape(given) != (2,) or np.asarray(given).dtype.kind not in "iuf":
            return np.array([-np.inf, np.inf])
        is_packed = any(isinstance(limit, int | np.integer) for limit in given)
        limits = np.array(given, float)
        return (
            np.sort(self._unpacked(limits) if is_packed else limits)
            + np.array([-1, 1]) * self._half_step
        )

    def __getitem__(self, key: Any) -> NDArray:
        try:
            chunk = np.asarray(self.variable[key].values, self.dtype)
        except Exception as error:  # each library has errors of its own
            raise OSError(
                f"{self.name!r} in {self.path} can't be read ({error}). The file may be damaged: "
                "download it again."
            ) from error
        for value in self.fill_values:
            # Loosely, since people write 9.97e36 for NetCDF's 9.969209968386869e36.
            tolerance = max(abs(value) * (1e-3 if abs(value) > 1e15 else 1e-7), self._half_step)
            chunk = np.where(np.abs(chunk - value) <= tolerance, np.nan, chunk)
        if np.isfinite(limits := self._valid_range()).any():
            chunk = np.where((chunk < limits[0]) | (chunk > limits[1]), np.nan, chunk)
        if chunk.size and (value := self._undeclared_fill(chunk)) is not None:
            raise ValueError(
                f"{self.name!r} in {self.path} holds {value:.8g}, which looks like a fill value "
                "that the file does not declare. To read it as missing, pass "
                f"fill_values=[{value:.8g}] to xrextremes.open(), or "
                f"--fill-value={value:.8g} to the command."
            )
        return chunk

    def _undeclared_fill(self, chunk: NDArray) -> float | None:
        ends = float(np.fmin.reduce(chunk, axis=None)), float(np.fmax.reduce(chunk, axis=None))
        encoding = self.variable.encoding
        stored = np.dtype(encoding.get("dtype", float))
        if (
            stored.kind in "iu"
            and stored.itemsize > 1
            and not {"_FillValue", "missing_value"} & set(encoding)
        ):
            unwritten = float(self._unpacked(netCDF4.default_fillvals[stored.str[1:]]))
            # Packing may use the whole range, but then real values lie close to its end.
            is_fill = np.abs(chunk - unwritten) <= self._half_step
            if (
                is_fill.any()
                and (is_fill | ~(np.abs(chunk - unwritten) < 6000 * self._half_step)).all()
            ):
                return unwritten
        if max(map(abs, ends)) > survey.SUSPECT_MAGNITUDE:
            rows = dense(np.atleast_1d(chunk), np.result_type(self.dtype, np.float32))
            evidence = survey.gather_evidence(rows.reshape(-1, rows.shape[-1]))
            if survey.holds_fill_values(np.bitwise_or.reduce(evidence)):
                finite = chunk[np.isfinite(chunk)]
                return float(
                    finite.max() if finite.max() >= 9e19 or finite.min() > -999 else finite.min()
                )
        return None
