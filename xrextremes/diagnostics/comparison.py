"""Likelihood-ratio tests of nested fits."""

import functools
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy.special import chdtrc

from xrextremes.core import arguments
from xrextremes.core.cells import Arrays, Output, floats, map_cells
from xrextremes.core.flags import Status
from xrextremes.core.results import DIAGNOSTIC, Grid, inputs_of, optional_inputs
from xrextremes.diagnostics.goodness import control_discoveries
from xrextremes.models.datasets import COVARIATE
from xrextremes.models.design.standardising import is_singular
from xrextremes.models.family import Family
from xrextremes.models.intervals.by_year import adjusted_pvalue
from xrextremes.models.observations import design_effect_in
from xrextremes.models.registry import fit_for
from xrextremes.models.spec import Spec

_DIFFERENT = "The two fits are not of the same sample. Fit both to one sample, then compare them."


def _check_same_sample(fit: xr.Dataset, simpler: xr.Dataset) -> None:
    one, other = Spec.of(fit), Spec.of(simpler)
    indexes = fit["extremes"].indexes
    if (
        (one.kind, one.tail) != (other.kind, other.tail)
        or dict(fit["extremes"].sizes) != dict(simpler["extremes"].sizes)
        or any(not index.equals(simpler.indexes[dim]) for dim, index in indexes.items())
    ):
        raise ValueError(_DIFFERENT)


def _extra_terms(family: Family, spec: Spec) -> set[str]:
    """What is estimated beyond a location and a scale."""
    terms = {x.name for x in family.coefficients(spec) if x.is_extra}
    return terms - {"shape"} if spec.holds_shape else terms


def compare(data: xr.Dataset | xr.DataArray, other: Any, false_discovery_rate: float) -> xr.Dataset:
    if not isinstance(other, xr.Dataset):
        raise TypeError(f"compare() takes the simpler fit, a Dataset, not {type(other).__name__}.")
    rate = arguments.number("false_discovery_rate", false_discovery_rate, 0, 1)
    fit, spec, family = fit_for(data, "compare")
    simpler, simpler_spec, simpler_family = fit_for(other, "compare")
    _check_same_sample(fit, simpler)
    if family.joined_dim != simpler_family.joined_dim:
        title = (family if family.joined_dim else simpler_family).title
        raise ValueError(f"{title.capitalize()} can only be compared with another such fit.")
    if family.distribution is not simpler_family.distribution:
        raise ValueError(
            f"{spec.model!r} and {simpler_spec.model!r} are different distributions, so neither is "
            "a special case of the other. Compare the `aic` of goodness_of_fit() instead."
        )
    terms, kept = _extra_terms(family, spec), _extra_terms(simpler_family, simpler_spec)
    if not kept < terms:
        raise ValueError(
            f"The second fit must be a special case of the first, but it has {sorted(kept)} where "
            f"the first has {sorted(terms)}. Call richer.ev.compare(simpler)."
        )
    names = ["extremes", "log_likelihood", "status", "shape"]
    names += [COVARIATE + name for name in simpler_spec.covariate_names]
    inputs, tested = inputs_of(fit, *names), tuple[int, ...]()
    if family.joined_dim:
        tested = tuple(i for i, label in enumerate(spec.parameters) if label in terms - kept)
        inputs |= inputs_of(fit, "covariance", "naive_covariance", "covariance_freedom")
    inputs |= optional_inputs(fit, "design_effect")
    inputs |= {f"simpler_{name}": given for name, given in inputs_of(simpler, *names).items()}
    freedom = len(terms - kept)
    variables = map_cells(
        functools.partial(_test, freedom, tested, "shape" not in terms),
        inputs,
        floats("likelihood_ratio", "pvalue") | {"status": Output(dtype=np.int8)},
    )
    variables |= control_discoveries(variables["pvalue"], "", rate)
    variables["degrees_of_freedom"] = xr.Variable((), np.int32(freedom))
    return Grid.of(fit).result(DIAGNOSTIC, variables, false_discovery_rate=rate, parameters=None)


def _test(freedom: int, tested: tuple[int, ...], same_shape: bool, **fits: NDArray) -> Arrays:
    if not np.array_equal(fits["extremes"], fits["simpler_extremes"], equal_nan=True):
        raise ValueError(_DIFFERENT)
    for name in (x for x in fits if x.startswith(COVARIATE)):
        # A covariate in other units is collinear with itself, and gives the same model.
        pair = np.stack([fits[name], fits[f"simpler_{name}"]], axis=1)
        if not is_singular(pair, np.isfinite(pair).all(axis=1))[fits["status"] == Status.OK].all():
            raise ValueError(
                f"The covariate {name.removeprefix(COVARIATE)!r} has other values in the two fits, "
                "so neither is a special case of the other. Give both fits the same covariate."
            )
    if same_shape and (np.abs(fits["shape"] - fits["simpler_shape"]) > 1e-12).any():
        raise ValueError(
            "The two fits fix different shapes, so neither is a special case of the other."
        )
    statistic = np.maximum(2 * (fits["log_likelihood"] - fits["simpler_log_likelihood"]), 0.0)
    pvalue = chdtrc(freedom, statistic / design_effect_in(fits))
    if tested:
        block = np.ix_(tested, tested)
        for cell in np.flatnonzero(~np.isnan(statistic)):
            matrices = fits["covariance"][cell][block], fits["naive_covariance"][cell][block]
            pvalue[cell] = adjusted_pvalue(
                statistic[cell], *matrices, fits["covariance_freedom"][cell] + 1
            )
    status = np.where(fits["status"] == Status.OK, fits["simpler_status"], fits["status"])
    return {"likelihood_ratio": statistic, "pvalue": pvalue, "status": status}
