"""What every fit does to a batch of cells: screen, estimate, check."""

import functools

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xrextremes.core.caution_bits import any_of
from xrextremes.core.cells import FLAGS, Arrays, Input, Output, floats
from xrextremes.core.flags import Caution, Status, caution_where, first_failure
from xrextremes.core.results import inputs_of, optional_inputs
from xrextremes.models import cautions, checks, yearly
from xrextremes.models.datasets import blank_failures
from xrextremes.models.declarations import Estimation, Layout
from xrextremes.models.design.covariates import covariate_inputs
from xrextremes.models.family import Family, tail_of
from xrextremes.models.observations import sample_inputs
from xrextremes.models.screen import has_zero_mass, screen
from xrextremes.models.series import series_inputs
from xrextremes.models.spec import Spec

_RECORD = ("n_extremes", "record_years", "zero_fraction", "status")


def record_inputs(sample: xr.Dataset, spec: Spec) -> dict[str, Input]:
    """The extremes, with the threshold, the times and the covariates that go with them."""
    of_kind = series_inputs(sample) if spec.kind.is_series else sample_inputs(sample, spec)
    return of_kind | covariate_inputs(sample, spec)


def layout_of(family: Family, sample: xr.Dataset, spec: Spec, held_shape: Input) -> Layout:
    """The family's layout, with all the inputs that the screen, an estimate and the checks take."""
    inputs = record_inputs(sample, spec) | inputs_of(sample, "status")
    inputs |= optional_inputs(sample, "caution", "design_effect") | {"held_shape": held_shape}
    if spec.kind.over_threshold:
        inputs |= inputs_of(sample, "observed" if spec.kind.has_rate else "record_years")
    if not spec.kind.is_series:
        inputs |= yearly.inputs(sample, spec)
    if dim := family.joined_dim:
        inputs[f"__{dim}__"] = Input(xr.Variable(dim, sample[dim].values.astype(float)), (dim,))
    layout = family.layout(sample, spec)
    return layout._replace(inputs=inputs | dict(layout.inputs))


def fit_cells(
    family: Family, spec: Spec, layout: Layout, estimate: Estimation | None = None
) -> dict[str, xr.Variable]:
    """The fit's variables, by the family's own estimate unless a stage gives another."""
    outputs = {
        **layout.outputs,
        "n_extremes": Output(dtype=np.int32),
        **floats("record_years"),
        **FLAGS,
    }
    if not spec.kind.is_series:
        outputs |= floats(*["mild_year"] * (not spec.kind.has_rate), "severe_year")
    if has_zero_mass(family, spec):
        outputs |= floats("zero_fraction")
    function = functools.partial(_fit, family, spec, estimate or family.estimate)
    return tail_of(family, spec).map_cells(
        function, layout.inputs, outputs, cells_per_task=layout.cells_per_task
    ) | dict(layout.labels)


def _fit(family: Family, spec: Spec, estimate: Estimation, /, **batch: NDArray) -> Arrays:
    seen, batch = screen(family, spec, batch)
    results = {name: batch[name] for name in _RECORD} | estimate(spec, seen, batch)
    tests = checks.of_fit(family, spec, seen, batch | results)
    results |= {name: x for name, x in tests.items() if name != "caution"}
    results["caution"] = (
        results.get("caution", 0)
        | batch["caution"]
        | tests["caution"]
        | any_of(cautions.of_shape(results["shape"]))
        | caution_where(results["log_likelihood"] == -np.inf, Caution.OUTSIDE_SUPPORT)
    )
    # A covariance from whole years has seen the weather that members share. Others have not.
    if "design_effect" in batch and "covariance_freedom" not in results:
        for name in [x for x in results if x == "covariance" or x.endswith("_se")]:
            factor = batch["design_effect"] ** (1 if name == "covariance" else 0.5)
            results[name] = (results[name].T * factor).T
    has_failed = np.isnan(results["log_likelihood"])
    return blank_failures(
        results, first_failure(results["status"], (has_failed, Status.NO_MAXIMUM))
    )
