"""From return periods to the reduced variate of a fitted law, and back."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy.special import chdtrc, exprel

from xrextremes.core import arguments
from xrextremes.core.cells import Arrays, Input, Output, floats, map_cells
from xrextremes.core.flags import CountModel, Status
from xrextremes.core.results import inputs_of, optional_inputs
from xrextremes.models import zeros
from xrextremes.models.cautions import ADVISED
from xrextremes.models.options import LevelOptions, checked_periods
from xrextremes.models.spec import Spec
from xrextremes.models.years import LEAP_SLACK, yearly_counts

COUNTS = ("asymptotic", "poisson", "negative-binomial", "auto")
_MOMENT = 1e-4  # peaks: within so few, a chance is a rate
_NEARLY_ALL = 0.99  # of the blocks above zero; beyond it a level is about to drop to zero
WHOLE_YEAR = 0.8  # storms are seasonal, so the count of a year seen less than this is left out


def dispersion_test(
    years: NDArray, event_year: NDArray, observed: NDArray, design_effect: Any = 1.0
) -> Arrays:
    """Pearson's χ² of the yearly counts against Poisson, one-sided for overdispersion."""
    counts = yearly_counts(years, event_year)
    exposure = np.where(observed >= WHOLE_YEAR, observed, np.nan)
    counts = np.where(np.isnan(exposure), 0, counts)
    expected = exposure * (counts.sum(axis=1) / np.nansum(exposure, axis=1))[:, None]
    freedom = (~np.isnan(exposure)).sum(axis=1) - 1
    statistic = np.nansum((counts - expected) ** 2 / expected, axis=1) / design_effect
    statistic = np.where((freedom > 0) & counts.any(axis=1), statistic, np.nan)
    return {"dispersion": statistic / freedom, "dispersion_pvalue": chdtrc(freedom, statistic)}


def count_variables(sample: xr.Dataset, fitted: dict[str, xr.Variable]) -> dict[str, xr.Variable]:
    """The rate and the dispersion test of a sample of peaks."""
    tested = map_cells(
        functools.partial(dispersion_test, sample["year"].values),
        inputs_of(sample, "event_year", "observed") | optional_inputs(sample, "design_effect"),
        floats("dispersion", "dispersion_pvalue"),
    )
    years = fitted["record_years"] * sample.variables.get("design_effect", 1.0)
    counted = {"rate": fitted["n_extremes"] / years.where(years > 0)} | tested
    return {name: x.where(fitted["status"] == Status.OK) for name, x in counted.items()}


@dataclass(frozen=True)
class Recurrence:
    """What a return period means for one fit. `counted` is a batch of the `inputs`."""

    annual: bool

    @property
    def is_chance(self) -> bool:
        """Whether a period is 1 over a yearly chance, and so longer than a year."""
        return self.annual

    @property
    def attrs(self) -> dict[str, Any]:
        return {"annual_probability": int(self.annual)}

    @property
    def outputs(self) -> dict[str, Output]:
        """What `maps` adds to the levels."""
        return {}

    def maps(self, counted: Arrays) -> Arrays:
        return {}

    def inputs(self, fit: xr.Dataset) -> dict[str, Input]:
        return inputs_of(fit, "record_years") | optional_inputs(
            fit, "zero_fraction", "design_effect"
        )

    @property
    def shortest(self) -> float:
        """Any period is longer."""
        return float(self.is_chance)

    def checked(self, periods: Any) -> NDArray:
        return checked_periods(periods, self.shortest, "as the inverse of a yearly probability")

    def reduced(self, periods: NDArray, counted: Arrays) -> NDArray:
        """(cells, periods); NaN where a level would lie under the threshold.

        The periods are those of all cells, or (cells, 1).
        """
        raise NotImplementedError

    def period(self, reduced: NDArray, counted: Arrays) -> NDArray:
        """The inverse of `reduced`, for one variate per cell."""
        raise NotImplementedError

    def exposure(self, counted: Arrays) -> NDArray:
        """Each cell's number of blocks or peaks in the time that a period's chance refers to."""
        raise NotImplementedError

    def cautions(self, batch: Any) -> Any:
        """Cautions of this kind of period, for each level of a `LevelBatch`."""
        return 0

    def counted_periods(self, spec: Spec, cell: Arrays) -> tuple[NDArray, NDArray] | None:
        """One cell's (periods, levels), if its record shows them better than by their ranks."""
        return None


def is_annual(options: LevelOptions) -> bool:
    return arguments.flag("annual_probability", options.annual_probability)


@dataclass(frozen=True)
class BlockRecurrence(Recurrence):
    per_year: float

    @classmethod
    def of(cls, spec: Spec, options: LevelOptions) -> "BlockRecurrence":
        return cls(is_annual(options), spec.per_year)

    @property
    def shortest(self) -> float:
        return 1.0 if self.annual else 1 / self.per_year

    def checked(self, periods: Any) -> NDArray:
        if self.annual:
            return super().checked(periods)
        return checked_periods(periods, self.shortest, f"with {self.per_year:.4g} blocks a year")

    def exposure(self, counted: Arrays) -> NDArray:
        return np.full(len(counted["record_years"]), self.per_year if self.annual else 1.0)

    def chance(self, periods: NDArray) -> NDArray:
        """That one block exceeds the level."""
        if self.annual:
            return -np.expm1(np.log1p(-1 / periods) / self.per_year)
        return 1 / (self.per_year * periods)

    def reduced(self, periods: NDArray, counted: Arrays) -> NDArray:
        chance, fraction = self.chance(periods), zeros.fraction_in(counted)
        if not fraction.any():
            return -np.log(-np.log1p(-chance)) + np.zeros(fraction.shape)
        above_zero = np.minimum(chance / (1 - fraction), np.maximum(chance, _NEARLY_ALL))
        return -np.log(-np.log1p(-above_zero))

    def period(self, reduced: NDArray, counted: Arrays) -> NDArray:
        chance = np.abs(np.expm1(-np.exp(-reduced))) * (1 - zeros.fraction_in(counted).ravel())
        if self.annual:
            return 1 / np.abs(np.expm1(self.per_year * np.log1p(-chance)))
        return 1 / (self.per_year * chance)


@dataclass(frozen=True)
class PeakRecurrence(Recurrence):
    counts: str

    @classmethod
    def of(cls, spec: Spec, options: LevelOptions) -> "PeakRecurrence":
        counts = options.counts or spec.counts or COUNTS[0]
        return cls(is_annual(options), arguments.choice("counts", counts, COUNTS))

    @property
    def is_chance(self) -> bool:
        return self.annual or self.counts != "asymptotic"

    @property
    def attrs(self) -> dict[str, Any]:
        return super().attrs | {"counts": self.counts}

    @property
    def outputs(self) -> dict[str, Output]:
        return {"count_model": Output(dtype=np.int8)}

    def maps(self, counted: Arrays) -> Arrays:
        return {"count_model": self.count_model(counted)}

    def inputs(self, fit: xr.Dataset) -> dict[str, Input]:
        names = ("n_extremes", "rate", "dispersion", "dispersion_pvalue")
        return super().inputs(fit) | inputs_of(fit, *names)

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
        return np.where(is_auto & (years < ADVISED - LEAP_SLACK), plain, tested)

    def exposure(self, counted: Arrays) -> NDArray:
        is_mean_wait = self.count_model(counted) == CountModel.ASYMPTOTIC
        return np.where(is_mean_wait, _MOMENT, counted["rate"])

    def excess_dispersion(self, counted: Arrays) -> NDArray:
        """Variance over mean of the yearly counts, less 1, under each cell's count model."""
        is_used = self.count_model(counted) == CountModel.NEGATIVE_BINOMIAL
        return np.where(is_used, counted["dispersion"] - 1, 0.0)

    def reduced(self, periods: NDArray, counted: Arrays) -> NDArray:
        rate, poisson = counted["rate"][:, None], -np.log1p(-1 / periods)
        clustered = poisson * exprel(poisson * self.excess_dispersion(counted)[:, None] / rate)
        is_asymptotic = (self.count_model(counted) == CountModel.ASYMPTOTIC)[:, None]
        reduced = np.log(rate / np.where(is_asymptotic, 1 / periods, clustered))
        return np.where(reduced > -1e-12, np.maximum(reduced, 0.0), np.nan)

    def period(self, reduced: NDArray, counted: Arrays) -> NDArray:
        measure = np.exp(-reduced)
        yearly = np.where(reduced >= 0, counted["rate"] * measure, np.nan)
        spread = self.excess_dispersion(counted) * measure
        poisson = yearly * np.where(spread > 0, np.log1p(spread) / spread, 1.0)
        is_asymptotic = self.count_model(counted) == CountModel.ASYMPTOTIC
        return 1 / np.where(is_asymptotic, yearly, np.abs(np.expm1(-poisson)))
