"""What a user asked of `fit` and of `return_levels`, checked once for all models."""

import dataclasses
from collections.abc import Collection, Hashable, Mapping
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xrextremes.core import arguments

Covariates = Mapping[str, xr.DataArray]
MAX_REPLICATES = 20_000


@dataclass(frozen=True)
class FitOptions:
    model: str | None = None
    method: str = "mle"
    min_years: float = 10
    shape: Any = None
    prior: Any = None
    counts: str | None = None
    location: Covariates | None = None
    scale: Covariates | None = None
    rate: Covariates | None = None
    pool: Hashable | None = None
    smooth_shape: int | None = None
    harmonics: Any = "default"
    joint: bool | str = False
    margin_weight: float | None = None
    neighbours: int | None = None
    window: arguments.Duration | None = None
    min_lag: arguments.Duration | None = None


@dataclass(frozen=True)
class Conditions:
    """What a return period means, and for which climate or direction."""

    annual_probability: bool = False
    counts: str | None = None
    at: Mapping[str, Any] | None = None
    directions: Any = None
    step: arguments.Duration | None = None


@dataclass(frozen=True)
class Uncertainty:
    """The interval that is wanted."""

    interval: str | None = "auto"
    confidence: float = 0.95
    replicates: int | None = None
    seed: int | None = None
    rate_uncertainty: bool = True

    def resolved(
        self, available: tuple[str, ...], what: str, replicates: int = 1000
    ) -> "Uncertainty":
        """Checked, with "auto" replaced by the first method that is available."""
        interval = arguments.choice("interval", self.interval, ("auto", *available, None), what)
        interval = available[0] if interval == "auto" else interval
        if self.replicates is not None:
            replicates = arguments.whole_number("replicates", self.replicates, 20, MAX_REPLICATES)
            if interval != "bootstrap":
                raise ValueError('replicates= only applies to interval="bootstrap". Leave it out.')
        confidence = arguments.number("confidence", self.confidence, 0, 1)
        if interval == "bootstrap" and (replicates + 1) * (1 - confidence) < 2 - 1e-9:
            raise ValueError(
                f"{replicates} replicates can't show the ends of a {confidence:.2%} interval. "
                "Raise replicates= or lower confidence=."
            )
        rate_uncertainty = arguments.flag("rate_uncertainty", self.rate_uncertainty)
        return Uncertainty(
            interval, confidence, replicates, arguments.seed(self.seed), rate_uncertainty
        )

    @property
    def upper_probability(self) -> float:
        return 0.5 + self.confidence / 2

    @property
    def quantile(self) -> float:
        return NormalDist().inv_cdf(self.upper_probability)

    @property
    def attrs(self) -> dict[str, Any]:
        resampled = self.interval == "bootstrap"
        return {
            "interval": self.interval or "none",
            "confidence": self.confidence if self.interval else None,
            "replicates": self.replicates if resampled else None,
            "bootstrap_seed": self.seed if resampled else None,
            "rate_uncertainty": None if self.rate_uncertainty else 0,
        }


def refuse_others(options: FitOptions | Conditions, accepted: Collection[str], what: str) -> None:
    """An option that would have no effect is a mistake, and must not pass unnoticed."""
    always = ("model", "method", "min_years", "annual_probability")
    for field in dataclasses.fields(options):
        value = getattr(options, field.name)
        is_default = type(value) is type(field.default) and value == field.default
        if not is_default and field.name not in (*always, *accepted):
            raise ValueError(f"{field.name}= does not apply to {what}. Leave it out.")


def checked_periods(periods: Any, shortest: float, why: str) -> NDArray:
    values = arguments.number_list("periods", periods, 0)
    if values.min() <= shortest * (1 + 1e-12):
        raise ValueError(
            f"A return period of {values.min():g} years is impossible {why}. Periods must be "
            f"longer than {shortest:.4g}."
        )
    return np.asarray(values, float)
