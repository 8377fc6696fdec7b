"""Tables as people and spreadsheets save them."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner
from numpy.testing import assert_allclose, assert_array_equal

import xrextremes
from tests import synthetic
from xrextremes.cli import main

pytestmark = pytest.mark.filterwarnings("error::UserWarning:xrextremes")
TIMES = pd.date_range("1999-12-20", periods=120, freq="6h")
VALUES = np.round(np.random.default_rng(0).gumbel(1200, 300, 120), 2)
VALUES[5] = np.nan


@pytest.fixture
def opened(tmp_path):
    def write_and_open(text, encoding="utf-8", **options):
        (tmp_path / "table.csv").write_bytes(text.encode(encoding))
        return xrextremes.open(tmp_path / "table.csv", **options).load()

    return write_and_open


def table(header="time,flow", row="{t:%Y-%m-%d %H:%M},{x}", number=str, missing="", end="\n"):
    cells = [missing if np.isnan(x) else number(x) for x in VALUES]
    rows = [
        row.format(t=t, x=x, n=n + 1) for n, (t, x) in enumerate(zip(TIMES, cells, strict=True))
    ]
    return end.join([header, *rows, ""])


def german(x):
    return f"{x:,.2f}".translate(str.maketrans(",.", ".,"))


SPELLINGS = {
    "plain": table(),
    "windows": table(end="\r\n") + ",\r\n,\r\n",
    "old mac": table(end="\r"),
    "semicolons": table("Datum;flow", "{t:%d.%m.%Y %H:%M};{x}", lambda x: str(x).replace(".", ",")),
    "grouped": table("sep=;\nDatum;flow", "{t:%d.%m.%Y %H:%M};{x}", german, "-"),
    "quoted": table('"time","flow"', '"{t:%m/%d/%Y %I:%M %p}","{x}"', "{:,}".format, "NA"),
    "tabs": table("time\tflow\t", "{t:%d-%b-%Y %H:%M}\t{x}\t"),
    "spaces": table("date time flow", "{t:%Y/%m/%d}  {t:%H:%M:%S}   {x}", missing="NaN"),
    "title": table("Gauge 12, Garonne, exported 2024-01-02\n\ntime,flow"),
    "padded title": table("Daily report,\nStation,Mas\nDate,flow\n,m3/s"),
    "comments": table("# source: somewhere, 2020\n# time,flow"),
    "extra columns": table(",note,time,flow,flag", "{n},fine,{t:%Y-%m-%dT%H:%M:%SZ},{x},1"),
    "row names": table('"time","flow"', '"{n}",{t:%Y-%m-%d %H:%M:%S},{x}'),
    "words": table("When;flow", "{t:%A, %B %d, %Y %H:%M};{x}"),
    "compact": table("MESS_DATUM;flow;eor", "{t:%Y%m%d%H};  {x};eor"),
    "parts": table(
        "#YY MM DD hh mm flow\n#yr mo dy hr mn m3/s", "{t:%Y %m %d %H %M} {x}", missing="MM"
    ),
    "hour column": table("date,hour,flow", "{t:%d/%m/%Y},{t.hour},{x}"),
    "units in the name": table("time (UTC),flow [m3/s]"),
    "newest first": "time,flow\n" + "\n".join(table().split("\n")[:0:-1]),
    "header twice": table() + table(),
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_spellings(opened, name):
    flow = opened(SPELLINGS[name]).flow
    assert_array_equal(flow.time, TIMES)
    assert_array_equal(flow, VALUES)
    assert flow.attrs.get("units") == ("m3/s" if "m3/s" in SPELLINGS[name] else None)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
def test_encodings(opened, encoding):
    assert_array_equal(opened(table("time,Débit"), encoding)["Débit"], VALUES)


def test_zones(opened):
    assert_array_equal(
        opened(table(row="{t:%Y-%m-%dT%H:%M}-03:30,{x}")).time, TIMES + pd.Timedelta("3.5h")
    )


def test_guesses_are_said(opened):
    serial = (TIMES - pd.Timestamp("1899-12-30")) / pd.Timedelta("1D")
    with pytest.warns(UserWarning, match="spreadsheet's days, 1999-12-20"):
        assert_array_equal(
            opened(pd.Series(VALUES, serial).to_csv(header=["x"], index_label="date")).time, TIMES
        )
    with pytest.warns(UserWarning, match="two digits.*1999 to 2000"):
        assert_array_equal(opened(table(row="{t:%d/%m/%y %H:%M},{x}")).time, TIMES)
    with pytest.warns(UserWarning, match="left out: 122"):
        assert_array_equal(opened(table() + "Total,12345.6\n").flow, VALUES)


def test_what_is_ambiguous_is_asked(opened):
    monthly = "date,x\n" + "".join(f"01/{month:02}/2001,{month}.5\n" for month in range(1, 13))
    with pytest.raises(ValueError, match=r'line 3 .*01/02/2001.*date_format="%d/%m/%Y" or'):
        opened(monthly)
    assert opened(monthly, date_format="%d/%m/%Y").time.dt.month.values.tolist() == [*range(1, 13)]
    grouped = 'year,x\n1990,987\n1991,"1,234"\n'
    with pytest.raises(ValueError, match=r"1,234.*decimal="):
        opened(grouped)
    assert opened(grouped, decimal=".").x.values.tolist() == [987, 1234]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("2000-02-30 00:00,1.5", "line 60 .* is no date"),
        ("2000-01-0x 00:00,1.5", "'2000-01-0x 00:00' in line 60 is not a date"),
        ("2000-01-03 01:00,1.5*", r"'1\.5\*' in line 60 is not a number"),
        ("2000-01-03 01:00,1,5", "line 60 has 3 cells where 2"),
        ("2000-01-03 00:00,1.5", "Two rows .* conflict"),
    ],
)
def test_a_bad_line_is_named(opened, line, message):
    lines = table().split("\n")
    with pytest.raises(ValueError, match=message):
        opened("\n".join([*lines[:59], line, *lines[59:]]))


def test_a_station_is_one_however_it_is_typed(opened):
    names = ["Cádiz", "Brest", "Ca\u0301diz", "brest.", "Cádiz", "Brest"]
    rows = [f"{name},2000-01-0{1 + n // 2},{n}" for n, name in enumerate(names)]
    found = opened("\n".join(["station,date,x", *rows]))
    assert found.station.values.tolist() == ["Cádiz", "Brest"]
    assert found.x.values.ravel().tolist() == [*range(6)]


@pytest.fixture(scope="module")
def stations():
    wind = synthetic.wind_grid(years=12, shape=(1, 3))[:, 0].round(2)
    return wind.to_pandas().set_axis(pd.Index(["44007", "44013", "46001"], name="station"), axis=1)


@pytest.mark.parametrize("form", ["wide", "long", "long, by any name"])
def test_many_stations(stations, tmp_path, monkeypatch, form):
    monkeypatch.chdir(tmp_path)
    if form == "wide":
        stations.to_csv("in.csv")
    else:
        rows = stations.add_prefix("buoy ").stack().rename("wind").reset_index()
        rows = rows.assign(lat=rows["station"].str[-2:].astype(float), lon=-70.0)
        rows.rename(columns={"station": "station" if form == "long" else "where"}).to_csv("in.csv")
    result = CliRunner().invoke(main, "atlas in.csv --periods 50 -o out.nc")
    assert result.exit_code == 0, result.output
    maps, expected = xr.load_dataset("out.nc"), xr.DataArray(stations).ev.return_levels(50)
    assert_array_equal(maps.return_level, expected.return_level)
    assert [name[-5:] for name in maps.station.values] == list(stations)
    assert form == "wide" or maps.lat.values.tolist() == [7, 13, 1]


@pytest.mark.filterwarnings("ignore:.*spreadsheet")
@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("Warming\nJahr;gmst;source", "{t.year};{x};GISS"),
        ("date;gmst;sd", "{t:%d.%m.%Y};{x};0,05"),
        ("date;gmst", "{serial};{x}"),
    ],
)
def test_covariates(tmp_path, monkeypatch, header, row):
    monkeypatch.chdir(tmp_path)
    maxima = synthetic.gev_maxima(2, 30, 0.1, seed=0)
    maxima.to_netcdf("in.nc")
    warming = xr.DataArray(np.linspace(0, 1, 30).round(2) ** 2, {"year": maxima.year})
    rows = [
        row.format(t=t, x=str(x).replace(".", ","), serial=(t - pd.Timestamp("1899-12-30")).days)
        for t, x in zip(
            pd.to_datetime([f"{y}-07-15" for y in maxima.year.values]), warming.values, strict=True
        )
    ]
    (tmp_path / "gmst.csv").write_text("\n".join([header, *rows]), "utf-16")
    result = CliRunner().invoke(
        main, "atlas in.nc --sample maxima --location gmst=gmst.csv --save-fit f.nc"
    )
    assert result.exit_code == 0, result.output
    expected = maxima.ev.as_maxima("year").ev.fit(location={"gmst": warming})
    assert_allclose(xr.load_dataset("f.nc").location_gmst, expected.location_gmst)


@pytest.mark.parametrize("name", ["portpirie", "fremantle", "venice", "rain", "newlyn"])
def test_the_textbooks_tables(data, name):
    expected = pd.read_csv(data / f"textbook/{name}.csv")
    found = xrextremes.open(data / f"textbook/{name}.csv")
    assert_array_equal(found.to_dataframe(), expected.drop(columns="Year", errors="ignore"))


def test_words_among_numbers_are_named(opened):
    rows = [f"2000-01-{day:02},{day}.5" for day in range(1, 30)]
    with pytest.warns(UserWarning, match="trace|missing") as said:
        rain = opened("\n".join(["date,rain", *rows, "2000-01-30,T", "2000-01-31,Eqp"])).rain
    assert len(said) == 2
    assert_array_equal(rain[-3:], [29.5, 0, np.nan])


def test_stations_that_follow_each_other_stay_apart(opened):
    rows = [
        f"{name},{year + n},{n}.5" for name, year in (("A", 1950), ("B", 1980)) for n in range(20)
    ]
    found = opened("\n".join(["station,year,flow", *rows])).flow
    assert_array_equal(found.count("year"), [20, 20])


def test_clock_digits_and_split_years(opened):
    assert_array_equal(opened(table("date,hhmm,flow", "{t:%Y-%m-%d},{t:%H%M},{x}")).time, TIMES)
    rows = [f"{year}/{(year + 1) % 100:02},{year % 7}.5" for year in range(1990, 2020)]
    assert_array_equal(opened("\n".join(["year,flow", *rows])).year, np.arange(1990, 2020))
