"""The calls for along-track points of satellites."""

from __future__ import annotations

from typing import TYPE_CHECKING

from xrextremes.accessor.base import Accessor
from xrextremes.accessor.layers import sampling
from xrextremes.core.docstrings import with_shared_docs
from xrextremes.core.provenance import recorded

if TYPE_CHECKING:
    from collections.abc import Hashable

    import xarray as xr

    from xrextremes.core.arguments import Duration


@with_shared_docs
class TrackCalls(Accessor):
    """From points to a series in each box."""

    @recorded
    def bin_tracks(
        self,
        var: Hashable | None = None,
        *,
        resolution: float | tuple[float, float] = 1.5,
        box: float | tuple[float, float] | None = None,
        bounds: tuple[float, float, float, float] | None = None,
        statistic: str = "nearest",
        quality: xr.DataArray | str | None = None,
        spike: float | None = None,
        pass_gap: Duration = "10min",
    ) -> xr.Dataset:
        """Sort along-track points into the boxes of a grid, with one value for each pass.

        The result is an irregular series in each box, ready for `exceedances`. The points need a
        time, a latitude and a longitude. These coordinates are read at once, while lazy values stay
        lazy.

        Parameters
        ----------
        var : str, optional
            The variable to bin, if the data are a Dataset of several variables.
        resolution : float or tuple of float, default: 1.5
            The step of the grid in degrees, as one number or as (latitude, longitude).
        box : float or tuple of float, optional
            The size of each box in degrees, as one number or as (latitude, longitude). The default
            is `resolution`. Larger boxes overlap. They catch more passes, but they mix climates
            near a coast.
        bounds : tuple of float, optional
            The region of the grid, as (west, east, south, north) in degrees. By default the grid
            just covers the points.
        statistic : {"nearest", "median"}, default: "nearest"
            The value that stands for a pass: that of the point nearest to the centre of the box, or
            the median of the points in the box.
        quality : xarray.DataArray or str, optional
            A boolean array that is True for the points to use, such as `tracks.flag.isin([1, 2])`,
            or the name of such a variable. By default all points are used.
        spike : float, optional
            Remove a point that differs by more than this, in the units of the data, from the median
            of the five points around it in its pass. In a pass of under three points, remove a
            point that lies too far above its neighbours in time and space. By default no point is
            removed.
        pass_gap : str or timedelta, default: "10min"
            Points in a box that are more than this time apart belong to different passes.

        Returns
        -------
        xarray.Dataset
            The variable under its own name, and the coordinate `time`, both along `observation`,
            `lat` and `lon`. `n_passes` counts the passes with a value in each box. With `spike`,
            `n_spikes` and `largest_spike` report what was removed.

        Examples
        --------
        >>> import numpy as np, xarray as xr, xrextremes
        >>> time, random = xr.date_range("2001", periods=4000), np.random.default_rng(1)
        >>> lat, lon = random.uniform(50, 52, 4000), random.uniform(0, 2, 4000)
        >>> points = {"time": time, "lat": ("time", lat), "lon": ("time", lon)}
        >>> tracks = xr.Dataset({"hs": ("time", random.gumbel(2, 0.5, 4000))}, points)  # synthetic
        >>> binned = tracks.ev.bin_tracks(resolution=1)
        >>> binned.lat.values.tolist(), binned.n_passes.values.tolist()
        ([50.5, 51.5], [[990, 1025], [935, 1050]])
        """
        return sampling.bin_tracks(
            self._data, var, resolution, box, bounds, statistic, quality, spike, pass_gap
        )

    @recorded
    def mission_offsets(
        self, var: Hashable | None = None, *, distance: float = 50, lag: Duration = "1h"
    ) -> xr.Dataset:
        """Measure the mean difference between satellite missions where their tracks cross.

        The points need a coordinate `mission`, which `xrextremes.open_missions` provides. The
        differences are those that remain after any calibration given there. This call corrects
        nothing.

        Parameters
        ----------
        var : str, optional
            The variable to compare, if the data are a Dataset of several variables.
        distance : float, default: 50
            The furthest that two points of a crossover may be apart, in km.
        lag : str or timedelta, default: "1h"
            The longest time between two points of a crossover.

        Returns
        -------
        xarray.Dataset
            `offset`, its standard error `offset_se`, and `n_crossovers`, along `mission` and
            `reference`. The offset is the mean of the mission minus the reference, in the units of
            the data. It is NaN with under two crossovers.

        Notes
        -----
        The two limits apply together. Two points that are d km and a time t apart are paired if
        (d / distance)² + (t / lag)² < 1.

        Examples
        --------
        >>> import numpy as np, xarray as xr, xrextremes
        >>> places = {"lat": ("time", np.full(100, 50.0)), "lon": ("time", np.full(100, 1.0))}
        >>> heights = np.random.default_rng(1).gumbel(2, 0.5, 100)  # synthetic
        >>> time = xr.date_range("2020", periods=100)
        >>> a = xr.DataArray(heights, {"time": time, **places}, "time")
        >>> b = (a + 0.2).assign_coords(time=time + np.timedelta64(10, "m"))  # 0.2 m higher
        >>> tracks = xr.concat([a, b], "time").rename("hs")
        >>> tracks["mission"] = "time", ["A"] * 100 + ["B"] * 100
        >>> crossovers = tracks.ev.mission_offsets().sel(mission="B", reference="A")
        >>> round(crossovers.offset.item(), 2), int(crossovers.n_crossovers)
        (0.2, 100)
        """
        return sampling.mission_offsets(self._data, var, distance, lag)
