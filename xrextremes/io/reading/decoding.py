"""From stored numbers to values: what is missing, how it is packed, and what can't be data.

The rules are those of CF and of the netCDF4 library. Attributes of another type than they should
have, which that library ignores, are read by what they must mean.
"""

import functools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import netCDF4
import numpy as np
from numpy.typing import NDArray

from xrextremes.core.cells import dense
from xrextremes.core.notices import OutOfRange
from xrextremes.kernels.sampling import survey

PACKING = ("scale_factor", "add_offset", "_FillValue", "missing_value", "_Unsigned")
RANGE = ("valid_range", "valid_min", "valid_max")
# Numbers that stand for a missing value where they are repeated, and far from all others.
_CODES = np.array(
    [99, 99.9, 99.99, 99.999, 99.9999, 999, 999.9, 999.99, 9999, 9999.9, 32767, 32768, 65535]
)
_NEAR_STEPS = 3000  # of 16 bits: packing that uses its whole range has values this near its ends


def _numbers(value: Any) -> NDArray:
    """An attribute's numbers in their own type, even if they were written as text."""
    array = np.ravel([] if value is None else value)
    if array.dtype.kind in "iuf":
        return array
    try:
        words = " ".join(array.astype(str)).replace(",", " ").split()
        return np.array([float(word.rstrip("fd") if word[0] != "i" else word) for word in words])
    except ValueError:
        return np.empty(0)


@dataclass(frozen=True)
class Decoder:
    stored: np.dtype  # unsigned, if the file says so
    dtype: np.dtype
    scale: Any  # None without one; else in the attribute's own type, which sets the rounding
    offset: Any
    missing: tuple[Any, ...]  # stored values
    unwritten: Any  # NetCDF's default fill value, if it applies
    limits: tuple[Any, Any] | None  # the valid range, in stored values
    declared: str  # that range, as the file gives it
    undeclared: tuple[float, ...]  # the user's fill values
    may_hold_codes: bool

    @classmethod
    def of(
        cls,
        dtype: np.dtype,
        attrs: Mapping[Any, Any],
        *,
        is_netcdf: bool = True,
        fill_values: Any = (),
        valid_range: bool = True,
        has_gaps: bool = False,
    ) -> "Decoder":
        """`has_gaps` makes room for NaN in integers that declare no missing value."""
        on_disk = stored = dtype.newbyteorder("=")
        if stored.kind in "iu" and "_Unsigned" in attrs:
            is_unsigned = str(attrs["_Unsigned"]).lower() == "true"
            stored = np.dtype(f"{'u' if is_unsigned else 'i'}{stored.itemsize}")
        scale, offset = (next(iter(_numbers(attrs.get(key))), None) for key in PACKING[:2])
        packing = _Packing(on_disk, stored, 1.0 if scale is None else scale, offset or 0.0)
        missing = [x for key in PACKING[2:4] for x in packing.missing(_numbers(attrs.get(key)))]
        unwritten = None
        # In bytes every value may be data, and with `_Unsigned` the default lies among the data.
        if is_netcdf and "_FillValue" not in attrs and stored == on_disk and stored.itemsize > 1:
            unwritten = stored.type(netCDF4.default_fillvals[stored.str[1:]])
        limits = packing.limits(attrs) if valid_range else None
        keys = RANGE[:1] if RANGE[0] in attrs else [key for key in RANGE if key in attrs]
        declared = ", ".join(f"{key} = {np.asarray(attrs[key]).tolist()}" for key in keys)
        is_masked = bool(missing or limits or len(fill_values) or has_gaps)
        return cls(
            stored,
            _decoded_type(stored, scale, offset, is_masked),
            scale,
            offset,
            tuple(missing),
            unwritten,
            limits,
            declared if valid_range else "",
            tuple(fill_values),
            not {"flag_values", "flag_masks", "flag_meanings"} & set(attrs),
        )

    @property
    def step(self) -> float:
        """Between two values that the packing can hold. Floats have none, whatever their scale."""
        is_packed = self.stored.kind in "iu" and self.scale is not None
        return abs(float(self.scale)) if is_packed else 0.0

    def unpack(self, stored: NDArray, copy: bool = True) -> NDArray:
        values = stored.astype(self.dtype, copy=copy)
        if self.scale is not None and self.scale != 1:
            values *= self.scale
        if self.offset:
            values += self.offset
        return values

    def as_stored(self, chunk: Any) -> NDArray:
        chunk = np.asarray(chunk)
        return chunk.astype(chunk.dtype.newbyteorder("="), copy=False).view(self.stored)

    def decode(self, chunk: Any) -> tuple[NDArray, OutOfRange, float | None]:
        """The values, what the range removed, and a fill value that is left among them, if any."""
        stored = self.as_stored(chunk)
        if not stored.size:
            return self.unpack(stored), OutOfRange(), None
        low, high = _ends(stored)
        masks = [stored == value for value in self.missing if low <= value <= high]
        suspect, outside = None, OutOfRange()
        if self.unwritten is not None and low <= self.unwritten <= high:
            is_unwritten, is_sure = self._unwritten(stored)
            if is_sure and self.dtype.kind == "f":
                masks.append(is_unwritten)
            elif is_unwritten.any():
                suspect = float(self.unpack(np.array(self.unwritten)))
        if self.limits is not None and (low < self.limits[0] or high > self.limits[1]):
            is_outside = (stored < self.limits[0]) | (stored > self.limits[1])
            is_missing = functools.reduce(np.logical_or, masks, np.False_)
            outside = self._outside(stored[is_outside & ~is_missing])
            masks.append(is_outside)
        is_changed = bool(masks or self.undeclared or self.offset) or self.scale is not None
        values = self.unpack(stored, copy=is_changed)
        for value in self.undeclared:
            # Loosely, since people write 9.97e36 for NetCDF's 9.969209968386869e36.
            tolerance = max(abs(value) * (1e-3 if abs(value) > 1e15 else 1e-6), self.step / 2)
            masks.append(np.abs(values - value) <= tolerance)
        for mask in masks:
            np.putmask(values, mask, np.nan)
        if suspect is None or not (values == suspect).any():
            ends = _ends(values) if masks else np.sort(self.unpack(np.array([low, high])))
            suspect = self._undeclared_fill(values, *map(float, ends))
        return values, outside, suspect

    def _unwritten(self, stored: NDArray) -> tuple[NDArray, bool]:
        """Where the default fill value stands for no value, and whether that is beyond doubt.

        A packing that uses its whole range gives that number to real values too: to the single
        most extreme one, or to the many zeros of rain.
        """
        is_fill = stored == self.unwritten
        if not self.step or self.stored.itemsize > 2 or not is_fill.any():
            return is_fill, True
        where = np.flatnonzero(is_fill)
        is_one_run = len(where) > 1 and where[-1] - where[0] == len(where) - 1
        distance = np.abs(stored.astype(np.int32) - np.int32(self.unwritten))
        is_near = (distance > 0) & (distance < _NEAR_STEPS) & ~np.isin(stored, self.missing)
        if is_near.any() and not is_one_run:
            return np.zeros_like(is_fill), True
        is_highest = (self.unwritten > 0) == (self.scale > 0)
        return is_fill, len(where) > 1 or not is_highest

    def _outside(self, stored: NDArray) -> OutOfRange:
        values = self.unpack(stored)
        is_code = _is_code(stored) | _is_code(values) | (np.abs(values) >= 9e19)
        if self.stored.kind in "iu":
            is_code |= np.isin(stored, [np.iinfo(self.stored).min, np.iinfo(self.stored).max])
        values = values[~is_code]
        return OutOfRange(len(values), *map(float, _ends(values))) if len(values) else OutOfRange()

    def _undeclared_fill(self, values: NDArray, low: float, high: float) -> float | None:
        if max(-low, high) > survey.SUSPECT_MAGNITUDE:
            rows = dense(np.atleast_1d(values), np.result_type(self.dtype, np.float32))
            evidence = survey.gather_evidence(rows.reshape(-1, rows.shape[-1]))
            if survey.holds_fill_values(np.bitwise_or.reduce(evidence)):
                least, most = _ends(values[np.isfinite(values)])
                return float(most if most >= 9e19 or least > -999 else least)
        if not self.may_hold_codes or self.dtype.kind != "f" or not low <= high:
            return None
        for end, side in ((high, 1), (low, -1)):
            origin = 0.0
            is_round_and_huge = abs(end) >= 1e6 and abs(float(f"{end:.3g}") / end - 1) < 1e-6
            if not (_is_code(end) or is_round_and_huge):
                origin = float(self.offset or 0)
                number = round((end - origin) / self.scale) if self.step else 0
                if abs(number) < 9999 or not _is_code(number):
                    continue
            beyond_half = values[side * (values - origin) > abs(end - origin) / 2]
            if len(beyond_half) > 2 and (beyond_half == beyond_half[0]).all():
                return end
        return None


def _are_json_integers(attrs: Mapping[Any, Any]) -> bool:
    """Whether the limits are Zarr's integers, which have no width to tell them from stored ones."""
    limits = [attrs[key] for key in RANGE if key in attrs]
    return all(type(x) is int for own in limits for x in (own if type(own) is list else [own]))


def _ends(array: NDArray) -> tuple[Any, Any]:
    return np.fmin.reduce(array, axis=None), np.fmax.reduce(array, axis=None)


def _is_code(values: Any) -> Any:
    size = np.abs(np.asarray(values, float))
    nearest = _CODES[np.minimum(np.searchsorted(_CODES, size * (1 - 1e-6)), len(_CODES) - 1)]
    return np.abs(size - nearest) <= 1e-6 * nearest


def _decoded_type(stored: np.dtype, scale: Any, offset: Any, is_masked: bool) -> np.dtype:
    """The type that xarray decodes to, so that values are the same to the last bit."""
    if scale is None and offset is None:
        return np.result_type(stored, np.float32) if is_masked else stored
    is_single = all(isinstance(x, np.float32) for x in (scale, scale if offset is None else offset))
    is_wide = stored.kind in "iu" and stored.itemsize == 4 and offset is not None
    return np.dtype(np.float32 if is_single and not is_wide else np.float64)


@dataclass(frozen=True)
class _Packing:
    """Turns attributes into stored values, whichever type and domain they were written in."""

    on_disk: np.dtype
    stored: np.dtype
    scale: float
    offset: float

    @property
    def _span(self) -> tuple[float, float]:
        info: Any = (np.iinfo if self.stored.kind in "iu" else np.finfo)(self.stored)
        return info.min, info.max

    def _packed(self, values: NDArray) -> NDArray:
        return (values.astype(float) - float(self.offset)) / float(self.scale or 1)

    def _own_sign(self, values: NDArray) -> NDArray:
        if self.stored == self.on_disk or values.dtype.kind not in "iu":
            return values
        fits = values.astype(self.on_disk) == values
        return np.where(fits, values.astype(self.on_disk).view(self.stored), values)

    def missing(self, values: NDArray) -> list[Any]:
        with np.errstate(all="ignore"):
            if self.stored.kind == "f":
                # In single precision -99.9 is another number, and a file may mix the two.
                typed = np.array([float(str(x)) for x in values.astype(np.float32)])
                both = np.concatenate([values, typed, values.astype(np.float32)])
                return list(np.unique(both[~np.isnan(both)].astype(self.stored)))
            low, high = self._span
            found = []
            for value, packed in zip(
                self._own_sign(values).tolist(), self._packed(values), strict=True
            ):
                is_stored = low <= value <= high and value == int(value)
                if is_stored or (
                    values.dtype.kind == "f" and self.scale != 1 and low <= packed <= high
                ):
                    found.append(self.stored.type(value if is_stored else round(packed)))
            return found

    def limits(self, attrs: Mapping[Any, Any]) -> tuple[Any, Any] | None:
        """None without a range, and for one that admits nothing."""
        both = _numbers(attrs.get("valid_range"))
        given = (
            [both[:1], both[1:]] if len(both) == 2 else [_numbers(attrs.get(k)) for k in RANGE[1:]]
        )
        known = [x[:1] for x in given if len(x)]
        if not known:
            return None
        limits = np.array([
            self._own_sign(x[:1])[0] if len(x) and x[0] == x[0] else side * np.inf
            for x, side in zip(given, (-1, 1), strict=True)
        ], float)  # fmt: skip
        if not limits[0] < limits[1]:
            return None
        if self._are_unpacked(limits, {x.dtype for x in known}, _are_json_integers(attrs)):
            limits = np.sort(self._packed(limits))
            limits = np.round(limits) if self.stored.kind in "iu" else limits
        if self.stored.kind == "f":
            with np.errstate(over="ignore"):
                limits = limits.astype(self.stored)
        return limits[0], limits[1]

    def _are_unpacked(self, limits: NDArray, types: set[np.dtype], is_untyped: bool) -> bool:
        """CF gives limits the stored type and domain. With another type, either may be meant."""
        is_packed = self.stored.kind in "iu" and (self.scale != 1 or self.offset)
        if not is_packed or types <= {self.on_disk, self.stored}:
            return False
        low, high = self._span
        given = limits[np.isfinite(limits)]
        if ((given < low) | (given > high) | (given != np.round(given))).any():
            return True
        if is_untyped:
            return False
        # The stored values that each reading admits, and whether unpacked limits can be reached.
        as_packed, as_unpacked = (
            np.ptp(np.clip(x, low, high)) for x in (limits, self._packed(limits))
        )
        in_reach = (np.abs(self._packed(given)) < 1.05 * high).all()
        if in_reach and any(kind.kind == "f" for kind in types):
            return True
        is_narrow = as_packed < (high - low) / 64
        return bool(as_unpacked > as_packed and (is_narrow or (in_reach and len(given) == 1)))
