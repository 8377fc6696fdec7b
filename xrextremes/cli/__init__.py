"""The `xrextremes` command."""

from pathlib import Path
from typing import Any

import click

import xrextremes
from xrextremes.cli import options
from xrextremes.cli.messages import Messages


@click.group(context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(xrextremes.__version__)
def main() -> None:
    """Maps of return levels from gridded and satellite data."""


@main.command(
    cls=options.SectionedCommand,
    params=[click.Argument(["files"], nargs=-1, required=True), *options.ATLAS],
)
def atlas(files: tuple[str, ...], **given: Any) -> None:
    """Fit every cell of FILES and write maps of return levels.

    FILES are NetCDF, GRIB, Zarr or CSV, archives, folders or patterns, or else one saved sample
    or fit, or one TOML file of satellite missions.

    \b
    xrextremes atlas era5/*.nc --var swh --periods 10,50,100 -o atlas.nc
    """
    from xrextremes.cli.pipeline import make_atlas

    with Messages([*files, *(x for x in given.values() if isinstance(x, Path))]) as messages:
        messages.say(make_atlas(files, options.by_section(given), messages))


@main.command(params=[click.Argument(["files"], nargs=-1, required=True), *options.VALIDATION])
def validate(files: tuple[str, ...], **given: Any) -> None:
    """Score methods on the years of FILES that they haven't seen.

    \b
    xrextremes validate era5/*.nc --var swh --periods 10,50
    """
    from xrextremes.cli.pipeline import validate_methods

    own = {key: given.pop(key) for key in ("periods", "methods", "folds")}
    own = {key: x[0] if isinstance(x, list) else x for key, x in own.items() if x is not None}
    with Messages(files) as messages:
        messages.say(validate_methods(files, options.by_section(given), **own))


@main.command()
@click.argument("atlas_file", type=click.Path(exists=True, path_type=Path))
@click.option(
    "-o", "--output", required=True, type=click.Path(path_type=Path), help="The page to write."
)
@click.option("--overwrite", is_flag=True, help="Replace the page if it exists.")
def report(atlas_file: Path, output: Path, overwrite: bool) -> None:
    """Turn the maps in ATLAS_FILE into one HTML page that works offline."""
    from xrextremes.cli.runs import check_outputs
    from xrextremes.io.locks import locked_output
    from xrextremes.report import write_report

    with Messages([atlas_file, output]) as messages:
        (target,) = check_outputs([output], [atlas_file], overwrite)
        with locked_output(target), xrextremes.open(atlas_file) as maps:
            write_report(maps, target)
        messages.say(f"Wrote {output}")
