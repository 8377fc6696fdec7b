"""The calls that summarise a result, pick sites from it, and write it to files."""

from __future__ import annotations

from typing import TYPE_CHECKING

from xrextremes.accessor.base import Accessor
from xrextremes.accessor.layers import io, plot, report, summaries
from xrextremes.core.docstrings import with_shared_docs
from xrextremes.core.provenance import recorded

if TYPE_CHECKING:
    import os

    import pandas as pd
    import xarray as xr

    from xrextremes.accessor.base import Places


@with_shared_docs
class OutputCalls(Accessor):
    """From a result to text, tables, files and plots."""

    def flagged(self, *names: str) -> xr.DataArray:
        """Find the cells of a fit or of maps that have a caution.

        Use the result to mask doubtful cells, as in
        `maps.return_level.where(~maps.ev.flagged("improbable_maximum", "ties"))`.

        Parameters
        ----------
        *names : str
            The cautions to look for, such as "short_record". `summary` lists the cautions that a
            result has. Without names, any caution counts.

        Returns
        -------
        xarray.DataArray
            A boolean map that is True in the cells that have at least one of these cautions.

        Examples
        --------
        >>> import numpy as np, xarray as xr, xrextremes
        >>> maxima = np.random.default_rng(1).gumbel(20, 2, (40, 2))  # synthetic
        >>> maxima[:20, 1] = np.nan  # the second station has only 20 years
        >>> fit = xr.DataArray(maxima, dims=("year", "station")).ev.as_maxima("year").ev.fit()
        >>> fit.ev.flagged("short_record").values.tolist()
        [False, True]
        """
        return summaries.flagged(self._data, names)

    def summary(self, *, progress: bool | None = None) -> summaries.Summary:
        """Describe a sample, a fit or maps in a few lines of text.

        The summary counts the cells by status and by caution, says what each caution means and what
        to do about it, and gives the range of each result. For one cell or a few sites, it lists
        each level with its confidence interval. Lazy results are computed.

        Parameters
        ----------
        {progress}

        Returns
        -------
        str
            The text, which also has its figures as attributes:

            - `status` and `caution`: dicts with the number of cells for each name.
            - `flagged_share`: the share of the fitted cells that have any caution.
            - `ranges`: a dict with the minimum, median and maximum of each result. Its keys include
              the return period and the units.

        Examples
        --------
        {grid_maps}
        >>> summary = maps.ev.summary()  # print it to read the whole text
        >>> summary.status
        {'ok': 12}
        >>> [round(level, 1) for level in summary.ranges["return_level 100 y [m]"]]
        [10.5, 12.3, 14.3]
        """
        return summaries.summarise(self._data, progress)

    @recorded
    def sites(
        self,
        places: Places,
        *,
        max_distance: float | None = None,
    ) -> xr.Dataset:
        """Pick the results at named places, from the nearest cell that has a result.

        Cells without a result are passed over, so a coastal town does not land in a masked cell.
        Nothing is interpolated. This works on a sample, a fit or maps. It computes the status of
        the cells near the places, and other lazy variables stay lazy.

        Parameters
        ----------
        places : dict, pandas.DataFrame, str or path-like
            The places, as `{name: (latitude, longitude)}` or as a table with the columns name, lat
            and lon. The table may be a CSV or Excel file. If the cells have only x and y, without a
            projection, give each position as (y, x).
        {max_distance}

        Returns
        -------
        xarray.Dataset
            The same variables, with the dimension `site` in place of the cells. The coordinate
            `distance` is the distance from each place to its cell, in km.

        Examples
        --------
        {grid_maps}
        >>> buoy = maps.ev.sites({"Buoy": (57.9, 1.1)})
        >>> buoy.lat.item(), buoy.lon.item(), round(buoy.distance.item())
        (58.0, 1.0, 13)
        """
        return io.at_sites(self._data, places, max_distance)

    def to_netcdf(
        self, path: str | os.PathLike[str], *, overwrite: bool = True, progress: bool | None = None
    ) -> None:
        """Compute a sample, a fit or maps, and write the result as a NetCDF file.

        The file is compressed NetCDF-4 that follows the CF conventions, and `xrextremes.open` reads
        it back. It appears whole or not at all. If the computation or the writing fails, an
        existing file stays as it was.

        Parameters
        ----------
        path : str or path-like
            The file to write. Its folder must exist.
        {overwrite}
        {progress}

        Returns
        -------
        None

        Examples
        --------
        A saved fit can give other return levels later, without the series.

        {yearly_sample}
        >>> sample.ev.fit().ev.to_netcdf("fit.nc")
        >>> with xrextremes.open("fit.nc") as fit:
        ...     print(fit.ev.return_levels(100).return_level.values.round(1).tolist())
        [26.4]
        """
        io.write_netcdf(self._data, path, overwrite, progress)

    def to_table(
        self, path: str | os.PathLike[str] | None = None, *, overwrite: bool = True
    ) -> pd.DataFrame:
        """Convert maps to a table, with each level, its interval and its cautions in words.

        Numbers are rounded to three significant digits, or to more if the interval is narrow or
        absent. Cells without data are left out. Lazy maps are computed.

        Parameters
        ----------
        path : str or path-like, optional
            Also write the table to this file, which must end in .csv or .xlsx. An Excel file needs
            the extra `excel`. By default no file is written.
        {overwrite}

        Returns
        -------
        pandas.DataFrame
            One row for each cell and return period, and for each month, sector or duration if the
            maps have those. The columns hold the coordinates, the levels and their bounds, the
            units, and the `status` and `caution` in words.

        Examples
        --------
        {yearly_sample}
        >>> table = sample.ev.fit().ev.return_levels([10, 100]).ev.to_table()
        >>> columns = ["return_period", "return_level", "return_level_upper", "status"]
        >>> print(table[columns].to_string(index=False))
         return_period  return_level  return_level_upper status
                  10.0          23.5               25.38     ok
                 100.0          26.4               33.90     ok
        """
        return io.to_table(self._data, path, overwrite)

    def to_geotiff(self, path: str | os.PathLike[str], *, overwrite: bool = True) -> None:
        """Write maps as a GeoTIFF file for a GIS.

        The file has a coordinate reference system, and a named band for each map, including the
        status and the cautions. The maps must be on a regular grid, either in latitude and
        longitude or in x and y with a CF grid mapping. This call needs the extra `gis`.

        Parameters
        ----------
        path : str or path-like
            The file to write, such as "atlas.tif".
        {overwrite}

        Returns
        -------
        None

        Examples
        --------
        {grid_maps}
        >>> maps.ev.to_geotiff("atlas.tif")
        >>> import rasterio
        >>> with rasterio.open("atlas.tif") as file:
        ...     print(file.shape, file.descriptions[1])
        (3, 4) return_level return_period=100
        """
        io.to_geotiff(self._data, path, overwrite)

    def to_html(
        self,
        path: str | os.PathLike[str],
        *,
        fit: xr.Dataset | None = None,
        sites: Places | None = None,
        overwrite: bool = True,
    ) -> None:
        """Write maps as an interactive report: one HTML file that works offline.

        The page shows the maps, the levels of any cell that is clicked, the method and the
        cautions. Its heading is the attribute `title` of the maps, and the credit for the data is
        the attribute `source`. This call needs the extra `plot`.

        Parameters
        ----------
        path : str or path-like
            The file to write, such as "atlas.html".
        fit : xarray.Dataset, optional
            The fit that the maps were made from. The curve of each cell then shows the observed
            extremes. By default it shows only the most extreme observed value.
        sites : dict, pandas.DataFrame, str or path-like, optional
            Places to name on the map, as `{name: (latitude, longitude)}` or as a table with the
            columns name, lat and lon. The table may be a CSV or Excel file.
        {overwrite}

        Returns
        -------
        None

        Examples
        --------
        {grid_maps}
        >>> maps = maps.assign_attrs(title="Design waves")
        >>> maps.ev.to_html("atlas.html", fit=fit, sites={"Platform": (56.5, 3.2)})
        >>> from pathlib import Path
        >>> "Design waves" in Path("atlas.html").read_text("utf-8")
        True
        """
        report.to_html(self._data, path, fit, sites, overwrite)

    @property
    def plot(self) -> plot.Plots:
        """The plots of a result: maps, and diagrams of one cell. They need the extra `plot`.

        Returns
        -------
        Plots
            An object with a method for each plot, such as `level`, `return_levels` and `qq`.

        Examples
        --------
        {grid_maps}
        >>> ax = maps.ev.plot.level(100)
        >>> ax.figure.savefig("atlas.png")
        >>> ax.figure.axes[-1].get_ylabel()  # the label of the colour bar
        '100-year return level (m)'
        """
        return plot.Plots(self._data)
