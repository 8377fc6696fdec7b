"""A decision of `atlas`: the options that it sets, and its reason in words."""

import calendar
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import xarray as xr

Data = xr.DataArray | xr.Dataset
# Those of all steps together, under the names that both the accessor and the command have for them.
Options = Mapping[str, Any]


class UnsettledError(ValueError):
    """The data don't settle something, so the user must."""


@dataclass(frozen=True)
class Choice:
    topic: str
    words: str
    options: Options = field(default_factory=dict)


def options_of(choices: Iterable[Choice]) -> dict[str, Any]:
    return {name: value for choice in choices for name, value in choice.options.items()}


def as_asked(topic: str, given: Options, *names: str) -> Choice | None:
    """The choice that the user has made, by giving any of these options."""
    if not (named := [name for name in names if name in given]):
        return None
    return Choice(topic, f"This was set by the option {in_prose(named)}.")


def in_prose(items: Iterable[Any]) -> str:
    """
    >>> in_prose([1980, 2014, 2020])
    '1980, 2014 and 2020'
    """
    *others, last = map(str, items)
    return " and ".join(filter(None, [", ".join(others), last]))


def month_name(month: int) -> str:
    return calendar.month_name[month]
