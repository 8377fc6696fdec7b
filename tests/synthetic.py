"""Synthetic data whose truth is known. Nothing here uses xrextremes."""

import numpy as np
import xarray as xr
from scipy import signal, stats
from scipy.special import i0e

SECTORS = np.arange(0.0, 360, 10)


def growth(reduced, shape):
    shape = np.where(shape == 0, 1e-12, shape)
    return np.expm1(shape * reduced) / shape


def gev_level(period, shape, location=0.0, scale=1.0):
    return location + scale * growth(-np.log(-np.log1p(-1 / np.asarray(period, float))), shape)


def gev_maxima(cells, years, shape, seed, location=0.0, scale=1.0):
    reduced = np.random.default_rng(seed).gumbel(size=(years, cells))
    values = location + scale * growth(reduced, shape)
    return xr.DataArray(values, {"year": 1979 + np.arange(years)}, ("year", "cell"), name="x")


def series(values, start="1990", freq="D", **options):
    """(time,) or (time, cell) values on a time axis."""
    time = xr.date_range(start, periods=len(values), freq=freq, **options)
    return xr.DataArray(values, {"time": time}, ("time", "cell")[: np.ndim(values)], name="x")


def gpd_days(cells, peaks, shape, seed, years=20):
    """Days that are 0, but for about `peaks` independent GPD excesses over 1."""
    rng, days = np.random.default_rng(seed), round(365.25 * years)
    values = np.zeros((days, cells), np.float32)
    events = rng.random(values.shape, np.float32) < peaks / days
    values[events] = 1 + growth(rng.standard_exponential(events.sum()), shape)
    return series(values)


def autoregressive(rng, steps, cells, correlation):
    """Standard normal, from the first step on."""
    noise = rng.standard_normal((steps, cells))
    noise[1:] *= np.sqrt(1 - correlation**2)
    return signal.lfilter([1], [1, -correlation], noise, axis=0)


def wind_grid(years=30, shape=(4, 5), seed=0, freq="D", **options):
    """Autocorrelated Weibull winds on (time, lat, lon)."""
    time = xr.date_range("1990", f"{1990 + years}", freq=freq, inclusive="left", **options)
    normal = autoregressive(np.random.default_rng(seed), len(time), np.prod(shape), 0.6)
    speeds = 8 * np.sqrt(-stats.norm.logsf(normal)).reshape(-1, *shape)
    coords = {
        "time": time,
        "lat": ("lat", 50.0 + np.arange(shape[0]), {"units": "degrees_north"}),
        "lon": ("lon", -5.0 + np.arange(shape[1]), {"units": "degrees_east"}),
    }
    attrs = {"units": "m s-1", "standard_name": "wind_speed"}
    return xr.DataArray(speeds, coords, name="wind", attrs=attrs)


def wind_directions(speed, seed=0):
    """Directions that veer slowly, and are mostly westerly."""
    rng = np.random.default_rng(seed)
    u, v = (autoregressive(rng, len(speed), speed[0].size, 0.7) for _ in range(2))
    degrees = np.degrees(np.arctan2(u - 0.4, v)).reshape(speed.shape) % 360
    attrs = {"units": "degree", "standard_name": "wind_from_direction"}
    return xr.DataArray(degrees, speed.coords, name="direction", attrs=attrs)


def smith_process(rng, hours, duration):
    """Gumbel margins, straight from the definition: the upper envelope of Gaussian storms."""
    times = np.asarray(hours, float) / duration
    low, smallest = times[0] - 6, 0.1
    # Only storms within reach of some time are drawn.
    edges = np.unique(np.floor(times - low)[:, None].astype(int) + np.arange(-5, 6))
    centres = low + np.repeat(edges, rng.poisson(1 / smallest, len(edges)))
    centres = centres + rng.random(len(centres))
    sizes = np.log(smallest / rng.random(len(centres)) / np.sqrt(2 * np.pi))
    first, last = np.searchsorted(times, centres - 5), np.searchsorted(times, centres + 5)
    result = np.full(len(times), -np.inf)
    for offset in range((last - first).max()):
        near = np.flatnonzero(first + offset < last)
        at = first[near] + offset
        np.maximum.at(result, at, sizes[near] - 0.5 * (times[at] - centres[near]) ** 2)
    return result


def directional_truth(degrees):
    """Location, scale and shape with harmonics (2, 1, 0)."""
    angle = np.radians(degrees)
    location = 20 + 3 * np.cos(angle - np.radians(240)) + 1.2 * np.cos(2 * (angle - np.radians(60)))
    return location, 2 + 0.4 * np.cos(angle - np.radians(270)), np.full(len(angle), -0.1)


def directional_storms(cells, years, concentration, seed, r=10, degrees=SECTORS):
    """The r largest a year in each direction, from storms with a von Mises profile."""
    rng = np.random.default_rng(seed)
    storms = int((6 * r + 30) * max(1, np.sqrt(concentration)))
    location, scale, shape = directional_truth(degrees)
    values = np.empty((years, r, len(degrees), cells))
    for cell in range(cells):
        size = -np.log(rng.standard_exponential((years, storms, 1)).cumsum(axis=1))
        angle = np.radians(degrees) - rng.uniform(0, 2 * np.pi, size.shape)
        reduced = size + concentration * (np.cos(angle) - 1) - np.log(i0e(concentration))
        values[..., cell] = location + scale * growth(-np.sort(-reduced, axis=1)[:, :r], shape)
    coords = {"year": 1979 + np.arange(years), "direction": degrees}
    return xr.DataArray(values, coords, ("year", "rank", "direction", "cell"), name="wind")


def correlated_maxima(size, years, seed, length=1.5):
    """GEV maxima on a square grid, with a smooth shape and a Gaussian copula in space.

    Neighbours' correlation is exp(-distance/length). Also returns the true 100-year level.
    """
    y, x = np.indices((size, size))
    distance = np.hypot(y.ravel()[:, None] - y.ravel(), x.ravel()[:, None] - x.ravel())
    noise = np.random.default_rng(seed).standard_normal((years, size * size))
    normal = (noise @ np.linalg.cholesky(np.exp(-distance / length)).T).reshape(years, size, size)
    shape = 0.05 + 0.12 * np.sin(2 * np.pi * x / 40) * np.cos(2 * np.pi * y / 50)
    location, scale = 30 + 0.2 * x, 4 + 0.03 * y
    values = location + scale * growth(-np.log(-stats.norm.logcdf(normal)), shape)
    coords = {
        "year": 1979 + np.arange(years),
        "lat": np.arange(size) * 0.5,
        "lon": np.arange(size) * 0.5,
    }
    maxima = xr.DataArray(values, coords, name="x")
    return maxima, xr.DataArray(gev_level(100, shape, location, scale), dims=("lat", "lon"))


def track_points(passes, seed, years=20, bounds=(150, 153, -36, -33), points=12):
    """Straight passes through a region at random times, one point a second."""
    rng = np.random.default_rng(seed)
    start = np.sort(rng.choice(round(years * 8766), passes, replace=False))[:, None] * 3600
    along = (np.arange(points) + rng.random((passes, 1))) / points
    west, east, south, north = bounds
    lon = west + (east - west) * (0.8 * rng.random((passes, 1)) + 0.2 * along)
    waves = 2 + 0.6 * rng.gumbel(size=(passes, 1)) + rng.normal(0, 0.05, along.shape)
    time = np.datetime64("2000-01-01", "ns") + (start + np.arange(points)).astype("timedelta64[s]")
    coords = {"time": time, "lat": south + (north - south) * along, "lon": lon}
    return xr.Dataset(
        {"hs": ("obs", waves.ravel(), {"units": "m"})},
        {name: ("obs", values.ravel()) for name, values in coords.items()},
    )


def logistic_maxima(cells, years, shape, seed):
    """Generalised logistic maxima with a location of 0 and a scale of 1."""
    variates = np.random.default_rng(seed).logistic(size=(years, cells))
    return gev_maxima(cells, years, shape, seed).copy(data=growth(variates, shape))


def logistic_level(period, shape):
    return growth(np.log(period - 1.0), shape)


def as_maps(maxima, side):
    """The independent cells of (year, cell) maxima as many square maps, along `run`."""
    maps = maxima.coarsen(cell=side**2).construct(cell=("run", "point"))
    maps = maps.coarsen(point=side).construct(point=("lat", "lon"))
    return maps.assign_coords(lat=np.arange(side) / 4, lon=np.arange(side) / 4)


def duration_maxima(cells, years, seed, hours=(1.0, 3.0, 6.0, 24.0)):
    """Totals that follow one law of durations. Each year's durations share half of their storms."""
    rng, hours = np.random.default_rng(seed), xr.DataArray(list(hours), dims="duration")
    shared, own = (rng.gumbel(size=(years, cells, n)) - np.log(2) for n in (1, hours.size))
    values = 20 + 5 * growth(np.maximum(shared, own), 0.1)
    coords = {"year": 1979 + np.arange(years), "duration": hours}
    return xr.DataArray(values, coords, ("year", "cell", "duration")) * hours**0.3
