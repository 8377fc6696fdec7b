"""An event's period, and its change between two climates."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import optimize, stats

from tests import recipes, synthetic
from tests.recipes import RECIPES

NOW, PAST = {"gmst": 0}, {"gmst": -1.2}
ENDS = ("", "_lower", "_upper")


def studied(data, name):
    table = pd.read_csv(data / "climate" / f"wwa_{name}.csv", index_col="year").to_xarray()
    return table.x.ev.as_maxima("year"), {"gmst": table.gmst}, float(table.x.max())


@pytest.mark.parametrize(
    ("name", "key", "role"),
    [
        ("norway_rx3day", "norway_proportional", "proportional"),
        ("paris_tx3x", "paris_shift", "location"),
    ],
)
def test_attribution_studies_match_r(data, reference, name, key, role):
    expected, (sample, warming, highest) = reference["attribution"][key], studied(data, name)
    fit = sample.ev.fit(**{role: warming})
    event = fit.ev.event(highest, at=NOW, reference=PAST)
    own = expected["parameters"]
    slope = own["alpha_gmst"] / (own["mu0"] if role == "proportional" else 1)
    levels = fit.ev.return_levels(100, at={"gmst": [0, -1.2]}).return_level.values.ravel()
    pairs = [
        (-fit.log_likelihood, expected["nll"]),
        (fit.location, own["mu0"]),
        (fit.scale, own["sigma0"]),
        (fit["shape"], own["shape"]),
        (fit[f"{role}_gmst"], slope),
        (levels[0], expected["level100_now"]),
        (levels[1], expected["level100_past"]),
        (event.event_period, expected["event_period_now"]),
        (event.reference_period, expected["event_period_past"]),
        (event.probability_ratio, expected["probability_ratio"]),
    ]
    if "intensity_change_percent" in expected:
        pairs.append((event.intensity_change_percent, expected["intensity_change_percent"]))
    np.testing.assert_allclose(*np.array(pairs, float).T, rtol=2e-4)
    np.testing.assert_allclose(fit.shape_se, expected["se"]["shape"], rtol=5e-3)


@pytest.mark.parametrize("shape", [-0.2, 0.2])
def test_the_period_is_missed_as_often_as_it_says(shape):
    fit = synthetic.gev_maxima(3000, 50, shape, seed=11).ev.as_maxima("year").ev.fit()
    periods = xr.DataArray([5, 100], dims="case")
    event = fit.ev.event(periods.copy(data=synthetic.gev_level(periods.values, shape)))
    for missed in (periods < event.event_period_lower, periods > event.event_period_upper):
        share = missed.sum("cell") / (event.status == 0).sum()
        assert ((share > 0.015) & (share < 0.035)).all()


def test_a_value_beyond_the_endpoint():
    fit = synthetic.gev_maxima(40, 50, -0.35, seed=1).ev.as_maxima("year").ev.fit()
    fit = fit.isel(cell=(fit["shape"] < -0.25).values)
    event = fit.ev.event(fit.ev.return_levels(10).endpoint + 0.05)
    assert np.isinf(event.event_period).all() and np.isinf(event.event_period_upper).all()
    assert np.isfinite(event.event_period_lower).all() and (event.event_period_lower > 10).all()


@pytest.mark.parametrize("name", RECIPES)
def test_every_model_gives_periods_that_invert_its_levels(name, no_compute):
    """The bounds of a level's interval are the levels whose period's interval just reaches it."""
    recipe = RECIPES[name]
    fit = recipe.fit(recipe.sample(recipes.source().isel(lat=slice(2), lon=slice(2))))
    options = {"at": {"year": 2000}} if "at" in recipe.level_options else {}
    maps = fit.ev.return_levels(20, **options).squeeze("return_period", drop=True)
    levels = xr.concat([maps[f"return_level{end}"] for end in ENDS], "end")
    with no_compute():
        lazy = fit.chunk(lon=1).ev.event(levels.where(np.isfinite(levels)), **options)
    event = lazy.compute()
    for k, end in enumerate(("", "_upper", "_lower")):
        found = event[f"event_period{end}"].isel(end=k).where(np.isfinite(levels[k]))
        assert found.count() > 0
        errors = np.abs(np.log(found / 20)).values
        # Bounds are interpolated between periods, and a corrected one may jump.
        assert np.nanquantile(errors, 0.9 if k else 1) < (0.1 if k else 1e-5)


@pytest.fixture(scope="module")
def warming():
    maxima = synthetic.gev_maxima(30, 70, -0.1, seed=5, location=30, scale=2)
    gmst = xr.DataArray(np.linspace(0, 1, 70) ** 2 * 1.2 - 1.2, {"year": maxima.year})
    return (maxima + 2.5 * gmst).assign_attrs(units="mm").ev.as_maxima("year"), gmst


@pytest.mark.parametrize("role", ["location", "proportional"])
def test_swapping_the_climates_inverts_the_ratio(warming, role):
    fit = warming[0].ev.fit(**{role: {"gmst": warming[1]}})
    one, other = (fit.ev.event(33, at=a, reference=b) for a, b in ((NOW, PAST), (PAST, NOW)))
    for end, opposite in zip(ENDS, ("", "_upper", "_lower"), strict=True):
        inverse = 1 / other[f"probability_ratio{opposite}"]
        np.testing.assert_allclose(one[f"probability_ratio{end}"], inverse, rtol=1e-9)
    np.testing.assert_allclose(one.probability_ratio, one.reference_period / one.event_period)
    np.testing.assert_allclose(one.intensity_change_per_unit, one.intensity_change / 1.2)
    before = 33 - one.intensity_change
    np.testing.assert_allclose(one.intensity_change_percent, 100 * (33 / before - 1), rtol=1e-6)


def test_the_ratio_has_the_interval_of_a_profile_by_scipy(warming):
    sample, gmst = warming[0].isel(cell=0), warming[1]
    fit, level = sample.ev.fit(location={"gmst": gmst}), 30.0
    event = fit.ev.event(level, at=NOW, reference=PAST)

    def law(theta, covariate):
        return stats.genextreme(-theta[3], theta[0] + theta[1] * covariate, theta[2])

    def fall(theta):
        own = law(theta, gmst.values).logpdf(sample.extremes.values).sum()
        return min(fit.log_likelihood.item() - own, 1e3)

    def log_ratio(theta):
        return law(theta, 0).logsf(level) - law(theta, -1.2).logsf(level)

    start = [fit[x].item() for x in ("location", "location_gmst", "scale", "shape")]
    allowed = stats.chi2.ppf(0.95, 1) / 2 * (1 + 2 * 4 / 70)
    inside = {"type": "ineq", "fun": lambda theta: allowed - fall(theta)}
    for sign, end in ((1, "_lower"), (-1, "_upper")):
        best = optimize.minimize(
            lambda x, s=sign: s * log_ratio(x),
            start,
            method="COBYLA",
            constraints=inside,
            options={"rhobeg": 0.05, "tol": 1e-5, "maxiter": 3000},
        )
        assert np.log(event[f"probability_ratio{end}"].item()) == pytest.approx(
            log_ratio(best.x), abs=2e-3
        )


def test_a_proportional_fit_does_not_depend_on_units_or_origin(warming):
    sample, gmst = warming
    one = sample.ev.fit(proportional={"gmst": gmst})
    scaled = (1000 * sample.extremes).ev.as_maxima("year")
    other = scaled.ev.fit(proportional={"gmst": 10 * gmst + 287})
    np.testing.assert_allclose(one.proportional_gmst, 10 * other.proportional_gmst, atol=1e-6)
    here, there = (x.ev.return_levels(50, at={"gmst": g}) for x, g in ((one, 0), (other, 287)))
    for end in ENDS:
        name = f"return_level{end}"
        np.testing.assert_allclose(1000 * here[name], there[name], rtol=1e-4)


def test_a_percentage_needs_a_true_zero(warming):
    heat = warming[0].extremes.assign_attrs(units="degC").ev.as_maxima("year")
    event = heat.ev.fit(location={"gmst": warming[1]}).ev.event(33, at=NOW, reference=PAST)
    assert "intensity_change_per_unit" in event and "intensity_change_percent" not in event


def test_a_reference_needs_covariates(warming):
    with pytest.raises(ValueError, match="level_change"):
        warming[0].ev.fit().ev.event(33, reference=PAST)


def test_the_paris_heat_of_2019(data):
    heat = xr.load_dataarray(data / "grids" / "era5_paris_tx3x_1940-2024.nc")[:-1]
    gmst = pd.read_csv(data / "climate" / "gmst_gistemp.csv", index_col="year").gmst.to_xarray()
    fit = heat.ev.as_maxima("time").ev.fit(location={"gmst": gmst})
    event = fit.ev.event(heat.sel(time="2019").squeeze(drop=True), at={"gmst": 1}, reference=NOW)
    assert (event.status == 0).all() and (event.probability_ratio_lower > 1).all()
    np.testing.assert_allclose(event.intensity_change, fit.location_gmst, rtol=1e-6)


def test_sites_take_their_own_cells_of_a_map():
    wind, places = recipes.source().wind, {"a": (52, -3), "b": (50, -2), "c": (52.1, -3)}
    fit, storm = wind.ev.block_maxima().ev.fit(), wind.sel(time="1999").max("time")
    xr.testing.assert_equal(
        fit.ev.sites(places).ev.event(storm), fit.ev.event(storm).ev.sites(places)
    )
    table = fit.ev.event(storm).ev.to_table()
    assert (table.units[0], table.event_level_units[0]) == ("year", "m s-1")
