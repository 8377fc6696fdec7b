"""The calls that correct a fit by measurements, or interpolate it between stations."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from xrextremes.accessor.base import Accessor
from xrextremes.accessor.layers import measurements
from xrextremes.core.docstrings import with_shared_docs
from xrextremes.core.provenance import recorded

if TYPE_CHECKING:
    import os
    from collections.abc import Hashable, Mapping

    import pandas as pd
    import xarray as xr


@with_shared_docs
class MeasurementCalls(Accessor):
    """From a fit to a corrected or interpolated fit."""

    @recorded
    def calibration(
        self,
        observed: xr.DataArray | xr.Dataset | pd.DataFrame | pd.Series | str | os.PathLike[str],
        *,
        covariates: Mapping[str, xr.DataArray] | None = None,
        var: Hashable | None = None,
        tail: str = "upper",
    ) -> xr.Dataset:
        """Compare the storms of a model with measured storms, and map the correction.

        Call this on the series of a reanalysis, a hindcast or another model, and pass the result to
        `adjust`. It reads the measurements at once, and also the model in the cells and years that
        have measurements. The maps stay lazy if the model is lazy.

        Parameters
        ----------
        observed : xarray object, pandas object, str or path-like
            The measurements of one mast, a network of stations or satellite tracks, as a series, a
            table or the paths of files. Their time step, gaps and units may differ from those of
            the model. Each site needs a position, or the name of one of the model's stations.
        covariates : dict of xarray.DataArray, optional
            Maps on the model's cells that help to explain the correction, by name, such as the
            elevation. A site uses its own coordinate of that name if it has one, and otherwise the
            value in its cell.
        var : str, optional
            The variable of the model, if the data are a Dataset of several variables.
        tail : {"upper", "lower"}, default: "upper"
            Use "upper" to correct high extremes, and "lower" to correct low extremes.

        Returns
        -------
        xarray.Dataset
            Each cell has the `correction` of its 2-year level, with the standard error
            `correction_se`. The correction is a ratio, or a difference for temperatures and other
            quantities without a true zero. `correction_slope` is the γ of the notes below. It is
            one number for the whole map, and says how the correction grows with the level.

            Along `site` lie the `site_correction` that each site measured, the
            `site_correction_predicted` from the other sites, and the cell that the site was matched
            to. The paired peaks `storm_model` and `storm_observed` lie along `site` and `storm`.

        Notes
        -----
        The correction at a site compares the highest storm peaks of the two series, over the times
        that both have. The corrections are spread from the sites to all cells by kriging. With the
        correction c, the slope γ and the model's 2-year level m, a level x becomes::

            c x (x / m)^γ      if c is a ratio
            x + c + γ (x - m)  if c is a difference

        Examples
        --------
        {daily_wind}
        >>> mast = 1.2 * wind.sel(time=slice("2015", "2017"))  # three years, 20% over the model
        >>> calibration = wind.ev.calibration(mast)
        >>> round(calibration.correction.item(), 2)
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
        """Apply a correction to a fit, and carry the error of the correction into its intervals.

        Give either a `calibration`, or a correction of your own, such as for a height or a gust
        factor. Your own correction turns each value x into `factor · x + offset`. To apply both
        kinds, call `adjust` twice.

        Parameters
        ----------
        calibration : xarray.Dataset, optional
            The result of `calibration` for the series that was fitted.
        factor : float or xarray.DataArray, optional
            A positive number or a map to multiply by. The default is 1.
        factor_se : float or xarray.DataArray, optional
            The standard error of `factor`. The default is 0.
        offset : float or xarray.DataArray, optional
            A number or a map to add, in the units of the data. The default is 0.
        offset_se : float or xarray.DataArray, optional
            The standard error of `offset`. The default is 0.

        Returns
        -------
        xarray.Dataset
            An ordinary fit of the corrected quantity. Its confidence intervals and predictive
            levels include the error of the correction. The variables `adjustment_factor` and
            `adjustment_offset` hold the correction of each cell, and the attribute `adjustment`
            describes it in words.

        Examples
        --------
        {yearly_sample}
        >>> fit = sample.ev.fit()
        >>> gusts = fit.ev.adjust(factor=1.5, factor_se=0.1)
        >>> [round(x.ev.return_levels(50).return_level.item(), 1) for x in (fit, gusts)]
        [25.6, 38.4]
        >>> gusts.attrs["adjustment"]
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
        """Interpolate a fit of stations to a grid, or to other places that have no record.

        The method is kriging of the mean, the spread and the shape of the stations' extremes.
        Kriging pools the stations itself, so a fit with `smooth=` gives the same levels as a fit
        without it. A fit of exceedances, of a directional sample or of the model "weibull" can't be
        interpolated.

        Parameters
        ----------
        target : xarray object, dict, pandas.DataFrame, str or path-like
            The places to interpolate to. Give anything that has positions, such as a grid, a mesh
            or the file of one. Or give named places, as `{name: (latitude, longitude)}` or as a
            table with the columns name, lat and lon.
        covariates : dict, optional
            Maps on the cells of the target that help to explain the extremes, by name, such as the
            elevation or the return level of a reanalysis. A station uses its own coordinate of that
            name if it has one, and otherwise the value of the map at its position. For named
            places, a covariate may be a list, a dict by the places' names, or a grid that covers
            them.

        Returns
        -------
        xarray.Dataset
            A fit on the cells of the target, for `return_levels`. It has no sample, and its
            confidence intervals include the error of the interpolation.

            Along `source` lie each station's `source_mean` and `source_spread`. For checking,
            `source_mean_predicted` and `source_spread_predicted` are the same quantities as
            predicted from the other stations.

        Examples
        --------
        >>> import numpy as np, xarray as xr, xrextremes
        >>> random = np.random.default_rng(1)
        >>> places = {name: ("station", random.uniform(45, 47, 20)) for name in ("lat", "lon")}
        >>> maxima = random.gumbel(50, 10, (40, 20))  # synthetic, with a 100-year level of 96
        >>> rain = xr.DataArray(maxima, places, ("year", "station"))
        >>> fit = rain.ev.as_maxima("year").ev.fit().ev.interpolate({"Dam": (46.0, 46.0)})
        >>> maps = fit.ev.return_levels(100)
        >>> [round(maps[f"return_level{end}"].item()) for end in ("", "_lower", "_upper")]
        [94, 82, 119]
        """
        return measurements.interpolate(self._data, target, covariates)
