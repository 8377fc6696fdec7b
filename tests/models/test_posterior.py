"""Predictive levels and credible intervals, against a long Markov chain and known truths."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import optimize, stats

from tests import synthetic

BOTH = {"predictive": True, "interval": "credible"}


def chain(log_density, start, spread, steps=3000, walkers=400):
    """Random-walk Metropolis, many walkers at once."""
    rng = np.random.default_rng(0)
    state = np.tile(start, (walkers, 1))
    density, kept = log_density(state), []
    for step in range(steps):
        proposal = state + spread * rng.standard_normal(state.shape)
        with np.errstate(all="ignore"):
            proposed = log_density(proposal)
        is_taken = np.log(rng.random(walkers)) < proposed - density
        state, density = (
            np.where(is_taken[:, None], proposal, state),
            np.where(is_taken, proposed, density),
        )
        kept += [state] * (step > 300 and step % 5 == 0)
    return np.concatenate(kept)


def reduced(x, location, scale, shape):
    return np.log1p(shape * (x - location) / scale) / shape


def check(maps, levels, shapes, chance):
    bounds = [maps.return_level_lower.item(), maps.return_level_upper.item()]
    assert_allclose([(levels < x).mean() for x in bounds], [0.025, 0.975], atol=0.003)
    assert_allclose(
        [maps.shape_lower, maps.shape_upper], np.quantile(shapes, [0.025, 0.975]), atol=0.01
    )
    expected = optimize.brentq(lambda x: chance(x) - 0.01, bounds[0], 9 * bounds[1])
    assert_allclose(maps.predictive_level, expected, rtol=0.01)


@pytest.mark.parametrize(("shape", "prior"), [(-0.3, None), (0.2, None), (0.2, (0.0, 0.1))])
def test_maxima_against_a_markov_chain(shape, prior):
    maxima = synthetic.gev_maxima(1, 30, shape, seed=3)[:, 0]
    fit = maxima.ev.as_maxima("year").ev.fit()

    def log_density(state):
        location, log_scale, xi = state.T[..., None]
        w = reduced(maxima.values, location, np.exp(log_scale), xi)
        total = (-log_scale - (1 + xi) * w - np.exp(-w)).sum(axis=1)
        total += stats.norm.logpdf(xi[:, 0], *prior) if prior else 0
        return np.where((xi[:, 0] > -0.95) & (xi[:, 0] < 1.25), total, np.nan)

    draws = chain(log_density, [fit.location, np.log(fit.scale), fit["shape"]], 0.13)
    law = stats.genextreme(-draws[:, 2], draws[:, 0], np.exp(draws[:, 1]))
    maps = fit.ev.return_levels(100, prior=prior, **BOTH)
    check(maps, law.isf(0.01), draws[:, 2], lambda x: law.sf(x).mean())


def peak_lists(cells, shape, years=20, rate=3, seed=0):
    rng = np.random.default_rng(seed)
    values = stats.genpareto.rvs(shape, size=(3 * years * rate, cells), random_state=rng)
    values[np.arange(len(values))[:, None] >= rng.poisson(years * rate, cells)] = np.nan
    return xr.DataArray(values, dims=("storm", "cell")).ev.as_peaks(0.0, years=years, dim="storm")


def test_peaks_against_a_markov_chain():
    fit = peak_lists(1, 0.1).isel(cell=0).ev.fit()
    peaks = fit.extremes.dropna("event").values

    def log_density(state):
        log_rate, log_scale, xi = state.T[..., None]
        each = log_rate - log_scale - (1 + xi) * reduced(peaks, 0, np.exp(log_scale), xi)
        return each.sum(axis=1) - 20 * np.exp(log_rate[:, 0])

    draws = chain(log_density, [np.log(fit.rate), np.log(fit.scale), fit["shape"]], 0.12)
    law, rate = stats.genpareto(draws[:, 2], 0, np.exp(draws[:, 1])), np.exp(draws[:, 0])
    maps = fit.ev.return_levels(100, annual_probability=True, **BOTH)
    levels = law.isf(-np.log(0.99) / rate)
    check(maps, levels, draws[:, 2], lambda x: -np.expm1(-rate * law.sf(x)).mean())


@pytest.mark.parametrize("shape", [-0.3, 0.0, 0.3])
def test_the_predictive_level_has_its_chance(shape):
    sample = synthetic.gev_maxima(6000, 20, shape, seed=1).ev.as_maxima("year")
    options = {"predictive": True, "interval": None}
    free, held = (sample.ev.fit(shape=x).ev.return_levels(100, **options) for x in (None, shape))
    assert 0.0075 < stats.genextreme.sf(free.predictive_level.dropna("cell"), -shape).mean() < 0.012
    # With the shape known, this prior is exact.
    assert_allclose(stats.genextreme.sf(held.predictive_level, -shape).mean(), 0.01, rtol=0.06)
    peaks = peak_lists(4000, shape).ev.fit().ev.return_levels(100, **options)
    assert 0.008 < 3 * np.nanmean(stats.genpareto.sf(peaks.predictive_level, shape)) < 0.0125


def test_cells_without_a_maximum_have_a_posterior():
    fit = synthetic.gev_maxima(2000, 15, -0.4, seed=2).ev.as_maxima("year").ev.fit()
    maps = fit.isel(cell=fit.status.values == 4).ev.return_levels(50, **BOTH)
    assert maps.sizes["cell"] > 100 and maps.return_level.isnull().all()
    for name in ("predictive_level", "return_level_lower", "return_level_upper"):
        assert np.isfinite(maps[name]).mean() > 0.98
    assert abs(maps.predictive_level.median() - synthetic.gev_level(50, -0.4)) < 0.5


def test_copies_of_a_member_leave_the_posterior_as_it_is():
    maxima = synthetic.gev_maxima(4, 30, 0.1, seed=4)
    alone = maxima.ev.as_maxima("year").ev.fit().ev.return_levels(100, **BOTH)
    pooled = maxima.expand_dims(member=3).ev.as_maxima("year").ev.fit(pool="member")
    names = ["predictive_level", "return_level_lower", "return_level_upper"]
    xr.testing.assert_allclose(pooled.ev.return_levels(100, **BOTH)[names], alone[names], rtol=0.01)


@pytest.mark.parametrize(
    ("fit", "levels", "message"),
    [
        ({}, {"prior": (0, 0.1)}, "only applies with predictive"),
        ({"model": "weibull"}, {"predictive": True}, "no posterior"),
        ({"shape": 0}, {"predictive": True, "prior": (0, 0.1)}, "fixed or pooled"),
        ({}, {"interval": "credible", "rate_uncertainty": False}, "uncertainty of the rate"),
    ],
)
def test_refusals(fit, levels, message):
    with pytest.raises(ValueError, match=message):
        peak_lists(2, 0.0).ev.fit(**fit).ev.return_levels(50, **levels)
