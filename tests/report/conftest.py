import shutil

import pytest

import xrextremes
from tests.conftest import unavailable
from tests.report.pages import FLAGS, maps_of, wait_for_start


@pytest.fixture(scope="module")
def browser():
    try:
        from playwright.sync_api import sync_playwright
    except ImportError:
        unavailable("playwright is not installed")
    if not (chromium := shutil.which("chromium")):
        unavailable("Chromium is not on the PATH")
    with sync_playwright() as playwright:
        launched = playwright.chromium.launch(executable_path=chromium, args=FLAGS)
        yield launched
        launched.close()


@pytest.fixture
def show(browser, tmp_path):
    """Open the report of some maps, saved and read as the command does. No page may misbehave."""
    pages, problems = [], []

    def opened(maps, device=None, **options):
        maps.ev.to_netcdf(tmp_path / "atlas.nc")
        with xrextremes.open(tmp_path / "atlas.nc") as saved:
            saved.ev.to_html(tmp_path / "atlas.html", **options)
        pages.append(page := browser.new_page(offline=True, **device or {}))
        page.set_default_timeout(15_000)
        page.on("pageerror", lambda error: problems.append(error))
        page.on("console", lambda x: x.type == "error" and problems.append(x.text))
        page.on("request", lambda x: "/atlas.html" in x.url or problems.append(x.url))
        page.goto((tmp_path / "atlas.html").as_uri())
        return wait_for_start(page)

    yield opened
    for page in pages:
        assert not page.locator("#problem").is_visible()
        page.close()
    assert not problems


@pytest.fixture(scope="module")
def grid():
    coords = {"lon": [-178.0, -174, 170, 174, 178], "lat": [12.0, 8, 4, 0]}
    return maps_of(("lon", "lat"), (5, 4), coords, spoil=True)
