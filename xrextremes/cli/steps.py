"""From the command's options to the accessor's calls. Nothing here computes."""

import inspect
from typing import Any

import xarray as xr

from xrextremes.accessor import Extremes
from xrextremes.cli import side_files
from xrextremes.cli.options import Settings
from xrextremes.core.commands import SAMPLERS, flag
from xrextremes.core.notices import notify
from xrextremes.core.results import FIT, SAMPLE, stage_of
from xrextremes.core.units import conversion, is_difference
from xrextremes.io.reading.opening import open_files
from xrextremes.models.registry import FAMILIES
from xrextremes.models.spec import COVARIATE_ROLES
from xrextremes.models.years import without_years
from xrextremes.sampling.associated import by_name
from xrextremes.sampling.columns import station_columns
from xrextremes.sampling.components import origin_of, speed_of
from xrextremes.sampling.extension.saved import Saved
from xrextremes.sampling.series import choose_variable

PERIODS = (10, 50, 100)


def reading_options(settings: Settings) -> dict[str, Any]:
    options = {{"fill_value": "fill_values"}.get(k, k): x for k, x in settings["reading"].items()}
    for key in {"where", "quality"} & set(options):
        pairs, options[key] = options[key], {}
        for name, values in pairs:
            options[key].setdefault(name, []).extend(values)
    return options


def with_maps(settings: Settings, section: str, *keys: str) -> dict[str, Any]:
    """A section's options, with those that name a file read from it."""
    return {
        key: side_files.read_variable(x, reading_options(settings))
        if key in keys and isinstance(x, str)
        else x
        for key, x in settings[section].items()
    }


def associated_in(settings: Settings) -> dict[str, str]:
    """The variable of each --associated, by its name in the maps."""
    named: dict[str, str] = {}
    for text in settings["sample"].get("associated", ()):
        name, _, variable = text.rpartition("=")
        own = by_name({name: variable} if name else variable)
        if own.keys() & named.keys():
            raise ValueError(
                f"--associated {text} repeats a name. Give each variable its own name, as NAME=VAR."
            )
        named |= own
    return named


def sample_options(settings: Settings) -> dict[str, Any]:
    options = with_maps(settings, "sample", "threshold", "years")
    return options | ({"associated": associated_in(settings)} if "associated" in options else {})


def _are_durations_for_levels(data: xr.Dataset, settings: Settings) -> bool:
    """Maxima that exist already have their durations, and only a law of them can take others."""
    is_taken = stage_of(data) is not None or "duration_dim" in settings["sample"]
    model = settings["fit"].get("model", data.attrs.get("model"))
    joins = [x.joined_dim for x in FAMILIES.values() for own in x.models if own.name == model]
    return is_taken and "durations" in settings["sample"] and "duration" in joins


def _companions(options: dict[str, Any]) -> list[str]:
    """The variables that are read beside the series."""
    angles = [x for key in ("direction", "by") if isinstance(x := options.get(key), str)]
    return [
        x for x in (*angles, *options.get("associated", {}).values()) if x != options.get("var")
    ]


def _in_units(data: xr.Dataset, options: dict[str, Any], units: str) -> xr.Dataset:
    """The chosen series converted. With --durations, the units may be those of a rate's totals."""
    others, var = data.drop_vars(_companions(options), errors="ignore"), options.get("var")
    names = ([] if var else station_columns(others)) or [
        choose_variable(others, var, needs_time=False)
    ]
    is_summed = "durations" in options and options.get("statistic", "sum") == "sum"
    return data.assign({name: _converted(data[name], units, is_summed) for name in names})


def _converted(series: xr.DataArray, units: str, is_summed: bool) -> xr.DataArray:
    own = series.attrs.get("units")
    factor = conversion(own, units) if own else (1.0, 0.0)
    if factor is None and is_summed and conversion(own, f"{units}/h"):
        return _converted(series, f"{units}/h", False)
    if factor is None:
        cure = "Give units of the same quantity, or correct the units in the file."
        if conversion(own, f"{units}/h"):
            cure = (
                f"The data are a rate: give units such as {units}/day, or take totals with "
                "--durations."
            )
        elif conversion(f"{own}/h", units):
            cure = (
                "The data are the amount in each time step, not a rate. Give the units of an "
                "amount."
            )
        raise ValueError(f"The data are in {own!r}, which can't be converted to {units!r}. {cure}")
    slope, offset = factor
    if offset and is_difference(series.name, series.attrs):
        offset = 0.0
        if "units_metadata" not in series.attrs:
            notify(
                f"By its name, {series.name!r} is a difference of temperatures, so it was "
                'converted without an offset. If not, set its units_metadata to "temperature: '
                'on_scale".'
            )
    values = series.data if (slope, offset) == (1, 0) else series.data * slope + offset
    return series.copy(data=values, deep=False).assign_attrs(units=units)


def sample_step(data: xr.Dataset, settings: Settings) -> xr.Dataset:
    sample, asked = _sample(data, settings), dict(settings["questions"])
    if years := settings["sample"].get("drop_years"):
        if stage_of(sample) != SAMPLE:
            raise ValueError("--drop-years needs a sample, and not a saved fit or --sensitivity.")
        sample = without_years(sample, years)
    if "compare_members" not in asked:
        return sample
    dim, rate = asked.pop("compare_members"), asked.pop("false_discovery_rate", 0.05)
    if unused := [flag(key) for key in (*asked, *settings["fit"], *settings["levels"])]:
        raise ValueError(f"--compare-members fits nothing, so {', '.join(unused)} can't apply.")
    return Extremes(sample).compare_members(dim, false_discovery_rate=rate)


def _with_speed(data: xr.Dataset, options: dict[str, Any]) -> xr.Dataset:
    """With the speed of the components that the options name, as their `var`."""
    if not {"u", "v"} <= options.keys() or "var" in options:
        return data
    u, v = data[options.pop("u")], data[options.pop("v")]
    if options.get("by") == "direction":
        options["by"] = u.copy(data=origin_of(u, v, data).data).drop_attrs(deep=False)
    options["var"] = "speed"
    return data.assign(speed=speed_of(u, v))


def prepared(data: xr.Dataset, settings: Settings) -> tuple[xr.Dataset, dict[str, Any]]:
    """The data with their speed and in their units, and the sampling options that are left."""
    options = sample_options(settings)
    data = _with_speed(data, options)
    if "units" in options:
        data = _in_units(data, options, options.pop("units"))
    return data, options


def series_step(data: xr.Dataset, settings: Settings) -> tuple[xr.Dataset, Any]:
    """The data in the units that are sampled, and the variable's name if the options tell it."""
    data, options = prepared(data, settings)
    return data.drop_vars(_companions(options), errors="ignore"), options.get("var")


def saved_sample(settings: Settings) -> xr.Dataset:
    """The one that --extend names."""
    return open_files(settings["sample"]["extend"])


def with_variable_of_saved(settings: Settings) -> Settings:
    """An archive may have hundreds of variables, of which --extend needs the sample's own."""
    options = settings["sample"]
    if "extend" not in options or options.keys() & {"var", "u", "v"}:
        return settings
    name = saved_sample(settings).attrs.get("source_variable")
    is_of_file = name not in (None, "speed", "value")  # those are made, from components or columns
    return settings | {"sample": options | {"var": name}} if is_of_file else settings


def _extended(data: xr.Dataset, settings: Settings) -> xr.Dataset:
    options, saved = sample_options(settings), saved_sample(settings)
    if Saved.of(saved).has_directions:
        options.setdefault("by", options.pop("direction", "direction" if "u" in options else None))
    data = _with_speed(data, options)
    if "units" in options:
        is_summed = saved.attrs.get("duration_statistic") == "sum"
        data = _in_units(data, options | dict.fromkeys(["durations"] * is_summed), options["units"])
    taken = {"extend", "units", "drop_years", "seed", "var", "dim", "by", "associated", "capacity"}
    if unused := [flag(key) for key in (*options, *settings["tracks"]) if key not in taken]:
        raise ValueError(f"--extend keeps the sample's own options, so leave out {unused[0]}.")
    own = {key: options[key] for key in ("var", "dim", "associated", "capacity") if key in options}
    return Extremes(saved).extend(data, direction=options.get("by"), **own, **settings["computing"])


def _sample(data: xr.Dataset, settings: Settings) -> xr.Dataset:
    if "extend" in settings["sample"]:
        return _extended(data, settings)
    options, binning = sample_options(settings), dict(settings["tracks"])
    options.pop("drop_years", None)
    if _are_durations_for_levels(data, settings):
        del options["durations"]
    if binning and "statistic" in options:
        binning["statistic"] = options.pop("statistic")
    if (stage := stage_of(data)) is not None:
        if stage not in (SAMPLE, FIT):
            raise ValueError(
                "This file holds finished results. Give the series, or a saved sample or fit. "
                "`xrextremes export` converts maps."
            )
        if options.get("var") == data.attrs.get("source_variable"):
            options.pop("var", None)
        if unused := [flag(key) for key in (*options, *binning) if key != "seed"]:
            raise ValueError(
                f"The input is already a {stage}, so {', '.join(unused)} can't apply. Leave it out."
            )
        return data
    kind = options.pop("sample", "exceedances" if binning else "block-maxima")
    data = data if kind == "directional" else _with_speed(data, options)
    if (units := options.pop("duration_units", None)) is not None:
        if (dim := options.get("duration_dim")) not in data.coords:
            raise ValueError(
                "--duration-units needs --duration-dim, and that dimension needs a coordinate."
            )
        data = data.assign_coords({dim: data[dim].assign_attrs(units=units)})
    if "units" in options:
        data = _in_units(data, options, options.pop("units"))
    if binning:
        if not binning.pop("tracks", False):
            raise ValueError(f"{flag(next(iter(binning)))} only applies with --tracks.")
        data = Extremes(data).bin_tracks(options.get("var"), **binning)
    call, asked = getattr(Extremes(data), SAMPLERS[kind]), f"--sample {kind}"
    if options.pop("sensitivity", False):
        call, asked = Extremes(data).sensitivity, "--sensitivity"
        options |= {"periods": PERIODS} | settings["levels"] | with_maps(settings, "fit", "regions")
        options |= settings["questions"]
        options |= {"sample": kind} if "sample" in settings["sample"] else {}
    parameters = inspect.signature(call).parameters
    if options.get("dim") == "valid_time" and "valid_time" not in data.dims:
        options["dim"] = "time"  # as it is called once the files are open
    if kind == "maxima" and (dims := [x for x in ("time", "year", "row") if x in data.dims]):
        options.setdefault("dim", dims[0])
    if unused := [flag(key) for key in options if key not in parameters]:
        raise ValueError(f"{', '.join(unused)} does not apply to {asked}. Change one or the other.")
    if missing := [
        flag(key) for key, x in parameters.items() if x.default is x.empty and key not in options
    ]:
        raise ValueError(f"--sample {kind} needs {', '.join(missing)}.")
    return call(**options, **(settings["computing"] if "memory" in parameters else {}))


def fit_options(sample: xr.Dataset, settings: Settings) -> dict[str, Any]:
    """With the maps and covariates read. None stands for a covariate that was turned off."""
    options = with_maps(settings, "fit", "shape", "regions")
    for role in set(COVARIATE_ROLES) & set(options):
        texts = [text for text in options[role] if text != "none"]
        reading = reading_options(settings)
        options[role] = dict(side_files.read_covariate(x, sample, reading) for x in texts) or None
    return options


def fit_step(sample: xr.Dataset, settings: Settings) -> xr.Dataset:
    if stage_of(sample) not in (SAMPLE, FIT) or (stage_of(sample) == FIT and not settings["fit"]):
        return sample
    if stage_of(sample) == FIT and "model" not in settings["fit"]:
        raise ValueError(
            "Refitting a saved fit keeps none of its settings. Give --model, and every other "
            "option of the fit that you want."
        )
    return Extremes(sample).fit(**fit_options(sample, settings))
