import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from tests import plain, synthetic


@pytest.fixture(scope="module")
def wind():
    speed = synthetic.wind_grid(years=14, shape=(1, 1))[:, 0, 0]
    return speed.to_dataset().assign(direction=synthetic.wind_directions(speed).round())


@pytest.fixture(scope="module")
def storms():
    return synthetic.directional_storms(300, 30, 4.0, seed=0, r=5).ev.as_maxima(
        "year", rank_dim="rank"
    )


@pytest.fixture(scope="module")
def fit(storms):
    return storms.ev.fit(harmonics=(3, 2, 0))


def test_r_of_one_is_the_gev(wind):
    largest = wind.wind.ev.r_largest(1)
    one, other = (
        s.ev.return_levels(50) for s in (largest, largest.extremes[:, 0].ev.as_maxima("time"))
    )
    xr.testing.assert_allclose(one.drop_vars("n_incomplete"), other.drop_vars("rank"), rtol=1e-12)


def test_r_largest_with_short_blocks_matches_a_plain_fit(wind):
    ranked = wind.wind.ev.r_largest(4).extremes.copy()
    ranked[3, 2:] = np.nan
    fit = ranked[:, ::-1].ev.as_maxima("time", rank_dim="rank").ev.fit()

    def nll(x):
        return sum(plain.largest_nll(block[~np.isnan(block)], *x) for block in ranked.values)

    best = plain.minimum(nll, [20, 2, -0.1])
    assert_allclose(
        [fit.location, fit.scale, fit.shape, -fit.log_likelihood], [*best.x, best.fun], atol=1e-5
    )
    upper = fit.ev.return_levels(20, interval="profile").return_level_upper.item()
    held = plain.minimum(
        lambda x: nll([upper - synthetic.gev_level(20, x[1], 0, x[0]), *x]), [2.5, 0.01]
    )
    assert 2 * (held.fun - best.fun) == pytest.approx(3.841459, abs=1e-4)


@pytest.mark.parametrize("resolve", [True, False])
def test_samples_equal_plain_components(wind, resolve):
    short = wind.isel(time=slice(730)).copy(deep=True)
    short["wind"][5::11], short["direction"][7::13] = 0.0, np.nan
    sample = (
        short.chunk(time=100).ev.directional("direction", sectors=8, r=3, resolve=resolve).compute()
    )
    for direction in sample.direction.values:
        off = (short.direction.values - direction + 180) % 360 - 180
        inside = abs(off) < 90 if resolve else (off >= -22.5) & (off < 22.5)
        values = np.where(
            inside & (short.wind > 0),
            short.wind * (np.cos(np.radians(off)) if resolve else 1),
            np.nan,
        )
        rows = plain.storm_peaks(24 * np.arange(730), values, 30)
        expected = [np.sort(values[rows[rows // 365 == year]])[::-1][:3] for year in range(2)]
        assert_allclose(sample.extremes.sel(direction=direction), expected, rtol=1e-12)


def test_rotation_and_conventions(wind):
    def levels(data, *args, **options):
        return (
            data.ev.directional(*args, sectors=12, r=3, **options).ev.return_levels(50).return_level
        )

    expected, degrees = levels(wind, "direction"), wind.direction
    assert_allclose(levels(wind.wind, (degrees + 90) % 360), expected.roll(direction=3), rtol=1e-7)
    assert_array_equal(levels(wind.wind, degrees.where(degrees > 0, 360)), expected)
    towards = ((degrees + 180) % 360).assign_attrs(standard_name="wind_to_direction")
    u, v = (-wind.wind * wave(np.radians(degrees)) for wave in (np.sin, np.cos))
    components = xr.Dataset({"u10": u.drop_attrs(), "v10": v.drop_attrs()})
    radians = np.radians(degrees).assign_attrs(units="rad")
    for found in (
        levels(wind.wind, towards),
        levels(components),
        levels(components.u10, v=components.v10),
        levels(wind.wind, radians),
    ):
        assert_allclose(found, expected, rtol=1e-7)


def test_missing_directions_are_missing_data_but_calms_are_not(wind):
    first_year = wind.time.dt.year == 1990
    lost = wind.assign(direction=wind.direction.where(~first_year | (wind.time.dt.month > 4)))
    calm = lost.assign(wind=wind.wind.where(lost.direction.notnull(), 0))
    assert [x.ev.directional("direction").record_years for x in (lost, calm)] == [13, 14]


@pytest.mark.parametrize("harmonics", [(1, 0, 0), None])
def test_sectors_that_the_wind_never_comes_from(wind, harmonics):
    westerly = wind.assign(direction=200 + wind.direction * 140 / 360)
    maps = (
        westerly.ev.directional("direction", sectors=12, r=3, resolve=False)
        .ev.fit(harmonics=harmonics)
        .ev.return_levels(20)
    )
    assert maps.direction[maps.return_level[0].notnull()].values.tolist() == [
        210,
        240,
        270,
        300,
        330,
    ]
    summary = maps.ev.summary()
    assert "empty_sectors" in summary.caution if harmonics else summary.status["too_short"] == 7


def test_harmonic_fit_and_sandwich_match_plain_ones():
    degrees = np.arange(0.0, 360, 45)
    storms = synthetic.directional_storms(1, 150, 2.0, seed=1, r=2, degrees=degrees)[..., 0]
    fit = storms.ev.as_maxima("year", rank_dim="rank").ev.fit(harmonics=(1, 1, 1))
    waves, values = (
        np.stack([np.cos(np.radians(degrees)), np.sin(np.radians(degrees))]),
        storms.values.swapaxes(1, 2),
    )

    def nll(x, years=values):
        return plain.largest_nll(
            years, *((x[i] + x[3 + 2 * i : 5 + 2 * i] @ waves)[:, None] for i in range(3))
        )

    point = fit.coefficients.values
    inverse = np.linalg.inv(plain.hessian(nll, point))
    scores = np.array([plain.jacobian(lambda x, year=year: nll(x, year), point) for year in values])
    own = np.array([plain.hessian(lambda x, year=year: nll(x, year), point) for year in values])
    moves = np.linalg.solve(own.sum(axis=0) - own, scores[..., None])[..., 0]  # a year left out
    assert -fit.log_likelihood == pytest.approx(nll(point), abs=1e-7)
    assert_allclose(inverse @ scores.sum(axis=0), 0, atol=1e-6)
    assert_allclose(fit.naive_covariance, inverse, rtol=2e-3, atol=1e-8)
    assert_allclose(
        np.sqrt(np.diag(fit.covariance)),
        np.sqrt(np.diag(moves.T @ moves)),
        rtol=0.01,
    )


def test_harmonics_are_recovered_and_intervals_cover(fit):
    mean = fit.mean("cell")
    assert_allclose(mean.location_amplitude[:3], [20, 3, 1.2], atol=0.04)
    assert_allclose(mean.location_phase[1:3], [240, 60], atol=0.6)
    assert_allclose(
        [*mean.scale_amplitude[:2], mean.shape_amplitude[0]], [2, 0.4, -0.1], rtol=0.04, atol=0.005
    )
    directions = np.array([3.0, 100.5, 363.0])
    location, scale, shape = synthetic.directional_truth(directions)
    truth = synthetic.gev_level(50, shape, location, scale)[:, None]
    maps, naive = (
        x.ev.return_levels(50, directions=directions).squeeze()
        for x in (fit, fit.assign(covariance=fit.naive_covariance))
    )
    assert (
        0.90 < ((maps.return_level_lower < truth) & (truth < maps.return_level_upper)).mean() < 0.97
    )
    assert ((naive.return_level_lower < truth) & (truth < naive.return_level_upper)).mean() < 0.7
    assert_allclose(maps.return_level[0], maps.return_level[2])


def test_the_adjusted_test_and_automatic_selection(storms, fit):
    assert 0.02 < (fit.ev.compare(storms.ev.fit(harmonics=(2, 1, 0))).pvalue < 0.05).mean() < 0.08
    assert (fit.ev.compare(storms.ev.fit(harmonics=(1, 1, 0))).pvalue < 0.05).mean() > 0.99
    chosen = storms.isel(cell=slice(60)).ev.fit(harmonics="auto")
    assert (
        (chosen.location_harmonics == 2)
        & (chosen.scale_harmonics == 1)
        & (chosen.shape_harmonics == 0)
    ).mean() > 0.8
    with pytest.raises(ValueError, match="special case"):
        fit.ev.compare(storms.ev.fit(harmonics=(4, 0, 0)))


def test_dependence_and_joint_designs():
    def years(cells, count, seed):
        return synthetic.directional_storms(cells, count, 4.0, seed, r=1)[:, 0]

    fit = years(30, 600, seed=2).ev.as_maxima("year").ev.fit(harmonics=(2, 1, 0))
    dependence = fit.ev.angular_dependence()
    assert dependence.concentration.mean() == pytest.approx(4, rel=0.05)
    assert dependence.concentration_se.mean() == pytest.approx(
        dependence.concentration.std().item(), rel=0.5
    )
    assert_allclose(
        dependence.extremal_coefficient.mean("cell"),
        dependence.observed_extremal_coefficient.mean("cell"),
        atol=0.02,
    )
    future = years(40, 1000, seed=3).rename(cell="run")
    design = fit.ev.design_levels(20).design_level
    assert (future > design).any("direction").mean() == pytest.approx(
        0.05, abs=3.5 * 0.002
    )  # the two samples' noise
    assert_allclose(fit.ev.exceedance_probability(design), 0.05)
    assert fit.ev.exceedance_probability(30).mean() == pytest.approx(
        (future > 30).any("direction").mean().item(), rel=0.1
    )
    plug_in = fit.ev.design_levels(20, estimation_error=False)
    assert_allclose(fit.ev.return_period(plug_in.design_level[0])[0], plug_in.directional_period[0])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda x: x.ev.directional("direction", sectors=10**6), "2 to 360"),
        (lambda x: x.ev.directional(), "needs the direction"),
        (lambda x: x.wind.ev.directional(x.direction[10:]), "does not match"),
        (lambda x: x.wind.ev.directional(x.wind), "degrees or radians"),
        (lambda x: x.ev.directional("direction", sectors=4).ev.fit(), "at least 7 directions"),
        (lambda x: x.wind.ev.r_largest(0), "1 to 1,000"),
        (lambda x: x.wind.ev.r_largest(2).ev.fit(method="pwm"), "'mle', 'penalized'"),
        (lambda x: x.wind.ev.r_largest(2).ev.fit().ev.design_levels(50), "directional"),
    ],
)
def test_mistakes_are_named(wind, call, message):
    with pytest.raises(ValueError, match=message):
        call(wind)
