"""Levels under several choices of method, from one read."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from tests import synthetic
from tests.sampling.test_memory import counting
from xrextremes.core.flags import Caution

LEVELS = ["return_level", "return_level_lower", "return_level_upper"]
ALONE = {
    "block=year": lambda x: x.ev.block_maxima().ev.fit(),
    "block=month": lambda x: x.ev.block_maxima("month").ev.fit(),
    "r=3": lambda x: x.ev.r_largest(3).ev.fit(),
    "threshold=auto": lambda x: x.ev.peaks().ev.fit(),
    "events_per_year=1": lambda x: x.ev.peaks(events_per_year=1).ev.fit(),
    "events_per_year=10": lambda x: x.ev.peaks(events_per_year=10).ev.fit(),
    "method=pwm": lambda x: x.ev.block_maxima().ev.fit(method="pwm"),
}


@pytest.fixture(scope="module")
def wind():
    return synthetic.wind_grid(years=20, shape=(2, 3))


def test_each_choice_equals_its_own_calls_from_one_read(wind):
    reads = []
    lazy = counting(wind, reads, (500, -1, -1))
    found = lazy.ev.sensitivity([10, 100])
    assert not reads
    found = found.compute()
    assert len(reads) == lazy.data.npartitions and found.sizes["choice"] == 14
    for choice, fit in ALONE.items():
        expected = fit(wind).ev.return_levels([10, 100], annual_probability=True)
        for name in LEVELS:
            assert_allclose(found[name].sel(choice=choice), expected[name], rtol=1e-9)


def test_the_spread_leaves_out_what_the_record_rejects(wind):
    seasonal = wind + 8 + 8 * np.cos(2 * np.pi * wind.time.dt.dayofyear / 365)
    choices = ["block=year", "block=month", "threshold=auto model=weibull"]
    found = seasonal.ev.sensitivity(50, choices=choices)
    assert (found.caution.sel(choice="block=month") & Caution.DEPENDENT_BLOCKS).all()
    assert_allclose(found.level_spread, abs(found.return_level[:, 0] - found.return_level[:, 2]))


def test_minima_and_pooling(wind):
    upper = wind.ev.sensitivity(50, smooth="auto")
    lower = (-wind).ev.sensitivity(50, smooth="auto", tail="lower")
    assert upper.sizes["choice"] == 11 and (upper.status == 0).all()
    xr.testing.assert_allclose(-lower.return_level, upper.return_level)
    xr.testing.assert_allclose(lower.level_spread, upper.level_spread)


@pytest.mark.parametrize("choices", [["r=3 block=month"], ["yearly"], [], ["r=3", "r=3"]])
def test_refusals(choices, wind):
    with pytest.raises(ValueError, match="choice"):
        wind.ev.sensitivity(50, choices=choices)
