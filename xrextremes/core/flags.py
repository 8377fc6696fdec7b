"""The codes in `status`, `caution` and `tail_type`. Files store them: never renumber one."""

import enum
from typing import Any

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


STATUS_MEANINGS = {
    Status.OK: "fitted",
    Status.NO_DATA: "no values",
    Status.TOO_SHORT: "too few years or extremes (see min_years=, min_coverage= and months=)",
    Status.DEGENERATE: "constant or heavily tied values (jitter= helps rounded data)",
    Status.NO_MAXIMUM: 'the likelihood has no maximum with -1 < shape < 2 (try method="penalized")',
    Status.INFINITE_VALUES: "the series holds infinite values; mask them",
    Status.FILL_VALUES: "the series holds an undeclared fill value such as 1e20 or -9999; mask it",
    Status.OVERFLOW: "more extremes than the sample can hold; raise capacity= or the threshold",
    Status.MISSING_INPUT: "the cell's threshold, shape, covariate, position or region is NaN",
    Status.BAD_COVARIATE: "a covariate is constant, or collinear with others, in the cell's record",
    Status.NEGATIVE_SPEEDS: "a speed or wave height is negative: a code, overflow or component",
}

CAUTION_MEANINGS = {
    Caution.SHORT_RECORD: "under 25 years of maxima, or under 25 peaks or exceedances",
    Caution.LONG_PERIOD: "a period is over 4 times the record",
    Caution.LOW_SHAPE: "shape below -0.5, where standard errors lose their meaning",
    Caution.HIGH_SHAPE: "shape above 0.5, a tail too heavy to have a variance",
    Caution.OPEN_INTERVAL: "a level's interval does not close",
    Caution.OPEN_SHAPE_INTERVAL: "the shape's interval does not close",
    Caution.UNCORRECTED: "the correction is undefined, so a bound is the profile's",
    Caution.FAILED_REPLICATES: "some bootstrap replicates could not be fitted",
    Caution.TIES: "rounding is coarse enough to bias the fit (see jitter=)",
    Caution.OUTSIDE_SUPPORT: "the fitted law rules out a value that was observed",
    Caution.BELOW_THRESHOLD: "a period is so short that its level is under the threshold, and NaN",
    Caution.RATE_OFF_TARGET: "no threshold gives the number of events a year that was aimed at",
    Caution.BELOW_OBSERVED: "a level for over twice the record is below the observed maximum",
    Caution.SHAPES_DISAGREE: "a joint or pooled estimate is far from the cell's own (see regions=)",
    Caution.UNRESOLVED_STORMS: "the sampling is too sparse to show how long storms last",
    Caution.EMPTY_SECTORS: "some directions or months have too few storms, and no result",
    Caution.SKIPPED_STORMS: "a direction or month without a result has some of the worst storms",
    Caution.PARTIAL_YEARS: "most years lack a large part, taken to be like the rest (see months=)",
    Caution.RUNNING_TOTAL: "the series rises like a running total; take its differences first",
    Caution.LISTED_PEAKS: "most values exceed the threshold, as in a list of peaks (see as_peaks)",
    Caution.THRESHOLD_GAP: "no listed peak is near the threshold; give the list's own threshold",
    Caution.DEPENDENT_BLOCKS: "blocks are seasonal, dependent or drift; use years, or a covariate",
    Caution.SEASONAL_GAPS: "gaps fall in storms or in their season; fill them, or give months=",
    Caution.IMPROBABLE_MAXIMUM: "the fit makes the highest value improbable; check it, and fit "
    "storms of another type, such as hurricanes, apart",
    Caution.LOW_OUTLIERS: "a few very low maxima bend the tail; mask them, or use peaks()",
    Caution.RANKS_DISAGREE: "the lower ranks disagree with the annual maxima; use a smaller r",
    Caution.DROPPED_SHAPE: '"auto" set a positive shape to 0, so levels err low; leave it out',
    Caution.WIDE_INTERVAL: "an interval is too wide to use; steady the shape, or use more data",
    Caution.PARTS_DISAGREE: "fits of single directions, months or durations disagree with the "
    "fit of all together; compare the two",
    Caution.UPCROSSINGS_DISAGREE: "the record's high storms reject the fit; raise the threshold",
    Caution.LEVELS_CROSS: 'the levels of two durations contradict each other; use the model "idf"',
}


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
