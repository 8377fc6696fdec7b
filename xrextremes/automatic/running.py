"""`atlas` in Python: choose how to sample, read once, choose how to fit, and map."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import xarray as xr

from xrextremes.automatic import contents, record, steps
from xrextremes.automatic.choices import Choice, Data, Options, options_of
from xrextremes.automatic.of_input import sampling_choices
from xrextremes.automatic.of_sample import Rules, provisional
from xrextremes.automatic.probe import held
from xrextremes.core import arguments
from xrextremes.core.commands import SAMPLERS
from xrextremes.core.memory import release_freed_memory
from xrextremes.core.progress import showing
from xrextremes.core.results import stage_of
from xrextremes.models.spec import COVARIATE_ROLES
from xrextremes.sampling.components import find_speeds, speed_of

_NAMES_OF_CALLS = {call: kind for kind, call in SAMPLERS.items()}
# For the other options, None leaves the choice open.
_OFF_BY_NONE = (
    *("smooth", "pool", "drop_years", "rank_dim", *COVARIATE_ROLES),
    *("separation", "harmonics", "interval"),
)


def atlas(
    data: Data, periods: Any, var: Any, progress: bool | None, options: Options
) -> xr.Dataset | dict[str, xr.Dataset]:
    given = checked_options("atlas", periods, options)
    data, speeds = with_speeds(data)
    is_list = isinstance(var, list | tuple)
    names, about = (
        ([*var] if is_list else [var], [])
        if var
        else contents.variables_to_map(data, given.get("associated"))
    )

    def run(name: Hashable | None) -> xr.Dataset:
        own = {"var": name} if name is not None and not stage_of(data) else {}
        first = [x for key, x in speeds.items() if key == name]
        return _of_variable(data, own | given, about, first, progress)

    if len(names) < 2 and not is_list:
        return run(next(iter(names), None))
    if "observed" in given or "calibration" in given:
        raise ValueError(f"Measurements are of one variable. Choose it from {names} with var=.")
    return contents.for_each(names, run)


def checked_options(call: str, periods: Any, options: Options) -> dict[str, Any]:
    steps.check_names(call, options)
    given = {"periods": tuple(arguments.number_list("periods", periods, 0).tolist()), **options}
    if isinstance(kind := given.get("sample"), str):
        given["sample"] = _NAMES_OF_CALLS.get(kind, kind)
    given = {k: x for k, x in given.items() if x is not None or k in _OFF_BY_NONE}
    if "observed" in given and given.get("calibration") is not None:
        raise ValueError("Give observed= or a saved calibration=, and not both.")
    if "covariates" in given and "observed" not in given:
        raise ValueError(
            "covariates= only applies to a calibration against measurements. Give observed= too."
        )
    return given


def with_speeds(data: Data) -> tuple[Data, dict[str, str]]:
    """With the speeds that `open` would have added, and the code that adds each."""
    if isinstance(data, xr.DataArray) or stage_of(data):
        return data, {}
    pairs = find_speeds(data)
    speeds = {name: speed_of(data[u], data[v]) for name, (u, v) in pairs.items()}
    code = 'data["{}"] = (data["{}"] ** 2 + data["{}"] ** 2) ** 0.5'
    return data.assign(speeds), {name: code.format(name, *pair) for name, pair in pairs.items()}


class Chosen(NamedTuple):
    sample: xr.Dataset
    fit: xr.Dataset
    options: Options  # the user's and the rules'
    choices: list[Choice]


def chosen_fit(data: Data, given: Options, progress: bool | None) -> Chosen:
    if not stage_of(data):
        data = held(data, given.get("var"), given.get("memory"))  # type: ignore[type-var]
    choices = sampling_choices(data, given)
    given = options_of(choices) | dict(given)
    sample = steps.through(steps.sampling_calls(given), data)
    # A mistake is to show before the read.
    if sample.chunks and (steps.later_options(given) or min(given["periods"]) <= 1):
        provisional(sample, given)
    calibration = {}
    if "observed" in given:
        if stage_of(data) or given.get("tracks"):
            raise ValueError(
                "observed= needs the model's series. Call calibration() on that series, and give "
                "the result as calibration=."
            )
        calibration = {"calibration": steps.calibration_call(given).on(data)}
    with showing("Sampling", progress) as bar:
        sample = bar.persist(sample)
    release_freed_memory()
    rules = Rules(sample, given)
    choices += rules.decide()
    options = rules.options
    fit = steps.through(
        steps.adjusting_calls(options | calibration), rules.trials.final_fit(options)
    )
    return Chosen(sample, fit, options, choices)


def _of_variable(
    data: Data, given: Options, about: list[Choice], first: list[str], progress: bool | None
) -> xr.Dataset:
    sample, fit, options, choices = chosen_fit(data, given, progress)
    with showing("Mapping", progress) as bar:
        maps = bar.load(steps.through(steps.mapping_calls(options), fit))
    calls = first + record.calls(sample, options)
    command = record.command([], record.command_options(options))
    return maps.assign_attrs(record.attributes(about + choices, calls, command))
