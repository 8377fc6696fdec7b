"""One interface for all models: a family from outside, and options that combine."""

import warnings
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, stats

from tests import combinations, recipes, synthetic
from tests.outside_family import Logistic
from xrextremes.core.flags import Caution
from xrextremes.models import registry
from xrextremes.models.intervals.delta import DELTA
from xrextremes.models.intervals.likelihood import CORRECTED
from xrextremes.models.intervals.posterior import CREDIBLE
from xrextremes.report import write_report


@pytest.fixture(scope="module")
def wind():
    return synthetic.wind_grid(years=30, shape=(2, 2))


@pytest.fixture
def outside(monkeypatch):
    monkeypatch.setattr(registry, "FAMILIES", dict(registry.FAMILIES))
    registry.register(Logistic())


def logistic_fit(maxima, tail="upper", **options):
    return maxima.ev.as_maxima("year", tail=tail).ev.fit("glo", **options)


def misses(maps, truth):
    return [
        float(x.mean()) for x in (truth > maps.return_level_upper, truth < maps.return_level_lower)
    ]


@pytest.mark.parametrize(("tail", "sign"), [("upper", 1), ("lower", -1)])
def test_a_new_family_has_its_own_levels_and_periods(outside, tail, sign):
    maxima = synthetic.logistic_maxima(3, 200, 0.2, seed=1)
    fit = logistic_fit(sign * maxima, tail)
    # With a positive shape, the GLO is a shifted log-logistic.
    shape, scale = fit["shape"].values, fit.scale.values
    law = stats.fisk(1 / shape, sign * fit.location.values - scale / shape, scale / shape)
    levels = fit.ev.return_levels(100).return_level.squeeze(drop=True)
    assert_allclose(sign * levels, law.isf(0.01), 1e-9)
    assert_allclose(fit.ev.return_period(levels), 100)
    assert_allclose(fit.log_likelihood, law.logpdf(maxima).sum(axis=0), 1e-7)


def test_a_new_family_has_an_interval_that_holds_and_few_false_alarms(outside):
    fit = logistic_fit(synthetic.logistic_maxima(4000, 30, 0.1, seed=2))
    maps = fit.ev.return_levels(100)
    assert (maps.method, maps.interval) == ("pwm", "bootstrap")
    assert all(0.015 < x < 0.04 for x in misses(maps, synthetic.logistic_level(100, 0.1)))
    for caution, most in (
        ("improbable_maximum", 0.02),
        ("low_outliers", 0.02),
        ("dependent_blocks", 0.005),
    ):
        assert fit.ev.flagged(caution).mean() < most


def test_a_new_family_has_its_faults_flagged(outside):
    maxima = synthetic.logistic_maxima(300, 50, 0.1, seed=3)
    for caution, spoilt in {
        "dependent_blocks": maxima + 0.25 * maxima.year,
        "low_outliers": maxima.where(maxima.year % 25 != 3, -25),
        "ties": (maxima / 2).round(),
    }.items():
        fit = logistic_fit(spoilt)
        assert fit.ev.flagged(caution).where(fit.status == 0).mean() > 0.7, caution


def test_a_new_family_is_pooled(outside):
    grid, truth = (
        synthetic.as_maps(synthetic.logistic_maxima(3600, 40, 0.15, 4), 6),
        synthetic.logistic_level(100, 0.15),
    )
    alone, pooled = (logistic_fit(grid, smooth=x).ev.return_levels(100) for x in (None, "auto"))
    assert abs(pooled.return_level - truth).mean() < 0.35 * abs(alone.return_level - truth).mean()
    assert pooled.return_level.mean() == pytest.approx(truth, rel=0.02)
    assert max(misses(pooled, truth)) < 0.04


def test_a_new_family_is_tested_against_its_own_distribution(outside):
    maxima = synthetic.logistic_maxima(2000, 60, 0.0, seed=5).ev.as_maxima("year")
    own, other = (maxima.ev.fit(x, method="pwm").ev.goodness_of_fit() for x in ("glo", "gev"))
    assert 0.035 < (own.anderson_darling_pvalue < 0.05).mean() < 0.065
    assert (other.anderson_darling_pvalue < 0.05).mean() > 0.2


def test_methods_of_the_gev_refuse_a_new_family_that_declares_them(outside, monkeypatch):
    declared = {"credible": CREDIBLE, "corrected": CORRECTED, "delta": DELTA}
    monkeypatch.setattr(Logistic, "intervals", lambda self, spec: declared)
    monkeypatch.setattr(Logistic, "stages", ("alone", "window"))
    grid = synthetic.as_maps(synthetic.logistic_maxima(4, 30, 0.1, seed=6), 2)
    fit = logistic_fit(grid)
    assert fit.ev.return_levels(50).interval == "delta"
    for options in ({"interval": "credible"}, {"interval": "corrected"}, {"predictive": True}):
        with pytest.raises(ValueError, match="a generalised logistic fit"):
            fit.ev.return_levels(50, **options)
    for options in ({"smooth_shape": 1}, {"method": "mle"}, {"location": {"t": grid.year}}):
        with pytest.raises(ValueError, match=next(iter(options))):
            logistic_fit(grid, **options)


def test_a_new_family_has_plots_and_a_report(outside, tmp_path):
    fit = logistic_fit(synthetic.logistic_maxima(2, 400, 0.2, seed=7))
    points = fit.isel(cell=0).ev.plot.qq(ax=Figure().add_subplot())
    xy = next(x.get_xydata() for x in points.lines if x.get_linestyle() == "None")
    assert np.median(abs(xy[:, 0] - xy[:, 1])) < 0.1
    write_report(fit.ev.return_levels([10, 50]), tmp_path / "atlas.html", fit)
    assert "generalised logistic" in (tmp_path / "atlas.html").read_text("utf-8")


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


def test_copies_of_a_year_are_one_year_with_harmonics(storms):
    sample = storms.isel(year=slice(9)).expand_dims(member=4)
    fit = sample.ev.as_maxima("year", rank_dim="rank").ev.fit
    with pytest.warns(UserWarning, match="too_short"):
        assert_allclose(fit(harmonics=(1, 0, 0), pool="member").record_years, 9)


@pytest.mark.parametrize("name", ["directional", "sectors", "r_largest", "idf"])
def test_copies_of_a_record_leave_an_interval_by_whole_years_as_it_is(name):
    recipe = recipes.RECIPES[name]
    source = recipes.source(30).isel(lat=1)
    sample, copies = (recipe.sample(x) for x in (source, source.expand_dims(member=6)))
    alone, pooled = recipe.fit(sample), copies.ev.fit(pool="member", **recipe.fit_options(copies))
    expected, maps = recipe.maps(alone), recipe.maps(pooled)
    assert_allclose(maps.record_years, expected.record_years)
    assert_allclose(maps.interval_width, expected.interval_width, rtol=0.02)
    assert_array_equal(*(x.ev.flagged("ranks_disagree") for x in (alone, pooled)))


def test_fits_whose_covariates_share_only_a_name_are_not_compared():
    maxima = synthetic.gev_maxima(3, 40, 0.1, seed=1)
    sample, one, other = maxima.ev.as_maxima("year"), {"x": maxima.year}, {"x": maxima.year % 7}
    richer = sample.ev.fit(location=one, scale=one)
    same, rescaled = (
        richer.ev.compare(sample.ev.fit(location={"x": x}))
        for x in (maxima.year, maxima.year / 7 - 280)
    )
    assert_allclose(same.pvalue, rescaled.pvalue, 1e-5)
    with pytest.raises(ValueError, match="'x' has other values in the two fits"):
        richer.ev.compare(sample.ev.fit(location=other))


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
