"""Pooling by distance, and scoring methods on left-out years."""

import numpy as np
import pytest
import xarray as xr
from click.testing import CliRunner
from numpy.testing import assert_allclose
from scipy import stats
from scipy.spatial.distance import cdist

from tests import recipes, synthetic, weather
from tests.map_weather import ORDINARY
from tests.recipes import without_history
from xrextremes.cli import main
from xrextremes.core.flags import Caution
from xrextremes.models.pooling.averaging import Neighbourhood

ALL = dict.fromkeys(("location", "scale", "shape"), np.inf)
NAMES = ["location", "scale", "shape", "shape_se"]


def on_globe(lat, lon, shape=0.1, seed=0, years=40):
    values = synthetic.gev_maxima(len(lat) * len(lon), years, shape, seed, 30, 5).values
    coords = {"year": np.arange(years), "lat": lat, "lon": lon}
    return xr.DataArray(values.reshape(years, len(lat), len(lon)), coords, name="x")


def fitted(maxima, **options):
    return maxima.ev.as_maxima("year").ev.fit(**{"smooth": "auto"} | options)


@pytest.mark.parametrize("width", [0.05, 0.2, 1.0])
def test_the_weights_are_nearly_gaussian(width):
    rng = np.random.default_rng(0)
    points, values, weights = rng.random((2000, 3)), rng.normal(size=(2000, 2)), rng.random(2000)
    near = weights * np.exp(-cdist(points, points, "sqeuclidean") / (2 * width**2))
    expected = near @ values / near.sum(axis=1, keepdims=True)
    found = Neighbourhood(points, weights).mean(values, width)
    assert (found - expected).std() < 0.15 * expected.std()


@pytest.mark.parametrize("most", [1, 2000])
def test_means_of_a_few_columns_at_a_time_are_the_same(monkeypatch, most):
    rng = np.random.default_rng(0)
    cells, values = Neighbourhood(rng.random((300, 3)), rng.random(300)), rng.random((300, 7))
    whole = cells.mean(values, 0.1)
    monkeypatch.setattr("xrextremes.models.pooling.averaging._MOST_SUMS", most)
    assert_allclose(cells.mean(values, 0.1, slice(50, 90)), whole[50:90], rtol=1e-14)


def test_the_whole_map_gives_the_law_and_its_error():
    runs = [on_globe(np.arange(6.0), np.arange(6.0), seed=k, years=30) for k in range(150)]
    fit = fitted(xr.concat(runs, "run"), smooth=ALL).isel(lat=0, lon=0)
    for name, truth in (("location", 30), ("scale", 5), ("shape", 0.1)):
        assert abs(fit[name].mean() - truth) < 0.3 * fit[name].std()
        # Errors also allow for the model, and for differences that few cells can't rule out.
        assert 0.9 < fit[f"{name}_se"].quantile(0.2) / fit[name].std() < 2.7  # 6 if unpooled


def test_no_width_gives_the_cells_own_moments():
    maxima = on_globe(np.arange(3.0), np.arange(4.0))
    fit, own = fitted(maxima, smooth={"shape": 0}), maxima.ev.as_maxima("year").ev.fit(method="pwm")
    xr.testing.assert_allclose(fit[NAMES[:2]], own[NAMES[:2]], rtol=0.08)
    assert_allclose(fit["shape"], own["shape"], atol=0.06)  # less the small sample's bias


def test_widths_follow_the_data():
    maxima = on_globe(np.arange(20.0), np.arange(20.0))
    rough = np.random.default_rng(1).normal(0, 5, maxima.shape[1:])
    fit = fitted((maxima - 30) * (2 + np.sin(maxima.lon / 3)) + rough).isel(lat=0, lon=0)
    assert fit.location_smoothing < 60 < fit.scale_smoothing < 250 < fit.shape_smoothing
    assert fit.shape_smoothing.units == "km"


def test_only_distances_matter():
    maxima = on_globe(np.arange(60.0, 91, 5), np.arange(0.0, 360, 20))
    smooth = {"shape": 900, "scale": 400}
    expected = fitted(maxima, smooth=smooth)[NAMES]
    rolled = maxima.assign_coords(lon=(maxima.lon + 180) % 360 - 180).sortby("lon")[:, ::-1]
    again = fitted(rolled, smooth=smooth).assign_coords(lon=rolled.lon % 360).sortby(["lat", "lon"])
    xr.testing.assert_allclose(again[NAMES], expected)
    stations = maxima.stack(station=("lat", "lon")).reset_index("station")
    assert_allclose(fitted(stations, smooth=smooth)["shape"], expected["shape"].values.ravel())
    assert_allclose(expected["shape"][-1], expected["shape"][-1, 0].item())  # all at the pole


@pytest.mark.parametrize("labels", [(0, 1), ("land", "sea")])
def test_regions_keep_land_from_sea(labels):
    land, sea = (on_globe(np.arange(8.0), np.arange(8.0) + 8 * k, 0.3 - 0.6 * k, k) for k in (0, 1))
    both, smooth = xr.concat([land, sea], "lon"), {"shape": 300, "scale": np.inf}
    both = both.assign_coords(region=xr.where(both.lon < 8, *labels))
    fit = fitted(both, smooth=smooth, regions=both.region)
    assert_allclose(fit["shape"][:, :8], fitted(land, smooth=smooth)["shape"])
    assert_allclose(fit["scale"][:, 8:], fitted(sea, smooth=smooth)["scale"])


def test_a_cell_that_differs_is_flagged_and_bad_ones_are_left_out():
    maxima = on_globe(np.arange(12.0), np.arange(12.0))
    maxima[:, 5, 5] = 3 * maxima[:, 5, 5] - 2 * maxima[:, 5, 5].mean()
    maxima[:, 0, 0], maxima[:, 0, 1], maxima[5:, 0, 2] = np.nan, 7.0, np.nan
    fit = fitted(maxima, smooth=ALL | {"location": 0}, regions=xr.where(maxima.lat < 11, 1, np.nan))
    is_flagged = fit.caution & Caution.SHAPES_DISAGREE != 0
    assert is_flagged[5, 5] and is_flagged.mean() < 0.04
    assert fit.status[0, :4].values.tolist() == [1, 3, 2, 0] and (fit.status[11] == 8).all()


@pytest.mark.parametrize(
    ("name", "gain"), [("rain, in hills", 0.6), ("heat, one storm for the map", 1)]
)
def test_intervals_hold_on_shared_weather(name, gain):
    maxima, truth = (x[..., ::2, ::2] for x in ORDINARY[name].maxima(5, 100, years=30))
    maps, plain = (fitted(maxima, smooth=x).ev.return_levels(100).squeeze() for x in ("auto", None))
    assert (truth > maps.return_level_upper).mean() < 0.05
    assert (truth < maps.return_level_lower).mean() < 0.05
    errors = [abs(x.return_level - truth).mean() for x in (maps, plain)]
    assert errors[0] < gain * errors[1]


@pytest.mark.parametrize("copies", [1, 16])
def test_pooled_predictive_levels_have_their_chance(copies):
    """Of 16 cells that are independent, or all the same."""
    values = synthetic.gev_maxima(300 * 16 // copies, 30, 0.1, seed=0).values.repeat(copies, axis=1)
    maxima = xr.DataArray(values.reshape(30, 300, 4, 4), dims=("year", "run", "y", "x"))
    periods = np.array([1.2, 2, 10, 100])
    maps = fitted(maxima).ev.return_levels(periods, predictive=True, interval=None)
    assert (maps.predictive_level.diff("return_period") > 0).all()
    chances = stats.genextreme.sf(maps.predictive_level, -0.1).mean(axis=(1, 2, 3))
    assert_allclose(chances * periods, 1, atol=0.25)


@pytest.mark.parametrize("sampler", ["peaks", "r_largest"])
def test_other_samples_gain_too(sampler):
    climate = weather.CLIMATES["wind"]
    series = climate.series(0, 25, 144).assign_coords(
        lat=("cell", np.arange(144) // 12), lon=("cell", np.arange(144) % 12)
    )
    size = 1 + series.lat / 12
    sample = getattr((series * size).ev, sampler)(*[3] * (sampler != "peaks"))
    maps, plain = (
        sample.ev.fit(smooth=x).ev.return_levels(50, annual_probability=True)
        for x in ("auto", None)
    )
    errors = [abs(x.return_level / size - climate.level(50)).mean() for x in (maps, plain)]
    assert errors[0] < 0.6 * errors[1]


def test_slopes_are_pooled():
    maxima = on_globe(np.arange(10.0), np.arange(10.0))
    rising, covariate = maxima + 0.1 * maxima.year, {"year": maxima.year}
    fit, plain = (fitted(rising, smooth=x, location=covariate) for x in ("auto", None))
    assert abs(fit.location_year - 0.1).mean() < 0.4 * abs(plain.location_year - 0.1).mean()
    level = fit.ev.return_levels(50, at={"year": 39}).return_level
    assert_allclose(level.mean(), 33.9 + 5 * synthetic.gev_level(50, 0.1), rtol=0.02)


def test_a_true_pooled_law_is_seldom_rejected():
    tests = fitted(on_globe(np.arange(20.0), np.arange(20.0))).ev.goodness_of_fit()
    assert (tests.anderson_darling_pvalue < 0.05).mean() < 0.07 and np.isfinite(tests.aic).all()


def test_copies_of_a_member_leave_the_errors_alone():
    maxima = on_globe(np.arange(5.0), np.arange(5.0))
    pooled = fitted(maxima.expand_dims(member=3), smooth=ALL, pool="member")
    assert_allclose(pooled.location_se, fitted(maxima, smooth=ALL).location_se, rtol=0.1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"smooth": 3}, 'must be "auto"'),
        ({"smooth": {"shape": -1}}, "at least 0"),
        ({"smooth": None, "regions": xr.DataArray(1)}, "only applies with smooth"),
        ({"shape": 1.2}, "above -0.9 and below 0.9"),
        ({"model": "auto"}, "not available .* with smooth="),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        fitted(on_globe([0.0, 1], [0.0, 1]), **options)


@pytest.mark.parametrize("tail", ["upper", "lower"])
def test_validation_equals_a_plain_loop(tail):
    maxima, sign = on_globe(np.arange(3.0), np.arange(4.0)), 1 if tail == "upper" else -1
    sample = (sign * maxima).chunk(lat=2).ev.as_maxima("year", tail=tail)
    scores = sample.ev.validate(20, methods=["pwm", "zero-shape"], folds=4)
    assert scores.quantile_score.chunks is not None
    errors = []
    for fold in range(4):
        fit = maxima[maxima.year % 4 != fold].ev.as_maxima("year").ev.fit("gumbel")
        errors.append(maxima[fold::4].values - stats.gumbel_r.isf(0.05, fit.location, fit.scale))
    errors, found = np.concatenate(errors), scores.sel(choice="zero-shape").squeeze()
    assert_allclose(found.quantile_score, (errors * (0.95 - (errors < 0))).mean())
    assert_allclose(found.exceeded_share, (errors > 0).mean())


def test_forward_validation_equals_a_plain_loop():
    maxima = on_globe(np.arange(3.0), np.arange(4.0))
    maxima = maxima + 0.5 * maxima.year
    sample, trend = maxima.ev.as_maxima("year"), {"location": {"year": maxima.year}}
    methods = {"steady": {"model": "gumbel"}, "trend": {"model": "gumbel"} | trend}
    scores = sample.chunk(lat=2).ev.validate(20, methods=methods, folds=4, forward=True).squeeze()
    for name, options in methods.items():
        errors = []
        for cut in (20, 25, 30, 35):
            fit = maxima[:cut].ev.as_maxima("year").ev.fit(**options)
            location = fit.location + fit.get("location_year", 0) * (cut - 1)
            errors.append(
                maxima[cut : cut + 10].values - stats.gumbel_r.isf(0.05, location, fit.scale)
            )
        errors, found = np.concatenate(errors), scores.sel(choice=name)
        assert_allclose(found.quantile_score, (errors * (0.95 - (errors < 0))).mean())
        assert_allclose(found.exceeded_share, (errors > 0).mean())
    interleaved = sample.ev.validate(20, methods={"steady": methods["steady"]}).exceeded_share
    assert scores.exceeded_share[0] > 2 * interleaved.item() and scores.relative_score[1] < 0.9
    with pytest.raises(ValueError, match="only with forward=True"):
        sample.ev.validate(20, methods=methods)
    with pytest.raises(ValueError, match="needs the order of the years"):
        maxima.drop_vars("year").ev.as_maxima("year").ev.validate(20, forward=True)


@pytest.mark.parametrize("more", ["", "--forward"])
def test_the_command_validates_peaks(tmp_path, more):
    synthetic.wind_grid(years=20, shape=(5, 5)).to_netcdf(tmp_path / "in.nc")
    command = f"validate {tmp_path}/in.nc --sample peaks --periods 10 --methods mle,smooth {more}"
    lines = CliRunner().invoke(main, command, catch_exceptions=False).output.splitlines()
    shares = [float(x.split()[-2].rstrip("%")) for x in lines if x.split()[0] in ("mle", "smooth")]
    assert len(shares) == 2 and all(7 < x < 17 for x in shares)


def test_swiss_stations_gain(data):
    (path,) = (data / "stations").glob("swiss*")
    scores = xr.load_dataset(path).ev.as_maxima("year").ev.validate(50, methods=["mle", "smooth"])
    assert scores.relative_score.sel(choice="smooth") < 0.99


RAMP = xr.DataArray(np.linspace(-1, 0, 40), {"year": 1979 + np.arange(40)})
OPTIONS = {
    "gumbel": ({"model": "gumbel"}, "pwm"),
    "held shape": ({"shape": 1e-3}, "pwm"),
    "likelihood": ({"method": "mle"}, "mle"),
    "prior": ({"method": "penalized", "prior": (0, 0.1)}, "penalized"),
    "proportional": ({"proportional": {"t": RAMP}}, "mle"),
}


@pytest.mark.parametrize(("options", "method"), OPTIONS.values(), ids=OPTIONS)
def test_pooling_combines_with_each_option_and_records_its_method(options, method):
    grid = synthetic.as_maps(synthetic.gev_maxima(36 * 40, 40, 0.0, seed=8, location=8), 6)
    at = {"t": 0} if "proportional" in options else None
    sample, truth = (
        (grid * 1.2**RAMP if at else grid).ev.as_maxima("year"),
        synthetic.gev_level(100, 0.0, 8),
    )
    alone, pooled = (
        sample.ev.fit(smooth=x, **options).ev.return_levels(100, at=at) for x in (None, "auto")
    )
    assert (pooled.method, pooled.interval) == (method, "log-delta")
    assert abs(pooled.return_level - truth).mean() < 0.4 * abs(alone.return_level - truth).mean()
    assert pooled.return_level.mean() == pytest.approx(truth, rel=0.02)
    assert (
        max((truth > pooled.return_level_upper).mean(), (truth < pooled.return_level_lower).mean())
        < 0.04
    )


@pytest.mark.parametrize("sampler", [recipes.blocks, recipes.peaks])
@pytest.mark.parametrize(
    "options",
    [{"method": "penalized"}, {"shape": -0.1, "method": "mle"}, {"shape": 0.1, "method": "pwm"}],
)
def test_pooling_over_no_distance_is_the_cells_own_fit(sampler, options):
    sample = sampler(recipes.source(30))
    alone, pooled = (sample.ev.fit(smooth=x, **options) for x in (None, {"shape": 0}))
    levels = (x.ev.return_levels(100, interval=None).return_level for x in (pooled, alone))
    xr.testing.assert_allclose(*levels, rtol=1e-5)


def test_names_that_a_release_took_give_the_same_maps_under_their_true_names():
    sample = recipes.blocks(recipes.source())
    expected = sample.ev.fit(smooth="auto").ev.return_levels(50, predictive=True)
    with pytest.warns(UserWarning, match='is "log-delta" and not "credible"'):
        fit = sample.ev.fit(smooth="auto", method="jackknife")
        maps = fit.ev.return_levels(50, interval="credible", predictive=True)
    xr.testing.assert_identical(without_history(maps), without_history(expected))
    assert (maps.method, maps.interval, maps.predictive_method) == ("pwm", "log-delta", "log-delta")
