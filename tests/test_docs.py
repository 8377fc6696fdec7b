"""The manual's code and the examples run, and its reference pages match the package."""

import ast
import importlib
import inspect
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import xrextremes
from tests import manual, recipes, synthetic
from tests.manual import BLOCK, ROOT
from xrextremes.accessor import Extremes
from xrextremes.core.flags import Caution, Status
from xrextremes.core.meanings import fact_of
from xrextremes.models.spec import SETTINGS

GUIDES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
TUTORIALS = sorted(ROOT.glob("docs/tutorials/*.md"))
PAGES = GUIDES + TUTORIALS
NUMBER = re.compile(r"\d+\.?\d*(?:e[+-]\d+)?")


@pytest.fixture(scope="module")
def downloads(tmp_path_factory):
    """Synthetic files with the names that the manual uses."""
    folder = tmp_path_factory.mktemp("downloads")
    speed = synthetic.wind_grid(years=30, shape=(3, 4))
    angle = np.radians(synthetic.wind_directions(speed).values)
    era5 = xr.Dataset({"swh": (speed / 3).drop_attrs().assign_attrs(units="m")})
    for name, wave in (("u10", np.sin), ("v10", np.cos)):
        era5[name] = (-speed * wave(angle)).drop_attrs().assign_attrs(units="m s-1")
    for name in ("era5", "tracks"):
        (folder / name).mkdir()
    for start in (1990, 2000, 2010):
        era5.sel(time=slice(f"{start}", f"{start + 9}")).to_netcdf(folder / f"era5/{start}.nc")
    points = synthetic.track_points(2500, seed=0)
    points.assign(flag=points.hs.astype(int) * 0 + 1).to_netcdf(folder / "tracks/all.nc")
    synthetic.gev_maxima(8, 20, 0.1, seed=0).rename(cell="member").rename("rx1day").to_netcdf(
        folder / "ensemble.nc"
    )
    (folder / "gmst.csv").write_text(
        "year,gmst\n" + "".join(f"{y},{(y - 1970) / 45:.2f}\n" for y in range(1980, 2025))
    )
    at = {
        "lat": xr.DataArray([0, 1, 2, 0], dims="station"),
        "lon": xr.DataArray([0, 1, 3, 2], dims="station"),
    }
    stations = era5.swh.isel(at).assign_coords(station=list("ABCD")).transpose("time", ...)
    buoys = (stations[-1500:] * [1.1, 1.15, 1.2, 1.12]).rename("swh [m]")
    buoys.to_dataframe().to_csv(folder / "buoys.csv")
    stations.rename("rain").to_netcdf(folder / "gauges.nc")
    (100 * speed[0].drop_vars("time")).drop_attrs().rename("height").to_netcdf(
        folder / "elevation.nc"
    )
    shutil.copy(ROOT / "examples/data/merra2_wind.nc", folder)
    return folder


@pytest.mark.parametrize(
    "page", [page for page in GUIDES if BLOCK.search(page.read_text("utf-8"))], ids=lambda x: x.name
)
def test_code_in_the_manual_runs(page, downloads, tmp_path, monkeypatch):
    shutil.copytree(downloads, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    assert list(manual.run(page.read_text("utf-8")))


@pytest.mark.parametrize("page", TUTORIALS, ids=lambda x: x.name)
def test_tutorials_print_what_they_show(page, data, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("data").symlink_to(data)
    text = page.read_text("utf-8")
    for block, printed in manual.run(text):
        if block["printed"] is not None:
            assert NUMBER.sub("", printed).split() == NUMBER.sub("", block["printed"]).split()
            found, shown = (np.array(NUMBER.findall(x), float) for x in (printed, block["printed"]))
            np.testing.assert_allclose(found, shown, rtol=0.02)
    assert set(re.findall(r"\]\(([\w-]+\.png)\)", text)) <= set(os.listdir())


@pytest.mark.parametrize("page", PAGES, ids=lambda x: x.name)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\(([^)#:]+)[)#]", page.read_text("utf-8"))
    assert [link for link in links if not (page.parent / link).exists()] == []


def signature(name, function):
    parameters = [
        p.replace(annotation=p.empty)
        for p in inspect.signature(function).parameters.values()
        if p.name != "self"
    ]
    return name + str(inspect.Signature(parameters)).replace("'", '"')


def test_the_api_page_has_every_public_signature():
    """A change to a released signature has to be made there too, where it will be seen."""
    from xrextremes.plot import Plots

    page = " ".join((ROOT / "docs/api.md").read_text("utf-8").split())
    public = [(name, getattr(xrextremes, name)) for name in xrextremes.__all__[1:]]
    public += [
        (name, x)
        for owner in (Extremes, Plots)
        for name, x in inspect.getmembers(owner)
        if name[0] != "_" and callable(x)
    ]
    assert [text for text in (signature(*item) for item in public) if text not in page] == []


def test_the_format_page_has_every_flag():
    page = (ROOT / "docs/format.md").read_text("utf-8")
    assert [
        flag
        for flag in (*Status, *Caution)
        if f"| {flag.value} | `{flag.name.lower()}` | {fact_of(flag, {})} |" not in page
    ] == []


def test_the_format_page_has_every_attribute_that_a_fit_needs():
    """Without all the others, each stored fit gives the same maps."""
    page = (ROOT / "docs/format.md").read_text("utf-8").partition("a fit needs")[2]
    listed = set(re.findall(r"`(\w+)`", page.partition("## Versions")[0]))
    assert set(SETTINGS) <= listed
    listed |= {name.replace("NAME", "direction") for name in listed}
    for name, recipe in recipes.RECIPES.items():
        fit = xr.load_dataset(recipes.STORED / f"{name}_fit.nc")
        bare = fit.drop_attrs(deep=False).assign_attrs(
            {k: fit.attrs[k] for k in listed & {*fit.attrs}}
        )
        xr.testing.assert_equal(recipe.maps(bare), recipe.maps(fit))


# Numbers that are published, or that only set a step, a tolerance, a size or a column.
NOT_TUNED = re.compile(
    r"MAX_\w+|_?(BATCH|NULL|GEOPHYSICAL)_\w+|_?(STEP|BLOCK|HALVINGS|CLIMBS|PROJECTIONS|DRAWS|TAIL"
    r"|ADVISED|LONGEST(_PERIOD)?|LEAP_SLACK|FEWEST_(YEARS|CELLS)|PAPERS_HARMONICS|RICHEST|COVERED"
    r"|OFFSET|EXPONENT|LOG_A|SMOOTHNESS|SIZE|MOST_(NEIGHBOURS|VALUES)|UNBROKEN|USUAL_FAILURE|FINEST"
    r"|MEASURED|SCORED|FURTHEST(_HELD)?|LEAST_ADDED|FINITE_MEAN|MOMENT|OUTSIDE|DEFAULT_STEPS"
    r"|HIGHEST_KEEPS|CELLS_PER_TASK|RAREST|TESTED|COLUMNS|(FIRST_)?RUNG|EXPONENTS|AHEAD"
    r"|ONE_STORM|MOST(_SITES|_COMPARED|_COVARIATES)?|SAMPLED|PASS_GAP|CANDIDATES|UNPLACED_KM|SHOWN"
    r"|ALL_YEARS|SAME_PLACE|NEIGHBOURS|GROUPS|JITTER|TRIALS|ROUNDS|STRETCH|MOST_OF_RECORD)"
)


def numbers_in(path):
    """The names to which a module assigns plain numbers."""
    for node in ast.parse(path.read_text("utf-8")).body:
        if isinstance(node, ast.Assign) and re.fullmatch(r"[-\de_.,() ]+", ast.unparse(node.value)):
            yield from (x.id for x in ast.walk(node.targets[0]) if isinstance(x, ast.Name))


def test_the_table_of_constants_is_whole_and_true():
    page, listed = (ROOT / "docs/constants.md").read_text("utf-8"), set()
    for module, constants, benchmark in re.findall(
        r"^\| `([\w.]+)` \| (.*?) \| .* \| `(\w+)` \|$", page, re.M
    ):
        assert (ROOT / f"benchmarks/{benchmark}.py").exists()
        for name, value in re.findall(r"`(\w+)` = (\(.*?\)|[-\d.]+)", constants):
            actual = getattr(importlib.import_module(f"xrextremes.{module}"), name)
            assert np.ravel(actual).tolist() == np.ravel(ast.literal_eval(value)).tolist(), name
            listed.add((module, name))
    package = Path(xrextremes.__file__).parent
    defined = {
        (".".join(path.relative_to(package).with_suffix("").parts), name)
        for layer in ("models", "questions", "diagnostics", "measurements")
        for path in (package / layer).rglob("*.py")
        for name in numbers_in(path)
        if not NOT_TUNED.fullmatch(name)
    }
    assert len(defined) > 60 and defined - listed == set()


def example(name, *arguments):
    command = [sys.executable, ROOT / "examples" / name, *arguments]
    done = subprocess.run(
        command, env=os.environ | {"MPLBACKEND": "agg"}, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_the_main_job(tmp_path):
    printed = example("main_job.py", tmp_path)
    assert float(re.search(r"level in ([\d.]+)%", printed)[1]) > 95
    assert float(re.search(r"off by ([\d.]+)%", printed)[1]) < 2 and "start in July" in printed
    assert sorted(os.listdir(tmp_path)) == ["atlas.nc", "atlas.png"]


@pytest.mark.parametrize("name", ["wind_rose", "altimeter_maps", "sparse_buoy"])
def test_other_examples(name, request, tmp_path):
    example(
        f"{name}.py", *([] if name == "wind_rose" else [request.getfixturevalue("data")]), tmp_path
    )
    assert (tmp_path / f"{name}.png").stat().st_size > 20_000
