"""The files of an archive: one is analysed, and those that are alike reuse the analysis.

A file is alike if its variables, their attributes and its labels are exactly those of the template,
apart from its times and its packing. Any other file, and any fault, is left to the ordinary steps.
"""

import contextlib
import dataclasses
from collections import Counter
from collections.abc import Collection, Hashable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xrextremes.core.calendars import holds_dates
from xrextremes.core.geography import find_positions
from xrextremes.core.notices import noting
from xrextremes.core.results import referenced_names
from xrextremes.io.reading.backends import open_source
from xrextremes.io.reading.chunks import decoded
from xrextremes.io.reading.common_form import Part, parts_of, time_axes, with_variables
from xrextremes.io.reading.dates import decode_dates, has_time_units
from xrextremes.io.reading.decoding import PACKING, Decoder
from xrextremes.io.reading.detection import NETCDF
from xrextremes.io.reading.headers import Header, fingerprint
from xrextremes.io.reading.labels import with_labels
from xrextremes.io.reading.options import ReadOptions
from xrextremes.io.reading.selection import Axes
from xrextremes.io.reading.sources import Source
from xrextremes.io.reading.versions import VERSION
from xrextremes.sampling.time.bounds import bounds_of, is_summed

# The attributes whose values may differ from file to file, for fields and for times.
_FREE_OF_FIELDS = ("scale_factor", "add_offset", "actual_range", "history")
_FREE_OF_TIMES = ("units", "actual_range", "begin_date", "begin_time")
# The global attributes that steer the steps for one file. Joining checks the others in every file.
_STEERING = ("coordinates", "featureType", "xrextremes_stage", "xrextremes_format")
_STATION_MARKS = {"cf_role", "instance_dimension", "sample_dimension"}


@dataclass
class Templates:
    """The steps for each file of one opening: by a template if there is one, else as usual."""

    options: ReadOptions
    _labelled: dict[Source, "_Template | None"] = field(default_factory=dict)
    _latest: dict[tuple[str, ...], "_Template"] = field(default_factory=dict)  # by variables' names

    def open(self, source: Source, stack: contextlib.ExitStack) -> list[xr.Dataset]:
        """One of several files. The ordinary steps meet any fault again, and explain it."""
        header = None
        if source.kind == NETCDF and not (self.options.station or self.options.quality):
            with contextlib.suppress(Exception):
                header = Header.of(source)
        if header is None:
            return open_source(source, self.options, stack, may_skip=True)
        stack.enter_context(contextlib.closing(header.manager))  # a callback can't be pickled
        names = tuple(header.variables)
        with contextlib.suppress(Exception):
            template = self._latest.get(names)
            if template is not None and (data := template.labelled(header)) is not None:
                self._labelled[source] = template
                return [data]
        (data,) = open_source(source, self.options, stack)
        is_same_file = all(x.encoding[VERSION] == header.version for x in data.variables.values())
        if is_same_file and "xrextremes_stage" not in data.attrs:
            with contextlib.suppress(Exception):
                data, self._labelled[source] = with_labels(source, data), None
                if (template := _Template.of(header, data)) is not None:
                    self._labelled[source] = self._latest[names] = template
        header.manager.close()
        return [data]

    def with_labels(self, source: Source, data: xr.Dataset) -> xr.Dataset:
        return data if source in self._labelled else with_labels(source, data, self.options.station)

    def time_axes(self, source: Source, data: xr.Dataset) -> Axes:
        template = self._labelled.get(source)
        return time_axes(data) if template is None else template.axes

    def parts_of(
        self, source: Source, data: xr.Dataset, chosen: Collection[Hashable] | None, axes: Axes
    ) -> list[Part]:
        template = self._labelled.get(source)
        if template is not None and template.part is not None:
            return [_part_like(template.part, source, data, template.axis, self.options)]
        with noting() as warnings:
            parts = list(parts_of(source, data, self.options, chosen, axes))
        if template is not None and parts and not warnings:  # which each file has to give
            template.part = parts[0]
        return parts


@dataclass(eq=False)
class _Template:
    """A file whose series lie on fixed cells, along a single axis of dates."""

    data: xr.Dataset  # with its labels
    axes: Axes
    axis: str
    times: dict[str, Decoder]  # the axis and its bounds
    fields: list[str]  # the series, and other arrays of numbers that are no labels
    shared: list[str]  # the labels and scalars, whose values are compared
    fingerprint: Any = None
    part: Part | None = None  # of the first of its files that is selected

    @classmethod
    def of(cls, header: Header, data: xr.Dataset) -> "_Template | None":
        axes, declared = time_axes(data), header.variables
        if len(axes) != 1 or not _is_plain(data, axis := str(next(iter(axes)))):
            return None
        times = {
            name: Decoder.of(declared[name].dtype, declared[name].attrs, valid_range=False)
            for name in (axis, *referenced_names(data.variables[axis], "bounds"))
            if name in declared
        }
        numbers = (name for name, x in data.data_vars.variables.items() if x.dtype.kind in "iuf")
        fields = [str(name) for name in numbers if data.variables[name].ndim]
        # ERA5 names the version of each row, in text that nothing reads.
        if "expver" in data.variables and data["expver"].dtype.kind in "OSU":
            data = data.drop_vars(["expver"] if data["expver"].dims == data[axis].dims else [])
        shared = [str(name) for name in data.variables if name not in (*times, *fields)]
        if any(data[axis].dims[0] in declared[name].dims for name in shared):
            return None
        template = cls(data, axes, axis, times, fields, shared)
        template.fingerprint = template._fingerprint(header, header.values(shared))
        return template

    def _fingerprint(self, header: Header, values: dict[str, NDArray]) -> Any:
        """All that the analysis depends on."""
        free = dict.fromkeys(self.fields, _FREE_OF_FIELDS) | dict.fromkeys(
            self.times, _FREE_OF_TIMES
        )
        return (
            header.sizes | dict.fromkeys(header.variables[self.axis].dims),
            [x.fingerprint(free.get(name, ())) for name, x in header.variables.items()],
            [fingerprint(header.attrs.get(key)) for key in _STEERING],
            [fingerprint(values[name]) for name in self.shared],
        )

    def labelled(self, header: Header) -> xr.Dataset | None:
        """What `with_labels` would make of another file, or None if that file is not alike."""
        values = header.values([*self.times, *self.shared])
        if self._fingerprint(header, values) != self.fingerprint:
            return None
        own = header.unread(self.fields)
        for name, variable in own.items():
            like = self.data.variables[name]
            if "coordinates" in like.encoding:  # xarray moves this attribute when it opens a file
                variable.encoding["coordinates"] = like.encoding["coordinates"]
            variable.attrs = {key: variable.attrs[key] for key in like.attrs}
        for name, decoder in self.times.items():
            dims, _, _, attrs = header.variables[name]
            dates = _all_dates(values[name], decoder, header.variables[self.axis].attrs | attrs)
            if dates is None:
                return None
            kept = {k: x for k, x in attrs.items() if k not in ("units", "calendar", *PACKING)}
            own[name] = xr.Variable(dims, dates, kept, fastpath=True)
        attrs = {
            k: x for k, x in header.attrs.items() if k != "coordinates" or k in self.data.attrs
        }
        return with_variables(self.data, own, attrs)


def _is_plain(data: xr.Dataset, axis: str) -> bool:
    """Whether the common form leaves the rows and the cells of the series as they are stored."""
    times, variables = data.variables[axis], data.variables.values()
    if times.ndim != 1 or not holds_dates(times) or "expver" in data.dims:
        return False
    owners = Counter(x for own in variables for x in referenced_names(own, "bounds", "climatology"))
    for name in set(referenced_names(times, "bounds")) & set(data.variables):
        if owners[name] > 1 or data[name].ndim != 2:
            return False
    used = {dim for x in data.data_vars.values() if times.dims[0] in x.dims for dim in x.dims}
    if find_positions(data.coords) and not find_positions(data.coords, used):
        return False  # whether such positions belong to the rows depends on the number of rows
    is_marked = any(str(name).startswith("__") for name in data.variables)
    return not is_marked and all(x.size and not _STATION_MARKS & x.attrs.keys() for x in variables)


def _all_dates(stored: NDArray, decoder: Decoder, attrs: dict[str, Any]) -> NDArray | None:
    """None if a time is missing."""
    stored = decoder.as_stored(stored)
    fills = [x for x in (*decoder.missing, decoder.unwritten) if x is not None]
    if not has_time_units(attrs) or any(np.any(stored == x) for x in fills):
        return None
    dates, known = decode_dates(decoder.unpack(stored), attrs)
    return dates if known.all() else None


def _part_like(
    first: Part, source: Source, data: xr.Dataset, axis: str, options: ReadOptions
) -> Part:
    """The cells of `first`, with another file's own times, series and global attributes."""
    like = first.data.variables
    series = {x: decoded(source, x, data.variables[x], options, False) for x in first.series}
    for name, variable in series.items():
        variable.dims = like[name].dims
    steps = {name: x.encoding["packing_step"] for name, x in series.items()}
    bounds, starts = bounds_of(data, axis), {}
    if bounds is not None:
        starts = {name: bounds[:, 0] for name, x in series.items() if is_summed(x.attrs)}
    times = xr.Variable("time", data.variables[axis].values, like["time"].attrs, fastpath=True)
    data = with_variables(first.data, series | {"time": times}, data.attrs)
    return dataclasses.replace(
        first, source=source, data=data, steps=steps, bounds=bounds, starts=starts
    )
