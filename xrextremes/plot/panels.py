"""A figure of one map, or of several that differ along a dimension."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from xrextremes.core import arguments
from xrextremes.core.extras import from_extra
from xrextremes.io.sites import read_places
from xrextremes.plot import colours, fields, labels, lists, maps, style
from xrextremes.plot.colours import Colours
from xrextremes.plot.fields import Field, Gap

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_OF_FIGURE = ("figsize", "size", "aspect", "subplot_kws", "col_wrap")
_WIDEST = 13.0  # inches


def draw(
    result: xr.Dataset,
    name: str,
    period: Any,
    call: str,
    ax: "Axes | None",
    colorbar: bool,
    keywords: dict[str, Any],
) -> Any:
    def taken(*names: str) -> dict[str, Any]:
        return {x: keywords.pop(x) for x in names if x in keywords}

    along = {role: dim for role, dim in taken("row", "col").items() if dim is not None}
    for role, dim in along.items():
        arguments.choice(role, dim, result[name].dims)
    if along and ax is not None:
        raise ValueError("Panels make a figure of their own. Leave out ax=, or col= and row=.")
    has_periods = "return_period" in result[name].coords or "return_period" in result[name].dims
    if (has_periods and "return_period" not in along.values()) or period is not None:
        result = fields.at_period(result, period, call)
    marks = keywords.pop("cautions", False), keywords.pop("significance", False)
    texts = {"caution": "Has a caution", "significant": fields.significance_label(result, name)}
    shown, dims = fields.shown_by(result, name, *marks), list(along.values())
    panels = []
    for index in np.ndindex(*(shown.sizes[dim] for dim in dims)):
        field = fields.field_of(shown.isel(dict(zip(dims, index, strict=True))), name, call)
        if dims:
            own = [
                labels.option_text(d, shown[d].values[k], shown[d].attrs)
                for d, k in zip(dims, index, strict=True)
            ]
            field = field._replace(title=", ".join(own), label=fields.label_of(shown, name))
        panels.append(field)
    shape = tuple(shown.sizes[along[x]] if x in along else 1 for x in ("row", "col"))
    is_shared, of_figure = keywords.pop("share_colours", True), taken(*_OF_FIGURE)
    grid = np.array([[ax]]) if ax is not None else _axes(panels[0], shape, is_shared, **of_figure)
    axes = list(grid.flat[: len(panels)])
    colorbar, of_bar = (
        keywords.pop("add_colorbar", colorbar),
        keywords.pop("cbar_kwargs", None) or {},
    )
    has_coast, places = keywords.pop("coastlines", True), keywords.pop("sites", None)
    has_labels = keywords.pop("add_labels", True)
    if panels[0].layout.kind == "list":
        for field, own in zip(panels, axes, strict=True):
            lists.draw_list(field, own, {k: x for k, x in keywords.items() if k != "levels"})
    else:
        of_colours, pairs = taken(*colours.KEYWORDS), list(zip(panels, axes, strict=True))
        for group in [pairs] if is_shared else [[x] for x in pairs]:
            values = np.concatenate([x.values[x.gaps == Gap.NONE] for x, _ in group])
            scale = Colours.of(values, panels[0].scale, of_colours)
            for field, own in group:
                canvas = maps.Canvas(field.layout, own)
                artist = maps.draw_values(
                    field, canvas, {"cmap": scale.cmap, "norm": scale.norm} | keywords
                )
                canvas.draw_coast() if has_coast else None
                canvas.name_places(read_places(places)) if places is not None else None
            if colorbar:
                owners = [x for _, x in group] if group[1:] else group[0][1]
                scale.add_bar(artist, owners, panels[0].label * (is_shared or not along), of_bar)
        _explain(grid, axes, maps.keys_of(panels, texts), bool(along))
    if along:
        title = ", ".join(filter(None, [labels.title(shown), panels[0].label * (not is_shared)]))
        axes[0].figure.suptitle(style.literal(title), fontsize="medium")
    for own in axes * (not has_labels):
        style.name_axes(own, "", "", "")
    return grid if along else axes[0]


def _axes(
    field: Field,
    shape: tuple[int, ...],
    is_shared: bool,
    figsize: Any = None,
    size: float | None = None,
    aspect: float | None = None,
    subplot_kws: dict[str, Any] | None = None,
    col_wrap: int | None = None,
) -> Any:
    rows, columns = shape
    count = rows * columns
    if rows == 1:
        columns = min(count, col_wrap or (3 if count in (5, 6, 9) else 4))
        rows = math.ceil(count / columns)
    width, height = (5.2, 2.5) if field.layout.kind == "list" else maps.map_inches(field.layout)
    shrink = min(1.0, (_WIDEST - 2) / (columns * width), 9 / (rows * height))
    width, height = width * shrink, height * shrink
    if size is not None:
        width, height = size * (aspect or width / height), size
    beside = 0.15 if is_shared else 0.9
    usual = (columns * (width + beside) + 1.7, rows * (height + 0.35) + 0.8 + 0.2 * (count > 1))
    _, grid = from_extra("matplotlib.pyplot").subplots(
        rows,
        columns,
        figsize=figsize or usual,
        layout="compressed",
        squeeze=False,
        subplot_kw=subplot_kws,
    )
    for spare in grid.flat[count:]:
        spare.remove()
    return grid


def _explain(grid: Any, axes: list["Axes"], handles: list[Any], has_panels: bool) -> None:
    if not has_panels:
        maps.legend_below(axes[0], handles)
        return
    columns = grid.shape[1]
    for k, ax in enumerate(axes):  # only the outer panels say where they are
        is_left, is_lowest = k % columns == 0, k + columns >= len(axes)
        ax.tick_params(labelleft=is_left, labelbottom=is_lowest, labelsize="small")
        if columns > 2 and len(ax.get_xticks()) > 4:
            ax.tick_params(axis="x", labelrotation=90)
        ax.set(xlabel=ax.get_xlabel() * is_lowest, ylabel=ax.get_ylabel() * is_left)
    if handles:
        place: dict[str, Any] = {"loc": "outside lower center", "ncols": 4, "fontsize": "small"}
        axes[0].figure.legend(handles=handles, frameon=False, **place)
