import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats

from tests import plain, synthetic

NAMES = ["location", "scale", "shape", "storm_duration", "smoothness"]
START = np.datetime64("1990-01-01", "ns")


def dated(hours):
    return START + np.round(hours * 3600).astype("timedelta64[s]")


def smith(hours, cells, seed, duration=12.0, shape=0.1):
    rng = np.random.default_rng(seed)
    reduced = np.stack(
        [synthetic.smith_process(rng, hours, duration) for _ in range(cells)], axis=1
    )
    return xr.DataArray(
        2 + 0.5 * synthetic.growth(reduced, shape), {"time": dated(hours)}, ("time", "cell")
    )


def irregular_hours(count, mean, seed=0):
    return (
        np.round(np.random.default_rng(seed).uniform(1, 2 * mean - 1, count).cumsum() * 3600) / 3600
    )


def with_truth(fit, duration, alpha, cells):
    """The fit of many cells that all have the given process, with Gumbel margins."""
    coefficients = xr.DataArray([0, 1, 0, -0.5 * alpha * np.log(duration), alpha], dims="parameter")
    many = fit.isel(cell=[0] * cells)
    return many.assign(
        coefficients=many.coefficients * 0 + coefficients, threshold=many.threshold * 0
    )


@pytest.fixture(scope="module")
def series():
    return smith(irregular_hours(2500, 12), 1, seed=1) + np.random.default_rng(2).normal(
        0, 0.05, (2500, 1)
    )


@pytest.fixture(scope="module")
def fit(series):
    return series.ev.exceedances(quantile=0.9).ev.fit(min_years=0)


@pytest.mark.parametrize("method", ["pairwise", "markov"])
def test_a_joint_fit_maximises_the_plain_likelihood(series, method):
    sample = series[:, 0].ev.exceedances(quantile=0.9)
    options = {"margin_weight": 0} if method == "pairwise" else {}
    fit = sample.ev.fit(method=method, joint=True, min_years=0, **options)
    data = (
        series.values[:, 0],
        irregular_hours(2500, 12),
        sample.threshold.item(),
        method == "markov",
    )
    ours = fit[NAMES].to_dataarray().values
    assert -fit.log_likelihood == pytest.approx(plain.pair_nll(ours, *data), abs=2e-3)
    best = plain.minimum(lambda x: plain.pair_nll(x, *data), ours * 0.98)
    # The faint prior on the dependence moves the estimate by a sliver of its standard error.
    assert (abs(ours - best.x) < 0.15 * fit[[f"{name}_se" for name in NAMES]].to_dataarray()).all()
    assert -fit.log_likelihood < best.fun + 0.02


def test_two_stages_take_their_margins_from_the_censored_gev(series, fit):
    values, threshold = series.values[:, 0], fit.threshold.item()

    def nll(x):
        law = stats.genextreme(-x[2], x[0], x[1])
        return -law.logpdf(values[values > threshold]).sum() - (
            values <= threshold
        ).sum() * law.logcdf(threshold)

    best = plain.minimum(nll, [2, 0.5, 0.1])
    assert_allclose(fit[NAMES[:3]].to_dataarray()[:, 0], best.x, atol=1e-5)
    independent = fit.ev.fit(method="independent", min_years=0)
    assert -independent.log_likelihood.item() == pytest.approx(best.fun)
    assert independent.ev.return_levels(10).extremal_index == 1


@pytest.mark.parametrize(
    "hours", [6.0 * np.arange(6000), irregular_hours(6000, 10)], ids=["regular", "irregular"]
)
@pytest.mark.parametrize("options", [{}, {"joint": True}, {"neighbours": 3}, {"window": "18h"}])
def test_smith_parameters_are_recovered(hours, options):
    fit = (
        smith(hours, 40, seed=3)
        .ev.exceedances(quantile=0.8)
        .ev.fit("smith", min_years=0, **options)
    )
    assert_allclose(fit[NAMES[:4]].mean().to_dataarray(), [2, 0.5, 0.1, 12], rtol=0.03, atol=0.02)
    assert fit.ev.summary().caution.get("shapes_disagree", 0) <= 1


@pytest.mark.parametrize(
    "hours", [6.0 * np.arange(5000), irregular_hours(5000, 10)], ids=["regular", "irregular"]
)
@pytest.mark.parametrize("alpha", [0.8, 1.5])
def test_brown_resnick_parameters_are_recovered(fit, hours, alpha):
    simulated = with_truth(fit, 6.0, alpha, 24).ev.simulate(dated(hours), seed=4)
    assert stats.kstest(simulated.values[::100].ravel(), "gumbel_r").pvalue > 0.01
    found = simulated.ev.exceedances(quantile=0.7).ev.fit(min_years=0)
    errors = found[NAMES].to_dataarray().T - [0, 1, 0, 6, alpha]
    assert (abs(errors.mean("cell")) < 3 * errors.std("cell") / np.sqrt(24)).all()
    assert (errors.std("cell") < [0.15, 0.15, 0.1, 2, 0.2]).all()


def counted(values, level, step):
    above = values > level
    crossings = (above[1:] & ~above[:-1]).sum()
    return np.array(
        [
            8766 * crossings / (values.size * step),
            step * above.sum() / crossings,
            step * (~above).sum() / crossings,
        ]
    )


@pytest.mark.parametrize("alpha", [1.0, 2.0])
def test_closed_forms_match_long_simulations(fit, alpha):
    truth, hours = with_truth(fit, 5.0, alpha, 8), 3.0 * np.arange(30_000)
    values = truth.ev.simulate(dated(hours), seed=5).values
    if alpha == 2:  # also against storms drawn straight from the definition
        values = np.stack(
            [synthetic.smith_process(np.random.default_rng(k), hours, 5.0) for k in range(8)],
            axis=1,
        )
    one = truth.isel(cell=0)
    statistics = one.ev.storm_statistics([1.0, 2.5], step="3h")[
        ["upcrossing_rate", "time_above", "time_between"]
    ]
    for level in (1.0, 2.5):
        assert_allclose(
            statistics.sel(level=level).to_dataarray(), counted(values, level, 3), rtol=0.035
        )
    level = one.ev.return_levels(0.02, step="3h", interval=None).return_level.item()
    assert counted(values, level, 3)[0] == pytest.approx(50, rel=0.04)
    assert one.ev.return_period(level, step="3h").item() == pytest.approx(0.02)


def test_observed_statistics_agree_with_a_true_model():
    fit = (
        smith(irregular_hours(6000, 10), 20, seed=6)
        .ev.exceedances(quantile=0.8)
        .ev.fit(min_years=0)
    )
    means = fit.ev.storm_statistics([3.0, 3.5]).mean("cell")
    assert_allclose(means.observed_upcrossing_rate, means.expected_upcrossing_rate, rtol=0.03)
    assert_allclose(means.observed_extremal_index, means.expected_extremal_index, rtol=0.03)
    stable = fit.isel(cell=slice(8)).ev.threshold_stability([3.0, 3.4]).mean("cell")
    assert_allclose(stable.storm_duration, 12, rtol=0.15)


def test_simulation_is_seeded_and_keeps_the_order_of_its_times(fit):
    times, truth = dated(np.array([5.0, 1, 5, 9])), with_truth(fit, 5.0, 1.0, 2)
    one, again, other = (truth.ev.simulate(times, seed=seed) for seed in (1, 1, 2))
    assert one.identical(again) and not one.equals(other)
    assert one[0, 0] == one[2, 0] != one[0, 1]


def test_passes_minutes_apart_do_not_decide_the_duration():
    hours = irregular_hours(4000, 20)
    hours = np.sort(np.concatenate([hours, hours[::4] + 0.05]))
    noisy = smith(hours, 20, seed=7, duration=8.0) + np.random.default_rng(8).normal(
        0, 0.08, (5000, 20)
    )
    sample = noisy.ev.exceedances(quantile=0.9)
    assert sample.ev.fit("smith", min_years=0).storm_duration.median() == pytest.approx(8, rel=0.15)
    assert sample.ev.fit("smith", min_years=0, min_lag="1s").storm_duration.median() < 2


def test_intervals_cover():
    fit = smith(irregular_hours(4000, 30), 300, seed=9, duration=8.0).ev.exceedances().ev.fit()
    theta = 2 * stats.norm.cdf(1 / 16) - 1
    truth = 2 + 0.5 * synthetic.growth(np.log(876_600 * theta), 0.1)
    maps = fit.ev.return_levels(100)
    assert maps.attrs["step"] == "1h"
    assert (
        0.91
        <= ((maps.return_level_lower < truth) & (truth < maps.return_level_upper)).mean()
        <= 0.985
    )
    few = fit.isel(cell=slice(12))
    delta, resampled = (
        few.ev.return_levels(100, interval="delta"),
        few.ev.return_levels(100, interval="bootstrap", replicates=200),
    )
    assert (resampled.interval_width / delta.interval_width).median() == pytest.approx(1, abs=0.25)


def test_a_gridded_product_of_mostly_nan_keeps_its_years():
    days = smith(24.0 * np.arange(7305), 3, seed=10, duration=30.0)
    sparse = days.where(np.random.default_rng(11).random(days.shape) < [0.3, 0.3, 0.0])
    maps = sparse.chunk(time=1000).ev.exceedances().ev.return_levels(50).compute()
    assert maps.status.values.tolist() == [0, 0, 1]
    assert_allclose(maps.record_years[:2], 20, rtol=0.01)
    assert maps.attrs["step"] == "24h"


def test_mistakes_are_named(series, fit):
    for call, message in (
        (lambda: fit.ev.fit(method="pwm"), "pairwise"),
        (lambda: fit.ev.fit(neighbours=2, window="1D"), "only one"),
        (lambda: fit.ev.fit(method="independent", joint=True), "does not apply"),
        (lambda: fit.isel(observation=slice(100)).ev.fit(), "cut along its sampling times"),
        (lambda: fit.ev.return_levels(10, interval="profile"), "Choose from"),
        (lambda: fit.ev.goodness_of_fit(), "storm_statistics"),
        (lambda: series.ev.block_maxima(), "exceedances"),
    ):
        with pytest.raises(ValueError, match=message):
            call()


def test_storms_are_unresolved_where_the_samples_lie_far_apart():
    """Storms of about six hours, seen every three hours or every three days for as many values."""
    rng, shares = np.random.default_rng(12), {}
    for step in (3, 72):
        hours = np.arange(3000) * step
        runs = np.stack([synthetic.smith_process(rng, hours, 6.0) for _ in range(20)], axis=1)
        fit = (
            synthetic.series(runs, freq=f"{step}h").ev.exceedances(quantile=0.9).ev.fit(min_years=0)
        )
        shares[step] = float(
            fit.ev.return_levels(10, step="1h").ev.flagged("unresolved_storms").mean()
        )
    assert shares[3] == 0 and shares[72] > 0.8
