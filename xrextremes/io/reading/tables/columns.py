"""A table as a Dataset: which columns are the station, a position or a series."""

import csv
import re
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from xrextremes.core.geography import is_coordinate, is_position
from xrextremes.core.notices import listing, notify
from xrextremes.io.reading.chunks import ReadOptions
from xrextremes.io.reading.sources import Source
from xrextremes.io.reading.tables import times
from xrextremes.io.reading.tables.layout import DATE, YEAR, decode_text, find_layout
from xrextremes.io.reading.tables.numbers import MISSING, NUMBER
from xrextremes.io.reading.tables.time_columns import TimedColumns
from xrextremes.sampling.places import STATION_NAME
from xrextremes.sampling.series import COLUMNS

_NAMES_OF_STATIONS = "id|name|location|place|ort|num_poste|stationsname"
_FLAG = re.compile(r"(?i)(\w+[ _])?(q[cn]?|flags?|quality|status|code)([ _]\w+)?")


def read_table(source: Source, options: ReadOptions, variables: list[Any] | None) -> xr.Dataset:
    """Each column of numbers as a variable along `time`, `year`, or else `row`."""
    text = decode_text(source.local().read_bytes())
    if variables and not any(
        str(x) in text or re.match(r"value|column_|\w+_speed", str(x)) for x in variables
    ):
        return xr.Dataset()  # such as the metadata in an archive, which need not be a table
    try:
        layout = find_layout(text)
        data, notes = _Table(layout, options).dataset(variables)
    except times.DateError as error:
        line = layout.cells.index[error.row]
        shown = layout.delimiter.join(layout.cells.loc[line])[:60]
        raise ValueError(f"The date in line {line} of {source}, {shown!r}, {error}.") from None
    except (ValueError, csv.Error) as error:
        raise ValueError(f"{source} can't be read as a table: {error}.") from None
    if layout.left_out:
        notes.append(
            f"These lines hold no date or data, and are left out: {listing(layout.left_out)}"
        )
    for note in notes:
        notify(f"{source}: {note}.")
    return data


def _one_spelling(names: pd.Series) -> NDArray:
    """Names that differ only in case, spacing or a last full stop are one station's."""
    first: dict[str, str] = {}
    spelled = {
        name: first.setdefault(" ".join(name.casefold().split()).rstrip("."), name)
        for name in names.value_counts().index
    }
    return names.map(spelled).to_numpy(str)


class _Table(TimedColumns):
    def dataset(self, variables: list[Any] | None) -> tuple[xr.Dataset, list[str]]:
        for i in list(self.numbers):  # row numbers, unless they are all the labels there are
            is_count = self.numbers[i][0] in (0, 1) and (np.diff(self.numbers[i]) == 1).all()
            if (
                is_count
                and len(self.numbers) + len(self._of_kind("date")) > 2
                and len(self.cells) > 2
                and not self._named(YEAR, [i])
                and not self._named(DATE, [i])
            ):
                self._take(i)
        dim, labels = self._times()
        coords: dict[Hashable, Any] = {} if labels is None else {dim: labels}
        if labels is not None and (stations := self._stations(labels)) is not None:
            coords["station"] = (dim, _one_spelling(stations), {"cf_role": "timeseries_id"})
        elif labels is not None and not self.has_days and pd.Index(labels).has_duplicates:
            # Several values in a year or a month, and no days: a list of events.
            years = labels if dim == "year" else pd.DatetimeIndex(labels).year
            dim, coords = "row", {"year": ("row", np.asarray(years))}
        for column in self._named("units?|einheit", self._of_kind("text")):
            if len(units := self.cells[column].unique()) > 1 and "station" not in coords:
                raise ValueError(f"its rows have different units, {listing(units)}. Convert them")
            self.units = [own or (units[0] if len(units) == 1 else "") for own in self.units]
        series = {}
        for i in [i for i in self.unused if i in self.numbers or self._is_blank_series(i)]:
            name = self.names[i] or ("value" if len(self.unused) == 1 else f"column_{i + 1}")
            if self.names.count(name) > 1 or self.layout.names[i] in (variables or ()):
                name = self.layout.names[i]
            name += "_column" * (name in coords)
            if name in series:
                raise ValueError(f"two columns are called {name!r}. Rename one")
            values = self.numbers.get(i, np.full(len(self.cells), np.nan))
            if variables is None or name in variables:
                self._check_numbers(i, name, values)
            series[name] = (dim, values, self._attributes(i))
        if not series:
            raise ValueError("it has no column of numbers beside its times")
        return xr.Dataset(series, coords, {COLUMNS: 1}), self.notes

    def _is_blank_series(self, column: int) -> bool:
        """A station without a value is still a station, if its neighbours in the table are."""
        return (
            self.layout.kinds[column] == "empty"
            and bool(self.names[column])
            and sum(i in self.numbers for i in self.unused) > 1
        )

    def _check_numbers(self, column: int, name: str, values: NDArray) -> None:
        """Mends the words that agencies put for a trace of rain, and for no value."""
        cells = self.cells[column]
        for line, text in cells[np.isnan(values)].drop_duplicates().items():
            if text.lower() in ("t", "tr", "trace"):
                values[cells == text] = 0.0
                self.notes.append(f"{text!r} in {name!r} was read as a trace, and so as 0")
            elif text.isalpha() and not MISSING.fullmatch(text):
                self.notes.append(f"{text!r} in {name!r} was read as missing")
            elif not MISSING.fullmatch(text):
                raise ValueError(
                    f"{text!r} in line {line} is not a number like the rest of {name!r}. Correct "
                    "it, or leave the cell empty"
                )

    def _attributes(self, column: int) -> dict[str, Any]:
        attrs: dict[str, Any] = {"units": self.units[column]} if self.units[column] else {}
        if self.layout.names[column] != self.names[column]:
            attrs["heading"] = self.layout.names[column]
        if _FLAG.fullmatch(self.names[column]):
            attrs["standard_name"] = "quality_flag"
        for row in self.layout.below_header:
            text = row[column] if column < len(row) else ""
            kind = next(
                (k for k in ("latitude", "longitude") if is_coordinate(k, row[0], {})), None
            )
            if kind and NUMBER.fullmatch(text):
                attrs[kind] = float(text.replace(",", "."))
            elif not re.fullmatch(r"-*|[\d.,]+[sdn]?", text):  # nor USGS's widths, such as 14n
                attrs.setdefault("units", text.strip("()[]"))
        return attrs

    def _stations(self, labels: NDArray) -> pd.Series | None:
        """Whose each row is: by a column's name, or by what tells equal times apart."""
        repeats = pd.Index(labels).duplicated().sum()
        named = self._named(STATION_NAME, self.unused) + self._named(
            _NAMES_OF_STATIONS, self.unused
        )
        candidates = {i: self.cells[i] for i in named + self._of_kind("text")}
        positions = [i for i in self.numbers if is_position(self.names[i], xr.Variable((), 0))]
        if len(positions) == 2:
            candidates[-1] = self.cells[positions[0]] + " " + self.cells[positions[1]]
        for column, names in candidates.items() if len(self.unused) > 1 else ():
            left = pd.MultiIndex.from_arrays([labels, names]).duplicated().sum()
            # Numbers under a heading such as "gauge" may as well be measurements.
            is_identifier = column in named and (
                column not in self.numbers
                or re.search("(?i)id|code|n[or]|num", self.names[column])
                or (names != names.shift()).sum() == names.nunique()
            )
            if (is_identifier or left < 0.01 * repeats) and 2 * names.nunique() <= len(labels):
                self.unused = [i for i in self.unused if i not in (column, *named)]
                return names
        return None
