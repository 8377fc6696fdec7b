"""Pictures of the sites behind a calibration or an interpolation."""

from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xrextremes.plot import labels, style
from xrextremes.summaries.sites import LeftOut

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_NAMED = 6


def _square(ax: "Axes", *values: NDArray) -> NDArray:
    """Equal axes that hold the values. Returns their ends."""
    every = np.concatenate([np.ravel(x) for x in values])
    ends = np.array([np.nanmin(every), np.nanmax(every)])
    ends += 0.08 * (np.ptp(ends) or 0.1) * np.array([-1, 1])
    ax.set(xlim=ends, ylim=ends, aspect="equal")
    style.quiet_frame(ax)
    return ends


def draw_left_out(data: Any, ax: "Axes | None") -> "Axes":
    names = [x for x in ("site_correction", "source_mean") if x in getattr(data, "data_vars", ())]
    if not names:
        raise ValueError("plot.left_out() needs a calibration, or a fit from interpolate().")
    if not len((sites := LeftOut.of(data, names[0])).own):
        raise ValueError(
            "plot.left_out() needs other sites from which to predict each site. Use plot.storms() "
            "instead."
        )
    ax, is_few = style.axes(ax, (5.2, 5.0)), len(sites.own) <= _MOST_NAMED
    reach, is_calibration = 1.96 * sites.error, names[0] == "site_correction"
    neutral = float(data.attrs.get("correction_kind") == "ratio")
    shown = [sites.own, sites.predicted, *([np.array([neutral])] if is_calibration else [])]
    ends = _square(
        ax, *shown, *([sites.predicted - reach, sites.predicted + reach] if is_few else [])
    )
    ax.plot(ends, ends, color=style.GUIDE, linewidth=1, label="Perfect prediction")
    if is_calibration:
        ax.axhline(neutral, color=style.GUIDE, linestyle=":", label="Without calibration")
    ax.vlines(
        sites.own,
        sites.predicted - reach,
        sites.predicted + reach,
        style.BAND,
        label="95% interval",
    )
    for disagrees, colour, label in (
        (0, style.LINE, "Site"),
        (1, style.SECOND, "Site that disagrees"),
    ):
        if (own := sites.disagrees == disagrees).any():
            ax.plot(sites.own[own], sites.predicted[own], "o", ms=4, color=colour, label=label)
    for k in np.flatnonzero((sites.disagrees == 1) | is_few)[: 2 * _MOST_NAMED]:
        name, at = (
            style.literal(labels.label_text(sites.names[k])),
            (sites.own[k], sites.predicted[k]),
        )
        ax.annotate(name, at, (4, 4), textcoords="offset points", fontsize="small")
    what = "threshold" if data.attrs.get("sample_kind") == "peaks" else "mean extreme"
    units = data[names[0]].attrs.get("units")
    own_label = labels.with_units(f"Site's own {'correction' if is_calibration else what}", units)
    title = labels.title(data)
    style.name_axes(
        ax, own_label, labels.with_units("Predicted from the other sites", units), title
    )
    ax.legend(fontsize="small", framealpha=0.85, edgecolor="none", loc="upper left")
    return ax


def draw_storms(data: Any, ax: "Axes | None") -> "Axes":
    if not isinstance(data, xr.Dataset) or "storm_model" not in data:
        raise ValueError("plot.storms() needs what model.ev.calibration(observed) returns.")
    ax, names = style.axes(ax, (5.2, 5.0)), np.atleast_1d(data["site"].values)
    model, observed = (
        data[x].transpose(..., "storm").values.reshape(len(names), -1)
        for x in ("storm_model", "storm_observed")
    )
    ends = _square(ax, model, observed)
    ax.plot(ends, ends, color=style.GUIDE, linewidth=1, label="No correction")
    if len(names) <= _MOST_NAMED:
        for name, x, y in zip(names, model, observed, strict=True):
            ax.plot(x, y, "o", ms=4, alpha=0.8, label=style.literal(labels.label_text(name)))
    else:
        label = f"Storms at {len(names):,} sites"
        ax.plot(
            model.ravel(), observed.ravel(), ".", ms=3, alpha=0.3, color=style.LINE, label=label
        )
    x_label, y_label = (
        labels.in_data_units(x, data.attrs) for x in ("Model's peak", "Measured peak")
    )
    style.name_axes(ax, x_label, y_label, labels.title(data))
    ax.legend(fontsize="small", framealpha=0.85, edgecolor="none", loc="upper left")
    return ax
