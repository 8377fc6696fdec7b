"""The public calls: signatures and docstrings. Each only delegates."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any, TypeAlias

from xrextremes.core.provenance import recorded

if TYPE_CHECKING:
    import datetime
    import os
    from collections.abc import Hashable, Iterable, Mapping, Sequence

    import numpy as np
    import pandas as pd
    import xarray as xr

    from xrextremes import (
        automatic,
        diagnostics,
        io,
        measurements,
        models,
        plot,
        questions,
        report,
        sampling,
        summaries,
    )
    from xrextremes.core.arguments import Duration, Numbers

    Associated = Mapping[str, xr.DataArray | str] | Sequence[xr.DataArray | str] | xr.DataArray
    Places: TypeAlias = Mapping[str, tuple[float, float]] | pd.DataFrame | str | os.PathLike[str]
    Date = str | int | datetime.date | np.datetime64
else:

    class _Layer:
        """A layer that is imported at its first use, because Numba and Dask are slow to import."""

        def __init__(self, name: str) -> None:
            self._name = name

        def __getattr__(self, attribute: str) -> Any:
            if attribute.startswith("_"):
                raise AttributeError(attribute)
            return getattr(importlib.import_module(f"xrextremes.{self._name}"), attribute)

    io, models, sampling = _Layer("io"), _Layer("models"), _Layer("sampling")
    diagnostics, plot, report = _Layer("diagnostics"), _Layer("plot"), _Layer("report")
    questions, summaries = _Layer("questions"), _Layer("summaries")
    automatic, measurements = _Layer("automatic"), _Layer("measurements")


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
    """Open downloaded files as one lazy, well-chunked Dataset along `time`.

    `paths` are NetCDF, GRIB, CSV or Excel files, Zarr stores or their URLs, archives, folders or
    glob patterns, in any order. They may overlap where their values agree. ERA5's `expver` is
    merged, members and stations become a dimension, along-track files are joined end to end, and
    u and v components also give a `wind_speed`. A saved sample, fit or map opens as it is, and
    several saved samples open as the members of an ensemble, named after their files.

    Files that disagree or are truncated raise an error that names them. Whatever is left out,
    masked or changed gets a warning.

    variables
        The series to keep. The others then can't get in the way.
    fill_values
        Values to read as NaN. One such as 1e20 or -9999 that a file doesn't declare raises an
        error when it is read.
    valid_range
        False keeps the values outside a declared `valid_range`, `valid_min` or `valid_max`.
    overlap
        Where files disagree about one time: "error", or keep the "first" or the "last" file's
        value, in the order in which the files start.
    date_format, decimal
        For a table that leaves them in doubt: a format such as "%d/%m/%Y", and "," or ".".
    station
        The column or variable that names each row's station. "file" takes each file, or each
        chosen sheet, for a station of that name.
    where
        The rows of a table to keep, as in {"ELEMENT": "PRCP", "duration": [60, 1440]}.
    quality
        The good values of each flag, as in {"Q_RR": [0]}, with "" for a blank. Beside any other
        value, the series that the flag is about become NaN.
    sheet
        The sheets of a workbook to read, by name or by a pattern such as "*".
    bounds
        The region to keep, as (west, east, south, north) in degrees, edges included. It may cross
        the first meridian or the date line, as (-10, 5, 50, 62) and (170, -170, -50, -30) do.
    start, end
        The first and the last date to keep, such as "1991" and "2020-06". Each includes all the
        time that it names. Chunks and files outside the region and the dates are not read.
    storage_options
        For a URL: the options of its fsspec file system, such as {"anon": True} or {"headers":
        {"Authorization": ...}}. They reach no message and no output. A warning says how many
        requests the read will take, and a passing fault of the server is retried.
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
    """Open the tracks of several missions as one variable `value`, with each point's `mission`.

    `missions` maps each name to these settings, or is a TOML file with a table for each:

    paths, var
        Its files, as for `open`, and its variable.
    quality
        The good values of each flag, as in {"swh_flag": [1, 2]}. Other points become NaN.
    slope, offset
        Its calibration: the values become slope · var + offset. See `.ev.mission_offsets`.
    fill_values, valid_range, overlap, start, end
        As for `open`.
    """
    return io.open_missions(missions)


@recorded
def join_members(
    samples: Mapping[Any, xr.Dataset] | Sequence[xr.Dataset], dim: Hashable = "member"
) -> xr.Dataset:
    """Put the samples of an ensemble's members side by side, whatever their calendars and years.

    Each member is sampled in its own calendar, so no day is added or dropped. If the calendars
    differ, the result has Gregorian dates, each of which keeps its year and its month.

    Parameters
    ----------
    samples
        Maxima, the r largest or peaks of the same cells, taken with the same options. The keys of
        a mapping name the members, and those of a list are numbered from 0.
    dim
        The name of the members' dimension.

    Returns
    -------
    xarray.Dataset
        One sample, for `fit`, `fit(pool=dim)` and `compare_members`.

    Examples
    --------
    >>> import numpy as np, xarray as xr, xrextremes
    >>> def maxima(calendar):
    ...     time = xr.date_range("1981", "2010-12-30", calendar=calendar)
    ...     values = np.random.default_rng(len(time)).gumbel(8, 2, len(time))
    ...     return xr.DataArray(values, {"time": time}).ev.block_maxima()
    >>> both = xrextremes.join_members({"A": maxima("noleap"), "B": maxima("360_day")})
    >>> dict(both.extremes.sizes)
    {'member': 2, 'time': 30}
    """
    return sampling.join_members(samples, dim)


class Extremes:
    """Extreme-value analysis of every cell, in three steps: a sample, a fit, and maps.

    `atlas` takes all three steps, and chooses their options from the data. Start with that call.

    Each step returns a plain Dataset, which is lazy if its input is. A cell that can't be fitted
    gets NaN and a `status`; a result that needs care gets a `caution`.

    The sampling calls share these arguments:

    var
        The variable of a Dataset. Optional when only one has a time axis.
    dim
        The time dimension. Found by the CF rules when left out.
    tail
        "upper" for maxima, "lower" for minima. Results are in the data's own sign.
    months
        The months to keep, such as [12, 1, 2]. One whole season counts as a year.
    jitter, seed
        The step that the data were rounded to. Uniform noise of that width breaks the ties.
    memory
        The most that sampling may use, such as "8GB"; by default the machine's or the cluster's.
        If that takes several readings of the series, a warning says so beforehand.

    Examples
    --------
    >>> import numpy as np, xarray as xr, xrextremes
    >>> time = xr.date_range("1981", "2020-12-31")
    >>> wind = xr.DataArray(np.random.default_rng(1).gumbel(8, 2, len(time)), {"time": time})
    >>> maps = wind.ev.block_maxima().ev.fit().ev.return_levels(50)
    >>> truth = 8 + 2 * np.log(365.25 * 50)
    >>> bool(maps.return_level_lower.item() < truth < maps.return_level_upper.item())
    True
    """

    def __init__(self, data: xr.DataArray | xr.Dataset) -> None:
        self._data = data

    @recorded
    def atlas(
        self,
        periods: Numbers = (10, 50, 100),
        *,
        var: Hashable | Sequence[Hashable] | None = None,
        observed: xr.DataArray
        | xr.Dataset
        | pd.DataFrame
        | pd.Series
        | str
        | os.PathLike[str]
        | None = None,
        progress: bool | None = None,
        **options: Any,
    ) -> Any:
        """Maps of return levels by the recommended method, with each choice stated in words.

        The data may be a series, yearly maxima, a saved sample, tracks or a sparse gridded product.
        This call looks at them, and chooses the sample, the season, the start of the year, the
        pooling, any years to leave out, and whether there is a trend. It computes its result, and
        reads the series once, apart from a small probe.

        Parameters
        ----------
        periods
            The return periods, in years.
        var
            The variable of a Dataset, or a list of them. By default every quantity is mapped.
        observed
            Measurements to calibrate the maps by, as for `calibration`.
        progress
            Whether to show a bar, as in `to_netcdf`.
        **options
            Any option of the samplers, `bin_tracks`, `calibration`, `fit`, `adjust` or
            `return_levels`. An option that is given replaces the choice that it concerns. None
            turns off `smooth`, `pool` and the trend (`location=None`), and `location="year"`
            forces a trend. There are three more. `sample` names the sampler, as in "peaks".
            `drop_years` lists the years to leave out, or is None to keep all. `ensemble` names a
            dimension to give the median along.

        Returns
        -------
        xarray.Dataset or dict
            Maps as from `return_levels`, in memory and with `predictive_level`. With a trend, the
            levels are those of the record's last year. The attribute `atlas_choices` states each
            choice, and `atlas_calls` and `atlas_command` give the same maps without this call.
            `summary` shows all three. For several variables, a dict maps each name to its maps.

        Examples
        --------
        >>> import numpy as np, xarray as xr, xrextremes
        >>> time = xr.date_range("1981", "2020-12-31")
        >>> winter = 1 + 0.3 * np.cos(2 * np.pi * time.day_of_year.values / 365)
        >>> speeds = winter * np.random.default_rng(1).gumbel(8, 2, len(time))
        >>> maps = xr.DataArray(speeds, {"time": time}).ev.atlas(50)
        >>> print(maps.attrs["atlas_calls"])
        sample = data.ev.block_maxima(start_month=7)
        fit = sample.ev.fit()
        maps = fit.ev.return_levels([50], predictive=True)
        """
        return automatic.atlas(self._data, periods, var, progress, options | {"observed": observed})

    @recorded
    def design_basis(
        self,
        path: str | os.PathLike[str] | None = None,
        *,
        periods: Numbers = (1, 10, 100),
        sites: Places | None = None,
        max_distance: float | None = None,
        var: Hashable | None = None,
        direction: xr.DataArray | str | None = None,
        sectors: int | Sequence[float] | None = None,
        associated: Associated | None = None,
        title: str | None = None,
        overwrite: bool = True,
        progress: bool | None = None,
        **options: Any,
    ) -> dict[str, xr.Dataset]:
        """The all-year, monthly and directional levels of a few sites, which agree, as a workbook.

        The all-year fit is that of `atlas` for storm peaks, so a grid is pooled before its sites
        are picked. The months and the sectors are fitted at the sites' cells, and are tied to that
        fit as by `return_levels(overall=)`. This call computes its result.

        Parameters
        ----------
        path
            The workbook to write, which ends in .xlsx. Its first sheet states the data, the method
            and the cautions. Without a path, the maps are only returned.
        periods
            The return periods, in years.
        sites, max_distance
            The places, as for `sites`. Without them, every place of the input is a site.
        var
            The variable of a Dataset.
        direction, sectors
            The direction that divides the record, as a DataArray or a name, and the number of
            sectors (8 by default) or their edges. A speed from u and v has its direction already.
            Without a direction, there are no directional levels.
        associated
            Other variables to give at each level, as for `peaks`.
        title
            The workbook's heading.
        overwrite, progress
            As in `to_netcdf`.
        **options
            Any option of `atlas` that suits peaks, such as `observed`, `smooth` or `confidence`.
            A threshold, a model, a prior or a trend applies to the all-year fit alone.

        Returns
        -------
        dict
            Maps as from `return_levels`, under "all_year", "by_month" and "by_direction".

        Examples
        --------
        >>> import numpy as np, xarray as xr, xrextremes
        >>> time = xr.date_range("1981", "2020-12-31")
        >>> winter = 1 + 0.3 * np.cos(2 * np.pi * time.day_of_year.values / 365)
        >>> speeds = winter * np.random.default_rng(1).gumbel(8, 2, len(time))
        >>> basis = xr.DataArray(speeds, {"time": time}).ev.design_basis()
        >>> bool((basis["by_month"].return_level <= basis["all_year"].return_level).all())
        True
        """
        request = automatic.Request(sites, max_distance, var, direction, sectors, progress)
        options |= {"associated": associated}
        return automatic.design_basis(self._data, request, periods, options, path, title, overwrite)

    @recorded
    def block_maxima(
        self,
        block: Duration = "year",
        *,
        start_month: int | None = None,
        min_coverage: float = 0.8,
        by: str | xr.DataArray | None = None,
        sectors: int | Sequence[float] | None = None,
        durations: Duration | Iterable[Duration | float] | None = None,
        statistic: str = "sum",
        fixed_interval_correction: bool = False,
        var: Hashable | None = None,
        dim: Hashable | None = None,
        tail: str = "upper",
        months: Iterable[int] | None = None,
        jitter: float | None = None,
        seed: int | None = None,
        memory: float | str | None = None,
    ) -> xr.Dataset:
        """The maximum of each "year", "quarter", "month", "day", or duration such as "20D".

        A block is labelled with its start. Years start in `start_month`: January, or else the
        first month of the season, which is recognised if the series holds only one. A block is NaN
        in a cell that has less than `min_coverage` of it, whether values are NaN or rows absent.

        by, sectors
            Take each year's maximum in each "month", "season" or sector. For sectors, `by` is the
            direction, as in `directional`. `sectors` is their number, 8 by default and centred on
            north, or their edges in degrees. Levels then come with an `overall_level`.
        durations, statistic
            Take the maxima of the running "sum" or "mean" over each of these, such as "1h" and
            "24h". A rate's sum is an amount. A window with a gap is left out.
        fixed_interval_correction
            Raise those maxima to what a window that may start at any time would catch: by 13% if
            the duration is one step, 5% for two, and less for more.
        """
        options = sampling.SeriesOptions(
            var=var, dim=dim, tail=tail, months=months, jitter=jitter, seed=seed, memory=memory
        )
        blocks = sampling.BlockOptions(
            block=block,
            start_month=start_month,
            min_coverage=min_coverage,
            by=by,
            sectors=sectors,
            durations=durations,
            statistic=statistic,
            fixed_interval_correction=fixed_interval_correction,
        )
        return sampling.block_maxima(self._data, options, blocks)

    @recorded
    def as_maxima(
        self,
        dim: Hashable,
        *,
        per_year: float = 1,
        rank_dim: Hashable | None = None,
        r: int | None = None,
        duration_dim: Hashable | None = None,
        fixed_interval_correction: Duration | None = None,
        var: Hashable | None = None,
        tail: str = "upper",
        jitter: float | None = None,
        seed: int | None = None,
    ) -> xr.Dataset:
        """Declare that the values along `dim` are block maxima, `per_year` to a year.

        With `rank_dim` they are the r largest of each block, in any order and padded with NaN. `r`
        keeps only so many of them, and `r=1` gives plain maxima.

        With `duration_dim` they are totals or means over the durations of that coordinate, which
        is in hours or has time units. `fixed_interval_correction` is the interval at which the
        gauge was read, such as "1D", if they are to be raised as in `block_maxima`.
        """
        options = sampling.SeriesOptions(var=var, dim=dim, tail=tail, jitter=jitter, seed=seed)
        return sampling.as_maxima(
            self._data, options, per_year, rank_dim, r, duration_dim, fixed_interval_correction
        )

    @recorded
    def r_largest(
        self,
        r: int,
        *,
        separation: Duration | None = "48h",
        block: Duration = "year",
        start_month: int | None = None,
        min_coverage: float = 0.8,
        var: Hashable | None = None,
        dim: Hashable | None = None,
        tail: str = "upper",
        months: Iterable[int] | None = None,
        jitter: float | None = None,
        seed: int | None = None,
        memory: float | str | None = None,
    ) -> xr.Dataset:
        """The `r` largest storm peaks of each block, with blocks as in `block_maxima`.

        A value is a peak if nothing within `separation` on either side is larger; of equal values
        the earliest counts. Peaks are found before the series is cut into blocks.
        """
        options = sampling.SeriesOptions(
            var=var, dim=dim, tail=tail, months=months, jitter=jitter, seed=seed, memory=memory
        )
        return sampling.r_largest(
            self._data, options, r, separation, block, start_month, min_coverage
        )

    @recorded
    def peaks(
        self,
        threshold: float | xr.DataArray | None = None,
        *,
        quantile: float | None = None,
        events_per_year: float | None = None,
        separation: Duration | None = "48h",
        capacity: int | None = None,
        start_month: int | None = None,
        by: str | xr.DataArray | None = None,
        sectors: int | Sequence[float] | None = None,
        associated: Associated | None = None,
        var: Hashable | None = None,
        dim: Hashable | None = None,
        tail: str = "upper",
        months: Iterable[int] | None = None,
        jitter: float | None = None,
        seed: int | None = None,
        memory: float | str | None = None,
    ) -> xr.Dataset:
        """The maximum of each cluster of values strictly over a threshold.

        The threshold is a number or a map, a `quantile` of each cell's values, or whatever gives
        `events_per_year`. With none of these it is automatic: of those that leave 2 to 4 clusters
        a year, the one above which the mean excess is most nearly linear.

        Exceedances more than `separation` apart start a new cluster; None keeps them all. A cell
        with more clusters than `capacity` gets the status `overflow`. `start_month` starts the
        years in which clusters are counted.

        `by` and `sectors` are as in `block_maxima`. Each part has its own clusters and threshold,
        which by default leaves it 1.5 a year.

        `associated` names other variables to keep at each storm's peak, as in {"period": tp}.
        Each is a DataArray, or the name of a variable. A list of them keeps their own names.
        `return_levels` then gives `associated_period`, the median in storms of each level, with
        the range of 90% of those storms from `_lower` to `_upper`. The range of a direction runs
        clockwise.
        """
        options = sampling.SeriesOptions(
            var=var, dim=dim, tail=tail, months=months, jitter=jitter, seed=seed, memory=memory
        )
        rule = sampling.Threshold.checked(threshold, quantile, events_per_year)
        return sampling.peaks_over(
            self._data,
            options,
            rule,
            separation,
            capacity,
            start_month,
            by=by,
            sectors=sectors,
            associated=associated,
        )

    @recorded
    def as_peaks(
        self,
        threshold: float | xr.DataArray,
        *,
        years: float | xr.DataArray | None = None,
        var: Hashable | None = None,
        dim: Hashable | None = None,
        tail: str = "upper",
        jitter: float | None = None,
        seed: int | None = None,
    ) -> xr.Dataset:
        """Declare that the values are storm peaks: one for each storm, and all over `threshold`.

        `years` is the time observed, a number or a map. By default it is the calendar years from
        the first date in a cell's list to the last. Peaks that are not strictly over the threshold
        are left out, so it may be higher than the list's own. Shorter lists are padded with NaN.
        """
        options = sampling.SeriesOptions(var=var, dim=dim, tail=tail, jitter=jitter, seed=seed)
        return sampling.as_peaks(self._data, options, threshold, years)

    @recorded
    def exceedances(
        self,
        threshold: float | xr.DataArray | None = None,
        *,
        quantile: float | None = None,
        capacity: int | None = None,
        var: Hashable | None = None,
        dim: Hashable | None = None,
        tail: str = "upper",
        months: Iterable[int] | None = None,
        jitter: float | None = None,
        seed: int | None = None,
        memory: float | str | None = None,
    ) -> xr.Dataset:
        """Every value over a threshold, with the sampling times.

        By default that is the 0.95 quantile. A series with a regular step keeps no more than 7
        values a year if it is daily, or 20 if hourly, counted over at least 20 years. A fit with
        `smooth=` raises this default threshold where the pooled shape is not stable over it.

        The times may be irregular, and may differ from cell to cell as they do after `bin_tracks`.
        """
        options = sampling.SeriesOptions(
            var=var, dim=dim, tail=tail, months=months, jitter=jitter, seed=seed, memory=memory
        )
        rule = sampling.Threshold.checked(threshold, quantile)
        return sampling.exceedances_over(self._data, options, rule, capacity)

    @recorded
    def directional(
        self,
        direction: xr.DataArray | str | None = None,
        *,
        sectors: int = 36,
        r: int = 10,
        separation: Duration | None = "30h",
        resolve: bool = True,
        u: xr.DataArray | str | None = None,
        v: xr.DataArray | str | None = None,
        start_month: int | None = None,
        min_coverage: float = 0.8,
        var: Hashable | None = None,
        dim: Hashable | None = None,
        months: Iterable[int] | None = None,
        jitter: float | None = None,
        seed: int | None = None,
        memory: float | str | None = None,
    ) -> xr.Dataset:
        """The `r` largest storm peaks a year from each of `sectors` directions.

        `direction` is where the wind or waves come from, in degrees clockwise from north, unless
        its CF standard name says "to". The eastward and northward components `u` and `v` may take
        its place; a Dataset that holds one such pair needs neither.

        A speed Y from φ counts as Y·cos(α - φ) in every direction α within 90°. With
        `resolve=False` it counts in full, in its own sector only.
        """
        options = sampling.SeriesOptions(
            var=var, dim=dim, months=months, jitter=jitter, seed=seed, memory=memory
        )
        return sampling.directional(
            self._data,
            options,
            direction,
            (u, v),
            sectors,
            r,
            separation,
            resolve,
            start_month,
            min_coverage,
        )

    @recorded
    def extend(
        self,
        series: xr.DataArray | xr.Dataset,
        *,
        var: Hashable | None = None,
        dim: Hashable | None = None,
        direction: xr.DataArray | str | None = None,
        associated: Associated | None = None,
        capacity: int | None = None,
        memory: float | str | None = None,
    ) -> xr.Dataset:
        """Add later data to a sample of maxima, the r largest or peaks.

        The new data are sampled with the sample's own options, and peaks over its own threshold.
        A partial last year is sampled again, so the series must hold that year from its start.
        Storms and durations also need the days before the first year that is sampled. If the
        series starts too late, the error gives the date that it needs.

        Parameters
        ----------
        series
            The later data. They may overlap the sample by any length, and may have more cells.
            Of the overlap, only the sample's last year or block is read, and replaced.
        var, dim, memory
            As in the samplers. `var` is the sample's own variable by default.
        direction
            For a sample by direction, if the series has it under another name than before.
        associated
            The later values of the sample's associated variables, by the sample's names for them.
            They are only needed if `series` is no Dataset that has them under their earlier names.
        capacity
            For peaks, the most that a cell can hold from now on.

        Returns
        -------
        xarray.Dataset
            The sample of the whole record. It keeps the cautions of both parts.

        Examples
        --------
        >>> import numpy as np, xarray as xr, xrextremes
        >>> time = xr.date_range("1981", "2020-12-31")
        >>> wind = xr.DataArray(np.random.default_rng(1).gumbel(8, 2, len(time)), {"time": time})
        >>> sample = wind.sel(time=slice(None, "2019-06")).ev.peaks(18)
        >>> longer = sample.ev.extend(wind.sel(time=slice("2018-12", None)))
        >>> longer.extremes.equals(wind.ev.peaks(18).extremes)
        True
        """
        return sampling.extend(
            self._data, series, var, dim, direction, associated, capacity, memory
        )

    @recorded
    def bin_tracks(
        self,
        var: Hashable | None = None,
        *,
        resolution: float | tuple[float, float] = 1.5,
        box: float | tuple[float, float] | None = None,
        bounds: tuple[float, float, float, float] | None = None,
        statistic: str = "nearest",
        quality: xr.DataArray | str | None = None,
        spike: float | None = None,
        pass_gap: Duration = "10min",
    ) -> xr.Dataset:
        """Turn along-track points into one irregular series per box, for `exceedances`.

        resolution, box
            The grid step and the size of its boxes, in degrees or as (latitude, longitude).
            Boxes are as large as the step by default; larger ones overlap.
        bounds
            (west, east, south, north). By default the grid just covers the points.
        statistic
            What stands for a pass: the point "nearest" the box's centre, or the "median".
        quality
            True for the points to use.
        spike
            Remove points further than this, in the data's units, from the median of the five
            around them in their pass. In a pass of under three points, remove those too far above
            their neighbours in time and space. `n_spikes` and `largest_spike` report what went.
        pass_gap
            A longer wait between points in a box starts a new pass.

        Positions and times are read at once; the values stay lazy.
        """
        return sampling.bin_tracks(
            self._data, var, resolution, box, bounds, statistic, quality, spike, pass_gap
        )

    @recorded
    def mission_offsets(
        self, var: Hashable | None = None, *, distance: float = 50, lag: Duration = "1h"
    ) -> xr.Dataset:
        """Each `mission` less each `reference`, where they pass within `distance` km or `lag`.

        Gives the `offset`, its standard error and `n_crossovers`, after any calibration. Distance
        and lag count together, each as a share of its limit.
        """
        return sampling.mission_offsets(self._data, var, distance, lag)

    @recorded
    def fit(
        self,
        model: str | None = None,
        *,
        method: str | None = None,
        min_years: float = 10,
        shape: float | xr.DataArray | None = None,
        prior: tuple[float, float] | None = None,
        counts: str | None = None,
        location: Mapping[str, xr.DataArray] | None = None,
        scale: Mapping[str, xr.DataArray] | None = None,
        rate: Mapping[str, xr.DataArray] | None = None,
        proportional: Mapping[str, xr.DataArray] | None = None,
        share_shape: bool | None = None,
        pool: Hashable | None = None,
        smooth_shape: int | None = None,
        smooth: str | Mapping[str, float | str] | None = None,
        regions: xr.DataArray | None = None,
        seasons: int | None = None,
        harmonics: Sequence[int] | str | None = "default",
        joint: bool | str = False,
        margin_weight: float | None = None,
        neighbours: int | None = None,
        window: Duration | None = None,
        min_lag: Duration | None = None,
    ) -> xr.Dataset:
        """Fit a sample in every cell. The shape is ξ: positive means a heavy tail.

        model
            For blocks "gev", "gumbel" or "auto"; for peaks "gpd", "exponential", "weibull" or
            "auto"; for exceedances "brown-resnick" or "smith". The first is the default, and
            "auto" drops the shape where a likelihood-ratio test at 5% can't tell it from 0.
            Maxima by duration are fitted one duration at a time, or by one law with "idf".
        method
            "mle", "pwm" or "penalized". The default is "mle", but "pwm" for maxima or peaks with
            `smooth` and no covariates. For exceedances "pairwise" (the default, which "mle" also
            means there), "markov", "independent" or "penalized".
        min_years
            Cells with a shorter record get the status `too_short`.
        shape
            Hold the shape at this number or map.
        prior
            For "penalized", the (mean, standard deviation) of a normal prior on the shape. The
            default is the beta prior of Martins and Stedinger (2000).
        counts
            For peaks, the default of `return_levels(counts=)`.
        location, scale, rate
            Covariates by name, each along time or blocks and perhaps also the cells. They act
            linearly on the location, and on the logarithms of the scale and of the rate of peaks.
            Beside harmonics they act on the scale itself. Exceedances take `scale` and `rate`,
            along dates or years.
        proportional
            Covariates by which location and scale change together: both are multiplied by
            exp(`proportional_NAME` · covariate). Attribution studies use this form for rain.
        share_shape
            Whether the months, seasons or sectors of a sample with `by=` share one shape. They do
            in a plain fit and with `smooth`, unless this is False.
        pool
            A dimension, such as ensemble members, to fit as one long record.
        smooth_shape
            Estimate the shape jointly over the cells within this many grid steps.
        smooth
            "auto" pools the shape, scale, location and any slopes over neighbours, each as widely
            as left-out years advise. Or map "shape", "scale" and "location" to a width: 0 by
            default, inf for the whole map, or "auto". Widths are in km, or else in grid steps.
            "slopes" and the storms' "duration" have widths too, which are "auto" by default.
            The map is also tested as a whole for trends, steps, slow swings and faulty years.
        regions
            For `smooth`, a map of labels such as land and sea. Each is pooled by itself.
        seasons
            For exceedances, let the margins follow the year with this many harmonics, 1 to 3.
        harmonics
            The number of harmonics in location, scale and shape, (3, 2, 0) by default for a
            directional sample; "auto" to select them in each cell; or None to fit each direction
            alone. Yearly maxima of your own need a dimension `direction`, in degrees.
        joint
            For exceedances, True refines all parameters together after the two stages, and "auto"
            keeps that refinement only where its shape agrees with theirs.
        margin_weight
            In a joint pairwise fit, the weight of each pair's two margins beside the pair itself.
            The default of 0.5 lessens the pairs' pull on the shape; 0 is the paper's estimator.
        neighbours, window, min_lag
            For exceedances, pair each value with the next `neighbours` (1 by default) or with all
            within `window`, skipping those closer than `min_lag` ("1h" for irregular times).
        """
        options = models.FitOptions(
            model=model,
            method=method,
            min_years=min_years,
            shape=shape,
            prior=prior,
            counts=counts,
            location=location,
            scale=scale,
            rate=rate,
            proportional=proportional,
            share_shape=share_shape,
            pool=pool,
            smooth_shape=smooth_shape,
            smooth=smooth,
            regions=regions,
            seasons=seasons,
            harmonics=harmonics,
            joint=joint,
            margin_weight=margin_weight,
            neighbours=neighbours,
            window=window,
            min_lag=min_lag,
        )
        return sampling.reported_fit(self._data, options)

    @recorded
    def calibration(
        self,
        observed: xr.DataArray | xr.Dataset | pd.DataFrame | pd.Series | str | os.PathLike[str],
        *,
        covariates: Mapping[str, xr.DataArray] | None = None,
        var: Hashable | None = None,
        tail: str = "upper",
    ) -> xr.Dataset:
        """Compare this model's storms with measured ones, and map the correction for `adjust`.

        This reads the measurements, and the model at their cells and in their years. The maps stay
        lazy if the model is.

        Parameters
        ----------
        observed
            One mast, a network or satellite tracks: a series, a table or the paths of files. Time
            steps, gaps and units may differ from the model's. Each site needs a position, or the
            name of one of the model's stations.
        covariates
            Maps on the model's cells by name, such as the elevation. A site uses its own coordinate
            of that name if it has one, and else the value in its cell.
        var, tail
            The model's variable in a Dataset, and "lower" to correct minima.

        Returns
        -------
        xarray.Dataset
            The `correction` of the 2-year level in every cell, with `correction_se`. It is a ratio,
            or a difference for temperatures and other quantities without a true zero.
            `correction_slope` is its growth with the level. Along `site` lie each site's own
            `site_correction`, the `site_correction_predicted` from the other sites, and its cell.

        Examples
        --------
        >>> import numpy as np, xarray as xr, xrextremes
        >>> time = xr.date_range("2001", "2020-12-31")
        >>> model = xr.DataArray(np.random.default_rng(1).gumbel(8, 2, len(time)), {"time": time})
        >>> mast = 1.2 * model.sel(time=slice("2015", "2017"))
        >>> round(model.ev.calibration(mast).correction.item(), 2)
        1.2
        """
        return measurements.calibration(self._data, observed, covariates, var, tail)

    @recorded
    def adjust(
        self,
        calibration: xr.Dataset | None = None,
        *,
        factor: float | xr.DataArray | None = None,
        factor_se: float | xr.DataArray | None = None,
        offset: float | xr.DataArray | None = None,
        offset_se: float | xr.DataArray | None = None,
    ) -> xr.Dataset:
        """Turn a fit into that of the corrected quantity.

        Parameters
        ----------
        calibration
            What `calibration` returned for the series that was fitted.
        factor, offset
            Or your own correction, `factor · x + offset`, as for a height or a gust factor. Each is
            a number or a map.
        factor_se, offset_se
            Their standard errors, which are 0 by default.

        Returns
        -------
        xarray.Dataset
            An ordinary fit. Its intervals and predictive levels include the correction's error, and
            its attribute `adjustment` says what was done. It can be adjusted again.

        Examples
        --------
        >>> import numpy as np, xarray as xr, xrextremes
        >>> wind = xr.DataArray(np.random.default_rng(1).gumbel(20, 2, 40), dims="year")
        >>> gusts = wind.ev.as_maxima("year").ev.fit().ev.adjust(factor=1.5, factor_se=0.1)
        >>> gusts.ev.return_levels(50).attrs["adjustment"]
        'multiplied by 1.5 ± 0.1'
        """
        numbers = {
            "factor": factor,
            "factor_se": factor_se,
            "offset": offset,
            "offset_se": offset_se,
        }
        return measurements.adjust(self._data, calibration, **numbers)

    @recorded
    def interpolate(
        self,
        target: xr.DataArray
        | xr.Dataset
        | Mapping[str, tuple[float, float]]
        | pd.DataFrame
        | str
        | os.PathLike[str],
        *,
        covariates: Mapping[str, Any] | None = None,
    ) -> xr.Dataset:
        """Take a fit of stations to places that have no record, by kriging.

        The kriging pools the stations itself, so a fit with `smooth=` gives the same levels.

        Parameters
        ----------
        target
            Anything with positions, such as a grid, a mesh or their file. Or named places, as for
            `sites`.
        covariates
            Maps on the target's cells by name, such as the elevation or a reanalysis's level. A
            station uses its own coordinate of that name if it has one, and else the map's value at
            its position. Named places also take a list, a mapping by name, or a grid around them.

        Returns
        -------
        xarray.Dataset
            A fit without a sample, whose intervals include the interpolation's error. Along
            `source`, it holds each station's `source_mean` and `source_spread`, and both as they
            are `_predicted` from the other stations.

        Examples
        --------
        >>> import numpy as np, xarray as xr, xrextremes
        >>> random = np.random.default_rng(1)
        >>> places = {name: ("station", random.uniform(45, 47, 20)) for name in ("lat", "lon")}
        >>> rain = xr.DataArray(random.gumbel(50, 10, (40, 20)), places, ("year", "station"))
        >>> fit = rain.ev.as_maxima("year").ev.fit().ev.interpolate({"Dam": (46.0, 46.0)})
        >>> maps, truth = fit.ev.return_levels(100), 50 + 10 * 4.6
        >>> bool(maps.return_level_lower.item() < truth < maps.return_level_upper.item())
        True
        """
        return measurements.interpolate(self._data, target, covariates)

    @recorded
    def return_levels(
        self,
        periods: Numbers,
        *,
        interval: str | None = "auto",
        confidence: float = 0.95,
        annual_probability: bool = False,
        counts: str | None = None,
        rate_uncertainty: bool = True,
        predictive: bool = False,
        prior: tuple[float, float] | None = None,
        overall: xr.Dataset | None = None,
        at: Mapping[str, Numbers | xr.DataArray] | None = None,
        directions: Numbers | None = None,
        durations: Duration | Iterable[Duration | float] | None = None,
        months: Iterable[int] | None = None,
        step: Duration | None = None,
        replicates: int | None = None,
        seed: int | None = None,
        var: Hashable | None = None,
    ) -> xr.Dataset:
        """Maps of the levels that are exceeded once in `periods` years on average.

        Called on a raw series (`var` of a Dataset) or on a sample, it takes the earlier steps with
        their defaults.

        interval
            "corrected" (the modified likelihood root), "profile", "delta", "bootstrap",
            "credible" (of the posterior), "log-delta", or None. "auto" is the best that the model
            has, and takes the year as the unit. An interval that doesn't close is infinite.
        annual_probability
            Give instead the level whose chance of being exceeded in a year is 1/period.
        counts
            For peaks, the law of the yearly counts: "asymptotic", "poisson", "negative-binomial",
            or "auto" to choose by the dispersion test. All but the first mean an annual chance.
        rate_uncertainty
            For peaks, False treats the rate as known, as textbooks do.
        predictive
            Add `predictive_level`. It allows for its own error, so it really is exceeded once in
            the period on average; a fitted level is exceeded more often. Don't use one that has
            the caution `inflated_predictive`, as is usual for 10,000 years: give a `prior`.
        prior
            For those two, the (mean, standard deviation) of a normal prior on the shape. By default
            it is that of a "penalized" fit, and otherwise flat from -0.95 to 1.25.
        overall
            For a fit by month, season or sector, a fit of the undivided record. The parts' levels
            are moved so that their rates of exceedance add up to that fit's, whose level becomes
            `overall_level`. No part then exceeds it. If it is adjusted, the parts follow.
        at
            For a fit with covariates, their values by name. A list becomes a dimension.
        directions
            For a fit with harmonics, the directions in degrees. By default the sample's.
        durations
            For the model "idf", any durations, with their units or in hours.
        months
            For a fit with seasons, give along `month` the level that each of these months alone
            exceeds once in the period. By default the level is the whole year's.
        step
            For a max-stable fit, the step at which storms are counted. By default the data's own,
            or "1h" if they are irregular.
        replicates, seed
            For the bootstrap.
        """
        options = models.LevelOptions(
            annual_probability=annual_probability,
            counts=counts,
            at=at,
            directions=directions,
            durations=durations,
            months=months,
            step=step,
        )
        uncertainty = models.IntervalOptions(
            method=interval,
            confidence=confidence,
            replicates=replicates,
            seed=seed,
            rate_uncertainty=rate_uncertainty,
            predictive=predictive,
            prior=prior,
        )
        fit = sampling.default_fit(self._data, var)
        if overall is not None:
            return models.tied_levels(fit, overall, periods, options, uncertainty)
        return models.return_levels(fit, periods, options, uncertainty)

    def return_period(
        self,
        level: Numbers | xr.DataArray,
        *,
        annual_probability: bool = False,
        counts: str | None = None,
        at: Mapping[str, Numbers | xr.DataArray] | None = None,
        months: Iterable[int] | None = None,
        step: Duration | None = None,
    ) -> xr.DataArray:
        """The return period, in years, of a level or a map of levels: `return_levels` inverted.

        It is infinite beyond the endpoint of a bounded tail, and NaN under a threshold.
        """
        options = models.LevelOptions(
            annual_probability=annual_probability, counts=counts, at=at, months=months, step=step
        )
        return models.return_period(self._data, level, options)

    @recorded
    def event(
        self,
        level: Numbers | xr.DataArray,
        *,
        at: Mapping[str, Numbers | xr.DataArray] | None = None,
        reference: Mapping[str, Numbers | xr.DataArray] | None = None,
        confidence: float = 0.95,
        annual_probability: bool = False,
        counts: str | None = None,
        months: Iterable[int] | None = None,
        step: Duration | None = None,
    ) -> xr.Dataset:
        """Maps of how rare a value or a map of values is: `event_period`, with its interval.

        Beyond the endpoint of a bounded tail the period is infinite, and its lower bound finite.
        The other arguments are those of `return_levels`.

        at, reference
            For a fit with covariates, the event's climate and another. `probability_ratio` is how
            many times likelier the event is than in the other. `intensity_change` is how much
            higher it is than an equally rare event there; it also comes `_percent` and
            `_per_unit` of the covariate. All have `_lower` and `_upper` bounds.
        """
        options = models.LevelOptions(
            annual_probability=annual_probability, counts=counts, at=at, months=months, step=step
        )
        return questions.event(self._data, level, options, reference, confidence)

    @recorded
    def level_change(
        self,
        periods: Numbers,
        *,
        reference: Mapping[str, Numbers | xr.DataArray] | xr.Dataset | tuple[int, int],
        at: Mapping[str, Numbers | xr.DataArray] | tuple[int, int] | None = None,
        confidence: float = 0.95,
        annual_probability: bool = False,
        false_discovery_rate: float = 0.05,
    ) -> xr.Dataset:
        """The rise of the levels from the `reference`, with its interval and its significance.

        `level_change` also comes `_percent`. `rejected` is 1 where it differs from zero at the
        map's `false_discovery_rate`.

        reference, at
            On a fit with covariates, their values in two climates. The change then also comes
            `_per_unit` of the covariate, and `probability_ratio` is how many times more often the
            reference level is exceeded. On a sample, the first and last years of two periods. Or
            `reference` is another fit, of independent data.
        """
        options = models.LevelOptions(annual_probability=annual_probability, at=at)  # type: ignore[arg-type]
        return questions.level_change(
            self._data, periods, reference, options, confidence, false_discovery_rate
        )

    @recorded
    def ensemble(self, dim: Hashable, *, share: float = 0.8) -> xr.Dataset:
        """The median of maps over members that were fitted one by one, such as climate models.

        `_lower` and `_upper` then hold the central `share` of the members, and `member_spread` is
        the distance between them. For a change, `sign_agreement` is the share of the members that
        have the median's sign.
        """
        return questions.ensemble(self._data, dim, share)

    @recorded
    def compare_members(self, dim: Hashable, *, false_discovery_rate: float = 0.05) -> xr.Dataset:
        """Test a sample's members before `fit(pool=dim)`.

        A small `different_climates_pvalue` speaks against pooling them. A small
        `shared_weather_pvalue` means that about `design_effect` of them count as one, which a
        pooled fit allows for. `_qvalue` and `_rejected` are as in `goodness_of_fit`.
        """
        return questions.compare_members(self._data, dim, false_discovery_rate)

    @recorded
    def validate(
        self,
        periods: Numbers = (10, 50),
        *,
        methods: Sequence[str] | Mapping[str, Mapping[str, Any]] | None = None,
        folds: int = 5,
        forward: bool = False,
    ) -> xr.Dataset:
        """Score methods on the years of a sample that they haven't seen, over all its cells.

        Every `folds`-th year is left out in turn. A lower `quantile_score` is better, and
        `exceeded_share` should be 1/period. Methods lie along `choice`, and `relative_score` is
        over the first one's.

        methods
            Some of "mle", "pwm", "penalized", "zero-shape", "predictive" and "smooth"; by default
            all that apply. Or map your own names to options of `fit`, and to `predictive`.
        forward
            Score only years that follow those fitted, which shows the cost of a changing climate.
            The record is cut at `folds` dates in its later half. Each fit has all years before one
            cut, and is scored on the ten years after it. A method with covariates gives the levels
            of its last fitted year.
        """
        return diagnostics.validate(self._data, periods, methods, folds, forward)

    @recorded
    def sensitivity(
        self,
        periods: Numbers,
        *,
        choices: Iterable[str] | None = None,
        confidence: float = 0.95,
        separation: Duration | None = "48h",
        start_month: int | None = None,
        min_coverage: float = 0.8,
        min_years: float = 10,
        smooth: str | Mapping[str, float | str] | None = None,
        regions: xr.DataArray | None = None,
        var: Hashable | None = None,
        dim: Hashable | None = None,
        tail: str = "upper",
        months: Iterable[int] | None = None,
        jitter: float | None = None,
        seed: int | None = None,
        memory: float | str | None = None,
    ) -> xr.Dataset:
        """A series' levels and intervals under each `choice` of method, from one read.

        A period is 1 over the yearly chance, so that all are comparable. `level_spread` is the
        range of the levels, leaving out the choices whose assumptions the record rejects.

        choices
            Words such as "block=month", "r=5", "threshold=auto", "events_per_year=3",
            "method=pwm" or "threshold=auto model=weibull". By default 14: three block lengths,
            three values of r, five thresholds, and three more estimators on annual maxima.
        """
        options = sampling.SeriesOptions(
            var=var, dim=dim, tail=tail, months=months, jitter=jitter, seed=seed, memory=memory
        )
        blocks = sampling.BlockOptions(start_month=start_month, min_coverage=min_coverage)
        of_fit = {"min_years": min_years, "smooth": smooth, "regions": regions}
        return sampling.sensitivity(
            self._data, options, periods, choices, separation, blocks, confidence, of_fit
        )

    @recorded
    def goodness_of_fit(self, *, false_discovery_rate: float = 0.05) -> xr.Dataset:
        """The Anderson-Darling test of a fit, a Mann-Kendall test for trend, and `aic` and `bic`.

        The p-values allow for the parameters being estimated. Each test also has a `_qvalue`, by
        Benjamini and Hochberg's method over the whole map, and `_rejected` where that is within
        `false_discovery_rate`. A fit with harmonics is tested by direction, and `harmonics_pvalue`
        holds it against that direction's own fit.
        """
        return diagnostics.goodness_of_fit(self._data, false_discovery_rate)

    @recorded
    def compare(self, simpler_fit: xr.Dataset, *, false_discovery_rate: float = 0.05) -> xr.Dataset:
        """The likelihood-ratio test of this fit against a special case of it, on the same sample.

        A small `pvalue` speaks for this fit. For harmonics, the test is adjusted for the
        dependence between directions. `qvalue` and `rejected` are as in `goodness_of_fit`.
        """
        return diagnostics.compare(self._data, simpler_fit, false_discovery_rate)

    @recorded
    def mean_excess(
        self,
        thresholds: Numbers | None = None,
        *,
        quantiles: Numbers | None = None,
        separation: Duration | None = "48h",
        confidence: float = 0.95,
        var: Hashable | None = None,
        dim: Hashable | None = None,
        tail: str = "upper",
        months: Iterable[int] | None = None,
        jitter: float | None = None,
        seed: int | None = None,
    ) -> xr.Dataset:
        """The mean excess of the peaks over each of several thresholds, with a band.

        It is linear in the threshold wherever the GPD holds. A raw series is declustered afresh at
        each of the `thresholds` or `quantiles` (by default twelve from 0.9 to 0.998). A sample of
        peaks or exceedances keeps its own events, and takes only `thresholds` above its own.
        """
        options = sampling.SeriesOptions(
            var=var, dim=dim, tail=tail, months=months, jitter=jitter, seed=seed
        )
        ladder = sampling.threshold_ladder(
            self._data, "mean_excess", options, thresholds, quantiles, separation
        )
        return diagnostics.mean_excess(ladder, confidence)

    @recorded
    def threshold_stability(
        self,
        thresholds: Numbers | None = None,
        *,
        quantiles: Numbers | None = None,
        separation: Duration | None = "48h",
        confidence: float = 0.95,
        var: Hashable | None = None,
        dim: Hashable | None = None,
        tail: str = "upper",
        months: Iterable[int] | None = None,
        jitter: float | None = None,
        seed: int | None = None,
    ) -> xr.Dataset:
        """The `shape` and the `modified_scale` σ - ξu at several thresholds, with bands.

        Both stay constant wherever the model holds. The arguments are those of `mean_excess`. For
        exceedances the max-stable process is refitted, and its `storm_duration` comes too.
        """
        options = sampling.SeriesOptions(
            var=var, dim=dim, tail=tail, months=months, jitter=jitter, seed=seed
        )
        ladder = sampling.threshold_ladder(
            self._data, "threshold_stability", options, thresholds, quantiles, separation
        )
        return diagnostics.threshold_stability(ladder, self._data, confidence)

    @recorded
    def extremal_index(
        self,
        threshold: float | xr.DataArray | None = None,
        *,
        quantile: float | None = None,
        method: str | None = None,
        separation: Duration | None = None,
        var: Hashable | None = None,
        dim: Hashable | None = None,
        tail: str = "upper",
        months: Iterable[int] | None = None,
    ) -> xr.Dataset:
        """The extremal index of a regular series over a threshold, or of its `exceedances`.

        `method` is "intervals" (Ferro and Segers, 2003), or "runs": clusters as in `peaks`, over
        exceedances. Giving `separation` implies "runs", whose default is "48h".
        """
        options = sampling.SeriesOptions(var=var, dim=dim, tail=tail, months=months)
        sample = sampling.as_exceedances(
            self._data, options, sampling.Threshold.checked(threshold, quantile)
        )
        return diagnostics.extremal_index(sample, method, separation)

    @recorded
    def parent_weibull(
        self,
        *,
        var: Hashable | None = None,
        dim: Hashable | None = None,
        months: Iterable[int] | None = None,
        memory: float | str | None = None,
    ) -> xr.Dataset:
        """The law P(X > x) = exp(-(x/c)^k) of all positive values, by maximum likelihood.

        c is `weibull_scale` and k is `weibull_shape`; `calm_fraction` is the share left out. This
        describes everyday wind. It is not the bounded GEV tail that is also named after Weibull.
        """
        return sampling.parent_weibull(
            self._data, sampling.SeriesOptions(var=var, dim=dim, months=months, memory=memory)
        )

    @recorded
    def storm_statistics(
        self,
        levels: Numbers,
        *,
        step: Duration | None = None,
        at: Mapping[str, float] | None = None,
        replicates: int | None = None,
        seed: int | None = None,
    ) -> xr.Dataset:
        """Up-crossings a year, mean hours above and between them, and the extremal index.

        They are a max-stable fit's, with `step` and `at` as in `return_levels`. The variables
        `observed_*` and `expected_*` check the fit against the data, at their own sampling times.
        With `replicates`, `simulated_*_lower` and `_upper` hold 95% of so many simulated records.
        """
        options = models.LevelOptions(step=step, at=at)
        return diagnostics.storm_statistics(self._data, levels, options, replicates, seed)

    def simulate(self, times: Any, *, seed: int | None = None) -> xr.DataArray:
        """A synthetic series from a max-stable fit at any dates, independently in each cell.

        Only its values above the fit's threshold resemble the data.
        """
        return diagnostics.simulate(self._data, times, seed)

    @recorded
    def angular_dependence(self) -> xr.Dataset:
        """How a directional fit's yearly maxima go together: de Haan's process on the circle.

        Gives the `concentration` ζ of its von Mises storm profile, and the fitted and observed
        `extremal_coefficient` by angle, from 1 (the same storms) to 2 (independent).
        """
        return questions.angular_dependence(self._data)

    @recorded
    def design_levels(self, periods: Numbers, *, estimation_error: bool = True) -> xr.Dataset:
        """Levels by direction whose chance of being exceeded from any is 1/period a year.

        The model gives all directions the same risk, that of their longer `directional_period`.
        Unless `estimation_error` is False, the levels allow for the fit's error, and are then
        raised as far as the record's own years demand.
        """
        return questions.design_levels(self._data, periods, estimation_error)

    def exceedance_probability(
        self, design: float | xr.DataArray, *, estimation_error: bool = True
    ) -> xr.DataArray:
        """The yearly chance that a design, by `direction`, is exceeded from any direction.

        This is `design_levels` inverted.
        """
        return questions.exceedance_probability(self._data, design, estimation_error)

    def flagged(self, *names: str) -> xr.DataArray:
        """A boolean map of the cells with any of these cautions, or with any caution at all.

        `maps.return_level.where(~maps.ev.flagged("improbable_maximum", "ties"))` masks those cells.
        """
        return summaries.flagged(self._data, names)

    def summary(self, *, progress: bool | None = None) -> summaries.Summary:
        """Cells by status and by caution, and the ranges of the results. This computes them.

        For one cell or a few sites, it lists each level with its interval. The text also has the
        attributes `status`, `caution`, `flagged_share` and `ranges`. `progress` is as in
        `to_netcdf`.
        """
        return summaries.summarise(self._data, progress)

    def to_netcdf(
        self, path: str | os.PathLike[str], *, overwrite: bool = True, progress: bool | None = None
    ) -> None:
        """Compute a sample, a fit or maps and write it as compressed CF NetCDF.

        The file appears whole or not at all, and a failure leaves an existing one as it was.
        In a terminal or a notebook, a long wait shows a bar. `progress` turns that on or off.
        """
        io.write_netcdf(self._data, path, overwrite, progress)

    @recorded
    def sites(
        self,
        places: Places,
        *,
        max_distance: float | None = None,
    ) -> xr.Dataset:
        """The nearest cells that have a result, along `site`, with their `distance` in km.

        It works on a sample, a fit or maps, and computes the status of the cells nearby.

        places
            Names with their (latitude, longitude), or a table with the columns name, lat and lon:
            a DataFrame, or the path of a CSV or Excel file. Cells that have only x and y, without
            a projection, take (y, x).
        max_distance
            A place is refused if its cell is further away than so many km. The default is five
            times the cells' spacing, and at least 25.
        """
        return io.at_sites(self._data, places, max_distance)

    def to_table(
        self, path: str | os.PathLike[str] | None = None, *, overwrite: bool = True
    ) -> pd.DataFrame:
        """Maps as a table: a row for each level, with its interval and its cautions in words.

        Numbers are rounded to three digits, or more if the interval is narrow. Cells without data
        are left out. With a `path` that ends in .csv or .xlsx, the table is also written there.
        """
        return io.to_table(self._data, path, overwrite)

    def to_geotiff(self, path: str | os.PathLike[str], *, overwrite: bool = True) -> None:
        """Write maps on a regular grid for a GIS, with a CRS and a named band for each map."""
        io.to_geotiff(self._data, path, overwrite)

    def to_html(
        self,
        path: str | os.PathLike[str],
        *,
        fit: xr.Dataset | None = None,
        sites: Places | None = None,
        overwrite: bool = True,
    ) -> None:
        """Write maps as one interactive page that works offline.

        Its heading is the attribute `title`, and the data's credit the attribute `source`.

        fit
            The fit that the maps came from, to show the observed extremes on each cell's curve.
        sites
            Places to name on the map, as for `sites`.
        """
        report.to_html(self._data, path, fit, sites, overwrite)

    @property
    def plot(self) -> plot.Plots:
        """Maps and one-cell diagrams, such as `maps.ev.plot.level(100)`. Needs matplotlib."""
        return plot.Plots(self._data)
