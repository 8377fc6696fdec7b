"""Putting the template, its style, its scripts and the data into one file."""

import base64
import hashlib
import os
from importlib import resources
from pathlib import Path
from typing import Any

import xarray as xr

from xrextremes.core import arguments
from xrextremes.core.checkpoints import replacing
from xrextremes.core.extras import from_extra
from xrextremes.core.progress import showing
from xrextremes.core.quantities import QUANTITIES, main_quantity
from xrextremes.core.version import __version__
from xrextremes.io.locks import locked_output
from xrextremes.io.sites import read_places
from xrextremes.io.writing.destinations import check_format, check_target
from xrextremes.plot.fields import result_of
from xrextremes.report import atlas, method
from xrextremes.report.explanations import ALL_PARTS
from xrextremes.report.flags import Flags
from xrextremes.report.observed import observed_points
from xrextremes.report.quantities import is_of_a_period, quantities_of
from xrextremes.report.store import PERIOD, Store

_SCRIPTS = (
    *("store", "text", "readings", "view", "drawing", "gestures", "colours", "legend", "chart"),
    *("rose", "tables", "panel", "download", "address", "find", "controls", "main"),
)


def to_html(
    maps: xr.Dataset | xr.DataArray,
    path: str | os.PathLike[str],
    fit: xr.Dataset | None,
    sites: Any,
    overwrite: bool,
) -> None:
    check_format(path, "page")
    target = check_target(path, arguments.flag("overwrite", overwrite))
    for module in ("jinja2", "matplotlib"):
        from_extra(module)
    shown, level = _arranged(maps)
    places = None if sites is None else read_places(sites)
    with locked_output(target):
        # Computed together, the maps and the observed extremes share one read of the series.
        with showing("Computing", None) as bar:
            shown, observed = bar.load_all(shown, observed_points(shown, fit))
        _write_page(shown, level, observed, places, target)


def write_report(
    maps: xr.Dataset, target: Path, fit: xr.Dataset | None = None, sites: Any = None
) -> None:
    """For maps that are stored, which are read one at a time. The caller holds the lock."""
    maps, level = _arranged(maps)
    _write_page(maps, level, observed_points(maps, fit).compute(), sites, target)


def _arranged(data: xr.Dataset | xr.DataArray) -> tuple[xr.Dataset, str]:
    """The maps, along rising periods, and the name of the main one."""
    level = main_quantity(data, "A report")
    maps = result_of(data, "A report")
    if "{}" in QUANTITIES[level].words and PERIOD not in maps.coords:
        raise ValueError(f"These maps have lost the coordinate {PERIOD}. Don't drop it.")
    if PERIOD in maps.dims and not maps.indexes[PERIOD].is_monotonic_increasing:
        maps = maps.sortby(PERIOD)
    elif PERIOD in maps.coords and PERIOD not in maps.dims:
        period = maps.variables[PERIOD].set_dims(PERIOD)
        maps = maps.drop_vars(PERIOD).assign_coords({PERIOD: period})
        for name, quantity in quantities_of(maps).items():
            if is_of_a_period(name, quantity):
                maps[name] = maps.variables[name].set_dims((PERIOD, *maps[name].dims))
    for name in (x for x in map(str, maps) if x.startswith("overall_")):
        # Masking with `where` spreads a value of the whole record over its parts.
        if parts := [dim for dim in ALL_PARTS if dim in maps[name].dims]:
            maps = maps.assign({name: maps[name].max(parts, keep_attrs=True)})
    return maps, level


def _write_page(
    maps: xr.Dataset, level: str, observed: xr.Dataset, sites: Any, target: Path
) -> None:
    jinja2, store = from_extra("jinja2"), Store(maps, quantities_of(maps))
    flags = Flags(store)
    description = atlas.describe(store, flags, observed, sites)
    script = "\n".join(['"use strict";', *(_asset(f"{name}.js") for name in _SCRIPTS)])
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    pieces = environment.from_string(_asset("page.html")).generate(
        title=method.title(maps, level),
        facts=method.facts(maps),
        credits=method.credits(maps.attrs, bool(description["coast"])),
        css=_asset("page.css") + _asset("print.css"),
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        description=description,
        blocks=store.blocks,
        method=method.method_rows(maps),
        choices=method.choice_rows(maps.attrs),
        recipes=method.recipes(maps.attrs),
        attributes=method.attribute_rows(maps.attrs),
        tally=flags.tally(),
        is_masked=flags.is_masked,
        statuses=flags.status_counts(),
        cautions=flags.caution_counts(),
        selectors=[str(dim).replace("_", " ") for dim in store.selectors],
        version=__version__,
    )
    with (
        replacing(Path(target)) as partial,
        partial.open("w", encoding="utf-8", errors="replace", newline="\n") as file,
    ):
        file.writelines(pieces)


def _asset(name: str) -> str:
    return resources.files("xrextremes.report").joinpath("web", name).read_text(encoding="utf-8")
