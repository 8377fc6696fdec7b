"""Drawing the diagrams of one cell."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from xrextremes.core.extras import from_extra
from xrextremes.plot import style
from xrextremes.plot.curves import Curve, Diagram, Profile

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FEW = 16  # a curve through so few values shows them
_COMPASS = ("N", "NE", "E", "SE", "S", "SW", "W", "NW")


def _view(diagram: Diagram, reach: float) -> tuple[float, float]:
    """The estimates and observations, and as much of the band as leaves them readable."""
    curves = [curve for curve in (diagram.curve, diagram.points, diagram.second) if curve]
    values = np.concatenate([curve.y for curve in curves])
    values = values[np.isfinite(values)]
    if not values.size:
        raise ValueError("There is nothing to draw: every value is NaN. See the cell's caution.")
    ends = np.concatenate([values, *(diagram.curve.bounds or ())])
    ends = ends[np.isfinite(ends)]
    low, high = values.min(), values.max()
    # A flat curve is judged by its band.
    room = reach * max(high - low, float(np.median(np.abs(ends - np.median(values)))))
    low, high = max(ends.min(), low - room), min(ends.max(), high + room)
    margin = 0.05 * (high - low) or 0.05 * abs(high) or 1.0
    return low - margin, high + margin


def _band(ax: "Axes", x: NDArray, curve: Curve, view: tuple[float, float]) -> None:
    if curve.bounds is None:
        return
    # An open bound runs off the picture; matplotlib would leave a gap, as if there were no band.
    far = 0 if ax.name == "polar" else 1e3 * (view[1] - view[0])
    lower, upper = np.clip(curve.bounds, view[0] - far, view[1] + far)
    label = curve.bounds_label + ", open in part" * bool(np.isinf(curve.bounds).any())
    if len(x) == 1:
        ax.vlines(x, lower, upper, color=style.BAND, linewidth=8, label=label)
    else:
        ax.fill_between(x, lower, upper, color=style.BAND, linewidth=0, label=label)


def _points(ax: "Axes", x: NDArray, points: Curve) -> None:
    size = 4.0 if len(x) < 200 else 2.5
    ax.plot(
        x, points.y, "o", ms=size, mfc="white", mec=style.POINTS, mew=size / 4.5, label=points.label
    )


def _legend(ax: "Axes", **place: Any) -> None:
    ax.legend(fontsize="small", framealpha=0.85, edgecolor="none", **place)


def draw(
    diagram: Diagram, ax: "Axes | None", *, marked: bool = False, reach: float = 1.5
) -> "Axes":
    curve = diagram.curve
    view = _view(diagram, reach)
    ax = style.axes(ax)
    marker = "o" if marked or (len(curve.x) < _FEW and diagram.points is None) else ""
    ax.plot(curve.x, curve.y, color=style.LINE, marker=marker, ms=3.5, label=curve.label)
    _band(ax, curve.x, curve, view)
    if second := diagram.second:
        ax.plot(second.x, second.y, "--", color=style.SECOND, label=second.label)
    if diagram.points:
        _points(ax, diagram.points.x, diagram.points)
    if curve.bounds is not None:
        ax.set_ylim(view)
    style.name_axes(ax, diagram.x_label, diagram.y_label, diagram.title)
    style.quiet_frame(ax)
    _legend(ax)
    return ax


def logarithmic(axis: Any, limits: tuple[float, float]) -> None:
    """Plain numbers, at 1, 2 and 5 where there is room."""
    ticker = from_extra("matplotlib.ticker")
    decades = np.log10(limits[1] / limits[0])
    axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if decades < 3.2 else (1,)))
    axis.set_major_formatter(lambda value, _: f"{value:g}")
    axis.set_minor_formatter(ticker.NullFormatter())


def draw_return_levels(diagram: Diagram, ax: "Axes | None") -> "Axes":
    ax = draw(diagram, ax, reach=1.5 if diagram.points else 10.0)
    ax.set_xscale("log")
    logarithmic(ax.xaxis, ax.get_xlim())
    is_rising = np.nanargmax(diagram.curve.y) >= np.nanargmin(diagram.curve.y)
    _legend(ax, loc="upper left" if is_rising else "lower left")
    return ax


def draw_qq(diagram: Diagram, ax: "Axes | None") -> "Axes":
    ax = draw(diagram, style.axes(ax, (4.4, 4.2)), reach=0.3)
    _legend(ax, loc="upper left")
    return ax


def draw_storms(diagram: Diagram, ax: "Axes | None", statistic: str) -> "Axes":
    ax = draw(diagram, ax)
    if statistic in ("upcrossing_rate", "time_between"):
        shown = np.concatenate([x.y for x in (diagram.curve, diagram.points, diagram.second) if x])
        shown = shown[np.isfinite(shown) & (shown > 0)]
        ax.set_ylim(shown.min() / 2, 2 * shown.max())  # a band may reach down to 0
        ax.set_yscale("log")
        logarithmic(ax.yaxis, ax.get_ylim())
    else:
        ax.set_ylim(0, 1.05 if statistic == "extremal_index" else 1.1 * ax.get_ylim()[1])
    return ax


def draw_by_direction(diagram: Diagram, ax: "Axes | None") -> "Axes":
    ax = draw(diagram, ax)
    ax.set_xticks(np.arange(0, 361, 45), (*_COMPASS, _COMPASS[0]))
    return ax


def _figure(value: float, digits: int) -> str:
    return f"{value:.{digits}f}".replace("inf", "∞").replace("-", "−")


def draw_profile(profile: Profile, ax: "Axes | None") -> "Axes":
    ax, diagram = style.axes(ax), profile.diagram
    curve = diagram.curve
    ax.plot(curve.x, curve.y, color=style.LINE, label=curve.label)
    finite = [abs(end - profile.estimate) for end in profile.interval if np.isfinite(end)]
    digits = max(0, 1 - int(np.floor(np.log10(min(finite, default=1.0) or 1.0))))
    estimate, lower, upper = (_figure(x, digits) for x in (profile.estimate, *profile.interval))
    ax.axvline(profile.estimate, color=style.POINTS, linewidth=0.8, label=f"Estimate: {estimate}")
    ax.axhline(profile.cutoff, color=style.GUIDE, linewidth=0.8, linestyle="--")
    left, right = np.clip(profile.interval, *ax.set_xlim(ax.get_xlim()))
    label = f"{profile.interval_label}: {lower} to {upper}"
    low, high = ax.set_ylim(1.4 * profile.cutoff, -0.1 * profile.cutoff)
    under_cutoff = (profile.cutoff - low) / (high - low)
    ax.axvspan(left, right, ymax=under_cutoff, color=style.BAND, linewidth=0, label=label)
    style.name_axes(ax, diagram.x_label, diagram.y_label, diagram.title)
    style.quiet_frame(ax)
    _legend(ax, loc="upper right" if profile.estimate < (left + right) / 2 else "upper left")
    return ax


def draw_rose(diagram: Diagram, ax: Any) -> "Axes":
    if ax is not None and ax.name != "polar":
        raise ValueError(
            'A rose needs polar axes: plt.subplots(subplot_kw={"projection": "polar"}).'
        )
    curve, (low, high) = diagram.curve, _view(diagram, 1.5)
    view = (min(low, 0.0), high)
    ax = style.axes(ax, (5.2, 5.4), projection="polar")
    ax.set_theta_zero_location("N")
    ax.set_theta_direction(-1)
    order = np.argsort(curve.x % 360)
    degrees = curve.x[order] % 360
    gaps = np.diff(degrees, append=degrees[0] + 360)
    # Start after the widest gap, and close the ring only if that is no wider than usual.
    order = np.roll(order, -1 - int(gaps.argmax()))
    if len(order) > 2 and gaps.max() < 1.5 * np.median(gaps):
        order = np.append(order, order[0])
    turned = curve.x[order] % 360
    angles = np.radians(turned[0] + np.cumsum(np.diff(turned, prepend=turned[0]) % 360))
    marker = "o" if len(order) < 75 else ""
    ax.plot(angles, curve.y[order], color=style.LINE, marker=marker, ms=3, label=curve.label)
    if curve.bounds is not None:
        ring = curve._replace(bounds=(curve.bounds[0][order], curve.bounds[1][order]))
        _band(ax, angles, ring, view)
    if diagram.points:
        _points(ax, np.radians(diagram.points.x), diagram.points)
    if overall := diagram.second:
        circle = np.linspace(0, 2 * np.pi, 181)
        ax.plot(circle, overall.y.repeat(181), "--", color=style.SECOND, label=overall.label)
    ax.set_ylim(view)
    ax.set_xticks(np.radians(np.arange(0, 360, 45)), _COMPASS)
    ax.set_xlim(0, 2 * np.pi)
    ticker = from_extra("matplotlib.ticker")
    ax.yaxis.set_major_locator(ticker.MaxNLocator(6, steps=[1, 2, 5, 10], prune="both"))
    ax.set_rlabel_position(curve.x[np.nanargmin(curve.y)] // 45 * 45 + 22.5)
    ax.tick_params(axis="y", labelsize="small")
    ax.grid(color="#bbbbbb", linewidth=0.5, alpha=0.7)
    ax.spines["polar"].set_color(style.GUIDE)
    title = "\n".join(filter(None, [diagram.title, diagram.x_label]))
    ax.set_title(style.literal(title), fontsize="medium")
    _legend(ax, loc="upper center", bbox_to_anchor=(0.5, -0.07), ncols=3, columnspacing=1.0)
    return ax
