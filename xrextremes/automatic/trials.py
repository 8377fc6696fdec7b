"""Trial fits of a sample, whose cautions the rules read. A large map is thinned for them."""

import math
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from xrextremes.automatic import steps
from xrextremes.automatic.choices import Options
from xrextremes.automatic.probe import lattice
from xrextremes.core.flags import Status
from xrextremes.core.geography import map_dims
from xrextremes.core.progress import showing
from xrextremes.core.results import place_dims

_MOST_WHOLE, _THINNED = 4096, 512  # cells with data: of a map that is tried whole, and else tried


class Trials:
    def __init__(self, sample: xr.Dataset, members: Hashable | None) -> None:
        self.whole = sample
        self.record = _loaded(sample[["status", "record_years"]])
        self.is_usable = self.record["status"] == Status.OK
        count = int(self.is_usable.sum())
        self.is_thinned = count > _MOST_WHOLE
        if self.is_thinned:
            dims = map_dims(sample["status"]) or [x for x in place_dims(sample) if x != members]
            sizes = {dim: sample.sizes[dim] for dim in dims}
            sample = sample.isel(lattice(sizes, math.prod(sizes.values()) * _THINNED / count))
        self.sample = _loaded(sample)
        self._fits: list[tuple[dict[str, Any], xr.Dataset]] = []

    def fit(self, options: Options) -> xr.Dataset:
        """The user's own maps and covariates might not match a thinned map, so it goes without."""
        own = self._of_fit(options)
        if self.is_thinned:
            own = {k: x for k, x in own.items() if not isinstance(x, Mapping | xr.DataArray)}
            own |= {"smooth": "auto"} if options.get("smooth") else {}
        if (found := self._earlier(own)) is None:
            found = _loaded(steps.fitted(self.sample, own))
            self._fits.append((own, found))
        return found

    def final_fit(self, options: Options) -> xr.Dataset:
        """Of the whole map. It is a trial's own, if that had the same options."""
        found = None if self.is_thinned else self._earlier(self._of_fit(options))
        return steps.fitted(self.whole, options) if found is None else found

    @staticmethod
    def _of_fit(options: Options) -> dict[str, Any]:
        return dict(steps.fit_call(options).keywords) | {"drop_years": options.get("drop_years")}

    def _earlier(self, options: Options) -> xr.Dataset | None:
        for tried, fit in self._fits:
            if tried.keys() == options.keys() and all(
                _is_same(tried[k], options[k]) for k in tried
            ):
                return fit
        return None


def _is_same(one: Any, other: Any) -> bool:
    return one is other or (isinstance(one, str | tuple) and one == other)


def _loaded(result: xr.Dataset) -> xr.Dataset:
    with showing("Choosing", False) as bar:
        return bar.load(result)


def share(fit: xr.Dataset, *cautions: str) -> float:
    """Of the fitted cells, those with any of these cautions."""
    is_fitted = fit["status"].values == Status.OK
    return float(np.sum(fit.ev.flagged(*cautions).values & is_fitted) / max(is_fitted.sum(), 1))
