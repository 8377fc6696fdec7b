"""How the user asks for files to be read, and what the reading has found out."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from xrextremes.core import arguments
from xrextremes.core.notices import Tally, listing, notify
from xrextremes.io.reading.downloads import Downloads
from xrextremes.io.reading.periods import Period
from xrextremes.io.reading.regions import Region
from xrextremes.io.reading.selection import Selection

OVERLAP_RULES = ("error", "first", "last")
BY_FILE = "file"  # as `station`: each file is one station
Choices = Mapping[str, tuple[Any, ...]]


@dataclass
class Findings:
    """What was found in all the files. The same thing in a thousand of them is said once."""

    warnings: dict[str, list[str]] = field(default_factory=dict)  # each with its files
    remarks: dict[str, list[str]] = field(default_factory=dict)  # which only `inspect` shows
    constants: dict[str, dict[str, str]] = field(default_factory=dict)  # column, file and its value
    flags: dict[str, set[str]] = field(default_factory=dict)  # that are constant in a file
    tallies: dict[str, Tally] = field(default_factory=dict)

    def warn(self) -> None:
        for text, files in self.warnings.items():
            notify(f"{listing(files, 2)}: {text}")
        self.warnings.clear()
        for name, values in self.flags.items():
            if len(values) > 1:
                notify(
                    f"The quality flag {name!r} differs between the files "
                    f"({listing(sorted(values))}), and is not applied. Name its good values with "
                    "quality=."
                )


@dataclass(frozen=True)
class ReadOptions:
    """The arguments of `open`, checked."""

    variables: tuple[Any, ...] | None = None
    fill_values: tuple[float, ...] = ()
    valid_range: bool = True
    overlap: str = "error"
    date_format: str | None = None
    decimal: str | None = None
    station: str | None = None
    where: Choices = field(default_factory=dict)
    quality: Choices = field(default_factory=dict)
    sheets: tuple[str, ...] = ()
    selection: Selection = field(default_factory=Selection)
    is_side_file: bool = False  # such as a covariate, which shares the options of the series
    has_many_files: bool = False  # more than xarray keeps open
    findings: Findings = field(default_factory=Findings, compare=False)
    downloads: Downloads = field(default_factory=Downloads, compare=False)

    @classmethod
    def of(
        cls,
        variables: Any = None,
        *,
        fill_values: Any = None,
        valid_range: Any = True,
        overlap: Any = "error",
        date_format: Any = None,
        decimal: Any = None,
        station: Any = None,
        where: Any = None,
        quality: Any = None,
        sheet: Any = None,
        bounds: Any = None,
        start: Any = None,
        end: Any = None,
    ) -> "ReadOptions":
        sheets = () if sheet is None else _listed(sheet)
        for name, text in (
            ("date_format", date_format),
            ("station", station),
            *(("sheet", x) for x in sheets),
        ):
            if not isinstance(text, str | None):
                raise TypeError(f"{name} must be text, not {text!r:.60}.")
        if date_format is not None and "%" not in date_format:
            raise ValueError(
                f'date_format={date_format!r} has no fields. Write it as in "%d/%m/%Y %H:%M".'
            )
        return cls(
            None if variables is None else _listed(variables),
            () if fill_values is None else tuple(arguments.number_list("fill_values", fill_values)),
            arguments.flag("valid_range", valid_range),
            arguments.choice("overlap", overlap, OVERLAP_RULES),
            date_format,
            arguments.choice("decimal", decimal, (".", ",", None)),
            station,
            _choices("where", where, '{"ELEMENT": "PRCP"}'),
            _choices("quality", quality, '{"flag": [1, 2]}'),
            sheets,
            Selection(Region.of(bounds), Period.of(start, end)),
        )


def _listed(value: Any) -> tuple[Any, ...]:
    is_one = (
        isinstance(value, str) or not isinstance(value, Iterable) or getattr(value, "ndim", 1) == 0
    )
    return (value,) if is_one else tuple(value)


def _choices(name: str, given: Any, example: str) -> Choices:
    if not isinstance(given, Mapping | None) or not all(map(_listed, (given or {}).values())):
        raise TypeError(f"{name} must map each name to the values to keep, as in {example}.")
    return {str(key): _listed(values) for key, values in (given or {}).items()}


def as_numbers(values: Iterable[Any]) -> list[float]:
    """Those of the user's values that are numbers or spell one. A blank is NaN."""
    numbers = []
    for value in values:
        try:
            numbers.append(np.nan if value is None or value == "" else float(value))
        except (TypeError, ValueError):
            continue
    return numbers
