"""What all parts of the accessor share: the data, and the types of some arguments."""

from __future__ import annotations

from typing import TYPE_CHECKING, TypeAlias

if TYPE_CHECKING:
    import datetime
    import os
    from collections.abc import Mapping, Sequence

    import numpy as np
    import pandas as pd
    import xarray as xr

    Associated = Mapping[str, xr.DataArray | str] | Sequence[xr.DataArray | str] | xr.DataArray
    Places: TypeAlias = Mapping[str, tuple[float, float]] | pd.DataFrame | str | os.PathLike[str]
    Date = str | int | datetime.date | np.datetime64


class Accessor:
    """Holds the DataArray or Dataset on which `.ev` was called."""

    def __init__(self, data: xr.DataArray | xr.Dataset) -> None:
        self._data = data
