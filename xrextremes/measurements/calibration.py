"""`calibration`: from the storms that sites and a model share, to a correction in every cell."""

import functools
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xrextremes.core.calendars import HOUR, Calendar
from xrextremes.core.cells import FLAGS, Arrays, Input, floats, map_cells
from xrextremes.core.flags import Status
from xrextremes.core.geography import find_positions
from xrextremes.core.notices import listing, notify
from xrextremes.core.results import CALIBRATION, Grid
from xrextremes.core.signs import stops_at_zero
from xrextremes.core.tails import Tail
from xrextremes.measurements import kriging, passes, places, storms
from xrextremes.measurements.kriging import Field, Network, jackknife_variance
from xrextremes.measurements.matching import Layout, Match, matches
from xrextremes.measurements.observations import SITE, Series, read_observed
from xrextremes.measurements.places import COVARIATES, Covariates
from xrextremes.measurements.storms import Estimate
from xrextremes.models.datasets import blank_failures
from xrextremes.sampling.series import SeriesOptions, select_source

# Before any site is seen: how far the slope may be from 0, and how much it differs between places.
_SLOPE_SPREAD, _SLOPE_SCATTER = 0.3, 0.1
_SHOWN = 2.0  # the squared z-score from which a slope is used, as by Akaike's criterion
_UNRELATED = 0.3  # correlation under which a site's weather is not the model's
_SUSPECT_RATIO = 2.0


class Slope(NamedTuple):
    value: float
    error: float
    lever: float  # the sites' mean


def calibration(
    data: xr.DataArray | xr.Dataset, observed: Any, covariates: Any, var: Hashable, tail: str
) -> xr.Dataset:
    source = select_source(data, SeriesOptions(var=var, tail=tail))
    model, covariates = Series.of(source, "The model"), Covariates.checked(covariates)
    if model.track is not None or model.is_passes:
        raise ValueError("Call calibration() on the model's series, with the tracks as observed.")
    on_cells, measured = covariates.at_cells(model.cells), read_observed(observed, model)
    if measured.track is not None:
        measured = passes.as_sites(measured, model.cells)
    layout = Layout.of(model, measured)
    found = matches(model, measured, layout, source.tail)
    is_ratio = stops_at_zero(source.attrs) and all(
        source.tail.turn(x.storms.typical) >= 0 for x in found
    )
    on_sites = _site_covariates(covariates, on_cells, measured, layout, found)
    estimates = [storms.estimate(x.storms, is_ratio) for x in found]
    names = places.names_of(layout.sites.grid)[[x.site for x in found]]
    used = _usable(names, estimates, on_sites)
    found, names, sound = (
        [found[k] for k in used],
        names[used],
        [x for k in used if (x := estimates[k])],
    )
    is_grid = len(layout.cells.grid.sizes) > 1
    network = Network(np.array([layout.point_of(x) for x in found]), on_sites[used], not is_grid)
    if covariates.maps and len(found) < kriging.FEWEST_FOR_FIELD:
        notify("One or two sites give a constant correction, so the covariates only flag cells.")
    slope = _slope(network, sound, len(layout.cells.flat) == len(found) == 1)
    rows = np.array([x.shift + slope.value * x.lever for x in sound])
    scatter = float(np.mean([x.spread for x in sound]))
    field = network.field(rows, _noise(rows, found), scatter, is_flat=not layout.has_positions)
    scale = _Scale(source.tail, is_ratio)
    variables = _maps(model, layout, on_cells, field, slope, scale)
    variables |= _of_sites(layout, found, rows, field, scale)
    _warn_of_sites(names, variables, is_ratio)
    of_one = f"the site {names[0]}" if names.dtype.kind in "USO" else "one site"
    against = of_one if len(names) == 1 else f"{len(names):,} sites"
    against = f"satellite passes at {against}" if measured.is_passes else against
    attrs = source.attrs | {
        "correction_kind": "ratio" if is_ratio else "difference",
        "description": f"calibrated against {against}{covariates.in_words()}",
    }
    return _result(layout.cells.grid, variables, names, attrs)


def _site_covariates(
    covariates: Covariates,
    on_cells: dict[str, xr.Variable],
    measured: Series,
    layout: Layout,
    found: list[Match],
) -> NDArray:
    """(sites, covariates): a site's own coordinate, or else the value in its cell."""
    sites, cells = (np.array(x) for x in zip(*((x.site, x.cell) for x in found), strict=True))
    own = covariates.own_coordinates(measured.cells)
    columns = {
        name: layout.sites.pick(own[name], sites, SITE)
        if name in own
        else layout.cells.pick(values, cells, SITE)
        for name, values in on_cells.items()
    }
    return places.stacked(columns, {SITE: len(found)}).values


def _usable(names: NDArray, estimates: list[Estimate | None], covariates: NDArray) -> NDArray:
    faults = {
        "has storms that are zero or all equal": np.array([x is None for x in estimates]),
        "has no value of a covariate": ~np.isfinite(covariates).all(axis=1),
    }
    said = [f"Each of {listing(names[x])} {text}" for text, x in faults.items() if x.any()]
    if not len(used := np.flatnonzero(~np.any(list(faults.values()), axis=0))):
        raise ValueError(f"No site can calibrate the model. {'. '.join(said)}. Check those values.")
    for text in said:
        notify(f"{text}, and was left out.")
    return used


def _noise(rows: NDArray, found: list[Match]) -> NDArray:
    """Each site's sampling variance, drawn halfway to what is usual for its number of storms."""
    own, counts = jackknife_variance(rows), np.array([x.storms.compared for x in found])
    return (own + np.mean(own * counts) / counts) / 2


def _slope(network: Network, estimates: list[Estimate], is_own: bool) -> Slope:
    """One slope serves the whole map. It is 0 unless the sites show another."""
    rows = np.array([x.log_stretch for x in estimates])
    network = Network(network.points, network.covariates, is_own)
    noise = np.full(len(rows), jackknife_variance(rows).mean())
    field = network.field(rows, noise, _SLOPE_SCATTER, is_flat=True)
    (mean,) = kriging.predict([field], network.around(network.points[:1], network.covariates[:1]))
    value, sampling = mean.rows[0, 0], jackknife_variance(mean.rows)[0]
    doubt = sampling + mean.variance[0] / (len(rows) + 1)
    share = _SLOPE_SPREAD**2 / (_SLOPE_SPREAD**2 + sampling)
    used = share * value if value**2 > _SHOWN * doubt else 0.0
    error = np.sqrt(mean.variance[0] + share * sampling + (share * value - used) ** 2)
    lever = float(np.mean([x.lever for x in estimates]))
    return Slope(float(np.expm1(used)), float(np.exp(used) * error), lever)


class _Scale(NamedTuple):
    """From what is kriged, in the upper tail, to a ratio or a difference."""

    tail: Tail
    is_ratio: bool

    def of(self, name: str, values: NDArray, errors: NDArray) -> Arrays:
        values = np.exp(self.tail.turn(values)) if self.is_ratio else self.tail.turn(values)
        return {name: values, f"{name}_se": errors * values if self.is_ratio else errors}


def _maps(
    model: Series,
    layout: Layout,
    on_cells: dict[str, xr.Variable],
    field: Field,
    slope: Slope,
    scale: _Scale,
) -> dict[str, xr.Variable]:
    cells, points = layout.cells, layout.cells.input
    if model.values.chunks:
        points = points._replace(variable=points.variable.chunk())
    step = cells.spacing * (len(cells.grid.sizes) > 1)
    maps = map_cells(
        functools.partial(_corrections, field, slope, scale, step),
        {
            "points": points,
            "covariates": Input(places.stacked(on_cells, cells.grid.sizes), (COVARIATES,)),
        },
        floats("correction", "correction_se") | FLAGS,
    )
    scalars = {"slope": slope.value, "slope_se": slope.error, "lever": scale.tail.turn(slope.lever)}
    return maps | {f"correction_{name}": xr.Variable((), x) for name, x in scalars.items()}


def _corrections(
    field: Field, slope: Slope, scale: _Scale, step: float, /, points: NDArray, covariates: NDArray
) -> Arrays:
    is_placed = np.isfinite(np.column_stack([points, covariates])).all(axis=1)
    around = field.network.around(np.nan_to_num(points), np.nan_to_num(covariates), step)
    (found,) = kriging.predict([field], around)
    results = scale.of(
        "correction", found.rows[:, 0], np.hypot(found.error, slope.lever * slope.error)
    )
    status = np.where(is_placed, Status.OK, Status.MISSING_INPUT)
    return blank_failures(
        results | {"caution": around.with_cautions_of(field.left_out.caution)}, status
    )


def _of_sites(
    layout: Layout, found: list[Match], rows: NDArray, field: Field, scale: _Scale
) -> dict[str, xr.Variable]:
    columns = scale.of("site_correction", rows[:, 0], np.sqrt(jackknife_variance(rows)))
    columns |= scale.of("site_correction_predicted", *field.left_out[:2])
    columns |= {
        "site_disagrees": field.left_out.disagrees.astype(np.int8),
        "site_distance": np.array([x.distance for x in found]),
        "site_years": np.array([x.storms.years for x in found]),
        "site_storms": np.array([x.storms.compared for x in found], np.int32),
        "site_correlation": np.array([x.correlation for x in found]),
        "site_step": np.array([x.step / HOUR for x in found]),
    }
    variables = {name: xr.Variable("site", x) for name, x in columns.items()}
    cells, grid = np.array([x.cell for x in found]), layout.cells.grid
    for name, labels in grid.coords.coords.items():
        if name in grid.sizes or name in find_positions(grid.coords.coords):
            own = layout.cells.pick(labels.variable.to_base_variable(), cells, SITE).values
            variables[f"matched_{name}"] = xr.Variable(
                "site", own, {"long_name": f"{name} of the site's cell"}
            )
    peaks = np.full((3, len(found), columns["site_storms"].max()), np.nan)
    for k, paired in enumerate(x.storms for x in found):
        peaks[:, k, : paired.compared] = np.array(paired[:3])[:, : paired.compared]
    variables["storm_time"] = xr.Variable(("site", "storm"), Calendar().times(peaks[0]))
    for name, values in zip(("storm_model", "storm_observed"), peaks[1:], strict=True):
        variables[name] = xr.Variable(("site", "storm"), scale.tail.turn(values))
    return variables


def _warn_of_sites(names: NDArray, variables: dict[str, xr.Variable], is_ratio: bool) -> None:
    own = variables["site_correction"].values
    doubts = {
        "disagrees with that of the other sites. Check its height, exposure and units, and leave "
        "it out if it is faulty": variables["site_disagrees"].values == 1,
        "comes from measurements that hardly correlate with the model. Check their times and "
        "position": variables["site_correlation"].values < _UNRELATED,
        f"is a factor of more than {_SUSPECT_RATIO:g}. Check the units and the averaging time": (
            is_ratio & ((own > _SUSPECT_RATIO) | (own < 1 / _SUSPECT_RATIO))
        ),
    }
    for text, is_doubted in doubts.items():
        if is_doubted.any():
            notify(f"The correction at {listing(names[is_doubted])} {text}.")


def _result(
    grid: Grid, variables: dict[str, xr.Variable], names: NDArray, attrs: dict[str, Any]
) -> xr.Dataset:
    if attrs["correction_kind"] == "difference":
        for name in (x for x in variables if "correction" in x and "slope" not in x):
            variables[name].attrs = {"units": attrs["source_units"] or "1"}
    coords, sizes = grid.coords, grid.sizes
    if "site" in (*sizes, *coords.coords):  # the model's own cells are named places
        coords = (
            coords.rename(site="cell_site") if "site" in (*coords.dims, *coords.coords) else coords
        )
        sizes = {"cell_site" if dim == "site" else dim: size for dim, size in sizes.items()}
        for name in ("correction", "correction_se", *FLAGS):
            variables[name] = xr.Variable(tuple(sizes), variables[name].data, variables[name].attrs)
    return Grid(sizes, coords, grid.links, attrs).result(CALIBRATION, variables, {"site": names})
