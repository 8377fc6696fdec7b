"""Sums since the start of a forecast, turned into the amount of each step."""

from collections.abc import Hashable
from typing import Any

import dask.array
import numpy as np
from numpy.typing import NDArray

from xrextremes.core import arguments
from xrextremes.core.notices import notify


def per_step(
    name: Hashable, where: Any, rows: Any, starts: NDArray, ends: NDArray
) -> tuple[Any, NDArray]:
    """`rows` less the row before each that has the same start, and the seconds that each covers."""
    spans, first, inverse = np.unique(
        np.stack([starts, ends], axis=1), axis=0, return_index=True, return_inverse=True
    )
    follows = np.append(False, (np.diff(spans[:, 0]) == 0) & (spans[:-1, 1] > spans[:-1, 0]))
    if not follows.any():
        return rows, ends - starts
    span = inverse.ravel()
    has_earlier, earlier = (
        follows[span],
        np.where(follows[span], first[span - 1], np.arange(len(span))),
    )
    lengths = ends - np.where(has_earlier, ends[earlier], starts)
    usual = _mode(lengths[has_earlier])
    # An amount over another length of time is not comparable with the rest.
    is_alike = np.abs(lengths / usual - 1) < 0.15
    others = np.count_nonzero(~is_alike & (lengths > 0))
    notify(
        f"{name!r} in {where} is accumulated from the start of each forecast. It was turned into "
        f"amounts per {arguments.describe_duration(usual)}."
        + f" {others:,} steps of a different length were read as missing."
        * bool(others)
    )
    shape = (-1, *[1] * (rows.ndim - 1))
    rows = rows.astype(np.result_type(rows.dtype, np.float32))
    amounts = rows - dask.array.where(has_earlier.reshape(shape), rows[earlier], 0).rechunk(
        rows.chunks
    )
    amounts = dask.array.where(is_alike.reshape(shape), amounts, np.nan).astype(rows.dtype)
    return amounts, np.full(len(ends), usual)


def _mode(values: NDArray) -> float:
    distinct, counts = np.unique(values, return_counts=True)
    return float(distinct[counts.argmax()])
