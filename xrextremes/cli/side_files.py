"""Maps and covariates that options name as FILE or FILE:VARIABLE."""

from pathlib import Path
from typing import Any

import xarray as xr

from xrextremes.core.calendars import holds_dates
from xrextremes.io.reading.chunks import FillValueError
from xrextremes.io.reading.opening import open_fields
from xrextremes.models.years import year_covariate
from xrextremes.sampling.columns import ROLE


def locate(text: str) -> tuple[Path, str | None]:
    path, _, name = text.rpartition(":")
    if Path(text).exists():
        return Path(text), None
    if path and Path(path).exists():
        return Path(path), name
    raise FileNotFoundError(f"There is no file {text!r}. Give FILE or FILE:VARIABLE.")


def table_options(reading: dict[str, Any]) -> dict[str, Any]:
    """The reading options that hold for every table of a run."""
    return {key: reading[key] for key in ("date_format", "decimal") if key in reading}


def read_variable(text: str, reading: dict[str, Any], likely: str | None = None) -> xr.DataArray:
    """`likely` is the variable to take, if the text names none and the file has several."""
    path, name = locate(text)
    with open_fields(path, name, **table_options(reading)) as data:
        names = [str(key) for key, array in data.items() if array.ndim and not holds_dates(array)]
        headings = {data[key].attrs.get("heading"): key for key in names}
        if name is None:
            measured = [x for x in names if ROLE not in data[x].attrs]
            measured = [x for x in measured if x.lower() == str(likely).lower()] or measured
            name = measured[0] if len(measured) == 1 else None
        elif name not in names:
            name = headings.get(name, name)
        if name is None or name not in data.variables:
            raise ValueError(
                f"Say which variable of {path} to use, as {path}:NAME. It has {names}."
            )
        try:
            return data[name].load(scheduler="synchronous")
        except FillValueError as error:
            raise ValueError(
                f"{name!r} in {path} holds {error.value:.8g}, which looks like a fill value. Leave "
                "those entries empty."
            ) from None


def read_covariate(
    text: str, sample: xr.Dataset, reading: dict[str, Any]
) -> tuple[str, xr.DataArray]:
    name, _, source = text.partition("=")
    if source:
        return name, read_variable(source, reading, name)
    if name != "year":
        raise ValueError(
            f"Give the covariate as NAME=FILE[:VARIABLE], or as year, not as {text!r}."
        )
    return name, year_covariate(sample)
