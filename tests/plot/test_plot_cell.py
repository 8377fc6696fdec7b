import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure
from scipy import optimize, signal, stats

YEARS = 30


def axes(**options):
    return Figure().add_subplot(**options)


def line(ax, start):
    (found,) = [x for x in ax.lines if x.get_label().startswith(start)]
    return np.asarray(found.get_xdata(), float), np.asarray(found.get_ydata(), float)


def band(ax, x):
    vertices = ax.collections[0].get_paths()[0].vertices
    heights = [vertices[vertices[:, 0] == value, 1] for value in x]
    return np.array([[own.min(), own.max()] for own in heights]).T


@pytest.fixture(scope="module")
def wind():
    time = xr.date_range("1990", f"{1990 + YEARS}", inclusive="left")
    noise = np.random.default_rng(3).standard_normal(len(time))
    speeds = 8 * np.sqrt(-stats.norm.logsf(signal.lfilter([0.8], [1, -0.6], noise)))
    return xr.DataArray(speeds, {"time": time}, name="wind", attrs={"units": "m s-1"})


@pytest.fixture(scope="module")
def directional(wind):
    degrees = np.random.default_rng(4).vonmises(-1.5, 0.7, wind.size)
    direction = xr.DataArray(np.degrees(degrees) % 360, wind.coords)
    return wind.ev.directional(direction, sectors=12, r=3).ev.fit()


@pytest.fixture(scope="module")
def storms(wind):
    return wind.ev.exceedances(quantile=0.97).ev.fit()


FITS = {
    "annual": lambda x: x.ev.block_maxima().ev.fit(),
    "monthly minima": lambda x: (-x).ev.block_maxima("month", tail="lower").ev.fit(),
    "r largest": lambda x: x.ev.r_largest(3).ev.fit(),
    "peaks": lambda x: x.ev.peaks(quantile=0.98).ev.fit(),
    "low peaks": lambda x: (-x).ev.peaks(quantile=0.02, tail="lower").ev.fit(),
    "weibull": lambda x: x.ev.peaks(quantile=0.98).ev.fit("weibull"),
}


@pytest.mark.parametrize("kind", FITS)
def test_curve_band_and_plotting_positions(wind, kind):
    fit = FITS[kind](wind)
    ax = fit.ev.plot.return_levels(interval="delta", ax=axes())
    periods, levels = ax.lines[0].get_data()
    maps = fit.ev.return_levels(periods, interval="delta")
    np.testing.assert_allclose(levels, maps.return_level)
    np.testing.assert_allclose(
        band(ax, periods), [maps.return_level_lower, maps.return_level_upper]
    )

    extremes = fit.extremes.max("rank") if "rank" in fit.dims else fit.extremes
    values = np.sort(extremes.values[~np.isnan(extremes.values)])
    values = values[::-1] if fit.attrs["tail"] == "lower" else values
    count = len(values)
    per_year = count / fit.record_years.item()
    x, y = line(ax, "Observed")
    np.testing.assert_array_equal(y, values)
    np.testing.assert_allclose(x, (count + 1) / np.arange(count, 0, -1) / per_year)

    # The QQ plot's quantiles are the levels at those same positions.
    model, seen = line(fit.ev.plot.qq(ax=axes()), "Observed")
    np.testing.assert_array_equal(seen, values)
    np.testing.assert_allclose(model, fit.ev.return_levels(x, interval=None).return_level)


def test_annual_probability_moves_the_observations_too(wind):
    fit = FITS["peaks"](wind)
    plain = line(fit.ev.plot.return_levels(interval=None, ax=axes()), "Observed")[0]
    ax = fit.ev.plot.return_levels(interval=None, annual_probability=True, ax=axes())
    np.testing.assert_allclose(line(ax, "Observed")[0][-9:], -1 / np.expm1(-1 / plain[-9:]))


def test_qq_band_is_that_of_the_order_statistics(wind):
    fit = FITS["annual"](wind)
    ax = fit.ev.plot.qq(confidence=0.9, ax=axes())
    law = stats.genextreme(-fit["shape"].item(), fit.location.item(), fit.scale.item())
    largest = band(ax, line(ax, "Observed")[0])[:, -1]
    np.testing.assert_allclose(largest, law.ppf(np.array([0.05, 0.95]) ** (1 / YEARS)))


def test_covariates_move_the_observations_to_the_climate(wind):
    trend = np.arange(YEARS) / 10
    sample = wind.ev.block_maxima()
    sample["extremes"] = sample.extremes + 2 * trend
    fit = sample.ev.fit(location={"t": xr.DataArray(trend, {"time": sample.time})})
    ax = fit.ev.plot.return_levels(at={"t": 3}, interval="delta", ax=axes())
    moved = np.sort(sample.extremes + fit.location_t.item() * (3 - trend))
    np.testing.assert_allclose(line(ax, "Observed")[1], moved)
    law = stats.genextreme(-fit["shape"].item(), fit.location + 3 * fit.location_t, fit.scale)
    residuals = line(fit.ev.plot.qq(ax=axes()), "Observed")[1]
    np.testing.assert_allclose(residuals, -np.log(-law.logcdf(moved)))
    with pytest.raises(ValueError, match="which climate"):
        fit.ev.plot.return_levels()
    with pytest.raises(ValueError, match="one climate"):
        fit.ev.plot.return_levels(at={"t": [0, 3]})


def test_covariates_of_the_rate_move_the_periods(wind):
    trend = (wind.time.dt.year - 1990.0) / 10
    fit = wind.ev.peaks(quantile=0.98).ev.fit(rate={"t": trend})
    ax = fit.ev.plot.return_levels(at={"t": 9}, interval=None, ax=axes())
    periods = line(ax, "Observed")[0]
    chances = np.arange(len(periods), 0, -1) / (len(periods) + 1)
    law = stats.genpareto(fit["shape"].item(), fit.threshold.item(), fit.scale.item())
    levels = fit.ev.return_levels(periods, at={"t": 9}, interval=None).return_level
    np.testing.assert_allclose(levels, law.isf(chances))


def test_profile_is_the_likelihood_maximised_at_each_level(wind):
    fit = FITS["annual"](wind)
    ax = fit.ev.plot.profile(50, ax=axes())
    levels, drops = ax.lines[0].get_data()
    maxima = fit.extremes.values

    def loss(parameters, level):
        scale, c = parameters
        location = level - stats.genextreme.isf(1 / 50, c, 0, scale)
        return -max(stats.genextreme.logpdf(maxima, c, location, scale).sum(), -1e9)

    for i in (12, 28):
        best = optimize.minimize(loss, [fit.scale.item(), 0.0], levels[i], method="Nelder-Mead")
        assert -best.fun - fit.log_likelihood.item() == pytest.approx(drops[i], abs=2e-3)
    maps = fit.ev.return_levels(50, interval="profile")
    shaded = ax.patches[0]
    assert shaded.get_x() == pytest.approx(maps.return_level_lower.item())
    assert shaded.get_width() == pytest.approx(maps.interval_width.item())


def test_an_open_band_reaches_the_edge(wind):
    maps = wind.ev.return_levels([100, 10, 50], interval="delta")
    maps.return_level_upper[0] = np.inf
    ax = maps.ev.plot.return_levels(ax=axes())
    np.testing.assert_array_equal(ax.lines[0].get_ydata(), maps.return_level[[1, 2, 0]])
    assert band(ax, [100])[1] > ax.get_ylim()[1]
    assert "open" in ax.collections[0].get_label()


@pytest.mark.parametrize("name", ["mean_excess", "shape", "modified_scale"])
def test_threshold_diagnostics(wind, name):
    call = "mean_excess" if name == "mean_excess" else "threshold_stability"
    options = {} if name == "mean_excess" else {"parameter": name}
    for source in (wind, FITS["peaks"](wind)):
        result = getattr(source.ev, call)()
        for data in (source, result):
            ax = getattr(data.ev.plot, call)(ax=axes(), **options)
            np.testing.assert_array_equal(line(ax, "Estimate"), [result.threshold, result[name]])
    assert ax.get_xlabel() == "Threshold u (m s⁻¹)"


def test_rose_runs_clockwise_from_north(directional):
    ax = directional.ev.plot.rose(50, separate=True, ax=axes(projection="polar"))
    assert ax.get_theta_offset() == pytest.approx(np.pi / 2) and ax.get_theta_direction() == -1
    angles, levels = line(ax, "Harmonic")
    assert np.ptp(angles) == pytest.approx(2 * np.pi)
    maps = directional.ev.return_levels(50, directions=np.degrees(angles[:-1]))
    np.testing.assert_allclose(levels[:-1], maps.return_level[0])
    alone = directional.ev.fit(harmonics=None).ev.return_levels(50, interval=None)
    expected = [np.radians(alone.direction), alone.return_level.squeeze()]
    np.testing.assert_allclose(line(ax, "Each direction alone"), expected)
    with pytest.raises(ValueError, match="polar"):
        directional.ev.plot.rose(50, ax=axes())


def test_one_direction_of_a_harmonic_fit(directional):
    ax = directional.sel(direction=270).ev.plot.return_levels(ax=axes())
    periods, levels = ax.lines[0].get_data()
    maps = directional.ev.return_levels(periods).sel(direction=270)
    np.testing.assert_allclose(levels, maps.return_level)
    maxima = directional.extremes.sel(direction=270).max("rank")
    np.testing.assert_array_equal(line(ax, "Observed")[1], np.sort(maxima))
    with pytest.raises(ValueError, match=r"direction \(12\)"):
        directional.ev.plot.qq()


def test_max_stable_periods_count_upcrossings(wind, storms):
    periods, levels = line(storms.ev.plot.return_levels(ax=axes()), "Observed")
    above = np.pad(wind.values >= levels[:, None], ((0, 0), (1, 0)))
    upcrossings = (above[:, 1:] & ~above[:, :-1]).sum(axis=1)
    np.testing.assert_allclose(periods, storms.record_years.item() / upcrossings)
    model = line(storms.ev.plot.qq(ax=axes()), "Observed")[0]
    law = stats.genextreme(-storms["shape"].item(), storms.location.item(), storms.scale.item())
    np.testing.assert_allclose(law.sf(model), np.arange(len(model), 0, -1) / (wind.size + 1))


def test_a_series_with_holes_is_not_counted_as_if_it_had_seen_every_storm(wind):
    kept = np.random.default_rng(5).random(wind.size) < 0.3
    fit = wind.where(kept).ev.exceedances().ev.fit()
    periods, levels = line(fit.ev.plot.return_levels(ax=axes()), "Observed")
    middle = len(levels) // 2
    assert periods[middle] == pytest.approx(fit.ev.return_period(levels[middle]).item(), rel=0.15)


def test_storm_statistics(storms):
    result = storms.ev.storm_statistics([16, 18, 20])
    for ax in (
        storms.ev.plot.storm_statistics(levels=[16, 18, 20], ax=axes()),
        result.ev.plot.storm_statistics(ax=axes()),
    ):
        np.testing.assert_array_equal(line(ax, "Fit, at steps")[1], result.upcrossing_rate)
        np.testing.assert_array_equal(line(ax, "Observed")[1], result.observed_upcrossing_rate)
    ax = result.ev.plot.storm_statistics(statistic="time_above", ax=axes())
    np.testing.assert_array_equal(line(ax, "Fit")[1], result.time_above)


def test_errors_say_what_to_do(wind, storms):
    fit = FITS["annual"](wind)
    pair = FITS["annual"](xr.concat([wind, 0 * wind + 1], "site"))
    for draw, message in [
        (pair.ev.plot.return_levels, r"one cell.*site \(2\)"),
        (pair.isel(site=1).ev.plot.qq, "status degenerate"),
        (wind.ev.block_maxima().ev.plot.qq, r"Call .ev.fit\(\)"),
        (fit.ev.plot.mean_excess, "peaks"),
        (fit.ev.plot.storm_statistics, r"exceedances\(\)"),
        (lambda: fit.ev.plot.rose(50), r"directional\(\)"),
        (lambda: storms.ev.plot.profile(50), "full likelihood"),
        (
            lambda: fit.ev.return_levels(50).ev.plot.return_levels(confidence=0.9),
            "computed already",
        ),
    ]:
        with pytest.raises(ValueError, match=message):
            draw()


@pytest.mark.parametrize("parameter", ["location", "scale", "shape"])
def test_a_parameter_by_direction(directional, parameter):
    ax = directional.ev.plot.by_direction(parameter, ax=axes())
    x, y = line(ax, "Harmonic")
    np.testing.assert_allclose(y[:-1:15], directional[parameter])
    lower, upper = band(ax, x)
    ratio = (upper - lower)[:-1:15] / directional[f"{parameter}_se"]
    np.testing.assert_allclose(ratio, 2 * stats.t.ppf(0.975, YEARS - 1))
    alone = directional.ev.fit(harmonics=None)[parameter]
    np.testing.assert_allclose(line(ax, "Each direction")[1], alone)


def test_quantiles_of_two_sources(wind):
    ax = (1.1 * wind[::7]).assign_attrs(wind.attrs).ev.plot.qq(against=wind, ax=axes())
    x, y = line(ax, "Quantiles")
    np.testing.assert_allclose(np.median(y / x), 1.1, atol=0.03)
    assert y[-1] == 1.1 * wind[::7].max()
    with pytest.raises(ValueError, match="different units"):
        wind.ev.plot.qq(against=wind.assign_attrs(units="knots"))
