"""One question has one answer: cautions and changes are the same for every recipe."""

import functools

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from tests import recipes
from tests.recipes import RECIPES
from xrextremes.core.flags import Caution

YEARS = 48


@functools.cache
def sample_of(name):
    return RECIPES[name].sample(recipes.source(YEARS))


def share(result, caution):
    is_fitted = result.status == 0
    assert is_fitted.mean() > 0.4
    return float(result.ev.flagged(caution).where(is_fitted).mean())


def slow_swings(extremes):
    """Two cycles, which no trend in a recipe can take up."""
    wave = xr.DataArray(np.cos(np.arange(YEARS) * 4 * np.pi / YEARS), dims="time")
    return extremes + 7 * wave


def two_low_years(extremes):
    return extremes * xr.DataArray(np.where(np.arange(YEARS) % 24 == 5, 0.05, 1.0), dims="time")


def one_freak(extremes, lon, lead):
    """One cell's highest value is raised. In all cells, that would only bend a pooled shape."""
    record = [x for x in extremes.dims if x not in ("lat", "lon")]
    highest = extremes.max(record)
    is_freak = (extremes == highest) & (extremes.lat == extremes.lat[1]) & (extremes.lon == lon)
    return extremes.where(~is_freak, highest + lead * (highest - extremes.median(record)))


def many_ties(extremes, record):
    """The third of the values in the middle of each record become equal."""
    low, high = (extremes.quantile(x, record).drop_vars("quantile") for x in (0.3, 0.64))
    return extremes.where(~((low <= extremes) & (extremes <= high)), (low + high) / 2)


@pytest.mark.filterwarnings("ignore:All-NaN")
@pytest.mark.parametrize("name", RECIPES)
def test_each_fault_of_the_record_is_flagged(name):
    recipe, sample = RECIPES[name], sample_of(name)
    record = [x for x in (sample.sample_dim, "rank") if x in sample.dims]
    faults = {"ties": many_ties(sample.extremes, record + ["lat"] if name == "pooled" else record)}
    if "threshold" not in sample:
        faults["dependent_blocks"] = slow_swings(sample.extremes)
        faults["low_outliers"] = two_low_years(sample.extremes)
    sample = sample.assign_attrs(threshold_may_rise=0)  # it would rise over the ties
    clean = recipe.fit(sample)
    for caution, extremes in faults.items():
        assert share(clean, caution) < 0.15, caution
        assert share(recipe.fit(sample.assign(extremes=extremes)), caution) > 0.75, caution


@pytest.mark.filterwarnings("ignore:All-NaN")
@pytest.mark.parametrize("name", RECIPES)
def test_a_freak_value_is_flagged_in_its_cell(name):
    recipe, sample = RECIPES[name], sample_of(name)
    # L-moments follow one high value so far that it stays probable, and the shape gives it away.
    caution, lead = ("high_shape", 15) if name == "pwm" else ("improbable_maximum", 2.5)
    clean, is_flagged = recipe.fit(sample).ev.flagged(caution), []
    for lon in sample.lon.values:
        fit = recipe.fit(sample.assign(extremes=one_freak(sample.extremes, lon, lead)))
        is_flagged.append(
            (fit.ev.flagged(caution) & ~clean).sel(lon=lon).isel(lat=1, missing_dims="ignore").any()
        )
    assert np.mean(is_flagged) >= 0.5


@pytest.mark.parametrize("name", RECIPES)
def test_cautions_of_the_sample_and_of_the_period_reach_the_maps(name):
    recipe, sample = RECIPES[name], sample_of(name)
    sample = sample.assign(
        caution=xr.full_like(sample.status, int(Caution.RUNNING_TOTAL), np.int64)
    )
    fit = recipe.fit(sample)
    near, far = (fit.ev.return_levels(x, **recipe.level_options) for x in (50, 1000))
    assert share(near, "running_total") == 1
    assert (share(near, "long_period"), share(far, "long_period")) == (0, 1)
    assert near.caution.dtype == np.int64


@pytest.mark.parametrize("name", RECIPES)
def test_a_short_record_is_flagged_and_a_shorter_one_is_not_fitted(name):
    recipe = RECIPES[name]
    sample = recipe.sample(recipes.source(7))
    options, years = recipe.fit_options(sample), 7 * (3 if name == "pooled" else 1)
    with pytest.warns(UserWarning, match="No cell has a result. The status is too_short"):
        sample.ev.fit(min_years=years + 1, **options)
    fit = sample.ev.fit(min_years=5, **options)
    is_short = fit.n_extremes < 25 if "threshold" in sample else True
    assert ((fit.ev.flagged("short_record") == is_short) | (fit.status != 0)).all()
    assert (fit.status == 0).any()


def assert_is_the_difference(change, later, earlier):
    difference = later.return_level - earlier.return_level
    assert difference.notnull().mean() > 0.5
    assert_allclose(change.level_change, difference.transpose(*change.level_change.dims), atol=1e-9)
    lower, upper = change.level_change_lower, change.level_change_upper
    assert (
        ((lower <= difference + 1e-9) & (difference - 1e-9 <= upper)) == difference.notnull()
    ).all()
    assert ((change.pvalue < 0.05) == ((lower > 0) | (upper < 0))).all()


@pytest.mark.parametrize("name", RECIPES)
def test_the_change_between_two_fits_is_the_difference_of_their_levels(name):
    recipe, source = RECIPES[name], recipes.source(32)
    halves = [source.sel(time=slice(*x)) for x in (("2006", None), (None, "2005"))]
    later, earlier = (recipe.fit(recipe.sample(half)) for half in halves)
    at = {"at": {"year": 2005}} if "at" in recipe.level_options else {}
    change = later.ev.level_change([10, 50], reference=earlier, **at)
    assert_is_the_difference(
        change, *(x.ev.return_levels([10, 50], **at) for x in (later, earlier))
    )


def with_dry_years(data):
    sample = recipes.blocks(data)
    return sample.assign(extremes=sample.extremes * (sample.time.dt.year % 5 > 2))


def trend(role, **more):
    return lambda sample: {role: {"year": sample.time.dt.year}, **more}


def yearly_rate(sample):
    return {"rate": {"year": xr.DataArray(np.arange(1980, 2040), {"year": np.arange(1980, 2040)})}}


WITH_COVARIATES = {name: x for name, x in RECIPES.items() if "at" in x.level_options} | {
    "dry years": recipes.Recipe(with_dry_years, trend("location")),
    "minima": recipes.Recipe(lambda data: recipes.blocks(data, tail="lower"), trend("scale")),
    "ranks": recipes.Recipe(RECIPES["r_largest"].sample, trend("location")),
    "harmonics": recipes.Recipe(recipes.directional, trend("location", harmonics=(1, 0, 0))),
    "pooled": recipes.Recipe(recipes.blocks, trend("proportional", smooth="auto")),
    "members": recipes.Recipe(recipes.blocks, trend("location", pool="lat")),
    "durations": recipes.Recipe(recipes.running, trend("location")),
    "exceedances": recipes.Recipe(RECIPES["max_stable"].sample, yearly_rate),
}


@pytest.mark.parametrize("name", WITH_COVARIATES)
def test_the_change_between_two_climates_is_the_difference_of_their_levels(name):
    recipe, periods = WITH_COVARIATES[name], [2, 50]
    fit = recipe.fit(recipe.sample(recipes.source(YEARS)))
    change = fit.ev.level_change(periods, reference={"year": 1995}, at={"year": 2025})
    later, earlier = (fit.ev.return_levels(periods, at={"year": x}) for x in (2025, 1995))
    assert_is_the_difference(change, later, earlier)
    if name == "dry years":
        assert (change.level_change_upper.sel(return_period=2).fillna(0) == 0).all()


@pytest.mark.parametrize("name", ["trend", "ranks", "harmonics"])
def test_a_shift_has_one_interval_whichever_call_asks(name):
    """With a covariate in the location alone, all levels and all events move by the same."""
    recipe, climates = WITH_COVARIATES[name], {"reference": {"year": 1995}, "at": {"year": 2025}}
    fit = recipe.fit(recipe.sample(recipes.source(YEARS)))
    level = fit.ev.return_levels(20, at={"year": [1995, 2025]}).return_level.max(
        ["year", "return_period"]
    )
    change, event = fit.ev.level_change(20, **climates).squeeze(), fit.ev.event(level, **climates)
    for end in ("_lower", "_upper"):
        xr.testing.assert_allclose(
            change[f"level_change{end}"].variable.transpose(*event.event_level.dims),
            event[f"intensity_change{end}"].variable,
            atol=1e-3,
        )
