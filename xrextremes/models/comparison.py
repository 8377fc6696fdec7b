"""Likelihood-ratio tests of nested fits."""

import functools

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy.special import chdtrc

from xrextremes.core import arguments
from xrextremes.core.cells import Arrays, Input, Output, floats, map_cells
from xrextremes.core.flags import Status
from xrextremes.core.results import DIAGNOSTIC, Grid, inputs_of
from xrextremes.models.directional import basis_of
from xrextremes.models.goodness import control_discoveries
from xrextremes.models.harmonics import adjusted_pvalue
from xrextremes.models.regression import ROLES

_DIFFERENT = "The two fits are not of the same sample. Fit both to one sample, then compare them."


def _check_nested(fit: xr.Dataset, simpler: xr.Dataset) -> None:
    for one in (fit, simpler):
        attrs = one.attrs
        is_chosen = "auto" in (attrs["model"], attrs.get("harmonics"))
        if attrs["method"] != "mle" or is_chosen or attrs["family"] in ("smooth", "max_stable"):
            raise ValueError(
                'compare() needs two fits by method="mle", each of one stated model: not "auto", '
                "smooth_shape= or a max-stable process."
            )
    same_kind = all(fit.attrs[key] == simpler.attrs[key] for key in ("sample_kind", "tail"))
    if not same_kind or dict(fit["extremes"].sizes) != dict(simpler["extremes"].sizes):
        raise ValueError(_DIFFERENT)
    if any(
        not index.equals(simpler.indexes[dim]) for dim, index in fit["extremes"].indexes.items()
    ):
        raise ValueError(_DIFFERENT)
    own, other = _terms(fit), _terms(simpler)
    if (fit.attrs["family"] == "directional") != (simpler.attrs["family"] == "directional"):
        raise ValueError("A fit with harmonics can only be compared with another that has them.")
    if not other < own:
        raise ValueError(
            f"The second fit must be a special case of the first, but it has {sorted(other)} where "
            f"the first has {sorted(own)}. Call richer.ev.compare(simpler)."
        )


def _terms(fit: xr.Dataset) -> set[str]:
    """What is estimated, beyond location and scale."""
    attrs = fit.attrs
    terms = {f"{r}_{name}" for r in ROLES for name in attrs.get(f"{r}_covariates", "").split()}
    if attrs["family"] == "directional":
        terms |= set(attrs["parameters"].split()[3:])
    if attrs["family"] == "weibull":
        terms.add("weibull_shape")
    return terms | ({"shape"} if attrs["shape_rule"] == "estimated" else set())


def compare(fit: xr.Dataset, simpler: xr.Dataset, false_discovery_rate: float) -> xr.Dataset:
    rate = arguments.number("false_discovery_rate", false_discovery_rate, 0, 1)
    _check_nested(fit, simpler)
    names = ["extremes", "log_likelihood", "status", "shape"]
    tested: tuple[int, ...] = ()
    inputs = inputs_of(fit, *names)
    if fit.attrs["family"] == "directional":
        kept = basis_of(simpler).labels
        tested = tuple(i for i, label in enumerate(basis_of(fit).labels) if label not in kept)
        inputs |= inputs_of(fit, "covariance", "naive_covariance", "covariance_freedom")
    inputs |= {
        f"simpler_{name}": Input(*given) for name, given in inputs_of(simpler, *names).items()
    }
    freedom = len(_terms(fit) - _terms(simpler))
    variables = map_cells(
        functools.partial(_test, freedom, tested, "shape" not in _terms(fit)),
        inputs,
        floats("likelihood_ratio", "pvalue") | {"status": Output(dtype=np.int8)},
    )
    variables |= control_discoveries(variables["pvalue"], "", rate)
    variables["degrees_of_freedom"] = xr.Variable((), np.int32(freedom))
    return Grid.of(fit).result(DIAGNOSTIC, variables, false_discovery_rate=rate, parameters=None)


def _test(freedom: int, tested: tuple[int, ...], same_shape: bool, **fits: NDArray) -> Arrays:
    if not np.array_equal(fits["extremes"], fits["simpler_extremes"], equal_nan=True):
        raise ValueError(_DIFFERENT)
    if same_shape and (np.abs(fits["shape"] - fits["simpler_shape"]) > 1e-12).any():
        raise ValueError("The two fits hold the shape at different values, so neither is nested.")
    statistic = np.maximum(2 * (fits["log_likelihood"] - fits["simpler_log_likelihood"]), 0.0)
    pvalue = chdtrc(freedom, statistic)
    if tested:
        block = np.ix_(tested, tested)
        for cell in np.flatnonzero(~np.isnan(statistic)):
            matrices = fits["covariance"][cell][block], fits["naive_covariance"][cell][block]
            pvalue[cell] = adjusted_pvalue(
                statistic[cell], *matrices, fits["covariance_freedom"][cell] + 1
            )
    status = np.where(fits["status"] == Status.OK, fits["simpler_status"], fits["status"])
    return {"likelihood_ratio": statistic, "pvalue": pvalue, "status": status}
