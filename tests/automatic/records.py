"""Synthetic records of each kind that `atlas` must tell apart."""

import numpy as np
import xarray as xr

from tests import weather


def on_grid(array, side):
    """Its last dimension as a grid."""
    values = array.values.reshape(*array.shape[:-1], side, side)
    coords = {name: x for name, x in array.coords.items() if array.dims[-1] not in x.dims}
    coords |= {"lat": 50.0 + np.arange(side), "lon": np.arange(side) * 1.0}
    return xr.DataArray(values, coords, (*array.dims[:-1], "lat", "lon"), array.name)


def series(climate="waves", years=30, side=3, seed=0, name="hs"):
    """Daily weather in whole calendar years from 1981."""
    days = xr.date_range("1981", f"{1980 + years}-12-31")
    own = weather.CLIMATES[climate].series(seed, years + 1, 1, copies=side**2, shared=0.3)
    own = own.squeeze("cell", drop=True)[: len(days)].assign_coords(time=days)
    return on_grid(own.rename(name), side)


def maxima(years=40, side=5, seed=0, name="heat", **others):
    """Gumbel maxima with a location of 30 and a scale of 2."""
    shape = (years, *others.values(), side**2)
    values = np.random.default_rng(seed).gumbel(30, 2, shape)
    coords = {"year": 1981 + np.arange(years)}
    return on_grid(xr.DataArray(values, coords, ("year", *others, "cell"), name), side)


def gumbel_level(period):
    return 30 - 2 * np.log(-np.log1p(-1 / period))


def rising(record, rise):
    """The last year keeps its climate."""
    return record + rise * (record.year - record.year[-1].item()) / len(record.year)


def sparse(record, kept=0.2):
    return record.where(np.random.default_rng(1).random(record.shape) < kept)


def choices(maps):
    return dict(line.split(": ", 1) for line in maps.atlas_choices.splitlines())
