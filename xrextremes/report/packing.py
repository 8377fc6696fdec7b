"""Arrays as compact text. `store.js` reads them back.

A real number is rounded here, once, to the decimal digits that the page shows, and stored as a
32-bit code. Arrays are cut into blocks, so that a click unpacks one block and not a whole map.
"""

import base64
import math
import zlib
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

BLOCK = 2**16
FEWEST_DIGITS, MOST_DIGITS = 4, 6
EXPONENT_OFFSET = 301
INFINITE = 2**30 - 1
MISSING = INFINITE - 1


def decimal_codes(values: NDArray, digits: int) -> NDArray:
    """((exponent + offset)·10^digits + mantissa)·2 + sign.

    >>> decimal_codes(np.array([12.345678, -0.5]), 4) // 2 % 10**4
    array([1235, 5000], dtype=uint32)
    """
    size = np.abs(values, dtype=float)
    is_plain = np.isfinite(size) & (size > 1e-290)
    plain = np.where(is_plain, size, 1.0)
    exponent = np.floor(np.log10(plain)) - (digits - 1)
    exponent += np.rint(plain / 10**exponent) >= 10**digits
    code = (exponent + EXPONENT_OFFSET) * 10**digits + np.rint(plain / 10**exponent)
    code = np.select([is_plain, np.isnan(size), np.isinf(size)], [code, MISSING, INFINITE], 0)
    return (2 * code + (values < 0)).astype(np.uint32)


def blocks(values: NDArray, digits: int) -> Iterator[str]:
    """With no `digits`, the values are counts or flags and are stored exactly."""
    flat = values.ravel()
    for start in range(0, flat.size, BLOCK):
        part = flat[start : start + BLOCK]
        codes = decimal_codes(part, digits) if digits else np.nan_to_num(part)
        # Bytes of the same significance compress far better together.
        planes = codes.astype("<u4").view(np.uint8).reshape(-1, 4).T
        yield base64.b64encode(zlib.compress(planes.tobytes(), 4)).decode()


def digits_for(values: NDArray, lower: NDArray | None = None) -> int:
    """More digits where values differ little beside their size, as kelvins and pascals do.

    A value must also differ from its `lower` bound, however wide the map's range is.
    """
    digits = FEWEST_DIGITS
    finite = values[np.isfinite(values)]
    if finite.size and (size := np.median(np.abs(finite))) and (spread := np.ptp(finite)):
        digits = max(digits, 3 + math.ceil(math.log10(size / spread)))
    if lower is not None:
        with np.errstate(all="ignore"):
            ratio = np.abs(values / (values - lower))
        if (ratio := ratio[np.isfinite(ratio) & (ratio > 0)]).size:
            digits = max(digits, 3 + math.floor(math.log10(np.median(ratio))))
    return min(digits, MOST_DIGITS)
