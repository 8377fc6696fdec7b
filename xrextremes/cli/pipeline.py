"""The commands that read a series. `atlas` keeps the results of its three steps tile by tile."""

import contextlib
import inspect
import shlex
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import xarray as xr

from xrextremes.accessor import Extremes
from xrextremes.cli import side_files
from xrextremes.cli.computing import computer
from xrextremes.cli.messages import Messages
from xrextremes.cli.options import SAMPLERS, Settings, flag
from xrextremes.cli.runs import Run, check_outputs
from xrextremes.core.checkpoints import keeping_summaries
from xrextremes.core.memory import Budget
from xrextremes.core.progress import showing
from xrextremes.core.results import FIT, SAMPLE, stage_of
from xrextremes.diagnostics import summarise
from xrextremes.diagnostics.validation import table_of
from xrextremes.io.locks import locked_output
from xrextremes.io.missions import open_missions, read_missions
from xrextremes.io.netcdf import write_stored
from xrextremes.io.opening import open_sources
from xrextremes.io.sources import find_sources
from xrextremes.io.tiles import through_tiles
from xrextremes.models.datasets import sample_of
from xrextremes.models.spec import COVARIATE_ROLES, Spec
from xrextremes.sampling import crossovers
from xrextremes.sampling.components import speed_of

_PERIODS = (10, 50, 100)
_TILES, _TILE_CELLS = 32, (64, 32768)  # enough tiles that a kill loses little, of a sensible size


def make_atlas(files: Sequence[str], settings: Settings, messages: Messages) -> str:
    """Run the command, and return its closing summary."""
    given = settings["files"]
    if "prior" in settings["fit"] and settings["fit"].get("method") != "penalized":
        levels = settings["levels"]
        if levels.get("predictive") or levels.get("interval") == "credible":
            levels["prior"] = settings["fit"].pop("prior")
    named: dict[str, Path] = {
        key: given[key] for key in ("output", "save_fit", "save_sample") if key in given
    }
    is_for_fit = settings["fit"] and "save_fit" not in named
    if "output" not in named and (not named or is_for_fit or settings["levels"]):
        raise ValueError("Say where the maps go with -o OUT.nc.")
    missions = _missions(files, settings)
    sources = find_sources([x for own in missions.values() for x in own["paths"]] or files)
    inputs = [*dict.fromkeys(x.origin for x in sources), *_side_paths(settings)]
    inputs += [Path(files[0]).resolve()] * bool(missions)
    resume, overwrite = given.get("resume", False), given.get("overwrite", False)
    science = {
        flag(k): v
        for part in ("reading", "tracks", "sample", "fit", "levels")
        for k, v in settings[part].items()
    }
    science |= {flag(key): given[key] for key in ("save_fit", "save_sample") if key in given}
    targets = dict(zip(named, check_outputs(list(named.values()), inputs, True), strict=True))
    with contextlib.ExitStack() as stack:
        for target in targets.values():
            stack.enter_context(locked_output(target))
        run = Run(next(iter(targets.values())), inputs, science)
        # A run that was stopped may have written its outputs already.
        check_outputs(list(named.values()), inputs, overwrite or (resume and run.was_started))
        data = stack.enter_context(
            open_missions(missions)
            if missions
            else open_sources(sources, _variables(settings), **_reading(settings))
        )
        computing = dict(settings["computing"])
        memory = computing.pop("memory", None)
        where = stack.enter_context(computer(**computing))
        settings = settings | {"computing": {"memory": Budget.of(memory).limit}}
        # Building every step costs little, and finds a wrong option before hours of reading.
        trial = _sample(data, settings)
        if "output" in named:
            _maps(_fit(trial, settings), settings)
        elif "save_fit" in named:
            _fit(trial, settings)
        run.prepare(resume, overwrite)
        with run.keeping_tiles(), messages.kept_in(run.folder):
            summary = _execute(data, trial, settings, run.folder, targets, where.stage, messages)
        if len(missions) > 1:
            summary += "\n" + crossovers.table_of(Extremes(data).mission_offsets().compute())
    return summary + "".join(f"\nWrote {path}" for path in named.values())


def validate_methods(files: Sequence[str], settings: Settings, **options: Any) -> str:
    """Run `xrextremes validate`, and return its table."""
    with open_sources(find_sources(files), _variables(settings), **_reading(settings)) as data:
        scores = Extremes(_sample(data, settings)).validate(**options)
        with showing("Scoring", None) as bar:
            return table_of(bar.load(scores))


def _missions(files: Sequence[str], settings: Settings) -> dict[str, dict[str, Any]]:
    """Those of a TOML file, which stands for --tracks too; or none."""
    if len(files) > 1 or not files[0].lower().endswith(".toml"):
        return {}
    if given := [*settings["reading"], *{"quality"} & set(settings["tracks"])]:
        raise ValueError(f"Each mission has its own {flag(given[0])}. Give it in {files[0]}.")
    settings["tracks"]["tracks"] = True
    return read_missions(files[0])


def _reading(settings: Settings) -> dict[str, Any]:
    return {{"fill_value": "fill_values"}.get(k, k): x for k, x in settings["reading"].items()}


def _execute(
    data: xr.Dataset,
    result: xr.Dataset,
    settings: Settings,
    folder: Path,
    targets: dict[str, Path],
    stage: Any,
    messages: Messages,
) -> str:
    def write(key: str) -> None:
        if key in targets:
            command = shlex.join(["xrextremes", *sys.argv[1:]]) if "atlas" in sys.argv else None
            history = "\n".join(filter(None, [result.attrs.get("history"), command]))
            written = sample_of(result) if key == "save_sample" else result
            said = "\n".join(filter(None, [result.attrs.get("input_warnings"), *messages.warnings]))
            attrs = {"history": history} | ({"input_warnings": said} if said else {})
            write_stored(written.assign_attrs(attrs), targets[key])

    if stage_of(data) is None and not settings["tracks"]:
        with keeping_summaries(folder / "series"):
            result = _sample(data, settings)
    cells = min(max(result["status"].size // _TILES, _TILE_CELLS[0]), _TILE_CELLS[1])
    result = through_tiles(result, folder / "sample", stage("Sampling"), cells)
    write("save_sample")
    dropped = {name: result.variables[name] for name in ("n_incomplete",) if name in result}
    if set(targets) != {"save_sample"}:
        result = _fit(result, settings)
    if "save_fit" in targets:
        result = through_tiles(result, folder / "fit", stage("Fitting"))
        write("save_fit")
    if "output" in targets:
        result = through_tiles(_maps(result, settings), folder / "maps", stage("Mapping"))
        write("output")
    return summarise(result.assign(dropped), False, "synchronous")


def _variables(settings: Settings) -> list[str] | None:
    """Those that the run reads, if they are all named. The others then can't get in its way."""
    options = settings["sample"]
    if "u" in options and "v" in options:
        return [options["u"], options["v"]]
    if "var" not in options or (
        options.get("sample") == "directional" and "direction" not in options
    ):
        return None
    flags = settings["tracks"].get("quality", ())[:1]
    return [options[key] for key in ("var", "direction") if key in options] + list(flags)


def _side_paths(settings: Settings) -> list[Path]:
    texts = [
        *map(settings["sample"].get, ("threshold", "years")),
    ]
    texts += map(settings["fit"].get, ("shape", "regions"))
    texts += [
        text.partition("=")[2] for role in COVARIATE_ROLES for text in settings["fit"].get(role, ())
    ]
    return [
        side_files.locate(text)[0].resolve() for text in texts if text and isinstance(text, str)
    ]


def _with_maps(settings: Settings, section: str, *keys: str) -> dict[str, Any]:
    """A section's options, with those that name a file read from it."""
    return {
        key: side_files.read_variable(x, _reading(settings))
        if key in keys and isinstance(x, str)
        else x
        for key, x in settings[section].items()
    }


def _sample(data: xr.Dataset, settings: Settings) -> xr.Dataset:
    options, binning = (
        _with_maps(settings, "sample", "threshold", "years"),
        dict(settings["tracks"]),
    )
    if (stage := stage_of(data)) is not None:
        if stage not in (SAMPLE, FIT):
            raise ValueError(
                "This file holds finished results. Give the series, or a saved sample or fit."
            )
        if options.get("var") == data.attrs.get("source_variable"):
            options.pop("var", None)
        if unused := [flag(key) for key in (*options, *binning) if key != "seed"]:
            raise ValueError(
                f"The input is already a {stage}, so {', '.join(unused)} can't apply. Leave it out."
            )
        return data
    kind = options.pop("sample", "exceedances" if binning else "block-maxima")
    if kind != "directional" and {"u", "v"} <= options.keys() and "var" not in options:
        data = data.assign(speed=speed_of(data[options.pop("u")], data[options.pop("v")]))
        options["var"] = "speed"
    if binning:
        if not binning.pop("tracks", False):
            raise ValueError(f"{flag(next(iter(binning)))} only applies with --tracks.")
        if "quality" in binning:
            name, good = binning["quality"]
            if name not in data.variables:
                raise ValueError(
                    f"There is no quality flag {name!r}. Choose from {list(data.data_vars)}."
                )
            binning["quality"] = data[name].isin(good)
        data = Extremes(data).bin_tracks(options.get("var"), **binning)
    call = getattr(Extremes(data), SAMPLERS[kind])
    parameters = inspect.signature(call).parameters
    if options.get("dim") == "valid_time" and "valid_time" not in data.dims:
        options["dim"] = "time"  # as it is called once the files are open
    if kind == "maxima" and (dims := [x for x in ("time", "year", "row") if x in data.dims]):
        options.setdefault("dim", dims[0])
    if unused := [flag(key) for key in options if key not in parameters]:
        raise ValueError(
            f"{', '.join(unused)} does not apply to --sample {kind}. Change one or the other."
        )
    if missing := [
        flag(key) for key, x in parameters.items() if x.default is x.empty and key not in options
    ]:
        raise ValueError(f"--sample {kind} needs {', '.join(missing)}.")
    return call(**options, **(settings["computing"] if "memory" in parameters else {}))


def _fit(sample: xr.Dataset, settings: Settings) -> xr.Dataset:
    options = _with_maps(settings, "fit", "shape", "regions")
    if stage_of(sample) == FIT and not options:
        return sample
    if stage_of(sample) == FIT and "model" not in options:
        raise ValueError(
            "Refitting a saved fit keeps none of its settings. Give --model, and all others."
        )
    for role in set(COVARIATE_ROLES) & set(options):
        options[role] = dict(
            side_files.read_covariate(text, sample, _reading(settings)) for text in options[role]
        )
    return Extremes(sample).fit(**options)


def _maps(fit: xr.Dataset, settings: Settings) -> xr.Dataset:
    options = dict(settings["levels"])
    periods, reference = options.pop("periods", _PERIODS), options.pop("reference", None)
    if options.pop("by_month", False):
        options["months"] = Spec.of(fit).months
    if "at" in options:
        options["at"] = dict(options["at"])
    with warnings.catch_warnings():
        if "jitter" in settings["sample"]:  # the seed may be for that alone
            warnings.filterwarnings("ignore", "seed= does not apply")
        maps = Extremes(fit).return_levels(periods, seed=settings["sample"].get("seed"), **options)
    if reference is None:
        return maps
    shared = {key: options[key] for key in ("confidence", "annual_probability") if key in options}
    change = Extremes(fit).level_change(
        periods, reference=dict(reference), at=options.get("at", {}), **shared
    )
    added = {name: array for name, array in change.items() if name not in maps}
    references = {key: value for key, value in change.attrs.items() if key.startswith("reference_")}
    return maps.assign(added).assign_attrs(references)
