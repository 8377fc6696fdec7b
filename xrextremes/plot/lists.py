"""Drawing the values of cells that have no positions, name by name."""

from typing import TYPE_CHECKING, Any

import numpy as np

from xrextremes.plot import style
from xrextremes.plot.fields import Field, Gap

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_NAMES = 40


def list_axes(field: Field, ax: "Axes") -> "Axes":
    layout = field.layout
    every = -(-len(layout.names) // _MOST_NAMES)
    names = [style.literal(name) for name in layout.names[::every]]
    is_crowded = len(names) * (1 + max(map(len, names))) > 50
    ax.set_xticks(layout.x[::every], names, rotation=90 * is_crowded)
    ax.set_xlim(-0.5, len(layout.x) - 0.5)
    style.name_axes(ax, layout.x_label, field.label, field.title)
    style.quiet_frame(ax)
    return ax


def draw_list(field: Field, ax: "Axes", keywords: dict[str, Any]) -> "Axes":
    """With no positions to spend the axes on, one of them shows the value."""
    list_axes(field, ax)
    x, kept = field.layout.x, field.gaps == Gap.NONE
    is_coloured = {"cmap", "norm", "vmin", "vmax"} & set(keywords)
    colour = {"c": field.values[kept]} if is_coloured else {"color": style.LINE}
    ax.scatter(x[kept], field.values[kept], **colour | {"zorder": 3} | keywords)
    if field.scale.is_logarithmic:
        ax.set_yscale("log")
    if field.scale.is_centred:
        ax.axhline(float(field.scale.is_logarithmic), color=style.GUIDE, linewidth=0.8)
    edge, handles = ax.get_xaxis_transform(), list[Any]()
    rim: dict[str, Any] = {"transform": edge, "clip_on": False, "linestyle": "none", "zorder": 4}
    rim["in_layout"] = False  # an empty line would count as a point at the figure's corner
    if field.bounds:
        ends = np.stack(field.bounds)[:, kept]
        # One very long interval runs off the picture, and doesn't flatten the others.
        reach = np.abs(ends - field.values[kept])
        closed = np.isfinite(reach)
        is_near = closed & (ends > 0) if field.scale.is_logarithmic else closed
        if is_near.any() and not field.scale.is_logarithmic:
            is_near = reach <= 6 * np.median(reach[closed])
        finite = ends[is_near]
        ax.update_datalim(np.column_stack([np.zeros_like(finite), finite]))
        ax.margins(y=0.15)
        ax.autoscale_view(scalex=False)
        low, high = ax.set_ylim(ax.get_ylim())
        lower, upper = np.clip(ends, low, high)
        handles.append(ax.vlines(x[kept], lower, upper, style.LINE, label=field.bounds_label))
        for height, marker, end in zip((0, 1), "v^", ends, strict=True):
            places = x[kept][(end < low) | (end > high)]
            ax.plot(places, np.full(len(places), height), marker=marker, color=style.LINE, **rim)
    for gap, (text, shade) in style.gaps_on(field.scale).items():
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
        ax.legend(handles=handles, fontsize="small", framealpha=0.85, edgecolor="none")
    return ax
