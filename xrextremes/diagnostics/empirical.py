"""One cell's observations beside its fitted law, as plain arrays in the data's own sign."""

import functools
from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xrextremes.core.cells import Arrays, Input, floats
from xrextremes.core.results import inputs_of, optional_inputs
from xrextremes.models import zeros
from xrextremes.models.curve import Curve
from xrextremes.models.family import tail_of
from xrextremes.models.levels import prepare, residual_inputs, residuals
from xrextremes.models.options import LevelOptions
from xrextremes.models.registry import family_of
from xrextremes.models.series import observation_counts, series_inputs
from xrextremes.models.spec import Spec


class ObservedLevels(NamedTuple):
    periods: NDArray
    levels: NDArray
    is_counted: bool  # in the record itself, and not from ranks


class FittedCell:
    """The extremes are each block's largest, or every event, from the least extreme on."""

    def __init__(self, fit: xr.Dataset) -> None:
        self.fit, self.spec = fit, Spec.of(fit)
        self.family = family_of(self.spec)
        self._tail = tail_of(self.family, self.spec)

    def _batch(self, inputs: dict[str, Input]) -> Arrays:
        arrays = {
            name: x.transpose(..., *core).values.reshape(1, *(x.sizes[dim] for dim in core))
            for name, (x, core) in inputs.items()
        }
        return zeros.as_fitted(self.spec, self._tail.turn_all(arrays))

    @staticmethod
    def _leading(values: NDArray) -> NDArray:
        largest = np.fmax.reduce(values.reshape(len(values), -1).astype(float), axis=1)
        return np.sort(largest[~np.isnan(largest)])

    def extremes(self) -> NDArray:
        inputs = inputs_of(self.fit, "extremes") | optional_inputs(self.fit, "zero_fraction")
        (values,) = self._batch(inputs)["extremes"]
        return self._tail.turn(self._leading(values))

    def residuals(self) -> NDArray:
        """Each as the reduced variate of its own law."""
        variable, core = residuals(self.fit, self.spec, self.family)
        return self._leading(variable.transpose(*core).values)

    def chances(self) -> NDArray:
        """Weibull's plotting positions, rank / (n + 1), among all that the fitted law describes."""
        count = population = len(self.extremes())
        if self.spec.kind.is_series:
            bits = self._batch(inputs_of(self.fit, "observed_bits"))
            population = observation_counts(bits).item()
        return np.arange(count, 0, -1) / (population + 1)

    def variates(self, chances: NDArray) -> NDArray:
        """The reduced variates exceeded with these chances: exponential, or else Gumbel."""
        return -np.log(chances if self.spec.kind.has_rate else -np.log1p(-chances))

    def levels(self, reduced: NDArray, options: LevelOptions | None = None) -> NDArray:
        inputs = prepare(self.fit, options or LevelOptions())[2]
        with np.errstate(all="ignore"):
            law = self.family.law(self.spec, self._batch(inputs))
            return self._tail.turn(law.level(reduced[None]).ravel())

    def observed_levels(self, options: LevelOptions) -> ObservedLevels:
        """With covariates, each value is moved to the climate `at`, where it keeps its rank."""
        curve, _, inputs = prepare(self.fit, options)
        spec, recurrence = self.spec, curve.recurrence
        batch = self._batch(inputs | (series_inputs(self.fit) if spec.kind.is_series else {}))
        with np.errstate(all="ignore"):
            if counted := recurrence.counted_periods(spec, batch):
                periods, levels = counted[0], self._tail.turn(counted[1])
            else:
                periods = recurrence.period(self.variates(self.chances()), curve.law(batch)[1])
                is_moved = bool(spec.covariate_names)
                levels = self.levels(self.residuals(), options) if is_moved else self.extremes()
        # A yearly chance can't tell apart values that are exceeded nearly every year.
        kept = periods > 1.001 * recurrence.is_chance
        return ObservedLevels(periods[kept], levels[kept], counted is not None)


def highest_observed(fit: xr.Dataset, options: LevelOptions, count: int) -> dict[str, xr.Variable]:
    """As `FittedCell.observed_levels`, for the `count` highest of every cell, along `__rank__`."""
    curve, _, inputs = prepare(fit, options)
    inputs["extremes"] = residual_inputs(fit, curve.spec, curve.family)["extremes"]
    if curve.spec.covariate_names:
        inputs["residuals"] = residuals(fit, curve.spec, curve.family)
    outputs = floats("level", "period", __rank__=count)
    return curve.map_cells(functools.partial(_highest, count), inputs, outputs)


def _highest(count: int, curve: Curve, /, **fitted: NDArray) -> Arrays:
    law, fitted = curve.law(zeros.as_fitted(curve.spec, fitted))
    values = fitted.get("residuals", fitted["extremes"]).astype(float)
    values = np.fmax.reduce(values.reshape(*values.shape[:2], -1), axis=2)
    size = (~np.isnan(values)).sum(axis=1)
    highest = -np.sort(-np.pad(values, ((0, 0), (0, count)), constant_values=np.nan))[:, :count]
    chances = np.arange(1, count + 1)[:, None] / (size + 1)
    variates = -np.log(chances if curve.spec.kind.has_rate else -np.log1p(-chances))
    return {
        "level": law.level(highest) if "residuals" in fitted else highest,
        "period": np.column_stack([curve.recurrence.period(x, fitted) for x in variates]),
    }
