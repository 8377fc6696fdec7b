"""How well a calibration or an interpolation predicts each site from the others."""

from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xrextremes.core.notices import listing

_MOST_ROWS = 12
_COLUMNS = {
    "site_distance": ("km to cell", ".1f"),
    "site_years": ("years", ".1f"),
    "site_storms": ("storms", "d"),
    "site_correlation": ("correlation", ".2f"),
    "site_correction": ("correction", ".3f"),
    "site_correction_se": ("±", ".3f"),
    "site_correction_predicted": ("from others", ".3f"),
}


class LeftOut(NamedTuple):
    """The sites that have a prediction, over any months or durations."""

    names: NDArray
    own: NDArray
    predicted: NDArray
    error: NDArray
    disagrees: NDArray

    @classmethod
    def of(cls, result: xr.Dataset, name: str) -> "LeftOut":
        dim = name.partition("_")[0]
        names = [dim, name, f"{name}_predicted", f"{name}_predicted_se", f"{dim}_disagrees"]
        arrays = [x.values.ravel() for x in xr.broadcast(*(result[key] for key in names))]
        return cls(*(x[np.isfinite(arrays[2])] for x in arrays))


def site_lines(result: xr.Dataset) -> list[str]:
    """This computes only the variables of the sites."""
    if "site_correction" in result:
        return _of_calibration(result[[x for x in result if _is_of_sites(result, x)]].compute())
    if "source_mean" in result:
        return _of_interpolation(
            result[[x for x in result if "source" in result[x].dims]].compute()
        )
    return []


def _is_of_sites(result: xr.Dataset, name: object) -> bool:
    return result[name].dims in ((), ("site",))


def _typical(errors: NDArray, units: str | None) -> str:
    """The root mean square. Errors without units are those of logarithms."""
    size = float(np.sqrt(np.mean(errors**2)))
    return f"{100 * np.expm1(size):.1f}%" if units is None else f"{size:.3g} {units}".rstrip()


def _verdict(sites: LeftOut) -> list[str]:
    within = np.mean(np.abs(sites.own - sites.predicted) <= 1.96 * sites.error)
    lines = [
        (
            f"{100 * within:.0f}% of the sites lie within the 95% interval that the other sites "
            "predict for them."
        )
    ]
    if (names := np.unique(sites.names[sites.disagrees == 1])).size:
        lines.append(f"These sites disagree with the other sites: {listing(names)}.")
    return lines


def _of_calibration(result: xr.Dataset) -> list[str]:
    is_ratio, count = result.attrs["correction_kind"] == "ratio", result.sizes.get("site", 0)
    lines = [f"Sites, whose corrections are {result.attrs['correction_kind']}s at the 2-year level"]
    if 0 < count <= _MOST_ROWS:
        columns = {"site": [str(x) for x in result["site"].values]}
        for name in (str(x) for x in result if str(x).startswith("matched_")):
            values = result[name].values
            texts = [f"{x:.6g}" if values.dtype.kind == "f" else str(x) for x in values]
            columns[name.replace("matched_", "cell ")] = texts
        for name, (heading, form) in _COLUMNS.items():
            columns[heading] = [format(x, form).replace("nan", "-") for x in result[name].values]
        widths = [max(map(len, [heading, *texts])) + 2 for heading, texts in columns.items()]
        for row in (columns, *zip(*columns.values(), strict=True)):
            lines.append("".join(x.rjust(width) for x, width in zip(row, widths, strict=True)))
    else:
        low, middle, high = np.quantile(result["site_correction"], [0, 0.5, 1])
        lines[0] += f": {count:,}, from {low:.3g} to {high:.3g}, with a median of {middle:.3g}."
    slope = float(result["correction_slope"])
    if slope:
        rise, per = (f"{100 * (1.1**slope - 1):.1f}%", "10%") if is_ratio else (f"{slope:.2f}", "1")
        lines.append(f"The correction changes by {rise} when the level rises by {per}.")
    else:
        lines.append("The sites show no change of the correction with the level.")
    if len((sites := LeftOut.of(result, "site_correction")).own):
        own, predicted = (np.log(x) if is_ratio else x for x in (sites.own, sites.predicted))
        units = None if is_ratio else result.attrs.get("source_units", "")
        lines.append(
            f"The model misses the sites' storms by {_typical(own, units)} without calibration, "
            f"and by {_typical(own - predicted, units)} when each site is calibrated from the "
            "other sites."
        )
        lines += _verdict(sites) if count > 2 else []
    return lines


def _of_interpolation(result: xr.Dataset) -> list[str]:
    if not len((means := LeftOut.of(result, "source_mean")).own):
        return ["Fewer than three stations have a result, a position and the covariates."]
    spreads, units = LeftOut.of(result, "source_spread"), result.attrs.get("source_units", "")
    what = "threshold" if result.attrs["sample_kind"] == "peaks" else "mean extreme"
    own = result["source_mean"]
    plain = (own - own.mean("source")).values
    return [
        (
            f"When a station is predicted from the other stations, its {what} is off by "
            f"{_typical(means.own - means.predicted, units)}, and its spread by "
            f"{_typical(np.log(spreads.own / spreads.predicted), None)}. For comparison, the plain "
            f"mean of all stations misses a station's {what} by "
            f"{_typical(plain[np.isfinite(plain)], units)}."
        ),
        *_verdict(means),
    ]
