import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats

from tests import plain, synthetic

Z = stats.norm.ppf(0.975)
ENDS = ["return_level_lower", "return_level_upper"]


def at_level(theta, period):
    """(level, log scale, shape) to (location, scale, shape)."""
    scale = np.exp(theta[1])
    return theta[0] - synthetic.gev_level(period, theta[2], 0, scale), scale, theta[2]


def roots(values, fit, period, level):
    """r and r* at a level, from the definitions and numerical derivatives alone."""

    def nll(theta, x=values):
        return plain.gev_nll(x, *at_level(theta, period))

    location, scale, shape = (fit[name].item() for name in ("location", "scale", "shape"))
    best = np.array([synthetic.gev_level(period, shape, location, scale), np.log(scale), shape])
    held = best
    for step in np.linspace(best[0], level, 9)[1:]:
        held = np.array(
            [step, *plain.minimum(lambda x, step=step: nll([step, *x]), held[1:] + [0.1, 0]).x]
        )
    r = np.sign(best[0] - level) * np.sqrt(2 * (nll(held) - nll(best)))
    probabilities = stats.genextreme.cdf(values, -shape, location, scale)

    def quantiles(theta):
        location, scale, shape = at_level(theta, period)
        return stats.genextreme.ppf(probabilities, -shape, location, scale)

    directions = plain.jacobian(quantiles, best)

    def phi(theta):
        return plain.jacobian(
            lambda move: nll(theta, values + directions @ move), np.zeros(3), 1e-5
        )

    top = np.column_stack([phi(best) - phi(held), plain.jacobian(phi, held, 1e-5)[:, 1:]])
    information = np.linalg.det(plain.hessian(nll, best, 3e-5)) / np.linalg.det(
        plain.hessian(nll, held, 3e-5)[1:, 1:]
    )
    q = np.linalg.det(top) / np.linalg.det(plain.jacobian(phi, best, 1e-5)) * np.sqrt(information)
    return r, r + np.log(q / r) / r


@pytest.mark.parametrize(("shape", "period"), [(-0.15, 50), (0.1, 20), (0.1, 1.6)])
def test_bounds_solve_their_equations(shape, period):
    maxima = synthetic.gev_maxima(1, 40, shape, seed=1)[:, 0]
    fit = maxima.ev.as_maxima("year").ev.fit()
    for k, interval in enumerate(("profile", "corrected")):
        maps = fit.ev.return_levels(period, interval=interval)
        found = [roots(maxima.values, fit, period, maps[end].item())[k] for end in ENDS]
        assert_allclose(found, [Z, -Z], atol=(2e-5, 2e-3)[k])


def test_delta_is_the_gradient_through_the_covariance():
    fit = synthetic.gev_maxima(1, 40, 0.1, seed=2)[:, 0].ev.as_maxima("year").ev.fit()
    point = np.array([fit.location, fit.scale, fit.shape])
    gradient = plain.jacobian(lambda x: synthetic.gev_level(100, x[2], x[0], x[1]), point)
    maps = fit.ev.return_levels(100, interval="delta", confidence=0.9)
    error = np.sqrt(gradient @ fit.covariance.values @ gradient)
    assert maps.interval_width.item() == pytest.approx(2 * stats.norm.ppf(0.95) * error, rel=1e-7)


def missed(maps, truth):
    fitted = maps.isel(cell=maps.status.values == 0)
    assert fitted.sizes["cell"] > 0.995 * maps.sizes["cell"]
    return np.array(
        [(fitted.return_level_upper < truth).mean(), (fitted.return_level_lower > truth).mean()]
    )


@pytest.mark.parametrize("shape", [-0.2, 0.0, 0.2])
def test_default_intervals_miss_as_often_as_they_say(shape):
    blocks = (
        synthetic.gev_maxima(8000, 30, shape, seed=3).ev.as_maxima("year").ev.return_levels(100)
    )
    assert blocks.attrs["interval"] == "corrected"
    assert_allclose(missed(blocks, synthetic.gev_level(100, shape)), 0.025, atol=0.01)
    peaks = synthetic.gpd_days(6000, 80, shape, seed=4, years=10).ev.peaks(
        1, separation=None, capacity=150
    )
    for period in (0.5, 100):  # at the shorter one, most of the error is the rate's
        truth = 1 + synthetic.growth(np.log(8 * period), shape)
        assert_allclose(missed(peaks.ev.return_levels(period), truth), 0.025, atol=0.01)


@pytest.mark.parametrize(("model", "method"), [("gev", "pwm"), ("gev", "mle"), ("gumbel", "pwm")])
def test_bootstrap_coverage(model, method):
    shape = 0.1 if model == "gev" else 0.0
    fit = (
        synthetic.gev_maxima(3000, 40, shape, seed=5)
        .ev.as_maxima("year")
        .ev.fit(model, method=method)
    )
    maps = fit.ev.return_levels(100, interval="bootstrap")
    assert_allclose(missed(maps, synthetic.gev_level(100, shape)), 0.025, atol=0.015)


def test_bootstrap_is_seeded_and_reports_failures():
    fit = synthetic.gev_maxima(30, 12, -0.4, seed=6).ev.as_maxima("year").ev.fit()
    one, again, other = (
        fit.ev.return_levels(20, interval="bootstrap", replicates=100, seed=s) for s in (1, 1, 2)
    )
    assert one.identical(again) and not one.interval_width.equals(other.interval_width)
    assert one.ev.summary().caution["failed_replicates"] == (one.failed_replicates > 0).sum() > 0
    assert fit.ev.fit(method="pwm").ev.return_levels(20).attrs["interval"] == "bootstrap"


@pytest.mark.parametrize("interval", ["corrected", "profile", "delta", "bootstrap"])
def test_auto_does_not_pretend_to_know_the_shape(interval):
    sample = synthetic.gev_maxima(50, 40, 0.0, seed=7).ev.as_maxima("year")
    auto, gev, gumbel = (
        sample.ev.fit(m).ev.return_levels(100, interval=interval) for m in ("auto", "gev", "gumbel")
    )
    assert (auto.shape == 0).mean() > 0.8
    assert (auto.interval_width >= gev.interval_width * (1 - 1e-9)).all()
    assert auto.interval_width.median() > 1.5 * gumbel.interval_width.median()


def test_open_and_uncorrected_intervals_say_so():
    fit = synthetic.gev_maxima(400, 10, 0.4, seed=8).ev.as_maxima("year").ev.fit()
    corrected, profile = (
        fit.ev.return_levels(100, interval=i).squeeze() for i in ("corrected", "profile")
    )
    masks = dict(
        zip(
            corrected.caution.attrs["flag_meanings"].split(),
            corrected.caution.attrs["flag_masks"],
            strict=True,
        )
    )
    is_open = np.isinf(corrected.interval_width)
    assert is_open.any() and ((corrected.caution & masks["open_interval"] > 0) == is_open).all()
    same = (corrected.return_level_lower == profile.return_level_lower) | (
        (corrected.return_level_upper == profile.return_level_upper) & ~is_open
    )
    assert same.any() and (corrected.caution[same] & masks["uncorrected"]).all()


@pytest.mark.parametrize("annual", [False, True])
def test_monthly_levels_and_their_periods(annual):
    fit = synthetic.gev_maxima(3, 240, -0.1, seed=9).ev.as_maxima("year", per_year=12).ev.fit()
    maps = fit.ev.return_levels([1.5, 50], annual_probability=annual, interval=None)
    below = stats.genextreme.cdf(maps.return_level, -fit.shape, fit.location, fit.scale)
    periods = 1 / (1 - below**12) if annual else 1 / (12 * (1 - below))
    assert_allclose(periods, [[1.5] * 3, [50] * 3])
    assert_allclose(fit.ev.return_period(maps.return_level, annual_probability=annual).T, periods)
    assert np.isinf(fit.ev.return_period(fit.endpoint + 1)).all()
    assert "interval_width" not in maps


@pytest.mark.parametrize(
    ("periods", "options", "message"),
    [
        (1, {}, "impossible"),
        ([10, -5], {}, "above 0"),
        (np.nan, {}, "finite"),
        ([10, 10], {}, "twice"),
        ([], {}, "Give 1 to"),
        ("ten", {}, "list of numbers"),
        (10, {"confidence": 95}, "below 1"),
        (10, {"interval": "wald"}, "Choose from"),
        (10, {"interval": "bootstrap", "replicates": 10**9}, "20,000"),
        (10, {"replicates": 100}, "only applies"),
        (10, {"at": {"year": 2000}}, "does not apply"),
    ],
)
def test_mistakes_are_named(periods, options, message):
    fit = xr.DataArray(np.arange(20.0), dims="year").ev.as_maxima("year").ev.fit()
    with pytest.raises((ValueError, TypeError), match=message):
        fit.ev.return_levels(periods, **options)
