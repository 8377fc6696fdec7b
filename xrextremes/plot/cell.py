"""One fitted cell: choosing it, its law, and its observations."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xrextremes.core.flags import STATUS_MEANINGS, Status
from xrextremes.core.results import FIT, require, sign_of
from xrextremes.models import covariates, law
from xrextremes.models.climates import formula_of
from xrextremes.models.datasets import PARAMETERS
from xrextremes.plot.fields import only_dims, result_of, status_codes

Data = xr.Dataset | xr.DataArray


def one_cell(data: Data, call: str, along: tuple[Any, ...] = ()) -> xr.Dataset:
    """The result of a single cell, computed. It may keep the dimensions `along`."""
    result = result_of(data, call)
    dims = [*result["status"].dims]
    dims += [dim for dim in ("direction",) if dim in result.dims and dim not in dims]
    result = only_dims(result, dims, along, f"{call} draws one cell").compute()
    codes = status_codes(result["status"].values)
    if not (codes == Status.OK).any():
        code = Status(codes.flat[0])
        raise ValueError(
            f"{call} has nothing to draw: this cell has the status {code.name.lower()}: "
            f"{STATUS_MEANINGS[code]}."
        )
    return result


def one_fit(data: Data, call: str) -> xr.Dataset:
    fit = one_cell(require(data, call.removesuffix("()"), FIT), call)
    if fit.attrs["family"] == "directional" and np.isnan(fit["scale"]).all():
        raise ValueError(f"{call} has nothing to draw: this direction has too few storms.")
    return fit


def levels_of(fit: xr.Dataset, periods: Any, call: str, **options: Any) -> xr.Dataset:
    """One cell's maps, along return_period alone."""
    if fit.attrs["family"] == "directional":  # its levels need the dimension that was selected away
        direction, scale = (fit.variables[x].set_dims("direction") for x in ("direction", "scale"))
        fit = fit.drop_vars("direction").assign_coords(direction=direction).assign(scale=scale)
    maps = fit.ev.return_levels(periods, **options)
    if any(size > 1 for dim, size in maps["return_level"].sizes.items() if dim != "return_period"):
        raise ValueError(f"{call} draws one climate. Give one number for each covariate in at=.")
    return only_dims(maps, maps["return_level"].dims, ("return_period",), call)


def leading(fit: xr.Dataset, values: xr.Variable) -> NDArray:
    """Values that are high where extreme, in ascending order: a block's largest, or every event."""
    rows = values.transpose(fit.attrs["sample_dim"], ...).values.astype(float)
    largest = np.fmax.reduce(rows.reshape(len(rows), -1), axis=1)
    return np.sort(largest[~np.isnan(largest)])


def observations(fit: xr.Dataset) -> NDArray:
    """The `leading` extremes, turned so that they are high."""
    return leading(fit, sign_of(fit) * fit.variables["extremes"])


def residuals(fit: xr.Dataset) -> NDArray:
    """The `leading` extremes of a fit with covariates, each as the variate of its own law."""
    return leading(fit, covariates.reduced_variates(fit))


def population(fit: xr.Dataset, count: int) -> int:
    """How many values the `count` extremes are the largest of, under the fitted law."""
    if fit.attrs["sample_kind"] != "exceedances":
        return count
    return int(np.bitwise_count(fit["observed_bits"].values.astype(np.uint8)).sum())


def exceedance_chances(fit: xr.Dataset, count: int) -> NDArray:
    """Weibull's plotting positions, rank / (n + 1), for extremes in ascending order."""
    return np.arange(count, 0, -1) / (population(fit, count) + 1)


def variates(fit: xr.Dataset, chances: NDArray) -> NDArray:
    """The reduced variates that are exceeded with these chances: exponential, or else Gumbel."""
    return -np.log(chances if fit.attrs["sample_kind"] == "peaks" else -np.log1p(-chances))


def quantiles(fit: xr.Dataset, reduced: NDArray) -> NDArray:
    """The turned levels at reduced variates, for a fit without covariates."""
    sign = sign_of(fit)
    if fit.attrs["family"] == "weibull":
        excess = fit["weibull_scale"].item() * reduced ** (1 / fit["weibull_shape"].item())
        return sign * fit["threshold"].item() + excess
    location, scale, shape = (fit[name].item() for name in PARAMETERS)
    return law.level_at(np.array([sign * location, scale, shape]), reduced)


class Climate(NamedTuple):
    parameters: NDArray  # turned
    rate: float | None


def climate_at(fit: xr.Dataset, at: Mapping[str, Any]) -> Climate:
    is_peaks = fit.attrs["sample_kind"] == "peaks"
    formula = formula_of(fit)
    values = {name: np.asarray(at[name], float).reshape(1) for name in formula.names}
    linear = formula.predictors(fit["coefficients"].values[None], values)[0]
    parameters = np.array([sign_of(fit) * linear[0], np.exp(linear[1]), linear[2]])
    return Climate(parameters, float(np.exp(linear[3])) if is_peaks else None)
