"""Drawing a field on one pair of axes: as cells or as points, with the coast and any marks."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from xrextremes.core.extras import from_extra
from xrextremes.core.flags import Status
from xrextremes.plot import coast, labels, lists, style
from xrextremes.plot.fields import Field, Gap
from xrextremes.plot.layout import Layout, edges, grid_edges, stretch

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_OUTLINED = 2000
_MOST_MARKS = 90  # along each axis of a grid
_MARKS = {"caution": "x", "significant": "."}


class Canvas:
    """A layout on some Axes: in its own x and y, in degrees, or in the projection of cartopy's."""

    def __init__(self, layout: Layout, ax: "Axes") -> None:
        self.layout, self.ax, self._degrees = layout, ax, None
        self._transform: dict[str, Any] = {}
        self._centres = layout.mesh or (layout.x, layout.y)
        if hasattr(ax, "projection"):
            self._degrees = from_extra("cartopy.crs").PlateCarree()
            self._transform = {"transform": self._degrees}
            if not (layout.is_geographic or layout.mesh):
                if layout.degrees is None:
                    raise ValueError("Cartopy's axes need cells with a latitude and a longitude.")
                points = ax.projection.transform_points(self._degrees, *layout.degrees)
                self._centres, self._transform = (points[..., 0], points[..., 1]), {}

    @property
    def _is_in_degrees(self) -> bool:
        return bool(self.layout.is_geographic or self.layout.mesh or self._degrees)

    def _positions(self) -> tuple[NDArray, NDArray]:
        x, y = self._centres
        if x.ndim == 2 and not self.layout.mesh:
            return edges(edges(x, 0), 1), edges(edges(y, 0), 1)
        return positions_of(self.layout) if self.layout.kind == "grid" else (x, y)

    def frame(self, title: str) -> None:
        layout, ax = self.layout, self.ax
        if self._degrees:
            ax.set_title(style.literal(title), fontsize="medium", wrap=True)
            return
        x, y = positions_of(layout)
        aspect, tallness = _aspect(layout), _tallness(layout)
        if layout.kind == "points":
            ax.set_box_aspect(float(np.clip(tallness, 0.3, 1.5)))
            ax.set_aspect(aspect, adjustable="datalim")
            ax.margins(0.07)
        elif 0.1 < tallness < 5:
            ax.set_aspect(aspect)
        if not self._is_in_degrees:
            style.name_axes(ax, layout.x_label, layout.y_label, title)
            ax.locator_params(nbins=5)
            return
        style.name_axes(ax, "", "", title)
        for axis, kind, own in ((ax.xaxis, "longitude", x), (ax.yaxis, "latitude", y)):
            span = np.nanmax(own) - np.nanmin(own)
            steps = [1, 1.5, 3, 6, 10] if span > 80 else [1, 2, 5, 10]
            # Longitudes stand side by side, so a map has room for fewer.
            count = 4 if kind == "longitude" and span <= 180 else 6
            axis.set_major_locator(from_extra("matplotlib.ticker").MaxNLocator(count, steps=steps))
            axis.set_major_formatter(_degrees_formatter(kind))

    def paint(self, values: NDArray, keywords: Mapping[str, Any]) -> Any:
        (x, y), ax = self._positions(), self.ax
        keywords = {k: x for k, x in keywords.items() if k != "transform"} | self._transform
        if self.layout.kind == "grid":
            # As vectors, a large grid makes a huge PDF with hairlines between its cells.
            look: dict[str, Any] = {"rasterized": True} | keywords
            return ax.pcolormesh(x, y, np.ma.masked_invalid(values), **look)
        is_few, kept = len(x) <= _MOST_OUTLINED, ~np.isnan(values)
        marks: dict[str, Any] = {
            "s": float(np.clip(12_000 / len(x), 1, 55)),
            "edgecolors": style.POINTS,
            "linewidths": 0.3 * is_few,
            "rasterized": not is_few,
            "zorder": 2.2,  # over the coast
        }
        return ax.scatter(x[kept], y[kept], c=values[kept], **marks | keywords)

    def paint_classes(self, codes: NDArray, colours: Mapping[Any, str], keywords: Any) -> None:
        count = max(colours) + 1
        listed = [colours.get(code, "none") for code in range(count)]
        cmap = from_extra("matplotlib.colors").ListedColormap(listed)
        shown = np.where(np.isin(codes, list(colours)), codes, np.nan)
        self.paint(shown, {"cmap": cmap, "vmin": -0.5, "vmax": count - 0.5} | keywords)

    def _line(self, x: Any, y: Any, **look: Any) -> Any:
        """One that leaves the map's limits alone."""
        return self.ax.add_artist(from_extra("matplotlib.lines").Line2D(x, y, **look))

    def _in_degrees(self) -> dict[str, Any]:
        return {"transform": self._degrees} if self._degrees else {}

    def draw_coast(self) -> None:
        if self._is_in_degrees:
            east = self.layout.degrees[0] if self.layout.degrees else self.layout.x
            x, y = coast.world() if self._degrees else coast.around((self.layout.mesh or [east])[0])
        elif self.layout.degrees is not None and self.layout.kind == "grid":
            x, y = coast.on_grid(self.layout, *coast.world())
        else:
            return
        self._line(x, y, color=style.COAST, linewidth=0.5, label="_coast", **self._in_degrees())

    def name_places(self, places: Mapping[str, tuple[float, float]]) -> None:
        north, east = np.array(list(places.values())).T
        if not self._degrees:
            east, north = coast.placed(self.layout, east, north, self._is_in_degrees)
        look = {"marker": "o", "ms": 3.5, "mfc": "white", "mec": "black", "ls": "none", "zorder": 4}
        self._line(east, north, **look, **self._in_degrees())
        halo = [from_extra("matplotlib.patheffects").withStroke(linewidth=2, foreground="white")]
        if self._degrees:
            east, north, _ = self.ax.projection.transform_points(self._degrees, east, north).T  # type: ignore[attr-defined]
        else:
            self._reach(east, north)
        middle = np.mean(self.ax.get_xlim())
        for name, x, y in zip(places, east, north, strict=True):
            side = -1 if x > middle else 1  # towards the middle, so that it stays on the map
            text: dict[str, Any] = {"ha": "right" if side < 0 else "left", "fontsize": "x-small"}
            text |= {"textcoords": "offset points", "path_effects": halo, "zorder": 4}
            self.ax.annotate(style.literal(name), (x, y), (4 * side, 2), **text)

    def _reach(self, x: NDArray, y: NDArray) -> None:
        """Widen the map to places just beyond it, such as the port of an offshore grid."""
        limits, points = np.array([self.ax.get_xlim(), self.ax.get_ylim()]), np.stack([x, y])
        low, high, size = limits[:, :1], limits[:, 1:], np.diff(limits)
        beyond = (np.maximum(low - points, points - high) / size).max(axis=0)
        if (near := points[:, (beyond > 0) & (beyond < 0.5)]).size:
            low = np.minimum(low, near - 0.1 * size).min(axis=1)
            high = np.maximum(high, near + 0.1 * size).max(axis=1)
            self.ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))

    def mark(self, where: NDArray, marker: str) -> None:
        x, y = self._centres
        size = 3.0
        if self.layout.kind == "grid":
            x, y = (x, y) if x.ndim == 2 else np.meshgrid(x, y)
            step = -(-max(where.shape) // _MOST_MARKS)
            x, y, where = (own[::step, ::step] for own in (x, y, where))
            size = float(np.clip(170 / max(where.shape), 1.5, 4))
        look = {"ms": size, "mew": size / 5, "color": "black", "ls": "none", "zorder": 3}
        self._line(x[where], y[where], marker=marker, **look, **self._transform)


def positions_of(layout: Layout) -> tuple[NDArray, NDArray]:
    """The corners of cells, or the points."""
    if layout.mesh:
        east, north = (edges(edges(centres, 0), 1) for centres in layout.mesh)
        return east, np.clip(north, -90, 90)
    return grid_edges(layout) if layout.kind == "grid" else (layout.x, layout.y)


def _aspect(layout: Layout) -> float:
    return stretch(positions_of(layout)[1]) if layout.is_geographic or layout.mesh else 1.0


def _tallness(layout: Layout) -> float:
    width, height = (np.nanmax(axis) - np.nanmin(axis) for axis in positions_of(layout))
    return _aspect(layout) * height / width if width and height else 0.75


def map_inches(layout: Layout) -> tuple[float, float]:
    box = float(np.clip(_tallness(layout), 0.3, 1.5))
    return min(5.0, 4.2 / box), min(5.0 * box, 4.2)


def _degrees_formatter(kind: str) -> Callable[[float, Any], str]:
    return lambda value, _: labels.degrees_text(value, kind)


def draw_values(field: Field, canvas: Canvas, keywords: Mapping[str, Any]) -> Any:
    """The cells, then those without a value, then the marks. Returns what has the colours."""
    canvas.frame(field.title)
    shown = np.where(field.gaps == Gap.NONE, field.values, np.nan)
    artist = canvas.paint(
        np.maximum(shown, 1e-300) if field.scale.is_logarithmic else shown, keywords
    )
    if present := {
        k: x[1] for k, x in style.gaps_on(field.scale).items() if (field.gaps == k).any()
    }:
        canvas.paint_classes(
            field.gaps, present, {"marker": "s"} if field.layout.kind == "points" else {}
        )
    for name, where in field.marks.items():
        canvas.mark(where, _MARKS[name])
    return artist


def keys_of(fields: list[Field], texts: Mapping[str, str]) -> list[Any]:
    """The legend's entries for some panels. `texts` say what each kind of mark means."""
    gaps = style.gaps_on(fields[0].scale)
    found = dict(gaps[gap] for gap in gaps if any((x.gaps == gap).any() for x in fields))
    line = from_extra("matplotlib.lines").Line2D
    marks = [
        line([], [], marker=_MARKS[name], ms=4, color="black", ls="none", label=texts[name])
        for name in fields[0].marks
    ]
    return _patches(fields[0].layout, found) + marks


def draw_status(field: Field, ax: "Axes | None", keywords: dict[str, Any]) -> "Axes":
    layout, codes = field.layout, field.values
    present = [code for code in Status if (codes == code).any()]
    colours = {code: style.STATUS_COLOURS[code] for code in present}
    if layout.kind == "list":
        ax = lists.list_axes(field, style.axes(ax, (5.4, 2.8)))
        for row, code in enumerate(present):
            x = layout.x[codes == code]
            marks: dict[str, Any] = {"edgecolors": style.POINTS, "linewidths": 0.5}
            marks["color"] = colours[code]
            ax.scatter(x, np.full(len(x), row), **marks | keywords)
        ax.set_yticks(range(len(present)), [code.name.lower() for code in present])
        ax.set_ylim(len(present) - 0.5, -0.5)
        return ax
    width, height = map_inches(layout)
    canvas = Canvas(layout, style.axes(ax, keywords.pop("figsize", (width + 1.2, height + 1.2))))
    has_coast = keywords.pop("coastlines", True)
    canvas.frame(field.title)
    canvas.paint_classes(codes, colours, keywords)
    if has_coast:
        canvas.draw_coast()
    counted = {f"{c.name.lower()} ({(codes == c).sum():,})": colours[c] for c in present}
    legend_below(canvas.ax, _patches(layout, counted))
    return canvas.ax


def _patches(layout: Layout, entries: Mapping[str, str]) -> list[Any]:
    patch = from_extra("matplotlib.patches").Patch
    handles = [
        patch(facecolor=colour, edgecolor=style.GUIDE, linewidth=0.5, label=text)
        for text, colour in entries.items()
    ]
    if layout.kind == "points" and (unplaced := np.isnan(layout.x + layout.y).sum()):
        handles.append(patch(color="none", label=f"{unplaced:,} without a position"))
    return handles


def legend_below(ax: "Axes", handles: list[Any]) -> None:
    if not handles:
        return
    shift = from_extra("matplotlib.transforms").ScaledTranslation
    points = (3.6 if ax.get_xlabel() else 2.0) * from_extra("matplotlib").rcParams["font.size"]
    ax.legend(
        handles=handles,
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        bbox_transform=ax.transAxes + shift(0, -points / 72, ax.figure.dpi_scale_trans),
        ncols=3 if sum(len(x.get_label()) for x in handles[:3]) < 45 else 1 + (len(handles) > 2),
        frameon=False,
        fontsize="small",
        handlelength=1.1,
        borderaxespad=0,
        columnspacing=1.4,
    )
