"""How missions differ where they pass the same place at about the same time."""

import itertools
from collections.abc import Hashable
from typing import Any

import dask
import dask.array
import numpy as np
import scipy  # It imports its subpackages at their first use.
import xarray as xr
from numpy.typing import NDArray

from xrextremes.core import arguments
from xrextremes.core.calendars import to_seconds
from xrextremes.core.geography import on_sphere
from xrextremes.sampling.tracks.binning import along_track, positions_of

_RESULTS = {
    "offset": "mean of the mission less the reference, at their crossovers",
    "offset_se": "standard error of the offset",
    "n_crossovers": "number of crossovers",
}
_ONE_CROSSOVER = 600  # seconds, within which pairs belong to the same pass


def mission_offsets(
    data: xr.Dataset | xr.DataArray, var: Hashable | None, distance: float, lag: Any
) -> xr.Dataset:
    dataset, name = along_track(data, var)
    array = dataset[name]
    if "mission" not in dataset.variables or dataset["mission"].dims != array.dims:
        raise ValueError(
            "mission_offsets() needs each point's `mission`, as from xrextremes.open_missions()."
        )
    labels, codes = np.unique(dataset["mission"].values, return_inverse=True)
    if "names" in dataset["mission"].attrs:
        labels = np.array(dataset["mission"].attrs["names"].split("\n"))[labels]
    times, latitude, longitude = positions_of(dataset, array)
    reach = arguments.number("distance", distance, 0), arguments.seconds("lag", lag)
    given = (codes, to_seconds(times), latitude, longitude, *reach)
    if array.chunks is None:
        found = _offsets(array.values, *given)
    else:
        task = dask.delayed(_offsets)(array.data, *(dask.delayed(x, traverse=False) for x in given))
        found = dask.array.from_delayed(task, (len(_RESULTS), len(labels), len(labels)), float)
    units = {key: array.attrs[key] for key in ("units",) if key in array.attrs}
    variables = {
        key: (("mission", "reference"), found[i], {"long_name": text} | (units if i < 2 else {}))
        for i, (key, text) in enumerate(_RESULTS.items())
    }
    return xr.Dataset(variables, {"mission": labels, "reference": labels})


def _offsets(
    values: NDArray,
    codes: NDArray,
    seconds: NDArray,
    latitude: NDArray,
    longitude: NDArray,
    distance: float,
    lag: float,
) -> NDArray:
    points = np.column_stack([*on_sphere(latitude, longitude), seconds / lag * distance])
    is_known = np.isfinite(points).all(axis=1) & np.isfinite(values)
    own = [np.flatnonzero(is_known & (codes == code)) for code in range(codes.max() + 1)]
    trees = [scipy.spatial.KDTree(points[x]) for x in own]
    found = np.full((len(_RESULTS), len(own), len(own)), np.nan)
    found[-1] = 0
    for i, j in itertools.combinations(range(len(own)), 2):
        away, nearest = trees[j].query(points[own[i]], distance_upper_bound=distance)
        one, other = own[i][np.isfinite(away)], own[j][nearest[np.isfinite(away)]]
        # The points of one crossover share their sea, and count as one.
        crossover = np.unique(seconds[one] // _ONE_CROSSOVER, return_inverse=True)[1]
        means = np.bincount(crossover, values[one] - values[other]) / np.bincount(crossover)
        found[-1, i, j] = found[-1, j, i] = len(means)
        if len(means) > 1:
            error = means.std(ddof=1) / np.sqrt(len(means))
            found[:2, i, j], found[:2, j, i] = (means.mean(), error), (-means.mean(), error)
    return found


def table_of(offsets: xr.Dataset) -> str:
    lines, names = ["Offsets between missions, at their crossovers"], offsets["mission"].values
    for reference, mission in itertools.combinations(names, 2):
        own = offsets.sel(mission=mission, reference=reference)
        offset, error, count = (float(own[key]) for key in _RESULTS)
        text = f"{offset:+.3g} ± {error:.2g} from {count:,.0f}" if count > 1 else "too few"
        lines.append(f"  {mission} less {reference}: {text}")
    return "\n".join(lines)
