"""`design_basis` and its command: one workbook whose sheets agree."""

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner
from numpy.testing import assert_allclose

import xrextremes
from tests import recipes, weather
from xrextremes.cli import main

SITES = {"=North": (52.1, -3.9), "South": (50.0, -3.0)}
LEVEL, PERIOD = "Return level (m s⁻¹)", "Return period (years)"


@pytest.fixture(scope="module")
def sea():
    data = recipes.source(25).assign_attrs(source="synthetic")
    return data.assign(tp=weather.with_periods(data.wind, 0).drop_attrs().assign_attrs(units="s"))


@pytest.fixture(scope="module")
def written(sea, tmp_path_factory):
    path = tmp_path_factory.mktemp("basis") / "basis.xlsx"
    options = {"direction": "direction", "sectors": 4, "associated": {"period": "tp"}}
    return path, sea.ev.design_basis(path, sites=SITES, title="Two ports", **options)


def sheets_of(path):
    return pd.read_excel(path, sheet_name=None, keep_default_na=False)


def about(path):
    return "\n".join(": ".join(row) for row in sheets_of(path)["About"].values)


def test_the_maps_are_those_of_the_explicit_calls(sea, written):
    basis, options = written[1], {"var": "wind", "associated": {"period": "tp"}}
    atlas = sea.ev.atlas([1, 10, 100], **options).ev.sites(SITES)
    assert atlas.attrs["smooth"] == "auto"
    xr.testing.assert_allclose(basis["all_year"], atlas)
    options["start_month"] = atlas.start_month
    whole = sea.ev.peaks(**options).ev.fit(smooth="auto").ev.sites(SITES)
    for name, by in (
        ("by_month", {"by": "month"}),
        ("by_direction", {"by": "direction", "sectors": 4}),
    ):
        parts = sea.ev.peaks(**options, **by).ev.sites(SITES).ev.fit()
        expected = parts.ev.return_levels([1, 10, 100], overall=whole, predictive=True)
        xr.testing.assert_allclose(basis[name], expected, rtol=1e-6, check_dim_order=False)
        assert basis[name].history.endswith(")") and ".ev.design_basis(" in basis[name].history


def test_the_sheets_hold_the_maps_and_agree(written):
    (path, basis), sheets = written, sheets_of(written[0])
    assert list(sheets) == ["About", "All year", "By month", "By direction"]
    months = sheets["By month"].set_index(["Site", PERIOD, "Month"])
    own = basis["by_month"].sel(site="South", return_period=100, month=2)
    names = [
        x + end for x in ("return_level", "associated_period") for end in ("", "_lower", "_upper")
    ]
    names.insert(3, "predictive_level")
    assert_allclose(
        months.loc["South", 100, "February"][:7].astype(float), [own[x] for x in names], atol=0.051
    )
    year = sheets["All year"].set_index(["Site", PERIOD])
    for title, part, whole in (
        ("By month", "Month", "All year"),
        ("By direction", "Coming from", "All directions"),
    ):
        rows = sheets[title].set_index(["Site", PERIOD])
        pd.testing.assert_frame_equal(rows[rows[part] == whole].drop(columns=part), year)
        assert (rows[LEVEL].groupby(level=[0, 1], sort=False).max() == year[LEVEL]).all()
    assert sheets["By direction"]["Coming from"][0] == "315° to 45°"
    assert openpyxl.load_workbook(path)["All year"]["A2"].data_type == "s"  # and no formula


def test_the_first_sheet_states_the_data_the_method_and_every_caution(written):
    text, sheets = about(written[0]), sheets_of(written[0])
    rows = openpyxl.load_workbook(written[0])["About"].row_dimensions.values()
    assert max(row.height for row in rows) >= 45  # for wrapped text
    assert sheets.pop("About").columns[1] == "Two ports"
    for words in (
        "Source: Synthetic",
        "1990-01-01 to 2014-12-31",
        "52°N, 4°W",
        "pooled",
        "Associated period",
    ):
        assert words in text
    remarks = {x for rows in sheets.values() for own in rows["Cautions"] for x in own.split("; ")}
    names = {x.partition(" (")[0] for x in remarks if x}
    assert names and all(f"\n{name}: " in text for name in names)


def test_chunks_change_nothing(sea, written):
    options = {"direction": sea.direction, "sectors": 4, "associated": {"period": sea.tp}}
    lazy = sea.wind.chunk(time=2000, lon=3).ev.design_basis(sites=SITES, **options)
    for name, maps in lazy.items():
        xr.testing.assert_allclose(maps, written[1][name], rtol=1e-6)


def test_one_series_of_minima_with_an_adjustment(sea, tmp_path):
    cold = (10 - sea.wind[:, 1, 1]).drop_attrs().rename("t").assign_attrs(units="degC")
    plain = cold.ev.design_basis(tail="lower")
    basis = cold.ev.design_basis(tmp_path / "a.xlsx", tail="lower", offset=-2.0)
    assert list(basis) == ["all_year", "by_month"]
    assert_allclose(basis["by_month"].return_level, plain["by_month"].return_level - 2, atol=1e-4)
    assert (basis["by_month"].return_level >= basis["all_year"].return_level).all()
    text = about(tmp_path / "a.xlsx")
    assert "Shifted by -2" in text and "No direction was given" in text and "exceeded" not in text
    assert "Return level of lows (°C)" in sheets_of(tmp_path / "a.xlsx")["All year"]


def test_a_season_is_never_called_the_year(sea, tmp_path):
    sea.wind[:, 1, 1].ev.design_basis(tmp_path / "a.xlsx", months=[12, 1, 2], periods=10)
    sheets = sheets_of(tmp_path / "a.xlsx")
    assert list(sheets) == ["About", "Whole season", "By month"]
    assert list(sheets["By month"]["Month"]) == ["December", "January", "February", "Whole season"]


def test_a_warning_about_the_directions_reaches_the_workbook(sea, tmp_path):
    cell = sea.isel(lat=1, lon=1)
    with pytest.warns(UserWarning, match="highest speed has no direction"):
        cell.wind.ev.design_basis(
            tmp_path / "a.xlsx", direction=cell.direction.where(cell.wind < 19)
        )
    assert "the levels are too low" in about(tmp_path / "a.xlsx")
    assert "seasonal gaps" in sheets_of(tmp_path / "a.xlsx")["By direction"]["Cautions"][0]


def test_a_small_grid_needs_no_sites_and_lists_no_empty_cell(sea, tmp_path):
    with pytest.warns(UserWarning, match="give direction='direction'"):
        sea.isel(lat=[0], lon=[0, 1]).ev.design_basis(tmp_path / "a.xlsx", var="wind", periods=50)
    assert sheets_of(tmp_path / "a.xlsx")["All year"].iloc[:, :3].values.tolist() == [[50, -4, 50]]


def test_a_speed_takes_the_direction_of_its_components(sea):
    cell = sea.isel(lat=1, lon=1)
    angle = np.radians(cell.direction)
    parts = {"u10": -cell.wind * np.sin(angle), "v10": -cell.wind * np.cos(angle)}
    found = xr.Dataset(parts).drop_attrs().ev.design_basis()["by_direction"]
    expected = cell.ev.design_basis(var="wind", direction="direction")["by_direction"]
    assert_allclose(found.return_level, expected.return_level, rtol=1e-3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"var": None}, "of one variable"),
        ({"path": "basis.csv"}, "must end in .xlsx"),
        ({"by": "month"}, "does not apply to a design basis"),
        ({"smoth": "auto"}, r"design_basis\(\) has no option 'smoth'"),
        ({"sectors": 4, "direction": None}, "needs the direction"),
        ({"sectors": [0, 200, 100]}, "once round the compass"),
        ({"max_distance": 10}, "only applies with sites="),
    ],
)
def test_mistakes_show_before_the_read(sea, options, message, no_compute):
    with no_compute(), pytest.raises((ValueError, TypeError), match=message):
        sea.chunk().ev.design_basis(**{"var": "wind", "direction": "direction"} | options)


def test_a_whole_map_or_a_sample_is_refused(sea):
    with pytest.raises(ValueError, match="240 cells"):
        sea.wind.expand_dims(height=20).ev.design_basis()
    with pytest.raises(ValueError, match="needs the series"):
        sea.wind.ev.peaks().ev.design_basis()


def run(words, code=0):
    done = CliRunner().invoke(main, words.split())
    assert done.exit_code == code, done.output
    return done.output


@pytest.fixture
def files(sea, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    sea.to_netcdf("sea.nc")
    rows = "".join(f"{name},{lat},{lon}\n" for name, (lat, lon) in SITES.items())
    (tmp_path / "sites.csv").write_text(f"name,lat,lon\n{rows}")


def test_the_command_writes_the_same_workbook(files, written):
    words = "design-basis sea.nc --var wind --sites sites.csv --direction direction --sectors 4"
    words += " --associated period=tp -o basis.xlsx"
    assert "Associated period [s], with its 90% range" in run(words)
    found, expected = sheets_of("basis.xlsx"), sheets_of(written[0])
    for title in list(expected)[1:]:
        pd.testing.assert_frame_equal(found[title], expected[title])
    assert about("basis.xlsx") == about(written[0])
    assert "--overwrite" in run(words, code=1) and "--sectors" in run("design-basis --help")


@pytest.mark.parametrize("method", ["--sample peaks", "--auto --smooth none"])
def test_the_atlas_command_ties_parts_and_keeps_associated_values(files, sea, method):
    run("atlas sea.nc --var wind --sample peaks --save-fit year.nc")
    run(f"atlas sea.nc --var wind {method} --by month --associated tp --overall year.nc -o m.nc")
    maps = xrextremes.open("m.nc")
    parts = sea.ev.peaks(
        var="wind", by="month", associated=["tp"], start_month=int(maps.start_month)
    )
    expected = parts.ev.fit().ev.return_levels([10, 50, 100], overall=sea.wind.ev.peaks().ev.fit())
    for name in ("return_level_upper", "overall_level", "associated_tp_lower"):
        assert_allclose(maps[name].transpose(*expected[name].dims), expected[name], rtol=1e-5)
    for output in ("m.csv", "m.tif", "m.html"):
        run(f"export m.nc -o {output}")
    assert {"associated_tp_upper", "tied"} <= set(pd.read_csv("m.csv"))
