"""The one place where the lower tail becomes the upper one, and back.

Samplers, models and diagnostics only know extremes that are high. Results are stored in the data's
own sign, so whatever passes between the two is turned here, by its name.
"""

import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from xrextremes.core import arguments
from xrextremes.core.cells import Arrays, Input, Output, map_cells

Values = TypeVar("Values")
# What changes sign with the data, whatever the model.
_SIGNED = frozenset(
    {"extremes", "threshold", "level", "endpoint", "return_level", "level_change", "design_level"}
    | {
        "simulated",
        "trend",
        "predictive_level",
        "overall_level",
        "intensity_change",
        "observed_extreme",
        "adjustment_pivot",
    }
)
_OTHER_BOUND = {"lower": "upper", "upper": "lower"}


@dataclass(frozen=True)
class Tail:
    is_lower: bool = False
    signed: frozenset[str] = frozenset()  # a model's own variables that change sign
    signed_coefficients: tuple[bool, ...] = ()  # in the order of its `covariance`

    @classmethod
    def named(cls, name: str) -> "Tail":
        return cls(arguments.choice("tail", name, ("upper", "lower")) == "lower")

    def turn(self, values: Values) -> Values:
        """From the data's sign to that in which extremes are high, or back."""
        return -values if self.is_lower else values  # type: ignore[operator]

    def turn_all(self, arrays: Arrays) -> Arrays:
        if not self.is_lower:
            return arrays
        signs, signed = np.where(self.signed_coefficients, -1.0, 1.0), _SIGNED | self.signed
        turned = dict(arrays)
        for name, array in arrays.items():
            base, _, bound = name.rpartition("_")
            if name in signed:
                turned[name] = -array
            elif base in signed and bound in _OTHER_BOUND:
                turned[name] = -arrays[f"{base}_{_OTHER_BOUND[bound]}"]
            elif name == "coefficients":
                turned[name] = array * signs
            elif name in ("covariance", "naive_covariance"):
                turned[name] = array * np.outer(signs, signs)
        return turned

    def map_cells(
        self,
        function: Callable[..., Arrays],
        inputs: Mapping[str, Input],
        outputs: Mapping[str, Output],
        **options: Any,
    ) -> dict[str, xr.Variable]:
        """`map_cells` for a function that works in the upper tail."""
        if self.is_lower:
            function = functools.partial(_in_lower_tail, self, function)
        return map_cells(function, inputs, outputs, **options)


def _in_lower_tail(tail: Tail, function: Callable[..., Arrays], /, **arrays: Any) -> Arrays:
    return tail.turn_all(function(**tail.turn_all(arrays)))
