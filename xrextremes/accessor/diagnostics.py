"""The calls that check a fit, or help to choose a method or a threshold."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from xrextremes.accessor.base import Accessor
from xrextremes.accessor.layers import diagnostics, models, sampling
from xrextremes.core.docstrings import with_shared_docs
from xrextremes.core.provenance import recorded

if TYPE_CHECKING:
    from collections.abc import Hashable, Iterable, Mapping, Sequence

    import xarray as xr

    from xrextremes.core.arguments import Duration, Numbers


@with_shared_docs
class DiagnosticCalls(Accessor):
    """From a series, a sample or a fit to checks of the method."""

    @recorded
    def validate(
        self,
        periods: Numbers = (10, 50),
        *,
        methods: Sequence[str] | Mapping[str, Mapping[str, Any]] | None = None,
        folds: int = 5,
        forward: bool = False,
    ) -> xr.Dataset:
        """Score methods of fitting by how well they predict years that were left out.

        Call this on a sample of maxima, of the r largest or of peaks. Each method is fitted without
        some of the years, and its return levels are compared with the extremes of those years. The
        scores are means over all cells.

        Parameters
        ----------
        periods : float or list of float, default: (10, 50)
            The return periods to score, in years. Each must be over 1.
        methods : list of str or dict, optional
            The methods to score, from "mle", "pwm", "penalized", "zero-shape", "predictive" and
            "smooth". The default is all that suit the sample. Or give a dict of your own methods.
            Each has a name, and a dict of options of `fit` that may also hold `predictive`:
            `{"mine": {"smooth": "auto", "predictive": True}}`.
        folds : int, default: 5
            The number of fits for each method. With 5, each fit leaves out every fifth year.
        forward : bool, default: False
            Score only years that come after the fitted years, which shows the cost of a changing
            climate. The record is cut at `folds` dates in its later half. Each fit uses all years
            before one cut, and is scored on the ten years after that cut. A method with covariates
            needs this option, and is scored by the levels of its last fitted year.

        Returns
        -------
        xarray.Dataset
            These scores, along `choice` (the method) and `return_period`:

            - `quantile_score`, in the units of the data. Lower is better.
            - `relative_score`: the score divided by that of the first method, with the standard
              error `relative_score_se`.
            - `exceeded_share`: how often a year that was left out exceeded the level. It should be
              1 / period.
            - `fitted_share`: the share of the left-out values for which the method gave a level.

        Notes
        -----
        Let z be a return level, p the probability that one block should exceed it, and x a maximum
        that was left out. The quantile score is the mean of::

            (1 - p) (x - z)  where x > z
            p (z - x)        elsewhere

        Examples
        --------
        These maxima have a shape of 0, so holding the shape at 0 predicts better.

        >>> import numpy as np, xarray as xr, xrextremes
        >>> maxima = np.random.default_rng(1).gumbel(20, 2, (40, 50))  # synthetic
        >>> sample = xr.DataArray(maxima, dims=("year", "cell")).ev.as_maxima("year")
        >>> scores = sample.ev.validate(50, methods=["mle", "zero-shape"])
        >>> scores.relative_score.squeeze().values.round(2).tolist()
        [1.0, 0.9]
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
        """Show how much the return levels of a series depend on the choice of method.

        The series is read once, and is sampled and fitted in several ways. So that blocks and peaks
        can be compared, the T-year level is always the level that is exceeded with a probability of
        1/T in a year.

        Parameters
        ----------
        periods : float or list of float
            The return periods, in years. Each must be over 1.
        choices : list of str, optional
            The methods to compare. Each names a sample, options of the fit, or both, as in
            "threshold=auto model=weibull". The samples are written as "block=month", "r=5",
            "threshold=auto" or "events_per_year=3", and yearly maxima are used if none is named.
            The options of the fit are written as "method=pwm" or "model=gumbel".

            By default there are 14 choices: blocks of a year, a quarter and a month; the 3, 5 and
            10 largest storms of each year; the automatic threshold and thresholds for 1, 2, 5 and
            10 storms a year; and "method=pwm", "method=penalized" and "model=gumbel". The last
            three are left out with `smooth`, and so is any choice that the time step or the season
            of the series rules out.
        {confidence}
        separation : str, timedelta or None, default: "48h"
            The time that separates two storms, for the choices that take peaks or the r largest.
            With None, every value counts as a storm.
        {start_month}
        {min_coverage}
        {min_years}
        {smooth}
        {var}
        {dim}
        {tail}
        {months}
        {jitter}
        {memory}

        Returns
        -------
        xarray.Dataset
            Maps of `return_level`, its bounds, `interval_width` and `level_caution`, along
            `return_period`, `choice` and the cells. Each choice also has its `shape`, `n_extremes`,
            `record_years`, `status` and `caution`.

            `level_spread` is the highest level of the choices minus the lowest. It leaves out any
            choice whose assumptions the record rejects, which has the caution `dependent_blocks`,
            `ranks_disagree` or `outside_support`.

        References
        ----------
        Klajnmic (2005), *Revue MODULAD* 32.

        Examples
        --------
        {daily_wind}
        >>> maps = wind.ev.sensitivity(50, choices=["block=year", "r=3", "threshold=auto"])
        >>> maps.return_level.squeeze().values.round(1).tolist()  # the true level is 27.6
        [30.6, 28.7, 28.6]
        >>> round(maps.level_spread.item(), 1)
        2.0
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
        """Test whether the fitted distribution suits the sample, and whether there is a trend.

        Call this on a fit. The distribution is tested by the Anderson-Darling statistic, and the
        trend by the Mann-Kendall test. For a fit of exceedances, use `storm_statistics` instead.

        Parameters
        ----------
        {false_discovery_rate}

        Returns
        -------
        xarray.Dataset
            For each cell:

            - `anderson_darling` and `anderson_darling_pvalue`. A small p-value speaks against the
              distribution.
            - `trend`, the normal score of the Mann-Kendall test, and `trend_pvalue`.
            - `aic` and `bic`, the information criteria of Akaike and of Schwarz.

            Each test also has a q-value, such as `trend_qvalue`, and a verdict, such as
            `trend_rejected`, which is 1 where the q-value is within the `false_discovery_rate`.

            A fit with harmonics is tested in each `direction`, and `harmonics_pvalue` compares it
            with a separate fit of that direction. For the model "idf", `durations_pvalue` does the
            same for each `duration`.

        Notes
        -----
        The p-value of the Anderson-Darling test comes from 9,999 simulated samples that are fitted
        by the same estimator, so it allows for the parameters being estimated. For a fit with
        `smooth=`, with harmonics or of the model "idf", the parameters are instead taken as known,
        which makes the p-values too large.

        References
        ----------
        Benjamini and Hochberg (1995), *Journal of the Royal Statistical Society B* 57, 289–300.

        Examples
        --------
        These maxima rise over time, and the fit ignores that.

        {warming_sample}
        >>> tests = sample.ev.fit().ev.goodness_of_fit()
        >>> round(tests.trend.item(), 1), tests.trend_rejected.item()
        (4.8, 1)
        """
        return diagnostics.goodness_of_fit(self._data, false_discovery_rate)

    @recorded
    def compare(self, simpler_fit: xr.Dataset, *, false_discovery_rate: float = 0.05) -> xr.Dataset:
        """Test this fit against a simpler fit of the same sample, by their likelihood ratio.

        Use this to decide whether a covariate, a free shape or more harmonics are needed.

        Parameters
        ----------
        simpler_fit : xarray.Dataset
            A fit of the same sample whose model is a special case of this one, such as the same
            distribution without a covariate.
        {false_discovery_rate}

        Returns
        -------
        xarray.Dataset
            The statistic `likelihood_ratio`, its `degrees_of_freedom` and its `pvalue` in each
            cell. A small p-value speaks for this fit and against the simpler one. `qvalue` allows
            for the number of cells, and `rejected` is 1 where it is within the
            `false_discovery_rate`.

        Notes
        -----
        The statistic is twice the difference between the two log-likelihoods. If the simpler model
        is true, it has approximately a χ² distribution with one degree of freedom for each added
        parameter. For fits with harmonics, the test is adjusted for the dependence between
        directions.

        References
        ----------
        Coles (2001), *An Introduction to Statistical Modeling of Extreme Values*.

        Examples
        --------
        {warming_sample}
        >>> steady, rising = sample.ev.fit(), sample.ev.fit(location={"year": year})
        >>> test = rising.ev.compare(steady)
        >>> round(test.likelihood_ratio.item(), 1), test.rejected.item()
        (28.8, 1)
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
        """Compute the mean excess of the storm peaks over each of several thresholds.

        This helps to choose a threshold. Wherever the generalised Pareto distribution (GPD) holds,
        the mean excess is a straight line in the threshold.

        On a series, the storms are found afresh at each threshold. A sample of peaks or
        exceedances, or a fit of one, keeps the events that it has, and takes only the arguments
        `thresholds` and `confidence`.

        Parameters
        ----------
        {ladder}
        {cluster_separation}
        {confidence}
        {var}
        {dim}
        {tail}
        {months}
        {jitter}

        Returns
        -------
        xarray.Dataset
            `mean_excess`, `mean_excess_lower`, `mean_excess_upper`, `threshold`, `n_extremes` and
            `status`, for each cell and threshold. The dimension of the thresholds is `level` if you
            gave `thresholds`. Otherwise it is `quantile` for a series, and `step` for a sample.

        Notes
        -----
        If the peaks over u₀ have a GPD with the scale σ and the shape ξ < 1, then their mean excess
        over a higher threshold u is::

            (σ + ξ (u - u₀)) / (1 - ξ)

        References
        ----------
        Coles (2001), *An Introduction to Statistical Modeling of Extreme Values*.

        Examples
        --------
        This series has a shape of 0, so its mean excess stays near its scale of 2.

        {daily_wind}
        >>> wind.ev.mean_excess([16, 17, 18]).mean_excess.values.round(1).tolist()
        [2.0, 2.0, 2.2]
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
        """Refit the distribution over each of several thresholds, to see where it becomes stable.

        This helps to choose a threshold. Wherever the model holds, the shape and the modified scale
        stay constant as the threshold rises.

        On a series, the storms are found afresh at each threshold. A sample of peaks or
        exceedances, or a fit of one, keeps the events that it has, and takes only the arguments
        `thresholds` and `confidence`.

        Parameters
        ----------
        {ladder}
        {cluster_separation}
        {confidence}
        {var}
        {dim}
        {tail}
        {months}
        {jitter}

        Returns
        -------
        xarray.Dataset
            `shape` and `modified_scale`, each with `_lower` and `_upper` bounds, and `threshold`,
            `n_extremes` and `status`, for each cell and threshold. For exceedances the max-stable
            process is refitted, which adds `storm_duration` and `storm_duration_se`.

            The dimension of the thresholds is `level` if you gave `thresholds`. Otherwise it is
            `quantile` for a series, and `step` for a sample.

        Notes
        -----
        The modified scale is σ - ξ u, where σ and ξ are the scale and the shape of the generalised
        Pareto distribution over the threshold u.

        References
        ----------
        Coles (2001), *An Introduction to Statistical Modeling of Extreme Values*.

        Examples
        --------
        {daily_wind}
        >>> stability = wind.ev.threshold_stability([15, 16, 17])
        >>> stability["shape"].values.round(2).tolist()  # the true shape is 0
        [0.01, 0.05, 0.06]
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
        """Estimate the extremal index, which measures how strongly high values cluster in time.

        The index is about 1 over the mean number of exceedances in a cluster, so it is 1 if high
        values come singly. Call this on a series with a regular step, or on its `exceedances`. A
        sample of exceedances takes only the arguments `method` and `separation`.

        Parameters
        ----------
        threshold : float or xarray.DataArray, optional
            The threshold, in the units of the data: one number for all cells, or a map.
        quantile : float, optional
            Instead of `threshold`, use this quantile of each cell's values. The default is 0.95, or
            0.05 with `tail="lower"`.
        method : {"intervals", "runs"}, optional
            "intervals" estimates the index from the times between exceedances. "runs" divides the
            number of clusters by the number of exceedances. The default is "intervals", or "runs"
            if `separation` is given.
        separation : str or timedelta, optional
            For "runs", exceedances that are more than this time apart belong to different clusters.
            The default is "48h".
        {var}
        {dim}
        {tail}
        {months}

        Returns
        -------
        xarray.Dataset
            `extremal_index`, from 0 to 1, with the `threshold`, `n_extremes` and `status` of each
            cell.

        References
        ----------
        Ferro and Segers (2003), *Journal of the Royal Statistical Society B* 65, 545–556, for the
        intervals estimator.

        Examples
        --------
        Independent values have an index of 1. If each value lasts for two steps, it is 0.5.

        {daily_wind}
        >>> round(wind.ev.extremal_index().extremal_index.item(), 1)
        1.0
        >>> doubled = wind.copy(data=np.repeat(speeds[::2], 2))
        >>> round(doubled.ev.extremal_index().extremal_index.item(), 1)
        0.5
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
        """Fit a Weibull distribution to all positive values of a series, by maximum likelihood.

        This distribution describes everyday wind, and not its extremes. It is not the GEV
        distribution with a bounded tail, which is also named after Weibull.

        Parameters
        ----------
        {var}
        {dim}
        months : list of int, optional
            The months to keep, numbered from 1 to 12, such as [12, 1, 2]. By default all months are
            kept.
        {memory}

        Returns
        -------
        xarray.Dataset
            `weibull_scale` and `weibull_shape` in each cell. `calm_fraction` is the share of the
            values that were left out because they are not positive. Each cell also has
            `record_years` and `status`.

        Notes
        -----
        With the scale c and the shape k, a positive value X has the probability of exceedance::

            P(X > x) = exp(-(x / c)^k)

        The estimator covers 0.3 < k < 15.

        Examples
        --------
        >>> import numpy as np, xarray as xr, xrextremes
        >>> time = xr.date_range("1981", "2020-12-31")
        >>> speeds = 8 * np.random.default_rng(1).weibull(2, len(time))  # synthetic
        >>> parent = xr.DataArray(speeds, {"time": time}).ev.parent_weibull()
        >>> round(parent.weibull_scale.item(), 1), round(parent.weibull_shape.item(), 1)
        (8.0, 2.0)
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
        """Compute how often storms cross given levels and how long they last.

        Call this on a fit of `exceedances`. It gives the statistics of the fitted max-stable
        process, and the same statistics of the data, so it also checks the fit.

        Parameters
        ----------
        levels : float or list of float
            The levels, in the units of the data. A level under the threshold of the fit gives NaN.
        {step}
        {one_climate}
        replicates : int, optional
            The number of records to simulate from the fit, from 40 to 20,000. They give a band in
            which the observed statistics should lie. By default nothing is simulated.
        seed : int, optional
            The seed of the simulated records. The default is 0.

        Returns
        -------
        xarray.Dataset
            These statistics of the fit, in a series at the given `step`:

            - `upcrossing_rate`: how many times a year the series rises through each `level`.
            - `time_above`: the mean time for which it then stays above the level, in hours.
            - `time_between`: the mean time for which it stays below the level, in hours.
            - `extremal_index`: one value for each cell.

            To check the fit, each statistic is also given along `level` at the cell's own sampling
            times. `observed_NAME` is counted in the data, and `expected_NAME` is what the fit
            predicts. With `replicates`, 95% of the simulated records lie between
            `simulated_NAME_lower` and `simulated_NAME_upper`.

        Notes
        -----
        Let F be the fitted distribution function of one value, so that y = -1 / log F(level) is the
        level on the unit Fréchet scale. Let Φ be the standard normal distribution function, ν the
        fit's `storm_duration` and α its `smoothness`. For a step Δ::

            a = (Δ / ν)^(α / 2)
            probability of an up-crossing in one step = exp(-1 / y) - exp(-2 Φ(a / 2) / y)
            extremal index = 2 Φ(a / 2) - 1

        References
        ----------
        Raillard, Ailliot and Yao (2011), preprint hal-00656473.

        Examples
        --------
        {max_stable_fit}
        >>> storms = fit.ev.storm_statistics([5.5, 6])
        >>> storms.upcrossing_rate.values.round(1).tolist()
        [3.5, 1.0]
        >>> storms.observed_upcrossing_rate.values.round(1).tolist()
        [3.5, 1.0]
        """
        options = models.LevelOptions(step=step, at=at)
        return diagnostics.storm_statistics(self._data, levels, options, replicates, seed)

    def simulate(self, times: Any, *, seed: int | None = None) -> xr.DataArray:
        """Simulate a synthetic series from a fit of exceedances.

        Only the values above the threshold of the fit resemble the data. Each cell is simulated
        independently, so the cells share no storms. A fit with seasons, covariates, a prior or
        `smooth=` can't be simulated.

        Parameters
        ----------
        times : array-like of dates
            The times to simulate, such as `xarray.date_range` gives. They may be irregular, and may
            lie outside the record.
        seed : int, optional
            The seed of the random numbers. The default is 0, so results repeat.

        Returns
        -------
        xarray.DataArray
            The series `simulated`, along `time` and the cells, in the units of the data.

        Examples
        --------
        The simulated series exceeds a high level about as often as the data do.

        {max_stable_fit}
        >>> simulated = fit.ev.simulate(xr.date_range("2031", "2050-12-31"), seed=1)
        >>> [int((x > 5.5).sum()) for x in (waves, simulated)]  # days in 20 years
        [99, 94]
        """
        return diagnostics.simulate(self._data, times, seed)
