"""The one kriging, of a calibration's corrections and of the stations' fits.

A site's value is a linear function of the covariates, plus a Gaussian field, plus a nugget, plus
the site's sampling error. Estimates come as rows of a jackknife: the value from all data, and then
without each group of times. Kriging carries the rows along, so storms that the sites share count
once in the result's sampling error.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import inv
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist
from scipy.special import ndtri, stdtrit

from xrextremes.core.flags import Caution, caution_where
from xrextremes.measurements import variogram
from xrextremes.measurements.variogram import Variogram
from xrextremes.models.pooling.widths import jackknife

FEWEST_FOR_FIELD = 3  # sites; fewer give a constant
SAME_PLACE = 0.1  # km
_NEIGHBOURS = 20  # from which a variance is worked out. The estimate itself uses all sites
_ELEMENTS = 2**17  # distances at a time, which stay in cache
_FAR_SPACINGS = 2.0  # times the distance within which nine sites in ten have a neighbour
_FURTHEST, _FROM_FEW = 500.0, 200.0  # km: never near, and not near to one or two sites
_RANGE_MARGIN = 0.1  # share of a covariate's range by which a cell may lie outside it
_DISAGREEING = 0.01  # the test's level, over all sites of a network together


class Prediction(NamedTuple):
    rows: NDArray  # (places, 1 + groups)
    variance: NDArray  # of the difference between places, without the sites' sampling error

    @property
    def error(self) -> NDArray:
        return np.sqrt(self.variance + jackknife(self.rows, self.rows))


@dataclass(frozen=True)
class Surroundings:
    """Some places, and their nearest sites."""

    points: NDArray
    design: NDArray
    sites: NDArray  # (places, k), in the order of their numbers
    distances: NDArray
    caution: NDArray

    @cached_property
    def weights(self) -> NDArray:
        """By inverse distance, fading out at the furthest site so that maps have no seams."""
        furthest = self.distances.max(axis=1, keepdims=True) + SAME_PLACE
        fading = 1 / furthest if self.sites.shape[1] == _NEIGHBOURS else 0.0
        weights = (1 / (self.distances + SAME_PLACE / 2) - fading) ** 2
        return weights / weights.sum(axis=1, keepdims=True)

    def with_cautions_of(self, sites: NDArray) -> NDArray:
        """The places' own cautions, and those of the sites that have most of their weight."""
        caution = self.caution
        for code in (x for x in Caution if (sites & int(x)).any()):
            share = (self.weights * (sites & int(code) != 0)[self.sites]).sum(axis=1)
            caution = caution | caution_where(share > 0.5, code)
        return caution


@dataclass(frozen=True)
class Network:
    """Sites, as (sites, 3) points in km and (sites, covariates) values.

    If it `is_exact`, a place that coincides with a site shares that site's nugget.
    """

    points: NDArray
    covariates: NDArray
    is_exact: bool

    @classmethod
    def of(cls, points: NDArray, covariates: NDArray, is_exact: bool) -> "Network":
        """Sites that nearly coincide, such as the sensors of one mast, get the same point."""
        together = KDTree(points).query_ball_point(points, SAME_PLACE)
        return cls(points[[min(sites) for sites in together]], covariates, is_exact)

    @cached_property
    def places(self) -> NDArray:
        return np.unique(self.points, axis=0)

    @cached_property
    def reach(self) -> float:
        """The distance from every site beyond which a place is far."""
        if len(self.places) == 1:
            return _FROM_FEW
        apart = float(np.quantile(KDTree(self.places).query(self.places, [2])[0], 0.9))
        is_few = len(self.places) < FEWEST_FOR_FIELD
        return min(_FAR_SPACINGS * apart, _FROM_FEW if is_few else _FURTHEST)

    def design(self, covariates: NDArray) -> NDArray:
        """An intercept, and the standardised covariates that vary between enough sites.

        A slope from few sites is followed only a little way out of their range: by one more width
        of the range for each site beyond three.
        """
        sites, spare = self.covariates, len(self.places) - FEWEST_FOR_FIELD
        is_used, room = (np.ptp(sites, axis=0) > 0) & (spare >= 0), spare * np.ptp(sites, axis=0)
        followed = np.clip(covariates, sites.min(axis=0) - room, sites.max(axis=0) + room)
        standard = (followed - sites.mean(axis=0))[:, is_used] / sites.std(axis=0)[is_used]
        return np.column_stack([np.ones(len(covariates)), standard])

    def around(self, points: NDArray, covariates: NDArray, step: float = 0.0) -> Surroundings:
        """`step` is the places' own spacing, within which none is far from a site."""
        tree, count = KDTree(self.points), min(_NEIGHBOURS, len(self.points))
        distances, sites = tree.query(points, range(1, count + 1))
        lowest, highest = self.covariates.min(axis=0), self.covariates.max(axis=0)
        beyond = np.maximum(lowest - covariates, covariates - highest)
        is_outside = (beyond > _RANGE_MARGIN * (highest - lowest)).any(axis=1)
        caution = caution_where(distances[:, 0] > max(self.reach, step), Caution.FAR_FROM_SITES)
        caution |= caution_where(is_outside, Caution.OUTSIDE_COVARIATES)
        order = np.argsort(sites, axis=1)
        sites, distances = (np.take_along_axis(x, order, 1) for x in (sites, distances))
        return Surroundings(points, self.design(covariates), sites, distances, caution)

    def field(
        self, rows: NDArray, noise: NDArray, scatter: float, is_flat: bool = False
    ) -> "Field":
        """`scatter` is how much sites would be expected to differ, before they are seen."""
        centre, design = float(rows[:, 0].mean()), self.design(self.covariates)
        rows, noise = (rows - centre) / scatter, noise / scatter**2
        design = design[:, :1] if is_flat else design
        has_field = len(self.places) >= FEWEST_FOR_FIELD and not is_flat
        noise = noise + _variance_at_one_place(self.points, rows[:, 0])
        model = variogram.estimate(self.points, design, rows[:, 0], noise, has_field)
        precision = inv(model.of_sites(cdist(self.points, self.points), noise), overwrite_a=True)
        weighted = precision @ design
        covariance = np.linalg.inv(design.T @ weighted + np.diag(variogram.slope_precision(design)))
        coefficients = covariance @ weighted.T @ rows
        duals = precision @ (rows - design @ coefficients)
        own_precision = precision.diagonal() - np.einsum(
            "ip,pq,iq->i", weighted, covariance, weighted
        )
        own_precision = own_precision if len(rows) > 1 else np.full(1, np.nan)
        errors = duals[:, 0] / own_precision
        left_out = LeftOut(
            centre + scatter * (rows[:, 0] - errors),
            scatter / np.sqrt(own_precision),
            _disagrees(errors, own_precision, float(rows[:, 0] @ duals[:, 0]), noise),
        )
        return Field(
            self, centre, scatter, model, design, noise, coefficients, covariance, duals, left_out
        )


def _variance_at_one_place(points: NDArray, values: NDArray) -> NDArray:
    """Sites at one place differ by their instruments, which counts as their noise."""
    _, place, counts = np.unique(points, axis=0, return_inverse=True, return_counts=True)
    apart = values - (np.bincount(place, values) / counts)[place]
    return (np.bincount(place, apart**2) / np.maximum(counts - 1, 1))[place]


class LeftOut(NamedTuple):
    """Each site as the others predict it."""

    value: NDArray
    error: NDArray  # the standard error of its difference from the site's own value
    disagrees: NDArray

    @property
    def caution(self) -> NDArray:
        return caution_where(self.disagrees, Caution.ODD_SITE)


def _disagrees(errors: NDArray, precision: NDArray, total: float, noise: NDArray) -> NDArray:
    """Each error is held against the scatter of the other sites, since it inflates that of all."""
    count, squares = len(errors), errors**2 * precision
    if count < FEWEST_FOR_FIELD:
        return np.zeros(count, bool)
    chance = 1 - _DISAGREEING / (2 * count)
    is_apart = squares * (count - 2) > stdtrit(count - 2, chance) ** 2 * (total - squares)
    return is_apart & (errors**2 > ndtri(chance) ** 2 * (noise + noise.mean() / (count - 1)))


@dataclass(frozen=True)
class Field:
    """A quantity at every place. All but `left_out` is in units of `scatter`, from `centre`."""

    network: Network
    centre: float
    scatter: float
    model: Variogram
    design: NDArray
    noise: NDArray
    coefficients: NDArray  # (terms, 1 + groups)
    covariance: NDArray  # of the coefficients
    duals: NDArray  # (sites, 1 + groups): what each site's covariance with a place multiplies
    left_out: LeftOut


def predict(fields: list[Field], places: Surroundings) -> list[Prediction]:
    """The fields of one network at these places."""
    network = fields[0].network
    rows = [places.design[:, : x.design.shape[1]] @ x.coefficients for x in fields]
    step = max(1, _ELEMENTS // len(network.points))
    for some in (slice(start, start + step) for start in range(0, len(places.points), step)):
        distances = cdist(places.points[some], network.points)
        for kriged, field in zip(rows, fields, strict=True):
            kriged[some] += field.model.between(distances) @ field.duals
    # Places that follow each other often have the same neighbours, which are then solved once.
    is_new = np.append(True, (places.sites[1:] != places.sites[:-1]).any(axis=1))
    groups, group = places.sites[is_new], np.cumsum(is_new) - 1
    nearby = network.points[groups]
    apart = np.sqrt(sum((x[:, None] - x[..., None]) ** 2 for x in np.moveaxis(nearby, -1, 0)))
    is_same_place = (places.distances < SAME_PLACE) & network.is_exact
    is_same_place &= places.distances == places.distances.min(axis=1, keepdims=True)
    predictions = []
    for kriged, field in zip(rows, fields, strict=True):
        model, (at, which) = field.model, np.nonzero(is_same_place)
        np.add.at(kriged, at, model.nugget * field.duals[places.sites[at, which]])
        shared = model.between(places.distances) + model.nugget * is_same_place
        precision = np.linalg.inv(model.of_sites(apart, field.noise[groups]))
        weights = np.einsum("cij,cj->ci", precision[group], shared)
        design = places.design[:, : field.design.shape[1]]
        unmatched = design - np.einsum("ck,ckp->cp", weights, field.design[places.sites])
        variance = model.sill + model.nugget - (weights * shared).sum(axis=1)
        variance += np.einsum("cp,pq,cq->c", unmatched, field.covariance, unmatched)
        variance -= (weights**2 * field.noise[places.sites]).sum(axis=1)  # the jackknife has this
        scatter = field.scatter
        predictions.append(
            Prediction(field.centre + scatter * kriged, scatter**2 * variance.clip(0))
        )
    return predictions
