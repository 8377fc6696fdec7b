"""Drawing a field: as cells, as points, or station by station."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from xrextremes.core.flags import Status
from xrextremes.plot import labels, style
from xrextremes.plot.fields import Field, Gap, colour_range
from xrextremes.plot.layout import Layout, edges, grid_edges, stretch

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_NAMES = 40
_MOST_OUTLINED = 2000


def draw_field(
    field: Field, ax: "Axes | None", scale: str, colorbar: bool, keywords: dict[str, Any]
) -> "Axes":
    layout, is_centred = field.layout, scale == style.CENTRED_SCALE
    if layout.kind == "list":
        return _draw_list(field, style.axes(ax, (7.0, 3.6)), is_centred, keywords)
    ax = _map_axes(field, ax)
    shown = np.where(field.gaps == Gap.NONE, field.values, np.nan)
    limits = {} if "norm" in keywords else _limits(shown, is_centred, keywords)
    artist = _paint(ax, layout, shown, {"cmap": scale} | keywords | limits)
    present = [gap for gap in style.GAPS if (field.gaps == gap).any()]
    if present:
        marks: dict[str, Any] = {"marker": "s"} if layout.kind == "points" else {}
        _paint_classes(ax, layout, field.gaps, {gap: style.GAPS[gap][1] for gap in present}, marks)
    _legend(ax, layout, dict(style.GAPS[gap] for gap in present))
    if colorbar:
        under, over = (shown < artist.norm.vmin).any(), (shown > artist.norm.vmax).any()
        ax.figure.colorbar(
            artist,
            cax=ax.inset_axes((1.03, 0, 0.035, 1)),
            extend=("neither", "min", "max", "both")[under + 2 * over],
            label=style.literal(field.label),
        )
    return ax


def draw_status(field: Field, ax: "Axes | None", keywords: dict[str, Any]) -> "Axes":
    layout, codes = field.layout, field.values
    present = [code for code in Status if (codes == code).any()]
    colours = {code: style.STATUS_COLOURS[code] for code in present}
    if layout.kind == "list":
        ax = _list_axes(field, style.axes(ax, (5.4, 2.8)))
        for row, code in enumerate(present):
            x = layout.x[codes == code]
            marks: dict[str, Any] = {
                "color": colours[code],
                "edgecolors": style.POINTS,
                "linewidths": 0.5,
            }
            ax.scatter(x, np.full(len(x), row), **marks | keywords)
        ax.set_yticks(range(len(present)), [code.name.lower() for code in present])
        ax.set_ylim(len(present) - 0.5, -0.5)
        return ax
    ax = _map_axes(field, ax)
    _paint_classes(ax, layout, codes, colours, keywords)
    counted = {f"{c.name.lower()} ({(codes == c).sum():,})": colours[c] for c in present}
    _legend(ax, layout, counted)
    return ax


def _limits(values: NDArray, is_centred: bool, keywords: dict[str, Any]) -> dict[str, float]:
    low, high = colour_range(values, is_centred)
    vmin, vmax = keywords.get("vmin"), keywords.get("vmax")
    if is_centred:  # one limit sets the other
        low, high = low if vmax is None else -vmax, high if vmin is None else -vmin
    return {"vmin": low if vmin is None else vmin, "vmax": high if vmax is None else vmax}


def _positions(layout: Layout) -> tuple[NDArray, NDArray]:
    """The corners of cells, or the points."""
    if layout.mesh:
        east, north = (edges(edges(centres, 0), 1) for centres in layout.mesh)
        return east, np.clip(north, -90, 90)
    return grid_edges(layout) if layout.kind == "grid" else (layout.x, layout.y)


def _map_axes(field: Field, ax: "Axes | None") -> "Axes":
    layout = field.layout
    x, y = _positions(layout)
    is_geographic = layout.is_geographic or layout.mesh is not None
    aspect = stretch(y) if is_geographic else 1.0
    width, height = (np.nanmax(axis) - np.nanmin(axis) for axis in (x, y))
    tallness = aspect * height / width if width and height else 0.75
    box = float(np.clip(tallness, 0.3, 1.5))
    inches = min(5.0, 4.2 / box)
    ax = style.axes(ax, (inches + 1.8, inches * box + 1.1))
    if layout.kind == "points":
        ax.set_box_aspect(box)
        ax.set_aspect(aspect, adjustable="datalim")
        ax.margins(0.07)
    elif 0.1 < tallness < 5:
        ax.set_aspect(aspect)
    if not is_geographic:
        style.name_axes(ax, layout.x_label, layout.y_label, field.title)
        return ax
    style.name_axes(ax, "", "", field.title)
    ticker = style.from_extra("matplotlib.ticker")
    for axis, kind, span in ((ax.xaxis, "longitude", width), (ax.yaxis, "latitude", height)):
        steps = [1, 1.5, 3, 6, 10] if span > 80 else [1, 2, 5, 10]
        # Longitudes stand side by side, so a narrow map has room for fewer.
        axis.set_major_locator(
            ticker.MaxNLocator(4 if kind == "longitude" and span <= 80 else 6, steps=steps)
        )
        axis.set_major_formatter(_degrees_formatter(kind))
    return ax


def _degrees_formatter(kind: str) -> Callable[[float, Any], str]:
    return lambda value, _: labels.degrees_text(value, kind)


def _paint(ax: "Axes", layout: Layout, values: NDArray, keywords: dict[str, Any]) -> Any:
    x, y = _positions(layout)
    if layout.kind == "grid":
        # As vectors, a large grid makes a huge PDF with hairlines between its cells.
        keywords = {"rasterized": True, **keywords}
        return ax.pcolormesh(x, y, np.ma.masked_invalid(values), **keywords)
    is_few, kept = len(x) <= _MOST_OUTLINED, ~np.isnan(values)
    marks: dict[str, Any] = {
        "s": float(np.clip(30_000 / len(x), 1, 55)),
        "edgecolors": style.POINTS,
        "linewidths": 0.4 * is_few,
        "rasterized": not is_few,
    }
    return ax.scatter(x[kept], y[kept], c=values[kept], **marks | keywords)


def _paint_classes(
    ax: "Axes",
    layout: Layout,
    codes: NDArray,
    colours: dict[Any, str],
    keywords: dict[str, Any],
) -> None:
    count = max(colours) + 1
    listed = [colours.get(code, "none") for code in range(count)]
    cmap = style.from_extra("matplotlib.colors").ListedColormap(listed)
    shown = np.where(np.isin(codes, list(colours)), codes, np.nan)
    _paint(ax, layout, shown, {"cmap": cmap, "vmin": -0.5, "vmax": count - 0.5} | keywords)


def _legend(ax: "Axes", layout: Layout, entries: dict[str, str]) -> None:
    patch = style.from_extra("matplotlib.patches").Patch
    handles = [
        patch(facecolor=colour, edgecolor=style.GUIDE, linewidth=0.5, label=text)
        for text, colour in entries.items()
    ]
    if layout.kind == "points" and (unplaced := np.isnan(layout.x + layout.y).sum()):
        handles.append(patch(color="none", label=f"{unplaced:,} without a position"))
    if handles:
        _legend_below(ax, handles, 3.6 if ax.get_xlabel() else 2.0)


def _legend_below(ax: "Axes", handles: list[Any], lines_down: float) -> None:
    shift = style.from_extra("matplotlib.transforms").ScaledTranslation
    points = lines_down * style.from_extra("matplotlib").rcParams["font.size"]
    ax.legend(
        handles=handles,
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        bbox_transform=ax.transAxes + shift(0, -points / 72, ax.figure.dpi_scale_trans),
        ncols=3,
        frameon=False,
        fontsize="small",
        handlelength=1.1,
        borderaxespad=0,
        columnspacing=1.4,
    )


def _list_axes(field: Field, ax: "Axes") -> "Axes":
    layout = field.layout
    every = -(-len(layout.names) // _MOST_NAMES)
    names = [style.literal(name) for name in layout.names[::every]]
    is_crowded = len(names) * (1 + max(map(len, names))) > 50
    ax.set_xticks(layout.x[::every], names, rotation=90 * is_crowded)
    ax.set_xlim(-0.5, len(layout.x) - 0.5)
    style.name_axes(ax, layout.x_label, field.label, field.title)
    style.quiet_frame(ax)
    return ax


def _draw_list(field: Field, ax: "Axes", is_centred: bool, keywords: dict[str, Any]) -> "Axes":
    """With no positions to spend the axes on, one of them shows the value."""
    _list_axes(field, ax)
    x, kept = field.layout.x, field.gaps == Gap.NONE
    is_coloured = {"cmap", "norm", "vmin", "vmax"} & set(keywords)
    colour = {"c": field.values[kept]} if is_coloured else {"color": style.LINE}
    ax.scatter(x[kept], field.values[kept], **colour | {"zorder": 3} | keywords)
    if is_centred:
        ax.axhline(0, color=style.GUIDE, linewidth=0.8)
    edge, handles = ax.get_xaxis_transform(), list[Any]()
    rim: dict[str, Any] = {"transform": edge, "clip_on": False, "linestyle": "none", "zorder": 4}
    if field.bounds:
        ends = np.stack(field.bounds)[:, kept]
        # One very long interval runs off the picture, and doesn't flatten the others.
        reach = np.abs(ends - field.values[kept])
        closed = np.isfinite(reach)
        finite = ends[reach <= 6 * np.median(reach[closed])] if closed.any() else np.empty(0)
        ax.update_datalim(np.column_stack([np.zeros_like(finite), finite]))
        ax.margins(y=0.15)
        low, high = ax.set_ylim(ax.get_ylim())
        lower, upper = np.clip(ends, low, high)
        handles.append(ax.vlines(x[kept], lower, upper, style.LINE, label=field.bounds_label))
        for height, marker, end in zip((0, 1), "v^", ends, strict=True):
            places = x[kept][(end < low) | (end > high)]
            ax.plot(places, np.full(len(places), height), marker=marker, color=style.LINE, **rim)
    for gap, (text, shade) in style.GAPS.items():
        if (places := x[field.gaps == gap]).size:
            height, marker = (1, "^") if gap == Gap.INFINITE else (0, "X")
            marks: dict[str, Any] = {
                "marker": marker,
                "color": shade,
                "mec": style.POINTS,
                "mew": 0.4,
                "ms": 8,
            }
            handles += ax.plot(places, np.full(len(places), height), label=text, **marks, **rim)
    if handles:
        beside: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1, 1)}
        ax.legend(handles=handles, frameon=False, fontsize="small", **beside)
    return ax
