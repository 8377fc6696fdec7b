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
_FEWEST_PLACES = 16


class Trials:
    def __init__(self, sample: xr.Dataset, members: Hashable | None) -> None:
        self.whole = sample
        self.record = _loaded(sample[["status", "record_years"]])
        self.is_usable = self.record["status"] == Status.OK
        self._dims = map_dims(sample["status"]) or [x for x in place_dims(sample) if x != members]
        self.is_thinned = int(self.is_usable.sum()) > _MOST_WHOLE
        self.sample = _loaded(self._thinned(sample, _THINNED) if self.is_thinned else sample)
        self._fits: list[tuple[dict[str, Any], xr.Dataset]] = []

    def _thinned(self, sample: xr.Dataset, most: int) -> xr.Dataset:
        """With about so many usable cells, but with enough places to pool."""
        sizes = {dim: sample.sizes[dim] for dim in self._dims}
        is_usable = self.is_usable if sample is self.whole else sample["status"] == Status.OK
        places = int(is_usable.any([x for x in is_usable.dims if x not in sizes]).sum())
        kept = max(most / max(int(is_usable.sum()), 1), _FEWEST_PLACES / max(places, 1))
        return sample.isel(lattice(sizes, math.prod(sizes.values()) * kept))

    def fit(self, options: Options, most_cells: int | None = None) -> xr.Dataset:
        """The user's own maps and covariates might not match a thinned map, so it goes without."""
        own, sample = self._of_fit(options), self.sample
        if most_cells and (sample["status"] == Status.OK).sum() > 2 * most_cells:
            sample = self._thinned(sample, most_cells)
        if self.is_thinned or sample is not self.sample:
            own = {k: x for k, x in own.items() if not isinstance(x, Mapping | xr.DataArray)}
            own |= {"smooth": "auto"} if options.get("smooth") else {}
        if sample is not self.sample:
            return steps.fitted(sample, own)
        if (found := self._earlier(own)) is None:
            found = _loaded(steps.fitted(sample, own))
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
