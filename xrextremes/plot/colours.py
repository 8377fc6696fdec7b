"""From xarray's usual keywords to a colour map, its norm and its bar."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from xrextremes.core.extras import from_extra
from xrextremes.core.quantities import Scale
from xrextremes.plot import style
from xrextremes.plot.fields import range_on

KEYWORDS = ("cmap", "colors", "norm", "vmin", "vmax", "levels", "center", "robust", "extend")


class Colours(NamedTuple):
    cmap: Any
    norm: Any
    extend: str
    is_logarithmic: bool

    @classmethod
    def of(cls, values: NDArray, scale: Scale, given: dict[str, Any]) -> "Colours":
        colors, finite = from_extra("matplotlib.colors"), values[np.isfinite(values)]
        norm, levels = given.get("norm"), given.get("levels")
        low, high = _limits(finite, scale, given)
        if levels is not None:
            levels = np.asarray(levels if np.ndim(levels) else _classes(low, high, levels, scale))
            low, high = levels[0], levels[-1]
        elif isinstance(norm, str):
            norm = {"log": colors.LogNorm, "linear": colors.Normalize}[norm](low, high)
        elif norm is not None:
            norm.autoscale_None(finite)
            low, high = norm.vmin, norm.vmax
        beyond = (finite < low).any() + 2 * (finite > high).any()
        extend = given.get("extend") or ("neither", "min", "max", "both")[beyond]
        is_centred = not isinstance(given.get("center"), bool | None)
        usual = style.SCALES[Scale.CENTRED if is_centred else scale]
        cmap = from_extra("matplotlib").colormaps.get_cmap(given.get("cmap") or usual)
        if given.get("colors") is not None:
            cmap = colors.ListedColormap(given["colors"])
        if levels is not None:
            # Both ends always have their colour, so that an arrow can't shift a centred scale.
            ends = "both" if scale.is_centred and len(levels) < cmap.N else extend
            norm = colors.BoundaryNorm(levels, cmap.N, extend=ends)
        elif norm is None:
            norm = (colors.LogNorm if scale.is_logarithmic else colors.Normalize)(low, high)
        return cls(cmap, norm, extend, scale.is_logarithmic)

    def add_bar(self, artist: Any, axes: Any, label: str, given: dict[str, Any]) -> None:
        settings = {"extend": self.extend, "label": style.literal(label), "pad": 0.025}
        if self.is_logarithmic:
            settings["format"] = from_extra("matplotlib.ticker").FuncFormatter(
                lambda x, _: f"{x:g}"
            )
        if "cax" not in given:
            settings |= {"ax": axes, "aspect": 25}
        bar = artist.figure.colorbar(artist, **settings | given)
        if self.is_logarithmic and not hasattr(self.norm, "boundaries") and "ticks" not in given:
            bar.set_ticks(_classes(self.norm.vmin, self.norm.vmax, 7, Scale.PERIOD, inner=True))
            bar.minorticks_off()
        bar.ax.yaxis.label.set_wrap(True)


def _limits(finite: NDArray, scale: Scale, given: dict[str, Any]) -> tuple[float, float]:
    (low, high), centre = range_on(scale, finite), given.get("center")
    if given.get("robust") is not None and finite.size:
        low, high = np.percentile(finite, (2, 98) if given["robust"] else (0, 100))
    if centre is None and scale == Scale.CENTRED:
        centre = 0.0
    vmin, vmax = given.get("vmin"), given.get("vmax")
    if centre is not None and centre is not False:  # one limit sets the other
        reach = max(
            abs(x - centre) for x in [x for x in (vmin, vmax) if x is not None] or (low, high)
        )
        low, high = centre - reach, centre + reach
    return low if vmin is None else vmin, high if vmax is None else vmax


def _classes(low: float, high: float, count: int, scale: Scale, inner: bool = False) -> NDArray:
    """Round boundaries, about so many."""
    if not scale.is_logarithmic:
        locator = from_extra("matplotlib.ticker").MaxNLocator(count, steps=[1, 2, 2.5, 5, 10])
        slack = 0.01 * (high - low)  # so that no class is spent on a sliver
        return np.asarray(locator.tick_values(low + slack, high - slack))
    decades = np.log10(high / low)
    steps = (
        (1, 2, 5) if 3 * decades <= 1.5 * count else (1, 3) if 2 * decades <= 1.5 * count else (1,)
    )
    every = np.outer(
        10.0 ** np.arange(-12, 13), (1, 1.5, 2, 3, 5, 7) if decades < 1 else steps
    ).ravel()
    first, last = every.searchsorted(low * (1 - 1e-9)), every.searchsorted(high * (1 + 1e-9))
    return every[first:last] if inner else every[max(first - 1, 0) : last + 1]
