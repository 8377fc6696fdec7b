"""Maps to report, and what a reader does with the page."""

import re

import numpy as np
import pandas as pd
import xarray as xr

from tests import recipes

FLAGS = [
    *("--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
    *("--disable-background-networking", "--disable-component-update"),
]


def stored(name):
    return xr.load_dataset(recipes.STORED / f"{name}.nc")


def sample_of(dims, shape, coords=None, spoil=False, **attrs):
    values = np.random.default_rng(0).gumbel(20, 2, (20, *shape))
    if spoil:
        flat = values.reshape(20, -1)
        flat[:, 0], flat[:, 1] = np.nan, 3.0
    maxima = xr.DataArray(values, coords, ("year", *dims), "wind", {"units": "m s-1"} | attrs)
    return maxima.ev.as_maxima("year")


def maps_of(*args, interval="delta", **options):
    return sample_of(*args, **options).ev.fit().ev.return_levels([100, 10, 50], interval=interval)


def settle(page):
    page.locator("[aria-busy=true]").first.wait_for(state="detached")


def click(page, x, y):
    across, down = page.evaluate("([x, y]) => view.toScreen(x, y)", [x, y])
    page.click("#map", position={"x": across, "y": down})
    settle(page)


def colour_at(page, x, y):
    settle(page)
    script = """([x, y]) => {
        const pen = document.getElementById("map").getContext("2d");
        return [...pen.getImageData(...view.toScreen(x, y), 1, 1).data.slice(0, 3)];
    }"""
    return "#" + bytes(page.evaluate(script, [x, y])).hex()


def assert_levels(page, cell, name="return_level"):
    """Every digit in the table is that of the Dataset's value, rounded."""
    settle(page)
    rows = [row.split("\t") for row in page.locator("#levels tbody tr").all_inner_texts()]
    if "Cautions" in page.inner_text("#levels thead"):
        rows = [row[:-1] for row in rows]
    assert [float(row[0]) for row in rows] == sorted(np.atleast_1d(cell.return_period))
    names = [name + end for end in ("", "_lower", "_upper") if name + end in cell]
    for period, *texts in rows:
        own = cell.sel(return_period=float(period)) if cell.return_period.ndim else cell
        for key, text in zip(names, texts, strict=True):
            text = text.replace("−", "-").replace("∞", "inf")
            digits = len(text.replace(".", "").lstrip("-0"))
            assert digits >= 4 or "inf" in text
            assert float(text) == float(f"{own[key].item():.{digits}g}")


def wait_for_start(page):
    page.locator("#cell[aria-busy=false]").wait_for()
    settle(page)
    return page


def press(page, text):
    page.get_by_role("button", name=text, exact=True).click()
    settle(page)


def find(page, north, east):
    page.fill("#find-y", north)
    page.fill("#find-x", east)
    press(page, "Go")


def text_of(page, selector):
    settle(page)
    return page.inner_text(selector)


def bold_number(page):
    return float(re.match(r"[-\d.e+]+", text_of(page, "#number").replace("−", "-"))[0])


def downloaded(page, what):
    with page.expect_download() as saving:
        page.click(f"#download-{what}")
    return pd.read_csv(saving.value.path())
