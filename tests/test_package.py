"""The layers, the public names, and what a first run does."""

import ast
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import xrextremes

PACKAGE = Path(xrextremes.__file__).parent
LAYERS = [
    "cli",
    "accessor",
    "automatic",
    "report",
    "plot",
    "measurements",
    "io",
    "sampling",
    "summaries",
    "questions",
    "diagnostics",
    "models",
    "core",
    "kernels",
]
JOB = """
import numpy, xarray, xrextremes
sample = xarray.DataArray(numpy.arange(20.0) ** 2, dims="year").ev.as_maxima("year")
print(sample.ev.fit(method="pwm", shape=0).scale.item())
"""


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_down(layer):
    above = tuple(f"xrextremes.{name}" for name in LAYERS[: LAYERS.index(layer)])
    above += ("xarray", "dask") if layer == "kernels" else ("numba",)
    paths = list(PACKAGE.glob(f"{layer}/**/*.py"))
    assert paths
    assert [
        (path.name, name) for path in paths for name in imports(path) if name.startswith(above)
    ] == []


def python(script, folder=None, **environment):
    done = subprocess.run(
        [sys.executable, "-c", script],
        cwd=folder,
        env=os.environ | environment,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return done


def test_importing_loads_nothing_slow():
    script = "import sys, xarray; before = {*sys.modules}; import xrextremes; "
    script += "print(*{*sys.modules} - before)"
    assert not {"numba", "scipy", "dask", "matplotlib", "netCDF4"} & set(
        python(script).stdout.split()
    )
    assert xrextremes.__all__ == ["__version__", "join_members", "open", "open_missions"]


def test_the_cache_is_used_lean_and_never_stale(tmp_path):
    shutil.copytree(PACKAGE, tmp_path / "xrextremes", ignore=shutil.ignore_patterns("__pycache__"))
    cache = {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    first, second = python(JOB, tmp_path, **cache), python(JOB, tmp_path, **cache)
    assert (
        first.stderr.count("compiling") == 1
        and second.stderr == ""
        and first.stdout == second.stdout
    )
    assert {path.name.split(".")[0] for path in tmp_path.rglob("*.nbi")} == {
        "moments",
        "ranks",
        "stationary",
    }
    helper = tmp_path / "xrextremes/kernels/likelihood/terms.py"
    helper.write_text(
        helper.read_text("utf-8").replace("return reduced * value,", "return 2 * reduced * value,"),
        "utf-8",
    )
    assert float(python(JOB, tmp_path, **cache).stdout) == pytest.approx(float(first.stdout) / 2)


def test_an_install_with_nowhere_to_write_works(tmp_path):
    """Files stand where the cache's folders would go, which stops even the superuser."""
    shutil.copytree(PACKAGE, tmp_path / "xrextremes", ignore=shutil.ignore_patterns("__pycache__"))
    blocked = tmp_path / "xrextremes/kernels/__pycache__"
    for folder in ("", "likelihood", "sampling"):
        (blocked.parent / folder / blocked.name).touch()
    folders = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), str(blocked))
    assert float(python(JOB, tmp_path, **folders).stdout) > 0
    assert not list(tmp_path.rglob("*.nbi"))


@pytest.mark.parametrize(
    "job",
    [
        "main('atlas in.nc -o out.nc'.split(), standalone_mode=False)",
        "main('atlas in.nc -o out.nc --auto'.split(), standalone_mode=False)",
        "xrextremes.open('in.nc').ev.atlas().ev.to_netcdf('out.nc')",
        "xrextremes.open('in.nc').wind.ev.peaks().ev.return_levels(100).ev.to_netcdf('out.nc')",
    ],
)
def test_a_netcdf_job_imports_no_library_of_other_jobs(job, tmp_path):
    time = xr.date_range("1990", "2019-12-31")
    values = np.random.default_rng(0).gumbel(8, 2, (len(time), 4))
    xr.DataArray(values, {"time": time}, ("time", "cell"), "wind").to_netcdf(tmp_path / "in.nc")
    script = f"import sys, xrextremes; from xrextremes.cli import main; {job}; print(*sys.modules)"
    modules = set(python(script, tmp_path).stdout.splitlines()[-1].split())
    assert (tmp_path / "out.nc").exists() and "netCDF4" in modules
    assert not modules & {"cfgrib", "eccodes", "gribapi", "rasterio", "rioxarray", "pyproj"}
    assert not modules & {"matplotlib", "cartopy", "distributed", "scipy.stats", "scipy.optimize"}


def test_the_command_collects_garbage_but_spares_its_modules(tmp_path):
    (tmp_path / "in.csv").write_text("date,x\n2001-01-01,1\n2001-01-02,2\n")
    script = """
import atexit, gc, sys
from xrextremes import cli
atexit.register(lambda: print(gc.isenabled(), gc.get_freeze_count() > 10_000))
sys.argv[1:] = "inspect", "in.csv"
"""
    assert python(script + "cli.run()", tmp_path).stdout.endswith("True True\n")
    assert python(script + "cli.main()", tmp_path).stdout.endswith("True False\n")
