"""One cell's levels side by side: by month, by duration, or by choice of method."""

from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xrextremes.core import arguments
from xrextremes.core.extras import from_extra
from xrextremes.core.quantities import ENDS
from xrextremes.core.results import FIT, stage_of
from xrextremes.models.parts.durations import rises
from xrextremes.models.registry import family_of
from xrextremes.models.spec import Spec
from xrextremes.plot import cell, diagrams, fields, labels, style
from xrextremes.plot.curves import curve_of, overall_of
from xrextremes.questions.sensitivity import REJECTED

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_USUAL_PERIODS = (2, 10, 100)
_FURTHEST = 4.0  # times the usual reach of an interval: a longer one runs off the picture


def _one_period(
    data: cell.Data, period: Any, dims: tuple[str, ...], call: str, source: str
) -> tuple[xr.Dataset, str]:
    result = fields.result_of(data, call)
    if stage_of(result) == FIT and set(dims) & set(result.dims):
        result = cell.one_cell(result, call, dims).ev.return_levels(
            arguments.number("period", period, 0)
        )
    if "return_level" not in result or not (found := [x for x in dims if x in result.dims]):
        raise ValueError(f"{call} needs levels along {' or '.join(dims)}, {source}.")
    maps = cell.one_cell(fields.at_period(result, period, call), call, dims)
    maps = fields.only_dims(maps, maps["return_level"].dims, dims, f"{call} draws one cell")
    return maps, found[0]


def _view(maps: xr.Dataset, *more: float) -> tuple[float, float]:
    level = maps["return_level"].values
    ends = [maps[f"return_level{end}"].values for end in ENDS if f"return_level{end}" in maps]
    reach = np.abs(np.array(ends) - level)
    usual = np.median(reach[np.isfinite(reach) & (reach > 0)]) if len(ends) > 1 else 0.0
    shown = np.append(np.array(ends)[reach <= _FURTHEST * usual], more)
    low, high = np.nanmin(shown[np.isfinite(shown)]), np.nanmax(shown[np.isfinite(shown)])
    margin = 0.08 * (high - low) or 1.0
    return low - margin, high + margin


def draw_by_month(data: cell.Data, period: Any, ax: "Axes | None") -> "Axes":
    source = 'as from peaks(by="month")'
    maps, dim = _one_period(data, period, ("month", "season"), "plot.by_month()", source)
    ax, x, overall = style.axes(ax, (6.4, 3.8)), np.arange(maps.sizes[dim]), overall_of(maps)
    low, high = _view(maps, *([] if overall is None else overall.y))
    look: dict[str, Any] = {"color": style.LINE, "label": f"Each {dim}"}
    ax.plot(x, maps["return_level"], "o", ms=5, **look)
    if "return_level_lower" in maps:
        ends = [maps[f"return_level{end}"] for end in ENDS[1:]]
        lower, upper = np.clip(ends, 2 * low - high, 2 * high - low)
        ax.vlines(x, lower, upper, color=style.LINE, label=labels.interval_name(maps.attrs))
    if overall is not None:
        ax.axhline(overall.y.item(), color=style.SECOND, linestyle="--", label=overall.label)
        if overall.bounds is not None:
            ax.axhspan(*(x.item() for x in overall.bounds), color=style.SECOND, alpha=0.12, lw=0)
    ax.set_xticks(x, [labels.option_text(dim, value, {})[:3] for value in maps[dim].values])
    ax.set_ylim(low, high)
    style.name_axes(ax, "", fields.label_of(maps, "return_level"), labels.title(maps))
    style.quiet_frame(ax)
    below: dict[str, Any] = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.1), "ncols": 3}
    ax.legend(fontsize="small", frameon=False, **below)
    return ax


def draw_choices(data: cell.Data, period: Any, ax: "Axes | None") -> "Axes":
    maps, _ = _one_period(data, period, ("choice",), "plot.sensitivity()", "from .ev.sensitivity()")
    count = maps.sizes["choice"]
    ax, rows, (low, high) = style.axes(ax, (6.4, 1.5 + 0.24 * count)), np.arange(count), _view(maps)
    level, lower, upper = (maps[f"return_level{end}"].values for end in ENDS)
    is_rejected = maps["caution"].values.astype(int) & REJECTED > 0
    kinds = (
        (
            ~is_rejected,
            style.LINE,
            f"Level and {labels.percent(maps.attrs['confidence'])} interval",
        ),
        (is_rejected, "#aaaaaa", "The record rejects its assumptions"),
    )
    for own, colour, label in (x for x in kinds if x[0].any()):
        ax.hlines(rows[own], *(np.clip(x[own], low, high) for x in (lower, upper)), color=colour)
        ax.plot(level[own], rows[own], "o", ms=5, color=colour, label=label)
    for ends, edge, side in ((lower, low, "left"), (upper, high, "right")):
        for row in rows[(ends < low) | (ends > high)]:  # say where it would have ended
            text = f" to {ends[row]:.3g} ".replace("inf", "∞")
            ax.text(edge, row - 0.08, text, ha=side, va="bottom", fontsize="x-small")
    ax.set_yticks(rows, [style.literal(str(x)) for x in maps["choice"].values])
    ax.set(xlim=(low, high), ylim=(count - 0.5, -0.8))
    style.name_axes(ax, fields.label_of(maps, "return_level"), "", labels.title(maps))
    style.quiet_frame(ax)
    below: dict[str, Any] = {
        "loc": "upper center",
        "bbox_to_anchor": (0.4, -0.55 / (0.4 + 0.24 * count)),
    }
    ax.legend(fontsize="small", frameon=False, ncols=2, **below)
    return ax


def _duration_maps(
    data: cell.Data, periods: Any, call: str
) -> tuple[xr.Dataset, xr.Dataset | None]:
    """One cell's maps, and its fit if that was given."""
    result = fields.result_of(data, call)
    if "duration" not in result.dims or not (stage_of(result) == FIT or "return_level" in result):
        raise ValueError(f"{call} needs a fit of maxima by duration, or its maps.")
    result = cell.one_cell(result, call, ("duration",))
    if stage_of(result) != FIT:
        result = result if "return_period" in result.dims else result.expand_dims("return_period")
        asked = result["return_period"].values if periods is None else np.atleast_1d(periods)
        return xr.concat(
            [fields.at_period(result, x, call) for x in asked], "return_period", data_vars="all"
        ), None
    spec, own, options = Spec.of(result), result["duration"].values, {}
    if "durations" in family_of(spec).level_options:
        options["durations"] = np.geomspace(own.min(), own.max(), 41).clip(own.min(), own.max())
    return result.ev.return_levels(
        _USUAL_PERIODS if periods is None else periods, **options
    ), result


def _spaced(hours: NDArray) -> list[float]:
    """Those whose labels have room on a logarithmic axis."""
    kept, least = [hours[0]], (hours[-1] / hours[0]) ** 0.11
    for own in hours[1:]:
        kept += [own] * bool(own >= least * kept[-1])
    return kept


def draw_idf(data: cell.Data, periods: Any, intensity: bool, ax: "Axes | None") -> "Axes":
    maps, fit = _duration_maps(data, periods, "plot.idf()")
    hours, levels = maps["duration"].values, maps["return_level"].transpose(..., "duration").values
    is_divided = arguments.flag("intensity", intensity) and rises(levels[None], hours).item()
    ax, shades = style.axes(ax, (5.8, 4.2)), from_extra("matplotlib").colormaps["viridis"]
    for k, period in enumerate(np.sort(maps["return_period"].values)[::-1]):
        curve = curve_of(maps.sel(return_period=period), "duration", "return_level")
        colour, per = shades(0.8 * k / max(len(levels) - 1, 1)), curve.x**is_divided
        marker = "o" if len(hours) < 20 else ""
        ax.plot(
            curve.x, curve.y / per, marker=marker, ms=3, color=colour, label=f"{period:g} years"
        )
        if curve.bounds is not None:
            furthest = 20 * np.nanmax(np.abs(levels))
            lower, upper = np.clip(curve.bounds, curve.y - furthest, curve.y + furthest) / per
            ax.fill_between(curve.x, lower, upper, color=colour, alpha=0.15, lw=0)
    if fit is not None and "extremes" in fit:
        x, y = (z.values.ravel() for z in xr.broadcast(fit["duration"], fit["extremes"]))
        ax.plot(x, y / x**is_divided, "_", color=style.POINTS, alpha=0.45, label="Observed")
    shown = levels / hours**is_divided
    ax.set(
        xscale="log",
        yscale="log"
        if np.nanmin(shown) > 0 and np.nanmax(shown) > 3 * np.nanmin(shown)
        else "linear",
    )
    if ax.get_yscale() == "log":
        ax.set_ylim(np.nanmin(shown) / 3, np.nanmax(shown) * 2.5)
        diagrams.logarithmic(ax.yaxis, ax.get_ylim())
    else:  # an open interval runs off the picture
        spread = np.nanmax(shown) - np.nanmin(shown) or 1.0
        seen = [line.get_ydata() for line in ax.lines]
        low, high = (x(np.concatenate(seen)) for x in (np.nanmin, np.nanmax))
        ax.set_ylim(max(ax.get_ylim()[0], low - spread), min(ax.get_ylim()[1], high + spread))
    ticks = _spaced(np.sort((maps if fit is None else fit)["duration"].values))
    ax.set_xticks(
        ticks, [labels.option_text("duration", x, {"units": "h"}) for x in ticks], fontsize="small"
    )
    ax.minorticks_off()
    units = maps.attrs.get("source_units")
    y_label = (
        labels.with_units("Intensity", units and f"{units} h-1")
        if is_divided
        else labels.in_data_units("Return level", maps.attrs)
    )
    style.name_axes(ax, "Duration", y_label, labels.title(maps))
    style.quiet_frame(ax)
    title = (
        labels.interval_name(maps.attrs).partition(" (")[0] + "s"
        if "return_level_lower" in maps
        else None
    )
    ax.legend(fontsize="small", frameon=False, title=title, title_fontsize="small")
    return ax
