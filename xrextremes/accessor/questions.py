"""The calls about events, changes of climate, ensembles and the risk from all directions."""

from __future__ import annotations

from typing import TYPE_CHECKING

from xrextremes.accessor.base import Accessor
from xrextremes.accessor.layers import models, questions
from xrextremes.core.docstrings import with_shared_docs
from xrextremes.core.provenance import recorded

if TYPE_CHECKING:
    from collections.abc import Hashable, Iterable, Mapping

    import xarray as xr

    from xrextremes.core.arguments import Duration, Numbers


@with_shared_docs
class QuestionCalls(Accessor):
    """From a fit to answers other than plain return levels."""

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
        """Estimate how rare an event was, and how much a change of climate has altered that.

        Call this on a fit. It gives the return period of the event with a confidence interval. For
        a fit with covariates, `reference` adds a comparison with another climate, as in an
        attribution study.

        Parameters
        ----------
        level : float, list of float or xarray.DataArray
            The size of the event, in the units of the data: a number, a list, or a map such as the
            highest value of one storm in each cell.
        at : dict, optional
            The climate in which the event happened, as the value of each covariate by name:
            `{"gmst": 1.2}`. A fit with covariates needs this argument.
        reference : dict, optional
            For a fit with covariates, the climate to compare with, such as `{"gmst": 0}`. By
            default no comparison is made.
        {confidence}
        {annual_probability}
        {counts}
        {level_months}
        {step}

        Returns
        -------
        xarray.Dataset
            Maps of `event_level`, and of `event_period` in years. Beyond the endpoint of a bounded
            tail the period is infinite, and only its lower bound is informative. With `reference`,
            the maps also have:

            - `reference_period`: the return period of the event in the reference climate.
            - `probability_ratio`: how many times more likely the event is than in the reference
              climate.
            - `intensity_change`: how much higher the event is than an equally rare event in the
              reference climate.
            - `intensity_change_percent`: the same in percent, except for temperatures.
            - `intensity_change_per_unit`: the change for one unit of a single covariate.

            Each period, ratio and change has bounds, such as `event_period_lower` and
            `event_period_upper`.

        Notes
        -----
        The confidence interval of the period inverts that of the return level. A period is inside
        the interval if the event lies within the interval of that period's return level.

        References
        ----------
        Philip and others (2020), *Advances in Statistical Climatology, Meteorology and
        Oceanography* 6, 177–203, for the probability ratio.

        Examples
        --------
        {warming_sample}
        >>> fit = sample.ev.fit(location={"year": year})
        >>> event = fit.ev.event(35, at={"year": 2020}, reference={"year": 2000})
        >>> round(event.event_period.item(), 1), round(event.reference_period.item(), 1)
        (20.1, 64.6)
        >>> round(event.probability_ratio.item(), 1), round(event.intensity_change.item(), 1)
        (3.2, 0.8)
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
        """Estimate the change in return levels between two climates, and test its significance.

        There are three ways to compare:

        - On a fit with covariates, `reference` and `at` give the covariates in the two climates.
        - On a sample, `reference` and `at` give two spans of years, which must not overlap. Each
          span is fitted with the defaults of `fit`.
        - On any fit, `reference` may be another fit, which must be of independent data.

        Parameters
        ----------
        {periods}
        reference : dict, tuple of int or xarray.Dataset
            The climate that the change is measured from: the value of each covariate, such as
            `{"gmst": 0}`; the first and the last year, such as (1961, 1990); or another fit.
        at : dict or tuple of int, optional
            The climate that the change is measured to: the value of each covariate, or the first
            and the last year. Leave it out to compare two fits without covariates.
        {confidence}
        {annual_probability}
        {false_discovery_rate}

        Returns
        -------
        xarray.Dataset
            Maps along `return_period` and the cells:

            - `level_change`: the new level minus the reference level, in the units of the data.
            - `level_change_percent`: the same in percent, for a quantity with a true zero.
            - `pvalue` and `qvalue` of the test of no change, and `rejected`, which is 1 where the
              change is significant at the `false_discovery_rate`.
            - For a fit with covariates: `level_change_per_unit` of a single covariate, and
              `probability_ratio`, which says how many times more often the reference level is
              exceeded in the new climate.
            - For two spans or two fits: `return_level_at` and `return_level_reference`.

            Each change and ratio has bounds, such as `level_change_lower` and `level_change_upper`.

        Examples
        --------
        {warming_sample}
        >>> fit = sample.ev.fit(location={"year": year})
        >>> change = fit.ev.level_change(50, reference={"year": 1980}, at={"year": 2020})
        >>> [round(change[f"level_change{end}"].item(), 1) for end in ("", "_lower", "_upper")]
        [1.7, 1.1, 2.2]
        >>> change.rejected.item()  # the change is significant
        1
        """
        options = models.LevelOptions(annual_probability=annual_probability, at=at)  # type: ignore[arg-type]
        return questions.level_change(
            self._data, periods, reference, options, confidence, false_discovery_rate
        )

    @recorded
    def ensemble(self, dim: Hashable, *, share: float = 0.8) -> xr.Dataset:
        """Summarise the maps of an ensemble by the median and the spread of its members.

        Use this for members that were fitted one by one, such as different climate models. Call it
        on the result of `return_levels`, `level_change` or `event`. To fit members of one climate
        as a single long record, use `fit(pool=dim)` instead.

        Parameters
        ----------
        dim : str
            The dimension of the members.
        share : float, default: 0.8
            The central share of the members, from 0 to 1, that the bounds enclose.

        Returns
        -------
        xarray.Dataset
            Maps without `dim`. Each quantity, such as `return_level`, is the median of the members.
            Its `_lower` and `_upper` bounds enclose the central `share` of the members, so they are
            not a confidence interval. `member_spread` is the distance between the bounds, and
            `n_members` counts the members that have a result.

            For a change, `sign_agreement` is the share of the members whose change has the same
            sign as the median. A caution is kept if at least half of the members have it.

        Examples
        --------
        >>> import numpy as np, xarray as xr, xrextremes
        >>> maxima = np.random.default_rng(1).gumbel([18, 19, 20, 21, 22], 2, (40, 5))  # synthetic
        >>> sample = xr.DataArray(maxima, dims=("year", "model")).ev.as_maxima("year")
        >>> maps = sample.ev.fit().ev.return_levels(20).ev.ensemble("model")
        >>> [round(maps[f"return_level{end}"].item(), 1) for end in ("", "_lower", "_upper")]
        [25.6, 23.1, 27.4]
        """
        return questions.ensemble(self._data, dim, share)

    @recorded
    def compare_members(self, dim: Hashable, *, false_discovery_rate: float = 0.05) -> xr.Dataset:
        """Test whether the members of an ensemble can be fitted as one long record.

        Call this on a sample, before `fit(pool=dim)`. One test asks whether the members have
        different climates, and another whether they share their weather.

        Parameters
        ----------
        dim : str
            The dimension of the members.
        {false_discovery_rate}

        Returns
        -------
        xarray.Dataset
            For each cell:

            - `different_climates_pvalue`: if it is small, the members differ in their level or
              their variability, and should not be pooled.
            - `shared_weather_pvalue`: if it is small, the members have the same storms. They may
              still be pooled, because a pooled fit allows for shared storms.
            - `design_effect`: about how many members hold as much information as one independent
              member.

            Each test also has a q-value, such as `different_climates_qvalue`, and a verdict, such
            as `different_climates_rejected`, which is 1 where the q-value is within the
            `false_discovery_rate`.

        Notes
        -----
        The climates are compared by Friedman's rank test, once on the yearly maxima and once on
        their absolute differences within non-overlapping pairs of years. The p-value is twice the
        smaller of the two. Shared weather is tested by Kish's design effect of the members' changes
        from year to year. A trend that all members have in common affects none of these tests.

        Examples
        --------
        The last of these three members has a higher location than the others.

        >>> import numpy as np, xarray as xr, xrextremes
        >>> maxima = np.random.default_rng(1).gumbel([20, 20, 24], 2, (40, 3))  # synthetic
        >>> sample = xr.DataArray(maxima, dims=("year", "member")).ev.as_maxima("year")
        >>> tests = sample.ev.compare_members("member")
        >>> tests.different_climates_rejected.item(), tests.shared_weather_rejected.item()
        (1, 0)
        """
        return questions.compare_members(self._data, dim, false_discovery_rate)

    @recorded
    def angular_dependence(self) -> xr.Dataset:
        """Estimate how strongly the yearly maxima of different directions depend on each other.

        Call this on a fit of a `directional` sample. One storm often sets the maxima of several
        neighbouring directions. `design_levels` and `exceedance_probability` use this dependence to
        combine the risks of all directions.

        Returns
        -------
        xarray.Dataset
            The `concentration` ζ of each cell, with `concentration_se`. The higher it is, the
            narrower is the range of directions that one storm affects.

            The fitted `extremal_coefficient` and the `observed_extremal_coefficient` lie along
            `angle`, the angle between two directions in degrees. A coefficient of 1 means that the
            two directions have the same storms, and 2 that they are independent.

        Notes
        -----
        The model is de Haan's max-stable process on the circle. A storm from the direction β has a
        von Mises profile, whose strength in the direction α is proportional to exp(ζ cos(α - β)).

        Examples
        --------
        {wind_with_direction}
        >>> fit = wind.ev.directional(direction, sectors=12, r=3).ev.fit()
        >>> coefficient = fit.ev.angular_dependence().extremal_coefficient
        >>> coefficient.sel(angle=[30, 90, 180]).values.round(1).tolist()
        [1.6, 2.0, 2.0]
        """
        return questions.angular_dependence(self._data)

    @recorded
    def design_levels(self, periods: Numbers, *, estimation_error: bool = True) -> xr.Dataset:
        """Compute levels by direction that together have a given yearly risk of being exceeded.

        A structure that is built to the 50-year level of every direction is overloaded far more
        often than once in 50 years, because any direction can overload it. The design levels are
        higher, so that the probability of an exceedance from any direction is 1 / period in a year.
        Call this on a fit of a `directional` sample.

        Parameters
        ----------
        periods : float or list of float
            The return periods of the whole design, in years. Each must be over 1.
        {estimation_error}

        Returns
        -------
        xarray.Dataset
            Maps of `design_level` along `return_period`, `direction` and the cells.
            `directional_period` is the longer return period that the model gives to each single
            direction. Each cell also has the `concentration` of `angular_dependence`,
            `record_years`, `status` and `caution`.

        Notes
        -----
        The model gives every direction the same risk. With `estimation_error`, the levels are then
        raised if the observed yearly maxima show a higher risk than the model does.

        Examples
        --------
        {wind_with_direction}
        >>> fit = wind.ev.directional(direction, sectors=12, r=3).ev.fit()
        >>> round(fit.ev.return_levels(50).return_level.sel(direction=270).item(), 1)
        27.2
        >>> round(fit.ev.design_levels(50).design_level.sel(direction=270).item(), 1)
        38.6
        """
        return questions.design_levels(self._data, periods, estimation_error)

    def exceedance_probability(
        self, design: float | xr.DataArray, *, estimation_error: bool = True
    ) -> xr.DataArray:
        """Compute the yearly probability that a design is exceeded from any direction.

        This is the inverse of `design_levels`. Call it on a fit of a `directional` sample.

        Parameters
        ----------
        design : float or xarray.DataArray
            The level that the structure withstands, in the units of the data. Give one number for
            all directions, or an array with a level for each `direction` of the fit. The array may
            also vary from cell to cell.
        {estimation_error}

        Returns
        -------
        xarray.DataArray
            The probability of at least one exceedance in a year, along the cells and any other
            dimensions of `design`. It is NaN in a cell that has the caution `skipped_storms`.

        Notes
        -----
        With `estimation_error`, the design is assumed to have been made from this same fit. The
        risk of a design that was made independently is therefore overstated.

        Examples
        --------
        The 50-year levels of all directions together have a far higher risk than 0.02 a year.

        {wind_with_direction}
        >>> fit = wind.ev.directional(direction, sectors=12, r=3).ev.fit()
        >>> fifty_year_levels = fit.ev.return_levels(50).return_level
        >>> round(fit.ev.exceedance_probability(fifty_year_levels).item(), 2)
        0.2
        """
        return questions.exceedance_probability(self._data, design, estimation_error)
