"""The parts of the public docstrings that several calls share.

A line of a docstring that holds only a name in braces, such as `{tail}`, stands for the entry of
that name below. `with_shared_docs` fills in the entries when the module is imported.
"""

import re
import textwrap
from typing import TypeVar

Documented = TypeVar("Documented")
_PLACEHOLDER = re.compile(r"^( *)\{(\w+)\}$", re.MULTILINE)


def with_shared_docs(target: Documented) -> Documented:
    """Fill in the docstring of a function, or those of a class and of its public members."""
    members = vars(target).items() if isinstance(target, type) else ()
    for item in (target, *(member for name, member in members if not name.startswith("_"))):
        if item.__doc__:  # `python -OO` removes docstrings
            item.__doc__ = _PLACEHOLDER.sub(_entry, item.__doc__)
    return target


def _entry(placeholder: re.Match[str]) -> str:
    indentation, name = placeholder.groups()
    return textwrap.indent(textwrap.dedent(SHARED[name]).strip(), indentation)


SHARED = {
    # Arguments of the sampling calls
    "var": """
        var : str, optional
            The variable to use, if the data are a Dataset. It may be left out if only one variable
            has a time axis.
    """,
    "dim": """
        dim : str, optional
            The time dimension. By default it is found by the CF conventions.
    """,
    "tail": """
        tail : {"upper", "lower"}, default: "upper"
            Use "upper" for high extremes and "lower" for low extremes. Results keep the sign of the
            data in both cases.
    """,
    "months": """
        months : list of int, optional
            The months to keep, numbered from 1 to 12, such as [12, 1, 2]. One whole season then
            counts as one year. By default all months are kept.
    """,
    "jitter": """
        jitter : float, optional
            The step that the data were rounded to, in the units of the data. Uniform noise of this
            width is added to break the ties. By default no noise is added.
        seed : int, optional
            The seed of the random numbers for `jitter`. The default is 0, so results repeat.
    """,
    "memory": """
        memory : str or float, optional
            The most memory that sampling may use, as a size such as "8GB" or a number of bytes. The
            default is the memory of the machine, or of the Dask cluster. If the limit makes it
            necessary to read the series several times, a warning says so beforehand.
    """,
    "block": """
        block : str or timedelta, default: "year"
            The length of a block: "year", "quarter", "month", "day", or a duration such as "20D".
    """,
    "start_month": """
        start_month : int, optional
            The month in which each year starts, from 1 to 12. Choose a calm month, so that no storm
            season is split between two years. The default is January, or the first month of the
            season if `months` is given or the series holds only one season.
    """,
    "min_coverage": """
        min_coverage : float, default: 0.8
            The share of a block, from 0 to 1, that a cell must have observed. A block with less is
            NaN in that cell. NaN values and absent time steps both count as missing.
    """,
    "by": """
        by : str or xarray.DataArray, optional
            Divide the record into parts, and sample each part separately. Give "month", "season"
            (DJF, MAM, JJA and SON), or a direction to divide the record into sectors. The direction
            is a DataArray or the name of a variable. It is where the wind or waves come from, in
            degrees clockwise from north, unless its CF standard name says "to". Besides the levels
            of each part, `return_levels` then gives an `overall_level`. With "season", years start
            in December by default, so that no winter is split.
        sectors : int or list of float, optional
            If `by` is a direction: the number of equal sectors, the first of which is centred on
            north, or the edges of the sectors in degrees. The default is 8 sectors.
    """,
    "threshold": """
        threshold : float or xarray.DataArray, optional
            The threshold, in the units of the data: one number for all cells, or a map.
        quantile : float, optional
            Instead of `threshold`, use this quantile of each cell's values, such as 0.99. With
            `tail="lower"`, give the low quantile itself, such as 0.01.
    """,
    "cluster_separation": """
        separation : str, timedelta or None, default: "48h"
            Values over the threshold that are more than this time apart belong to different storms.
            With None, every value over the threshold counts as a storm.
    """,
    "capacity": """
        capacity : int, optional
            The most extremes that one cell can hold. A cell that has more gets the status
            `overflow`. The default depends on the threshold and the length of the record.
    """,
    "associated": """
        associated : dict, list or xarray.DataArray, optional
            Other variables to keep at the time of each storm's peak, such as the wave period that
            goes with a wave height: `{"period": tp}`. Each is a DataArray or the name of a
            variable. The variables in a list keep their own names. The maps then have
            `associated_period`, the median in storms whose peak equals the return level. 90% of
            such storms lie between `associated_period_lower` and `associated_period_upper`. For a
            direction, this range runs clockwise.
    """,
    "ladder": """
        thresholds : float or list of float, optional
            The thresholds to try, in the units of the data. For a sample they must not lie below
            the threshold of the sample, and the default is twelve thresholds from there upwards.
        quantiles : float or list of float, optional
            For a series, try these quantiles of each cell's values instead of `thresholds`. The
            default is twelve quantiles from 0.9 to 0.998, or from 0.1 to 0.002 with `tail="lower"`.
    """,
    "plotted_ladder": """
        thresholds : list of float, optional
            The thresholds to try, in the units of the data. The default is twelve thresholds: the
            quantiles from 0.9 to 0.998 of a series, or from the threshold of a sample upwards.
        confidence : float, optional
            The confidence level of the band, between 0 and 1. The default is 0.95.
    """,
    # Arguments of fits, and of the calls on a fit
    "min_years": """
        min_years : float, default: 10
            The shortest record to fit, in years. A cell with a shorter record gets the status
            `too_short` and no result.
    """,
    "smooth": """
        smooth : "auto" or dict, optional
            Pool the parameters over neighbouring cells, which makes a map less noisy. "auto" pools
            the shape, the scale, the location and any slopes on covariates. Each gets the width
            that best predicts years that were left out of the fit.

            A dict sets the widths of "shape", "scale" and "location", as in
            `{"shape": 500, "scale": "auto"}`. A width is 0 (no pooling, the default), a number, inf
            (the whole map) or "auto". It is the standard deviation of the weights, in km, or in
            grid steps if the cells have no positions. The keys "slopes" and "duration" (of storms,
            for exceedances) are "auto" by default.

            A pooled fit also tests the map as a whole for trends, steps, correlation between
            successive years and faulty years. By default nothing is pooled.
        regions : xarray.DataArray, optional
            With `smooth`, a map of labels, such as land and sea. Cells are pooled only with cells
            that have the same label.
    """,
    "periods": """
        periods : float or list of float
            The return periods, in years.
    """,
    "level": """
        level : float, list of float or xarray.DataArray
            The level, in the units of the data: a number, a list or a map. A list becomes the
            dimension `level`.
    """,
    "confidence": """
        confidence : float, default: 0.95
            The confidence level of the intervals, between 0 and 1.
    """,
    "annual_probability": """
        annual_probability : bool, default: False
            How a return period of T years is defined. With False, the level is exceeded once in T
            years on average. With True, the probability that it is exceeded in any one year is 1/T.
            The two definitions are the same for yearly maxima.
    """,
    "counts": """
        counts : {"asymptotic", "poisson", "negative-binomial", "auto"}, optional
            For a fit of peaks, the distribution of the number of storms in a year. "asymptotic"
            uses only the mean number. "auto" chooses between the Poisson and the negative binomial
            distribution by a test of dispersion. All but "asymptotic" define the return period by
            an annual probability. The default is the choice that was given to `fit`, or else
            "asymptotic".
    """,
    "at": """
        at : dict, optional
            The climate to use, as the value of each covariate by name: `{"year": 2020}`. A fit with
            covariates needs this argument. A value may be a number, a map, or a list, which becomes
            a dimension.
    """,
    "one_climate": """
        at : dict, optional
            The climate to use, as one number for each covariate: `{"year": 2020}`. A fit with
            covariates needs this argument.
    """,
    "level_months": """
        months : list of int, optional
            For a fit with `seasons=`, give a result for each of these months alone, along the
            dimension `month`. By default the result is for the whole year.
    """,
    "step": """
        step : str or timedelta, optional
            For a fit of exceedances, the time step of the series in which storms are counted, such
            as "3h". The default is the step of the data, or "1h" if the times are irregular.
    """,
    "false_discovery_rate": """
        false_discovery_rate : float, default: 0.05
            The share of false alarms to accept, on average, among the cells of the map in which a
            test rejects. The q-values of Benjamini and Hochberg (1995) are compared with it.
    """,
    "estimation_error": """
        estimation_error : bool, default: True
            Allow for the error of the fitted parameters, and check the result against the observed
            yearly maxima, at the cost of five more fits. With False, the fitted model is taken as
            exact, which understates the risk.
    """,
    # Arguments of the outputs
    "max_distance": """
        max_distance : float, optional
            The furthest that a place may be from its cell, in km. A place that is further away
            raises an error. The default is five times the spacing of the cells, and at least 25 km.
    """,
    "overwrite": """
        overwrite : bool, default: True
            Whether to replace an existing file. With False, an existing file raises an error.
    """,
    "progress": """
        progress : bool, optional
            Whether to show a progress bar. By default a bar appears in a terminal or a notebook,
            once the computation has taken two seconds.
    """,
    # Arguments and results of the plots
    "ax": """
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. By default a new figure is made.
    """,
    "period": """
        period : float, optional
            The return period to show, in years. It may be left out if the result has only one.
    """,
    "map_period": """
        period : float, optional
            The return period to show, in years. It may be left out if the result has only one, or
            to draw a panel for each period with `col="return_period"`.
    """,
    "map_options": """
        ax : matplotlib.axes.Axes, optional
            The axes to draw on, which may be cartopy's. By default a new figure is made.
        colorbar : bool, default: True
            Whether to add a colour bar.
    """,
    "map_keywords": """
        **keywords
            The options below. Any other keyword goes to matplotlib's `pcolormesh`, or to `scatter`
            for stations.

            - `levels`: use classes of colour. Give roughly how many, or their boundaries.
            - `col`, `row`, `col_wrap`: draw a panel for each label of a dimension, such as
              "return_period", "month" or "duration". Panels can't be combined with `ax`.
            - `share_colours`: False gives each panel its own colour scale.
            - `cautions`: True marks the cells that have any caution except `short_record` and
              `long_period`. Or give the names of the cautions to mark.
            - `significance`: True marks where a change, a ratio or a test is significant.
            - `coastlines`: False leaves out the coast.
            - `sites`: places to name on the map, such as `{"Bergen": (60.4, 5.3)}`, or a table with
              the columns name, lat and lon.
            - `cmap`, `vmin`, `vmax`, `norm`, `center`, `robust`, `extend`, `add_colorbar`,
              `cbar_kwargs`, `figsize`, `subplot_kws`: the same as in xarray's plots.
    """,
    "returns_axes": """
        matplotlib.axes.Axes
            The axes that were drawn on.
    """,
    "returns_map": """
        matplotlib.axes.Axes or numpy.ndarray
            The axes that were drawn on. With `col` or `row`, a 2-D array of the panels' axes.
    """,
    # The data of the examples
    "daily_wind": """
        >>> import numpy as np, xarray as xr, xrextremes
        >>> time = xr.date_range("1981", "2020-12-31")
        >>> speeds = np.random.default_rng(1).gumbel(8, 2, len(time))  # synthetic, one a day
        >>> wind = xr.DataArray(speeds, {"time": time}, name="wind", attrs={"units": "m/s"})
    """,
    "seasonal_wind": """
        >>> import numpy as np, xarray as xr, xrextremes
        >>> time = xr.date_range("1981", "2020-12-31")
        >>> winter = 1 + 0.3 * np.cos(2 * np.pi * time.day_of_year.values / 365)
        >>> speeds = winter * np.random.default_rng(1).gumbel(8, 2, len(time))  # synthetic
        >>> wind = xr.DataArray(speeds, {"time": time}, name="wind", attrs={"units": "m/s"})
    """,
    "yearly_sample": """
        >>> import numpy as np, xarray as xr, xrextremes
        >>> maxima = np.random.default_rng(2).gumbel(20, 2, 40)  # synthetic, one a year
        >>> sample = xr.DataArray(maxima, dims="year").ev.as_maxima("year")
    """,
    "warming_sample": """
        >>> import numpy as np, xarray as xr, xrextremes
        >>> year = xr.DataArray(range(1961, 2021), {"year": range(1961, 2021)})
        >>> noise = np.random.default_rng(2).gumbel(0, 1, 60)
        >>> heat = 30 + 0.05 * (year - 1961) + noise  # synthetic maxima that rise by 0.05 a year
        >>> sample = heat.ev.as_maxima("year")
    """,
    "grid_maps": """
        >>> import numpy as np, xarray as xr, xrextremes
        >>> maxima = np.random.default_rng(1).gumbel(8, 1, (40, 3, 4))  # synthetic wave heights
        >>> cells = {"lat": [56.0, 57.0, 58.0], "lon": [1.0, 2.0, 3.0, 4.0]}
        >>> waves = xr.DataArray(maxima, cells, ("year", "lat", "lon"), "hs", {"units": "m"})
        >>> fit = waves.ev.as_maxima("year").ev.fit()
        >>> maps = fit.ev.return_levels([10, 100])
    """,
    "wind_with_direction": """
        >>> import numpy as np, xarray as xr, xrextremes
        >>> time, random = xr.date_range("1981", "2020-12-31"), np.random.default_rng(1)
        >>> direction = xr.DataArray(random.uniform(0, 360, len(time)), {"time": time})
        >>> westerly = 1 - 0.2 * np.sin(np.radians(direction))  # strongest from 270°
        >>> wind = (westerly * random.gumbel(8, 2, len(time))).rename("wind")  # synthetic
    """,
    "max_stable_fit": """
        >>> import numpy as np, xarray as xr, xrextremes
        >>> time = xr.date_range("2001", "2020-12-31")
        >>> noise = xr.DataArray(np.random.default_rng(1).gumbel(3, 1, len(time)), {"time": time})
        >>> waves = noise.rolling(time=3).mean()  # synthetic, with storms that last for days
        >>> fit = waves.ev.exceedances().ev.fit()
    """,
}
