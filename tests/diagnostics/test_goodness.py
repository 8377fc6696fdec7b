import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from tests import synthetic


@pytest.mark.parametrize("kind", ["maxima", "peaks"])
def test_true_models_are_rejected_at_the_stated_rate(kind):
    if kind == "maxima":
        sample = synthetic.gev_maxima(6000, 40, 0.1, seed=0).ev.as_maxima("year")
    else:
        sample = synthetic.gpd_days(6000, 60, 0.1, seed=1, years=10).ev.peaks(
            1, separation=None, capacity=120
        )
    tests = sample.ev.fit().ev.goodness_of_fit()
    for name in ("anderson_darling", "trend"):
        assert 0.04 < (tests[f"{name}_pvalue"] < 0.05).mean() < 0.06
        assert tests[f"{name}_rejected"].sum() <= 2


def test_statistics_match_scipy():
    maxima = synthetic.gev_maxima(1, 50, 0.0, seed=2)[:, 0].round(1)
    fit = maxima[::-1].ev.as_maxima("year").ev.fit("gumbel")
    tests = fit.ev.goodness_of_fit()
    expected = stats.goodness_of_fit(
        stats.gumbel_r, maxima.values, n_mc_samples=1500, random_state=0
    )
    assert tests.anderson_darling == pytest.approx(expected.statistic)
    assert tests.anderson_darling_pvalue == pytest.approx(expected.pvalue, abs=0.06)
    kendall = stats.kendalltau(maxima.year, maxima, method="asymptotic")
    score = np.sign(maxima.values - maxima.values[:, None])[np.triu_indices(50)].sum()
    assert tests.trend == pytest.approx(
        stats.norm.isf(kendall.pvalue / 2) * (score - np.sign(score)) / abs(score)
    )
    assert_allclose(
        [tests.aic, tests.bic], -2 * fit.log_likelihood.item() + np.array([4, 2 * np.log(50)])
    )


def test_mixtures_and_trends_are_found_with_the_false_discovery_rate_held():
    maxima = synthetic.gev_maxima(600, 50, -0.1, seed=3)
    is_cyclone = np.random.default_rng(4).random((50, 100)) < 0.3
    maxima[:, :100] += 7 * is_cyclone
    maxima[:, 100:200] += 0.06 * (maxima.year - 2000)
    maxima[:, -1] = np.nan
    tests = maxima.ev.as_maxima("year").ev.fit().ev.goodness_of_fit(false_discovery_rate=0.1)
    for name, wrong in (("anderson_darling", slice(100)), ("trend", slice(100, 200))):
        assert tests[f"{name}_rejected"][wrong].mean() > 0.75
        assert tests[f"{name}_rejected"][200:].sum() < 0.13 * tests[f"{name}_rejected"].sum()
        pvalues = tests[f"{name}_pvalue"].dropna("cell")
        assert_allclose(
            tests[f"{name}_qvalue"].dropna("cell"), stats.false_discovery_control(pvalues)
        )
