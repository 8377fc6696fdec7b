"""Changes between periods and fits, and ensembles."""

import numpy as np
import pytest
import xarray as xr
from scipy import stats

from tests import synthetic

EARLY, LATE = (1979, 2018), (2019, 2058)


@pytest.fixture(scope="module")
def stepped():
    """The first fifth of the cells rises by 30% between two periods."""
    maxima = synthetic.gev_maxima(2000, 80, 0.0, seed=3, location=10, scale=1)
    rises = (maxima.cell < 400) & (maxima.year >= LATE[0])
    return (maxima * (1 + 0.3 * rises)).assign_attrs(units="m").ev.as_maxima("year")


def test_two_periods(stepped):
    change = stepped.ev.level_change(10, reference=EARLY, at=LATE).squeeze("return_period")
    is_changed = change.cell < 400
    truths = {"level_change": 0.3 * synthetic.gev_level(10, 0.0, 10), "level_change_percent": 30}
    for name, truth in truths.items():
        for missed in (
            truth * is_changed < change[f"{name}_lower"],
            truth * is_changed > change[f"{name}_upper"],
        ):
            assert 0.008 < missed.mean() < 0.032
    found = change.rejected == 1
    assert (found & ~is_changed).sum() < 0.05 * found.sum() and found[:400].mean() > 0.6
    is_clear = (change.level_change_lower > 0) | (change.level_change_upper < 0)
    assert ((change.pvalue < 0.05) == is_clear).all()
    np.testing.assert_allclose(change.qvalue, stats.false_discovery_control(change.pvalue))


def test_two_fits_are_like_two_periods(stepped):
    sample = stepped.isel(cell=slice(390, 410)).assign_coords(cell=np.arange(20))
    early, late = (sample.sel(year=slice(*years)).ev.fit() for years in (EARLY, LATE))
    change = late.ev.level_change(50, reference=early.isel(cell=slice(None, None, -1)))
    xr.testing.assert_equal(change, sample.ev.level_change(50, reference=EARLY, at=LATE))
    one, other = (x.ev.return_levels(50).return_level for x in (late, early))
    np.testing.assert_allclose(change.level_change, one - other)
    back = early.ev.level_change(50, reference=late)
    np.testing.assert_allclose(back.level_change_lower, -change.level_change_upper)


def test_periods_and_fits_that_cannot_be_compared(stepped):
    sample = stepped.isel(cell=slice(4))
    with pytest.raises(ValueError, match="overlap"):
        sample.ev.level_change(10, reference=(1979, 2020), at=LATE)
    feet = sample.extremes.assign_attrs(units="ft").ev.as_maxima("year").ev.fit()
    with pytest.raises(ValueError, match="units"):
        sample.ev.fit().ev.level_change(10, reference=feet)
    with pytest.raises(ValueError, match="cells"):
        sample.ev.fit().ev.level_change(10, reference=sample.isel(cell=slice(3)).ev.fit())


@pytest.mark.parametrize("operation", [np.subtract, np.divide])
@pytest.mark.parametrize("call", ["summary", "to_netcdf", "to_table"])
def test_arithmetic_on_maps_is_refused(stepped, operation, call, tmp_path):
    sample = stepped.isel(cell=slice(4))
    maps = [sample.sel(year=slice(*years)).ev.return_levels(20) for years in (LATE, EARLY)]
    with pytest.raises(ValueError, match="level_change"):
        getattr(operation(*maps).ev, call)(*[tmp_path / "x.nc"] * (call == "to_netcdf"))
    assert not list(tmp_path.iterdir())


def members_of(values):
    years = {"year": 1950 + np.arange(len(values))}
    return xr.DataArray(values, years, ("year", "member", "cell")).ev.as_maxima("year")


def test_an_ensemble_of_changes():
    values = np.random.default_rng(0).gumbel(10, 1, (60, 7, 5))
    values[30:] += np.arange(-2, 5)[:, None]
    values[:, 3, 1] = values[:, :, 2] = np.nan
    change = members_of(values).ev.level_change(10, reference=(1950, 1979), at=(1980, 2009))
    together, own = change.chunk(member=2).ev.ensemble("member").compute(), change.level_change
    for end, share in (("", 0.5), ("_lower", 0.1), ("_upper", 0.9)):
        with pytest.warns(RuntimeWarning, match="All-NaN"):
            expected = np.nanquantile(own, share, axis=own.get_axis_num("member"))
        np.testing.assert_allclose(together[f"level_change{end}"], expected)
    agreeing = (np.sign(own) == np.sign(together.level_change)).sum("member") / own.count("member")
    np.testing.assert_allclose(together.sign_agreement, agreeing)
    assert together.n_members.values.tolist() == [7, 6, 0, 7, 7]
    assert together.status.values.tolist() == [0, 0, 1, 0, 0]


def test_members_are_tested_for_shared_weather_and_other_climates():
    rng = np.random.default_rng(1)
    values = rng.gumbel(10, 1, (40, 6, 1200)) + np.linspace(0, 0.5, 40)[:, None, None]
    values[:, 0, :100] += 2
    values[:, :, 100:200] = 0.3 * values[:, :, 100:200] + rng.gumbel(size=(40, 1, 100))
    tests = members_of(values).ev.compare_members("member")
    other, shared = tests.different_climates_rejected, tests.shared_weather_rejected
    assert other[:100].mean() > 0.95 and other[100:].mean() < 0.01
    assert shared[100:200].all() and shared[200:].mean() < 0.015
    assert tests.design_effect[100:200].min() > 4
    for name in ("different_climates_pvalue", "shared_weather_pvalue"):
        assert 0.02 < (tests[name][200:] < 0.05).mean() < 0.07


def test_the_ec_earth_ensemble(data):
    runs = xr.load_dataset(data / "climate" / "ecearth3_ensemble_paris_tx3x_1850-2100.nc")
    sample = runs.TX3x.sel(year=slice(1970, 2100)).ev.as_maxima("year")
    tests, one = sample.ev.compare_members("member"), sample.extremes.isel(lat=1, lon=1)
    correlations = one.transpose("year", ...).to_pandas().diff().corr()
    assert tests.design_effect[1, 1] == pytest.approx(correlations.sum().mean(), rel=0.1)
    fit = sample.ev.fit(location={"gmst": runs.gmst})
    mean = float(runs.gmst.sel(year=2000).mean())
    change = fit.ev.level_change(20, reference={"gmst": mean}, at={"gmst": mean + 2})
    assert (change.ev.ensemble("member").sign_agreement == 1).all()


def test_an_ensemble_keeps_each_periods_cautions():
    maps = members_of(np.random.default_rng(0).gumbel(10, 1, (40, 5, 1))).ev.return_levels(
        [2, 1000]
    )
    cautions = maps.ev.ensemble("member").ev.to_table().caution
    assert cautions.str.contains("long period").tolist() == [False, True]


def test_a_pooled_proportional_change_does_not_depend_on_the_origin_of_the_years():
    maxima = synthetic.gev_maxima(16, 40, 0.0, seed=1, location=30, scale=3)
    sample = (maxima * np.exp(0.003 * (maxima.year - 2000))).ev.as_maxima("year")
    changes = []
    for origin in (0, 2000):
        fit = sample.ev.fit(smooth="auto", proportional={"t": sample.year - origin})
        climates = {"reference": {"t": 1980 - origin}, "at": {"t": 2018 - origin}}
        changes.append(fit.ev.level_change(10, **climates))
    for name in ("level_change_lower", "level_change_upper", "pvalue"):
        np.testing.assert_allclose(changes[0][name], changes[1][name], rtol=1e-3, atol=1e-9)
