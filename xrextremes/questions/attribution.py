"""How much likelier and stronger one event is than in a reference climate."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xrextremes.core.cells import Arrays, Input, floats
from xrextremes.core.quantities import ENDS
from xrextremes.models import driver, zeros
from xrextremes.models.design.covariates import climate
from xrextremes.models.family import Family, Setting
from xrextremes.models.intervals.levels import LevelBatch
from xrextremes.models.intervals.region import Region
from xrextremes.models.options import IntervalOptions, LevelOptions
from xrextremes.models.recurrence import Recurrence
from xrextremes.models.spec import Spec
from xrextremes.questions import relative

_LONGEST = 1e12  # years, or times: as good as infinite, while a level still means something


class Reference(NamedTuple):
    setting: Setting
    values: dict[str, Any]  # for at=, on dimensions of their own


def reference_climate(fit: xr.Dataset, spec: Spec, reference: Any) -> Reference:
    setting = climate(fit, spec, "reference", reference)
    given = {name: setting.inputs[f"reference_{name}"].variable for name in spec.covariate_names}
    return Reference(setting, {name: xr.DataArray(x) for name, x in given.items()})


def changes(
    fit: xr.Dataset,
    family: Family,
    level: xr.Variable,
    options: LevelOptions,
    reference: Reference,
    interval: IntervalOptions,
) -> dict[str, xr.Variable]:
    spec = Spec.of(fit)
    recurrence, setting, inputs = driver.prepare(fit, spec, family, options)
    has_percent = relative.has_true_zero(fit)
    names = ["probability_ratio", "intensity_change", *["intensity_change_percent"] * has_percent]
    found = family.tail(spec).map_cells(
        functools.partial(_changes, family, spec, recurrence, interval, has_percent),
        {"level": Input(level)}
        | dict(reference.setting.inputs)
        | inputs
        | family.likelihood_inputs(fit, spec),
        floats(*(name + end for name in names for end in ENDS)),
        cells_per_task=1024,
    )
    return found | relative.per_unit(fit, found, "intensity_change", setting, reference.setting)


class _Climate:
    """The event's period, and the level of a period, under any coefficients."""

    def __init__(self, family: Family, spec: Spec, recurrence: Recurrence, batch: Arrays) -> None:
        self._family, self._spec, self._recurrence, self._batch = family, spec, recurrence, batch

    def at(self, coefficients: NDArray) -> tuple[Any, Arrays]:
        fitted = self._batch | {"coefficients": coefficients}
        law = self._family.law(self._spec, fitted)
        return law, fitted | self._family.maps(self._spec, law, fitted)

    def period(self, coefficients: NDArray) -> NDArray:
        law, fitted = self.at(coefficients)
        return self._recurrence.period(law.reduced(fitted["level"][:, None]).ravel(), fitted)

    def level(self, coefficients: NDArray, period: NDArray) -> NDArray:
        law, fitted = self.at(coefficients)
        possible = np.clip(period, self._recurrence.shortest * (1 + 1e-12), _LONGEST**2)
        return law.level(self._recurrence.reduced(possible[:, None], fitted)).ravel()


def _changes(
    family: Family,
    spec: Spec,
    recurrence: Recurrence,
    interval: IntervalOptions,
    has_percent: bool,
    /,
    **batch: NDArray,
) -> Arrays:
    batch = zeros.as_fitted(spec, batch)
    estimate, level = batch["coefficients"], batch["level"]

    def climate_of(is_reference: Any) -> _Climate:
        chosen = {
            f"at_{x}": np.where(is_reference, batch[f"reference_{x}"], batch[f"at_{x}"])
            for x in spec.covariate_names
        }
        return _Climate(family, spec, recurrence, batch | chosen)

    now, then = climate_of(False), climate_of(True)
    # From the climate in which the event is likelier, so that a swap inverts every result exactly.
    is_rarer = now.period(estimate) > then.period(estimate)
    likelier, rarer = climate_of(is_rarer), climate_of(~is_rarer)
    law, fitted = likelier.at(estimate)
    reduced = np.clip(np.nan_to_num(law.reduced(level[:, None])), 1, 5)
    asked = LevelBatch(
        spec=spec,
        estimator=family.estimator(spec),
        law=law,
        recurrence=recurrence,
        periods=np.empty(0),
        reduced=reduced,
        fitted=fitted,
        options=interval,
    )
    likelihood = family.likelihood(asked)
    # A likelihood ratio from a short record is a little larger than its χ² says.
    short = np.sqrt(1 + 2 * likelihood.free.sum(axis=1) / batch["record_years"].clip(10))
    region = Region(likelihood._replace(reach=likelihood.reach * short))

    def ratio(coefficients: NDArray) -> NDArray:
        return rarer.period(coefficients) / likelier.period(coefficients)

    def for_ratio(side: int, so_far: NDArray) -> Callable[[NDArray], NDArray]:
        """Above 0 where the ratio is beyond that so far. Unlike the ratio, it is always finite."""
        reached = np.clip(ratio(so_far), 1 / _LONGEST, _LONGEST)
        return lambda x: side * (level - rarer.level(x, reached * likelier.period(x)))

    lower, upper = (ratio(region.furthest(functools.partial(for_ratio, x))) for x in (-1, 1))
    own = ratio(estimate)
    is_known = ~np.isnan(likelier.period(estimate) + rarer.period(estimate))
    # Beyond the endpoint in both climates, a ratio is 0 over 0.
    lower = np.where(np.isnan(lower) & is_known, 0.0, np.minimum(lower, own))
    upper = np.where(
        (np.isnan(upper) | (upper > _LONGEST)) & is_known, np.inf, np.maximum(upper, own)
    )
    found = np.where(is_rarer, 1 / np.stack([own, upper, lower]), np.stack([own, lower, upper]))
    results = {f"probability_ratio{end}": x for end, x in zip(ENDS, found, strict=True)}

    def levels(coefficients: NDArray) -> tuple[NDArray, NDArray]:
        period = np.minimum(now.period(coefficients), _LONGEST)
        return now.level(coefficients, period), then.level(coefficients, period)

    quantities = {"intensity_change": lambda x: np.subtract(*levels(x))}
    if has_percent:
        quantities["intensity_change_percent"] = lambda x: relative.percent(*levels(x))
    for name, quantity in quantities.items():
        ends = [region.furthest(lambda _, s=x, f=quantity: lambda y: s * f(y)) for x in (-1, 1)]  # type: ignore[misc]
        results |= {name + end: quantity(x) for end, x in zip(ENDS, (estimate, *ends), strict=True)}
    return results
