"""Masking by cautions, their words, their room to grow, and results that must not pass."""

import re

import numpy as np
import pytest
import xarray as xr

from tests import recipes, synthetic
from tests.cli.test_command import run
from xrextremes.core.flags import Caution, Status
from xrextremes.core.meanings import with_advice


@pytest.fixture(scope="module")
def maps():
    return recipes.RECIPES["gev"].all(recipes.source())


def test_flagged_masks_by_any_of_the_names(maps, no_compute):
    bits = np.zeros(maps.caution.shape, np.int64)
    bits[1] = [Caution.TIES, Caution.LOW_SHAPE, Caution.TIES | Caution.HIGH_SHAPE, 0]
    marked = maps.assign(caution=maps.caution.copy(data=bits))
    assert marked.ev.flagged("ties")[1].values.tolist() == [True, False, True, False]
    assert marked.ev.flagged("high_shape", "low_shape")[1].values.tolist() == [
        False,
        True,
        True,
        False,
    ]
    with no_compute():
        lazy = marked.chunk().where(maps.lat > maps.lat[0]).ev.flagged()
    assert lazy.dtype == bool and (lazy.values == (bits != 0)).all()
    with pytest.raises(ValueError, match="improbable_maximum"):
        maps.ev.flagged("improbable")
    with pytest.raises(ValueError, match="needs a fit or maps"):
        recipes.source().ev.flagged()


def test_a_caution_beyond_32_bits_survives_files(maps, tmp_path):
    import rasterio

    wide = maps.assign(caution=maps.caution.copy(data=maps.caution.values * 0 + 2**52))
    wide.ev.to_netcdf(tmp_path / "maps.nc")
    wide.ev.to_geotiff(tmp_path / "maps.tif")
    stored = xr.load_dataset(tmp_path / "maps.nc")
    assert (stored.caution == 2**52).all() and stored.ev.flagged().all()
    assert not stored.ev.flagged("ties").any()
    with rasterio.open(tmp_path / "maps.tif") as file:
        assert (file.read(file.descriptions.index("caution") + 1) == 2**52).all()
    assert max(Caution) < 2**53


def test_minima_are_never_told_of_maxima():
    words = " ".join(with_advice(code, {"tail": "lower"}) for code in (*Status, *Caution))
    assert not re.findall(r"maxima|highest|hurricane|storm|very low|raise the thr|[{}]", words)
    assert "the lowest observed value" in words and "very high minima" in words


@pytest.mark.parametrize("name", recipes.RECIPES)
def test_advice_names_only_options_that_the_fit_lacks_and_would_take(name):
    recipe = recipes.RECIPES[name]
    sample = recipe.sample(recipes.source().chunk())
    options, fit = recipe.fit_options(sample), recipe.fit(sample)
    advice = with_advice(Caution.WIDE_INTERVAL, fit.attrs)
    for key, value in (("smooth", "auto"), ("method", "penalized")):
        if f"{key}=" in advice:
            assert key not in options
            assert sample.ev.fit(**options, **{key: value}).attrs[key] == value
    if name in ("gev", "gpd", "idf", "max_stable"):
        assert "try smooth=" in advice


def test_the_command_and_python_give_one_summary(tmp_path):
    wind = synthetic.wind_grid(years=30, shape=(2, 2))
    wind.loc[{"lat": wind.lat[0], "time": wind.time[wind.time.dt.month < 5]}] = np.nan
    wind.to_netcdf(tmp_path / "wind.nc")
    summary = wind.ev.return_levels([50, 500]).ev.summary()
    assert "30 blocks of a cell have values, but were dropped" in summary
    assert summary.flagged_share == 1 and "100% of fitted cells" in summary
    printed = run(f"atlas {tmp_path}/wind.nc --periods 50,500 --flagged any -o {tmp_path}/o.nc")
    # The command spells options its own way.
    spelling = r"(--[\w-]+|\w+=) ?\S*"
    assert (
        re.sub(spelling, "", printed[printed.index("xrextremes maps") :]).split()[:-2]
        == re.sub(spelling, "", summary).split()
    )
    assert xr.load_dataset(tmp_path / "o.nc").flagged.values.tolist() == [[0, 0], [1, 1]]


@pytest.mark.parametrize("suffix", ["nc", "csv", "tif", "html"])
def test_a_lazy_run_without_a_result_warns_when_it_is_written(suffix, tmp_path):
    maps = recipes.RECIPES["gev"].all(recipes.source(6).chunk())
    write = {"nc": "to_netcdf", "csv": "to_table", "tif": "to_geotiff", "html": "to_html"}[suffix]
    with pytest.warns(UserWarning, match="No cell has a result. The status is too_short"):
        getattr(maps.ev, write)(tmp_path / f"maps.{suffix}")


@pytest.mark.parametrize(
    "change", [lambda x: x * 1.15, lambda x: x / 3.6, lambda x: x + 273.15, lambda x: x + 0.5]
)
def test_maps_that_were_scaled_whole_are_refused(change):
    maps = synthetic.gev_maxima(5, 40, 0.0, seed=1).ev.as_maxima("year").ev.return_levels(10)
    with pytest.raises(ValueError, match="arithmetic on whole results"):
        change(maps).ev.to_table()
