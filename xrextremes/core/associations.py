"""The variables that a sample keeps at each storm's peak, as its attributes describe them.

The description is in the global attributes, because joining and pooling drop those of variables.
"""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import xarray as xr

ASSOCIATED = "associated"  # the attribute that lists their names, and the start of each variable
DEGREE = "degree"
RANGE = 0.9  # the share of storms between the bounds of an associated value
ENDINGS = ("", "_lower", "_upper", "_caution")  # of each one's variables in maps
_DESCRIBED = ("units", "long_name", "source")


class Association(NamedTuple):
    name: str
    units: str | None = None
    long_name: str | None = None
    source: str | None = None  # its variable in the input, if it was given by name

    @property
    def variable(self) -> str:
        return f"{ASSOCIATED}_{self.name}"

    @property
    def is_direction(self) -> bool:
        return self.units == DEGREE

    @property
    def subject(self) -> str:
        return self.long_name or self.name


def described_by(attrs: Mapping[Any, Any]) -> list[Association]:
    return [
        Association(name, *(attrs.get(f"{ASSOCIATED}_{name}_{key}") for key in _DESCRIBED))
        for name in str(attrs.get(ASSOCIATED, "")).split()
    ]


def associations_in(result: xr.Dataset) -> list[Association]:
    """Those whose values the result has."""
    return [x for x in described_by(result.attrs) if x.variable in result.data_vars]


def associated_variables(result: xr.Dataset) -> list[str]:
    """The names of their variables: one each in a sample or a fit, and four each in maps."""
    names = (x.variable + ending for x in associations_in(result) for ending in ENDINGS)
    return [name for name in names if name in result.data_vars]


def attributes_of(associations: Iterable[Association]) -> dict[str, str | None]:
    named = {x.name: x for x in associations}
    return {ASSOCIATED: " ".join(named) or None} | {
        f"{x.variable}_{key}": getattr(x, key) for x in named.values() for key in _DESCRIBED
    }


def variable_attributes(name: str, attrs: Mapping[Any, Any], is_sample: bool) -> dict[str, str]:
    """Empty for a variable that belongs to no association."""
    for own in described_by(attrs):
        share = f"{RANGE:.0%} range of the {own.subject} in storms of the return level"
        texts = [
            f"median {own.subject} in storms of the return level",
            *(f"{end} end of the {share}" for end in ("lower", "upper")),
            f"why the associated {own.subject} needs care",
        ]
        if is_sample:
            texts[0] = f"{own.subject} at the storm's peak"
        for ending, text in zip(ENDINGS, texts, strict=True):
            if name == own.variable + ending:
                has_units = own.units is not None and ending != "_caution"
                return {"long_name": text} | ({"units": str(own.units)} if has_units else {})
    return {}
