"""What is written reads the series once, and what can't be written is refused early."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner

import xrextremes
from tests import synthetic
from tests.recipes import without_history
from xrextremes.cli import exporting, main, pipeline
from xrextremes.io.writing import geotiff, spreadsheets

PERIODS = [10, 50, 100]
pytestmark = pytest.mark.filterwarnings("error::xrextremes.core.notices.CostWarning")


@pytest.fixture(scope="module")
def wind():
    """Of its 12 cells, 8 have data."""
    wind = synthetic.wind_grid(years=12, shape=(3, 4))
    wind[:, 0] = np.nan
    return wind


@pytest.fixture
def reads():
    return []


@pytest.fixture
def fit(wind, reads):
    def read(chunk, block_id=None):
        reads.append(block_id[0])
        return chunk

    data = wind.chunk(time=2500).data.map_blocks(read, meta=np.empty((0, 0, 0)))
    return wind.copy(data=data).ev.block_maxima().ev.fit()


def levels(fit):
    return fit.ev.return_levels(PERIODS, interval="delta")


def places_in(wind):
    return {f"p{k}": (wind.lat[2].item(), wind.lon[k].item()) for k in range(3)}


def test_a_report_with_its_fit_reads_once(fit, wind, reads, tmp_path):
    levels(fit).ev.to_html(tmp_path / "lazy.html", fit=fit, sites=places_in(wind))
    assert sorted(reads) == [0, 1]
    fit = fit.compute()
    levels(fit).ev.to_html(tmp_path / "eager.html", fit=fit, sites=places_in(wind))
    page = (tmp_path / "lazy.html").read_text()
    assert page == (tmp_path / "eager.html").read_text() and "observed level 11" in page


def test_a_reports_arguments_are_checked_first(fit, reads, tmp_path):
    with pytest.raises(TypeError, match="Places must map"):
        levels(fit).ev.to_html(tmp_path / "a.html", sites=[1, 2])
    with pytest.raises(ValueError, match="did not come from that fit"):
        levels(fit).ev.to_html(tmp_path / "a.html", fit=fit.ev.fit(model="gumbel"))
    assert not reads


def test_too_many_bands_are_refused_first(fit, reads, tmp_path, monkeypatch):
    rasterio = pytest.importorskip("rasterio")
    levels(fit).ev.to_geotiff(tmp_path / "a.tif")
    with rasterio.open(tmp_path / "a.tif") as file:
        count = file.count
    reads.clear()
    monkeypatch.setattr(geotiff, "_MOST_BANDS", count - 1)
    with pytest.raises(ValueError, match=f"^{count} bands are too many"):
        levels(fit).ev.to_geotiff(tmp_path / "a.tif")
    with pytest.raises(ValueError, match=f"^{count} bands are too many"):
        exporting.check_export(levels(fit), tmp_path / "a.tif", {})
    assert not reads


@pytest.fixture
def excel_holds(monkeypatch):
    return lambda rows: monkeypatch.setattr(spreadsheets, "_EXCEL_ROWS", rows)


def test_a_table_that_cant_fit_is_refused_first(fit, wind, reads, excel_holds, tmp_path):
    maps, target = levels(fit), tmp_path / "a.xlsx"
    sites, known = maps.ev.sites(places_in(wind)), maps.assign(status=maps.status.compute())
    reads.clear()
    for result, room, words in ((maps, 35, "36"), (sites, 8, "9"), (known, 23, "24")):
        excel_holds(room)
        with pytest.raises(ValueError, match=f"^{words} rows are too many for Excel.*CSV"):
            result.ev.to_table(target)
    excel_holds(8)
    with pytest.raises(ValueError, match=r"^9 rows are too many"):
        exporting.check_export(maps, target, {"sites": places_in(wind)})
    excel_holds(9)
    exporting.check_export(maps, target, {"sites": places_in(wind)})
    assert not reads and not any(tmp_path.iterdir())


def test_empty_cells_let_a_table_fit_once_they_are_known(fit, reads, excel_holds, tmp_path):
    excel_holds(24)
    with pytest.raises(ValueError, match=r"^36 rows are too many.*compute the maps"):
        levels(fit).ev.to_table(tmp_path / "a.xlsx")
    assert not reads
    levels(fit).compute().ev.to_table(tmp_path / "a.xlsx")
    assert len(pd.read_excel(tmp_path / "a.xlsx")) == 24
    excel_holds(23)
    assert len(levels(fit).ev.to_table(tmp_path / "a.csv")) == 24


def test_stored_maps_are_judged_by_their_status(fit, excel_holds, tmp_path):
    levels(fit).ev.to_netcdf(tmp_path / "maps.nc")
    with xrextremes.open(tmp_path / "maps.nc") as maps:
        excel_holds(24)
        assert len(maps.ev.to_table(tmp_path / "a.xlsx")) == 24
        excel_holds(23)
        with pytest.raises(ValueError, match=r"^24 rows are too many"):
            exporting.check_export(maps, tmp_path / "a.xlsx", {})


def test_the_command_says_so_before_it_reads(wind, excel_holds, tmp_path, monkeypatch):
    wind.to_netcdf(tmp_path / "in.nc")
    command = f"atlas {tmp_path}/in.nc --interval delta --quiet -o {tmp_path}/a.xlsx --overwrite"
    excel_holds(35)
    monkeypatch.setattr(pipeline, "through_tiles", lambda *given: pytest.fail("It was computed"))
    assert "36 rows are too many" in CliRunner().invoke(main, command).output


def test_a_wide_reach_lists_each_cell_once():
    axis, rng = np.linspace(40, 50, 100), np.random.default_rng(0)
    values = rng.gumbel(10, 2, (12, 100, 100))
    maxima = xr.DataArray(values, {"lat": axis, "lon": axis}, ("year", "lat", "lon"), "hs")
    sample = maxima.ev.as_maxima("year")
    places = dict(enumerate(rng.uniform(41, 49, (300, 2))))
    expected = sample.ev.sites(places)
    tracemalloc.start()
    try:
        found = sample.ev.sites(places, max_distance=2000)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    xr.testing.assert_identical(*map(without_history, (found, expected)))
    assert peak < 300 * 100**2  # bytes: not even one for each pair of a place and a cell
