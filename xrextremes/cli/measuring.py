"""From the command's options about measurements to `calibration`, `adjust` and `interpolate`."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import xarray as xr

from xrextremes.accessor import Extremes
from xrextremes.cli import side_files
from xrextremes.cli.options import Settings
from xrextremes.cli.runs import check_outputs
from xrextremes.cli.steps import reading_options, series_step, with_maps
from xrextremes.core.commands import flag
from xrextremes.core.results import FIT, stage_of
from xrextremes.io.locks import locked_output
from xrextremes.io.reading.missions import open_missions
from xrextremes.io.reading.opening import open_files, open_sources
from xrextremes.io.reading.options import ReadOptions
from xrextremes.io.reading.sources import find_sources
from xrextremes.io.writing.destinations import check_format
from xrextremes.io.writing.netcdf import write_stored
from xrextremes.summaries import summarise

_NUMBERS = ("factor", "factor_se", "offset", "offset_se")
_OF_ANY_FILE = ("fill_values", "valid_range", "overlap")
_OF_MODEL = ("bounds", "start", "end")


@dataclass(frozen=True)
class Measurements:
    """What the options ask for, with the files that they name read once."""

    calibration: xr.Dataset | None
    numbers: dict[str, Any]
    target: Any
    covariates: dict[str, xr.DataArray]

    @classmethod
    def of(cls, data: xr.Dataset, settings: Settings) -> "Measurements":
        given, calibration = settings["measurements"], None
        if {"observed", "calibration"} <= given.keys():
            raise ValueError("Give --observed or a saved --calibration, and not both.")
        if "covariate" in given and len({"observed", "interpolate"} & given.keys()) != 1:
            raise ValueError("--covariate needs one of --observed and --interpolate.")
        if "observed" in given:
            tables = side_files.table_options(reading_options(settings))
            calibration = _calibration(data, settings, tables)
        elif "calibration" in given:
            calibration = open_files(given["calibration"])
        numbers = with_maps(settings, "measurements", *_NUMBERS)
        target = given.get("interpolate")
        covariates = _covariates(settings) if "interpolate" in given else {}
        return cls(
            calibration, {k: numbers[k] for k in _NUMBERS if k in numbers}, target, covariates
        )

    def applied(self, fit: xr.Dataset, is_trial: bool = False) -> xr.Dataset:
        """The user's own numbers go on the stations, before any interpolation."""
        if self.calibration is None and not self.numbers and self.target is None:
            return fit
        if stage_of(fit) != FIT:
            raise ValueError(
                "--sensitivity and --compare-members make no fit that could be calibrated, "
                "adjusted or interpolated. Run them without those options."
            )
        if self.calibration is not None:
            fit = Extremes(fit).adjust(self.calibration)
        if self.numbers:
            fit = Extremes(fit).adjust(**self.numbers)
        if self.target is None:
            return fit
        # In memory, the stations are kriged once, and not again for each output.
        stations = fit if is_trial else fit.compute()
        return Extremes(stations).interpolate(self.target, covariates=self.covariates)


def paths_in(settings: Settings) -> list[Any]:
    """The files that these options read."""
    given = settings["measurements"]
    texts = [x for key in _NUMBERS if isinstance(x := given.get(key), str)]
    texts += [text.partition("=")[2] for text in given.get("covariate", ()) if "=" in text]
    paths: list[Any] = [side_files.locate(text)[0] for text in texts]
    paths += [given[key] for key in ("calibration", "interpolate") if key in given]
    if "observed" in given:
        paths += [x.origin for x in find_sources(_observed_files(given["observed"])[0])]
    return [x.resolve() if isinstance(x, Path) else x for x in paths]


def _observed_files(texts: list[str]) -> tuple[list[str], str | None]:
    """Files or patterns, and the variable that any of them ends in."""
    parts = [text.rpartition(":") for text in texts]
    has_name = [len(path) > 1 and name.isidentifier() for path, _, name in parts]
    names = {x[2] for x, is_named in zip(parts, has_name, strict=True) if is_named}
    if len(names) > 1:
        raise ValueError(
            f"--observed names the variables {sorted(names)}. Name the same variable for all files."
        )
    paths = [x[0] if is_named else "".join(x) for x, is_named in zip(parts, has_name, strict=True)]
    return paths, next(iter(names), None)


def _covariates(settings: Settings) -> dict[str, xr.DataArray]:
    found = {}
    for text in settings["measurements"].get("covariate", ()):
        name, _, source = text.partition("=")
        if not source:
            raise ValueError(f"Give --covariate as NAME=FILE[:VARIABLE], not as {text!r}.")
        found[name] = side_files.read_variable(source, reading_options(settings), name)
    return found


def _calibration(data: xr.Dataset, settings: Settings, reading: dict[str, Any]) -> xr.Dataset:
    if stage_of(data) or settings["tracks"] or "extend" in settings["sample"]:
        raise ValueError(
            "--observed needs the model's whole series. For a saved sample or fit, run `xrextremes "
            "calibrate` on the series, and give its file as --calibration."
        )
    paths, name = _observed_files(settings["measurements"]["observed"])
    if len(paths) == 1 and paths[0].lower().endswith(".toml"):
        opened = open_missions(paths[0])
    else:
        opened = open_files(paths, name, **reading)
    model, var = series_step(data, settings)
    with opened as observed:
        return Extremes(model).calibration(
            observed[name] if name else observed,
            covariates=_covariates(settings),
            var=var,
            tail=settings["sample"].get("tail", "upper"),
        )


def calibrate(files: Sequence[str], settings: Settings) -> str:
    """Run `xrextremes calibrate`, and return its summary. Options for tables are the sites'."""
    given, reading = settings["files"], reading_options(settings)
    if "observed" not in settings["measurements"]:
        raise ValueError(f"Name the measurements with {flag('observed')} FILE[:VARIABLE].")
    outputs = [given["output"]] if "output" in given else []
    for path in outputs:
        check_format(path, "netcdf")
    sources = find_sources(files, **settings["access"])
    inputs = [*(x.origin for x in sources), *paths_in(settings)]
    targets = check_outputs(outputs, inputs, given.get("overwrite", False))
    of_model = {k: x for k, x in reading.items() if k in (*_OF_ANY_FILE, *_OF_MODEL)}
    of_sites = {k: x for k, x in reading.items() if k not in _OF_MODEL}
    with open_sources(sources, ReadOptions.of(settings["sample"].get("var"), **of_model)) as data:
        result = _calibration(data, settings, of_sites).compute()
    for target in targets:
        with locked_output(target):
            write_stored(result, target)
    return summarise(result, False) + "".join(f"\nWrote {path}" for path in outputs)
