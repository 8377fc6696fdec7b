"""What a family of models declares and provides. docs/architecture.md walks through adding one."""

import dataclasses
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xrextremes.core.cells import Arrays, Input, Output
from xrextremes.core.kinds import BLOCKS, PEAKS, SampleKind
from xrextremes.core.results import inputs_of
from xrextremes.core.tails import Tail
from xrextremes.models import checks
from xrextremes.models.estimators import Estimator
from xrextremes.models.intervals.levels import IntervalMethod, LevelBatch
from xrextremes.models.intervals.region import Likelihood
from xrextremes.models.laws import Law
from xrextremes.models.options import FitOptions, LevelOptions
from xrextremes.models.parts import durations
from xrextremes.models.recurrence import BlockRecurrence, PeakRecurrence, Recurrence
from xrextremes.models.spec import Spec

CALLS = (
    "goodness_of_fit",
    "compare",
    "plot.profile",
    "level_change",
    "storm_statistics",
    "simulate",
)


@dataclass(frozen=True, kw_only=True)
class Parameter:
    name: str
    label: str = ""  # in the report. Without one it is left out there, and in the summary
    is_signed: bool = False  # whether it changes sign with the data, as a location does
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
GEV_PARAMETERS = (
    Parameter(name="location", label="Location", is_signed=True),
    Parameter(name="scale", label="Scale"),
    Parameter(name="shape", label="Shape ξ"),
)


class Setting(NamedTuple):
    """The climate or the directions that levels are asked for, and how a result records them."""

    inputs: Mapping[str, Input] = {}
    coords: Mapping[Any, Any] = {}
    attrs: Mapping[str, Any] = {}
    within_cell: tuple[Hashable, ...] = ()  # its dimensions along which cells share one `caution`


class Family:
    """Arrays are those of a batch of cells, and always in the upper tail.

    A family sets the declarations, and writes `fit`, `law` and `intervals`. The rest has defaults.
    """

    name: ClassVar[str]  # fits store it as `family`
    title: ClassVar[str]  # as in "shape= does not apply to {title}"
    models: ClassVar[tuple[Model, ...]]
    parameters: ClassVar[tuple[Parameter, ...]] = GEV_PARAMETERS
    chosen_by: ClassVar[tuple[str, ...]] = ()  # options that choose it, where the model doesn't
    refused_calls: ClassVar[Mapping[str, str]] = {}  # of CALLS: why not, and what to do instead
    own_calls: ClassVar[tuple[str, ...]] = ()  # of CALLS: those that other families lack
    ignored_options: ClassVar[tuple[str, ...]] = ()  # that a release let pass, and so only warn
    level_dims_lead: ClassVar[bool] = False  # in `return_period`, which keeps each released order
    borrows_law: ClassVar[bool] = False  # from other cells, so that tests take it as known
    # If one likelihood takes all directions or durations as independent: what ties them together.
    joins_by: ClassVar[str | None] = None

    def methods(self, kind: SampleKind) -> tuple[str, ...]:
        """The first is the default."""
        return ("mle",)

    def options(self, kind: SampleKind) -> tuple[str, ...]:
        """Of `fit`, beside those that all take."""
        return ("counts",) * kind.has_rate

    def intervals(self, spec: Spec) -> Mapping[str, IntervalMethod]:
        """The first is "auto"."""
        raise NotImplementedError

    def refusal(self, spec: Spec, call: str) -> str | None:
        """Why one of `CALLS` is not for this fit."""
        if call in self.refused_calls:
            return self.refused_calls[call]
        if call == "level_change" and not spec.covariate_names:
            return "it needs a fit with covariates, or another fit as its reference"
        if call in ("storm_statistics", "simulate") and call not in self.own_calls:
            return "it needs a fit of exceedances()"
        if call == "plot.profile" and "profile" not in self.intervals(spec):
            return "it needs a cell's own full likelihood. Use plot.return_levels()"
        is_chosen = self.model(spec).shape == "tested" or spec.harmonics == "auto"
        if call == "compare" and (spec.method != "mle" or is_chosen):
            return 'it needs two fits by method="mle", each of one stated model and not "auto"'
        return None

    # Fitting

    def arranged(self, sample: xr.Dataset) -> xr.Dataset:
        """The sample with `status` along the dimensions that are cells to this family."""
        return durations.as_cells(sample)

    def specify(self, spec: Spec, options: FitOptions, sample: xr.Dataset) -> Spec:
        """With the family's own options checked and added."""
        return spec

    def coefficients(self, spec: Spec) -> tuple[Parameter, ...]:
        """What the fit's `covariance` is of."""
        return self.parameters

    def fit(self, sample: xr.Dataset, spec: Spec, held_shape: Input) -> dict[str, xr.Variable]:
        """The fit's variables, usually from one call of `fitting.fit_cells`."""
        raise NotImplementedError

    def has_zero_mass(self, spec: Spec) -> bool:
        """Whether blocks of exactly zero are a point mass beside the law."""
        return not spec.kind.over_threshold

    def check(self, spec: Spec, seen: Any, fitted: Arrays) -> NDArray:
        """The cautions that come from holding the law against the record that it was fitted to."""
        return checks.of_fit(spec, seen, fitted, self.law, self.residuals)

    def estimator(self, spec: Spec) -> Estimator:
        """How samples from the fitted law are refitted, for the bootstrap and goodness of fit."""
        return Estimator.of(spec, is_tested=self.model(spec).shape == "tested")

    def estimated_terms(self, spec: Spec) -> set[str]:
        """What is estimated beyond a location and a scale, so that `compare` can nest fits."""
        return set() if spec.holds_shape else {"shape"}

    def ladder_options(self, spec: Spec) -> dict[str, Any]:
        """Of `fit`, with which `threshold_stability` refits."""
        return {}

    # Levels

    def level_options(self, spec: Spec) -> tuple[str, ...]:
        """Of `LevelOptions`, beside `annual_probability`."""
        return ("counts",) * spec.kind.has_rate + ("at",) * bool(spec.covariate_names)

    def setting(self, fit: xr.Dataset, spec: Spec, options: LevelOptions) -> Setting:
        return Setting()

    def law_inputs(self, fit: xr.Dataset, spec: Spec) -> dict[str, Input]:
        return inputs_of(fit, *(x.name for x in self.parameters), "covariance")

    def law(self, spec: Spec, fitted: Arrays) -> Law:
        """From the `law_inputs`, and the inputs of the `setting`."""
        raise NotImplementedError

    def recurrence(self, spec: Spec, options: LevelOptions) -> Recurrence:
        return (PeakRecurrence if spec.kind.has_rate else BlockRecurrence).of(spec, options)

    def map_outputs(self, spec: Spec) -> dict[str, Output]:
        """What `maps` adds to the levels."""
        return {}

    def maps(self, spec: Spec, law: Any, fitted: Arrays) -> Arrays:
        """Variables that depend on the setting. The recurrence sees them in place of the fit's."""
        return {}

    def level_cautions(self, batch: LevelBatch) -> Any:
        return 0

    def likelihood_inputs(self, fit: xr.Dataset, spec: Spec) -> dict[str, Input]:
        return {}

    def likelihood(self, batch: LevelBatch) -> Likelihood:
        """Of the `coefficients` of a fit with covariates. By default, their normal law."""
        fitted, reach = batch.fitted, batch.options.student(batch.law.freedom)
        return Likelihood.normal(fitted["coefficients"], fitted["covariance"], np.asarray(reach))

    def residual_inputs(self, fit: xr.Dataset, spec: Spec) -> dict[str, Input]:
        return inputs_of(fit, "extremes") | self.law_inputs(fit, spec)

    def residuals(self, spec: Spec, fitted: Arrays) -> NDArray:
        """The reduced variate of each extreme under its own law."""
        extremes = fitted["extremes"]
        flat = self.law(spec, fitted).reduced(extremes.reshape(len(extremes), -1))
        return flat.reshape(extremes.shape)

    # The same for all

    def model(self, spec: Spec) -> Model:
        return next(x for x in self.models if x.name == spec.model)

    def tail(self, spec: Spec) -> Tail:
        coefficients = self.coefficients(spec)
        return dataclasses.replace(
            spec.tail,
            signed=frozenset(x.name for x in (*self.parameters, *coefficients) if x.is_signed),
            signed_coefficients=tuple(x.is_signed for x in coefficients),
        )
