"""The `xrextremes` command."""

import contextlib
import gc
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click

import xrextremes
from xrextremes.cli import options
from xrextremes.cli.messages import Messages

_OWN_PROCESS = "own process"


def run() -> None:
    """The command in a process of its own, where it may tune the garbage collector."""
    main(prog_name="xrextremes", obj=_OWN_PROCESS)


@contextlib.contextmanager
def _importing() -> Iterator[None]:
    """Modules last as long as the process, so searching them for garbage only wastes time."""
    if click.get_current_context().obj != _OWN_PROCESS:
        yield
        return
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


@click.group(context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(xrextremes.__version__)
def main() -> None:
    """Maps of return levels from gridded and satellite data. Start with:

    \b
    xrextremes atlas FILES --auto -o atlas.nc
    """


@main.command(
    cls=options.SectionedCommand,
    params=[click.Argument(["files"], nargs=-1, required=True), *options.ATLAS],
)
def atlas(files: tuple[str, ...], **given: Any) -> None:
    """Write maps of return levels. With --auto, the method is chosen from the data:

    \b
    xrextremes atlas era5/*.nc --auto -o atlas.nc

    FILES are NetCDF, GRIB, Zarr, CSV or Excel, archives, folders or patterns, or else one saved
    sample or fit, or one TOML file of satellite missions. `xrextremes inspect` shows how they are
    read.

    Most runs need only the common options. The defaults in brackets apply without --auto. They fit
    the yearly maxima of each cell separately.
    """
    with _importing():
        from xrextremes.cli.pipeline import make_atlas

    with Messages([*files, *(x for x in given.values() if isinstance(x, Path))]) as messages:
        messages.say(make_atlas(files, options.by_section(given), messages))


@main.command(
    "design-basis",
    cls=options.SectionedCommand,
    params=[click.Argument(["files"], nargs=-1, required=True), *options.DESIGN_BASIS],
)
def design_basis(files: tuple[str, ...], **given: Any) -> None:
    """Write the all-year, monthly and directional levels of a few sites as one workbook.

    \b
    xrextremes design-basis era5/*.nc --var swh --sites sites.csv \\
        --direction mwd --associated period=pp1d -o basis.xlsx

    The all-year fit is that of `xrextremes atlas --auto --sample peaks`. The months and the
    sectors are tied to that fit, so that they add up to it.
    """
    with _importing():
        from xrextremes.cli.basis import write_design_basis

    with Messages([*files, *(x for x in given.values() if isinstance(x, Path))]) as messages:
        messages.say(write_design_basis(files, options.by_section(given), messages))


@main.command(params=[click.Argument(["files"], nargs=-1, required=True), *options.VALIDATION])
def validate(files: tuple[str, ...], **given: Any) -> None:
    """Score methods by cross-validation, on years of FILES that are left out of the fit.

    \b
    xrextremes validate era5/*.nc --var swh --periods 10,50
    """
    with _importing():
        from xrextremes.cli.pipeline import validate_methods

    own = {key: given.pop(key) for key in ("periods", "methods", "folds", "forward")}
    own = {key: x[0] if isinstance(x, list) else x for key, x in own.items() if x is not None}
    with Messages(files) as messages:
        messages.say(validate_methods(files, options.by_section(given), **own))


@main.command(params=[click.Argument(["files"], nargs=-1, required=True), *options.CALIBRATION])
def calibrate(files: tuple[str, ...], **given: Any) -> None:
    """Compare the storms of the model in FILES with measured ones, site by site.

    The options for tables and quality flags apply to the measurements.

    \b
    xrextremes calibrate era5/*.nc --var swh --observed buoys.nc:hs -o calibration.nc
    """
    with _importing():
        from xrextremes.cli.measuring import calibrate

    with Messages([*files, *filter(None, [given["output"]])]) as messages:
        messages.say(calibrate(files, options.by_section(given)))


@main.command(params=[click.Argument(["files"], nargs=-1, required=True), *options.INSPECTION])
def inspect(files: tuple[str, ...], var: tuple[str, ...], **given: Any) -> None:
    """Show how FILES are read, and a command that would fit them.

    \b
    xrextremes inspect gauges/ --where ELEMENT=PRCP
    """
    with _importing():
        from xrextremes.cli.inspecting import inspect_files

    with Messages(files) as messages:
        messages.say(inspect_files(files, var, options.by_section(given)))


def _convert(atlas_file: Path, given: dict[str, Any], kind: str | None = None) -> None:
    with _importing():
        from xrextremes.cli.exporting import check_export, export
        from xrextremes.cli.runs import check_outputs
        from xrextremes.io.locks import locked_output
        from xrextremes.io.writing.destinations import kind_of_output

    given = {key: value for key, value in given.items() if value is not None}
    output, inputs = (
        given["output"],
        [atlas_file, *(given[x] for x in ("sites", "fit") if x in given)],
    )
    with Messages([*inputs, output]) as messages:
        if kind and (kind_of_output(output) not in (kind, "netcdf") or output.suffix == ".nc"):
            raise ValueError("A report is HTML. End its name in .html, or use `xrextremes export`.")
        (target,) = check_outputs([output], inputs, given.get("overwrite", False))
        with locked_output(target), xrextremes.open(atlas_file) as maps:
            check_export(maps, target, given, kind)
            fit = xrextremes.open(given["fit"]) if "fit" in given else None
            export(maps, target, given, fit, kind)
        messages.say(f"Wrote {output}")


_MAPS = click.Argument(["atlas_file"], type=click.Path(exists=True, path_type=Path))


@main.command(params=[_MAPS, *options.REPORT])
def report(atlas_file: Path, **given: Any) -> None:
    """Turn the maps in ATLAS_FILE into one HTML page that works offline."""
    _convert(atlas_file, given, "page")


@main.command(params=[_MAPS, *options.EXPORT])
def export(atlas_file: Path, **given: Any) -> None:
    """Write the maps in ATLAS_FILE as a table or a GeoTIFF, or only at some sites.

    \b
    xrextremes export atlas.nc --sites ports.csv -o ports.xlsx
    """
    _convert(atlas_file, given)
