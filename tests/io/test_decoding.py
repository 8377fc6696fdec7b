"""Missing and packed values, against the netCDF4 library's own masking and against xarray."""

import itertools
import warnings

import netCDF4
import numpy as np
import pytest
import xarray as xr
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import xrextremes
from tests import synthetic
from xrextremes.cli import main

_NUMBER = itertools.count()


def write(folder, stored, written=None, form="NETCDF4", **attrs):
    """A daily series of these stored values, of which only the first may be `written`."""
    path = folder / f"{next(_NUMBER)}.nc"
    with netCDF4.Dataset(path, "w", format=form) as file:
        file.createDimension("time", len(stored))
        file.createVariable("time", "f8", "time").units = "days since 1990-01-01"
        file["time"][:] = np.arange(len(stored))
        x = file.createVariable("x", stored.dtype, "time", fill_value=attrs.pop("_FillValue", None))
        x.set_auto_maskandscale(False)
        x.setncatts(attrs)
        x[:written] = stored[:written]
    return path


def read(path, **options):
    """The values, and what was said about them."""
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        with xrextremes.open(path, **options) as opened:
            return opened.x.values, " ".join(str(x.message) for x in said)


@st.composite
def encodings(draw):
    dtype = np.dtype(draw(st.sampled_from(["i1", "u1", "i2", "u2", "i4", "f4", "f8"])))
    attrs, seen_as = {}, dtype
    if dtype.kind == "i" and draw(st.booleans()):
        attrs["_Unsigned"], seen_as = "true", np.dtype(f"u{dtype.itemsize}")
    low = 1 if seen_as.kind == "u" else -120
    high = {1: 120 if seen_as.kind == "i" else 250}.get(dtype.itemsize, 30000)
    high = 60000 if seen_as == "u2" else high
    rng = np.random.default_rng(draw(st.integers(0, 2**16)))
    values = rng.uniform(low, high, 300).astype(seen_as)
    ordered, stored = np.sort(values).view(dtype), values.view(dtype)
    real = draw(st.sampled_from([np.float32, np.float64]))
    if draw(st.booleans()):
        attrs["scale_factor"] = real(draw(st.sampled_from([1, 0.01, -0.003, 3.6])))
    if draw(st.booleans()):
        attrs["add_offset"] = real(draw(st.sampled_from([0, 273.15, -5])))
    for key in draw(st.sets(st.sampled_from(["_FillValue", "missing_value"]))):
        attrs[key] = stored[draw(st.integers(0, 9))]
    limits = {
        "valid_range": ordered[[20, 280]],
        "valid_min": ordered[40],
        "valid_max": ordered[250],
    }
    for key in draw(st.sampled_from([[], ["valid_range"], ["valid_min"], list(limits)[1:]])):
        attrs[key] = limits[key]
    # The library masks unwritten bytes too, against NetCDF's own advice.
    may_be_short = "_FillValue" in attrs or (dtype.itemsize > 1 and "_Unsigned" not in attrs)
    return stored, draw(st.sampled_from([None, 290] if may_be_short else [None])), attrs


@settings(max_examples=250)
@given(encodings())
def test_masks_are_the_librarys(tmp_path_factory, encoding):
    stored, written, attrs = encoding
    path = write(tmp_path_factory.getbasetemp(), stored, written, **attrs)
    values, _ = read(path)
    with netCDF4.Dataset(path) as file:
        file["x"].set_auto_maskandscale(True)
        try:
            expected = file["x"][:]
        except (TypeError, OverflowError):  # it can't give unsigned bytes a signed fill value
            return
    assert_array_equal(np.isnan(values), np.ma.getmaskarray(expected))
    assert_allclose(values, np.ma.filled(expected.astype(float), np.nan), rtol=1e-6, atol=1e-4)
    with warnings.catch_warnings(action="ignore"):
        by_xarray = xr.load_dataset(path).x.values
    assert_array_equal(values[~np.isnan(values)], by_xarray[~np.isnan(values)])


@pytest.fixture
def waves():
    """In millimetres, with one impossible value."""
    stored = np.random.default_rng(0).gamma(4, 600, 400).astype("i2")
    stored[7] = 31234
    return stored


@pytest.mark.parametrize(
    "limits",
    [
        {"valid_range": np.int16([0, 30000])},
        {"valid_range": np.int64([0, 30000])},
        {"valid_range": np.float32([0, 30000])},
        {"valid_range": np.float32([0, 30])},
        {"valid_range": np.int64([0, 30])},
        {"valid_range": "0, 30"},
        {"valid_min": 0, "valid_max": 30.0},
        {"valid_max": np.int32(30)},
    ],
)
def test_limits_of_any_type_and_domain(waves, tmp_path, limits):
    values, said = read(write(tmp_path, waves, scale_factor=0.001, **limits))
    assert np.flatnonzero(np.isnan(values)).tolist() == [7]
    assert "1 values from 31.234 to 31.234" in said and "valid_range=False" in said


def test_an_impossible_range_is_ignored(waves, tmp_path):
    values, said = read(write(tmp_path, waves, valid_range=np.int16([0, -6])))
    assert_array_equal(values, waves)
    assert "no value can lie in" in said


def test_codes_outside_the_range_need_no_warning(waves, tmp_path):
    waves[7] = 32767
    values, said = read(write(tmp_path, waves, valid_range=np.int16([0, 30000])))
    assert np.isnan(values).sum() == 1 and said == ""


def test_a_stale_range_is_counted_and_can_be_overridden(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rain = synthetic.wind_grid(years=12, shape=(1, 2)).assign_attrs(valid_max=18.0)
    for year, part in rain.groupby("time.year"):
        part.to_netcdf(f"in{year}.nc")
    said = CliRunner().invoke(main, "atlas in*.nc -o cut.nc --quiet").output
    assert f"{int((rain > 18).sum())} values" in said and "--valid-range False" in said
    assert said.count("Warning") == 1 and "valid_max" in xr.load_dataset("cut.nc").input_warnings
    said = CliRunner().invoke(main, "atlas in*.nc -o all.nc --quiet --valid-range False").output
    assert "Warning" not in said
    assert_array_equal(
        xr.load_dataset("all.nc").return_level, rain.ev.return_levels([10, 50, 100]).return_level
    )


@pytest.mark.parametrize(
    ("dtype", "missing"), [("f4", np.float64(-99.9)), ("f8", np.float32(-99.9)), ("f4", "-99.9")]
)
def test_a_missing_value_of_another_type(tmp_path, dtype, missing):
    path = write(tmp_path, np.array([1, -99.9, 2, 3], dtype), missing_value=missing)
    assert_array_equal(read(path)[0], [1, np.nan, 2, 3])


def test_xarrays_own_opening_leaves_no_such_value(tmp_path):
    rain = np.random.default_rng(0).gamma(1, 5, 7305).astype("f4")
    rain[:1461] = -99.9
    with xr.open_dataset(write(tmp_path, rain, missing_value=np.float64(-99.9))) as opened:
        assert opened.x.ev.peaks(25).record_years == 16


def test_a_scale_of_one_is_no_packing(tmp_path):
    stored = np.float32([0, 0.2, 0.4, 1.4])
    path = write(tmp_path, stored, scale_factor=np.float32(1), valid_max=np.float32(1))
    assert_array_equal(read(path, fill_values=0)[0], np.float32([np.nan, 0.2, 0.4, np.nan]))


def test_the_default_fill_is_data_where_the_packing_uses_it(tmp_path):
    rng = np.random.default_rng(0)
    rain = np.where(rng.random(400) < 0.6, 0, rng.exponential(4000, 400)) - 32767
    values, _ = read(write(tmp_path, rain.astype("i2"), scale_factor=0.001, add_offset=32.767))
    assert not np.isnan(values).any() and values.min() == pytest.approx(0)
    storm = np.append(rng.integers(0, 30000, 399), 65535).astype("u2")
    with pytest.raises(ValueError, match=r"holds 65\.535"):
        read(write(tmp_path, storm, scale_factor=0.001))


@pytest.mark.parametrize(
    ("code", "dtype", "scale"), [(99, "f4", 1), (-99.9, "f8", 1), (32767, "i2", 0.01)]
)
def test_small_undeclared_codes(tmp_path, code, dtype, scale):
    stored = (np.random.default_rng(0).gamma(4, 0.6, 400) / scale).astype(dtype)
    stored[::50] = code
    path = write(tmp_path, stored, scale_factor=float(scale))
    with pytest.raises(ValueError, match=f"fill_values=.{code * scale:g}"):
        read(path)
    assert np.isnan(read(path, fill_values=code * scale)[0]).sum() == 8


@pytest.mark.parametrize("code", [1e10, -9.99e8, 1e15])
def test_huge_round_numbers_are_codes(tmp_path, code):
    stored = np.random.default_rng(0).gamma(2, 3, 400).astype("f4")
    stored[[5, 60, 200]] = code
    with pytest.raises(ValueError, match="fill_values"):
        read(write(tmp_path, stored))
