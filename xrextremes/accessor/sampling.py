"""The calls that take a sample of extremes from a series."""

from __future__ import annotations

from typing import TYPE_CHECKING

from xrextremes.accessor.base import Accessor
from xrextremes.accessor.layers import sampling
from xrextremes.core.docstrings import with_shared_docs
from xrextremes.core.provenance import recorded

if TYPE_CHECKING:
    from collections.abc import Hashable, Iterable, Sequence

    import xarray as xr

    from xrextremes.accessor.base import Associated
    from xrextremes.core.arguments import Duration


@with_shared_docs
class SamplingCalls(Accessor):
    """From a series to a sample."""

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
        """Take the maximum of each year, or of each shorter block, in every cell.

        This is the sample for the generalised extreme value (GEV) distribution. The series must
        have a regular time step, but it may have gaps.

        Parameters
        ----------
        {block}
        {start_month}
        {min_coverage}
        {by}
        durations : str, timedelta, float or list of these, optional
            Take the maxima of running totals or means over each of these durations, such as
            `["1h", "24h"]`. A plain number is in hours. A window that has a gap is left out.
            Neither `durations` nor a `block` other than "year" can be combined with `by`.
        statistic : {"sum", "mean"}, default: "sum"
            With `durations`, whether to take running totals or running means. A rate is integrated
            over time, so a series in mm/h gives totals in mm.
        fixed_interval_correction : bool, default: False
            With `durations`, raise the maxima to those of a window that could start at any time,
            and not only at a time step. The maxima rise by 13% if the duration is one step, by 5%
            if it is two steps, and by less for longer durations.
        {var}
        {dim}
        {tail}
        {months}
        {jitter}
        {memory}

        Returns
        -------
        xarray.Dataset
            A sample for `fit`. The maxima are in `extremes`, along the time dimension and the
            cells. Each block is labelled with its start. `by` adds the dimension `month`, `season`
            or `direction`, and `durations` adds `duration`, in hours.

            Each cell also has `n_extremes`, `record_years`, `n_incomplete` (the number of blocks
            that were dropped for low coverage), `status` and `caution`.

        Notes
        -----
        For a duration of n time steps, the fixed-interval correction is the factor
        1 + 0.13 · n^(-1.5).

        References
        ----------
        Young and McEnroe (2003), *Journal of Hydrologic Engineering* 8, 294, for that correction.

        Examples
        --------
        {daily_wind}
        >>> sample = wind.ev.block_maxima()
        >>> sample.extremes.values[:3].round(1).tolist()  # 1981, 1982 and 1983
        [19.8, 20.4, 18.4]

        Years from July to June leave an incomplete year at each end of this record.

        >>> sample = wind.ev.block_maxima(start_month=7)
        >>> sample.n_extremes.item(), sample.n_incomplete.item()
        (39, 2)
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
        """Declare that the values are block maxima already, so that they can be fitted.

        Use this call for published yearly maxima, or for maxima that another tool has taken. The
        values need no dates.

        Parameters
        ----------
        dim : str
            The dimension along which the blocks lie, such as "year".
        per_year : float, default: 1
            The number of blocks in a year, such as 12 for monthly maxima.
        rank_dim : str, optional
            If each block has its r largest values, the dimension along which they lie. They may be
            in any order, and padded with NaN.
        r : int, optional
            With `rank_dim`, keep only this many of the largest values in each block. `r=1` gives
            plain maxima. By default all are kept.
        duration_dim : str, optional
            If the maxima are totals or means over several durations, the dimension of the
            durations. Its coordinate must be in hours, or have units of time.
        fixed_interval_correction : str or timedelta, optional
            With `duration_dim`, the interval at which the gauge was read, such as "1D". The maxima
            over n such intervals are multiplied by 1 + 0.13 · n^(-1.5), to match a window that
            could start at any time. By default nothing is corrected.
        var : str, optional
            The variable to use, if the data are a Dataset. It may be left out if only one variable
            lies along `dim`.
        {tail}
        {jitter}

        Returns
        -------
        xarray.Dataset
            A sample for `fit`. The values are in `extremes`, along `dim` and the cells, and along
            `rank` or `duration` if those were given. Each cell also has `n_extremes`,
            `record_years` and `status`.

        Examples
        --------
        >>> import numpy as np, xarray as xr, xrextremes
        >>> values = np.random.default_rng(1).gumbel(50, 10, (40, 2))  # synthetic yearly maxima
        >>> rain = xr.DataArray(values, dims=("year", "station"))
        >>> rain[:5, 1] = np.nan  # the second station opened five years later
        >>> rain.ev.as_maxima("year").record_years.values.tolist()
        [40.0, 35.0]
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
        """Take the r largest storm peaks of each year, or of each shorter block.

        A fit of this sample estimates the same GEV distribution as a fit of block maxima, but from
        more values. A large r can bias the levels, so use a smaller r if cells get the caution
        `ranks_disagree`.

        Parameters
        ----------
        r : int
            The number of peaks to keep in each block, from 1 to 1,000.
        separation : str, timedelta or None, default: "48h"
            A value is a storm peak if no value within this time on either side is larger. Of equal
            values, the earliest is the peak. With None, every value counts as a peak. Peaks are
            found before the series is cut into blocks.
        {block}
        {start_month}
        {min_coverage}
        {var}
        {dim}
        {tail}
        {months}
        {jitter}
        {memory}

        Returns
        -------
        xarray.Dataset
            A sample for `fit`. The peaks are in `extremes`, along the time dimension, `rank` and
            the cells. Rank 1 is the largest, and a block with fewer than r peaks is padded with
            NaN. Each cell also has `n_extremes`, `record_years`, `n_incomplete` (the number of
            blocks that were dropped for low coverage), `status` and `caution`.

        References
        ----------
        Smith (1986), *Journal of Hydrology* 86, 27–43.

        Examples
        --------
        {daily_wind}
        >>> sample = wind.ev.r_largest(3)
        >>> sample.extremes.isel(time=0).values.round(1).tolist()  # the three storms of 1981
        [19.8, 18.3, 17.9]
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
        """Take the peak of each storm that exceeds a threshold (peaks over threshold).

        The values strictly over the threshold are grouped into storms, and the maximum of each
        storm is kept. This is the sample for the generalised Pareto distribution (GPD).

        Give at most one of `threshold`, `quantile` and `events_per_year`. With none of them, each
        cell gets an automatic threshold.

        Parameters
        ----------
        {threshold}
        events_per_year : float, optional
            Instead of `threshold`, use the threshold that leaves each cell this many storms a year
            on average.
        {cluster_separation}
        {capacity}
        {start_month}
        {by}
        {associated}
        {var}
        {dim}
        {tail}
        {months}
        {jitter}
        {memory}

        Returns
        -------
        xarray.Dataset
            A sample for `fit`. `extremes`, `event_time`, `event_year` and any `associated_NAME` lie
            along `event` and the cells. The storms are in time order, and `extremes` is padded with
            NaN. `observed` is the share of each `year` that has data.

            Each cell also has `threshold`, `rate` (storms a year), `n_extremes`, `record_years`,
            `status` and `caution`. `by` adds the dimension `month`, `season` or `direction`.

        Notes
        -----
        The automatic threshold is chosen among those that leave 2 to 4 storms a year. It is the one
        above which the mean excess is most nearly a straight line, as it is for a GPD.

        With `by`, each part has its own storms and its own threshold. By default that threshold
        leaves the part 1.5 storms a year.

        References
        ----------
        Météo-France (2021), *Annexe II : Calcul des durées de retour*, for the automatic threshold.

        Examples
        --------
        {daily_wind}
        >>> sample = wind.ev.peaks(18)
        >>> sample.n_extremes.item(), round(sample.rate.item(), 1)
        (86, 2.1)
        >>> round(wind.ev.peaks(events_per_year=1).threshold.item(), 1)
        19.7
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
        """Declare that the values are storm peaks already, so that they can be fitted.

        The list must have one value for each storm, and must include every storm that exceeded the
        threshold. The lists of several cells may be padded with NaN to one length.

        Parameters
        ----------
        threshold : float or xarray.DataArray
            The threshold, in the units of the data: one number for all cells, or a map. Peaks that
            are not strictly over it are left out, so it may be higher than the threshold with which
            the list was made.
        years : float or xarray.DataArray, optional
            The length of the record in years, as a number or a map. The default is the number of
            calendar years from the first date in a cell's list to the last, with a warning. A list
            without dates or years needs this argument.
        var : str, optional
            The variable to use, if the data are a Dataset of several variables.
        dim : str, optional
            The dimension along which the peaks are listed. By default it is the dimension of the
            dates, the only dimension, or one with a name such as "event" or "storm".
        {tail}
        {jitter}

        Returns
        -------
        xarray.Dataset
            A sample for `fit`. `extremes`, `event_time` and `event_year` lie along `event` and the
            cells. Each cell also has `threshold`, `rate` (storms a year), `n_extremes`,
            `record_years`, `status` and `caution`.

        Examples
        --------
        >>> import numpy as np, xarray as xr, xrextremes
        >>> heights = 5 + np.random.default_rng(1).exponential(0.8, 90)  # synthetic storm peaks
        >>> sample = xr.DataArray(heights, dims="storm").ev.as_peaks(5, years=30)
        >>> sample.rate.item()
        3.0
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
        """Take every value over a threshold, together with the times of all observations.

        This is the sample for satellite passes and other irregular or sparse records, which see
        neither whole years nor whole storms. The times may differ from cell to cell, as they do
        after `bin_tracks`. `fit` gives this sample a max-stable process, which also models how long
        storms last.

        Parameters
        ----------
        {threshold}
        {capacity}
        {var}
        {dim}
        {tail}
        {months}
        {jitter}
        {memory}

        Returns
        -------
        xarray.Dataset
            A sample for `fit`. `extremes` lies along `event` and the cells, in time order and
            padded with NaN. `event_index` is the position of each value in `sampling_time`, and
            `observed_bits` records which sampling times have a value. Each cell also has
            `threshold`, `rate` (exceedances a year), `n_extremes`, `record_years`, `status` and
            `caution`.

        Notes
        -----
        The default threshold is the 0.95 quantile of each cell. For a series with a regular step,
        it is raised until it leaves at most 7 values a year if the series is daily, or 20 if it is
        hourly. A record of under 20 years may keep as many values as one of 20 years.

        A fit with `smooth=` raises the default threshold further, wherever the pooled shape is not
        stable above it. A threshold or a quantile that you give is never raised.

        References
        ----------
        Raillard, Ailliot and Yao (2011), preprint hal-00656473.

        Examples
        --------
        {daily_wind}
        >>> is_seen = np.random.default_rng(2).random(len(time)) < 0.2  # one day in five
        >>> sample = wind[is_seen].ev.exceedances()
        >>> round(sample.threshold.item(), 1), sample.n_extremes.item()
        (14.0, 148)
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
        """Take the r largest storm peaks of each year from each direction.

        By default each speed is resolved into its component along every direction, because that
        component is what loads a structure. `fit` then lets the parameters vary smoothly with the
        direction. To fit plain sectors that share a shape, use `peaks(by=direction)` instead.

        Parameters
        ----------
        direction : xarray.DataArray or str, optional
            The direction that the wind or waves come from, in degrees clockwise from north, or the
            name of that variable. A direction whose CF standard name says "to" is turned round.
            Leave it out to use `u` and `v`.
        sectors : int, default: 36
            The number of equally spaced directions, from 2 to 360. The first is north.
        r : int, default: 10
            The number of peaks to keep for each year and direction.
        separation : str, timedelta or None, default: "30h"
            A value is a storm peak if no value for the same direction within this time on either
            side is larger. With None, every value counts as a peak.
        resolve : bool, default: True
            With True, a speed Y from the direction β counts as Y · cos(α - β) in every direction α
            within 90° of β. With False, it counts in full, and only in its own sector.
        u, v : xarray.DataArray or str, optional
            The eastward and northward components, or their names, instead of a speed and a
            `direction`. They may be left out if the data are a Dataset with one such pair.
        {start_month}
        min_coverage : float, default: 0.8
            The share of a year, from 0 to 1, that a cell must have observed. A year with less is
            NaN in that cell.
        var : str, optional
            The variable that holds the speed, if the data are a Dataset of several variables.
        {dim}
        {months}
        {jitter}
        {memory}

        Returns
        -------
        xarray.Dataset
            A sample for `fit`. The peaks are in `extremes`, along the time dimension, `rank`,
            `direction` (in degrees) and the cells. Each cell also has `n_extremes`, `record_years`,
            `n_incomplete` (the number of years that were dropped for low coverage), `status` and
            `caution`.

        References
        ----------
        The model is that of Coles and Walshaw (1994).

        Examples
        --------
        {wind_with_direction}
        >>> sample = wind.ev.directional(direction, sectors=12, r=3)
        >>> dict(sample.extremes.sizes)
        {'time': 40, 'rank': 3, 'direction': 12}
        >>> maps = sample.ev.fit().ev.return_levels(50, directions=[90, 270])
        >>> maps.return_level.squeeze().values.round(1).tolist()
        [19.4, 27.2]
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
        """Add later data to a sample of maxima, of the r largest or of peaks.

        This updates a saved sample without reading the whole record again. The new data are sampled
        with the options of the sample, and new peaks must exceed its threshold.

        If the last year of the sample is incomplete, that year is sampled again, so the new series
        must hold it from its start. Samples of storms and of durations also need the days just
        before. If the series starts too late, the error gives the date that is needed.

        Parameters
        ----------
        series : xarray.DataArray or xarray.Dataset
            The later data. They may overlap the sample by any length, and may have more cells. Of
            the overlap, only the last year or block of the sample is read and replaced.
        var : str, optional
            The variable to use, if `series` is a Dataset. The default is the variable that the
            sample was taken from.
        dim : str, optional
            The time dimension of `series`. By default it is found by the CF conventions.
        direction : xarray.DataArray or str, optional
            For a sample by direction, the later directions or the name of their variable. It may be
            left out if `series` has them under the same name as before.
        associated : dict, list or xarray.DataArray, optional
            The later values of the sample's associated variables, under the names that the sample
            has for them. They may be left out if `series` is a Dataset that has them under the same
            names as before.
        capacity : int, optional
            For peaks, the most storms that one cell can hold from now on. By default it follows
            from the options of the sample.
        {memory}

        Returns
        -------
        xarray.Dataset
            The sample of the whole record, with the same variables and a longer time or `event`
            dimension. It keeps the cautions of both the earlier and the later data.

        Examples
        --------
        {daily_wind}
        >>> sample = wind.sel(time=slice(None, "2019-06")).ev.peaks(18)
        >>> longer = sample.ev.extend(wind.sel(time=slice("2018-12", None)))
        >>> sample.n_extremes.item(), longer.n_extremes.item()
        (81, 86)
        >>> longer.extremes.equals(wind.ev.peaks(18).extremes)
        True
        """
        return sampling.extend(
            self._data, series, var, dim, direction, associated, capacity, memory
        )
