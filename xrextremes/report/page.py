"""Putting the template, its style, its scripts and the data into one file."""

import base64
import hashlib
from importlib import resources
from pathlib import Path

import numpy as np
import xarray as xr

from xrextremes.core.checkpoints import replacing
from xrextremes.core.flags import Status
from xrextremes.core.results import MAPS, stage_of
from xrextremes.core.version import __version__
from xrextremes.plot import labels
from xrextremes.plot.fields import level_name, result_of
from xrextremes.plot.style import from_extra
from xrextremes.report import method
from xrextremes.report.atlas import PERIOD, Atlas

_SCRIPTS = ("store.js", "text.js", "map.js", "legend.js", "cell.js", "main.js")


def write_report(maps: xr.Dataset, target: Path) -> None:
    """Write the page whole or not at all."""
    jinja2 = from_extra("jinja2")
    if (stage := stage_of(maps)) != MAPS:
        found = f"a {stage}" if stage else "not a result of xrextremes"
        raise ValueError(
            f"A report needs maps, but this is {found}. Save what .ev.return_levels(periods) "
            "returns, and report on that."
        )
    level = level_name(result_of(maps, "A report"), "A report")
    if PERIOD not in maps.coords:
        raise ValueError(f"These maps have lost the coordinate {PERIOD}. Don't drop it.")
    if PERIOD not in maps.dims:
        period = maps.variables[PERIOD].set_dims(PERIOD)
        maps = maps.drop_vars(PERIOD).assign_coords({PERIOD: period})
        maps[level] = maps.variables[level].set_dims((PERIOD, *maps[level].dims))
    elif not maps.indexes[PERIOD].is_monotonic_increasing:
        maps = maps.sortby(PERIOD)

    atlas = Atlas(maps, level)
    description = atlas.description()
    script = "\n".join(['"use strict";', *map(_asset, _SCRIPTS)])
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    pieces = environment.from_string(_asset("page.html")).generate(
        title=labels.title(maps) or "Return levels",
        css=_asset("page.css"),
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        description=description,
        blocks=atlas.blocks,
        method=method.method_rows(maps.attrs),
        attributes=method.attribute_rows(maps.attrs),
        statuses=method.status_counts(atlas.status),
        cautions=method.caution_counts(maps["caution"].values) if "caution" in maps else [],
        total=atlas.status.size,
        failed=int(np.count_nonzero(atlas.status > Status.NO_DATA)),
        counted_over={
            name: [str(dim) for dim in atlas.selectors if name in maps and dim in maps[name].dims]
            for name in ("status", "caution")
        },
        version=__version__,
    )
    with (
        replacing(Path(target)) as partial,
        partial.open("w", encoding="utf-8", errors="replace", newline="\n") as file,
    ):
        file.writelines(pieces)


def _asset(name: str) -> str:
    return resources.files("xrextremes.report").joinpath(name).read_text(encoding="utf-8")
