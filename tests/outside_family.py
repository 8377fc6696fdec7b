"""A family defined outside the package: the exponential law of peaks, under other names."""

from dataclasses import dataclass

import numpy as np

from xrextremes.core.cells import floats
from xrextremes.core.flags import TailType
from xrextremes.core.kinds import PEAKS
from xrextremes.core.results import inputs_of
from xrextremes.core.variables import DATA
from xrextremes.models import fitting
from xrextremes.models.family import Family, Model, Parameter
from xrextremes.models.intervals.delta import DELTA


@dataclass(frozen=True)
class DecayLaw:
    threshold: np.ndarray
    excess: np.ndarray
    covariance: np.ndarray
    freedom = floor = None

    @property
    def shape(self):
        return np.where(np.isnan(self.excess[:, 0]), np.nan, 0.0)

    shape_error = shape

    def level(self, reduced):
        return self.threshold + self.excess * reduced

    def reduced(self, level):
        return (level - self.threshold) / self.excess

    def gradient(self, reduced):
        return reduced[..., None]


def estimate(spec, seen, batch):
    excess = np.nansum(seen.samples.values, axis=1) / seen.size - batch["threshold"]
    return {
        "mean_excess": excess,
        "mean_excess_se": excess / np.sqrt(seen.size),
        "covariance": (excess**2 / seen.size)[:, None, None],
        "log_likelihood": -seen.size * (np.log(excess) + 1),
        "shape": np.zeros(len(excess)),
        "tail_type": np.full(len(excess), TailType.LIGHT),
        "n_parameters": np.ones(len(excess)),
    }


class Decay(Family):
    name = "decay"
    title = "a decay"
    models = (
        Model(name="decay", label="Decay", description="decay", samples=(PEAKS,), shape="zero"),
    )
    parameters = (
        Parameter(name="mean_excess", label="Mean excess", description="mean excess", units=DATA),
    )

    def intervals(self, spec):
        return {"delta": DELTA}

    def fit(self, sample, spec, held_shape):
        outputs = fitting.estimate_outputs(["mean_excess"], 1) | floats("shape") | fitting.CODES
        return fitting.fit_cells(self, sample, spec, estimate, {}, outputs)

    def law_inputs(self, fit, spec):
        return super().law_inputs(fit, spec) | inputs_of(fit, "threshold")

    def law(self, spec, fitted):
        columns = (fitted[name][:, None] for name in ("threshold", "mean_excess"))
        return DecayLaw(*columns, fitted["covariance"])
