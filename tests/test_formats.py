"""Files of every released format open whole, and give what they gave when they were written."""

import re
from pathlib import Path

import pytest
import xarray as xr

import xrextremes
from tests.formats.write import (
    ANSWERS,
    KINDS,
    TIED,
    growing_sample,
    joined_members,
    rising_wind,
    source,
)
from xrextremes.core.version import FORMAT

ERRORS = re.compile("_(lower|upper|width|se)$|tail_type|predictive")
FOLDER = Path(__file__).parent / "formats"


SINCE = dict.fromkeys(
    (
        *("regional", "regional_peaks", "posterior", "seasonal", "months", "seasons", "by_sector"),
        *("durations", "idf", "proportional"),
    ),
    2,
) | {"associated": 3, "tied": 3}


@pytest.mark.parametrize(
    ("name", "version"), [(x, k) for x in KINDS for k in range(SINCE.get(x, 1), FORMAT + 1)]
)
def test_stored_results_keep_working(version, name):
    paths = [FOLDER / str(version) / f"{name}_{stage}.nc" for stage in ("sample", "fit", "maps")]
    sample, fit, maps = opened = [xrextremes.open(path).compute() for path in paths]
    for path, result in zip(paths, opened, strict=True):
        xr.testing.assert_identical(result, xr.load_dataset(path))
        assert result.ev.summary().status["ok"] > 0
    recipe = KINDS[name]
    options = recipe.level_options | {"interval": maps.attrs["interval"]}
    for fitted in (fit, recipe.fit(sample)):
        again = fitted.ev.return_levels(maps.return_period.values, **options)
        # A later release may add cautions, and correct the intervals of dependent or pooled values.
        is_corrected = version == 1 and name in ("r_largest", "sectors", "smooth")
        is_corrected |= "smooth" in maps.attrs
        names = [x for x in maps if "caution" not in x and x != "crs"]
        names = [x for x in names if not (is_corrected and ERRORS.search(x))]
        xr.testing.assert_allclose(again[names], maps[names], rtol=1e-4, atol=1e-6)


@pytest.mark.parametrize(
    ("name", "version"), [(x, k) for x in ANSWERS for k in range(SINCE.get(x, 2), FORMAT + 1)]
)
def test_stored_answers_keep_working(version, name):
    path = FOLDER / str(version) / f"{name}.nc"
    stored = xrextremes.open(path).compute()
    xr.testing.assert_identical(stored, xr.load_dataset(path))
    assert stored.ev.summary().status["ok"] > 0 and len(stored.ev.to_table()) > 0
    names = [x for x in stored if "caution" not in x and x != "crs"]
    xr.testing.assert_allclose(ANSWERS[name]()[names], stored[names], rtol=1e-4, atol=1e-6)


@pytest.mark.parametrize("version", range(3, FORMAT + 1))
@pytest.mark.parametrize("name", TIED)
def test_stored_calibrations_and_their_fits_keep_working(version, name):
    stored, maps = (
        xrextremes.open(FOLDER / str(version) / f"{name}{end}.nc").compute()
        for end in ("", "_maps")
    )
    again = TIED[name][1](stored).ev.return_levels([10, 50], predictive=True)
    names = [x for x in maps if "caution" not in x and x != "crs"]
    assert stored.ev.summary().status["ok"] > 0
    xr.testing.assert_allclose(again[names], maps[names], rtol=1e-4, atol=1e-6)


@pytest.mark.parametrize("version", range(3, FORMAT + 1))
def test_a_stored_atlas_states_its_choices_and_its_calls_still_give_it(version):
    stored = xrextremes.open(FOLDER / str(version) / "atlas.nc").compute()
    summary = str(stored.ev.summary())
    assert "Trend: " in summary and f"in the climate of {stored.attrs['at_year']:g}" in summary
    program = {"data": rising_wind()}
    exec(stored.attrs["atlas_calls"], program)
    names = [x for x in stored if "caution" not in x and x != "crs"]
    xr.testing.assert_allclose(program["maps"][names], stored[names], rtol=1e-4, atol=1e-6)


@pytest.mark.parametrize("version", range(3, FORMAT + 1))
def test_a_stored_sample_can_still_be_extended(version):
    stored, data = xrextremes.open(FOLDER / str(version) / "growing.nc"), source()
    longer = stored.ev.extend(data.sel(time=slice("2000-12-30", None)))
    xr.testing.assert_allclose(longer.extremes, growing_sample(data).extremes)


@pytest.mark.parametrize("version", range(3, FORMAT + 1))
def test_stored_members_of_two_calendars_can_still_be_pooled(version):
    samples = xrextremes.open(FOLDER / str(version) / "calendars.nc"), joined_members()
    maps = [x.ev.fit(pool="member").ev.return_levels(50, interval="delta") for x in samples]
    xr.testing.assert_allclose(*(x.return_level_upper for x in maps), rtol=1e-4)
