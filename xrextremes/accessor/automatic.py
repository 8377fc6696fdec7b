"""The calls that take every step, and choose the options from the data."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from xrextremes.accessor.base import Accessor
from xrextremes.accessor.layers import automatic
from xrextremes.core.docstrings import with_shared_docs
from xrextremes.core.provenance import recorded

if TYPE_CHECKING:
    import os
    from collections.abc import Hashable, Sequence

    import pandas as pd
    import xarray as xr

    from xrextremes.accessor.base import Associated, Places
    from xrextremes.core.arguments import Numbers


@with_shared_docs
class AutomaticCalls(Accessor):
    """From the data to maps in one call."""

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
        """Make maps of return levels by the recommended method, and state each choice in words.

        The data may be a series, yearly maxima, a saved sample, satellite tracks or a sparse
        gridded product. From the data, this call chooses the kind of sample, the season, the start
        of the year, the pooling over neighbours, any years to leave out, and whether to fit a
        trend.

        The maps are computed at once. The series is read once, after a small probe of it.

        Parameters
        ----------
        periods : float or list of float, default: (10, 50, 100)
            The return periods, in years.
        var : str or list of str, optional
            The variable of a Dataset to map, or several variables. By default every quantity is
            mapped, except directions and quality flags.
        observed : xarray object, pandas object, str or path-like, optional
            Measurements to calibrate the maps with: one mast, a network of stations or satellite
            tracks, as a series, a table or the path of a file. `calibration` describes the method.
            By default the maps are not calibrated.
        {progress}
        **options
            Any option of the sampling calls, `bin_tracks`, `calibration`, `fit`, `adjust` or
            `return_levels`. An option that you give replaces the automatic choice that it concerns.
            For example, `smooth=None` and `pool=None` turn off pooling, `location=None` turns off
            the trend, and `location="year"` forces a trend. Four more options belong to this call:

            - `sample`: the kind of sample to take, such as "peaks".
            - `tracks`: True treats the data as along-track points, and bins them first.
            - `drop_years`: the years to leave out, or None to keep all years.
            - `ensemble`: a dimension of members, over which the maps give the median.

        Returns
        -------
        xarray.Dataset or dict of xarray.Dataset
            The maps, in memory. They hold `return_level`, `return_level_lower`,
            `return_level_upper` and `predictive_level` along `return_period` and the cells, and the
            other variables of `return_levels`. With a trend, the levels are those of the last year
            of the record. For several variables, a dict has the maps of each.

            The attribute `atlas_choices` states each choice with its reason. `atlas_calls` and
            `atlas_command` hold the Python calls and the shell command that make the same maps step
            by step. `summary` shows all three.

        Examples
        --------
        The storms of this series come in winter, so `atlas` starts the years in July.

        {seasonal_wind}
        >>> maps = wind.ev.atlas(50)
        >>> round(maps.return_level.item(), 1)
        31.3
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
        """Compute consistent all-year, monthly and directional levels for a few sites.

        The all-year fit is the one that `atlas` makes for storm peaks, so a grid is pooled before
        the sites are picked from it. The months and the sectors are then fitted at the cells of the
        sites. They are tied to the all-year fit, so that their rates of exceedance add up to the
        all-year rate and no month or sector has a higher level than the whole year.

        The result is computed at once, and can be written as an Excel workbook.

        Parameters
        ----------
        path : str or path-like, optional
            The workbook to write, which must end in .xlsx. Its first sheet describes the data, the
            method and the cautions. Writing needs the extra `excel`. By default no file is written.
        periods : float or list of float, default: (1, 10, 100)
            The return periods, in years.
        sites : dict, pandas.DataFrame, str or path-like, optional
            The sites, as `{name: (latitude, longitude)}` or as a table with the columns name, lat
            and lon. The table may be a CSV or Excel file. By default every cell of the input is a
            site, and there may be up to 200.
        {max_distance}
        var : str, optional
            The variable to use, if the data are a Dataset of several quantities.
        direction : xarray.DataArray or str, optional
            The direction that the wind or waves come from, in degrees clockwise from north, or the
            name of that variable. A speed that was made from u and v has its direction already.
            Without a direction, there are no directional levels.
        sectors : int or list of float, optional
            The number of equal sectors, the first of which is centred on north, or the edges of the
            sectors in degrees. The default is 8 sectors.
        {associated}
        title : str, optional
            The heading of the workbook.
        {overwrite}
        {progress}
        **options
            Any option of `atlas` that suits peaks, such as `observed`, `smooth` or `confidence`. A
            threshold, a model, a prior or a trend applies only to the all-year fit.

        Returns
        -------
        dict of xarray.Dataset
            Maps with `return_level` and its bounds along `return_period` and the sites. The keys
            are "all_year", "by_month" (also along `month`) and, if there is a direction,
            "by_direction" (also along `direction`).

        Examples
        --------
        {seasonal_wind}
        >>> basis = wind.ev.design_basis(periods=100)
        >>> round(basis["all_year"].return_level.item(), 1)
        33.6
        >>> monthly = basis["by_month"].return_level.squeeze()
        >>> monthly.sel(month=[1, 7]).values.round(1).tolist()  # January and July
        [29.7, 17.1]
        """
        request = automatic.Request(sites, max_distance, var, direction, sectors, progress)
        options |= {"associated": associated}
        return automatic.design_basis(self._data, request, periods, options, path, title, overwrite)
