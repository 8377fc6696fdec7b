"""The calls of `.ev.plot`: signatures and docstrings."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from xrextremes.core import arguments
from xrextremes.core.extras import from_extra
from xrextremes.core.quantities import main_quantity
from xrextremes.core.results import MAPS, stage_of
from xrextremes.plot import (
    cell,
    comparisons,
    curves,
    diagnostics,
    diagrams,
    fields,
    maps,
    panels,
    sites,
)

if TYPE_CHECKING:
    from collections.abc import Mapping

    import xarray as xr
    from matplotlib.axes import Axes

    from xrextremes.core.arguments import Duration, Numbers


def _given(defaults: Mapping[str, Any] | None = None, /, **options: Any) -> dict[str, Any]:
    """The options that differ from their defaults, which are None unless listed."""
    usual = defaults or {}
    return {
        name: value
        for name, value in options.items()
        if (value != usual[name] if name in usual else value is not None)
    }


_LEVEL_DEFAULTS = {"interval": "auto", "annual_probability": False, "predictive": False}


class Plots:
    """Maps of a result, and diagrams of one cell of it.

    Each call computes what it shows, draws on `ax` or on a new figure, and returns the Axes.
    Maps may be drawn on cartopy's axes, and take these keywords:

    levels
        Classed colours: about so many classes, or their boundaries.
    cmap, vmin, vmax, norm, center, robust, extend, add_colorbar, cbar_kwargs, figsize, subplot_kws
        As in xarray.
    col, row, col_wrap
        Panels along a dimension such as "return_period", "month" or "duration". The call then
        returns an array of Axes. They share one colour scale, unless `share_colours` is False.
    cautions
        True marks the cells with any caution but `short_record` and `long_period`. Or name some.
    significance
        True marks where a change, a ratio or a test is significant.
    coastlines, sites
        False leaves out the coast. `sites` are places to name, as for `.ev.sites`.

    Others go to matplotlib's `pcolormesh`, or to `scatter` for stations.
    """

    def __init__(self, data: xr.DataArray | xr.Dataset) -> None:
        from_extra("matplotlib")
        self._data = data

    def level(
        self,
        period: float | None = None,
        *,
        ax: Axes | None = None,
        colorbar: bool = True,
        predictive: bool = False,
        **keywords: Any,
    ) -> Any:
        """Map a result's main quantity: its level, its change, or the period of its event.

        `period` may be left out if the maps have only one, or for `col="return_period"`. With
        `predictive`, map the predictive level instead.
        """
        call = "plot.level()"
        result = fields.result_of(self._data, call)
        name = "predictive_level" if predictive else main_quantity(result, call)
        if name not in result.data_vars:
            raise ValueError(
                f"{call} needs maps from return_levels(..., predictive=True) for that."
            )
        return panels.draw(result, name, period, call, ax, colorbar, keywords)

    def map(
        self,
        variable: str,
        period: float | None = None,
        *,
        ax: Axes | None = None,
        colorbar: bool = True,
        **keywords: Any,
    ) -> Any:
        """Map any variable, such as "overall_level", "level_spread" or "probability_ratio"."""
        call = "plot.map()"
        result = fields.result_of(self._data, call)
        arguments.choice("variable", variable, [x for x in result if result[x].dtype.kind == "f"])
        return panels.draw(result, variable, period, call, ax, colorbar, keywords)

    def shape(self, *, ax: Axes | None = None, colorbar: bool = True, **keywords: Any) -> Any:
        """Map the shape ξ on a scale centred on zero: red is a heavy tail, blue a bounded one."""
        call = "plot.shape()"
        result = fields.result_of(self._data, call)
        if "shape" not in result.data_vars:
            raise ValueError(f"{call} needs a fit or its maps. Call .ev.fit() first.")
        return panels.draw(result, "shape", None, call, ax, colorbar, keywords)

    def width(
        self,
        period: float | None = None,
        *,
        ax: Axes | None = None,
        colorbar: bool = True,
        **keywords: Any,
    ) -> Any:
        """Map the width of a level's interval. Open intervals get a colour of their own."""
        call = "plot.width()"
        result = fields.result_of(self._data, call)
        if "interval_width" not in result.data_vars:
            raise ValueError(f"{call} needs maps with intervals, from .ev.return_levels(periods).")
        return panels.draw(result, "interval_width", period, call, ax, colorbar, keywords)

    def status(self, *, ax: Axes | None = None, **keywords: Any) -> Axes:
        """Map which cells have a result, and why the others don't."""
        call = "plot.status()"
        shown = fields.shown_by(fields.result_of(self._data, call), "status", False, False)
        return maps.draw_status(fields.field_of(shown, "status", call), ax, keywords)

    def by_month(self, period: float | None = None, *, ax: Axes | None = None) -> Axes:
        """One cell's level in each month or season, beside the whole year's, from its maps."""
        return comparisons.draw_by_month(self._data, period, ax)

    def idf(
        self,
        periods: Numbers | None = None,
        *,
        intensity: bool = False,
        ax: Axes | None = None,
    ) -> Axes:
        """One cell's level against the duration, with a curve and a band for each period.

        It takes a fit by duration or its maps. A fit shows 2, 10 and 100 years by default, and the
        observed maxima. With `intensity`, totals are divided by their duration.
        """
        return comparisons.draw_idf(self._data, periods, intensity, ax)

    def sensitivity(self, period: float | None = None, *, ax: Axes | None = None) -> Axes:
        """One cell's level and interval under each choice, from `.ev.sensitivity`."""
        return comparisons.draw_choices(self._data, period, ax)

    def left_out(self, *, ax: Axes | None = None) -> Axes:
        """Each site of a calibration or an interpolation, against its prediction from the rest."""
        return sites.draw_left_out(self._data, ax)

    def storms(self, *, ax: Axes | None = None) -> Axes:
        """A calibration's paired storms: the measured peak against the model's."""
        return sites.draw_storms(self._data, ax)

    def return_levels(
        self,
        *,
        max_period: float | None = None,
        interval: str | None = "auto",
        confidence: float | None = None,
        annual_probability: bool = False,
        at: Mapping[str, float] | None = None,
        predictive: bool = False,
        ax: Axes | None = None,
    ) -> Axes:
        """One cell's level against the return period, with its band and the observations.

        The curve runs to `max_period`: by default 200 years, or twice the record if that is more.
        The other options are those of `.ev.return_levels`. With covariates, the observations are
        adjusted to the climate `at`. Maps carry no sample, so they show only their own periods.
        """
        call = "plot.return_levels()"
        options = _given(
            _LEVEL_DEFAULTS,
            interval=interval,
            confidence=confidence,
            annual_probability=annual_probability,
            at=at,
            predictive=predictive,
        )
        if stage_of(self._data) == MAPS and "return_level" in fields.result_of(self._data, call):
            diagnostics.refuse_options(options | _given(max_period=max_period), call)
            result = cell.one_cell(self._data, call)
            dims, problem = result["return_level"].dims, f"{call} draws one curve"
            diagram = curves.level_diagram(
                fields.only_dims(result, dims, ("return_period",), problem)
            )
        else:
            diagram = curves.return_levels(cell.one_fit(self._data, call), max_period, options)
        return diagrams.draw_return_levels(diagram, ax)

    def qq(
        self,
        *,
        confidence: float = 0.95,
        against: xr.DataArray | None = None,
        ax: Axes | None = None,
    ) -> Axes:
        """One cell's extremes against the fit's quantiles.

        The band holds each point with probability `confidence` if the fitted law is the true one.
        With covariates, both axes are on the standard Gumbel or exponential scale.

        On one cell's series, such as a satellite's, `against` is another, such as a buoy's. The
        band then shows where so few independent values of that other's law would lie.
        """
        if against is not None:
            return diagrams.draw_qq(curves.qq_of_sources(self._data, against, confidence), ax)
        return diagrams.draw_qq(curves.qq(cell.one_fit(self._data, "plot.qq()"), confidence), ax)

    def profile(
        self,
        period: float,
        *,
        confidence: float = 0.95,
        annual_probability: bool = False,
        at: Mapping[str, float] | None = None,
        ax: Axes | None = None,
    ) -> Axes:
        """The profile log-likelihood of one cell's level, and the interval that it gives."""
        fit = cell.one_fit(self._data, "plot.profile()")
        options = {"annual_probability": annual_probability, "at": at}
        return diagrams.draw_profile(curves.profile(fit, period, confidence, options), ax)

    def mean_excess(
        self,
        *,
        thresholds: Numbers | None = None,
        confidence: float | None = None,
        ax: Axes | None = None,
    ) -> Axes:
        """One cell's mean excess against the threshold: a straight line where the GPD holds.

        It takes a raw series, peaks, exceedances, or what `.ev.mean_excess` returns.
        """
        options = _given(thresholds=thresholds, confidence=confidence)
        return diagrams.draw(diagnostics.mean_excess(self._data, options), ax, marked=True, reach=3)

    def threshold_stability(
        self,
        *,
        parameter: str = "shape",
        thresholds: Numbers | None = None,
        confidence: float | None = None,
        ax: Axes | None = None,
    ) -> Axes:
        """One cell's "shape", "modified_scale" or "storm_duration" against the threshold.

        It takes a raw series, peaks, exceedances, or what `.ev.threshold_stability` returns.
        """
        options = _given(thresholds=thresholds, confidence=confidence)
        diagram = diagnostics.threshold_stability(self._data, parameter, options)
        return diagrams.draw(diagram, ax, marked=True, reach=3)

    def rose(
        self,
        period: float | None = None,
        *,
        separate: bool | xr.Dataset = False,
        interval: str | None = "auto",
        confidence: float | None = None,
        annual_probability: bool = False,
        ax: Axes | None = None,
    ) -> Axes:
        """One cell's level by direction, with its band, from a directional fit or its maps.

        `separate` adds each direction fitted alone: give the cell's fit with `harmonics=None`, or
        True to make it. `ax` must be polar.
        """
        options = _given(
            _LEVEL_DEFAULTS,
            interval=interval,
            confidence=confidence,
            annual_probability=annual_probability,
        )
        return diagrams.draw_rose(diagnostics.rose(self._data, period, separate, options), ax)

    def by_direction(
        self,
        parameter: str = "location",
        *,
        confidence: float = 0.95,
        at: Mapping[str, float] | None = None,
        ax: Axes | None = None,
    ) -> Axes:
        """One cell's "location", "scale" or "shape" against direction, from a fit with harmonics.

        It has a band, and each direction's own fit beside it.
        """
        diagram = diagnostics.by_direction(self._data, parameter, confidence, at)
        return diagrams.draw_by_direction(diagram, ax)

    def storm_statistics(
        self,
        *,
        statistic: str = "upcrossing_rate",
        levels: Numbers | None = None,
        step: Duration | None = None,
        at: Mapping[str, float] | None = None,
        replicates: int | None = None,
        ax: Axes | None = None,
    ) -> Axes:
        """A max-stable fit's storms against the level, beside those observed in the cell.

        `statistic` is "upcrossing_rate", "extremal_index", "time_above" or "time_between".
        `replicates` adds the band of so many simulated records, in which the observed should lie.
        It takes the fit, or what `.ev.storm_statistics` returns.
        """
        options = _given(levels=levels, step=step, at=at, replicates=replicates)
        diagram = diagnostics.storm_statistics(self._data, statistic, options)
        return diagrams.draw_storms(diagram, ax, statistic)
