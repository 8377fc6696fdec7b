"""From return periods to the reduced variate of a fitted law, and back."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy.special import chdtrc, exprel

from xrextremes.core import arguments
from xrextremes.core.cells import Arrays, Input
from xrextremes.core.flags import CountModel
from xrextremes.core.results import inputs_of
from xrextremes.models.observations import ADVISED, Sampling
from xrextremes.models.options import Conditions, checked_periods

COUNTS = ("asymptotic", "poisson", "negative-binomial", "auto")
_WHOLE_YEAR = 0.8  # storms are seasonal, so the count of a year seen less than this is left out


def dispersion_test(years: NDArray, event_year: NDArray, observed: NDArray) -> Arrays:
    """Pearson's χ² of the yearly counts against Poisson, one-sided for overdispersion."""
    counts = yearly_counts(years, event_year)
    exposure = np.where(observed >= _WHOLE_YEAR, observed, np.nan)
    counts = np.where(np.isnan(exposure), 0, counts)
    expected = exposure * (counts.sum(axis=1) / np.nansum(exposure, axis=1))[:, None]
    freedom = (~np.isnan(exposure)).sum(axis=1) - 1
    statistic = np.nansum((counts - expected) ** 2 / expected, axis=1)
    statistic = np.where((freedom > 0) & counts.any(axis=1), statistic, np.nan)
    return {"dispersion": statistic / freedom, "dispersion_pvalue": chdtrc(freedom, statistic)}


def year_positions(years: NDArray, event_year: NDArray) -> NDArray:
    """Where in `years` each event's year stands; len(years) if nowhere."""
    order = np.argsort(years)
    found = order[np.minimum(np.searchsorted(years[order], event_year), len(years) - 1)]
    return np.where(years[found] == event_year, found, len(years))


def yearly_counts(years: NDArray, event_year: NDArray) -> NDArray:
    slots = len(years) + 1
    flat = year_positions(years, event_year) + slots * np.arange(len(event_year))[:, None]
    return np.bincount(flat.ravel(), minlength=slots * len(flat)).reshape(-1, slots)[:, :-1]


@dataclass(frozen=True)
class Recurrence:
    """What a return period means for one fit.

    The methods take, as `counted`, a batch's arrays of the variables that `inputs` names.
    """

    sampling: Sampling
    annual: bool
    counts: str = "asymptotic"

    @classmethod
    def of(cls, fit: xr.Dataset, conditions: Conditions) -> "Recurrence":
        counts = conditions.counts or fit.attrs.get("counts", "asymptotic")
        return cls(
            Sampling.of(fit.attrs),
            arguments.flag("annual_probability", conditions.annual_probability),
            arguments.choice("counts", counts, COUNTS),
        )

    @property
    def attrs(self) -> dict[str, Any]:
        counts = self.counts if self.sampling.over_threshold else None
        return {"annual_probability": int(self.annual), "counts": counts}

    def inputs(self, fit: xr.Dataset) -> dict[str, Input]:
        names = ("rate", "dispersion", "dispersion_pvalue") if self.sampling.over_threshold else ()
        return inputs_of(fit, "record_years", "n_extremes", *names)

    def checked(self, periods: Any) -> NDArray:
        if self.annual or self.counts != "asymptotic":
            return checked_periods(periods, 1, "as the inverse of a yearly probability")
        if self.sampling.over_threshold:
            return checked_periods(periods, 0, "")
        per_year = self.sampling.per_year
        return checked_periods(periods, 1 / per_year, f"with {per_year:.4g} blocks a year")

    def count_model(self, counted: Arrays) -> NDArray:
        years = counted["record_years"]
        plain = CountModel.POISSON if self.annual else CountModel.ASYMPTOTIC
        if self.counts in ("asymptotic", "poisson"):
            return np.full(len(years), plain if self.counts == "asymptotic" else CountModel.POISSON)
        is_auto = self.counts == "auto"
        overdispersed = (
            counted["dispersion_pvalue"] < 0.05 if is_auto else counted["dispersion"] > 1
        )
        tested = np.where(overdispersed, CountModel.NEGATIVE_BINOMIAL, CountModel.POISSON)
        return np.where(is_auto & (years < ADVISED - 0.02), plain, tested)

    def excess_dispersion(self, counted: Arrays) -> NDArray:
        """Variance over mean of the yearly counts, less 1, under each cell's count model."""
        is_used = self.count_model(counted) == CountModel.NEGATIVE_BINOMIAL
        return np.where(is_used, counted["dispersion"] - 1, 0.0)

    def reduced(self, periods: NDArray, counted: Arrays) -> NDArray:
        """(cells, periods); NaN where a level would lie under the threshold."""
        cells, per_year = len(counted["record_years"]), self.sampling.per_year
        if not self.sampling.over_threshold:
            if self.annual:
                return np.tile(-np.log(-np.log1p(-1 / periods) / per_year), (cells, 1))
            return np.tile(-np.log(-np.log1p(-1 / (per_year * periods))), (cells, 1))
        rate, poisson = counted["rate"][:, None], -np.log1p(-1 / periods)
        clustered = poisson * exprel(poisson * self.excess_dispersion(counted)[:, None] / rate)
        is_asymptotic = (self.count_model(counted) == CountModel.ASYMPTOTIC)[:, None]
        reduced = np.log(rate / np.where(is_asymptotic, 1 / periods, clustered))
        return np.where(reduced > -1e-12, np.maximum(reduced, 0.0), np.nan)

    def period(self, reduced: NDArray, counted: Arrays) -> NDArray:
        """The inverse of `reduced`, for one variate per cell."""
        measure, per_year = np.exp(-reduced), self.sampling.per_year
        if not self.sampling.over_threshold:
            if self.annual:
                return 1 / np.abs(np.expm1(-measure * per_year))
            return 1 / np.abs(per_year * np.expm1(-measure))
        yearly = np.where(reduced >= 0, counted["rate"] * measure, np.nan)
        spread = self.excess_dispersion(counted) * measure
        poisson = yearly * np.where(spread > 0, np.log1p(spread) / spread, 1.0)
        is_asymptotic = self.count_model(counted) == CountModel.ASYMPTOTIC
        return 1 / np.where(is_asymptotic, yearly, np.abs(np.expm1(-poisson)))
