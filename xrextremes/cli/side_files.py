"""Maps and covariates that options name as FILE or FILE:VARIABLE."""

from pathlib import Path

import pandas as pd
import xarray as xr

from xrextremes.core.calendars import holds_dates
from xrextremes.core.flags import Status
from xrextremes.io.files import open_file
from xrextremes.models.alignment import covariate_dim
from xrextremes.sampling.survey import status_of_values


def locate(text: str) -> tuple[Path, str | None]:
    path, _, name = text.rpartition(":")
    if Path(text).exists():
        return Path(text), None
    if path and Path(path).exists():
        return Path(path), name
    raise FileNotFoundError(f"There is no file {text!r}. Give FILE or FILE:VARIABLE.")


def read_variable(text: str) -> xr.DataArray:
    path, name = locate(text)
    with (
        _read_table(path) if path.suffix.lower() in (".csv", ".txt") else open_file(path)[0] as data
    ):
        names = [str(key) for key, array in data.items() if array.ndim and not holds_dates(array)]
        if name is None and len(names) == 1:
            name = names[0]
        if name not in names:
            raise ValueError(
                f"Say which variable of {path} to use, as {path}:NAME. It has {names}."
            )
        array = data[name].load()
    if status_of_values(array.values.reshape(1, -1).astype(float))[0] == Status.FILL_VALUES:
        raise ValueError(
            f"{name!r} in {path} holds a fill value such as -9999. Leave those entries empty."
        )
    return array


def _read_table(path: Path) -> xr.Dataset:
    """A header line, then years or ISO dates in the first column and numbers in the others."""
    form = "It needs a header, then years or dates such as 2001-07-31, and numbers with a point."
    try:
        table = pd.read_csv(
            path,
            sep=None,
            engine="python",
            encoding="utf-8-sig",
            comment="#",
            skipinitialspace=True,
            index_col=False,
        )
        table = table.dropna(how="all").dropna(how="all", axis=1).rename(columns=str.strip)
        labels = table.iloc[:, 0]
        if not pd.api.types.is_numeric_dtype(labels):
            labels = pd.to_datetime(labels, format="ISO8601")
        elif not (labels % 1 == 0).all():
            raise ValueError("the years are not whole numbers")
        else:
            labels = labels.astype(int)
        columns = {
            name: ("time", table[name].astype(float).to_numpy()) for name in table.columns[1:]
        }
    except Exception as error:  # the sniffer and the parser each have their own
        raise ValueError(
            f"{path} can't be read as a table ({str(error).splitlines()[0]}). {form}"
        ) from error
    return xr.Dataset(columns, {"time": labels.to_numpy()})


def read_covariate(text: str, sample: xr.Dataset) -> tuple[str, xr.DataArray]:
    name, _, source = text.partition("=")
    if source:
        return name, read_variable(source)
    labels = sample[covariate_dim(sample)]
    if name != "year" or labels.name not in sample.coords:
        raise ValueError(
            f"Give the covariate as NAME=FILE[:VARIABLE], or as year, not as {text!r}."
        )
    return name, labels.dt.year if holds_dates(labels) else labels
