"""The codes in `status`, `caution` and `tail_type`. Files store them: never renumber one."""

import enum
from collections.abc import Iterable
from typing import Any

import numpy as np

from xrextremes.core import arguments

FEWEST_EXTREMES = 5  # with fewer, a cell is `too_short`
# It has room for 53 cautions: `where` and GeoTIFF make doubles of it, which hold no more bits.
CAUTION_TYPE = np.int64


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
    LEVELS_CROSS = 1073741824
    TREND = 2**31
    STEP = 2**32
    ODD_YEAR = 2**33
    POOR_FIT = 2**34
    BORROWED_BOUND = 2**35
    BELOW_ZERO = 2**36
    INFLATED_PREDICTIVE = 2**37
    UNSTABLE_THRESHOLD = 2**38
    INCOMPLETE_BLOCKS = 2**39
    FAR_FROM_SITES = 2**40
    OUTSIDE_COVARIATES = 2**41
    ODD_SITE = 2**42
    EXTRAPOLATED_TREND = 2**43
    WEAK_ASSOCIATION = 2**44
    FEW_ASSOCIATED = 2**45
    UNTIED_MONTHS = 2**46


class TailType(enum.IntEnum):
    UNKNOWN = 0
    BOUNDED = 1
    LIGHT = 2
    HEAVY = 3


class CountModel(enum.IntEnum):
    ASYMPTOTIC = 0
    POISSON = 1
    NEGATIVE_BINOMIAL = 2


# These are about an associated value and not the level. Its own variable of cautions has them too.
OF_ASSOCIATED = Caution.WEAK_ASSOCIATION | Caution.FEW_ASSOCIATED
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
    | Caution.BORROWED_BOUND
    | Caution.BELOW_ZERO
    | Caution.INFLATED_PREDICTIVE
    | OF_ASSOCIATED
)


def name_of(code: enum.Enum) -> str:
    return str(code.name).lower()


def cautions_named(argument: str, names: Iterable[str]) -> Caution:
    known = {name_of(code): code for code in Caution}
    return Caution(sum({known[arguments.choice(argument, name, known)] for name in names}))


def flag_attributes(flags: type[enum.IntEnum] | type[enum.IntFlag]) -> dict[str, Any]:
    """CF attributes of a variable that holds these flags."""
    members = flags.__members__
    is_mask = issubclass(flags, enum.IntFlag)
    codes = np.array([int(code) for code in members.values()], CAUTION_TYPE if is_mask else np.int8)
    return {
        "flag_masks" if is_mask else "flag_values": codes,
        "flag_meanings": " ".join(name.lower() for name in members),
    }


def caution_where(condition: Any, caution: Caution) -> Any:
    """An array with this caution's bit set where the condition holds."""
    return np.asarray(condition).astype(CAUTION_TYPE) * int(caution)


def first_failure(status: Any, *checks: tuple[Any, Status]) -> Any:
    """Give each cell that is still fine the status of the first check that it fails."""
    for failed, code in checks:
        status = np.where((status == Status.OK) & failed, int(code), status)
    return np.asarray(status).astype(np.int8)
