"""The return-level, QQ and profile plots of one cell, as plain arrays."""

from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy.special import betaincinv, erf

from xrextremes.core import arguments
from xrextremes.core.quantities import ENDS
from xrextremes.core.units import same_units
from xrextremes.diagnostics.empirical import FittedCell
from xrextremes.models.options import LevelOptions
from xrextremes.models.registry import Pipeline
from xrextremes.models.spec import Spec
from xrextremes.plot import cell, labels

_CURVE_POINTS = 48
_PROFILE_STEPS = 16


class Curve(NamedTuple):
    x: NDArray
    y: NDArray
    label: str = ""
    bounds: tuple[NDArray, NDArray] | None = None
    bounds_label: str = ""


class Diagram(NamedTuple):
    curve: Curve
    x_label: str
    y_label: str
    title: str
    points: Curve | None = None
    second: Curve | None = None


def curve_of(result: xr.Dataset, x: str, y: str, label: str = "") -> Curve:
    """One variable against another, in ascending order, with its bounds if it has any."""
    order = np.argsort(np.atleast_1d(result[x].values))

    def ordered(name: str) -> NDArray:
        return np.broadcast_to(result[name].values, order.shape)[order].astype(float)

    if f"{y}_lower" not in result or f"{y}_upper" not in result:
        return Curve(ordered(x), ordered(y), label)
    bounds = (ordered(f"{y}_lower"), ordered(f"{y}_upper"))
    return Curve(ordered(x), ordered(y), label, bounds, labels.interval_name(result.attrs))


def overall_of(maps: xr.Dataset) -> Curve | None:
    """The level of all parts together, for one cell and period."""
    if "overall_level" not in maps:
        return None
    level, *bounds = (
        maps[x].values.reshape(1) for x in (f"overall_level{end}" for end in ENDS) if x in maps
    )
    is_year = maps.sizes.get("month") == 12 or maps.sizes.get("season") == 4
    label = "Whole year" if is_year else f"These {maps.attrs['by']}s"
    return Curve(np.zeros(1), level, label, (bounds[0], bounds[1]) if bounds else None)


def level_diagram(maps: xr.Dataset, points: Curve | None = None) -> Diagram:
    curve = curve_of(maps, "return_period", "return_level", labels.model_name(maps.attrs))
    y_label = labels.in_data_units("Return level", maps.attrs)
    second = None
    if "predictive_level" in maps.data_vars:
        second = curve_of(maps, "return_period", "predictive_level", "Predictive level")
    x_label = labels.period_label(maps.attrs)
    return Diagram(curve, x_label, y_label, labels.title(maps), points, second)


def return_levels(fit: xr.Dataset, longest: Any, options: dict[str, Any]) -> Diagram:
    call, at = "plot.return_levels()", options.get("at")
    annual = options.get("annual_probability", False)
    # This refuses wrong options in the words of return_levels(), before they are relied on here.
    cell.levels_of(fit, 1e6, call, interval=None, at=at, annual_probability=annual)
    if Spec.of(fit).is_interpolated:
        longest = arguments.number("max_period", 200 if longest is None else longest, 2)
        return level_diagram(
            cell.levels_of(fit, np.geomspace(2, longest, _CURVE_POINTS), call, **options)
        )
    fitted = FittedCell(fit)
    observed = fitted.observed_levels(LevelOptions(annual_probability=annual, at=at))
    label = _observed_label(fitted.spec) + ", adjusted" * (
        at is not None or "adjustment" in fit.attrs
    )
    if fitted.spec.kind.is_series:
        is_counted = observed.is_counted
        label = "Observed up-crossings" if is_counted else "Observed, with the fit's storm length"
    points = Curve(observed.periods, observed.levels, label)
    # At the shortest period of a series, its level may still be under the threshold.
    shortest = float(points.x.min()) * (2 if fitted.spec.kind.is_series else 1)
    if longest is None:
        longest = max(200.0, 2 * points.x.max())
    longest = arguments.number("max_period", longest, shortest)
    # Closer together at the short end, where the curve bends most.
    periods = shortest * (longest / shortest) ** (np.linspace(0, 1, _CURVE_POINTS) ** 1.7)
    return level_diagram(cell.levels_of(fit, periods, call, **options), points)


def _observed_label(spec: Spec) -> str:
    of_blocks = "minima" if spec.tail.is_lower else "maxima"
    return f"Observed {spec.kind.name if spec.kind.over_threshold else of_blocks}"


def qq(fit: xr.Dataset, confidence: float) -> Diagram:
    outside = (1 - arguments.number("confidence", confidence, 0, 1)) / 2
    fitted = FittedCell(fit)
    kind, is_reduced = fitted.spec.kind, bool(fitted.spec.covariate_names)
    values = fitted.residuals() if is_reduced else fitted.extremes()
    count = len(values)

    def expected(chances: NDArray) -> NDArray:
        reduced = fitted.variates(chances)
        return reduced if is_reduced else fitted.levels(reduced)

    model = expected(fitted.chances())
    line = Curve(model, model, labels.model_name(fit.attrs))
    if not kind.is_series:  # the beta law of a rank needs independent values
        ranks = np.arange(count, 0, -1)
        ends = [expected(betaincinv(ranks, count + 1 - ranks, p)) for p in (outside, 1 - outside)]
        name = f"{labels.percent(confidence)} pointwise band"
        line = line._replace(bounds=(np.minimum(*ends), np.maximum(*ends)), bounds_label=name)
    if is_reduced:
        x_label = f"Standard {'exponential' if kind.has_rate else 'Gumbel'} quantile"
        y_label = "Standardised observation"
    else:
        x_label, y_label = (
            labels.in_data_units(text, fit.attrs) for text in ("Fitted quantile", "Observed value")
        )
    points = Curve(model, values, _observed_label(fitted.spec))
    return Diagram(line, x_label, y_label, labels.title(fit), points)


def qq_of_sources(series: Any, other: Any, confidence: float) -> Diagram:
    outside = (1 - arguments.number("confidence", confidence, 0, 1)) / 2
    sources = []
    for source in (series, other):
        if not isinstance(source, xr.DataArray) or source.squeeze().ndim != 1:
            raise ValueError(
                "plot.qq(against=) compares two DataArrays, each of one cell's series."
            )
        values = source.values.ravel().astype(float)
        sources.append(values[np.isfinite(values)])
    if not same_units(*(x.attrs.get("units") for x in (series, other))):
        raise ValueError("The two series have different units. Convert one.")
    if (count := min(map(len, sources))) < 10:
        raise ValueError(f"plot.qq(against=) needs 10 values of each series, and one has {count}.")
    # Every one of the highest, and fewer and fewer of the rest.
    ranks = count + 1 - np.unique(np.geomspace(1, count, 150).round())[::-1]
    own, theirs = (np.quantile(x, ranks / (count + 1), method="weibull") for x in sources)
    low, high = (
        np.quantile(sources[1], betaincinv(ranks, count + 1 - ranks, p))
        for p in (outside, 1 - outside)
    )
    line = Curve(
        theirs, theirs, "Equal", (low, high), f"{labels.percent(confidence)} pointwise band"
    )
    x_label, y_label = (
        labels.with_units(f"Quantile of {x.name or role}", x.attrs.get("units"))
        for x, role in ((other, "the other series"), (series, "this series"))
    )
    return Diagram(line, x_label, y_label, "", Curve(theirs, own, "Quantiles"))


class Profile(NamedTuple):
    diagram: Diagram
    estimate: float
    interval: tuple[float, float]
    cutoff: float
    interval_label: str


def profile(fit: xr.Dataset, period: Any, confidence: float, options: dict[str, Any]) -> Profile:
    """The bounds of the interval of z standard errors are where the profile has fallen by z²/2."""
    call, attrs, spec = "plot.profile()", fit.attrs, Spec.of(fit)
    period = arguments.number("period", period, 0)
    reach = NormalDist().inv_cdf(0.5 + arguments.number("confidence", confidence, 0, 0.9999) / 2)
    # Other fits of peaks widen their intervals for the rate outside the likelihood.
    includes_rate = Pipeline.of(spec).intervals(spec)["profile"].includes_rate
    holds_rate = spec.kind.has_rate and not (
        includes_rate and spec.counts in ("asymptotic", "poisson")
    )
    options = options | {"interval": "profile", "rate_uncertainty": not holds_rate}
    roots = reach * np.array([0.02, *np.arange(1, _PROFILE_STEPS + 4) / _PROFILE_STEPS])
    ladder = [
        cell.levels_of(fit, period, call, confidence=erf(root / np.sqrt(2)), **options)
        for root in roots
    ]
    if np.isnan(estimate := ladder[0]["return_level"].item()):
        raise ValueError(f"The {period:g}-year level is under the threshold. Take a longer period.")
    lower, upper = (
        np.array([maps[f"return_level_{end}"].item() for maps in ladder])
        for end in ("lower", "upper")
    )
    x, y = np.concatenate([lower[::-1], upper]), -0.5 * np.concatenate([roots[::-1], roots]) ** 2
    kind = "Penalized profile" if spec.prior else "Profile"
    diagram = Diagram(
        Curve(x[np.isfinite(x)], y[np.isfinite(x)], "Rate taken as known" * holds_rate),
        labels.in_data_units(f"{period:g}-year return level", attrs),
        f"{kind} log-likelihood − maximum",
        labels.title(ladder[0]),
    )
    interval = (float(lower[_PROFILE_STEPS]), float(upper[_PROFILE_STEPS]))
    return Profile(
        diagram, estimate, interval, -0.5 * reach**2, f"{labels.percent(confidence)} interval"
    )
