"""What a user asked of `fit` and of `return_levels`, before any model has seen it."""

import dataclasses
from collections.abc import Collection, Hashable, Mapping
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy.special import stdtrit

from xrextremes.core import arguments
from xrextremes.core.notices import notify

Covariates = Mapping[str, xr.DataArray]
MAX_REPLICATES = 20_000
_NEEDS = {
    "counts": "peaks",
    "location": "blocks. For peaks or exceedances, give covariates as rate= or scale=",
    "rate": "peaks and exceedances",
    "seasons": "exceedances",
    "directions": "harmonics",
    "durations": 'the model "idf"',
    "proportional": "blocks, without other covariates",
    "share_shape": "a sample with by=, fitted with the default options or with smooth=",
    "months": "a fit with seasons=",
    "step": "exceedances",
}


@dataclass(frozen=True, kw_only=True)
class FitOptions:
    model: str | None = None
    method: str | None = None
    min_years: float = 10
    shape: Any = None
    prior: Any = None
    counts: str | None = None
    location: Covariates | None = None
    scale: Covariates | None = None
    rate: Covariates | None = None
    proportional: Covariates | None = None
    share_shape: bool | None = None
    pool: Hashable | None = None
    smooth_shape: int | None = None
    smooth: Any = None
    regions: Any = None
    seasons: int | None = None
    harmonics: Any = "default"
    joint: bool | str = False
    margin_weight: float | None = None
    neighbours: int | None = None
    window: arguments.Duration | None = None
    min_lag: arguments.Duration | None = None


@dataclass(frozen=True, kw_only=True)
class LevelOptions:
    """What a return period means, and for which climate or direction."""

    annual_probability: bool = False
    counts: str | None = None
    at: Mapping[str, Any] | None = None
    directions: Any = None
    durations: Any = None
    months: Any = None
    step: arguments.Duration | None = None


@dataclass(frozen=True, kw_only=True)
class IntervalOptions:
    method: str | None = "auto"
    confidence: float = 0.95
    replicates: int | None = None
    seed: int | None = None
    rate_uncertainty: bool = True
    predictive: bool = False
    prior: Any = None  # of the posterior's shape, in place of the fit's

    def checked(self, method: str | None, default_replicates: int | None) -> "IntervalOptions":
        """For the method that was chosen. Only one that resamples has `default_replicates`."""
        replicates = default_replicates
        if self.replicates is not None:
            replicates = arguments.whole_number("replicates", self.replicates, 20, MAX_REPLICATES)
            if default_replicates is None:
                raise ValueError('replicates= only applies to interval="bootstrap". Leave it out.')
        confidence = arguments.number("confidence", self.confidence, 0, 1)
        if replicates and (replicates + 1) * (1 - confidence) < 2 - 1e-9:
            raise ValueError(
                f"{replicates} replicates are too few for a {confidence:.2%} interval. Raise "
                "replicates= or lower confidence=."
            )
        seed = arguments.seed(self.seed)
        if self.seed is not None and not replicates:
            warn_unused("seed", "an interval that draws no random numbers")
        return IntervalOptions(
            method=method,
            confidence=confidence,
            replicates=replicates,
            seed=seed if replicates else None,
            rate_uncertainty=arguments.flag("rate_uncertainty", self.rate_uncertainty),
            predictive=arguments.flag("predictive", self.predictive),
            prior=None if self.prior is None else normal_prior(self.prior),
        )

    @property
    def shape_prior(self) -> tuple[float, ...] | None:
        return self.prior and (0.0, 0.0, self.prior[0], self.prior[1] ** -2)

    @property
    def upper_probability(self) -> float:
        return 0.5 + self.confidence / 2

    @property
    def quantile(self) -> float:
        return NormalDist().inv_cdf(self.upper_probability)

    def student(self, freedom: Any) -> Any:
        """The quantile for a standard error with these degrees of freedom; None for a known one."""
        if freedom is None:
            return self.quantile
        return np.where(freedom == np.inf, self.quantile, stdtrit(freedom, self.upper_probability))

    @property
    def attrs(self) -> dict[str, Any]:
        return {
            "interval": self.method or "none",
            "confidence": self.confidence if self.method else None,
            "replicates": self.replicates,
            "bootstrap_seed": self.seed,
            "rate_uncertainty": None if self.rate_uncertainty else 0,
            "posterior_prior": self.prior and np.array(self.prior),
        }


def normal_prior(prior: Any) -> tuple[float, float]:
    if not isinstance(prior, tuple | list) or len(prior) != 2:
        raise TypeError(f"prior must be the shape's (mean, standard deviation), not {prior!r}.")
    return (
        arguments.number("The prior's mean", prior[0], -1, 2),
        arguments.number("The prior's standard deviation", prior[1], 1e-6),
    )


def given(options: FitOptions | LevelOptions) -> list[str]:
    """The options that differ from their defaults, but for those that all models take."""
    names = []
    for field in dataclasses.fields(options):
        value = getattr(options, field.name)
        is_default = type(value) is type(field.default) and value == field.default
        is_empty = isinstance(value, dict) and not value and isinstance(options, FitOptions)
        is_common = field.name in ("model", "method", "min_years", "pool", "annual_probability")
        if not (is_default or is_empty or is_common):
            names.append(field.name)
    return names


def refuse_others(options: FitOptions | LevelOptions, accepted: Collection[str], what: str) -> None:
    """An option that would have no effect is a mistake, and must not pass unnoticed."""
    for name in given(options):
        if name not in accepted:
            needs = f": it is for {_NEEDS[name]}" if name in _NEEDS else ""
            raise ValueError(f"{name}= does not apply to {what}{needs}. Leave it out.")


def warn_unused(name: str, what: str) -> None:
    """For an option that a release accepted here, and that therefore can't be refused."""
    notify(f"{name}= does not apply to {what}, and is ignored.")


def checked_periods(periods: Any, shortest: float, why: str) -> NDArray:
    values = arguments.number_list("periods", periods, 0)
    if values.min() <= shortest * (1 + 1e-12):
        raise ValueError(
            f"A return period of {values.min():g} years is impossible {why}. Periods must be "
            f"longer than {shortest:.4g} years."
        )
    return np.asarray(values, float)
