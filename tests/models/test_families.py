"""One interface for all models: a family from outside, and options that combine."""

import re
import warnings
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, stats

from tests import combinations, recipes, synthetic
from tests.outside_family import Decay
from xrextremes.core.flags import Caution
from xrextremes.models import registry
from xrextremes.report import write_report


@pytest.fixture(scope="module")
def wind():
    return synthetic.wind_grid(years=30, shape=(2, 2))


@pytest.fixture(params=["upper", "lower"])
def twins(request, wind, monkeypatch):
    monkeypatch.setattr(registry, "FAMILIES", dict(registry.FAMILIES))
    registry.register(Decay())
    sample = (wind if request.param == "upper" else -wind).ev.peaks(tail=request.param)
    return sample.ev.fit("decay"), sample.ev.fit("exponential")


def test_a_new_family_has_levels_periods_and_goodness_of_fit(twins):
    ours, theirs = (fit.ev.return_levels([5, 200], interval="delta") for fit in twins)
    names = ["return_level", "return_level_lower", "return_level_upper", "caution", "rate"]
    xr.testing.assert_allclose(ours[names], theirs[names], rtol=1e-6)
    xr.testing.assert_allclose(*(fit.ev.return_period(ours.return_level) for fit in twins))
    xr.testing.assert_allclose(*(fit.ev.goodness_of_fit() for fit in twins), rtol=1e-6)
    summary, expected = ours.ev.summary(), theirs.ev.summary()
    assert (summary.status, summary.caution) == (expected.status, expected.caution)
    assert_allclose(summary.ranges["mean_excess [m s-1]"], expected.ranges["scale [m s-1]"], 1e-6)
    with pytest.raises(ValueError, match="prior= does not apply to a decay"):
        twins[0].ev.fit("decay", prior=(0, 0.1))


@pytest.mark.parametrize(
    ("plot", "options"), [("qq", {}), ("return_levels", {"interval": "delta"})]
)
def test_a_new_family_has_plots(twins, plot, options):
    ours, theirs = (
        getattr(fit.isel(lat=0, lon=1).ev.plot, plot)(ax=Figure().add_subplot(), **options)
        for fit in twins
    )
    assert len(ours.lines) > 1
    for one, other in zip(ours.lines, theirs.lines, strict=True):
        assert_allclose(one.get_xydata(), other.get_xydata(), 1e-6)


def test_a_new_family_has_a_report(twins, tmp_path):
    pages = []
    for fit in twins:
        write_report(fit.ev.return_levels([10, 50], interval="delta"), tmp_path / "atlas.html")
        pages.append((tmp_path / "atlas.html").read_text("utf-8"))
    assert "Mean excess" in pages[0]
    ours, theirs = (re.findall(r"[A-Za-z0-9+/]{24,}={0,2}", page) for page in pages)
    assert len(set(ours) & set(theirs)) > 5  # the packed maps


def test_the_manual_has_the_table_of_combinations():
    assert combinations.table() in (Path(__file__).parents[2] / "docs/api.md").read_text("utf-8")


def test_covariates_with_a_prior_maximise_the_penalized_likelihood():
    maxima = synthetic.gev_maxima(1, 40, 0.1, seed=1)[:, 0] + 0.03 * np.arange(40)
    since = maxima.year - 1979
    fit = maxima.ev.as_maxima("year").ev.fit(
        location={"t": since}, method="penalized", prior=(-0.1, 0.1)
    )

    def objective(theta):
        law = stats.genextreme(-theta[3], theta[0] + theta[1] * since.values, theta[2])
        return -law.logpdf(maxima).sum() - stats.norm.logpdf(theta[3], -0.1, 0.1)

    options = {"xatol": 1e-8, "fatol": 1e-10, "maxiter": 5000}
    best = optimize.minimize(objective, [0, 0.03, 1, 0], method="Nelder-Mead", options=options)
    assert_allclose([fit.location, fit.location_t, fit.scale, fit["shape"]], best.x, atol=1e-5)


def test_the_corrected_interval_with_covariates_misses_equally_on_both_sides():
    maxima = synthetic.gev_maxima(3000, 35, -0.15, seed=2)
    fit = maxima.ev.as_maxima("year").ev.fit(location={"year": maxima.year})
    maps, truth = fit.ev.return_levels(100, at={"year": 2013}), synthetic.gev_level(100, -0.15)
    assert maps.interval == "corrected"
    assert 0.017 < (truth > maps.return_level_upper).mean() < 0.033
    assert 0.017 < (truth < maps.return_level_lower).mean() < 0.033


@pytest.fixture(scope="module")
def storms():
    return synthetic.directional_storms(4, 40, 2.0, seed=0, r=3, degrees=np.arange(0.0, 360, 45))


def test_covariates_with_separate_directions_are_each_direction_alone(storms):
    sample, trend = storms.ev.as_maxima("year", rank_dim="rank"), {"year": storms.year}
    together = sample.ev.fit(harmonics=None, location=trend)
    alone = storms.sel(direction=90).ev.as_maxima("year", rank_dim="rank").ev.fit(location=trend)
    ours, expected = (x.ev.return_levels(50, at={"year": 2000}) for x in (together, alone))
    assert_allclose(ours.return_level_upper.sel(direction=90), expected.return_level_upper, 1e-6)


def test_a_trend_added_to_storms_comes_back_beside_harmonics(storms):
    steady, rising = (
        (storms + slope * (storms.year - 2000))
        .ev.as_maxima("year", rank_dim="rank")
        .ev.fit(harmonics=(2, 1, 0), location={"year": storms.year})
        for slope in (0.0, 0.05)
    )
    assert_allclose(rising.location_year - steady.location_year, 0.05, 1e-5)
    assert (abs(steady.location_year) < 3 * steady.location_year_se).all()
    levels = [x.ev.return_levels(50, at={"year": 2010}).return_level for x in (steady, rising)]
    assert_allclose(levels[1] - levels[0], 0.5, 1e-4)


@pytest.mark.parametrize("options", [{"model": "gumbel"}, {"shape": -0.1}])
def test_a_held_shape_with_harmonics(storms, options):
    """Without harmonics it is the plain fit of all directions' years."""
    sample = storms.ev.as_maxima("year", rank_dim="rank")
    flat = storms.stack(block=["year", "direction"], create_index=False)
    plain = flat.ev.as_maxima("block", rank_dim="rank").ev.fit(**options)
    fit = sample.ev.fit(harmonics=(0, 0, 0), **options).isel(direction=0)
    for name in ("location", "scale", "shape", "log_likelihood"):
        assert_allclose(fit[name], plain[name], 1e-6)
    with pytest.raises(ValueError, match="lets the shape vary"):
        sample.ev.fit(harmonics=(1, 1, 1), **options)


def test_exceedances_with_their_own_shape_held(wind):
    sample = wind[:, 0, 0].ev.exceedances(quantile=0.98)
    free = sample.ev.fit()
    held = sample.ev.fit(shape=free["shape"].item())
    ours, theirs = (x.ev.return_levels(100) for x in (held, free))
    assert_allclose(ours.return_level, theirs.return_level, 1e-5)
    assert ours.interval_width < 0.7 * theirs.interval_width


def test_pooled_exceedances_are_one_long_series(wind):
    members = wind[:, 0].reset_coords(drop=True)
    pooled = members.ev.exceedances(16).ev.fit(pool="lon")
    joined = synthetic.series(members.values.T.ravel()).ev.exceedances(16).ev.fit()
    assert_allclose(*(x.ev.return_levels(100).return_level for x in (pooled, joined)), 1e-3)


def test_pooling_keeps_every_members_cautions(wind):
    sample = wind[:, 0].ev.peaks(15)
    bits = [Caution.RATE_OFF_TARGET, Caution.PARTIAL_YEARS]
    sample["caution"] = sample.caution.copy(data=np.array(bits, np.int32))
    assert sample.ev.fit(pool="lon").caution.item() & sum(bits) == sum(bits)


@pytest.mark.parametrize("name", ["max_stable", "directional"])
def test_an_option_that_the_release_ignored_is_warned_of(name):
    recipe = recipes.RECIPES[name]
    fit = recipe.fit(recipe.sample(recipes.source().isel(lat=1, lon=1)))
    with pytest.warns(UserWarning, match="rate_uncertainty= does not apply"):
        maps = fit.ev.return_levels(50, rate_uncertainty=False)
    assert "rate_uncertainty" not in maps.attrs
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        assert_array_equal(maps.return_level_upper, fit.ev.return_levels(50).return_level_upper)
