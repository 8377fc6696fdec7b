"""Published and independently computed values, on real data."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from tests import synthetic

NAMES = ("location", "scale", "shape")


def table(data, name):
    frame = pd.read_csv(data / "textbook" / f"{name}.csv")
    return frame.set_index("Year").to_xarray() if "Year" in frame else frame.iloc[:, 0].to_numpy()


def check(fit, expected, names=NAMES):
    """`names` may map the reference's names to ours."""
    ours = names if isinstance(names, dict) else dict(zip(names, names, strict=True))
    assert fit.status == 0
    assert -fit.log_likelihood.item() == pytest.approx(
        expected["nll"], abs=max(1e-4, 5e-7 * abs(expected["nll"]))
    )
    for (theirs, name), error in zip(ours.items(), expected["se"], strict=True):
        assert fit[name].item() == pytest.approx(expected[theirs], abs=0.01 * error)
        assert fit[f"{name}_se"].item() == pytest.approx(error, rel=5e-3)


def test_port_pirie(data, reference):
    expected, sample = reference["portpirie"], table(data, "portpirie").ev.as_maxima("Year")
    fit = sample.ev.fit()
    check(fit, expected["gev"])
    check(sample.ev.fit("gumbel"), expected["gumbel"], NAMES[:2])
    moments = sample.ev.fit(method="pwm")
    assert_allclose(
        [moments[name] for name in NAMES], [expected["pwm"][name] for name in NAMES], atol=1e-6
    )
    for period, level in expected["levels"].items():
        delta, profile = (
            fit.ev.return_levels(int(period), interval=i) for i in ("delta", "profile")
        )
        assert delta.return_level.item() == pytest.approx(level["level"], abs=1e-4)
        assert delta.interval_width.item() / 3.92 == pytest.approx(level["delta_se"], abs=5e-4)
        bounds = [profile.return_level_lower.item(), profile.return_level_upper.item()]
        assert_allclose(bounds, level["profile"], atol=2e-4)
    assert_allclose(
        [profile.shape_lower, profile.shape_upper], expected["gev"]["shape_profile"], atol=1e-4
    )


def test_klajnmic_levels(reference):
    for case in reference["klajnmic_50_year_levels"]["cases"]:
        maxima = synthetic.gev_maxima(1, 40, 0.0, seed=0)
        fit = maxima.ev.as_maxima("year", per_year=case["per_year"]).ev.fit(min_years=0)
        printed = fit.assign({name: fit[name] * 0 + case[name] for name in NAMES})
        level = printed.ev.return_levels(50, interval=None).return_level.item()
        assert level == pytest.approx(case["level"], abs=0.2)


def test_hard_samples(data):
    for name, case in json.loads(
        (data.parent / "reference" / "hard_gev_samples.json").read_text()
    ).items():
        sample = xr.DataArray(case["values"], dims="year").ev.as_maxima("year")
        fit = sample.ev.fit()
        if name == "tied_minimum":
            assert fit.ev.summary().status == {"ok": 0, "no_maximum": 1}
            level = sample.ev.fit(method="pwm").ev.return_levels(100).return_level.item()
            assert level == pytest.approx(6.13, abs=0.005)
            assert sample.ev.fit(method="penalized").status == 0
        else:
            assert fit.shape.item() == pytest.approx(case["expect"]["shape"], abs=2e-4), name
            assert -fit.log_likelihood.item() == pytest.approx(case["expect"]["nll"], abs=1e-4), (
                name
            )


def test_daily_rain(data, reference):
    expected = reference["rain"]
    fit = synthetic.series(table(data, "rain"), "1914").ev.peaks(30, separation=None).ev.fit()
    assert fit.n_extremes == expected["n"]
    check(fit, expected, NAMES[1:])
    delta, profile = (
        fit.ev.return_levels(100, interval=i, rate_uncertainty=False) for i in ("delta", "profile")
    )
    assert delta.return_level.item() == pytest.approx(expected["level_100"], abs=0.02)
    assert delta.interval_width.item() / 3.92 == pytest.approx(
        expected["delta_se_rate_fixed"], abs=0.02
    )
    bounds = [profile.return_level_lower.item(), profile.return_level_upper.item()]
    assert_allclose(bounds, expected["profile_rate_fixed"], atol=0.06)


def test_buoy(data, reference):
    from pyextremes import get_extremes

    expected, waves = reference["buoy_44007"], xr.load_dataset(data / "series/buoy_44007.nc").hs
    fit = waves.chunk(time=5000).ev.peaks(4.0, separation="48h").ev.fit().compute()
    assert fit.n_extremes == expected["n"]
    assert fit.record_years.item() == pytest.approx(expected["record_years"])
    check(fit, expected, NAMES[1:])
    theirs = get_extremes(waves.to_series(), "POT", threshold=4.0, r="48h")
    assert fit.extremes.dropna("event").values.tolist() == theirs.tolist()
    assert (fit.event_time.dropna("event").values == theirs.index.values).all()


@pytest.mark.parametrize(("quantile", "level"), [(0.95, 11.8), (0.99, 9.4)])
def test_buoy_as_a_max_stable_process(data, quantile, level):
    """The levels are those of an independent two-stage Brown-Resnick fit, to three digits."""
    sample = xr.load_dataset(data / "series/buoy_44007.nc").hs.ev.exceedances(quantile=quantile)
    default = sample.ev.fit().ev.return_levels(100)
    assert default.return_level.item() == pytest.approx(level, rel=0.01)
    assert "shapes_disagree" not in default.ev.summary().caution
    assert "shapes_disagree" in sample.ev.fit(joint=True).ev.summary().caution
    assert sample.ev.fit(joint="auto").shape == default.shape
    is_low = default.return_level.item() < sample.extremes.max()
    assert ("below_observed" in default.ev.summary().caution) == is_low


def test_newlyn(data, reference):
    expected, surge = reference["newlyn"], synthetic.series(table(data, "newlyn"))
    intervals, runs = surge.ev.extremal_index(0.3), surge.ev.extremal_index(0.3, separation="2D")
    assert intervals.extremal_index.item() == pytest.approx(
        expected["extremal_index_intervals"], abs=1e-6
    )
    assert runs.extremal_index.item() == pytest.approx(
        expected["extremal_index_runs_of_2"], abs=1e-6
    )


@pytest.mark.parametrize("r", [5, 10])
def test_venice(data, reference, r):
    levels = table(data, "venice").to_dataarray("order")[:r]
    check(levels.ev.as_maxima("Year", rank_dim="order").ev.fit(), reference["venice"][f"r{r}"])


def test_fremantle(data, reference):
    sea = table(data, "fremantle")
    sample, t = sea.SeaLevel.ev.as_maxima("Year"), (sea.Year - 1897) / 100
    for key, covariates in (("t", {"t": t}), ("t_soi", {"t": t, "soi": sea.SOI})):
        names = {"intercept": "location"} | {name: f"location_{name}" for name in covariates}
        names |= {"scale": "scale", "shape": "shape"}
        check(sample.ev.fit(location=covariates), reference["fremantle"][key], names)


def test_merra2_by_direction(data, reference):
    wind = xr.load_dataset(data / "series/merra2_wind.nc").sel(
        node="NE", time=slice("2000", "2016")
    )
    fits = wind.wind_speed.ev.directional(wind.wind_direction).ev.fit(harmonics=None)
    for direction in (0, 90, 180, 270):
        expected, fit = (
            reference["merra2_directional"][str(direction)],
            fits.sel(direction=direction),
        )
        assert fit.extremes.sum().item() == pytest.approx(expected["sample_sum"], abs=2e-3)
        assert -fit.log_likelihood.item() == pytest.approx(expected["nll"], abs=1e-4)
        for name in NAMES:
            assert fit[name].item() == pytest.approx(
                expected[name], abs=0.01 * fit[f"{name}_se"].item()
            )


def best_interior_maxima(values):
    """Each row's best peak of the profile likelihood in -1 < ξ < 2, by golden-section searches.

    For a given shape and endpoint the best scale has a closed form, which leaves one dimension.
    """
    count, spread = values.shape[1], np.ptp(values, axis=1, keepdims=True)

    def log_likelihood(shape, log_gap):
        edge = (
            values - values.min(1, keepdims=True)
            if shape > 0
            else values.max(1, keepdims=True) - values
        )
        logs = np.log(edge + spread * np.exp(log_gap)[:, None])
        powers = -logs / shape
        top = powers.max(axis=1)
        mean = np.log(np.exp(powers - top[:, None]).mean(axis=1)) + top
        return (powers - logs).sum(axis=1) - count * (mean + np.log(abs(shape)) + 1)

    profile = []
    for shape in np.arange(-0.975, 2, 0.05):
        low, high = np.full(len(values), -30.0), np.full(len(values), 6.0)
        for _ in range(24):
            left, right = high - 0.618 * (high - low), low + 0.618 * (high - low)
            rises = log_likelihood(shape, left) < log_likelihood(shape, right)
            low, high = np.where(rises, left, low), np.where(rises, high, right)
        profile.append(log_likelihood(shape, (low + high) / 2))
    profile = np.array(profile)
    is_peak = (profile[1:-1] > profile[:-2]) & (profile[1:-1] > profile[2:])
    return np.where(is_peak, profile[1:-1], -np.inf).max(axis=0)


def test_australian_rain_reaches_every_interior_maximum(data):
    rain = xr.load_dataset(data / "grids/agcd_precip_annmax_1980-2019.nc")
    fit = rain.ev.block_maxima().ev.fit().stack(cell=("latitude", "longitude"))
    land = fit.isel(cell=fit.n_extremes.values > 0)
    assert land.sizes["cell"] == 2613
    assert (land.status != 0).mean() <= 0.01
    best = best_interior_maxima(land.extremes.values.T.astype(float))
    ours = land.log_likelihood.fillna(-np.inf).values
    assert (ours >= best - 1e-7).all()
    assert np.median((ours - best)[np.isfinite(best)]) < 0.01
