"""`calibration`: from the storms that sites and a model share, to a correction in every cell."""

import functools
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xrextremes.core.cells import FLAGS, Arrays, Input, floats, map_cells
from xrextremes.core.flags import Status
from xrextremes.core.notices import listing, notify
from xrextremes.core.results import CALIBRATION, Grid
from xrextremes.core.signs import stops_at_zero
from xrextremes.measurements import kriging, passes, places, storms
from xrextremes.measurements.covariates import COVARIATES, Covariates, stacked
from xrextremes.measurements.kriging import Field, Network
from xrextremes.measurements.layout import Layout
from xrextremes.measurements.matching import Match, matches
from xrextremes.measurements.observations import SITE, Series, read_observed
from xrextremes.measurements.places import Points
from xrextremes.measurements.site_table import Scale, site_variables, warn_of_sites
from xrextremes.measurements.storms import Estimate
from xrextremes.models.datasets import blank_failures
from xrextremes.models.pooling.widths import jackknife
from xrextremes.sampling.series import SeriesOptions, Source, select_source

# Before any site is seen: how far the slope may be from 0, and how much it differs between places.
_SLOPE_SPREAD, _SLOPE_SCATTER = 0.3, 0.1
_SHOWN = 2.0  # the squared z-score from which a slope is used, as by Akaike's criterion


class Slope(NamedTuple):
    value: float
    error: float
    lever: float  # the sites' mean


class Site(NamedTuple):
    match: Match
    estimate: Estimate
    covariates: NDArray


def calibration(
    data: xr.DataArray | xr.Dataset, observed: Any, covariates: Any, var: Hashable, tail: str
) -> xr.Dataset:
    source = select_source(data, SeriesOptions(var=var, tail=tail))
    model, covariates = Series.of(source, "The model"), Covariates.checked(covariates)
    if model.track is not None or model.is_passes:
        raise ValueError(
            "Call calibration() on the model's series, and give the tracks as observed=."
        )
    on_cells = covariates.at_cells(model.cells)
    measured = read_observed(observed, model, covariates.maps)
    if measured.track is not None:
        measured = passes.as_sites(measured, model.cells)
    of_sites, layout = (
        covariates.coordinates_of(measured.cells),
        Layout.of(model.cells, measured.cells),
    )
    matched = matches(model, measured, layout, source.tail)
    scale = Scale(source.tail, _is_ratio(source, matched))
    sites = _usable(layout, matched, on_cells, of_sites, scale.is_ratio)
    matched, estimates = [x.match for x in sites], [x.estimate for x in sites]

    points = np.array([layout.point_of(x.site, x.cell, x.distance) for x in matched])
    is_grid = len(layout.cells.grid.sizes) > 1
    network = Network.of(points, np.array([x.covariates for x in sites]), not is_grid)
    if covariates.maps and len(network.places) < kriging.FEWEST_FOR_FIELD:
        notify(
            "One or two sites give a constant correction, so the covariates don't change it. They "
            "are only used to flag cells that are unlike the sites."
        )
    slope = _slope(network, estimates, layout.is_one_place)
    rows = np.array([x.shift + slope.value * x.lever for x in estimates])
    scatter = float(np.mean([x.spread for x in estimates]))
    field = network.field(rows, _noise(rows, matched), scatter, is_flat=not layout.has_positions)

    variables = _maps(layout.cells, bool(model.values.chunks), on_cells, field, slope, scale)
    variables |= site_variables(layout.cells, matched, rows, field.left_out, scale)
    numbers = [x.site for x in matched]
    warn_of_sites(layout.in_words(numbers), variables, scale.is_ratio)
    names = places.names_of(layout.sites.grid)[numbers]
    attrs = source.attrs | {
        "correction_kind": "ratio" if scale.is_ratio else "difference",
        "description": _description(names, measured.is_passes) + covariates.in_words(),
    }
    return _result(layout.cells.grid, variables, names, attrs)


def _is_ratio(source: Source, matched: list[Match]) -> bool:
    """A ratio needs a true zero, which temperatures and heights over a datum lack."""
    words = (source.array.attrs.get(key, "") for key in ("long_name", "standard_name"))
    is_amount = stops_at_zero(source.attrs | {"source_long_name": " ".join(map(str, words))})
    return is_amount and all(source.tail.turn(x.storms.typical) >= 0 for x in matched)


def _usable(
    layout: Layout,
    matched: list[Match],
    on_cells: dict[str, xr.Variable],
    of_sites: dict[str, xr.Variable],
    is_ratio: bool,
) -> list[Site]:
    """A site's covariate is its own coordinate, or else the value in its cell."""
    numbers, cells = np.array([(x.site, x.cell) for x in matched]).T
    columns = {name: layout.cells.pick(x, cells, SITE) for name, x in on_cells.items()}
    columns |= {name: layout.sites.pick(x, numbers, SITE) for name, x in of_sites.items()}
    covariates = stacked(columns, {SITE: len(matched)}).values
    estimates = [storms.estimate(x.storms, is_ratio) for x in matched]
    faults = {"the storms are zero or all equal": np.array([x is None for x in estimates])}
    for name, values in zip(columns, covariates.T, strict=False):
        faults[f"the covariate {name!r} is missing"] = ~np.isfinite(values)
    said = [
        f"At {listing(layout.in_words(numbers[is_faulty].tolist()))}, {text}."
        for text, is_faulty in faults.items()
        if is_faulty.any()
    ]
    sites = [
        Site(match, estimate, values)
        for match, estimate, values in zip(matched, estimates, covariates, strict=True)
        if estimate and np.isfinite(values).all()
    ]
    if not sites:
        raise ValueError(f"No site can calibrate the model. {' '.join(said)} Check those values.")
    for text in said:
        notify(f"{text} The calibration leaves out such sites.")
    return sites


def _noise(rows: NDArray, matched: list[Match]) -> NDArray:
    """Each site's sampling variance, drawn halfway to what is usual for its number of storms."""
    variance, counts = jackknife(rows, rows), np.array([x.storms.compared for x in matched])
    return (variance + np.mean(variance * counts) / counts) / 2


def _slope(network: Network, estimates: list[Estimate], is_one_place: bool) -> Slope:
    """One slope serves the whole map. It is 0 unless the sites show another."""
    rows = np.array([x.log_stretch for x in estimates])
    network = Network(network.points, network.covariates, is_one_place)
    noise = np.full(len(rows), jackknife(rows, rows).mean())
    field = network.field(rows, noise, _SLOPE_SCATTER, is_flat=True)
    (mean,) = kriging.predict([field], network.around(network.points[:1], network.covariates[:1]))
    value, sampling = mean.rows[0, 0], jackknife(mean.rows, mean.rows)[0]
    doubt = sampling + mean.variance[0] / (len(network.places) + 1)
    share = _SLOPE_SPREAD**2 / (_SLOPE_SPREAD**2 + sampling)
    used = share * value if value**2 > _SHOWN * doubt else 0.0
    error = np.sqrt(mean.variance[0] + share * sampling + (share * value - used) ** 2)
    lever = float(np.mean([x.lever for x in estimates]))
    return Slope(float(np.expm1(used)), float(np.exp(used) * error), lever)


def _maps(
    cells: Points,
    is_lazy: bool,
    on_cells: dict[str, xr.Variable],
    field: Field,
    slope: Slope,
    scale: Scale,
) -> dict[str, xr.Variable]:
    inputs = {"points": cells.input(is_lazy)}
    inputs["covariates"] = Input(stacked(on_cells, cells.grid.sizes), (COVARIATES,))
    function = functools.partial(_corrections, field, slope, scale, cells.step)
    maps = map_cells(function, inputs, floats("correction", "correction_se") | FLAGS)
    scalars = {"slope": slope.value, "slope_se": slope.error, "lever": scale.tail.turn(slope.lever)}
    return maps | {f"correction_{name}": xr.Variable((), x) for name, x in scalars.items()}


def _corrections(
    field: Field, slope: Slope, scale: Scale, step: float, /, points: NDArray, covariates: NDArray
) -> Arrays:
    is_placed = np.isfinite(np.column_stack([points, covariates])).all(axis=1)
    around = field.network.around(np.nan_to_num(points), np.nan_to_num(covariates), step)
    (kriged,) = kriging.predict([field], around)
    error = np.hypot(kriged.error, slope.lever * slope.error)
    results = scale.of("correction", kriged.rows[:, 0], error)
    results["caution"] = around.with_cautions_of(field.left_out.caution)
    return blank_failures(results, np.where(is_placed, Status.OK, Status.MISSING_INPUT))


def _description(names: NDArray, is_passes: bool) -> str:
    one = f"the site {names[0]}" if names.dtype.kind in "USO" else "one site"
    sites = one if len(names) == 1 else f"{len(names):,} sites"
    return f"calibrated against {'satellite passes at ' if is_passes else ''}{sites}"


def _result(
    grid: Grid, variables: dict[str, xr.Variable], names: NDArray, attrs: dict[str, Any]
) -> xr.Dataset:
    if attrs["correction_kind"] == "difference":
        for name in (x for x in variables if "correction" in x and "slope" not in x):
            variables[name].attrs = {"units": attrs["source_units"] or "1"}
    # The model's own cells may be named places, and `site` is needed for the measured ones.
    sizes = {"cell_site" if dim == "site" else dim: size for dim, size in grid.sizes.items()}
    is_taken = "site" in (*grid.coords.dims, *grid.coords.coords)
    coords = grid.coords.rename(site="cell_site") if is_taken else grid.coords
    for name in ("correction", "correction_se", *FLAGS):
        variables[name] = xr.Variable(tuple(sizes), variables[name].data, variables[name].attrs)
    return Grid(sizes, coords, grid.links, attrs).result(CALIBRATION, variables, {"site": names})
