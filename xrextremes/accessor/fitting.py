"""The calls that fit a sample, and turn the fit into return levels and periods."""

from __future__ import annotations

from typing import TYPE_CHECKING

from xrextremes.accessor.base import Accessor
from xrextremes.accessor.layers import models, sampling
from xrextremes.core.docstrings import with_shared_docs
from xrextremes.core.provenance import recorded

if TYPE_CHECKING:
    from collections.abc import Hashable, Iterable, Mapping, Sequence

    import xarray as xr

    from xrextremes.core.arguments import Duration, Numbers


@with_shared_docs
class FittingCalls(Accessor):
    """From a sample to a fit, and from a fit to maps."""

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
        """Fit an extreme value distribution to the sample of every cell.

        The kind of sample decides the default model: the generalised extreme value (GEV)
        distribution for block maxima and the r largest, the generalised Pareto distribution (GPD)
        for peaks, and a max-stable process for exceedances. The manual's page on the API lists
        which options can be combined.

        Parameters
        ----------
        model : str, optional
            The distribution. The first in each list is the default.

            - For block maxima, the r largest and directional samples: "gev", "gumbel" or "auto".
            - For peaks: "gpd", "exponential", "weibull" or "auto".
            - For exceedances: "brown-resnick" or "smith".

            "auto" sets the shape to 0 in the cells where a likelihood-ratio test at 5% can't tell
            it from 0. Maxima by duration are fitted one duration at a time, unless the model is
            "idf", which fits one intensity-duration-frequency model to all durations.
        method : str, optional
            The estimator: "mle" (maximum likelihood), "pwm" (probability-weighted moments) or
            "penalized" (maximum likelihood with a prior on the shape). The default is "mle", except
            that it is "pwm" for maxima or peaks with `smooth` and no covariates.

            Exceedances take "pairwise" (the default, for which "mle" is another name), "markov",
            "independent" or "penalized".
        {min_years}
        shape : float or xarray.DataArray, optional
            Hold the shape ξ at this number or map. By default the shape is estimated.
        prior : tuple of float, optional
            With `method="penalized"`, the (mean, standard deviation) of a normal prior on the
            shape. The default is the beta prior of Martins and Stedinger (2000).
        counts : {"asymptotic", "poisson", "negative-binomial", "auto"}, optional
            For peaks, the distribution of the number of storms in a year, which `return_levels`
            then uses by default. "asymptotic", the default, uses only the mean number. "auto"
            chooses between the other two by a test of dispersion.
        location : dict of xarray.DataArray, optional
            For block maxima, the r largest and directional samples, covariates that the location
            depends on linearly, by name: `{"gmst": temperature}`. A covariate lies along the
            blocks, years or dates, and may also vary from cell to cell.
        scale : dict of xarray.DataArray, optional
            Covariates that the logarithm of the scale depends on linearly, by name. In a fit with
            harmonics, they act on the scale itself. For exceedances, they must lie along dates or
            years.
        rate : dict of xarray.DataArray, optional
            For peaks and exceedances, covariates that the logarithm of their rate depends on
            linearly, by name. They lie along dates or years.
        proportional : dict of xarray.DataArray, optional
            For block maxima and the r largest, covariates that change the location and the scale
            together. Both are multiplied by exp(b · covariate), and the fit stores the slope b as
            `proportional_NAME`. Attribution studies use this form for rain.
        share_shape : bool, optional
            Whether the months, seasons or sectors of a sample with `by=` share one shape. By
            default they do in a fit by maximum likelihood without covariates, and in a fit with
            `smooth`.
        pool : str, optional
            A dimension, such as that of ensemble members, whose samples are fitted together as one
            long record.
        smooth_shape : int, optional
            Estimate the shape of each cell jointly with all cells up to this many grid steps away,
            so that 2 means a window of 5 × 5 cells. The location and the scale are not pooled.
        {smooth}
        seasons : int, optional
            For exceedances, let the distribution vary through the year with this many harmonics,
            from 1 to 3. By default it is the same all year.
        harmonics : tuple of int, "auto" or None, default: "default"
            For a directional sample, the number of harmonics of the direction in the location, the
            scale and the shape. "default" means (3, 2, 0). "auto" selects the numbers in each cell,
            and None fits each direction alone. Yearly maxima from `as_maxima` can have harmonics
            too, if they have a dimension `direction` in degrees.
        joint : bool or "auto", default: False
            Exceedances are fitted in two stages: first the marginal distribution, and then the
            dependence in time. True then refines all parameters together. "auto" keeps the refined
            fit only where its shape agrees with that of the two-stage fit.
        margin_weight : float, optional
            In a joint pairwise fit, the weight of the two marginal likelihoods of each pair, beside
            the likelihood of the pair itself. The fit raises this weight by the factor ϑ / (1 - ϑ)
            where the extremal index ϑ is over 0.5. The default of 0.5 reduces the influence of the
            pairs on the shape. 0 gives the estimator of Raillard, Ailliot and Yao (2011).
        neighbours : int, optional
            For exceedances, pair each observation with this many of those that follow it. The
            default is 1.
        window : str or timedelta, optional
            For exceedances, instead of `neighbours`, pair each observation with all that follow
            within this time.
        min_lag : str or timedelta, optional
            For exceedances, skip pairs that are closer in time than this. The default is "1h" for
            irregular times.

        Returns
        -------
        xarray.Dataset
            The fit, for `return_levels` and the other calls on a fit. It holds the sample, and adds
            these variables for each cell:

            - `location`, `scale` and `shape`, each with a standard error such as `shape_se`. For
              peaks, `location` is the threshold.
            - `covariance`, along `parameter` and `parameter_2`.
            - The slope on each covariate, such as `location_gmst`. `location` and `scale` are then
              the values where all covariates are 0.
            - `status`, which is 0 if the cell was fitted and otherwise says why it was not, and
              `caution`, whose bits mark doubts about the fit.

            Each model adds variables of its own, which their `long_name` describes.

        Notes
        -----
        With the location μ, the scale σ and the shape ξ, a block maximum has the distribution
        function (the GEV)::

            F(x) = exp(-(1 + ξ (x - μ) / σ)^(-1/ξ))

        and a peak X over the threshold u has the probability of exceedance (the GPD)::

            P(X > x) = (1 + ξ (x - u) / σ)^(-1/ξ)

        A positive ξ means a heavy tail, and a negative ξ a bounded tail. The limits at ξ = 0 are
        the Gumbel and the exponential distribution. Hosking's k and the c of SciPy's `genextreme`
        are both -ξ. The estimate by maximum likelihood is the highest local maximum of the
        likelihood with -1 < ξ < 2.

        References
        ----------
        - Coles (2001), *An Introduction to Statistical Modeling of Extreme Values*, for the GEV,
          the GPD and covariates.
        - Hosking and Wallis (1997), *Regional Frequency Analysis*, for L-moments and pooling.
        - Martins and Stedinger (2000), *Water Resources Research* 36, 737–744, for the prior.
        - Koutsoyiannis, Kozonis and Manetas (1998), *Journal of Hydrology* 206, 118–135, for "idf".
        - Raillard, Ailliot and Yao (2011), preprint hal-00656473, for the max-stable process.

        Examples
        --------
        {yearly_sample}
        >>> fit = sample.ev.fit()
        >>> [round(fit[name].item(), 2) for name in ("location", "scale", "shape")]
        [20.1, 1.66, -0.09]

        The true values are 20, 2 and 0. Forty years leave the shape uncertain:

        >>> round(fit.shape_se.item(), 2)
        0.14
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
        """Compute maps of return levels, with their confidence intervals.

        The T-year return level is exceeded once in T years on average. Call this on a fit. A sample
        is first fitted with the defaults of `fit`, and a series is first reduced to its yearly
        maxima.

        Parameters
        ----------
        {periods}
        interval : str or None, default: "auto"
            The method of the confidence interval. "auto" takes the best method that the model has.
            It allows for dependence between the extremes of one year.

            - "corrected": the profile likelihood with a correction for small samples (the modified
              likelihood root).
            - "profile": the plain profile likelihood.
            - "delta": a normal approximation from the standard error.
            - "log-delta": a normal approximation on a logarithmic scale.
            - "bootstrap": refits of simulated or resampled records.
            - "credible": the quantiles of the posterior distribution.
            - None: no interval.

            Not every model has every method. A bound that the data don't limit is infinite.
        {confidence}
        {annual_probability}
        {counts}
        rate_uncertainty : bool, default: True
            For a fit of peaks, whether the interval includes the error of the rate of storms. False
            treats the rate as known, as textbooks do.
        predictive : bool, default: False
            Add `predictive_level`. A fitted level is exceeded more often than its period says,
            because it ignores the error of the fit. The predictive level allows for that error, so
            it is exceeded once in the period on average. Don't use a predictive level that has the
            caution `inflated_predictive`, which is usual for 10,000 years. Give a `prior` instead.
        prior : tuple of float, optional
            For predictive levels and credible intervals, the (mean, standard deviation) of a normal
            prior on the shape. The default is the prior of a "penalized" fit. For other fits it is
            flat from -0.95 to 1.25.
        overall : xarray.Dataset, optional
            For a fit by month, season or sector, a fit of the undivided record to tie the parts to.
            The levels of the parts are moved so that their rates of exceedance add up to the rate
            of the undivided fit. The level of that fit becomes `overall_level`, and no part exceeds
            it. If the undivided fit was adjusted, the parts follow the adjustment.
        {at}
        directions : float or list of float, optional
            For a fit with harmonics, the directions to give levels for, in degrees. The default is
            the directions of the sample.
        durations : str, timedelta, float or list of these, optional
            For the model "idf", the durations to give levels for, such as `["2h", "12h"]`. A plain
            number is in hours. The default is the durations of the sample.
        {level_months}
        {step}
        replicates : int, optional
            With `interval="bootstrap"`, the number of replicates, from 20 to 20,000. The default is
            1,000, or 400 for a fit of exceedances.
        seed : int, optional
            With `interval="bootstrap"`, the seed of the random numbers. The default is 0.
        var : str, optional
            The variable to use, if this is called on a Dataset of series.

        Returns
        -------
        xarray.Dataset
            The maps. These variables lie along `return_period` and the cells:

            - `return_level`, in the units of the data.
            - `return_level_lower`, `return_level_upper` and `interval_width`.
            - `level_caution`, the cautions that concern one period.
            - `predictive_level`, if it was asked for.
            - `overall_level` with its bounds, for a fit by month, season or sector.

            Each cell also has the parameters of the fit, `observed_extreme`, `n_extremes`,
            `record_years`, `status` and `caution`.

        Notes
        -----
        With the location μ, the scale σ and the shape ξ, the T-year level of a GEV with b blocks a
        year is::

            μ + σ (y^(-ξ) - 1) / ξ,  where y = -log(1 - 1 / (b T))

        For peaks that exceed the threshold u at a rate of ρ a year, it is::

            u + σ ((ρ T)^ξ - 1) / ξ

        For exceedances, it is the level that the series crosses upwards once in T years.

        References
        ----------
        - Coles (2001), *An Introduction to Statistical Modeling of Extreme Values*, for profile and
          delta intervals.
        - Fraser, Reid and Wu (1999), *Biometrika* 86, 249–264, for the corrected interval.

        Examples
        --------
        {yearly_sample}
        >>> maps = sample.ev.fit().ev.return_levels([10, 100])
        >>> maps.return_level.values.round(1).tolist()  # the true levels are 24.5 and 29.2
        [23.5, 26.4]
        >>> century = maps.sel(return_period=100)
        >>> round(century.return_level_lower.item(), 1), round(century.return_level_upper.item(), 1)
        (24.8, 33.9)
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
        """Compute the return period of a level, in years. This is the inverse of `return_levels`.

        Call this on a fit. For the period together with its confidence interval, use `event`.

        Parameters
        ----------
        {level}
        {annual_probability}
        {counts}
        {at}
        {level_months}
        {step}

        Returns
        -------
        xarray.DataArray
            The return period in years, along the cells and any dimensions of `level`. It is
            infinite for a level beyond the endpoint of a bounded tail, and NaN for a level under
            the threshold of the fit.

        Examples
        --------
        {yearly_sample}
        >>> fit = sample.ev.fit()
        >>> fit.ev.return_period([24, 26]).values.round(1).tolist()
        [14.2, 69.5]
        >>> round(fit.ev.return_period(fit.ev.return_levels(50).return_level).item(), 1)
        50.0
        """
        options = models.LevelOptions(
            annual_probability=annual_probability, counts=counts, at=at, months=months, step=step
        )
        return models.return_period(self._data, level, options)
