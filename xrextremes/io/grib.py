"""GRIB through cfgrib, with the one fact that it leaves out: what time an accumulation covers."""

from collections.abc import Hashable
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr


def span_name(name: Hashable) -> str:
    """The coordinate that holds the seconds over which a variable's values were accumulated."""
    return f"__span_of_{name}__"


def open_grib(path: Path) -> list[xr.Dataset]:
    import cfgrib

    # cfgrib would otherwise write an index beside the data, and skip damaged messages.
    options: dict[str, Any] = {
        "cache": False,
        "decode_timedelta": True,
        "backend_kwargs": {"indexpath": "", "errors": "raise"},
    }
    try:
        datasets = [xr.open_dataset(str(path), engine="cfgrib", **options)]
    except cfgrib.DatasetBuildError:  # analyses and forecasts in one file
        datasets = list(cfgrib.open_datasets(str(path), **options))
    accumulated = [
        (data, name)
        for data in datasets
        for name, array in data.items()
        if array.attrs.get("GRIB_stepType") == "accum" and "step" in data.coords
    ]
    starts = _start_steps(path) if accumulated else {}
    for data, name in accumulated:
        ends = data["step"].values / np.timedelta64(1, "s")
        own = [starts.get((data[name].attrs["GRIB_paramId"], end), np.nan) for end in ends.flat]
        data.coords[span_name(name)] = data["step"].dims, ends - np.reshape(own, ends.shape)
    return datasets


def _start_steps(path: Path) -> dict[tuple[int, float], float]:
    """By parameter and end step, in seconds."""
    import eccodes

    starts = {}
    with path.open("rb") as file:
        while (message := eccodes.codes_grib_new_from_file(file)) is not None:
            try:
                if eccodes.codes_get(message, "stepType") == "accum":
                    eccodes.codes_set(message, "stepUnits", "s")
                    parameter, start, end = (
                        eccodes.codes_get(message, key, int)
                        for key in ("paramId", "startStep", "endStep")
                    )
                    starts[parameter, float(end)] = float(start)
            finally:
                eccodes.codes_release(message)
    return starts
