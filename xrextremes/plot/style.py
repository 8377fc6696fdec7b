"""Colours, and what all pictures have in common."""

from typing import TYPE_CHECKING, Any

from xrextremes.core.extras import from_extra
from xrextremes.core.flags import Status
from xrextremes.core.quantities import Scale
from xrextremes.plot.fields import Gap

if TYPE_CHECKING:
    from matplotlib.axes import Axes

LINE, BAND, POINTS, SECOND, GUIDE = "#1b5e9b", "#c6dbef", "#222222", "#d55e00", "#777777"
COAST = "#3a3a3a"
SCALES = {
    Scale.LEVEL: "viridis",
    Scale.WIDTH: "YlOrBr",
    Scale.DIRECTION: "twilight",
    Scale.CENTRED: "RdBu_r",
    Scale.PERIOD: "YlOrRd",
    Scale.RATIO: "RdBu_r",
    Scale.PVALUE: "YlGn_r",
}

# None of these is on any of the scales.
GAPS = {
    Gap.NO_DATA: ("No data", "#dcdcdc"),
    Gap.FAILED: ("Fit failed", "#e6007e"),
    Gap.UNDEFINED: ("No value (see caution)", "#7f7f7f"),
    Gap.INFINITE: ("Open interval", "#2166ac"),
}
STATUS_COLOURS = {
    Status.OK: "#a6d3c0",
    Status.NO_DATA: GAPS[Gap.NO_DATA][1],
    Status.TOO_SHORT: "#e69f00",
    Status.DEGENERATE: "#0072b2",
    Status.NO_MAXIMUM: "#c1272d",
    Status.INFINITE_VALUES: "#000000",
    Status.FILL_VALUES: "#cc79a7",
    Status.OVERFLOW: "#6a3d9a",
    Status.MISSING_INPUT: "#f0e442",
    Status.BAD_COVARIATE: "#8c510a",
    Status.NEGATIVE_SPEEDS: "#56b4e9",
}


def gaps_on(scale: Scale) -> dict[Gap, tuple[str, str]]:
    """An infinite period or ratio is the top of its scale, and no failure."""
    return GAPS | ({Gap.INFINITE: ("Infinite", "#2b0a3d")} if scale.is_logarithmic else {})


def axes(ax: "Axes | None", size: tuple[float, float] = (5.4, 3.8), **subplot: Any) -> "Axes":
    """The user's Axes, or those of a new figure."""
    if ax is not None:
        return ax
    pyplot = from_extra("matplotlib.pyplot")
    return pyplot.subplots(figsize=size, layout="compressed", subplot_kw=subplot)[1]


def literal(text: str) -> str:
    """Text from a file, which matplotlib must not read as mathematics."""
    return text.replace("$", r"\$")


def name_axes(ax: "Axes", x_label: str, y_label: str, title: str) -> None:
    ax.set_xlabel(literal(x_label))
    ax.set_ylabel(literal(y_label))
    ax.set_title(literal(title), fontsize="medium", wrap=True)


def quiet_frame(ax: "Axes") -> None:
    ax.grid(color="#e8e8e8", linewidth=0.6)
    ax.set_axisbelow(True)
    ax.spines[["top", "right"]].set_visible(False)
