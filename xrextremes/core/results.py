"""Samples, fits and maps as Datasets that describe themselves: building one, and reading one."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xrextremes.core import arguments, associations, matching, variables
from xrextremes.core.cells import Input
from xrextremes.core.chunking import portable
from xrextremes.core.meanings import climate_year
from xrextremes.core.selections import check_selection
from xrextremes.core.units import dequantified
from xrextremes.core.version import FORMAT, __version__

SAMPLE, FIT, MAPS, DIAGNOSTIC = "sample", "fit", "maps", "diagnostic"
CALIBRATION = "calibration"
SAMPLING_CALLS = (
    "block_maxima(), as_maxima(), r_largest(), peaks(), as_peaks(), exceedances() or directional()"
)
LINKS = ("grid_mapping", "mesh", "location")
_LEVELS = ("return_level", "predictive_level", "overall_level", "design_level")


def stage_of(data: xr.Dataset | xr.DataArray) -> str | None:
    """Which step made this, or None for data from elsewhere."""
    check_format(data.attrs)
    return data.attrs.get("xrextremes_stage")


def check_format(attrs: Mapping[Any, Any], source: str = "This result") -> None:
    written = attrs.get("xrextremes_format", FORMAT)
    if not isinstance(written, int | np.integer) or written < 1:
        raise ValueError(f"{source} has a damaged xrextremes_format attribute: {written!r}.")
    if written > FORMAT:
        raise ValueError(
            f"{source} has xrextremes_format {written}, which is newer than the format {FORMAT} "
            f"that xrextremes {__version__} reads. Upgrade xrextremes to open it."
        )


def require(data: xr.Dataset | xr.DataArray, call: str, *stages: str) -> xr.Dataset:
    """The Dataset, if it is of one of these stages and still whole."""
    stage = stage_of(data)
    if stage not in stages or not isinstance(data, xr.Dataset):
        cure = {
            None: f"a raw series. First take its extremes with .ev.{SAMPLING_CALLS}",
            SAMPLE: "a sample. Call .ev.fit() first",
            CALIBRATION: "a calibration. Apply it to a fit, with fit.ev.adjust(calibration)",
        }.get(
            stage,
            f"{stage} that no longer carry their sample. Call it on the {stages[0]} that they came "
            "from",
        )
        raise ValueError(f"{call}() needs a {stages[0]}, but this is {cure}.")
    return (
        check_selection(data, stage, refitting=SAMPLE in stages) if stage in (SAMPLE, FIT) else data
    )


def place_dims(result: xr.Dataset) -> tuple[Hashable, ...]:
    """The cells' dimensions, but for those that sampling added."""
    added = (result.attrs.get("by"), "duration_statistic" in result.attrs and "duration")
    return tuple(dim for dim in result["status"].dims if dim not in added)


def inputs_of(result: xr.Dataset, *names: str) -> dict[str, Input]:
    """Variables of a result for `map_cells`: whatever `status` lacks is a core dimension."""
    cells = result["status"].dims
    if missing := [name for name in names if name not in result.variables]:
        raise ValueError(f"This result has lost {', '.join(missing)}. Keep all its variables.")
    # A result may have been transposed, so core dimensions go in an order of their own.
    first = (result.attrs.get("sample_dim"), "rank", "direction")
    inputs = {}
    for name in names:
        core = [dim for dim in result[name].dims if dim not in cells]
        core.sort(key=lambda dim: (first.index(dim) if dim in first else len(first), str(dim)))
        inputs[name] = Input(result.variables[name], tuple(core))
    return inputs


def optional_inputs(result: xr.Dataset, *names: str) -> dict[str, Input]:
    return inputs_of(result, *(name for name in names if name in result.data_vars))


def referenced_names(variable: xr.Variable, *keys: str) -> list[str]:
    """The variables that CF attributes such as `bounds` and `grid_mapping` point to."""
    text = " ".join(str(variable.attrs.get(key, variable.encoding.get(key, ""))) for key in keys)
    return [word.rstrip(":") for word in text.split()]


def mesh_parts(mesh: xr.Variable) -> list[str]:
    """The positions and the connectivity of a UGRID mesh."""
    keys = [key for key in mesh.attrs if str(key).endswith(("_coordinates", "_connectivity"))]
    return referenced_names(mesh, *keys)


@dataclass(frozen=True)
class Grid:
    """The cells of a result, and everything that passes through with them."""

    sizes: dict[Hashable, int]
    coords: xr.Dataset
    links: dict[str, str]  # the attributes that tie a map to its projection or mesh
    attrs: dict[str, Any]

    @classmethod
    def around(
        cls,
        source: xr.Dataset,
        name: Hashable,
        attrs: Mapping[Any, Any],
        without: tuple[Hashable, ...] = (),
    ) -> "Grid":
        """The grid of one variable, less some of its dimensions."""
        variable = source.variables[name]
        sizes = {dim: size for dim, size in variable.sizes.items() if dim not in without}
        kept = [key for key, coord in source.coords.items() if set(coord.dims) <= set(sizes)]
        kept += [
            key for owner in kept for key in referenced_names(source.variables[owner], "bounds")
        ]
        links: dict[str, Any] = {}
        for key in ("grid_mapping", "mesh"):
            names = referenced_names(variable, key)
            if names and all(name in source.variables for name in names):
                links[key] = variable.attrs.get(key, variable.encoding.get(key))
            kept += names
        if "mesh" in links:
            links |= {key: variable.attrs[key] for key in ("location",) if key in variable.attrs}
            kept += mesh_parts(source.variables[links["mesh"]])
        kept = [key for key in kept if key in source.variables]
        kept = [key for key in kept if not set(source.variables[key].dims) & set(without)]
        coords = source.set_coords(kept).drop_vars([k for k in source.variables if k not in kept])
        coords.encoding = {}
        return cls(sizes, coords.drop_attrs(deep=False), links, dict(attrs))

    @classmethod
    def of(cls, result: xr.Dataset, without: tuple[Hashable, ...] = ()) -> "Grid":
        return cls.around(result, "status", result.attrs, without)

    def result(
        self,
        stage: str,
        data: Mapping[str, xr.Variable],
        coords: Mapping[Any, Any] | None = None,
        **attrs: Any,
    ) -> xr.Dataset:
        """A described Dataset on this grid. Attributes that are None are left out."""
        coords = {
            name: values if isinstance(values, xr.Variable) else xr.Variable(name, values)
            for name, values in (coords or {}).items()
        }
        own = {*data, *coords, *(dim for variable in data.values() for dim in variable.dims)}
        if clash := (own - set(self.sizes) | set(data) | set(coords)) & set(self.coords.variables):
            name = str(min(clash, key=str))
            raise ValueError(
                f"The input's coordinate {name!r} has the name of something in the result. "
                f"Rename it first: .rename({name}='my_{name}')."
            )
        merged = self.attrs | attrs
        described = {
            name: self._describe(name, variable, merged) for name, variable in data.items()
        }
        for variable in described.values():
            if set(self.sizes) <= set(variable.dims):
                variable.attrs |= self.links
        labels = {name: self._describe(name, label, merged) for name, label in coords.items()}
        result = self.coords.assign_coords(labels).assign(described)
        merged |= {
            "xrextremes_stage": stage,
            "xrextremes_format": FORMAT,
            "xrextremes_version": __version__,
        }
        result.attrs = {key: value for key, value in merged.items() if value is not None}
        return portable(result)

    @staticmethod
    def _describe(name: str, variable: xr.Variable, attrs: Mapping[str, Any]) -> xr.Variable:
        subject = attrs.get("source_long_name") or attrs.get("source_variable") or "the series"
        if name.startswith(_LEVELS):
            subject = f"{subject} {climate_year(attrs)}".strip()
        own = {key: value for key, value in variable.attrs.items() if key not in LINKS}
        described = variable.copy(deep=False)
        of_name = variables.attributes(name, subject, attrs.get("source_units"))
        of_name |= associations.variable_attributes(name, attrs, "event" in variable.dims)
        described.attrs = of_name | variables.flags_of(name) | own
        described.encoding = {}
        return described

    def named(self, value: Any) -> Any:
        """A map with these cells' names for its dimensions, and anything else as it is."""
        if not isinstance(value := dequantified(value), xr.DataArray):
            return value
        return matching.with_names_of(self.sizes, self.coords, rename_reserved(value))

    def other_labels(self, value: xr.DataArray) -> dict[Hashable, xr.Variable]:
        """The labels of a map's dimensions that are not the cells', such as its return periods."""
        known = {*self.sizes, *self.coords.coords}
        return {x: value[x].variable for x in value.dims if x in value.coords and x not in known}

    def align(self, name: str, value: Any, extra: tuple[Hashable, ...] | None = ()) -> xr.Variable:
        """A number, or a map on these cells, as a variable whose labels have been matched.

        A map may also have the dimensions in `extra`, or any others if that is None.
        """
        if not isinstance(value := self.named(value), xr.DataArray):
            if np.ndim(value):
                raise TypeError(
                    f"{name} must be a number or a DataArray, so that its values can be matched to "
                    "the cells."
                )
            return xr.Variable((), arguments.number(name, value))
        if value.dtype.kind not in "iufb":
            raise TypeError(f"{name} must hold numbers, not {value.dtype}.")
        return matching.on_cells(name, value, self.sizes, self.coords, extra)


def rename_reserved(data: Any) -> Any:
    """Move an input's coordinates out of the way of names that every fit uses."""
    taken = variables.RESERVED & {*data.dims, *data.coords}
    return data.rename({name: f"cell_{name}" for name in taken}) if taken else data
