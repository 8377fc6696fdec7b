"""Kriging the stations' summaries, and turning them into the fit of a batch of places.

A summary is a centre, a spread, a skew and any slopes (see `pooling/summaries.py`). The centre of
an amount is kriged as a logarithm, and so is its spread as a share of the centre.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from xrextremes.core.cells import Arrays, Output, floats
from xrextremes.core.flags import OF_ONE_LEVEL, Caution, Status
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
from xrextremes.models.pooling.widths import without_bias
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


def report_outputs(dim: str, size: int) -> dict[str, Output]:
    names = [name + end for name in _REPORTED for end in ("", "_predicted", "_predicted_se")]
    return floats(*names, **{dim: size}) | {"source_disagrees": Output({dim: size}, np.int8)}


def learn(method: Method, /, **batch: NDArray) -> Arrays:
    """Of one cell, whose arrays run along the stations."""
    given = method.spec.tail.turn_all({name: x[0] for name, x in batch.items()})
    is_placed = np.isfinite(np.column_stack([given["points"], given["covariates"]])).all(axis=1)
    if unplaced := int((~is_placed & (given["weight"] > 0)).sum()):
        notify(
            f"{unplaced:,} stations lack a position or a covariate, and were left out. "
            "A station outside the covariate's map needs a coordinate of that name."
        )
    used = np.flatnonzero(is_placed & (given["weight"] > 0))
    results = {
        name: np.full((1, len(is_placed)), np.nan if x.dtype is np.float64 else 0)
        for name, x in report_outputs("", 0).items()
    }
    if len(used) < kriging.FEWEST_FOR_FIELD:
        return results | {"fields": np.array([None])}
    fields, own = _fields(method, {name: x[used] for name, x in given.items()})
    left_out = {term: x.left_out for term, x in fields.by_term.items()}
    predicted = _to_summary(fields.sign, np.column_stack([left_out[k].value for k in range(2)]))
    for name, term in _REPORTED.items():
        turn = method.spec.tail.turn if term == LOCATION else np.asarray
        is_relative = fields.sign or term == SCALE
        results[name][0, used] = turn(own[:, term])
        results[f"{name}_predicted"][0, used] = turn(predicted[:, term])
        unit = np.abs(predicted[:, term]) if is_relative else 1.0
        results[f"{name}_predicted_se"][0, used] = unit * left_out[term].error
    results["source_disagrees"][0, used] = left_out[LOCATION].disagrees
    return results | {"fields": np.array([fields])}


def _fields(method: Method, given: Arrays) -> tuple[Fields, NDArray]:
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
    own, signs = rows[..., 0].copy(), np.unique(np.sign(rows[:, LOCATION]))
    sign = float(signs[0]) if method.is_amount and len(signs) == 1 else 0.0
    rows[:, SCALE] = without_bias(np.log(rows[:, SCALE]))
    if sign:
        rows[:, LOCATION] = np.log(sign * rows[:, LOCATION])
        rows[:, SCALE] -= rows[:, LOCATION]
    network, by_term = Network(given.pop("points"), given.pop("covariates"), True), {}
    for term in (x for x in terms if x != SHAPE or spec.shape_rule != "fixed"):
        # One station's jackknife is too noisy to weight it by, and errs with its estimate.
        noise = np.mean(kriging.jackknife_variance(rows[:, term]) * weight) / weight
        scatter = float(np.sqrt(rows[:, term, 0].var() + noise.mean())) or 1e-9
        by_term[term] = network.field(rows[:, term], noise, scatter)
    caution = cautions.stored_bits(given.pop("caution")) & ~int(_NOT_LENT)
    caution |= by_term[LOCATION].left_out.caution
    return Fields(by_term, sign, log_rate, given, caution), own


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
        if (own := fields[first]) is not None and len(cells):
            network = own.by_term[LOCATION].network
            found = _fit(method, own, network.around(points[cells], covariates[cells], step))
            for name in results.keys() - {"status"}:
                results[name][cells] = found[name]
            is_sound = np.isfinite(found["covariance"]).all(axis=(1, 2))
            status[cells] = np.where(is_sound, Status.OK, Status.NO_MAXIMUM)
    return blank_failures(results, status)


def _fit(method: Method, fields: Fields, places: Surroundings) -> Arrays:
    family, spec, summaries, _ = method
    weights, formula = places.weights, summaries.formula
    batch = {
        name: np.einsum("ck,ck...->c...", weights, x.astype(float)[places.sites])
        for name, x in fields.lent.items()
        if not name.startswith("__")
    }
    batch |= {name: x[:1] for name, x in fields.lent.items() if name.startswith("__")}
    batch |= {x: batch[x].round() for x in ("n_extremes", "has_floor", "is_total") if x in batch}
    predictions = kriging.predict(list(fields.by_term.values()), places)
    estimates = {
        k: (x.rows, np.sqrt(x.variance)) for k, x in zip(fields.by_term, predictions, strict=True)
    }
    constant = np.zeros_like(predictions[0].rows), np.zeros(len(weights))
    if spec.shape_rule == "fixed":
        skew = summaries.distribution.skew(batch["held_shape"])
        estimates[SHAPE] = constant[0] + skew[:, None], constant[1]
    else:
        unseen = max(maps.MODEL_ERROR, SHAPE_BIAS * bool(spec.share_shape))
        error = np.hypot(estimates[SHAPE][1], summaries.skew_error(np.full(1, unseen)))
        estimates[SHAPE] = estimates[SHAPE][0], error
    if spec.kind.has_rate:
        estimates[formula.labels.index("log_rate")] = constant[0] + fields.log_rate, constant[1]
    batch["pooled"], batch["pooled_covariance"] = maps.with_covariance(
        estimates,
        len(formula.terms),
        lambda x: summaries.to_coefficients(_to_summary(fields.sign, x)),
    )
    batch["covariance_freedom"] = np.full(len(weights), constant[0].shape[1] - 2)
    fit = batch | distance.estimate_of(family, spec, batch) | {"n_parameters": constant[1]}
    fit |= {COVARIATE + k: x for k, x in by_covariate(formula, batch["centres"]).items()}
    fit |= {
        "threshold": batch["pooled"][:, LOCATION],
        "rate": constant[1] + np.exp(fields.log_rate),
    }
    of_shape = cautions.any_of(cautions.of_shape(fit["shape"]))
    return fit | {"caution": places.with_cautions_of(fields.caution) | of_shape}
