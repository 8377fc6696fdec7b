"""The functions of the package: opening files, and joining samples."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from xrextremes.accessor.layers import io, sampling
from xrextremes.core.docstrings import with_shared_docs
from xrextremes.core.provenance import recorded

if TYPE_CHECKING:
    import os
    from collections.abc import Hashable, Iterable, Mapping, Sequence

    import xarray as xr

    from xrextremes.accessor.base import Date
    from xrextremes.core.arguments import Numbers


@with_shared_docs
@recorded
def open(
    paths: str | os.PathLike[str] | Iterable[str | os.PathLike[str]],
    *,
    variables: str | Iterable[str] | None = None,
    fill_values: Numbers | None = None,
    valid_range: bool = True,
    overlap: str = "error",
    date_format: str | None = None,
    decimal: str | None = None,
    station: str | None = None,
    where: Mapping[str, Any] | None = None,
    quality: Mapping[str, Any] | None = None,
    sheet: str | Iterable[str] | None = None,
    bounds: tuple[float, float, float, float] | None = None,
    start: Date | None = None,
    end: Date | None = None,
    storage_options: Mapping[str, Any] | None = None,
) -> xr.Dataset:
    """Open files as one lazy Dataset, joined along time and chunked for sampling.

    The files may be given in any order, and may overlap where their values agree. ERA5's `expver`
    is merged, ensemble members and stations become a dimension, and along-track files are joined
    end to end. Wind components u and v also give a `wind_speed`.

    A saved sample, fit or set of maps opens as it is. Several saved samples open as the members of
    an ensemble, which are named after their files.

    Files that disagree or are truncated raise an error that names them. A warning reports anything
    that is left out, masked or changed.

    Parameters
    ----------
    paths : str, path-like or list of these
        NetCDF, GRIB, CSV or Excel files, Zarr stores or their URLs, archives, folders, or glob
        patterns.
    variables : str or list of str, optional
        The variables to keep. A problem in any other variable then raises no error. By default all
        are kept.
    fill_values : float or list of float, optional
        Values to read as NaN, besides those that the files declare. A typical fill value such as
        1e20 or -9999 raises an error when it is read, unless it is declared in the file or listed
        here.
    valid_range : bool, default: True
        Whether to read values outside a declared `valid_range`, `valid_min` or `valid_max` as NaN.
        False keeps those values.
    overlap : {"error", "first", "last"}, default: "error"
        What to do where files have different values for the same time: raise an error, or keep the
        value of the first or of the last file. The files are ordered by their first time.
    date_format : str, optional
        The format of the dates in a table, such as "%d/%m/%Y". It is needed only if the table
        itself leaves the format in doubt.
    decimal : {".", ","}, optional
        The decimal mark of a table. It is needed only if the table itself leaves it in doubt.
    station : str, optional
        The column or variable that names the station of each row. With "file", each file or each
        chosen sheet is one station, and gives the station its name. By default the column is
        recognised automatically.
    where : dict, optional
        The rows of a table to keep, as the accepted values of some columns:
        `{"ELEMENT": "PRCP", "duration": [60, 1440]}`. By default all rows are kept.
    quality : dict, optional
        The good values of each quality flag, such as `{"Q_RR": [0]}`, with "" for a blank. Where a
        flag has any other value, the series that it describes become NaN. By default no flag is
        applied.
    sheet : str or list of str, optional
        The sheets of a workbook to read, by name or by a pattern such as "*". It is needed if
        several sheets hold data.
    bounds : tuple of float, optional
        The region to keep, as (west, east, south, north) in degrees, edges included. It may cross
        the prime meridian or the date line, as (-10, 5, 50, 62) and (170, -170, -50, -30) do.
        Chunks and files outside the region are not read.
    start, end : str, int, datetime.date or numpy.datetime64, optional
        The first and the last date to keep, such as "1991" and "2020-06". The year or month that is
        named is kept in full. Chunks and files outside these dates are not read.
    storage_options : dict, optional
        For a URL, the options of its fsspec file system, such as `{"anon": True}` or
        `{"headers": {"Authorization": ...}}`. They never appear in a message or an output. A
        warning says how many requests the read will take, and a request that meets a temporary
        fault of the server is tried again.

    Returns
    -------
    xarray.Dataset
        The variables of the files along `time` and the dimensions of the cells, as Dask arrays. A
        table that has years instead of dates lies along `year`, and one with neither lies along
        `row`. A table with over 20 columns is held in NumPy arrays.

    Examples
    --------
    {daily_wind}
    >>> wind.sel(time=slice("1981", "2000")).to_netcdf("wind_early.nc")
    >>> wind.sel(time=slice("2001", "2020")).to_netcdf("wind_late.nc")
    >>> data = xrextremes.open("wind_*.nc", start="1991")
    >>> data.time.dt.strftime("%Y-%m-%d").values[[0, -1]].tolist()
    ['1991-01-01', '2020-12-31']
    """
    return io.open_files(
        paths,
        variables,
        fill_values=fill_values,
        valid_range=valid_range,
        overlap=overlap,
        date_format=date_format,
        decimal=decimal,
        station=station,
        where=where,
        quality=quality,
        sheet=sheet,
        bounds=bounds,
        start=start,
        end=end,
        storage_options=storage_options,
    )


@recorded
def open_missions(missions: Mapping[str, Mapping[str, Any]] | str | os.PathLike[str]) -> xr.Dataset:
    """Open the tracks of several satellite missions as one variable.

    Each mission may have its own files, variable name, quality flags and calibration. Pass the
    result to `.ev.bin_tracks` to make a grid, or to `.ev.mission_offsets` to compare the missions.

    Parameters
    ----------
    missions : dict, str or path-like
        A dict of settings for each mission's name, or a TOML file with a table for each mission.
        Paths in a TOML file are relative to the folder of that file. The settings are:

        - `paths` (required): the mission's files, folders or glob patterns.
        - `var` (required): the name of the variable in those files.
        - `quality`: the good values of each flag, such as `{"swh_flag": [1, 2]}`. All other points
          become NaN.
        - `slope`, `offset`: the calibration. Each value x becomes slope · x + offset. The defaults
          are 1 and 0.
        - `fill_values`, `valid_range`, `overlap`, `start`, `end`: passed to `xrextremes.open`.

    Returns
    -------
    xarray.Dataset
        The variable `value` along the dimension `point`, with the coordinates `time`, `lat`, `lon`
        and `mission`. Missions are numbered from 0, and the attribute `names` of `mission` has
        their names, one on each line.

    Examples
    --------
    >>> import xarray as xr, xrextremes
    >>> time = xr.date_range("2020", periods=3, freq="s")
    >>> along = {"time": time, "lat": ("time", [50, 50.1, 50.2]), "lon": ("time", [1, 1.1, 1.2])}
    >>> xr.Dataset({"swh": ("time", [2.0, 3.0, 4.0])}, along).to_netcdf("a.nc")  # synthetic
    >>> xr.Dataset({"hs": ("time", [1.5, 2.5, 3.5])}, along).to_netcdf("b.nc")
    >>> a, b = {"paths": "a.nc", "var": "swh"}, {"paths": "b.nc", "var": "hs", "offset": 0.5}
    >>> tracks = xrextremes.open_missions({"A": a, "B": b})
    >>> tracks.value.values.tolist(), tracks.mission.values.tolist()
    ([2.0, 3.0, 4.0, 2.0, 3.0, 4.0], [0, 0, 0, 1, 1, 1])
    """
    return io.open_missions(missions)


@recorded
def join_members(
    samples: Mapping[Any, xr.Dataset] | Sequence[xr.Dataset], dim: Hashable = "member"
) -> xr.Dataset:
    """Join the samples of an ensemble's members, even if their calendars and years differ.

    Climate models often can't share a time axis. Sample each member in its own calendar, so that no
    day is added or dropped, and then join the samples.

    Parameters
    ----------
    samples : dict or list of xarray.Dataset
        Samples of maxima, of the r largest or of peaks. All must have the same cells and the same
        sampling options. The keys of a dict name the members. The members of a list are numbered
        from 0.
    dim : str, default: "member"
        The name of the new dimension.

    Returns
    -------
    xarray.Dataset
        One sample with the added dimension `dim`, for `fit`, `fit(pool=dim)` and `compare_members`.
        If the calendars differ, the result has Gregorian dates, and each date keeps its year and
        its month.

    Examples
    --------
    >>> import numpy as np, xarray as xr, xrextremes
    >>> def maxima(calendar):
    ...     time = xr.date_range("1981", "2010-12-30", calendar=calendar)
    ...     values = np.random.default_rng(len(time)).gumbel(8, 2, len(time))  # synthetic
    ...     return xr.DataArray(values, {"time": time}).ev.block_maxima()
    >>> both = xrextremes.join_members({"A": maxima("noleap"), "B": maxima("360_day")})
    >>> dict(both.extremes.sizes)
    {'member': 2, 'time': 30}
    """
    return sampling.join_members(samples, dim)
