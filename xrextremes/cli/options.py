"""The options of `xrextremes atlas`. Each has the name of the argument that it is passed to."""

import csv
import re
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import click

from xrextremes.cli import credentials
from xrextremes.core.commands import SAMPLERS, assignment, flag

_WORDS = {"none": None, "auto": "auto", "true": True, "false": False}


class _Parsed(click.ParamType):
    def __init__(self, name: str, parse: Callable[[str], Any], *words: str) -> None:
        self.name, self.parse, self.words = name, parse, words

    def convert(self, value: Any, param: Any, ctx: Any) -> Any:
        if not isinstance(value, str):
            return value
        try:
            # In a list, so that "none" differs from an option that was not given.
            return [_WORDS[value.lower()] if value.lower() in self.words else self.parse(value)]
        except ValueError:
            self.fail(f"{value!r} is not of the form {self.name.upper()}.", param, ctx)


def _list_of(kind: Callable[[str], Any]) -> Callable[[str], Any]:
    return lambda text: tuple(kind(item) for item in text.split(","))


def _one_or_two(text: str) -> Any:
    numbers = _list_of(float)(text)
    return numbers[0] if len(numbers) == 1 else numbers


def _number_or_file(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def _assignment(text: str) -> tuple[str, Any]:
    name, values = text.split("=")
    return name, _one_or_two(values)


def _choices(text: str) -> tuple[str, list[str]]:
    """A value that holds a comma goes in double quotes, as in CSV."""
    name, values = text.split("=", 1)
    return name, next(csv.reader([values])) or [""]


_NUMBERS = _Parsed("x,y,...", _list_of(float))
_DEGREES = _Parsed("degrees[,degrees]", _one_or_two)


def _widths(text: str) -> dict[str, Any]:
    pairs = (word.split("=") for word in text.split(","))
    return {name: width if width == "auto" else float(width) for name, width in pairs}


def _count_or_edges(text: str) -> Any:
    return _list_of(float)(text) if "," in text else int(text)


_SECTORS = _Parsed("n|x,y,...", _count_or_edges)
_YEARS = _Parsed("first,last", _list_of(int))
_DURATIONS = _Parsed("1h,24h,...", _list_of(_number_or_file))
_MAP = _Parsed("number|file[:var]", _number_or_file)
_VALUES = {"type": _Parsed("name=x[,y...]", _assignment), "multiple": True}
_CHOICES = {"type": _Parsed("name=x[,y...]", _choices), "multiple": True}
_COVARIATE = {"metavar": "year|none|NAME=FILE[:VAR]", "multiple": True}
_FILE = click.Path(path_type=Path)


def _option(flags: str, text: str, **settings: Any) -> click.Option:
    default = () if settings.get("multiple") else None
    unset: dict[str, Any] = {} if settings.get("required") else {"default": default}
    return click.Option(flags.split(), help=text, **unset | settings)


SECTIONS = {
    "automatic": [
        _option(
            "--auto",
            "Choose the method from the data, and explain each choice. Any other option that you "
            "give overrides the automatic choice.",
            is_flag=True,
        ),
    ],
    "files": [
        _option(
            "-o --output",
            "The file to write the maps to: .nc, .csv, .xlsx, .tif or .html.",
            type=_FILE,
        ),
        _option("--save-sample", "Also write the sample, to refit it later.", type=_FILE),
        _option("--save-fit", "Also write the fit.", type=_FILE),
        _option(
            "--overwrite", "Replace outputs that exist. Inputs are never replaced.", is_flag=True
        ),
        _option("--resume", "Go on with a run that was stopped.", is_flag=True),
    ],
    "presentation": [
        _option("--title", "The title of the output file, its pictures and its report."),
        _option("--credit", "The credit for the data. [the input's source attribute]"),
        _option(
            "--sites",
            "A table of name, lat and lon: keep only these places, or name them in a report.",
            type=_FILE,
        ),
        _option(
            "--max-distance",
            "The greatest distance from a site to its cell, in km. [5 cells]",
            type=float,
        ),
    ],
    "reading": [
        _option("--bounds", "The region to read: west,east,south,north.", type=_NUMBERS),
        _option("--start", "The first date to read, such as 1991 or 1991-07-01.", metavar="DATE"),
        _option("--end", "The last date to read. 2020 includes all of that year.", metavar="DATE"),
        _option(
            "--fill-value", "An undeclared value to read as missing.", type=float, multiple=True
        ),
        _option(
            "--valid-range",
            "Read values outside a file's declared valid range as missing; false keeps them. "
            "[true]",
            type=bool,
        ),
        _option(
            "--overlap",
            "What to do where files give different values for the same time: error, or keep the "
            "first or last. [error]",
        ),
        _option(
            "--date-format",
            "The format of a table's dates, such as %d/%m/%Y, if they are ambiguous.",
        ),
        _option("--decimal", "The decimal mark of a table whose numbers are ambiguous."),
        _option(
            "--station",
            "The column that names the stations, or the word file if each file is one station.",
        ),
        _option("--where", "Keep the rows of a table whose column has these values.", **_CHOICES),
        _option(
            "--quality", "Keep only the values whose quality flag NAME is one of these.", **_CHOICES
        ),
        _option(
            "--sheet",
            "The sheet of a workbook to read, or * for all. [the one with data]",
            multiple=True,
        ),
    ],
    "access": [
        _option(
            credentials.FLAG,
            f"For a URL: fsspec's options, such as a token. [${credentials.VARIABLE}]",
            type=credentials.StorageOptions(),
            envvar=credentials.VARIABLE,
        ),
    ],
    "tracks": [
        _option("--tracks", "Bin along-track points, then take their exceedances.", is_flag=True),
        _option("--resolution", "Grid step, or latitude,longitude steps. [1.5]", type=_DEGREES),
        _option("--box", "The size of each box, in degrees. [the grid step]", type=_DEGREES),
        _option(
            "--spike",
            "Remove points whose value differs from their neighbours' by more than this.",
            type=float,
        ),
        _option(
            "--pass-gap",
            "A gap in time longer than this starts a new pass. [10min]",
            metavar="DURATION",
        ),
    ],
    "sample": [
        _option(
            "--var",
            "The variable to fit. wind_speed is computed from u and v. [the only variable; all "
            "variables with --auto]",
        ),
        _option(
            "--sample",
            "What to take from the series. [block-maxima]",
            type=click.Choice(list(SAMPLERS)),
        ),
        _option(
            "--extend",
            "Add FILES to this saved sample, using the options that the sample was made with. "
            "Earlier years are not read.",
            type=_FILE,
        ),
        _option(
            "--units", "Convert the variable to these units. If it has no units, state them here."
        ),
        _option("--dim", "The time dimension, or the one that maxima lie along."),
        _option("--tail", "upper for maxima, or lower for minima. [upper]"),
        _option(
            "--months",
            "The months to keep, such as 12,1,2.",
            type=_Parsed("m,n,...", _list_of(int)),
        ),
        _option(
            "--jitter",
            "The step that the data were rounded to. Noise of this width is added to break ties.",
            type=float,
        ),
        _option("--seed", "The random seed of the jitter and the bootstrap. [0]", type=int),
        _option(
            "--block",
            "The block to take each maximum from: year, quarter, month, day, or a duration such as "
            "20D. [year]",
        ),
        _option("--start-month", "The month in which years start.", type=int),
        _option(
            "--min-coverage",
            "The share of a block that must have data for the block to be used. [0.8]",
            type=float,
        ),
        _option(
            "--drop-years",
            "Leave out these years. A year that spans two calendar years is named by the first.",
            type=_Parsed("x,y,...|none", _list_of(int), "none"),
        ),
        _option(
            "--per-year", "With --sample maxima: the number of blocks in a year. [1]", type=float
        ),
        _option(
            "--rank-dim",
            "With --sample maxima: the dimension that ranks the r largest values of each block.",
        ),
        _option(
            "--threshold",
            "The threshold of peaks or exceedances: a number, or a file with a map.",
            type=_MAP,
        ),
        _option(
            "--years", "With --sample as-peaks: the number of years that were observed.", type=_MAP
        ),
        _option(
            "--quantile", "Set the threshold to this quantile of each cell's values.", type=float
        ),
        _option(
            "--events-per-year",
            "Set the threshold so that it gives this many peaks a year.",
            type=float,
        ),
        _option(
            "--separation",
            "The time that must separate two storms. [48h; 30h with --sample directional]",
            type=_Parsed("duration|none", str, "none"),
        ),
        _option("--capacity", "The most events that a cell can hold.", type=int),
        _option(
            "-r --r",
            "The number of largest peaks to keep from each block. [10 with --sample directional]",
            type=int,
        ),
        _option("--direction", "The variable that holds the direction. [from u and v]"),
        _option("--u", "The eastward component of the direction or the speed."),
        _option("--v", "The northward component."),
        _option(
            "--by",
            "Divide the record into parts: month, season, or the name of a variable of directions.",
        ),
        _option(
            "--sectors",
            "The number of direction sectors. With --by, you can give their edges in degrees "
            "instead. [36; 8 with --by]",
            type=_SECTORS,
        ),
        _option(
            "--associated",
            "With peaks: a variable to keep at each storm's peak, such as period=tp.",
            metavar="[NAME=]VAR",
            multiple=True,
        ),
        _option(
            "--durations",
            "The durations of running totals to take maxima of. For a fit by idf, the durations to "
            "give levels for.",
            type=_DURATIONS,
        ),
        _option(
            "--statistic",
            "With --durations: sum or mean. With --tracks, the value to keep from each pass: "
            "nearest or median.",
        ),
        _option("--duration-dim", "With --sample maxima: the dimension that holds the durations."),
        _option(
            "--duration-units",
            "The units of --duration-dim, such as minutes, if the file gives none.",
        ),
        _option(
            "--fixed-interval-correction",
            "Raise the maxima of totals that were read at fixed intervals, as from a daily rain "
            "gauge, to those of a sliding window. With --sample maxima, give the interval.",
            type=_Parsed("[duration]", str, "true"),
            is_flag=False,
            flag_value="true",
        ),
        _option(
            "--sensitivity",
            "Compare the return levels that different samples and methods give.",
            is_flag=True,
        ),
        _option(
            "--choices",
            "The choices that --sensitivity compares, such as block=year,r=5,threshold=auto. [14 "
            "usual ones]",
            type=_Parsed("a,b,...", _list_of(str)),
        ),
        _option(
            "--resolve/--no-resolve",
            "With --sample directional: resolve each speed into its component along every "
            "direction, or bin the speeds by sector. [resolve]",
        ),
    ],
    "fit": [
        _option("--model", "The model: {models}. [depends on the sample]"),
        _option("--method", "The estimator: {methods}. [depends on the model]"),
        _option("--min-years", "The shortest record to fit, in years. [10]", type=float),
        _option(
            "--shape", "Fix the shape parameter at a number, or at the values of a map.", type=_MAP
        ),
        _option(
            "--prior",
            "The mean and standard deviation of a prior on the shape, for --method penalized, "
            "--predictive or --interval credible.",
            type=_NUMBERS,
        ),
        _option("--location", "A covariate of the location, from NetCDF or CSV.", **_COVARIATE),
        _option("--scale", "A covariate of the log scale.", **_COVARIATE),
        _option("--rate", "A covariate of the log rate of peaks.", **_COVARIATE),
        _option("--proportional", "A covariate of location and scale together.", **_COVARIATE),
        _option(
            "--share-shape",
            "With --by: fit one shape for all parts; false gives each part its own shape. [true]",
            type=bool,
        ),
        _option(
            "--pool",
            "A dimension, such as member, whose records are joined and fitted as one long record.",
            type=_Parsed("dim|none", str, "none"),
        ),
        _option(
            "--smooth-shape",
            "Share the shape parameter between cells within this many grid steps.",
            type=int,
        ),
        _option(
            "--smooth",
            "Pool the parameters over neighbouring cells: auto, or widths in km, as in "
            "shape=300,scale=auto.",
            type=_Parsed("auto|none|name=km,...", _widths, "auto", "none"),
        ),
        _option(
            "--seasons",
            "The number of harmonics of the seasonal cycle in the margins of a max-stable fit.",
            type=int,
        ),
        _option(
            "--regions",
            "A map of region labels. Only cells with the same label are pooled.",
            metavar="FILE[:VAR]",
        ),
        _option(
            "--harmonics",
            "The number of harmonics of direction in the location, scale and shape. [3,2,0]",
            type=_Parsed("a,b,c|auto|none", _list_of(int), "auto", "none"),
        ),
        _option(
            "--joint",
            "After the two stages of a max-stable fit, refine all its parameters together.",
            type=_Parsed("true|auto", int, "true", "false", "auto"),
            is_flag=False,
            flag_value="true",
        ),
        _option(
            "--margin-weight", "The extra weight of the margins in a joint fit. [0.5]", type=float
        ),
        _option(
            "--neighbours",
            "In a max-stable fit, pair each value with this many following values. [1]",
            type=int,
        ),
        _option(
            "--window",
            "In a max-stable fit, pair all values that are within this time of each other.",
            metavar="DURATION",
        ),
        _option(
            "--min-lag",
            "In a max-stable fit, skip pairs that are closer in time than this.",
            metavar="DURATION",
        ),
    ],
    "measurements": [
        _option(
            "--observed",
            "Calibrate against these measured series. Put a pattern of files in quotes.",
            metavar="FILE[:VAR]",
            multiple=True,
        ),
        _option(
            "--calibration",
            "Apply a calibration that `xrextremes calibrate` saved, instead of --observed.",
            type=_FILE,
        ),
        _option(
            "--factor",
            "Multiply the fitted distribution by this factor, for example to convert to another "
            "height or to gusts.",
            type=_MAP,
        ),
        _option("--factor-se", "The factor's standard error. [0]", type=_MAP),
        _option("--offset", "Add this offset to the fitted distribution.", type=_MAP),
        _option("--offset-se", "The offset's standard error. [0]", type=_MAP),
        _option(
            "--interpolate",
            "Interpolate the fit of the stations to this grid, or to this table of name, lat and "
            "lon.",
            type=_FILE,
        ),
        _option(
            "--covariate",
            "A map that helps to calibrate or interpolate, such as the elevation.",
            metavar="NAME=FILE[:VAR]",
            multiple=True,
        ),
    ],
    "levels": [
        _option("--periods", "Return periods in years. [10,50,100]", type=_NUMBERS),
        _option(
            "--interval",
            "The method of the confidence intervals: auto, corrected, profile, delta, log-delta, "
            "bootstrap, credible or none. [auto]",
            type=_Parsed("name", str, "none"),
        ),
        _option(
            "--predictive/--no-predictive",
            "Add predictive levels, which allow for the uncertainty of the fit.",
        ),
        _option(
            "--overall",
            "With --by: tie the parts to this saved fit of the whole record, so that they add up "
            "to it.",
            type=_FILE,
        ),
        _option("--confidence", "The confidence level of the intervals. [0.95]", type=float),
        _option(
            "--annual-probability",
            "Give the levels that are exceeded with a probability of 1/period in a year.",
            is_flag=True,
        ),
        _option(
            "--counts",
            "For peaks, the model of the number of storms in a year: asymptotic, poisson, "
            "negative-binomial or auto.",
        ),
        _option("--replicates", "The number of bootstrap replicates.", type=int),
        _option(
            "--at", "Give the levels for this value of a covariate, such as year=2020.", **_VALUES
        ),
        _option(
            "--reference",
            "Also map the change in level from this value of a covariate to the value of --at.",
            **_VALUES,
        ),
        _option(
            "--directions",
            "The directions to give levels for, in degrees. [those of the sectors]",
            type=_NUMBERS,
        ),
        _option("--by-month", "With --seasons, give each month's levels.", is_flag=True),
        _option(
            "--step", "The time step at which a max-stable fit counts storms.", metavar="DURATION"
        ),
    ],
    "questions": [
        _option("--event", "Map the return period of this value, or map of values.", type=_MAP),
        _option(
            "--at-years",
            "Map the change in level from --reference-years to these years.",
            type=_YEARS,
        ),
        _option("--reference-years", "The years that --at-years is compared with.", type=_YEARS),
        _option(
            "--reference-fit",
            "Map the change in level from this saved fit to the new fit.",
            type=_FILE,
        ),
        _option(
            "--design-levels",
            "Add the design levels of a directional fit, whose chance of being exceeded from any "
            "direction is 1/period a year.",
            is_flag=True,
        ),
        _option("--goodness-of-fit", "Add goodness-of-fit tests.", is_flag=True),
        _option(
            "--compare", "Add a likelihood-ratio test against this saved, simpler fit.", type=_FILE
        ),
        _option(
            "--false-discovery-rate",
            "The false discovery rate of --goodness-of-fit, --compare and changes in level. [0.05]",
            type=float,
        ),
        _option(
            "--ensemble",
            "Give the median and the spread of the members along this dimension.",
            metavar="DIM",
        ),
        _option(
            "--flagged",
            "Add a mask of the cells that have these cautions. 'any' stands for all cautions.",
            type=_Parsed("name,...", _list_of(str)),
        ),
        _option(
            "--compare-members",
            "Make no maps of levels, and only test whether the members along this dimension may be "
            "pooled.",
            metavar="DIM",
        ),
    ],
    "computing": [
        _option(
            "--memory",
            "The memory limit of the whole run, such as 8GB. [all available memory]",
            metavar="SIZE",
        ),
        _option("--scheduler", "The address of a running Dask scheduler.", metavar="ADDRESS"),
        _option(
            "--workers",
            "Start a local cluster of this many processes.",
            type=click.IntRange(1, 1024),
        ),
        _option(
            "--memory-limit",
            "The memory limit of each process that --workers starts, such as 4GB.",
            metavar="SIZE",
        ),
        _option("--quiet", "Show no progress bar.", is_flag=True),
    ],
}
# The help shows these first.
_COMMON = {
    "atlas": ("auto", "output", "var", "periods", "observed", "tail", "months", "overwrite"),
    "design-basis": ("output", "var", "sites", "periods", "direction", "sectors", "associated"),
}
ATLAS = [option for section in SECTIONS.values() for option in section]
_OPENING = [*SECTIONS["reading"], *SECTIONS["access"]]
VALIDATION = [
    _option("--periods", "Return periods in years. [10,50]", type=_NUMBERS),
    _option(
        "--methods",
        "The methods to score, from mle, pwm, penalized, zero-shape, predictive and smooth. [all "
        "that apply]",
        type=_Parsed("a,b,...", _list_of(str)),
    ),
    _option(
        "--folds",
        "The number of folds. With 5, every fifth year is left out in turn. [5]",
        type=int,
    ),
    _option(
        "--forward",
        "Score each fit only on the ten years that follow the fitted years.",
        is_flag=True,
    ),
    *_OPENING,
    *(x for x in SECTIONS["sample"] if x.name not in ("sensitivity", "choices")),
]
CALIBRATION = [
    _option("-o --output", "Save the calibration as NetCDF, for --calibration.", type=_FILE),
    _option("--overwrite", "Replace the output if it exists.", is_flag=True),
    *(x for x in ATLAS if x.name in ("observed", "covariate", "var", "units", "tail", "u", "v")),
    *_OPENING,
]
_OF_BASIS = (
    *("title", "credit", "max_distance", "var", "units", "u", "v", "associated", "tail", "months"),
    *("jitter", "seed", "start_month", "drop_years", "threshold", "quantile", "events_per_year"),
    *("method", "min_years", "prior", "scale", "rate", "pool", "smooth"),
    *("regions", "observed", "calibration", "factor", "factor_se", "offset", "offset_se"),
    *("covariate", "predictive", "confidence", "annual_probability", "at"),
)
DESIGN_BASIS = [
    _option(
        "-o --output",
        "The workbook to write. Its name must end in .xlsx.",
        type=_FILE,
        required=True,
    ),
    _option("--overwrite", "Replace the workbook if it exists.", is_flag=True),
    _option("--sites", "A table of name, lat and lon. [every place in FILES]", type=_FILE),
    _option("--periods", "Return periods in years. [1,10,100]", type=_NUMBERS),
    _option(
        "--direction",
        "The variable of directions that divides the record into sectors. [from u and v]",
    ),
    _option(
        "--sectors",
        "The number of direction sectors, or their edges in degrees. [8]",
        type=_SECTORS,
    ),
    _option("--separation", "The time that must separate two storms. [48h]", metavar="DURATION"),
    _option("--model", "The model of the all-year fit: gpd, exponential or weibull. [gpd]"),
    *(x for x in ATLAS if x.name in _OF_BASIS),
    *_OPENING,
    *SECTIONS["computing"],
]
INSPECTION = [_option("--var", "Show only this variable.", multiple=True), *_OPENING]
EXPORT = [
    _option(
        "-o --output",
        "The file to write: .nc, .csv, .xlsx, .tif or .html.",
        type=_FILE,
        required=True,
    ),
    _option("--overwrite", "Replace the output if it exists.", is_flag=True),
    *SECTIONS["presentation"],
]
REPORT = [
    _option("-o --output", "The page to write.", type=_FILE, required=True),
    *(x for x in EXPORT[1:] if x.name != "max_distance"),
    _option(
        "--fit", "The saved fit that the maps came from, to show the observed extremes.", type=_FILE
    ),
]
Settings = dict[str, dict[str, Any]]


def by_section(values: dict[str, Any]) -> Settings:
    """The options that were given, so that all others keep the accessor's own defaults."""

    def plain(value: Any) -> Any:
        if isinstance(value, tuple):
            return [plain(item) for item in value]
        return value[0] if isinstance(value, list) else value

    return {
        title: {
            str(option.name): plain(values[str(option.name)])
            for option in section
            if values.get(str(option.name)) not in (None, ())
        }
        for title, section in SECTIONS.items()
    }


def respell(message: str, paths: Iterable[Any] = ()) -> str:
    """Turn the accessor's `min_years=` into `--min-years`, but never within a path."""
    spellings = {str(option.name): flag(str(option.name)) for option in ATLAS} | {
        "variables": "--var"
    }
    literal = [
        re.escape(str(x)) for x in sorted(paths, key=lambda x: -len(str(x))) if "=" in str(x)
    ]
    word = (
        r"(?<!--where )(?<!--quality )(?:(?<!\S)|(?<=\s\())"
        rf"({'|'.join(spellings)})=(?![\w.-]*[/\\]|[\w.-]*\.[A-Za-z])(?=(\S?))"
    )

    def replace(found: re.Match[str]) -> str:
        return (
            found[0] if found[1] is None else spellings[found[1]] + " " * (found[2] not in ",.;)")
        )

    def as_option(found: re.Match[str]) -> str:
        return f"{flag(found[1])} {assignment(found[2], [found[3]])}"

    message = re.sub(r'\b(where|quality)=\{"(.+?)":\s+\["(.*?)"\]\}', as_option, message)
    return re.sub("|".join([*literal, word]), replace, message)


class SectionedCommand(click.Command):
    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        from xrextremes.models import registry  # slow to import, and only the help needs it here

        declared = {"{models}": registry.all_models(), "{methods}": registry.all_methods()}
        named = {x.name: x for x in self.params}
        common = [named.pop(name) for name in _COMMON[str(self.name)]]
        others = {
            title: [named[x.name] for x in own if x.name in named]
            for title, own in SECTIONS.items()
        }
        for title, section in ({"common options": common} | others).items():
            records = [record for x in section if (record := x.get_help_record(ctx))]
            for key, names in declared.items():
                records = [(flags, text.replace(key, ", ".join(names))) for flags, text in records]
            if records:
                with formatter.section(title.capitalize()):
                    formatter.write_dl(records)
