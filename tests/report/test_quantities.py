"""The panel, the colours and the files follow the chosen quantity, with its cautions."""

import re

import numpy as np
import pytest
import xarray as xr

from tests.report.pages import (
    assert_levels,
    bold_number,
    click,
    colour_at,
    downloaded,
    press,
    stored,
    text_of,
)
from xrextremes.core.flags import Caution, Status
from xrextremes.core.meanings import fact_of
from xrextremes.core.quantities import QUANTITIES
from xrextremes.report.explanations import explanation

CELL = {"lat": 51, "lon": -4}
RED, GREEN = "#d55e00", "#a6d3c0"


def without_cautions(maps):
    return maps.assign({name: 0 * maps[name] for name in maps if name.endswith("caution")})


def colours_around(page, x, y):
    pixel = 1 / page.evaluate("view.scale")
    return {colour_at(page, x + k * pixel, y) for k in range(12)}


@pytest.mark.parametrize(
    "name",
    ["tied", "event", "change", "ensemble", "sensitivity", "goodness", "adjusted_maps", "atlas"],
)
def test_the_bold_number_and_the_file_follow_every_button(show, name):
    maps = stored(name)
    cell = maps.isel(lat=1, lon=1)
    cell = cell.isel({dim: -1 if dim == "return_period" else 0 for dim in cell.dims})
    click(page := show(maps), cell.lon.item(), 51)
    for menu in page.locator("select[id^=selector]").all():
        menu.select_option(index=0)
    explanations = set()
    for button, key in zip(
        page.locator("#layers button").all(),
        page.evaluate("atlas.quantities.map((x) => x.name)"),
        strict=True,
    ):
        button.click()
        assert bold_number(page) == pytest.approx(cell[key].item(), rel=5e-4)
        assert bold_number(page) in downloaded(page, "cell")[key].round(12).values
        explanations.add(text_of(page, "#explanation"))
        assert not re.search(r"[{}]|undefined|NaN", page.inner_text("body"))
    assert len(explanations) == page.locator("#layers button").count()


def test_every_quantity_has_an_explanation():
    texts = {explanation(name, {}, ["month"]) for name in QUANTITIES if name != "event_level"}
    assert len(texts) == len(QUANTITIES) - 1 and all(text.endswith(".") for text in texts)
    assert "undercut with a chance of 1 in" in explanation(
        "return_level", {"tail": "lower", "annual_probability": 1}, []
    )


def test_a_design_level_states_its_direction(show):
    fit = stored("directional_fit")
    design = fit.ev.design_levels([10, 50], estimation_error=False).design_level
    click(page := show(fit.ev.return_levels([10, 50]).assign(design_level=design)), -4, 51)
    page.get_by_label("Direction").select_option(label="225")
    press(page, "Design level")
    assert_levels(page, design.sel(CELL | {"direction": 225}).to_dataset(), "design_level")
    assert page.inner_text("#meaning") == "50-year design level, from 225°"
    assert page.inner_text("#number").endswith(" m s⁻¹")
    assert "from 225°" in page.inner_text("#levels caption")
    assert "Design level (m s⁻¹)" in page.inner_text("#levels thead")


@pytest.mark.parametrize("shown", ["whole", "selected", "masked"])
def test_the_overall_level_has_no_month(show, shown):
    maps = stored("months_maps")
    ways = {"whole": maps, "selected": maps.sel(month=1), "masked": maps.where(maps.month < 3)}
    click(page := show(ways[shown]), -4, 51)
    if shown != "selected":
        page.get_by_label("Month").select_option(label="January")
    assert text_of(page, "#meaning") == "50-year return level, January"
    assert "Overall 50-year level, all months together: " in page.inner_text("#headline")
    assert ("or were masked" in page.inner_text("#tally")) == (shown == "masked")
    press(page, "Overall level")
    assert_levels(page, maps.sel(CELL), "overall_level")
    assert page.inner_text("#meaning") == "Overall 50-year level, all months together"
    assert not page.get_by_label("Month").is_visible()
    for what, rows in (("cell", 2), ("map", 3)):
        table = downloaded(page, what)
        assert list(table.month) == ["all months together"] * rows
        assert "January" not in table.to_csv() and "return_level" not in table


def test_a_file_stands_alone_and_has_the_cautions_on_the_screen(show):
    maps = without_cautions(stored("tied"))
    one = CELL | {"season": "DJF", "return_period": 50}
    maps.caution.loc[CELL | {"season": "DJF"}] = Caution.TIES | Caution.WIDE_INTERVAL
    maps.level_caution.loc[one] = Caution.WIDE_INTERVAL
    maps.associated_tp_caution.loc[one] = Caution.WEAK_ASSOCIATION
    maps.overall_caution.loc[CELL] = Caution.PARTS_DISAGREE
    click(page := show(maps), -4, 51)
    page.get_by_label("Season").select_option(label="DJF")

    def on_screen():
        text_of(page, "#headline")
        return page.locator("#cell-cautions code").all_inner_texts()

    def in_file(field):
        return re.findall(r"(?:^|\); )(\w+) \(", field)

    table = downloaded(page, "cell").set_index(["season", "return_period"])
    expected = maps.sel(CELL).ev.to_table().set_index(["season", "return_period"]).loc[table.index]
    for name in ("return_level", "return_level_upper", "associated_tp", "associated_tp_lower"):
        np.testing.assert_allclose(table[name], expected[name], rtol=5e-3)
    row = table.loc["DJF", 50]
    assert in_file(row.caution) == on_screen() == ["ties", "wide_interval"]
    assert "weak_association" in in_file(row.associated_tp_caution)
    assert "weak_association" in page.inner_text("#associated + .warning")
    assert (row.units, row.associated_tp_units, row.source) == ("m s-1", "s", "synthetic")
    assert (row.interval, row.adjusted) == ("95% confidence interval", "multiplied by 1.1")
    assert row.years.startswith("1989 to 2005") and row["tail"] == "upper"
    assert row.quantity == "50-year return level, DJF" and "season.1" not in table
    page.select_option("#period", label="10")
    assert in_file(table.caution["DJF", 10]) == on_screen() == ["ties"]
    press(page, "Overall level")
    assert in_file(downloaded(page, "cell").caution[0]) == on_screen() == ["parts_disagree"]


def test_an_event_is_named_beside_its_period(show):
    maps = stored("gev_fit").ev.event(27.5)
    maps.event_period.loc[CELL] = np.inf
    click(page := show(maps), -4, 51)
    for part in ("#meaning", "#legend"):
        assert "Return period of the event, for 27.5 m s⁻¹" in page.inner_text(part)
    assert "beyond the limit of the fitted distribution" in page.inner_text("#headline")
    assert list(downloaded(page, "map").event_level) == [27.5] * 3


def test_doubtful_cells_show_on_the_map_and_beside_the_number(show):
    maps = without_cautions(stored("gev_maps"))
    maps.caution[:] = Caution.SHORT_RECORD
    maps.caution.loc[CELL] |= Caution.STEP
    page = show(maps)
    for colouring in ("Values", "Status"):
        press(page, colouring)
        assert len(colours_around(page, -4, 51)) == 3 and len(colours_around(page, -5, 51)) == 1
        assert "Has a further caution (1)" in page.inner_text("#legend")
        assert fact_of(Caution.SHORT_RECORD, {}) in page.inner_text("#legend .warning")
    press(page, "Cautions")
    assert colour_at(page, -4, 51) == RED != colour_at(page, -5, 51)
    page.select_option("#caution", "step")
    assert [colour_at(page, x, 51) for x in (-4, -5)] == [RED, GREEN]
    click(page, -4, 51)
    warning, number = (page.locator(x).bounding_box() for x in ("#cell-cautions", "#number"))
    assert 0 < warning["y"] - number["y"] < 100
    assert fact_of(Caution.STEP, {})[1:] in page.inner_text("#cell-cautions")


def test_a_cell_counts_once_whatever_its_months(show):
    maps = without_cautions(stored("months_maps"))
    maps.caution.loc[CELL] = Caution.TIES
    maps.status.loc[{"lat": 51, "lon": -5, "month": [6, 7]}] = Status.TOO_SHORT
    page = show(maps)
    tally = "Of 4 cells, 2 were fitted, 1 failed and 1 had no data."
    assert page.inner_text("#tally").startswith(f"{tally} Cells with a caution on any result: 1.")
    assert page.inner_text("#cautions").split()[:2] == ["ties", "1"]
    assert page.locator("#failures li").count() == 1


def test_each_duration_has_its_own_colours(show):
    maps = without_cautions(stored("idf_maps"))
    page = show(maps)
    for k in range(maps.sizes["duration"]):
        page.get_by_label("Duration").select_option(index=k)
        levels = maps.return_level.isel(duration=k, return_period=-1).to_series()
        ends = [colour_at(page, lon, lat) for lat, lon in (levels.idxmin(), levels.idxmax())]
        assert ends == ["#440154", "#fde724"]


@pytest.mark.parametrize(
    ("changes", "colours"),
    [
        ([2, 3, 4], ["#fee1d3", "#67000d"]),  # from light red to dark red
        ([-2, -3, -4], ["#dfebf7", "#08306b"]),
        ([-4, 1, 4], ["#053061", "#67001f"]),  # from blue to red
    ],
)
def test_a_change_of_one_sign_gets_a_sequential_scale(show, changes, colours):
    maps = without_cautions(stored("change").sel(return_period=50))
    maps["level_change"] = (("lat", "lon"), np.reshape([np.nan, *changes], (2, 2)))
    page = show(maps.assign(rejected=0 * maps.rejected))
    found = [bytes.fromhex(colour_at(page, *at)[1:]) for at in ((-4, 50), (-4, 51))]
    np.testing.assert_allclose(
        [list(x) for x in found], [list(bytes.fromhex(x[1:])) for x in colours], atol=2
    )


def test_the_new_results_say_how_they_were_made(show):
    page = show(maps := stored("atlas"))
    choices = page.inner_text("#choices")
    assert all(line.partition(": ")[2] in choices for line in maps.atlas_choices.splitlines())
    click(page, -4, 51)
    assert page.inner_text("#meaning").endswith("in the climate of 2029")

    click(page := show(stored("adjusted_maps")), -4, 51)
    assert "Adjusted: multiplied by 1.2 ± 0.1" in page.inner_text("#facts")
    assert "Adjustment factor\t1.200" in page.inner_text("#details")

    page = show(maps := stored("interpolated_maps"))
    assert "Interpolated: kriged from a network of 4 stations" in page.inner_text("#facts")
    assert_levels(page, maps.isel(site=0))
    assert "at the nearest stations" in page.inner_text("#details")

    click(page := show(maps := stored("associated_maps")), -4, 51)
    numbers = re.findall(r"\d+\.\d+", page.inner_text("#associated td"))
    ends = [maps[f"associated_direction{end}"] for end in ("", "_lower", "_upper")]
    expected = xr.concat(ends, "end").sel(CELL | {"return_period": 50})
    np.testing.assert_allclose(np.array(numbers, float), expected, rtol=5e-4)
    assert "90% of the storms" in page.inner_text("#associated caption")


@pytest.mark.parametrize("paper", ["A4", "Letter"])
def test_a_cell_prints_on_one_page(show, paper):
    directions = stored("directional_fit").ev.return_levels(
        [2, 5, 10, 50, 100], directions=np.arange(0, 360, 10)
    )
    for maps in (directions, stored("months_maps"), stored("tied")):
        click(page := show(maps), -4, 51)
        assert len(re.findall(rb"/Type /Page\b", page.pdf(format=paper))) == 1
        page.emulate_media(media="print")
        assert all(page.is_visible(x) for x in ("#number", "#map", ".across", ".printed"))
