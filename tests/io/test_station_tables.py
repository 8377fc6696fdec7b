"""Synthetic values in the layouts of agencies' downloads: keys, elements, flags and files."""

import datetime
import zipfile

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner
from numpy.testing import assert_allclose, assert_array_equal

import xrextremes
from xrextremes.cli import main

pytestmark = pytest.mark.filterwarnings("error::UserWarning:xrextremes")
DAYS = pd.date_range("2003-11-01", "2005-03-31")
RAIN = pd.DataFrame(np.random.default_rng(0).gamma(0.7, 8, (len(DAYS), 3)).round(1), DAYS)


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(name, *lines):
    with open(name, "w", encoding="utf-8") as file:
        file.write("\n".join(lines) + "\n")
    return name


def rows(pattern, series=RAIN[0], **fields):
    return [pattern.format(t=t, x=x, **fields) for t, x in series.items()]


def assert_holds(array, series):
    found = array.dropna("time").to_series()
    assert_array_equal(found.index, series.dropna().index)
    assert_array_equal(found, series.dropna())


@pytest.mark.parametrize(
    ("header", "row", "names"),
    [
        ("# STN,YYYYMMDD,   RR,", "{k:5},{t:%Y%m%d},{x:5},", (831, 342)),
        ("STATIONS_ID;MESS_DATUM;RR;eor", "{k:8};{t:%Y%m%d};{x:6};eor", (44, 73)),
        ("date,location_id,RR", "{t:%F},{k},{x}", (0, 1)),
        ("NUM_POSTE;AAAAMMJJ;RR", "{k};{t:%Y%m%d};{x}", ("01014002", "01027003")),
        ("Bureau station number,Year,Month,Day,RR", "{k},{t:%Y,%m,%d},{x}", ("066062", "009021")),
        ("station,date,RR", "{k},{t:%F},{x}", ("12.10", "12.1")),
        ("Station name: {k}\n\ndate,RR", "{t:%F},{x}", ("De Bilt", "Eelde")),
    ],
)
@pytest.mark.parametrize("second", [slice(None), slice(300, None)], ids=["overlapping", "later"])
def test_a_file_for_each_station(header, row, names, second):
    series = [RAIN[0][:300], RAIN[1][second]]
    for index, (name, own) in enumerate(zip(names, series, strict=True)):
        write(f"{index}.txt", header.format(k=name), *rows(row, own, k=name))
    found = xrextremes.open("*.txt").RR
    assert found.station.values.tolist() == [str(name) for name in names]
    for name, own in zip(names, series, strict=True):
        assert_holds(found.sel(station=str(name)), own)


def test_stations_that_differ_between_files():
    networks = {2003: {"A": 0}, 2004: {"B": 1, "a.": 0}, 2005: {"C": 2, "B": 1}}
    for year, stations in networks.items():
        lines = [
            line
            for name, k in stations.items()
            for line in rows("{n},{t:%F},{k},7,{k}0,{x}", RAIN[k][str(year)], n=name, k=50 + k)
        ]
        write(f"{year}.csv", "station,date,lat,lon,elevation,rain", *lines)
    found = xrextremes.open("*.csv").rain
    assert found.station.values.tolist() == ["A", "B", "C"]
    assert found.lat.values.tolist() == [50, 51, 52]
    assert found.elevation.values.tolist() == [500, 510, 520]
    for k, years in enumerate((slice("2003", "2004"), slice("2004", "2005"), "2005")):
        assert_holds(found.isel(station=k), RAIN[k][years])


def test_ragged_files_with_other_stations():
    for index, (names, days) in enumerate(((["a", "b"], DAYS[:99]), (["c", "b"], DAYS[99:]))):
        values = np.concatenate([RAIN["abc".index(x)][days] for x in names])
        xr.Dataset(
            {
                "rain": ("obs", values),
                "row_size": ("site", [len(days)] * 2, {"sample_dimension": "obs"}),
                "label": ("site", names, {"cf_role": "timeseries_id"}),
                "orog": ("site", [float(ord(x)) for x in names]),
            },
            {"time": ("obs", np.tile(days, 2))},
        ).to_netcdf(f"{index}.nc")
    found = xrextremes.open("*.nc").swap_dims(site="label")
    assert found.orog.values.tolist() == [97, 98, 99]
    assert_holds(found.rain.sel(label="b"), RAIN[1])
    assert_holds(found.rain.sel(label="c"), RAIN[2][99:])


def test_one_name_is_not_two_places():
    for index in range(2):
        write(f"{index}.csv", "id,date,lat,lon,x", *rows("0,{t:%F},{k},7,{x}", k=50 + index))
    with pytest.raises(ValueError, match=r"station 0 is at 50\.0 7\.0 in 0\.csv, but at 51"):
        xrextremes.open("*.csv")


def test_files_that_name_no_station():
    for name, k in (("north", 0), ("south", 1)):
        write(f"{name}.csv", "date,x", *rows("{t:%F},{x}", RAIN[k]))
        RAIN[k].rename("x").rename_axis("time").to_xarray().to_netcdf(f"{name}.nc")
        write(
            f"{name}.txt",
            f"# Latitude: 5{k}.5",
            "# Longitude: 3.25 W",
            "date,x",
            *rows("{t:%F},{x}", RAIN[k]),
        )
    for pattern in ("*.csv", "*.nc"):
        with pytest.raises(ValueError, match='station="file"'):
            xrextremes.open(pattern)
        assert_holds(xrextremes.open(pattern, station="file").x.sel(station="south"), RAIN[1])
    placed = xrextremes.open("*.txt").x
    assert placed.lat.values.tolist() == [50.5, 51.5] and (placed.lon == -3.25).all()
    assert_holds(placed.isel(station=1), RAIN[1])


def test_a_column_that_tells_files_or_runs_apart_is_named():
    for k, days in enumerate((slice(0, 200), slice(200, None))):
        write(f"{k}.csv", "kod,date,x", *rows("{k},{t:%F},{x}", RAIN[k][days], k=70 + k))
    with pytest.warns(UserWarning, match='differ in their column .kod.*station="kod"'):
        xrextremes.open("*.csv")
    assert_holds(xrextremes.open("*.csv", station="kod").x.sel(station="71"), RAIN[1][200:])
    lines = [*rows("old,{t:%F},{x}", RAIN[0][:200]), *rows("new,{t:%F},{x}", RAIN[1][200:])]
    with pytest.warns(UserWarning, match=r"differ in 'mast'.*station=.*where="):
        xrextremes.open(write("one.txt", "mast,date,x", *lines))
    assert_holds(xrextremes.open("one.txt", where={"mast": "new"}).x, RAIN[1][200:])


def test_places_listed_above_the_data():
    places = [f"{k},5{k}.5,8.25,3{k}.0,GMT" for k in range(3)]
    lines = [x for k in range(3) for x in rows("{k},{t:%F},{x}", RAIN[k], k=k)]
    head = ["location_id,latitude,longitude,elevation,timezone", *places, ""]
    found = xrextremes.open(write("a.csv", *head, "location_id,time,rain (mm)", *lines)).rain
    assert_array_equal(found, RAIN)
    assert found.latitude.values.tolist() == [50.5, 51.5, 52.5] and found.elevation[2] == 32


def test_a_position_may_be_blank_but_not_far_away():
    lines = [x for k in range(2) for x in rows("{k},N{k},{t:%F},5{k}.5,3,{x}", RAIN[k], k=k)]
    lines[0] = lines[0].replace("50.5", "")
    found = xrextremes.open(write("a.csv", "site_no,NAME,date,lat,lon,x", *lines))
    assert found.lat.values.tolist() == [50.5, 51.5]
    assert found.station_name.values.tolist() == ["N0", "N1"]
    lines[:99] = [x.replace("50.5", "40.5") for x in lines[:99]]
    with pytest.raises(ValueError, match=r"positions of 0 .* spread over 1,112 km"):
        xrextremes.open(write("a.csv", "site_no,NAME,date,lat,lon,x", *lines))


def test_keys_that_are_numbers():
    lines = [x for k in range(3) for x in rows("{t:%F},{k},{x}", RAIN[k], k=10 * k + 5)]
    with pytest.warns(UserWarning, match="'punt'.*taken for the station"):
        assert_array_equal(xrextremes.open(write("a.csv", "date,punt,x", *lines)).x, RAIN)
    assert_array_equal(xrextremes.open("a.csv", station="punt").x, RAIN)
    assert_holds(xrextremes.open("a.csv", where={"punt": 15}).x, RAIN[1])
    with pytest.raises(ValueError, match=r"no row in which 'punt' is 16.*'5', '15', '25'"):
        xrextremes.open("a.csv", where={"punt": 16})
    with pytest.raises(ValueError, match=r"station= names the column 'point'.*'punt'"):
        xrextremes.open("a.csv", station="point")


def test_maxima_by_station_and_duration():
    values = np.random.default_rng(0).gumbel(8, 2, (30, 2, 3)).round(1) * [1, 2, 7]
    labels = {"year": range(1980, 2010), "station": ["A", "B"], "duration (min)": [5, 60, 1440]}
    expected = xr.DataArray(values, labels, name="depth")
    expected.to_series().sample(frac=1, random_state=0).to_csv("a.csv")
    with pytest.warns(UserWarning, match="'duration'.*made a dimension"):
        found = xrextremes.open("a.csv").depth.sortby("station")
    assert_allclose(found, values)
    sample = found.ev.as_maxima("year", duration_dim="duration")
    assert_allclose(sample.duration, [1 / 12, 1, 24], rtol=1e-6)


def test_a_list_with_repeated_years_is_no_record_of_maxima():
    lines = [f"{1980 + k // 3},{k % 3 + 1},{x}" for k, x in enumerate(RAIN[0][:90])]
    listed = xrextremes.open(write("a.csv", "year,rank,peak", *lines)).peak
    assert listed.dims == ("row",)
    with pytest.raises(ValueError, match=r"90 maxima in 30 years.*where="):
        listed.ev.as_maxima("row")
    assert listed.ev.as_maxima("row", per_year=3).record_years.compute() == 30


def test_a_column_of_elements():
    units = {"PRCP": "mm", "TMAX": "degC"}
    lines = [
        line
        for station in range(2)
        for k, name in enumerate(units)
        for line in rows(
            "US{s},{t:%Y%m%d},{n},{x},{u},0700",
            RAIN[k + station][k:],
            s=station,
            n=name,
            u=units[name],
        )
    ]
    write("a.csv", "ID,DATE,ELEMENT,DATA_VALUE,unit,OBS_TIME", *lines)
    found = xrextremes.open("a.csv")
    assert {name: x.units for name, x in found.items()} == units
    assert_holds(found.TMAX.sel(station="US1"), RAIN[2][1:])
    assert_array_equal(xrextremes.open("a.csv", variables="PRCP").PRCP, RAIN[[0, 1]])
    with pytest.raises(ValueError, match=r"'ELEMENT' names several.*where="):
        xrextremes.open("a.csv", variables="DATA_VALUE")
    one = xrextremes.open("a.csv", variables="DATA_VALUE", where={"ELEMENT": "PRCP", "ID": "US1"})
    assert_holds(one.DATA_VALUE, RAIN[1])


def test_files_of_different_elements_are_not_one_series():
    for k, (name, days) in enumerate((("wind", slice(0, 99)), ("gust", slice(99, None)))):
        write(f"{k}.csv", "date,parameter,value", *rows("{t:%F},{n},{x}", RAIN[k][days], n=name))
    with pytest.raises(ValueError, match=r"elements of 'value' differ: 'wind'.*'gust'"):
        xrextremes.open("*.csv", variables="value")
    assert_holds(xrextremes.open("*.csv").gust, RAIN[1][99:])


@pytest.mark.parametrize(("column", "name"), [("valore", "RR"), ("misura", "RR_misura")])
def test_an_element_has_one_name_whether_or_not_a_file_holds_others(column, name):
    header = f"date,element,{column}"
    early, late = (rows("{t:%F},RR,{x}", RAIN[0][days]) for days in (slice(99), slice(99, None)))
    write("a.csv", header, *early, *rows("{t:%F},TX,{x}", RAIN[1][:99]))
    write("b.csv", header, *late)
    assert_holds(xrextremes.open("*.csv")[name], RAIN[0])
    assert_holds(xrextremes.open("*.csv", variables=name)[name], RAIN[0])


def test_an_archive_with_metadata():
    write("produkt.txt", "STATIONS_ID;MESS_DATUM;RSK;eor", *rows("44;{t:%Y%m%d};{x};eor"))
    periods = ["44;19690101;19861231;RSK;mm;eor", "44;19870101;20201231;RSK;mm;eor"]
    write("Metadaten.txt", "Stations_ID;Von_Datum;Bis_Datum;Parameter;Einheit;eor", *periods)
    write("Fehlwerte.txt", "Stations_ID;Parameter;Von_Datum;Anzahl", "44;RSK;31.01.2001;365")
    with zipfile.ZipFile("a.zip", "w") as archive:
        for name in ("produkt.txt", "Metadaten.txt", "Fehlwerte.txt"):
            archive.write(name)
    with pytest.warns(UserWarning, match="Passed over.*Metadaten|have no 'RSK'.*Fehlwerte"):
        assert_holds(xrextremes.open("a.zip", variables="RSK").RSK, RAIN[0])


@pytest.mark.parametrize(
    ("flag", "good", "bad"),
    [
        ("Q_RR", 0, 1),
        ("QRR", 1, 2),
        ("RR Flag", "", "E"),
        ("RR_cd", "A", "P"),
        ("RR_ATTRIBUTES", ",,7", ",X,7"),
    ],
)
def test_flags_are_named_or_applied(flag, good, bad):
    is_bad = np.arange(len(DAYS)) % 50 == 7
    table = pd.DataFrame({"RR": RAIN[0], flag: np.where(is_bad, bad, good), "TX": RAIN[1]})
    table.to_csv("a.csv", index_label="date")
    with pytest.warns(UserWarning, match=f"'{flag}' seems to be a quality flag.*quality="):
        assert_holds(xrextremes.open("a.csv").RR, RAIN[0])
    assert_holds(xrextremes.open("a.csv", variables="TX").TX, RAIN[1])
    found = xrextremes.open("a.csv", quality={flag: good})
    assert_holds(found.RR, RAIN[0][~is_bad])
    assert_holds(found.TX, RAIN[1])
    assert found.ev.block_maxima().station.values.tolist() == ["RR", "TX"]


def test_a_flag_that_differs_only_between_files_is_named():
    for mark, days in (("A", slice(0, 99)), ("X", slice(99, None))):
        write(f"{mark}.csv", "date,x,flag", *rows("{t:%F},{x},{m}", RAIN[0][days], m=mark))
    with pytest.warns(UserWarning, match="'flag' differs between the files"):
        xrextremes.open("*.csv")
    with pytest.warns(UserWarning, match="masks most of 'x'"):
        assert_holds(xrextremes.open("*.csv", quality={"flag": "A"}).x, RAIN[0][:99])


def test_a_discharge_is_no_flag():
    table = pd.DataFrame({"Q": 10 * RAIN[0], "H": RAIN[1]})
    table.to_csv("a.csv", index_label="date")
    assert xrextremes.open("a.csv").ev.block_maxima().station.values.tolist() == ["Q", "H"]


def test_flags_of_a_netcdf_file():
    flags = np.where(np.arange(len(DAYS)) % 9, 1, 4).astype("i1")
    meanings = {"flag_values": np.int8([1, 4]), "flag_meanings": "good_data bad_data"}
    data = xr.Dataset(
        {
            "hs": ("time", RAIN[0], {"ancillary_variables": "hs_qc"}),
            "tp": ("time", RAIN[1]),
            "hs_qc": ("time", flags, meanings),
        },
        {"time": DAYS},
    )
    data.to_netcdf("a.nc")
    with pytest.warns(UserWarning, match=r'quality=\{"hs_qc": \["1"\]\}'):
        xrextremes.open("a.nc", variables="hs")
    found = xrextremes.open("a.nc", variables=["hs", "tp"], quality={"hs_qc": 1})
    assert_holds(found.hs, RAIN[0][flags == 1])
    assert_holds(found.tp, RAIN[1])
    with pytest.raises(ValueError, match="where= selects the rows of tables"):
        xrextremes.open("a.nc", where={"hs_qc": 1})


def test_the_command_spells_and_takes_the_choices():
    days = pd.date_range("1991", "2010-12-31")
    values = pd.Series(np.random.default_rng(0).gumbel(20, 4, len(days)).round(1), days)
    marks = np.where(values.rank(ascending=False) < 4, "x", "")
    pd.DataFrame({"pt": 7, "the gust": values, "the gust flag": marks}).to_csv(
        "a.csv", index_label="date"
    )
    command = ["atlas", "a.csv", "--var", "the gust", "--save-sample", "s.nc", "--overwrite"]
    assert "--quality 'the gust flag='" in CliRunner().invoke(main, command).output
    done = CliRunner().invoke(
        main, [*command, "--quality", "the gust flag=", "--station", "pt", "--where", "pt=7,8"]
    )
    assert done.exit_code == 0 and "Warning" not in done.output
    sample = xr.load_dataset("s.nc")
    assert_array_equal(sample.extremes, values[marks == ""].resample("YS").max())
    assert sample.station == "7"


@pytest.mark.parametrize("heading", ["Day{:02}", "{}", "Chuva{:02}"])
@pytest.mark.parametrize("nothing", ["", "-99.9"])
@pytest.mark.parametrize("month", ["Year,Month", "date"])
def test_days_as_columns(heading, nothing, month):
    wide = RAIN[0].groupby([DAYS.year, DAYS.month, DAYS.day]).max().unstack()
    wide = wide.rename(columns=heading.format).assign(Total=wide.sum(axis=1))
    if month == "date":
        wide.index = [f"{year}-{number:02}" for year, number in wide.index]
    wide.to_csv("a.csv", index_label=month.split(","), na_rep=nothing)
    (found,) = xrextremes.open("a.csv").values()
    assert_holds(found, RAIN[0])


def test_31_stations_are_no_days():
    values = np.random.default_rng(0).gumbel(20, 4, (36, 31)).round(1)
    months = pd.date_range("2001", periods=36, freq="MS")
    pd.DataFrame(values, months, range(1, 32)).to_csv("a.csv", index_label="date")
    assert_array_equal(xrextremes.open("a.csv").to_dataarray().T, values)


def test_hours_months_and_years_as_columns():
    hours = pd.Series(RAIN[0].values[:480], pd.date_range("2001", periods=480, freq="h"))
    wide = hours.groupby([hours.index.date, hours.index.strftime("%H:%M")]).max().unstack()
    wide.to_csv("a.csv", index_label="date")
    assert_holds(xrextremes.open("a.csv").value, hours)
    year = RAIN[0]["2004"]
    wide = (
        year.groupby([year.index.year, year.index.day, year.index.strftime("%b")]).max().unstack()
    )
    wide.to_csv("a.csv", index_label=["Year", "Day"])
    assert_holds(xrextremes.open("a.csv").value, year)
    yearly = RAIN[:20].set_axis(range(1981, 2001)).set_axis(["A", "B", "C"], axis=1)
    yearly.T.assign(lat=[50, 51, 52], lon=3).to_csv("a.csv", index_label="station")
    found = xrextremes.open("a.csv").value
    assert_array_equal(found, yearly)
    assert found.year.values.tolist() == list(yearly.index) and found.lat[2] == 52


@pytest.mark.parametrize(
    "comments",
    [
        ["global mean sea level", "smoothed over a year"],
        ["TIME ZONE HOURS 0", "COLUMN 2 Time hh:mm:ss", "1 - good value", "5 - missing value"],
        ["time of the reading"],
        ["made 2020", "Harbour tide gauge record"],
    ],
)
def test_comments_are_no_header(comments):
    write("a", *(f"# {x}" for x in comments), *rows("{t:%Y/%m/%d %H:%M:%S} {x:9.4f} 1"))
    found = xrextremes.open("a")
    assert list(found) == ["column_3", "column_4"]
    assert_array_equal(found.ev.block_maxima(min_coverage=0).extremes, RAIN[0].resample("YS").max())


def test_comments_that_do_name_the_columns():
    lines = rows("{t:%F} {x}")
    assert_holds(xrextremes.open(write("a", "# made by us", "# date hs (m)", *lines)).hs, RAIN[0])
    with pytest.warns(UserWarning, match="named after the comment in line 1"):
        assert_holds(xrextremes.open(write("a", "# stamp hs", *lines)).hs, RAIN[0])
    listed = ["# COLUMN 1 Date", "# COLUMN 2 Sea level (m)", "# more notes"]
    assert xrextremes.open(write("a", *listed, *lines))["Sea level"].units == "m"


def test_values_below_a_limit():
    gust = (25 + RAIN[0]).round()
    write("a.csv", "date,gust", *(f"{t:%F},{x if x > 30 else '<31'}" for t, x in gust.items()))
    with pytest.warns(UserWarning, match="'<31' in 'gust' were read as that limit"):
        found = xrextremes.open("a.csv").gust
    assert_holds(found, gust.clip(31))
    with pytest.raises(ValueError, match="below 31, so its minima are unknown"):
        found.ev.block_maxima(tail="lower")
    with pytest.raises(ValueError, match=r"'>99' in line 519.*lower limit"):
        xrextremes.open(write("a.csv", "date,gust", *rows("{t:%F},{x}"), "2006-01-01,>99"))


@pytest.mark.parametrize(
    "points",
    [
        "N NE E SE S SW W NW",
        "n no o so s sw w nw",
        "N NE E SE S SO O NO",
        "North North-East East South-East South South-West West North-West",
    ],
)
def test_compass_points(points):
    names = np.array([*points.split(), "calm"])[np.arange(len(DAYS)) % 9]
    pd.DataFrame({"gust": RAIN[0], "from": names}).to_csv("a.csv", index_label="date")
    found = xrextremes.open("a.csv")
    assert_array_equal(found["from"][:9], [*range(0, 360, 45), np.nan])
    assert found.ev.block_maxima().source_variable == "gust"


def test_a_column_of_text_is_not_denied():
    write("a.csv", "date,x,sky", *rows("{t:%F},{x},clear"))
    with pytest.raises(ValueError, match="'sky' holds text, such as 'clear'"):
        xrextremes.open("a.csv", variables=["x", "sky"])


@pytest.mark.parametrize(
    ("header", "dates"),
    [
        ("peak_dt", ["1950-00-00", "1951-06-00", "{}-03-14"]),
        ("peak_dt", ["1950", "1951-06", "{}-03-14"]),
        ("date", ["19500000", "19510600", "{}0314"]),
        ("year,month,day", ["1950,,", "1951,6,", "{},3,14"]),
    ],
)
def test_dates_without_a_day(header, dates):
    every = [*dates[:2], *(dates[2].format(year) for year in range(1952, 1970))]
    with pytest.warns(UserWarning, match="without a day or a month"):
        found = xrextremes.open(
            write("a.csv", f"{header},flow", *(f"{t},{k}.5" for k, t in enumerate(every)))
        )
    assert_array_equal(found.time[:3], np.array(["1950-01-01", "1951-06-01", "1952-03-14"], "M8"))
    assert_array_equal(found.flow, np.arange(20) + 0.5)


@pytest.mark.parametrize(
    "date_format",
    [
        "%Y-%m-%d-%H",
        "%d%m%Y%H",
        "%y%m%d%H",
        "%Y%j.%H",
        "%H:%M %d/%m/%Y",
        "%d %m %Y %H",
        "%Y,%d,%m,%H",
        "%Hh_%d%b%Y",
        "%Y-%d-%m %H",
    ],
)
@pytest.mark.parametrize("delimiter", [",", " "])
def test_date_format_is_honoured(date_format, delimiter):
    series = RAIN[0].set_axis(pd.date_range("1965-01-01", periods=len(DAYS), freq="7h"))
    if delimiter == " ":
        date_format = date_format.replace(",", " ")
    write("a.csv", *(f"{t.strftime(date_format)}{delimiter}{x}" for t, x in series.items()))
    assert_holds(xrextremes.open("a.csv", date_format=date_format).value, series)


def test_a_date_format_that_fits_nothing_is_said():
    with pytest.warns(UserWarning, match="No column matches date_format"):
        xrextremes.open(write("a.csv", "date,x", *rows("{t:%F},{x}")), date_format="%d/%m/%Y")
    with pytest.raises(ValueError, match=r"line 2 .* does not match date_format"):
        xrextremes.open(write("a.csv", "date,x", *rows("{t:%d.%m.%Y},{x}")), date_format="%d/%m/%Y")


def test_units_that_only_later_files_state():
    write("1.txt", "YYYY MM DD hh WVHT", *rows("{t:%Y %m %d %H} {x}", RAIN[0][:99]))
    write(
        "2.txt", "#YY MM DD hh WVHT", "#yr mo dy hr m", *rows("{t:%Y %m %d %H} {x}", RAIN[0][99:])
    )
    with pytest.warns(UserWarning, match="1.txt gave no units for 'WVHT'.*'m'"):
        found = xrextremes.open("*.txt").WVHT
    assert_holds(found, RAIN[0])
    assert found.units == "m"


def test_workbooks():
    openpyxl = pytest.importorskip("openpyxl")
    book = openpyxl.Workbook()
    book.active.append(["Made in 2020"])
    for k, name in enumerate(("Elbe", "Ems")):
        sheet = book.create_sheet(name)
        for row in (["Gauge report"], [], ["date", "time", "rain\n(mm)"]):
            sheet.append(row)
        for t, x in RAIN[k].items():
            sheet.append([t.to_pydatetime(), datetime.time(7, 30), x])
        book.save(f"{k + 1}.xlsx")
    expected = RAIN.shift(450, "min")
    with pytest.warns(UserWarning, match="only the sheet 'Elbe' was read"):
        found = xrextremes.open("1.xlsx").rain
    assert_holds(found, expected[0])
    assert found.units == "mm"
    with pytest.raises(ValueError, match=r"'Elbe', 'Ems'.*sheet="):
        xrextremes.open("2.xlsx")
    assert_holds(xrextremes.open("2.xlsx", sheet="Ems").rain, expected[1])
    both = xrextremes.open("2.xlsx", sheet="E*", station="file").rain
    assert_array_equal(both.sel(station=["Elbe", "Ems"]), expected[[0, 1]])


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ('2003-01-01,"1.5,2.5', "quotation mark in line 12"),
        ("date,b,a", "line 12 is a second header"),
    ],
)
def test_rows_are_never_lost_or_swapped(line, message):
    lines = rows("{t:%F},{x},1.5")
    with pytest.raises(ValueError, match=message):
        xrextremes.open(write("a.csv", "date,a,b", *lines[:10], line, *lines[10:]))


def test_a_short_row_among_spaces_is_refused():
    lines = rows("{t:%F} {x} {x}")
    with pytest.raises(ValueError, match="line 12 has 2 cells where 3"):
        xrextremes.open(write("a.txt", "date a b", *lines[:10], "2003-01-01 1.5", *lines[10:]))


def test_a_wide_table_keeps_its_values_and_its_checks():
    values = np.random.default_rng(0).gumbel(20, 4, (len(DAYS), 40))
    values[::9, 3], values[::7, 5] = np.nan, -9999
    pd.DataFrame(values, DAYS).add_prefix("S").to_csv("a.csv", index_label="date")
    found = xrextremes.open("a.csv")
    assert_array_equal(found.drop_vars("S5").to_dataarray().T, np.delete(values, 5, axis=1))
    assert found.ev.block_maxima(var="S1").extremes.chunks
    with pytest.raises(ValueError, match="-9999, which looks like a fill value"):
        found.S5.load()


SITES = {
    "empty rows": ["name,lat,lon", "Pier,51.25,-3", ",,", ",,"],
    "units": ["Site,Latitude (deg),Longitude (°W)", "Pier,51.25,3"],
    "title": ["Ports of the 2024 study,,", "", "name,lat,lon", "Pier,51.25,−3"],
    "row numbers": ["fid,region,Station Name,lon,lat", "1,West,Pier,-3,51.25"],
    "decimal commas": ["Name;Breite;Lon", "Pier;51,250;-3,000"],
    "three decimals": ["name;lat;lon", "Pier;51.250;-3.000"],
    "hemispheres": ["name\tlat\tlon", "Pier\t51°15'N\t3.0 W"],
    "columns of hemispheres": ["name,lat,NS,lon,EW", "Pier,51.25,N,3,W"],
    "spaces": ["# name lat lon", "Pier 51.25 -3"],
    "a date": ["name,built,lat,lon", "Pier,1990-01-01,51.25,-3"],
}


@pytest.fixture(scope="module")
def sample():
    cells = {"lat": [51.0, 51.25, 51.5], "lon": [-3.0, 3.0]}
    return xr.DataArray(
        RAIN[0].values[:60].reshape(10, 3, 2), cells, ("year", *cells)
    ).ev.as_maxima("year")


@pytest.mark.parametrize("form", SITES)
def test_sites_as_they_are_saved(sample, form):
    found = sample.ev.sites(write("sites.csv", *SITES[form]))
    assert found.site.values.tolist() == ["Pier"] and found.distance.item() < 1e-6
    assert (found.lat.item(), found.lon.item()) == (51.25, -3)


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (["A,51,-3", "B,51,", "C,51,3"], "'B' has '' as its lon"),
        (["A,51,-3", "B,,3", "C,51,3", "D,51,3"], "'B' has '' as its lat"),
        ([*(f"A{k},51,3" for k in range(20)), "C,,3"], "line 22"),
        (["A,n/a,-3", *(f"B{k},51,3" for k in range(20))], "line 2 has only half"),
        (["A,51,-3", "A,51,3"], "'A' names two places"),
    ],
)
def test_a_site_is_never_dropped(sample, lines, message):
    with pytest.raises(ValueError, match=message):
        sample.ev.sites(write("sites.csv", "name,lat,lon", *lines))


def test_a_renamed_station_stays_one():
    lines = [*rows("US1,Old,{t:%F},{x}", RAIN[0][:99]), *rows("US1,New,{t:%F},{x}", RAIN[0][99:])]
    for header in ("STATION,NAME,DATE,x", "Climate ID,Station Name,DATE,x"):
        with pytest.warns(UserWarning, match="rows differ in"):
            found = xrextremes.open(write("a.csv", header, *lines)).x
        assert found.station == "US1"
        assert_holds(found, RAIN[0])


def test_a_duration_that_repeats_no_time_is_named():
    lines = [f"{t:%F},{(60, 1440)[k % 2]},{x}" for k, (t, x) in enumerate(RAIN[0].items())]
    with pytest.warns(UserWarning, match=r"differ in 'duration'.*where="):
        xrextremes.open(write("a.csv", "date,duration,depth", *lines), variables="depth")


def test_flags_that_stand_before_their_series():
    lines = [f"{t:%F},{k % 2},{x},{x},{k % 3},{x}" for k, (t, x) in enumerate(RAIN[0].items())]
    write("a.csv", "date,QN_3,FX,FM,QN_4,RSK", *lines)
    found = xrextremes.open("a.csv", quality={"QN_3": 0, "QN_4": [0, 1]})
    assert_holds(found.FX, RAIN[0][::2])
    assert_holds(found.FM, RAIN[0][::2])
    assert_holds(found.RSK, RAIN[0][np.arange(len(DAYS)) % 3 < 2])


@pytest.mark.parametrize("clock", ["{t:%H%M} UTC", "{t:%H%M}"])
def test_hours_are_no_stations(clock):
    series = RAIN[0].set_axis(pd.date_range("2001", periods=len(DAYS), freq="h"))
    write("a.csv", "Data;Hora (UTC);x", *rows(f"{{t:%Y/%m/%d}};{clock};{{x}}", series))
    assert_holds(xrextremes.open("a.csv").x, series)


@pytest.mark.parametrize(
    ("header", "row", "message"),
    [
        ("Date,A,Date,B", "2001-01-{0:02},1.5,2005-06-{0:02},7.5", "side by side"),
        ("date,lat,lon,TMP", '2001-01-{0:02},40.7,3.5,"+001{0},5"', "different decimal marks"),
        (
            "Year,Day,Oct,Nov,Dec,Jan,Feb,Mar,Apr,May,Jun,Jul,Aug,Sep",
            "2001,{0}" + ",1.5" * 12,
            "January",
        ),
    ],
)
def test_layouts_that_would_be_misread(header, row, message):
    with pytest.raises(ValueError, match=message):
        xrextremes.open(write("a.csv", header, *map(row.format, range(1, 21))))


def test_an_empty_year_adds_nothing():
    write("1.csv", "date,x", *rows("{t:%F},{x}", RAIN[0][:99]))
    write("2.csv", "date,x", *rows("{t:%F},", RAIN[0][99:]))
    with pytest.warns(UserWarning, match="2.csv has no .* adds nothing"):
        assert_holds(xrextremes.open("*.csv", variables="x").x, RAIN[0][:99])


def test_a_workbooks_numbers_have_no_decimal_mark():
    pytest.importorskip("openpyxl")
    pd.DataFrame({"a": 1.234, "b": "1,234"}, DAYS).to_excel("a.xlsx", index_label="date")
    assert (xrextremes.open("a.xlsx", decimal=",").to_dataarray() == 1.234).all()


def test_a_table_long_enough_for_categories():
    hours = pd.date_range("2001", periods=20_000, freq="h")
    values = np.random.default_rng(0).integers(0, 50, (len(hours), 3))
    wide = pd.DataFrame(values, hours.rename("time"), pd.Index(["007", "NA", "0"], name="station"))
    wide.stack().rename("gust").to_csv("a.csv")
    found = xrextremes.open("a.csv").gust
    assert found.station.values.tolist() == ["007", "NA", "0"]
    assert_array_equal(found, values)
    assert_array_equal(found.time, hours)
