"""The HTML report of a synthetic global 0.25° atlas, in headless Chromium."""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import xarray as xr
from playwright.sync_api import sync_playwright

from benchmarks.common import table
from benchmarks.timing import once
from tests import synthetic
from tests.report.pages import FLAGS, find, wait_for_start


def write_atlas(path):
    values = synthetic.gev_maxima(721 * 1440, 30, -0.05, seed=0, location=25, scale=3).values
    grid = {"lat": np.linspace(90, -90, 721), "lon": np.arange(1440) / 4}
    maxima = xr.DataArray(values.reshape(30, 721, 1440), grid, ("year", "lat", "lon"), name="wind")
    maxima.chunk().ev.as_maxima("year").ev.return_levels(
        [10, 50, 100], interval="delta"
    ).ev.to_netcdf(path)


def main():
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        atlas, html = Path(folder, "atlas.nc"), Path(folder, "atlas.html")
        write_atlas(atlas)
        command = [sys.executable, "-m", "xrextremes", "report", atlas, "-o", html]
        rows = [["writing", once(lambda: subprocess.run(command, check=True, capture_output=True))]]
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=FLAGS)
        page = browser.new_page(offline=True)

        def until_idle(action):
            def act():
                action()
                wait_for_start(page)

            return once(act)

        rows.append(["opening", until_idle(lambda: page.goto(html.as_uri()))])
        rows.append(["a click", until_idle(page.locator("canvas").first.click)])
        rows.append(
            [
                "another period",
                until_idle(lambda: page.locator("select").first.select_option(index=1)),
            ]
        )
        rows.append(["a typed position", once(lambda: find(page, "43.7 N", "79.4 W"))])
        title = f"A report of 721 × 1440 cells and 3 periods: {html.stat().st_size / 1e6:.0f} MB"
        table(title, ["step", "seconds"], [[step, f"{seconds:.2f}"] for step, seconds in rows])
