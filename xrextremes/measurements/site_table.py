"""What a calibration records of each site, and the doubts that it warns of."""

from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xrextremes.core.calendars import HOUR, Calendar
from xrextremes.core.cells import Arrays
from xrextremes.core.geography import find_positions
from xrextremes.core.notices import listing, notify
from xrextremes.core.tails import Tail
from xrextremes.measurements.kriging import LeftOut
from xrextremes.measurements.matching import Match
from xrextremes.measurements.observations import SITE
from xrextremes.measurements.places import Points
from xrextremes.models.pooling.widths import jackknife

_UNRELATED = 0.3  # correlation under which a site's weather is not the model's
_SUSPECT_RATIO = 2.0


class Scale(NamedTuple):
    """From what is kriged, in the upper tail, to a ratio or a difference."""

    tail: Tail
    is_ratio: bool

    def of(self, name: str, values: NDArray, errors: NDArray) -> Arrays:
        values = np.exp(self.tail.turn(values)) if self.is_ratio else self.tail.turn(values)
        return {name: values, f"{name}_se": errors * values if self.is_ratio else errors}


def site_variables(
    cells: Points, sites: list[Match], rows: NDArray, left_out: LeftOut, scale: Scale
) -> dict[str, xr.Variable]:
    columns = scale.of("site_correction", rows[:, 0], np.sqrt(jackknife(rows, rows)))
    columns |= scale.of("site_correction_predicted", left_out.value, left_out.error)
    columns |= {
        "site_disagrees": left_out.disagrees.astype(np.int8),
        "site_distance": np.array([x.distance for x in sites]),
        "site_years": np.array([x.storms.years for x in sites]),
        "site_storms": np.array([x.storms.compared for x in sites], np.int32),
        "site_correlation": np.array([x.correlation for x in sites]),
        "site_step": np.array([x.step / HOUR for x in sites]),
    }
    variables = {name: xr.Variable("site", x) for name, x in columns.items()}
    return variables | _matched_cells(cells, sites) | _paired_storms(sites, scale.tail)


def _matched_cells(cells: Points, sites: list[Match]) -> dict[str, xr.Variable]:
    coords, numbers = cells.grid.coords.coords, np.array([x.cell for x in sites])
    return {
        f"matched_{name}": xr.Variable(
            "site",
            cells.pick(coords[name].variable.to_base_variable(), numbers, SITE).values,
            {"long_name": f"{name} of the site's cell"},
        )
        for name in dict.fromkeys([*find_positions(coords), *cells.grid.sizes])
        if name in coords
    }


def _paired_storms(sites: list[Match], tail: Tail) -> dict[str, xr.Variable]:
    padded = np.full((3, len(sites), max(x.storms.compared for x in sites)), np.nan)
    for k, storms in enumerate(x.storms for x in sites):
        paired = np.array([storms.seconds, storms.model, storms.observed])
        padded[:, k, : storms.compared] = paired[:, : storms.compared]
    arrays = {
        "storm_time": Calendar().times(padded[0]),
        "storm_model": tail.turn(padded[1]),
        "storm_observed": tail.turn(padded[2]),
    }
    return {name: xr.Variable(("site", "storm"), x) for name, x in arrays.items()}


def warn_of_sites(names: list[str], variables: dict[str, xr.Variable], is_ratio: bool) -> None:
    correction = variables["site_correction"].values
    is_large = is_ratio & ((correction > _SUSPECT_RATIO) | (correction < 1 / _SUSPECT_RATIO))
    doubts = [
        (
            variables["site_disagrees"].values == 1,
            "disagrees with that of the other sites. Check its height, exposure and units, and "
            "leave it out if it is faulty",
        ),
        (
            variables["site_correlation"].values < _UNRELATED,
            "comes from measurements that hardly correlate with the model. Check their times and "
            "position",
        ),
        (
            is_large,
            f"is a factor of more than {_SUSPECT_RATIO:g}. Check the units and the averaging time",
        ),
    ]
    for is_doubted, text in doubts:
        if is_doubted.any():
            notify(f"The correction at {listing(np.array(names)[is_doubted])} {text}.")
