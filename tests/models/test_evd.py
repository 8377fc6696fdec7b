"""Values from R's evd on seeded synthetic samples, which `evd/write.R` wrote. They need no data."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tests import synthetic

FOLDER = Path(__file__).parents[1] / "evd"
SAMPLES = pd.read_csv(FOLDER / "samples.csv", index_col="sample").value
VALUES = pd.read_csv(FOLDER / "values.csv", index_col=[0, 1, 2]).value.sort_index()
SHAPES = ("-0.25", "0", "0.2")
OUR_NAMES = {"loc": "location", "loctrend": "location_trend"}


def sample_of(name):
    values = SAMPLES[name].to_numpy()
    if name.startswith("peaks"):
        return synthetic.series(values, freq="91D").ev.as_peaks(10, years=30)
    return xr.DataArray(values, dims="year").ev.as_maxima("year")


def assert_matches(fit, expected):
    assert fit.log_likelihood.item() == pytest.approx(expected["log_likelihood"], abs=1e-5)
    for name in (
        x.removesuffix("_se") for x in expected.index if x.endswith("_se") and x != "level_se"
    ):
        ours, error = OUR_NAMES.get(name, name), expected[f"{name}_se"]
        assert fit[ours].item() == pytest.approx(expected[name], abs=2e-3 * error)
        assert fit[f"{ours}_se"].item() == pytest.approx(error, rel=2e-3)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(
    ("kind", "model"),
    [("maxima", "gev"), ("maxima", "gumbel"), ("peaks", "gpd"), ("peaks", "exponential")],
)
def test_fits(kind, model, shape):
    name = f"{kind}_{shape}"
    assert_matches(sample_of(name).ev.fit(model), VALUES[name, model])


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(("kind", "model"), [("maxima", "gev"), ("peaks", "gpd")])
def test_levels_and_intervals(kind, model, shape):
    fit, expected = sample_of(f"{kind}_{shape}").ev.fit(), VALUES[f"{kind}_{shape}", model]
    options = {"rate_uncertainty": False} if kind == "peaks" else {}
    delta, profile = (fit.ev.return_levels(50, interval=x, **options) for x in ("delta", "profile"))
    error = expected["level_se"]
    assert delta.interval_width.item() / 3.92 == pytest.approx(error, rel=3e-3)
    for end in ("", "_lower", "_upper"):
        found = profile[f"return_level{end}"].item()
        assert found == pytest.approx(expected[f"level{end}"], abs=3e-3 * error)


def test_a_trend():
    covariate = xr.DataArray(np.linspace(-1, 1, 70), dims="year")
    assert_matches(sample_of("trend").ev.fit(location={"trend": covariate}), VALUES["trend", "gev"])


def test_declustering_and_the_extremal_index():
    series, expected = synthetic.series(SAMPLES["series"].to_numpy()), VALUES["series", "clusters"]
    peaks = series.ev.peaks(2.0005, separation="2D", capacity=200).extremes
    assert peaks.count() == expected["count"]
    assert peaks.sum().item() == pytest.approx(expected["total"])
    for name, options in (("runs", {"separation": "2D"}), ("intervals", {})):
        found = series.ev.extremal_index(2.0005, **options).extremal_index.item()
        assert found == pytest.approx(expected[name], rel=1e-6)
