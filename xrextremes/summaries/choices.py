"""What a summary says of `atlas`: its choices, or that it could improve a plain map."""

import textwrap

import xarray as xr

from xrextremes.core.geography import map_dims
from xrextremes.core.meanings import CALLS, CHOICES, COMMAND, Attributes, can_smooth
from xrextremes.core.results import MAPS

_WRAPPER = textwrap.TextWrapper(100, "  ", "    ", break_long_words=False, break_on_hyphens=False)
_FEWEST_CELLS = 4
_HINT = (
    "Each cell was fitted alone. For a less noisy map, let .ev.atlas() or --auto choose the method."
)


def choice_lines(result: xr.Dataset, attrs: Attributes) -> list[str]:
    if CHOICES not in attrs:
        return [_HINT] * _is_plain_map(result, attrs)
    lines = ["What atlas() chose", *map(_WRAPPER.fill, str(attrs[CHOICES]).splitlines())]
    for name, title in (
        (CALLS, "The same maps in Python"),
        (COMMAND, "The same maps from the command line"),
    ):
        if name in attrs:
            lines += [title, textwrap.indent(str(attrs[name]), "  ")]
    return lines


def _is_plain_map(result: xr.Dataset, attrs: Attributes) -> bool:
    if attrs["xrextremes_stage"] != MAPS or not {"status", "return_level"} <= set(result):
        return False
    dims = set(map_dims(result["status"])) - {"site"}
    is_map = sum(result.sizes[dim] for dim in dims) >= _FEWEST_CELLS
    return is_map and "model" in attrs and can_smooth(attrs)
