"""The codes in `status`, `caution` and `tail_type`. Files store them: never renumber one."""

import enum
from typing import Any, NamedTuple

import numpy as np

FEWEST_EXTREMES = 5  # with fewer, a cell is `too_short`


class Status(enum.IntEnum):
    """Why a cell has no result."""

    OK = 0
    NO_DATA = 1
    TOO_SHORT = 2
    DEGENERATE = 3
    NO_MAXIMUM = 4
    INFINITE_VALUES = 5
    FILL_VALUES = 6
    OVERFLOW = 7
    MISSING_INPUT = 8
    BAD_COVARIATE = 9
    NEGATIVE_SPEEDS = 10


class Caution(enum.IntFlag):
    """Why a result needs care."""

    SHORT_RECORD = 1
    LONG_PERIOD = 2
    LOW_SHAPE = 4
    HIGH_SHAPE = 8
    OPEN_INTERVAL = 16
    OPEN_SHAPE_INTERVAL = 32
    UNCORRECTED = 64
    FAILED_REPLICATES = 128
    TIES = 256
    OUTSIDE_SUPPORT = 512
    BELOW_THRESHOLD = 1024
    RATE_OFF_TARGET = 2048
    BELOW_OBSERVED = 4096
    SHAPES_DISAGREE = 8192
    UNRESOLVED_STORMS = 16384
    EMPTY_SECTORS = 32768
    SKIPPED_STORMS = 65536
    PARTIAL_YEARS = 131072
    RUNNING_TOTAL = 262144
    LISTED_PEAKS = 524288
    THRESHOLD_GAP = 1048576
    DEPENDENT_BLOCKS = 2097152
    SEASONAL_GAPS = 4194304
    IMPROBABLE_MAXIMUM = 8388608
    LOW_OUTLIERS = 16777216
    RANKS_DISAGREE = 33554432
    DROPPED_SHAPE = 67108864
    WIDE_INTERVAL = 134217728
    PARTS_DISAGREE = 268435456
    UPCROSSINGS_DISAGREE = 536870912
    LEVELS_CROSS = 1073741824  # the last bit of an int32


class TailType(enum.IntEnum):
    UNKNOWN = 0
    BOUNDED = 1
    LIGHT = 2
    HEAVY = 3


class CountModel(enum.IntEnum):
    ASYMPTOTIC = 0
    POISSON = 1
    NEGATIVE_BINOMIAL = 2


class Meaning(NamedTuple):
    fact: str  # for anyone who is handed the result
    advice: str = ""  # for whoever runs the analysis

    def __str__(self) -> str:
        return "; ".join(filter(None, self))

    def in_words(self, code: enum.Enum) -> str:
        name = str(code.name).lower().replace("_", " ")
        return name if code is Status.OK else f"{name} ({self.fact})"


STATUSES = {
    Status.OK: Meaning("fitted"),
    Status.NO_DATA: Meaning("no values"),
    Status.TOO_SHORT: Meaning(
        "too few years or extremes", "see min_years=, min_coverage= and months="
    ),
    Status.DEGENERATE: Meaning("constant or heavily tied values", "jitter= helps rounded data"),
    Status.NO_MAXIMUM: Meaning(
        "the likelihood has no maximum with a shape between -1 and 2", 'try method="penalized"'
    ),
    Status.INFINITE_VALUES: Meaning("the series holds infinite values", "mask them"),
    Status.FILL_VALUES: Meaning(
        "the series holds an undeclared fill value such as 1e20 or -9999", "mask it"
    ),
    Status.OVERFLOW: Meaning(
        "more extremes than the sample can hold", "raise capacity= or the threshold"
    ),
    Status.MISSING_INPUT: Meaning(
        "the cell's threshold, shape, covariate, position, region or direction in degrees is "
        "missing"
    ),
    Status.BAD_COVARIATE: Meaning(
        "a covariate is constant, or collinear with others, in the cell's record"
    ),
    Status.NEGATIVE_SPEEDS: Meaning(
        "a speed or wave height is negative",
        "look for error codes, or a component given as a speed",
    ),
}

CAUTIONS = {
    Caution.SHORT_RECORD: Meaning("under 25 years of maxima, or under 25 peaks or exceedances"),
    Caution.LONG_PERIOD: Meaning("the return period is over 4 times the record"),
    Caution.LOW_SHAPE: Meaning("the shape is below -0.5, where standard errors are unreliable"),
    Caution.HIGH_SHAPE: Meaning("the shape is above 0.5, a tail too heavy to have a variance"),
    Caution.OPEN_INTERVAL: Meaning("an interval has an infinite bound"),
    Caution.OPEN_SHAPE_INTERVAL: Meaning("the shape's interval has an infinite bound"),
    Caution.UNCORRECTED: Meaning(
        "a bound is that of the plain profile likelihood, without the small-sample correction"
    ),
    Caution.FAILED_REPLICATES: Meaning("some bootstrap replicates could not be fitted"),
    Caution.TIES: Meaning("the data are rounded coarsely enough to bias the fit", "see jitter="),
    Caution.OUTSIDE_SUPPORT: Meaning("the fitted distribution rules out an observed value"),
    Caution.BELOW_THRESHOLD: Meaning("a level lies under the threshold, where the fit is silent"),
    Caution.RATE_OFF_TARGET: Meaning("no threshold gives the intended number of storms a year"),
    Caution.BELOW_OBSERVED: Meaning(
        "a level for over twice the record's length is below the observed maximum"
    ),
    Caution.SHAPES_DISAGREE: Meaning(
        "a pooled or joint estimate is far from the cell's own", "see regions= and share_shape="
    ),
    Caution.UNRESOLVED_STORMS: Meaning("the sampling is too sparse to show how long storms last"),
    Caution.EMPTY_SECTORS: Meaning("some directions or months have too little data for a result"),
    Caution.SKIPPED_STORMS: Meaning(
        "a direction or month without a result has some of the worst storms"
    ),
    Caution.PARTIAL_YEARS: Meaning(
        "most years have large gaps, which are taken to be like the rest", "see months="
    ),
    Caution.RUNNING_TOTAL: Meaning(
        "the series rises like a running total", "take its differences first"
    ),
    Caution.LISTED_PEAKS: Meaning(
        "most values exceed the threshold, as in a list of storm peaks", "see as_peaks()"
    ),
    Caution.THRESHOLD_GAP: Meaning(
        "no listed peak is near the threshold", "give the list's own threshold"
    ),
    Caution.DEPENDENT_BLOCKS: Meaning(
        "the maxima are seasonal, autocorrelated or have a trend", "use years, or a covariate"
    ),
    Caution.SEASONAL_GAPS: Meaning(
        "gaps fall in storms or in the stormy season", "fill them, or give months="
    ),
    Caution.IMPROBABLE_MAXIMUM: Meaning(
        "the highest observed value is improbable under the fit",
        "check it, and fit storms of another type, such as hurricanes, separately",
    ),
    Caution.LOW_OUTLIERS: Meaning(
        "a few very low maxima distort the fitted tail", "mask them, or use peaks()"
    ),
    Caution.RANKS_DISAGREE: Meaning(
        "the lesser storms of each year disagree with the annual maxima", "use a smaller r"
    ),
    Caution.DROPPED_SHAPE: Meaning(
        "a positive shape was set to 0, so levels err low", 'leave out the model "auto"'
    ),
    Caution.WIDE_INTERVAL: Meaning(
        "an interval is too wide to be of use", "try smooth= or a prior, or use more data"
    ),
    Caution.PARTS_DISAGREE: Meaning(
        "separate and joint fits of the directions, months or durations disagree", "compare the two"
    ),
    Caution.UPCROSSINGS_DISAGREE: Meaning(
        "the fit expects another number of high storms than was observed", "raise the threshold"
    ),
    Caution.LEVELS_CROSS: Meaning(
        "the levels of two durations contradict each other", 'use the model "idf"'
    ),
}
# These depend on the period, and `level_caution` says which has them.
OF_ONE_LEVEL = (
    Caution.LONG_PERIOD
    | Caution.OPEN_INTERVAL
    | Caution.UNCORRECTED
    | Caution.FAILED_REPLICATES
    | Caution.BELOW_THRESHOLD
    | Caution.BELOW_OBSERVED
    | Caution.WIDE_INTERVAL
    | Caution.LEVELS_CROSS
)


def flag_attributes(flags: type[enum.IntEnum] | type[enum.IntFlag]) -> dict[str, Any]:
    """CF attributes of a variable that holds these flags."""
    members = flags.__members__
    is_mask = issubclass(flags, enum.IntFlag)
    codes = np.array([int(code) for code in members.values()], np.int32 if is_mask else np.int8)
    return {
        "flag_masks" if is_mask else "flag_values": codes,
        "flag_meanings": " ".join(name.lower() for name in members),
    }


def caution_where(condition: Any, caution: Caution) -> Any:
    """An array with this caution's bit set where the condition holds."""
    return np.asarray(condition).astype(np.int32) * np.int32(caution)


def first_failure(status: Any, *checks: tuple[Any, Status]) -> Any:
    """Give each cell that is still fine the status of the first check that it fails."""
    for failed, code in checks:
        status = np.where((status == Status.OK) & failed, int(code), status)
    return np.asarray(status).astype(np.int8)
