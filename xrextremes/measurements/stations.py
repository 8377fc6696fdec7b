"""Kriging the stations' summaries, and turning them into the fit of a batch of places.

A summary is a centre, a spread, a skew and any slopes (see `pooling/summaries.py`). The centre of
an amount is kriged as a logarithm, and so is its spread as a share of the centre.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from xrextremes.core.caution_bits import any_of, stored_bits
from xrextremes.core.cells import Arrays, Output, floats
from xrextremes.core.flags import OF_ONE_LEVEL, Caution, Status, caution_where
from xrextremes.core.notices import notify
from xrextremes.measurements import kriging
from xrextremes.measurements.kriging import Field, Network, Surroundings
from xrextremes.models import cautions
from xrextremes.models.datasets import COVARIATE, blank_failures
from xrextremes.models.family import Family
from xrextremes.models.laws import LOCATION, SCALE, SHAPE
from xrextremes.models.parts.sharing import SHAPE_BIAS
from xrextremes.models.pooling import distance, maps
from xrextremes.models.pooling.jackknife import by_covariate
from xrextremes.models.pooling.summaries import Summaries
from xrextremes.models.pooling.widths import jackknife, without_bias
from xrextremes.models.spec import Spec

MOST = 10_000  # stations, whose covariance matrix then takes 800 MB
_REPORTED = {"source_mean": LOCATION, "source_spread": SCALE}
# These are about a station's own estimate, which the interpolation does not use as it is.
_NOT_LENT = (
    OF_ONE_LEVEL
    | Caution.LOW_SHAPE
    | Caution.HIGH_SHAPE
    | Caution.OUTSIDE_SUPPORT
    | Caution.SHAPES_DISAGREE
)


class Method(NamedTuple):
    family: Family
    spec: Spec
    summaries: Summaries
    is_amount: bool


@dataclass(frozen=True)
class Fields:
    """What was learnt from the stations of one month, duration or member."""

    by_term: Mapping[int, Field]
    sign: float  # of an amount's centre, which is kriged as a logarithm; else 0
    log_rate: float  # of peaks, which is the same at every place
    lent: Arrays  # by station
    caution: NDArray
    unfitted: NDArray  # the points of stations whose long record can't be fitted, as dry ones


def report_outputs(dim: str, size: int) -> dict[str, Output]:
    names = [name + end for name in _REPORTED for end in ("", "_predicted", "_predicted_se")]
    return floats(*names, **{dim: size}) | {"source_disagrees": Output({dim: size}, np.int8)}


def learn(method: Method, /, **batch: NDArray) -> Arrays:
    """Of one cell, whose arrays run along the stations."""
    given = method.spec.tail.turn_all({name: x[0] for name, x in batch.items()})
    is_placed = np.isfinite(np.column_stack([given["points"], given["covariates"]])).all(axis=1)
    if unplaced := int((~is_placed & (given["weight"] > 0)).sum()):
        notify(
            f"{unplaced:,} stations lack a position or a covariate, and were left out. For "
            "stations outside the covariate's map, give the values as a coordinate with the "
            "covariate's name."
        )
    used = np.flatnonzero(is_placed & (given["weight"] > 0))
    results = {
        name: np.full((1, len(is_placed)), np.nan if x.dtype is np.float64 else 0)
        for name, x in report_outputs("", 0).items()
    }
    if len(used) < kriging.FEWEST_FOR_FIELD:
        notify(f"Only {len(used)} stations can be fitted, and interpolate() needs three or more.")
        return results | {"fields": np.array([None])}
    is_long = given["record_years"] >= max(method.spec.min_years, 1)
    is_unfitted = is_long & np.isin(given.pop("own_status"), (Status.TOO_SHORT, Status.DEGENERATE))
    unfitted = given["points"][is_placed & is_unfitted]
    fields, summary = _fields(method, {name: x[used] for name, x in given.items()}, unfitted)
    left_out = {term: x.left_out for term, x in fields.by_term.items()}
    predicted = _to_summary(fields.sign, np.column_stack([left_out[k].value for k in range(2)]))
    for name, term in _REPORTED.items():
        turn = method.spec.tail.turn if term == LOCATION else np.asarray
        is_relative = fields.sign or term == SCALE
        results[name][0, used] = turn(summary[:, term])
        results[f"{name}_predicted"][0, used] = turn(predicted[:, term])
        unit = np.abs(predicted[:, term]) if is_relative else 1.0
        results[f"{name}_predicted_se"][0, used] = unit * left_out[term].error
    results["source_disagrees"][0, used] = left_out[LOCATION].disagrees
    return results | {"fields": np.array([fields])}


def _fields(method: Method, given: Arrays, unfitted: NDArray) -> tuple[Fields, NDArray]:
    """The fields, and the stations' own summaries."""
    spec, summaries, summary = method.spec, method.summaries, given.pop("summary")
    rows = summary[..., None] + np.insert(given.pop("changes"), 0, 0.0, axis=2)
    weight, log_rate, terms = given.pop("weight"), np.nan, list(range(summary.shape[1]))
    if spec.shape_rule != "fixed" and spec.prior is None:
        rows[:, SHAPE] = without_bias(rows[:, SHAPE])
    if spec.kind.has_rate:
        terms.remove(rate := summaries.formula.labels.index("log_rate"))
        log_rate = float(np.median(summary[:, rate]))
        shape = summaries.shape_of(np.average(rows[:, SHAPE], 0, weight))
        rows[:, LOCATION], rows[:, SCALE] = summaries.at_rate(
            rows[:, LOCATION], rows[:, SCALE], shape, rows[:, rate] - log_rate
        )
    summary, signs = rows[..., 0].copy(), np.unique(np.sign(rows[:, LOCATION]))
    sign = float(signs[0]) if method.is_amount and len(signs) == 1 else 0.0
    rows[:, SCALE] = without_bias(np.log(rows[:, SCALE]))
    if sign:
        rows[:, LOCATION] = np.log(sign * rows[:, LOCATION])
        rows[:, SCALE] -= rows[:, LOCATION]
    network, by_term = Network.of(given.pop("points"), given.pop("covariates"), True), {}
    for term in (x for x in terms if x != SHAPE or spec.shape_rule != "fixed"):
        # One station's jackknife is too noisy to weight it by, and errs with its estimate.
        noise = np.mean(jackknife(rows[:, term], rows[:, term]) * weight) / weight
        scatter = float(np.sqrt(rows[:, term, 0].var() + noise.mean())) or 1e-9
        by_term[term] = network.field(rows[:, term], noise, scatter)
    caution = stored_bits(given.pop("caution")) & ~int(_NOT_LENT)
    caution |= by_term[LOCATION].left_out.caution
    return Fields(by_term, sign, log_rate, given, caution, unfitted), summary


def _to_summary(sign: float, kriged: NDArray) -> NDArray:
    summary = kriged.copy()
    summary[..., SCALE] = np.exp(kriged[..., SCALE] + kriged[..., LOCATION] * abs(sign))
    if sign:
        summary[..., LOCATION] = sign * np.exp(kriged[..., LOCATION])
    return summary


def at_places(
    method: Method,
    outputs: Mapping[str, Output],
    step: float,
    /,
    fields: NDArray,
    points: NDArray,
    covariates: NDArray,
) -> Arrays:
    results = {
        name: np.zeros((len(points), *x.core.values()), x.dtype) for name, x in outputs.items()
    }
    is_placed = np.isfinite(np.column_stack([points, covariates])).all(axis=1)
    status = np.where(is_placed, Status.NO_DATA, Status.MISSING_INPUT)
    identities = np.fromiter(map(id, fields), np.int64, len(fields))
    for first in np.unique(identities, return_index=True)[1]:
        cells = np.flatnonzero((identities == identities[first]) & is_placed)
        if (learnt := fields[first]) is not None and len(cells):
            network = learnt.by_term[LOCATION].network
            fit = _fit(method, learnt, network.around(points[cells], covariates[cells], step))
            for name in results.keys() - {"status"}:
                results[name][cells] = fit[name]
            is_sound = np.isfinite(fit["covariance"]).all(axis=(1, 2))
            status[cells] = np.where(is_sound, Status.OK, Status.NO_MAXIMUM)
    return blank_failures(results, status)


def _from_nearest(lent: Arrays, places: Surroundings) -> Arrays:
    """Weighted means. A station whose own fit failed lends the network's mean."""
    batch = {name: x[:1] for name, x in lent.items() if name.startswith("__")}
    for name in lent.keys() - batch.keys():
        values = lent[name].astype(float)
        usual = np.nansum(values, axis=0) / (~np.isnan(values)).sum(axis=0)
        values = np.where(np.isnan(values), usual, values)
        batch[name] = np.einsum("ck,ck...->c...", places.weights, values[places.sites])
    counts = batch.keys() & {"n_extremes", "has_floor", "is_total"}
    return batch | {name: batch[name].round() for name in counts}


def _estimates(
    method: Method, fields: Fields, places: Surroundings, held_shape: NDArray
) -> dict[int, tuple[NDArray, NDArray]]:
    """Each term's jackknife rows, and its other error."""
    spec, summaries = method.spec, method.summaries
    kriged = zip(
        fields.by_term, kriging.predict(list(fields.by_term.values()), places), strict=True
    )
    estimates = {term: (x.rows, np.sqrt(x.variance)) for term, x in kriged}
    no_rows, no_error = map(np.zeros_like, estimates[LOCATION])
    if spec.shape_rule == "fixed":
        estimates[SHAPE] = no_rows + summaries.distribution.skew(held_shape)[:, None], no_error
    else:
        unseen = max(maps.MODEL_ERROR, SHAPE_BIAS * bool(spec.share_shape))
        rows, error = estimates[SHAPE]
        estimates[SHAPE] = rows, np.hypot(error, summaries.skew_error(np.full(1, unseen)))
    if spec.kind.has_rate:
        estimates[summaries.formula.labels.index("log_rate")] = no_rows + fields.log_rate, no_error
    return estimates


def _fit(method: Method, fields: Fields, places: Surroundings) -> Arrays:
    family, spec, summaries, _ = method
    batch, ones = _from_nearest(fields.lent, places), np.ones(len(places.points))
    estimates = _estimates(method, fields, places, batch["held_shape"])
    batch["pooled"], batch["pooled_covariance"] = maps.with_covariance(
        estimates,
        len(summaries.formula.terms),
        lambda x: summaries.to_coefficients(_to_summary(fields.sign, x)),
    )
    batch["covariance_freedom"] = ones * (estimates[LOCATION][0].shape[1] - 2)
    fit = batch | distance.estimate_of(family, spec, batch) | {"n_parameters": 0 * ones}
    fit |= {COVARIATE + k: x for k, x in by_covariate(summaries.formula, batch["centres"]).items()}
    fit |= {"threshold": batch["pooled"][:, LOCATION], "rate": ones * np.exp(fields.log_rate)}
    is_near_unfitted = KDTree(fields.unfitted).query(places.points)[0] < places.distances.min(
        axis=1
    )
    fit["caution"] = places.with_cautions_of(fields.caution)
    fit["caution"] |= caution_where(is_near_unfitted, Caution.ODD_SITE)
    fit["caution"] |= any_of(cautions.of_shape(fit["shape"]))
    return fit
