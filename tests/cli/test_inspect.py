"""`xrextremes inspect` says what it understood, and its command runs."""

import shlex

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner

from tests import synthetic
from xrextremes.cli import main
from xrextremes.io.reading import probing

DAYS = pd.date_range("1991", "2010-12-31")
RAIN = pd.Series(np.random.default_rng(0).gamma(0.7, 8, len(DAYS)).round(1), DAYS)


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def inspected(*arguments):
    done = CliRunner().invoke(main, ["inspect", *arguments])
    assert done.exit_code == 0, done.output
    return " ".join(done.output.split()), done.output.splitlines()[-1].strip()


def sample_by(command):
    done = CliRunner().invoke(main, [*shlex.split(command)[1:], "--save-sample", "sample.nc"])
    assert done.exit_code == 0, done.output
    assert (xr.load_dataset("atlas.nc").status == 0).all()
    return xr.load_dataset("sample.nc")


def test_station_files():
    summer = RAIN.where(DAYS.month.isin([5, 6, 7, 8]))
    flags = np.where(summer > 50, "bad", "ok")
    for k in (1, 2):
        columns = {"STN": k, "lat": 50 + k, "lon": 7, "wind": 3.5, "daily rain (mm)": k * summer}
        table = pd.DataFrame(columns | {"flag": flags, "source": "radar"})
        table.to_csv(f"gauge {k}.csv", index_label="date")
    said, _ = inspected("gauge 1.csv", "gauge 2.csv")
    for fact in (
        f"daily rain [mm]: 0 to {2 * summer.max():g}, with a value in 33.6% of the rows",
        "1991-01-01 to 2010-12-31 (20.0 years), in 7,305 rows. The usual step is 1 day.",
        "station: 1, 2 Latitude 51 to 52, longitude 7.",
        "The stations are from 'STN'",
        "'source' is left out",
        "is not applied. To keep only some, name them, as in --quality flag=ok",
    ):
        assert fact in said
    assert "--where source=radar --var" in inspected("gauge 1.csv", "--where", "source=radar")[1]
    sample = sample_by(inspected("gauge *.csv", "--quality", "flag=ok")[1])
    assert sample.months == "5 6 7 8"
    assert sample.extremes.sel(station="1").max() == summer[summer <= 50].max()


def test_a_fill_value_goes_into_the_command():
    RAIN.where(RAIN > 0.1, -9999).rename("rain").to_csv("a.csv", index_label="date")
    said, command = inspected("a.csv")
    assert "holds -9999, which looks like an undeclared fill value" in said
    assert "--fill-value=-9999 " in command and sample_by(command).extremes.max() == RAIN.max()


@pytest.mark.parametrize(
    ("series", "kind"),
    [
        (RAIN.groupby(DAYS.year).max().rename_axis("year"), "--var rain --auto"),
        (RAIN.groupby(DAYS.year).max().reset_index(drop=True), "--sample maxima --dim row"),
        (RAIN[:2500], "--min-years 5.4 --auto"),
        (RAIN[RAIN > 30], "--sample as-peaks --threshold 30.1"),
    ],
)
def test_the_kind_of_sample(series, kind):
    has_labels = not isinstance(series.index, pd.RangeIndex)
    series.rename("rain").to_csv("a.csv", index=has_labels, index_label=series.index.name or "date")
    command = inspected("a.csv")[1]
    assert kind in command
    assert sample_by(command).extremes.max() == series.max()


def test_a_large_grid_is_only_probed(monkeypatch):
    wind = synthetic.wind_grid(years=20, shape=(2, 3))
    for year, part in wind.groupby("time.year"):
        part.to_netcdf(f"{year}.nc")
    monkeypatch.setattr(probing, "_MOST_VALUES", wind.size // 4)
    said, command = inspected("*.nc")
    assert (
        "2 lat × 3 lon, which makes 6" in said and "coverage are estimated from at least 2" in said
    )
    assert sample_by(command).record_years.min() == pytest.approx(20, abs=0.02)
    assert "xrextremes report atlas.nc" in inspected("atlas.nc")[1]


def test_a_column_for_each_of_many_stations():
    pd.DataFrame({f"S{k}": RAIN + k for k in range(40)}).to_csv("a.csv", index_label="date")
    said, command = inspected("a.csv")
    assert "40 station" in said
    assert sample_by(command).sizes["station"] == 40


def test_a_choice_that_is_named_like_an_option_stays_whole():
    pd.DataFrame({"station": "Ems", "rain": RAIN}).to_csv("a.csv", index_label="date")
    assert sample_by(inspected("a.csv", "--where", "station=Ems")[1]).station == "Ems"


def test_values_without_dates_get_no_command():
    RAIN.rename("rain").to_csv("a.csv", index=False)
    assert "no dates, and are too many to be yearly maxima" in inspected("a.csv")[1]


def test_a_rotated_pole_is_checked(data):
    said, _ = inspected(str(data / "forms/rotpole_racmo_sfcWind_19810101-19851231.nc"))
    assert "agrees with the file's latitudes and longitudes" in said
