"""Satellite tracks as sites: the passes near some of the model's cells."""

import dataclasses

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray
from scipy.spatial import KDTree

from xrextremes.core.geography import on_sphere
from xrextremes.measurements.observations import ROW, SITE, Series
from xrextremes.measurements.places import Located, located
from xrextremes.sampling.places import ONE_SITE_KM

_PASS_GAP = 600.0  # seconds
_NEAREST = 5  # points of a pass, whose median resists a spike without smoothing the storm
_MOST_SITES = 1000
_SAMPLED = 200_000  # points from which the sites are chosen
_BLOCK = 2_000_000  # points that are read at a time


def as_sites(tracks: Series, model: Located) -> Series:
    """Each site is a cell, with one value for each pass within 50 km or half a cell of it."""
    assert tracks.track is not None
    if model.degrees is None:
        if np.prod(list(model.grid.sizes.values())) > 1:
            raise ValueError(
                "Tracks can't be matched to a model that has no latitude and longitude. Add them."
            )
        return dataclasses.replace(tracks, track=None, is_passes=True)
    cells = model.points(True)
    radius = max(ONE_SITE_KM, cells.step / 2)
    some = _points(tracks.track[:, :: -(-tracks.track.shape[1] // _SAMPLED)])
    distances, nearest = (x.ravel() for x in cells.nearest(some))
    if not (distances <= radius).any():
        raise ValueError(
            f"No point of the tracks lies within {radius:.0f} km of a cell of the model. Give "
            "tracks of the model's area."
        )
    chosen = _spread_out(cells.flat, nearest[distances <= radius], 2 * radius)
    seconds, values = _passes(tracks, KDTree(cells.flat[chosen]), radius)
    north, east = (cells.pick(x, chosen, SITE).values for x in model.degrees)
    names = [f"({y:.2f} {x:.2f})" for y, x in zip(north, east, strict=True)]
    coords = {SITE: names, "lat": (SITE, north), "lon": (SITE, east)}
    return Series(
        xr.Variable((SITE, ROW), values),
        xr.Variable((SITE, ROW), seconds),
        ROW,
        located(xr.Dataset(coords=coords)),
        tracks.attrs,
        is_passes=True,
    )


def _points(degrees: NDArray) -> NDArray:
    return np.column_stack(on_sphere(*np.where(np.abs(degrees) <= 360, degrees, np.nan)))


def _spread_out(points: NDArray, hits: NDArray, apart: float) -> NDArray:
    """The cells with the most points, each further than `apart` from all that have more."""
    cells, counts = np.unique(hits, return_counts=True)
    cells = cells[np.argsort(-counts, kind="stable")]
    tree, is_free, chosen = KDTree(points[cells]), np.ones(len(cells), bool), []
    for k, cell in enumerate(cells):
        if is_free[k]:
            chosen.append(cell)
            is_free[tree.query_ball_point(points[cell], apart)] = False
    return np.sort(chosen) if len(chosen) <= _MOST_SITES else _spread_out(points, hits, 1.5 * apart)


def _passes(tracks: Series, sites: KDTree, radius: float) -> list[NDArray]:
    """The (sites, passes) times and values, padded with NaN."""
    assert tracks.track is not None
    near = []
    for rows in (slice(k, k + _BLOCK) for k in range(0, tracks.track.shape[1], _BLOCK)):
        points = np.nan_to_num(_points(tracks.track[:, rows]))
        distance, site = sites.query(points, distance_upper_bound=radius)
        if (is_near := site < sites.n).any():
            columns = {"site": site, "distance": distance, "time": tracks.seconds[rows].values}
            near.append(
                pd.DataFrame(columns | {"value": tracks.values[rows].values})[is_near].dropna()
            )
    table = pd.concat(near).sort_values(["site", "time"])
    if table.empty:
        raise ValueError("The tracks have no valid value near the model's cells. Check their mask.")
    starts = (table["site"].diff() != 0) | (table["time"].diff() > _PASS_GAP)
    table["pass"] = starts.cumsum().to_numpy()
    passes = table.sort_values("distance").groupby("pass").head(_NEAREST).groupby("pass").median()
    passes["row"] = passes.groupby("site").cumcount()
    padded = passes.pivot(index="site", columns="row").reindex(range(sites.n))
    return [padded[name].to_numpy(float) for name in ("time", "value")]
