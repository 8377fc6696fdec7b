"""The return-level, QQ and profile plots of one cell, as plain arrays."""

from collections.abc import Mapping
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy.special import betaincinv, erf

from xrextremes.core import arguments
from xrextremes.core.results import sign_of
from xrextremes.models import censored, law
from xrextremes.models.options import Conditions
from xrextremes.models.periods import Recurrence
from xrextremes.models.upcrossings import Clock, extremal_index, upcrossing_chance
from xrextremes.plot import cell, labels

_CURVE_POINTS = 48
_PROFILE_STEPS = 16
_UNBROKEN = 0.95  # the share of steps without a gap in a series that misses few storms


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


def level_diagram(maps: xr.Dataset, points: Curve | None = None) -> Diagram:
    curve = curve_of(maps, "return_period", "return_level", labels.model_name(maps.attrs))
    y_label = labels.in_data_units("Return level", maps.attrs)
    return Diagram(curve, labels.period_label(maps.attrs), y_label, labels.title(maps), points)


def return_levels(fit: xr.Dataset, longest: Any, options: dict[str, Any]) -> Diagram:
    call, at = "plot.return_levels()", options.get("at")
    annual = options.get("annual_probability", False)
    # This refuses wrong options in the words of return_levels(), before they are relied on here.
    cell.levels_of(fit, 1e6, call, interval=None, at=at, annual_probability=annual)
    if fit.attrs["family"] == "max_stable":
        points = _storm_points(fit, annual)
    else:
        points = _ranked_points(fit, annual, at)
    # At the shortest observed period, a max-stable level may still be under its threshold.
    shortest = float(points.x.min()) * (2 if fit.attrs["family"] == "max_stable" else 1)
    if longest is None:
        longest = max(200.0, 2 * points.x.max())
    longest = arguments.number("max_period", longest, shortest)
    # Closer together at the short end, where the curve bends most.
    periods = shortest * (longest / shortest) ** (np.linspace(0, 1, _CURVE_POINTS) ** 1.7)
    return level_diagram(cell.levels_of(fit, periods, call, **options), points)


def _ranked_points(fit: xr.Dataset, annual: bool, at: Mapping[str, Any] | None) -> Curve:
    recurrence = Recurrence.of(fit, Conditions(annual))
    counted = {name: fit[name].values.reshape(1) for name in recurrence.inputs(fit)}
    label = "Observed peaks" if recurrence.sampling.over_threshold else _maxima_label(fit)
    if at is None:
        values = cell.observations(fit)
    else:  # each value keeps its rank in its own climate
        climate = cell.climate_at(fit, at)
        values, label = law.level_at(climate.parameters, cell.residuals(fit)), f"{label}, adjusted"
        counted |= {} if climate.rate is None else {"rate": np.array([climate.rate])}
    reduced = cell.variates(fit, cell.exceedance_chances(fit, len(values)))
    with np.errstate(invalid="ignore"):  # the branches of the other count models divide 0 by 0
        periods = recurrence.period(reduced, counted)
    is_annual = recurrence.annual or recurrence.counts != "asymptotic"
    return _possible(periods, sign_of(fit) * values, label, is_annual)


def _possible(periods: NDArray, values: NDArray, label: str, is_annual: bool) -> Curve:
    """An annual probability can't tell apart values that are exceeded nearly every year."""
    kept = periods > 1.001 * is_annual
    return Curve(periods[kept], values[kept], label)


def _maxima_label(fit: xr.Dataset) -> str:
    return "Observed maxima" if sign_of(fit) > 0 else "Observed minima"


def _storm_points(fit: xr.Dataset, annual: bool) -> Curve:
    """Periods are times between up-crossings, which only an unbroken series can count itself."""
    sign, clock = sign_of(fit), Clock.of(fit, Conditions(annual))
    batch = {name: x.variable.values[None] for name, x in censored.series_inputs(fit).items()}
    series = next(censored.each_series(sign, batch, np.ones(1, bool)))[1]
    if np.isclose(np.diff(series.hours), clock.step, rtol=0.01).mean() >= _UNBROKEN:
        padded = np.pad(np.nan_to_num(series.values, nan=-np.inf), 1, constant_values=-np.inf)
        inner = padded[1:-1]
        peaks = np.sort(inner[(inner > padded[:-2]) & (inner >= padded[2:])])
        # Each spell at or above a level has one more value than it has neighbouring pairs.
        singles, pairs = np.sort(inner), np.sort(np.minimum(inner, padded[2:]))
        spells = np.searchsorted(pairs, peaks) - np.searchsorted(singles, peaks)
        values, yearly, label = peaks, spells / fit["record_years"].item(), "Observed up-crossings"
    else:
        values, label = cell.observations(fit), "Observed, with the fit's storm length"
        measure = np.exp(-cell.variates(fit, cell.exceedance_chances(fit, len(values))))
        theta = extremal_index(fit["coefficients"].values, clock.step)
        yearly = clock.steps_per_year * upcrossing_chance(measure, theta)
    periods = -1 / np.expm1(-yearly) if annual else 1 / yearly
    return _possible(periods, sign * values, label, annual)


def qq(fit: xr.Dataset, confidence: float) -> Diagram:
    tail = (1 - arguments.number("confidence", confidence, 0, 1)) / 2
    kind, is_reduced = fit.attrs["sample_kind"], fit.attrs["family"] == "covariates"
    values = cell.residuals(fit) if is_reduced else sign_of(fit) * cell.observations(fit)
    count = len(values)

    def expected(chances: NDArray) -> NDArray:
        reduced = cell.variates(fit, chances)
        return reduced if is_reduced else sign_of(fit) * cell.quantiles(fit, reduced)

    model = expected(cell.exceedance_chances(fit, count))
    line = Curve(model, model, labels.model_name(fit.attrs))
    if kind != "exceedances":  # the beta law of a rank needs independent values
        ranks = np.arange(count, 0, -1)
        ends = np.sort(
            [expected(betaincinv(ranks, count + 1 - ranks, p)) for p in (tail, 1 - tail)], axis=0
        )
        name = f"{labels.percent(confidence)} pointwise band"
        line = line._replace(bounds=(ends[0], ends[1]), bounds_label=name)
    if is_reduced:
        x_label = f"Standard {'exponential' if kind == 'peaks' else 'Gumbel'} quantile"
        y_label = "Standardised observation"
    else:
        x_label, y_label = (
            labels.in_data_units(text, fit.attrs) for text in ("Fitted quantile", "Observed value")
        )
    name = f"Observed {kind}" if kind in ("peaks", "exceedances") else _maxima_label(fit)
    return Diagram(line, x_label, y_label, labels.title(fit), Curve(model, values, name))


class Profile(NamedTuple):
    diagram: Diagram
    estimate: float
    interval: tuple[float, float]
    cutoff: float
    interval_label: str


def profile(fit: xr.Dataset, period: Any, confidence: float, options: dict[str, Any]) -> Profile:
    """The bounds of the interval of z standard errors are where the profile has fallen by z²/2."""
    call, attrs = "plot.profile()", fit.attrs
    if attrs["family"] in ("max_stable", "directional", "smooth") or attrs["method"] == "pwm":
        raise ValueError(
            f"{call} needs a cell's own full likelihood, which max-stable processes, harmonics, "
            'smooth_shape= and method="pwm" don\'t maximise. Use plot.return_levels().'
        )
    period = arguments.number("period", period, 0)
    reach = NormalDist().inv_cdf(0.5 + arguments.number("confidence", confidence, 0, 0.9999) / 2)
    # Other fits of peaks widen their intervals for the rate outside the likelihood.
    holds_rate = attrs["sample_kind"] == "peaks" and (
        attrs["family"] != "stationary" or attrs["counts"] not in ("asymptotic", "poisson")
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
    kind = "Penalized profile" if attrs["method"] == "penalized" else "Profile"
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
