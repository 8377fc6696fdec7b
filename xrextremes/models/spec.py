"""What a fit is. This is the only reader and writer of its attributes."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, fields
from typing import Any

import xarray as xr

from xrextremes.core.calendars import DAY, Calendar
from xrextremes.core.kinds import SampleKind, kind_of
from xrextremes.core.tails import Tail

COVARIATE_ROLES = ("location", "scale", "rate", "proportional")
_OF_SAMPLE = {"of_sample": True}
_LISTS = ("parameters", *(f"{role}_covariates" for role in COVARIATE_ROLES))
_STAGES_AS_FAMILIES = ("smooth", "parts", "regional")  # as formats 1 and 2 stored them
KRIGING = "kriging"  # the `smooth` of an interpolated fit
STEADYING_SPREAD = 0.4  # just enough of a prior for every subset's likelihood to have a peak


def _without_stage(settings: Mapping[str, Any], kind: SampleKind) -> dict[str, Any]:
    """The family and the method of a pooled fit, in place of those of formats 1 and 2."""
    if settings["family"] != "regional":
        return {"family": "stationary"}
    has_covariates = any(f"{role}_covariates" in settings for role in COVARIATE_ROLES)
    family = "covariates" if has_covariates else "stationary"
    if has_covariates or kind.is_ranked:
        return {"family": family, "method": "mle", "steadying_spread": STEADYING_SPREAD}
    return {"family": family, "method": "pwm"}


@dataclass(frozen=True)
class Spec:
    """The description of a sample, a fit or its maps. Each setting is stored under its name."""

    kind: SampleKind = field(metadata=_OF_SAMPLE)
    tail: Tail = field(metadata=_OF_SAMPLE)
    sample_dim: Hashable = field(metadata=_OF_SAMPLE)
    per_year: float = field(metadata=_OF_SAMPLE)  # blocks
    jitter: float = field(metadata=_OF_SAMPLE)
    years: tuple[int, ...] = field(metadata=_OF_SAMPLE)  # in which peaks are counted
    step: str | None = field(metadata=_OF_SAMPLE)  # of a regular series of exceedances
    season_hours: float = field(metadata=_OF_SAMPLE)
    months: tuple[int, ...] = field(metadata=_OF_SAMPLE)  # of the season, from 1
    year_seconds: float = field(metadata=_OF_SAMPLE)
    members: int = field(metadata=_OF_SAMPLE)  # whose blocks alternate, if `pool=` joined them
    by: str | None = field(metadata=_OF_SAMPLE)  # the dimension of its parts, while it has that
    has_durations: bool = field(metadata=_OF_SAMPLE)  # along a dimension

    family: str = ""
    model: str = ""
    method: str = ""
    min_years: float = 0.0
    parameters: tuple[str, ...] = ()  # the order of `coefficients` and `covariance`
    shape_rule: str = "estimated"  # or "fixed" or "smoothed"
    prior: str | None = None
    prior_mean: float | None = None
    prior_spread: float | None = None
    steadying_spread: float | None = None  # of a weak prior on the shape, in a jackknife
    counts: str | None = None
    location_covariates: tuple[str, ...] = ()
    scale_covariates: tuple[str, ...] = ()
    rate_covariates: tuple[str, ...] = ()
    proportional_covariates: tuple[str, ...] = ()
    share_shape: int | None = None  # 1 if the parts do
    harmonics: str | None = None  # three orders, "auto", or "none" for each direction alone
    smooth_shape: int | None = None
    smooth: str | None = None  # "auto", words such as "shape=200", or KRIGING
    seasons: int | None = None  # harmonics of the year
    joint: str | None = None  # "no", "yes" or "auto"
    margin_weight: float | None = None
    neighbours: int | None = None
    window: str | None = None
    min_lag: str | None = None
    fitted_size: int | None = None

    @classmethod
    def of(cls, result: xr.Dataset | xr.DataArray) -> "Spec":
        attrs, kind = result.attrs, kind_of(result.attrs)
        settings = {name: attrs[name] for name in SETTINGS if name in attrs}
        settings |= {name: tuple(settings[name].split()) for name in _LISTS if name in settings}
        if settings.get("family") in _STAGES_AS_FAMILIES:
            settings |= _without_stage(settings, kind)
        has_years = kind.has_rate and "year" in result.dims
        is_whole = isinstance(result, xr.Dataset) and "status" in result
        cells = result["status"].dims if is_whole else ()
        return cls(
            kind=kind,
            tail=Tail.named(attrs["tail"]),
            sample_dim=attrs["sample_dim"],
            per_year=float(attrs.get("blocks_per_year", 1.0)),
            jitter=float(attrs.get("jitter", 0.0)),
            years=tuple(result["year"].values.tolist()) if has_years else (),
            step=attrs.get("step"),
            season_hours=float(attrs.get("season_hours", "nan")),
            months=tuple(map(int, str(attrs.get("months", "")).split() or range(1, 13))),
            year_seconds=Calendar(attrs.get("calendar", Calendar.name)).month_days.sum() * DAY,
            members=int(attrs.get("pooled_members", 0)),
            by=attrs["by"] if attrs.get("by") in cells else None,
            has_durations="duration_statistic" in attrs and "duration" in result.dims,
            **settings,
        )

    @property
    def attrs(self) -> dict[str, Any]:
        """The fit's own attributes; None for those that it lacks."""
        settings = {name: getattr(self, name) for name in SETTINGS}
        return settings | {name: " ".join(settings[name]) or None for name in _LISTS}

    @property
    def covariates(self) -> Mapping[str, tuple[str, ...]]:
        """Their names, by the parameter that they act on."""
        return {role: getattr(self, f"{role}_covariates") for role in COVARIATE_ROLES}

    @property
    def covariate_names(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for names in self.covariates.values() for name in names))

    @property
    def covariate_dim(self) -> Hashable:
        """Covariates have one value per block or, for peaks, per year."""
        return "year" if self.kind.has_rate else self.sample_dim

    @property
    def is_pooled(self) -> bool:
        return self.members > 0

    @property
    def is_interpolated(self) -> bool:
        """Whether the cells have no record of their own, and the fit so carries no sample."""
        return self.smooth == KRIGING

    @property
    def holds_shape(self) -> bool:
        """Whether the shape comes from elsewhere than the cell's own values."""
        return self.shape_rule != "estimated"

    @property
    def has_formula(self) -> bool:
        """Whether the law follows from `coefficients`, as `design/formula.py` lays them out."""
        return bool(self.covariate_names or self.smooth or self.has_harmonics)

    @property
    def has_harmonics(self) -> bool:
        return self.harmonics not in (None, "none")


SETTINGS = tuple(x.name for x in fields(Spec) if x.metadata != _OF_SAMPLE)
