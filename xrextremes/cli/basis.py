"""`xrextremes design-basis`."""

from collections.abc import Sequence
from typing import Any

import xarray as xr

from xrextremes.accessor import Extremes
from xrextremes.automatic.steps import YEAR
from xrextremes.cli.computing import computer
from xrextremes.cli.exporting import labelled
from xrextremes.cli.measuring import Measurements, paths_in
from xrextremes.cli.messages import Messages
from xrextremes.cli.options import Settings
from xrextremes.cli.pipeline import read_options, side_paths
from xrextremes.cli.runs import check_outputs
from xrextremes.cli.steps import prepared, with_maps
from xrextremes.core.commands import flag
from xrextremes.core.provenance import WARNINGS, with_lines
from xrextremes.io.locks import locked_output
from xrextremes.io.reading.opening import open_sources
from xrextremes.io.reading.sources import find_sources
from xrextremes.report import workbook
from xrextremes.summaries import summarise


def write_design_basis(files: Sequence[str], settings: Settings, messages: Messages) -> str:
    """Run the command, and return the summary of the whole year."""
    output, sources = settings["files"]["output"], find_sources(files, **settings["access"])
    inputs = [*(x.origin for x in sources), *side_paths(settings), *paths_in(settings)]
    (target,) = check_outputs([output], inputs, settings["files"].get("overwrite", False))
    workbook.checked_target(target, overwrite=True)
    computing = dict(settings["computing"])
    memory = computing.pop("memory", None)
    with (
        locked_output(target),
        open_sources(sources, read_options(settings)) as data,
        computer(**computing) as where,
        where.drained(),
    ):
        basis = _basis(data, settings, memory=memory, progress=False if where.quiet else None)
        whole = labelled(basis["all_year"], settings["presentation"])
        whole.attrs[WARNINGS] = with_lines(whole.attrs.get(WARNINGS), messages.warnings)
        workbook.write(basis | {"all_year": whole}, target)
    return f"{summarise(whole, False)}\nWrote {output}"


def _basis(data: xr.Dataset, settings: Settings, **more: Any) -> dict[str, xr.Dataset]:
    measurements = Measurements.of(data, settings)
    sample = settings["sample"]
    if {"u", "v"} <= sample.keys() and not sample.keys() & {"var", "direction"}:
        settings = settings | {"sample": sample | {"by": "direction"}}
    data, options = prepared(data, settings)
    if "by" in options:
        options["direction"] = options.pop("by").rename(f"{sample['u']} and {sample['v']}")
    options |= with_maps(settings, "fit", "regions") | settings["levels"] | measurements.numbers
    options |= {k: x for k, x in settings["presentation"].items() if k in ("sites", "max_distance")}
    options |= {"at": dict(options["at"])} if "at" in options else {}
    for role in options.keys() & {"scale", "rate"}:
        if options[role] not in ([YEAR], ["none"]):
            raise ValueError(
                f"For a design basis, {flag(role)} takes only the word year or the word none."
            )
        options[role] = YEAR if options[role] == [YEAR] else None
    return Extremes(data).design_basis(calibration=measurements.calibration, **options | more)
