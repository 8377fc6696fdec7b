"""What maps keep of how they were made: the choices, and the calls and command that repeat them."""

import shlex
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from xrextremes.automatic import steps
from xrextremes.automatic.choices import Choice, Options
from xrextremes.core.calendars import holds_dates
from xrextremes.core.commands import as_code, as_words, plain_value
from xrextremes.core.meanings import CALLS, CHOICES, COMMAND
from xrextremes.core.secrets import public_url
from xrextremes.models.spec import Spec
from xrextremes.models.years import ALL_YEARS

_MOST_FILES = 5  # that a command names; more stand as FILES
_FIRST = {"return_levels": "periods", "calibration": "observed", "ensemble": "dim"}


def attributes(choices: Iterable[Choice], calls: Iterable[str], command: str) -> dict[str, str]:
    return {CHOICES: in_words(choices), CALLS: "\n".join(calls), COMMAND: command}


def in_words(choices: Iterable[Choice]) -> str:
    return "\n".join(f"{choice.topic}: {choice.words}" for choice in choices)


def command(files: Sequence[str], options: Options) -> str:
    named = shlex.join(map(public_url, files)) if 0 < len(files) <= _MOST_FILES else "FILES"
    names = sorted(options, key=lambda name: (name != "var", _step_of(name)))
    shown = {x: options[x] for x in names if not _is_default(x, options[x], options)}
    return " ".join(["xrextremes atlas", named, *as_words(shown), "-o maps.nc"])


def _step_of(name: str) -> int:
    """Options of reading and sampling come first, then those of the fit, and then the levels'."""
    if name in steps.sampling_options({name: None}):
        return 0
    return (
        1
        if name in steps.parameters_of("fit")
        else 2 * (name in steps.parameters_of("return_levels"))
    )


def _is_default(name: str, value: Any, options: Options) -> bool:
    sampler = "exceedances" if options.get("tracks") else "block-maxima"
    return name == "sample" and value == sampler


def command_options(options: Options) -> dict[str, Any]:
    """Options as Python gives them, in the forms of `as_words`."""
    names = {"covariates": "covariate"}
    return {names.get(name, name): plain_value(value) for name, value in options.items()}


def calls(sample: xr.Dataset, options: Options) -> list[str]:
    """Python that starts from `data`. An option that holds data stands under its own name."""
    years, dim = _years_code(sample), as_code("", Spec.of(sample).covariate_dim)

    def chained(own: list[steps.Call]) -> str:
        return "".join(f".ev.{call.name}({_arguments(call, years)})" for call in own)

    lines = [f"sample = data{chained(steps.sampling_calls(options))}"]
    if (dropped := options.get("drop_years")) is not None and np.size(dropped):
        listed = as_code("", np.atleast_1d(dropped))
        lines.append(f"sample = sample.isel({{{dim}: ~{years}.isin({listed})}})")
    if options.get("observed") is not None:
        lines.append(f"calibration = data{chained([steps.calibration_call(options)])}")
        options = {**options, "calibration": xr.Dataset()}
    later = steps.adjusting_calls(options)
    if "interpolate" in options:
        own = {"target": options["interpolate"], "covariates": options.get("covariates")}
        later.append(steps.Call("interpolate", own))
    lines.append(f"fit = sample{chained([steps.fit_call(options), *later])}")
    lines.append(f"maps = fit{chained(steps.mapping_calls(options))}")
    return ["import xarray as xr"] * any("xr.DataArray" in line for line in lines) + lines


def _years_code(sample: xr.Dataset) -> str:
    """What `year_covariate` gives."""
    spec = Spec.of(sample)
    if spec.kind.is_series:
        return f'xr.DataArray(range{ALL_YEARS}, {{"year": range{ALL_YEARS}}})'
    labels = f"sample[{as_code('', spec.covariate_dim)}]"
    return labels + ".dt.year" * holds_dates(sample[spec.covariate_dim])


def _arguments(call: steps.Call, years: str) -> str:
    words: list[str] = []
    for name, value in call.keywords.items():
        code = f'{{"year": {years}}}' if steps.is_trend(name, value) else as_code(name, value)
        if name == _FIRST.get(call.name):
            words.insert(0, code)
        elif name != "memory":
            words.append(f"{name}={code}")
    return ", ".join(words)
