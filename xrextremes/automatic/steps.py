"""From one set of options to the public calls that they stand for."""

import difflib
import functools
import inspect
from dataclasses import dataclass
from typing import Any

import xarray as xr

from xrextremes.automatic.choices import Data, Options
from xrextremes.core.commands import SAMPLERS
from xrextremes.models.spec import COVARIATE_ROLES
from xrextremes.models.years import without_years, year_covariate

YEAR = "year"  # as the value of a covariate's role, it stands for a trend in time
_NUMBERS = ("factor", "factor_se", "offset", "offset_se")
_OF_ATLAS = ("sample", "tracks", "drop_years", "ensemble", "observed", "covariates")


@dataclass(frozen=True)
class Call:
    name: str
    keywords: Options

    def on(self, data: Data) -> xr.Dataset:
        return getattr(data.ev, self.name)(**self.keywords)


@functools.cache
def parameters_of(call: str) -> tuple[str, ...]:
    return tuple(inspect.signature(getattr(xr.Dataset().ev, call)).parameters)


def _call(name: str, options: Options, *without: str) -> Call:
    names = [x for x in options if x in parameters_of(name) and x not in without]
    return Call(name, {x: options[x] for x in names})


def sampling_options(options: Options) -> list[str]:
    """Those that only some sampler can take."""
    elsewhere = {"var", "seed", "memory", *parameters_of("bin_tracks") * ("tracks" in options)}
    known = {name for call in SAMPLERS.values() for name in parameters_of(call)}
    return [name for name in options if name in known - elsewhere]


def later_options(options: Options) -> set[str]:
    """The names of those that the fit and the levels take, apart from the periods."""
    calls = (fit_call(options), *mapping_calls(options))
    names = {name for call in calls for name in call.keywords} | options.keys() & {"drop_years"}
    return names - {"periods"}


def check_names(call: str, options: Options) -> None:
    calls = (*SAMPLERS.values(), "bin_tracks", "fit", "adjust", "return_levels")
    known = {*_OF_ATLAS, *(name for step in calls for name in parameters_of(step))}
    for name in (x for x in options if x not in known):
        similar = difflib.get_close_matches(name, known, 1)
        raise TypeError(
            f"{call}() has no option {name!r}. It takes those of the samplers, fit(), adjust() and "
            "return_levels()." + "".join(f" Did you mean {x}=?" for x in similar)
        )


def sampling_calls(options: Options) -> list[Call]:
    """None are needed for a saved sample, which has no option `sample`."""
    if "sample" not in options:
        return []
    sampler = _call(SAMPLERS[options["sample"]], options)
    return [*[_call("bin_tracks", options)] * bool(options.get("tracks")), sampler]


def fit_call(options: Options) -> Call:
    return _call("fit", options)


def adjusting_calls(options: Options) -> list[Call]:
    """The calibration comes first, as in the command."""
    groups = (("calibration",), _NUMBERS)
    given = [{x: options[x] for x in own if options.get(x) is not None} for own in groups]
    return [Call("adjust", own) for own in given if own]


def calibration_call(options: Options) -> Call:
    return _call("calibration", options)


def mapping_calls(options: Options) -> list[Call]:
    """An option that an earlier step shares with `return_levels` belongs to the earlier step."""
    earlier = ["var", "prior", "counts", "months", *["seed"] * ("jitter" in options)]
    earlier += ["durations"] * any("durations" in x.keywords for x in sampling_calls(options))
    calls = [_call("return_levels", options, *earlier)]
    return calls + [Call("ensemble", {"dim": x}) for x in [options.get("ensemble")] if x]


def through(calls: list[Call], data: Any) -> xr.Dataset:
    return functools.reduce(lambda result, call: call.on(result), calls, data)


def is_trend(name: str, value: Any) -> bool:
    return name in COVARIATE_ROLES and isinstance(value, str) and value == YEAR


def fitted(sample: xr.Dataset, options: Options) -> xr.Dataset:
    sample = without_years(sample, options.get("drop_years"))
    trends = {k: {YEAR: year_covariate(sample)} for k, x in options.items() if is_trend(k, x)}
    return fit_call({**options, **trends}).on(sample)


def rehearse(sample: xr.Dataset, options: Options) -> None:
    """Raise what the fit and the levels would, without computing either."""
    fit = fitted(sample if sample.chunks else sample.chunk(), options)
    through(mapping_calls(options), fit)
