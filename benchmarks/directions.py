"""The directional model on synthetic storms: 30 years, 36 directions, the 10 largest."""

import numpy as np
import xarray as xr

from benchmarks.common import misses, percent, table
from tests import synthetic

CELLS = 1000


def measure(concentration, seed):
    storms = synthetic.directional_storms(CELLS, 30, concentration, seed)
    sample = storms.chunk(cell=CELLS // 4).ev.as_maxima("year", rank_dim="rank").persist()
    fit, true_model = (sample.ev.fit(harmonics=h).compute() for h in ((3, 2, 0), (2, 1, 0)))
    location, scale, shape = synthetic.directional_truth(synthetic.SECTORS)
    truth = xr.DataArray(synthetic.gev_level(50, shape, location, scale), dims="direction")
    naive = fit.assign(covariance=fit.naive_covariance)
    chosen = sample.ev.fit(harmonics="auto").compute()
    sandwich, plain, selected = (
        100 - sum(misses(f.ev.return_levels(50), truth)) for f in (fit, naive, chosen)
    )
    richer = sample.ev.fit(harmonics=(3, 2, 1)).compute()
    tests = [
        percent(one.ev.compare(other).pvalue < 0.05)
        for one, other in ((fit, true_model), (richer, fit))
    ]
    design = fit.ev.design_levels(50)
    future = synthetic.directional_storms(40, 500, concentration, seed + 1, r=1).values[:, 0]
    years = future.transpose(0, 2, 1).reshape(-1, len(synthetic.SECTORS))

    def exceeded(levels):
        shares = [(years > own).any(axis=1).mean() for own in levels.design_level[0].values.T]
        return f"{100 * np.mean(shares):.2f} ({100 * np.median(shares):.2f})"

    orders = np.stack(
        [chosen[f"{name}_harmonics"] for name in ("location", "scale", "shape")], axis=1
    )

    def mean(values):
        return f"{float(values.mean()):.2f} ± {float(values.std()):.2f}"

    return {
        "failed cells": int((fit.status != 0).sum()),
        "location, amplitude 1 (true 3)": mean(fit.location_amplitude[1]),
        "location, amplitude 2 (true 1.2)": mean(fit.location_amplitude[2]),
        "location, phase 1 (true 240°)": mean(fit.location_phase[1]),
        "scale, amplitude 1 (true 0.4)": mean(fit.scale_amplitude[1]),
        "shape (true -0.1)": mean(fit.shape_amplitude[0]),
        "ζ": mean(design.concentration),
        "50-year level covered %: sandwich": f"{sandwich:.1f}",
        "the same, naive covariance": f"{plain:.1f}",
        'the same, harmonics="auto"': f"{selected:.1f}",
        '"auto" finds (2, 1, 0) %': percent((orders == (2, 1, 0)).all(axis=1)),
        "true (2, 1, 0) rejected against (3, 2, 0) %": tests[0],
        "true (3, 2, 0) rejected against (3, 2, 1) %": tests[1],
        "years over a 2% joint design %: mean (median)": exceeded(design),
        "the same, estimation_error=False": exceeded(
            fit.ev.design_levels(50, estimation_error=False)
        ),
    }


def main():
    columns = {f"ζ = {zeta}": measure(zeta, seed=10 * zeta) for zeta in (2, 8)}
    rows = [[key, *(column[key] for column in columns.values())] for key in columns["ζ = 2"]]
    table(f"Directional fits, {CELLS} cells", ["", *columns], rows)
