"""The header of a NetCDF file, read with the library alone, so that files compare cheaply."""

import hashlib
from collections.abc import Collection, Hashable, Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from xarray.backends.netCDF4_ import NETCDF4_PYTHON_LOCK

from xrextremes.io.reading.backends import file_manager, mark_stored
from xrextremes.io.reading.sources import Source
from xrextremes.io.reading.versions import VERSION, Version


class Declared(NamedTuple):
    """What a header says of one variable."""

    dims: tuple[str, ...]
    dtype: Any
    kind: type  # which tells an enumeration or a ragged type from plain numbers
    attrs: dict[str, Any]

    def fingerprint(self, free: Collection[str]) -> Hashable:
        """Equal for two variables that differ at most in the values of the `free` attributes."""
        attrs = tuple((k, None if k in free else fingerprint(x)) for k, x in self.attrs.items())
        return self.dims, self.dtype, self.kind, attrs


@dataclass(frozen=True)
class Header:
    """Of a file without groups. The file stays open until its `manager` is closed."""

    manager: Any
    version: Version
    sizes: dict[str, int]
    attrs: dict[str, Any]
    variables: dict[str, Declared]

    @classmethod
    def of(cls, source: Source) -> "Header | None":
        manager, version = file_manager(source)
        with NETCDF4_PYTHON_LOCK:
            file = manager.acquire(needs_lock=False)
            if file.groups:
                manager.close(needs_lock=False)
                return None
            sizes = {name: len(dim) for name, dim in file.dimensions.items()}
            variables = {
                name: Declared(x.dimensions, x.dtype, type(x.datatype), x.__dict__)
                for name, x in file.variables.items()
            }
            attrs = file.__dict__
        return cls(manager, version, sizes, attrs, variables)

    def values(self, names: Iterable[str]) -> dict[str, NDArray]:
        """The stored values, undecoded."""
        with NETCDF4_PYTHON_LOCK:
            file = self.manager.acquire(needs_lock=False)
            file.set_auto_maskandscale(False)
            file.set_auto_chartostring(False)
            return {name: np.asarray(file.variables[name][...]) for name in names}

    def unread(self, names: Iterable[str]) -> dict[Hashable, xr.Variable]:
        """Numeric variables as xarray's backend gives them, with nothing read or decoded."""
        store = xr.backends.NetCDF4DataStore(self.manager, mode="r")
        stored, variables = store.ds.variables, dict[Hashable, xr.Variable]()
        for name in names:
            variables[name] = store.open_store_variable(name, stored[name])
            variables[name].encoding[VERSION] = self.version
            mark_stored(variables[name], f"/{name}")
        return variables


def fingerprint(value: Any) -> Hashable:
    """Equal for two attributes or arrays only if their types and all their bits are equal."""
    if isinstance(value, str | None):
        return value
    array = np.asarray(value)
    if array.dtype == object:
        return array.shape, tuple(map(fingerprint, array.flat))
    return array.dtype, array.shape, hashlib.sha256(array.tobytes()).digest()
