"""The records in which a family declares its models, its parameters and its variables."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xrextremes.core.cells import Arrays, Input, Output, floats
from xrextremes.core.kinds import BLOCKS, PEAKS, SampleKind
from xrextremes.models.design.formula import Formula
from xrextremes.models.observations import Observations
from xrextremes.models.spec import Spec

CODES = dict.fromkeys(("tail_type", "n_parameters"), Output(dtype=np.int8))
# From a screened batch to variables of its fit.
Estimation = Callable[[Spec, Observations, Arrays], Arrays]


@dataclass(frozen=True, kw_only=True)
class Parameter:
    name: str
    label: str = ""  # in the report. Without one it is left out there, and in the summary
    is_signed: bool = False  # whether it changes sign with the data, as a location does
    is_extra: bool = False  # whether a simpler model lacks it, so that `compare` can test it
    description: str | None = None  # unless `core/variables.py` has it
    units: str | None = None  # `variables.DATA` for the data's own


@dataclass(frozen=True, kw_only=True)
class Model:
    """A value of `fit(model=)`."""

    name: str
    label: str  # in a legend
    description: str
    samples: tuple[SampleKind, ...]
    shape: str = "free"  # or "zero"; or "tested", which is zero unless a test rejects that


GEV = Model(name="gev", label="GEV", description="generalised extreme-value (GEV)", samples=BLOCKS)
GUMBEL = Model(name="gumbel", label="Gumbel", description="Gumbel", samples=BLOCKS, shape="zero")
GPD = Model(name="gpd", label="GPD", description="generalised Pareto (GPD)", samples=(PEAKS,))
EXPONENTIAL = Model(
    name="exponential",
    label="Exponential",
    description="exponential",
    samples=(PEAKS,),
    shape="zero",
)
TESTED = Model(
    name="auto",
    label="",
    description="chosen in each cell by a test of zero shape",
    samples=(*BLOCKS, PEAKS),
    shape="tested",
)
GEV_PARAMETERS = (
    Parameter(name="location", label="Location", is_signed=True),
    Parameter(name="scale", label="Scale"),
    Parameter(name="shape", label="Shape ξ", is_extra=True),
)


class Setting(NamedTuple):
    """The climate or the directions that levels are asked for, and how a result records them."""

    inputs: Mapping[str, Input] = {}
    coords: Mapping[Any, Any] = {}
    attrs: Mapping[str, Any] = {}
    within_cell: tuple[Hashable, ...] = ()  # its dimensions along which cells share one `caution`


class Layout(NamedTuple):
    """What a family's `estimate` gives, and what it takes beside the sample and the covariates."""

    outputs: Mapping[str, Output]
    inputs: Mapping[str, Input] = {}
    labels: Mapping[str, xr.Variable] = {}  # of dimensions that the outputs add
    cells_per_task: int = 8192


class Subsets(NamedTuple):
    """How a family is estimated on some of the years, so that a stage can pool the estimates."""

    formula: Formula  # of the coefficients, which start with location, log scale and shape
    estimate: Estimation  # gives `coefficients`, and perhaps a `covariance` and a `status`
    # It gives the layout's outputs, from a batch with the pooled coefficients.
    results: Callable[[Spec, Arrays], Arrays]
    cells_per_task: int = 8192
    # If set, `estimate` leaves out so many groups of its own, as `pooling/jackknife.py` would.
    groups: int | None = None


def estimate_outputs(names: Any, size: int) -> dict[str, Output]:
    """Parameters with their standard errors, a covariance of this size, and the log-likelihood."""
    covariance = Output({"parameter": size, "parameter_2": size})
    errors = [f"{name}_se" for name in names]
    return floats(*names, *errors, "log_likelihood") | {"covariance": covariance}
