"""The calls of `.ev.plot`: signatures and docstrings.

A line such as `{ax}` in a docstring is filled in from `xrextremes.core.docstrings`.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from xrextremes.core import arguments
from xrextremes.core.docstrings import with_shared_docs
from xrextremes.core.extras import from_extra
from xrextremes.core.quantities import main_quantity
from xrextremes.core.results import MAPS, stage_of
from xrextremes.plot import (
    cell,
    comparisons,
    curves,
    diagnostics,
    diagrams,
    fields,
    maps,
    panels,
    sites,
)

if TYPE_CHECKING:
    from collections.abc import Mapping

    import xarray as xr
    from matplotlib.axes import Axes

    from xrextremes.core.arguments import Duration, Numbers


def _given(defaults: Mapping[str, Any] | None = None, /, **options: Any) -> dict[str, Any]:
    """The options that differ from their defaults, which are None unless listed."""
    usual = defaults or {}
    return {
        name: value
        for name, value in options.items()
        if (value != usual[name] if name in usual else value is not None)
    }


_LEVEL_DEFAULTS = {"interval": "auto", "annual_probability": False, "predictive": False}


@with_shared_docs
class Plots:
    """The plots of `.ev.plot`: maps of a result, and diagrams of one cell.

    `level`, `map`, `shape`, `width` and `status` draw maps. `left_out` and `storms` draw the sites
    behind a calibration or an interpolation. All other calls draw one cell, so select that cell
    first, with xarray's `.sel` or with `.ev.sites`.

    Each call computes what it shows, draws on `ax` or on a new figure, and returns the matplotlib
    Axes. Use `ax.figure.savefig(path)` to save the figure.
    """

    def __init__(self, data: xr.DataArray | xr.Dataset) -> None:
        from_extra("matplotlib")
        self._data = data

    def level(
        self,
        period: float | None = None,
        *,
        ax: Axes | None = None,
        colorbar: bool = True,
        predictive: bool = False,
        **keywords: Any,
    ) -> Any:
        """Map the main quantity of a result, such as the return level.

        For the result of `level_change` this is the change, and for the result of `event` it is the
        return period of the event.

        Parameters
        ----------
        {map_period}
        {map_options}
        predictive : bool, default: False
            Map the predictive level instead. The maps must have been made with `predictive=True`.
        {map_keywords}

        Returns
        -------
        {returns_map}

        Examples
        --------
        {grid_maps}
        >>> ax = maps.ev.plot.level(100, levels=5, cautions=True)
        >>> ax.figure.axes[-1].get_ylabel()  # the label of the colour bar
        '100-year return level (m)'
        >>> [ax.get_title() for ax in maps.ev.plot.level(col="return_period").flat]
        ['10 years', '100 years']
        """
        call = "plot.level()"
        result = fields.result_of(self._data, call)
        name = "predictive_level" if predictive else main_quantity(result, call)
        if name not in result.data_vars:
            raise ValueError(
                f"{call} needs maps from return_levels(..., predictive=True) for that."
            )
        return panels.draw(result, name, period, call, ax, colorbar, keywords)

    def map(
        self,
        variable: str,
        period: float | None = None,
        *,
        ax: Axes | None = None,
        colorbar: bool = True,
        **keywords: Any,
    ) -> Any:
        """Map any variable of a result.

        Parameters
        ----------
        variable : str
            The name of the variable, such as "overall_level", "level_spread" or
            "probability_ratio". It must hold floating-point numbers.
        period : float, optional
            The return period to show, in years. Leave it out if the variable has no periods or only
            one, or to draw a panel for each period with `col="return_period"`.
        {map_options}
        {map_keywords}

        Returns
        -------
        {returns_map}

        Examples
        --------
        {grid_maps}
        >>> ax = maps.ev.plot.map("return_level_upper", 10)
        >>> ax.figure.axes[-1].get_ylabel()  # the label of the colour bar
        'Upper bound of the return level of hs (m)'
        """
        call = "plot.map()"
        result = fields.result_of(self._data, call)
        arguments.choice("variable", variable, [x for x in result if result[x].dtype.kind == "f"])
        return panels.draw(result, variable, period, call, ax, colorbar, keywords)

    def shape(self, *, ax: Axes | None = None, colorbar: bool = True, **keywords: Any) -> Any:
        """Map the shape parameter ξ of a fit or of its maps.

        The colour scale is centred on zero. Red is a heavy tail, and blue is a bounded tail.

        Parameters
        ----------
        {map_options}
        {map_keywords}

        Returns
        -------
        {returns_map}

        Examples
        --------
        {grid_maps}
        >>> ax = fit.ev.plot.shape()
        >>> ax.figure.axes[-1].get_ylabel()  # the label of the colour bar
        'Shape ξ (positive: heavy tail)'
        """
        call = "plot.shape()"
        result = fields.result_of(self._data, call)
        if "shape" not in result.data_vars:
            raise ValueError(f"{call} needs a fit or its maps. Call .ev.fit() first.")
        return panels.draw(result, "shape", None, call, ax, colorbar, keywords)

    def width(
        self,
        period: float | None = None,
        *,
        ax: Axes | None = None,
        colorbar: bool = True,
        **keywords: Any,
    ) -> Any:
        """Map the width of the confidence interval of a return level.

        Call this on maps that have intervals. Cells whose interval has an infinite bound get a
        separate colour.

        Parameters
        ----------
        {map_period}
        {map_options}
        {map_keywords}

        Returns
        -------
        {returns_map}

        Examples
        --------
        {grid_maps}
        >>> ax = maps.ev.plot.width(100)
        >>> ax.figure.axes[-1].get_ylabel()  # the label of the colour bar
        '95% interval width, 100-year level (m)'
        """
        call = "plot.width()"
        result = fields.result_of(self._data, call)
        if "interval_width" not in result.data_vars:
            raise ValueError(f"{call} needs maps with intervals, from .ev.return_levels(periods).")
        return panels.draw(result, "interval_width", period, call, ax, colorbar, keywords)

    def status(self, *, ax: Axes | None = None, **keywords: Any) -> Axes:
        """Map which cells have a result, and why the other cells have none.

        Call this on a sample, a fit or maps. The legend counts the cells of each status.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The axes to draw on, which may be cartopy's. By default a new figure is made.
        **keywords
            On a map, `figsize` sets the size of a new figure in inches, and `coastlines=False`
            leaves out the coast. Any other keyword goes to matplotlib's `pcolormesh`, or to
            `scatter` for stations.

        Returns
        -------
        {returns_axes}

        Examples
        --------
        {grid_maps}
        >>> masked = waves.where(waves.lon < 4)  # the last column has no data
        >>> ax = masked.ev.as_maxima("year").ev.fit().ev.plot.status()
        >>> [text.get_text() for text in ax.get_legend().get_texts()]
        ['ok (9)', 'no_data (3)']
        """
        call = "plot.status()"
        shown = fields.shown_by(fields.result_of(self._data, call), "status", False, False)
        return maps.draw_status(fields.field_of(shown, "status", call), ax, keywords)

    def by_month(self, period: float | None = None, *, ax: Axes | None = None) -> Axes:
        """Plot the return level of one cell in each month or season, beside the overall level.

        Call this on maps by month or by season, or on their fit. Each level is drawn with its
        confidence interval.

        Parameters
        ----------
        period : float, optional
            The return period to show, in years. It may be left out for maps that have only one.
        {ax}

        Returns
        -------
        {returns_axes}

        Examples
        --------
        {seasonal_wind}
        >>> maps = wind.ev.peaks(by="season").ev.fit().ev.return_levels(50)
        >>> [label.get_text() for label in maps.ev.plot.by_month().get_xticklabels()]
        ['DJF', 'MAM', 'JJA', 'SON']
        """
        return comparisons.draw_by_month(self._data, period, ax)

    def idf(
        self,
        periods: Numbers | None = None,
        *,
        intensity: bool = False,
        ax: Axes | None = None,
    ) -> Axes:
        """Plot the return levels of one cell against the duration (IDF curves).

        Call this on a fit of maxima by duration, or on its maps. Each return period has a curve
        with a confidence band. The plot of a fit also shows the observed maxima.

        Parameters
        ----------
        periods : float or list of float, optional
            The return periods, in years. The default is 2, 10 and 100 for a fit, and all periods of
            the maps for maps.
        intensity : bool, default: False
            Divide totals by their duration in hours, to show intensities instead of depths.
        {ax}

        Returns
        -------
        {returns_axes}

        Examples
        --------
        >>> import numpy as np, xarray as xr, xrextremes
        >>> time = xr.date_range("1981", "2020-12-31")
        >>> depths = np.random.default_rng(1).gamma(0.3, 8, len(time))  # synthetic daily rain
        >>> rain = xr.DataArray(depths, {"time": time}, name="rain", attrs={"units": "mm"})
        >>> fit = rain.ev.block_maxima(durations=["1D", "2D", "5D"]).ev.fit()
        >>> ax = fit.ev.plot.idf([10, 100], intensity=True)
        >>> ax.get_xlabel(), ax.get_ylabel()
        ('Duration', 'Intensity (mm h⁻¹)')
        """
        return comparisons.draw_idf(self._data, periods, intensity, ax)

    def sensitivity(self, period: float | None = None, *, ax: Axes | None = None) -> Axes:
        """Plot the return level of one cell, with its interval, under each choice of method.

        Call this on the result of `.ev.sensitivity`. A choice whose assumptions the record rejects
        is drawn in grey.

        Parameters
        ----------
        {period}
        {ax}

        Returns
        -------
        {returns_axes}

        Examples
        --------
        {daily_wind}
        >>> maps = wind.ev.sensitivity(50, choices=["block=year", "r=3", "threshold=auto"])
        >>> [label.get_text() for label in maps.ev.plot.sensitivity().get_yticklabels()]
        ['block=year', 'r=3', 'threshold=auto']
        """
        return comparisons.draw_choices(self._data, period, ax)

    def left_out(self, *, ax: Axes | None = None) -> Axes:
        """Plot the value at each site against its prediction from the other sites.

        Call this on the result of `.ev.calibration` with several sites, or of `.ev.interpolate`. It
        shows how well the method does at a place without measurements. A perfect prediction lies on
        the diagonal, and the bars are 95% intervals.

        Parameters
        ----------
        {ax}

        Returns
        -------
        {returns_axes}

        Examples
        --------
        >>> import numpy as np, xarray as xr, xrextremes
        >>> random = np.random.default_rng(1)
        >>> places = {name: ("station", random.uniform(45, 47, 20)) for name in ("lat", "lon")}
        >>> maxima = random.gumbel(50, 10, (40, 20))  # synthetic
        >>> rain = xr.DataArray(maxima, places, ("year", "station"))
        >>> fit = rain.ev.as_maxima("year").ev.fit().ev.interpolate({"Dam": (46.0, 46.0)})
        >>> ax = fit.ev.plot.left_out()
        >>> ax.get_xlabel(), ax.get_ylabel()
        ("Site's own mean extreme", 'Predicted from the other sites')
        """
        return sites.draw_left_out(self._data, ax)

    def storms(self, *, ax: Axes | None = None) -> Axes:
        """Plot the measured peak of each storm against the peak in the model.

        Call this on the result of `.ev.calibration`. The model is too low for the storms that lie
        above the diagonal.

        Parameters
        ----------
        {ax}

        Returns
        -------
        {returns_axes}

        Examples
        --------
        {daily_wind}
        >>> mast = 1.2 * wind.sel(time=slice("2015", "2017"))
        >>> ax = wind.ev.calibration(mast).ev.plot.storms()
        >>> ax.get_xlabel(), ax.get_ylabel()
        ("Model's peak (m/s)", 'Measured peak (m/s)')
        """
        return sites.draw_storms(self._data, ax)

    def return_levels(
        self,
        *,
        max_period: float | None = None,
        interval: str | None = "auto",
        confidence: float | None = None,
        annual_probability: bool = False,
        at: Mapping[str, float] | None = None,
        predictive: bool = False,
        ax: Axes | None = None,
    ) -> Axes:
        """Plot the return level of one cell against the return period, with the observations.

        Call this on a fit, to get a smooth curve with a confidence band. Maps have no sample, so
        their plot shows only the periods that they hold, and takes no argument but `ax`.

        Parameters
        ----------
        max_period : float, optional
            The longest return period on the curve, in years. The default is 200 years, or about
            twice the length of the record if that is more.
        interval : str or None, default: "auto"
            The method of the confidence band: "corrected", "profile", "delta", "log-delta",
            "bootstrap" or "credible", which `.ev.return_levels` describes. "auto" takes the best
            method that the model has, and None draws no band.
        confidence : float, optional
            The confidence level of the band, between 0 and 1. The default is 0.95.
        {annual_probability}
        {one_climate}
        predictive : bool, default: False
            Add the curve of the predictive level, which allows for the error of the fit.
        {ax}

        Returns
        -------
        {returns_axes}

        Notes
        -----
        The i-th most extreme of n observations is drawn at the probability of exceedance
        i / (n + 1). With covariates, each observation is first moved to the same quantile of the
        climate `at`.

        Examples
        --------
        {daily_wind}
        >>> ax = wind.ev.block_maxima().ev.fit().ev.plot.return_levels(max_period=500)
        >>> ax.get_xlabel(), ax.get_ylabel()
        ('Return period (years)', 'Return level (m/s)')
        """
        call = "plot.return_levels()"
        options = _given(
            _LEVEL_DEFAULTS,
            interval=interval,
            confidence=confidence,
            annual_probability=annual_probability,
            at=at,
            predictive=predictive,
        )
        if stage_of(self._data) == MAPS and "return_level" in fields.result_of(self._data, call):
            diagnostics.refuse_options(options | _given(max_period=max_period), call)
            result = cell.one_cell(self._data, call)
            dims, problem = result["return_level"].dims, f"{call} draws one curve"
            diagram = curves.level_diagram(
                fields.only_dims(result, dims, ("return_period",), problem)
            )
        else:
            diagram = curves.return_levels(cell.one_fit(self._data, call), max_period, options)
        return diagrams.draw_return_levels(diagram, ax)

    def qq(
        self,
        *,
        confidence: float = 0.95,
        against: xr.DataArray | None = None,
        ax: Axes | None = None,
    ) -> Axes:
        """Plot the extremes of one cell against the quantiles of the fitted distribution.

        Call this on a fit. The points of a good fit lie near the diagonal. With covariates, both
        axes are on the standard Gumbel or exponential scale. With `against`, the plot compares the
        quantiles of two series instead.

        Parameters
        ----------
        confidence : float, default: 0.95
            The probability with which each point lies inside the band, if the fitted distribution
            is the true one. Exceedances depend on each other, and get no band.
        against : xarray.DataArray, optional
            A second series to compare with, if this is called on the series of one cell. For
            example, compare a satellite's values with a buoy's. The band then shows where the
            points would lie if the first series were independent draws from the distribution of
            `against`.
        {ax}

        Returns
        -------
        {returns_axes}

        Notes
        -----
        The band ignores that the distribution was fitted to the same values. For a test, use
        `.ev.goodness_of_fit`.

        Examples
        --------
        {daily_wind}
        >>> ax = wind.ev.block_maxima().ev.fit().ev.plot.qq()
        >>> ax.get_xlabel(), ax.get_ylabel()
        ('Fitted quantile (m/s)', 'Observed value (m/s)')
        """
        if against is not None:
            return diagrams.draw_qq(curves.qq_of_sources(self._data, against, confidence), ax)
        return diagrams.draw_qq(curves.qq(cell.one_fit(self._data, "plot.qq()"), confidence), ax)

    def profile(
        self,
        period: float,
        *,
        confidence: float = 0.95,
        annual_probability: bool = False,
        at: Mapping[str, float] | None = None,
        ax: Axes | None = None,
    ) -> Axes:
        """Plot the profile log-likelihood of one cell's return level, and its interval.

        Call this on a fit by likelihood. It does not apply to a fit with harmonics, `smooth`,
        `smooth_shape` or `method="pwm"`, to the model "idf", or to a fit of exceedances. The
        interval is that of `interval="profile"`, which can be narrower than the default interval of
        `.ev.return_levels`.

        Parameters
        ----------
        period : float
            The return period, in years.
        confidence : float, default: 0.95
            The confidence level of the interval, between 0 and 0.9999.
        {annual_probability}
        {one_climate}
        {ax}

        Returns
        -------
        {returns_axes}

        Examples
        --------
        {daily_wind}
        >>> ax = wind.ev.block_maxima().ev.fit().ev.plot.profile(50)
        >>> ax.get_xlabel(), ax.get_ylabel()
        ('50-year return level (m/s)', 'Profile log-likelihood − maximum')
        """
        fit = cell.one_fit(self._data, "plot.profile()")
        options = {"annual_probability": annual_probability, "at": at}
        return diagrams.draw_profile(curves.profile(fit, period, confidence, options), ax)

    def mean_excess(
        self,
        *,
        thresholds: Numbers | None = None,
        confidence: float | None = None,
        ax: Axes | None = None,
    ) -> Axes:
        """Plot the mean excess of one cell against the threshold, with a confidence band.

        The curve is a straight line wherever the generalised Pareto distribution holds. Call this
        on a series, on a sample of peaks or exceedances, or on a fit of such a sample. It also
        takes the result of `.ev.mean_excess`, and then no argument but `ax`.

        Parameters
        ----------
        {plotted_ladder}
        {ax}

        Returns
        -------
        {returns_axes}

        Examples
        --------
        {daily_wind}
        >>> ax = wind.ev.plot.mean_excess()
        >>> ax.get_xlabel(), ax.get_ylabel()
        ('Threshold u (m/s)', 'Mean excess (m/s)')
        """
        options = _given(thresholds=thresholds, confidence=confidence)
        return diagrams.draw(diagnostics.mean_excess(self._data, options), ax, marked=True, reach=3)

    def threshold_stability(
        self,
        *,
        parameter: str = "shape",
        thresholds: Numbers | None = None,
        confidence: float | None = None,
        ax: Axes | None = None,
    ) -> Axes:
        """Plot a fitted parameter of one cell against the threshold, with a confidence band.

        The curve is flat wherever the model holds. Call this on a series, on a sample of peaks or
        exceedances, or on a fit of such a sample. It also takes the result of
        `.ev.threshold_stability`, and then neither `thresholds` nor `confidence`.

        Parameters
        ----------
        parameter : {"shape", "modified_scale", "storm_duration"}, default: "shape"
            The parameter to show. The modified scale is σ - ξ u, for the scale σ, the shape ξ and
            the threshold u. Only exceedances have a "storm_duration".
        {plotted_ladder}
        {ax}

        Returns
        -------
        {returns_axes}

        Examples
        --------
        {daily_wind}
        >>> ax = wind.ev.plot.threshold_stability(thresholds=[14, 15, 16, 17, 18])
        >>> ax.get_xlabel(), ax.get_ylabel()
        ('Threshold u (m/s)', 'Shape ξ')
        """
        options = _given(thresholds=thresholds, confidence=confidence)
        diagram = diagnostics.threshold_stability(self._data, parameter, options)
        return diagrams.draw(diagram, ax, marked=True, reach=3)

    def rose(
        self,
        period: float | None = None,
        *,
        separate: bool | xr.Dataset = False,
        interval: str | None = "auto",
        confidence: float | None = None,
        annual_probability: bool = False,
        ax: Axes | None = None,
    ) -> Axes:
        """Plot the return level of one cell by direction, on polar axes and with a band.

        Call this on a fit by direction or by sector, or on its maps. Maps are computed already, so
        they don't take `interval`, `confidence` or `annual_probability`.

        Parameters
        ----------
        period : float, optional
            The return period to show, in years. It may be left out for maps that have only one.
        separate : bool or xarray.Dataset, default: False
            Add the level of each direction when it is fitted alone, to check the harmonics. Give
            the same cell's fit with `harmonics=None`. On a fit, True makes that second fit for you.
        interval : str or None, default: "auto"
            The method of the confidence band, such as "delta". `.ev.return_levels` lists the
            methods. "auto" takes the best method that the model has, and None draws no band.
        confidence : float, optional
            The confidence level of the band, between 0 and 1. The default is 0.95.
        {annual_probability}
        ax : matplotlib.axes.Axes, optional
            The axes to draw on, which must be polar. By default a new figure is made.

        Returns
        -------
        {returns_axes}

        Examples
        --------
        {wind_with_direction}
        >>> fit = wind.ev.directional(direction, sectors=12, r=3).ev.fit()
        >>> ax = fit.ev.plot.rose(50, separate=True)
        >>> [line.get_label() for line in ax.lines]
        ['Harmonic fit', 'Each direction alone']
        """
        options = _given(
            _LEVEL_DEFAULTS,
            interval=interval,
            confidence=confidence,
            annual_probability=annual_probability,
        )
        return diagrams.draw_rose(diagnostics.rose(self._data, period, separate, options), ax)

    def by_direction(
        self,
        parameter: str = "location",
        *,
        confidence: float = 0.95,
        at: Mapping[str, float] | None = None,
        ax: Axes | None = None,
    ) -> Axes:
        """Plot a fitted parameter of one cell against the direction, with a confidence band.

        Call this on a fit with harmonics. Points show the parameter of each direction when it is
        fitted alone, so the plot shows whether the fit has enough harmonics.

        Parameters
        ----------
        parameter : {"location", "scale", "shape"}, default: "location"
            The parameter to show.
        confidence : float, default: 0.95
            The confidence level of the band, between 0 and 1.
        {one_climate}
        {ax}

        Returns
        -------
        {returns_axes}

        Examples
        --------
        {wind_with_direction}
        >>> fit = wind.ev.directional(direction, sectors=12, r=3).ev.fit()
        >>> ax = fit.ev.plot.by_direction("scale")
        >>> ax.get_xlabel(), ax.get_ylabel()
        ('Direction of origin', 'Scale σ')
        """
        diagram = diagnostics.by_direction(self._data, parameter, confidence, at)
        return diagrams.draw_by_direction(diagram, ax)

    def storm_statistics(
        self,
        *,
        statistic: str = "upcrossing_rate",
        levels: Numbers | None = None,
        step: Duration | None = None,
        at: Mapping[str, float] | None = None,
        replicates: int | None = None,
        ax: Axes | None = None,
    ) -> Axes:
        """Plot a statistic of one cell's storms against the level, as fitted and as observed.

        Call this on a fit of exceedances. It also takes the result of `.ev.storm_statistics`, and
        then no argument but `statistic` and `ax`.

        Parameters
        ----------
        statistic : str, default: "upcrossing_rate"
            The statistic to show:

            - "upcrossing_rate": how many times a year the series rises through the level.
            - "time_above": the mean time for which it stays above the level, in hours.
            - "time_between": the mean time for which it stays below the level, in hours.
            - "extremal_index": about 1 over the mean number of exceedances in a storm.
        levels : list of float, optional
            The levels, in the units of the data. The default is 25 levels from the threshold up to
            the most extreme observed value.
        {step}
        {one_climate}
        replicates : int, optional
            The number of records to simulate from the fit, from 40 to 20,000. They give a 95% band
            in which the observed points should lie. By default there is no band.
        {ax}

        Returns
        -------
        {returns_axes}

        Examples
        --------
        {max_stable_fit}
        >>> ax = fit.ev.plot.storm_statistics()
        >>> ax.get_xlabel(), ax.get_ylabel()
        ('Level', 'Up-crossings per year')
        """
        options = _given(levels=levels, step=step, at=at, replicates=replicates)
        diagram = diagnostics.storm_statistics(self._data, statistic, options)
        return diagrams.draw_storms(diagram, ax, statistic)
