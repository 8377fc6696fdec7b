"""Each year's maxima by direction, as they stand to a fit that has not seen that year."""

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xrextremes.core.cells import Arrays, Input, floats
from xrextremes.models import datasets, driver, laws
from xrextremes.models.design.formula import harmonic_orders
from xrextremes.models.family import tail_of
from xrextremes.models.laws import PARAMETERS
from xrextremes.models.options import FitOptions
from xrextremes.models.registry import all_models, family_of
from xrextremes.models.spec import Spec
from xrextremes.models.years import block_order
from xrextremes.questions.angular import by_cell

_FOLDS = 5
_REDUCED = np.array([5.5])  # each direction of a usual design has a period of about 250 years


def _options_of(fit: xr.Dataset, spec: Spec) -> FitOptions:
    harmonics = harmonic_orders(spec) if spec.has_harmonics else None
    is_held = spec.shape_rule == "fixed" and all_models()[spec.model].shape == "free"
    return FitOptions(
        model=spec.model,
        method=spec.method,
        min_years=0,
        shape=(fit["shape"].max("direction") if harmonics else fit["shape"]) if is_held else None,
        prior=None if spec.prior_mean is None else (spec.prior_mean, spec.prior_spread),
        smooth_shape=spec.smooth_shape,
        harmonics="auto" if spec.harmonics == "auto" else harmonics,
    )


def unseen_maxima(fit: xr.Dataset) -> Input:
    """In the upper tail, each raised by as much as high levels fall without its year."""
    spec, sample = Spec.of(fit), datasets.sample_of(fit)
    dim, order = spec.sample_dim, block_order(sample, spec)
    fold = xr.Variable(dim, order * _FOLDS // len(order))
    inputs = by_cell(fit, "extremes", *PARAMETERS) | {"fold": Input(fold, (dim,))}
    for k in range(_FOLDS):
        rest = sample.assign(extremes=sample["extremes"].where(fold != k))
        refit = driver.fit(rest, _options_of(fit, spec))
        inputs |= {f"{name}_{k}": x for name, x in by_cell(refit, *PARAMETERS).items()}
    sizes = {str(x): fit.sizes[x] for x in (dim, "direction")}
    tail = tail_of(family_of(spec), spec)
    inputs |= {
        name: x._replace(variable=tail.turn(x.variable))
        for name, x in inputs.items()
        if name.startswith("location_")
    }
    found = tail.map_cells(_moved, inputs, floats("unseen", **sizes))
    return Input(found["unseen"], tuple(sizes))


def _moved(extremes: NDArray, fold: NDArray, **fits: NDArray) -> Arrays:
    def level(suffix: str) -> NDArray:
        parameters = np.stack([fits[name + suffix] for name in PARAMETERS], axis=-1)
        return laws.level_at(parameters, _REDUCED)[..., 0]

    falls = np.stack([level("") - level(f"_{k}") for k in range(_FOLDS)], axis=1)
    return {"unseen": np.fmax.reduce(extremes, axis=2) + np.nan_to_num(falls)[:, fold[0]]}
