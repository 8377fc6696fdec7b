"""The commands that read a series. `atlas` keeps the results of its three steps tile by tile."""

import contextlib
import dataclasses
import functools
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import dask.local
import xarray as xr

from xrextremes.accessor import Extremes
from xrextremes.automatic.contents import for_each
from xrextremes.cli import side_files
from xrextremes.cli.choosing import OUTPUTS, SCIENCE, Chooser, by_variable
from xrextremes.cli.computing import computer
from xrextremes.cli.credentials import public_command
from xrextremes.cli.exporting import check_export, export, labelled
from xrextremes.cli.measuring import Measurements, paths_in
from xrextremes.cli.messages import Messages
from xrextremes.cli.options import Settings
from xrextremes.cli.questions import maps_step
from xrextremes.cli.runs import Run, check_outputs
from xrextremes.cli.steps import (
    associated_in,
    fit_step,
    reading_options,
    sample_step,
    saved_sample,
    with_variable_of_saved,
)
from xrextremes.core.associations import associations_in
from xrextremes.core.checkpoints import keeping_summaries
from xrextremes.core.commands import flag
from xrextremes.core.meanings import CALLS
from xrextremes.core.memory import Budget
from xrextremes.core.progress import showing
from xrextremes.core.provenance import HISTORY, WARNINGS, with_lines
from xrextremes.core.results import FIT, stage_of
from xrextremes.diagnostics.validation import table_of
from xrextremes.io.locks import locked_output
from xrextremes.io.reading.downloads import Downloads
from xrextremes.io.reading.missions import open_missions, read_missions
from xrextremes.io.reading.opening import open_sources
from xrextremes.io.reading.options import ReadOptions
from xrextremes.io.reading.remote import Remote
from xrextremes.io.reading.sources import find_sources
from xrextremes.io.writing.destinations import check_format, kind_of_output
from xrextremes.io.writing.netcdf import write_stored
from xrextremes.io.writing.tiles import through_tiles
from xrextremes.models.datasets import sample_of
from xrextremes.models.spec import COVARIATE_ROLES
from xrextremes.models.years import without_years
from xrextremes.sampling.extension.junction import first_useful_time
from xrextremes.sampling.extension.saved import Saved
from xrextremes.sampling.places import are_tracks
from xrextremes.sampling.tracks import crossovers
from xrextremes.summaries import summarise
from xrextremes.summaries.sites import site_lines

_TILES, _TILE_CELLS = 32, (64, 32768)  # enough tiles that a kill loses little, of a sensible size


def make_atlas(files: Sequence[str], settings: Settings, messages: Messages) -> str:
    """Run the command, and return its closing summary."""
    is_automatic = bool(settings["automatic"])
    settings = with_variable_of_saved(settings)
    if "prior" in settings["fit"] and settings["fit"].get("method") != "penalized":
        levels = settings["levels"]
        has_posterior = levels.get("predictive") or levels.get("interval") == "credible"
        if has_posterior and not is_automatic:
            levels["prior"] = settings["fit"].pop("prior")
    _check_files(settings)
    missions = _missions(files, settings)
    if settings["tracks"].get("tracks"):
        settings = _with_bounds_of_boxes(settings)
    paths = [x for own in missions.values() for x in own["paths"]] or files
    sources, reading = find_sources(paths, **settings["access"]), read_options(settings)
    # Tracks may only be recognised once they are open.
    selection = dataclasses.replace(reading.selection, spares_tracks=True)
    reading = dataclasses.replace(reading, selection=selection)
    inputs = [
        *dict.fromkeys(x.origin for x in sources),
        *side_paths(settings),
        *paths_in(settings),
    ]
    inputs += [Path(files[0]).resolve()] * bool(missions)
    with contextlib.ExitStack() as stack:

        @functools.cache
        def opened() -> xr.Dataset:
            return stack.enter_context(
                open_missions(missions) if missions else open_sources(sources, reading)
            )

        runs, about = by_variable(opened(), settings) if is_automatic else ({None: settings}, [])

        def run(name: Any) -> str:
            if len(runs) > 1 and _is_finished(runs[name]):
                return f"The maps of {name} are finished already."
            chooser = Chooser(files, about) if is_automatic else None
            has_missions = len(missions) > 1
            return _run(
                opened, reading.downloads, inputs, runs[name], chooser, messages, has_missions
            )

        return "\n\n".join(for_each(runs, run).values())


def _with_bounds_of_boxes(settings: Settings) -> Settings:
    """A box of tracks may reach beyond --bounds, so those go to the binning and not the reading."""
    reading = dict(settings["reading"])
    of_boxes = {"bounds": reading.pop("bounds")} if "bounds" in reading else {}
    return settings | {"reading": reading, "tracks": settings["tracks"] | of_boxes}


def _is_finished(settings: Settings) -> bool:
    """Whether a resumed run of several variables had already written this one's outputs."""
    paths = [x for key in OUTPUTS if (x := settings["files"].get(key))]
    is_written = all(x.exists() for x in paths) and not Run(paths[0], [], {}).was_started
    return "resume" in settings["files"] and is_written


def _check_files(settings: Settings) -> None:
    given = settings["files"]
    saved = [given[key] for key in ("save_fit", "save_sample") if key in given]
    if saved and (
        settings["sample"].get("sensitivity") or "compare_members" in settings["questions"]
    ):
        raise ValueError("--sensitivity and --compare-members save no sample or fit. Give only -o.")
    for path in saved:
        check_format(path, "netcdf")
    kind_of_output(given.get("output", ""))
    named = given.keys() & set(OUTPUTS)
    is_for_fit = (settings["fit"] or settings["measurements"]) and "save_fit" not in named
    if "output" not in named and (
        not named or is_for_fit or settings["levels"] or settings["questions"]
    ):
        raise ValueError("Say where the maps go with -o OUT.nc.")


def _run(
    opened: Callable[[], xr.Dataset],
    downloads: Downloads,
    inputs: Sequence[Path | Remote],
    settings: Settings,
    chooser: Chooser | None,
    messages: Messages,
    has_missions: bool,
) -> str:
    """One variable, from the input to its outputs."""
    given = settings["files"]
    named: dict[str, Path] = {key: given[key] for key in OUTPUTS if key in given}
    resume, overwrite = given.get("resume", False), given.get("overwrite", False)
    science = {flag(k): x for part in ("automatic", *SCIENCE) for k, x in settings[part].items()}
    science |= {flag(key): given[key] for key in ("save_fit", "save_sample") if key in given}
    targets = dict(zip(named, check_outputs(list(named.values()), inputs, True), strict=True))
    with contextlib.ExitStack() as stack:
        for target in targets.values():
            stack.enter_context(locked_output(target))
        run = Run(next(iter(targets.values())), inputs, science)
        # A run that was stopped may have written its outputs already.
        check_outputs(list(named.values()), inputs, overwrite or (resume and run.was_started))
        data, computing = opened(), dict(settings["computing"])
        memory = computing.pop("memory", None)
        where = stack.enter_context(computer(**computing))
        settings = settings | {"computing": {"memory": Budget.of(memory).limit}}
        if "bounds" in settings["reading"] and are_tracks(data, "time"):
            settings = _with_bounds_of_boxes(settings)

        @functools.cache
        def start() -> None:
            run.prepare(resume, overwrite)
            stack.enter_context(run.keeping_tiles())
            stack.enter_context(messages.kept_in(run.folder))

        if downloads.costs:  # even the first look at a remote series is worth keeping
            start()
            downloads.keep_in(run.folder / "downloads")
        if chooser:
            with where.drained():
                data, settings = chooser.before_read(data, settings, memory)
        # Building every step costs little, and finds a wrong option before hours of reading.
        trial = sample_step(data, settings)
        has_fit = bool(named.keys() & {"output", "save_fit"})
        tried = chooser.provisional(trial, settings) if chooser and has_fit else settings
        fit = fit_step(trial, tried) if has_fit else trial
        measurements = Measurements.of(data, settings)  # this reads the model at the sites
        fit = measurements.applied(fit, is_trial=True)
        if "output" in named:
            check_export(maps_step(fit, tried), targets["output"], settings["presentation"])
        start()
        if stage_of(data) is None and not settings["tracks"]:
            with keeping_summaries(run.folder / "series"):
                trial = sample_step(data, settings)
        cells = min(max(trial["status"].size // _TILES, _TILE_CELLS[0]), _TILE_CELLS[1])
        sample = through_tiles(trial, run.folder / "sample", where.stage("Sampling"), cells)
        chosen = {}
        if chooser and has_fit:
            asked, settings = settings, chooser.after_read(sample, settings)
            if "drop_years" not in asked["sample"]:
                sample = without_years(sample, settings["sample"].get("drop_years"))
            chosen = chooser.attributes(sample, settings, measurements)
        summary = _execute(
            sample, chosen, settings, measurements, run.folder, targets, where.stage, messages
        )
        if has_missions:
            summary += "\n" + crossovers.table_of(Extremes(data).mission_offsets().compute())
    return summary + "".join(f"\nWrote {path}" for path in named.values())


def validate_methods(files: Sequence[str], settings: Settings, **options: Any) -> str:
    """Run `xrextremes validate`, and return its table."""
    with open_sources(find_sources(files, **settings["access"]), read_options(settings)) as data:
        scores = Extremes(sample_step(data, settings)).validate(**options)
        with showing("Scoring", None) as bar:
            return table_of(bar.load(scores))


def _missions(files: Sequence[str], settings: Settings) -> dict[str, dict[str, Any]]:
    """Those of a TOML file, which stands for --tracks too; or none."""
    if len(files) > 1 or not files[0].lower().endswith(".toml"):
        return {}
    if given := [name for name in settings["reading"] if name != "bounds"]:
        raise ValueError(
            f"With a file of missions, {flag(given[0])} is set for each mission separately. Give "
            f"it in {files[0]}."
        )
    settings["tracks"]["tracks"] = True
    return read_missions(files[0])


def _execute(
    result: xr.Dataset,
    chosen: dict[str, str],
    settings: Settings,
    measurements: Measurements,
    folder: Path,
    targets: dict[str, Path],
    stage: Any,
    messages: Messages,
) -> str:
    """From the sample on. The maps get the attributes that say what was `chosen`."""

    def described(written: xr.Dataset) -> xr.Dataset:
        command = public_command(sys.argv[1:]) if "atlas" in sys.argv else None
        history = with_lines(written.attrs.get(HISTORY), [command])
        said = with_lines(written.attrs.get(WARNINGS), messages.warnings)
        attrs = {HISTORY: history} | ({WARNINGS: said} if said else {})
        return labelled(written.assign_attrs(attrs), settings["presentation"])

    if "save_sample" in targets:
        write_stored(described(sample_of(result)), targets["save_sample"])
    if set(targets) != {"save_sample"}:
        result = measurements.applied(fit_step(result, settings))
    of_sites = site_lines(result if measurements.calibration is None else measurements.calibration)
    if "save_fit" in targets:
        result = through_tiles(result, folder / "fit", stage("Fitting"))
        write_stored(described(result), targets["save_fit"])
    if "output" in targets:
        fit = result if stage_of(result) == FIT else None
        result = through_tiles(maps_step(result, settings), folder / "maps", stage("Mapping"))
        messages.keep_spelling(chosen.get(CALLS, ""))
        result = export(
            described(result).assign_attrs(chosen), targets["output"], settings["presentation"], fit
        )
    if stage_of(result) == FIT and measurements.calibration is None:  # its summary has them
        of_sites = []
    return "\n".join([summarise(result, False, dask.local.get_sync), *of_sites])


def read_options(settings: Settings) -> ReadOptions:
    options, variables = reading_options(settings), _variables(settings)
    if "extend" in settings["sample"]:  # which says what has to be read
        saved = Saved.of(saved_sample(settings))
        start = first_useful_time(saved)
        if options.get("end", start) < start[: len(options.get("end", start))]:
            raise ValueError(f"--end is before {start}, so it adds nothing to the sample.")
        options.setdefault("start", start)
        variables = None if saved.has_directions or associations_in(saved.sample) else variables
    return ReadOptions.of(variables, **options)


def _variables(settings: Settings) -> list[str] | None:
    """Those that the run reads, if they are all named. The others then can't get in its way."""
    options = settings["sample"]
    if "direction" in (associated := list(associated_in(settings).values())):
        return None  # it may have to come from u and v
    if "u" in options and "v" in options:
        return [options["u"], options["v"], *associated]
    is_unnamed = options.get("sample") == "directional" and "direction" not in options
    if "var" not in options or is_unnamed or options.get("by") == "direction":
        return None
    named = [options[key] for key in ("var", "direction", "by") if key in options]
    return [x for x in dict.fromkeys([*named, *associated]) if x not in ("month", "season")]


def side_paths(settings: Settings) -> list[Path]:
    texts = [
        *map(settings["sample"].get, ("threshold", "years")),
    ]
    texts += map(settings["fit"].get, ("shape", "regions"))
    texts += [
        text.partition("=")[2] for role in COVARIATE_ROLES for text in settings["fit"].get(role, ())
    ]
    texts.append(settings["questions"].get("event"))
    paths = [
        x
        for part in ("sample", "levels", "questions", "presentation")
        for x in settings[part].values()
        if isinstance(x, Path)
    ]
    paths += [side_files.locate(text)[0] for text in texts if text and isinstance(text, str)]
    return [path.resolve() for path in paths]
