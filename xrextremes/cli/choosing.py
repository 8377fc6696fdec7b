"""`--auto`: the rules of `atlas` fill in the options that the user has left open."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import xarray as xr

from xrextremes.automatic import contents, record, steps
from xrextremes.automatic.choices import Choice, Options, options_of
from xrextremes.automatic.of_input import sampling_choices
from xrextremes.automatic.of_sample import Rules, provisional
from xrextremes.automatic.probe import held
from xrextremes.cli.measuring import Measurements
from xrextremes.cli.options import SECTIONS, Settings
from xrextremes.cli.steps import PERIODS, associated_in, fit_options, sample_options, series_step
from xrextremes.core.commands import flag
from xrextremes.core.results import stage_of
from xrextremes.io.reading.opening import open_files
from xrextremes.models.spec import COVARIATE_ROLES

OUTPUTS = ("output", "save_fit", "save_sample")
# The sections whose options change a result.
SCIENCE = ("reading", "tracks", "sample", "fit", "measurements", "levels", "questions")
_SECTION_OF = {str(option.name): title for title, own in SECTIONS.items() for option in own}
_TIED = {"observed", "calibration", "interpolate"}
_OF_INPUT = (
    "units",
    "u",
    "v",
    "duration_units",
    "extend",
)  # which the command applies before any call


def merged(settings: Settings, options: Options) -> Settings:
    """With these options of the rules, in the forms that the command's parser gives."""
    settings = {title: dict(own) for title, own in settings.items()}
    for name, value in options.items():
        if name in COVARIATE_ROLES:
            value = [value]
        settings[_SECTION_OF[name]][name] = list(value.items()) if name == "at" else value
    return settings


def by_variable(data: xr.Dataset, settings: Settings) -> tuple[dict[Any, Settings], list[Choice]]:
    """The settings of each variable's run. With several, each output ends in a variable's name."""
    if settings["sample"].keys() & {"var", "u", "v", "extend"}:
        return {None: settings}, []
    names, about = contents.variables_to_map(data, associated_in(settings))
    if len(names) < 2:
        return {None: merged(settings, {"var": names[0]} if names else {})}, about
    if settings["measurements"].keys() & {"observed", "calibration"}:
        raise ValueError(f"Measurements are of one variable. Choose it from {names} with --var.")
    paths = {key: x for key, x in settings["files"].items() if key in OUTPUTS}
    return {
        name: merged(settings, {"var": name} | {k: _named(x, name) for k, x in paths.items()})
        for name in names
    }, about


def _named(path: Path, name: Hashable) -> Path:
    word = "".join(x if x.isalnum() or x in "-_" else "_" for x in str(name))
    return path.with_stem(f"{path.stem}_{word}")


def _given(settings: Settings, sample: xr.Dataset | None = None) -> dict[str, Any]:
    """The options as the accessor takes them. Covariates can only be read for a `sample`."""
    given = settings["tracks"] | sample_options(settings)
    given |= settings["fit"] if sample is None else fit_options(sample, settings)
    given |= {"periods": PERIODS} | settings["levels"]
    given |= {key: dict(given[key]) for key in ("at", "reference") if key in given}
    given |= {"overall": open_files(given["overall"])} if "overall" in given else {}
    given |= {key: x for key, x in settings["questions"].items() if key == "ensemble"}
    # The files of these options are read elsewhere. The rules only need to know of them.
    given |= dict.fromkeys(settings["measurements"].keys() & _TIED, xr.Dataset())
    for role in set(COVARIATE_ROLES) & set(given):
        if (texts := settings["fit"][role]) in ([steps.YEAR], ["none"]):
            given[role] = None if texts == ["none"] else steps.YEAR
    return {name: value for name, value in given.items() if name not in _OF_INPUT}


@dataclass
class Chooser:
    """It is asked before the read and after it, and then describes the run."""

    files: Sequence[str]
    choices: list[Choice]

    def before_read(
        self, data: xr.Dataset, settings: Settings, memory: Any
    ) -> tuple[xr.Dataset, Settings]:
        if refused := [
            x for x in ("sensitivity", "compare_members") if x in settings[_SECTION_OF[x]]
        ]:
            raise ValueError(
                f"{flag(refused[0])} can't be combined with --auto. Leave out one of them."
            )
        if "extend" in settings["sample"]:
            words = (
                "The input is added to a saved sample, using the options that the sample was made "
                "with."
            )
            self.choices = self.choices + [Choice("Sample", words)]
            return data, settings
        series, var = data, None
        if not stage_of(data):
            data = held(data, settings["sample"].get("var"), memory)
            series, var = series_step(data, settings)
        choices = sampling_choices(series, _given(settings) | ({"var": var} if var else {}))
        self.choices = self.choices + choices
        return data, merged(settings, options_of(choices))

    def provisional(self, sample: xr.Dataset, settings: Settings) -> Settings:
        """Settings that show whether the user's own options work."""
        given = _given(settings, sample) | {"drop_years": None}
        return merged(settings, provisional(sample, given))

    def after_read(self, sample: xr.Dataset, settings: Settings) -> Settings:
        given = _given(settings, sample)
        if "drop_years" in given:  # the sampling step has dropped them already
            given["drop_years"] = None
        choices = Rules(sample, given).decide()
        self.choices = self.choices + choices
        return merged(settings, options_of(choices))

    def attributes(
        self, sample: xr.Dataset, settings: Settings, measurements: Measurements
    ) -> dict[str, str]:
        every = {name: x for title in SCIENCE for name, x in settings[title].items()}
        options = _given(settings, sample) | measurements.numbers
        options |= {"covariates": xr.Dataset()} if "covariate" in every else {}
        known = {*options, *settings["reading"], "covariate"} - {"reference", "by_month"}
        calls = record.calls(sample, options)
        if others := [flag(name) for name in every if name not in known]:
            calls.insert(0, f"# These calls leave out the command's {', '.join(others)}.")
        return record.attributes(self.choices, calls, record.command(self.files, every))
