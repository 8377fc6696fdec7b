"""What a sample says of how it was taken, and of where its record ends."""

import dataclasses
import functools
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xrextremes.core import arguments
from xrextremes.core.calendars import DAY, HOUR, Calendar, to_seconds
from xrextremes.core.kinds import MAXIMA, SampleKind, kind_of
from xrextremes.core.notices import notify
from xrextremes.core.results import FIT, SAMPLE, require
from xrextremes.core.units import same_units
from xrextremes.models.datasets import sample_of
from xrextremes.models.spec import Spec
from xrextremes.sampling.series import Data, Series, SeriesOptions
from xrextremes.sampling.time.axis import TimeAxis
from xrextremes.sampling.time.blocks import cut_blocks
from xrextremes.sampling.time.seasons import Season

_LONGEST_YEAR = 366 * DAY


@dataclass(frozen=True)
class Saved:
    sample: xr.Dataset

    @classmethod
    def of(cls, data: Data) -> "Saved":
        saved = cls(sample_of(require(data, "extend", SAMPLE, FIT)))
        attrs = saved.attrs
        if saved.kind.is_series:
            raise ValueError("Exceedances can't be extended. Sample the whole record again.")
        if not attrs.keys() & {"block", "separation"}:
            raise ValueError(
                "This sample was declared from a list, and not taken from a series. Join the two "
                "lists, and call as_maxima() or as_peaks() again."
            )
        if attrs.keys() & {"pooled_over", "adjustment", "member_calendars"}:
            raise ValueError(
                "This sample has been pooled, joined or adjusted. Extend the original sample "
                "instead."
            )
        own_dims = [attrs.get("by"), *["duration"] * ("duration_statistic" in attrs)]
        own_dims += [*saved.kind.own_dims, *["direction"] * saved.kind.has_directions]
        if lost := [x for x in own_dims if x and x not in saved.sample.dims]:
            raise ValueError(
                f"This sample has lost its dimension {lost[0]!r}. Extend it first, and then select."
            )
        return saved

    @property
    def attrs(self) -> dict[Hashable, Any]:
        return self.sample.attrs

    @property
    def kind(self) -> SampleKind:
        return kind_of(self.attrs)

    @property
    def has_directions(self) -> bool:
        return self.kind.has_directions or self.attrs.get("by") == "direction"

    @property
    def may_be_of_maxima(self) -> bool:
        return self.kind == MAXIMA and "by" not in self.attrs

    @property
    def block(self) -> str:
        return self.attrs.get("block", "year")

    @property
    def separation(self) -> str | None:
        return None if (text := self.attrs.get("separation", "none")) == "none" else text

    @property
    def step(self) -> float | None:
        text = self.attrs.get("sampled_step")
        return None if text is None else arguments.seconds("sampled_step", text)

    @property
    def options(self) -> SeriesOptions:
        """All twelve months are named, since a short series may seem to be of one season."""
        return SeriesOptions(
            tail=self.attrs["tail"],
            months=None if (self.step or 0) > 40 * DAY else Spec.of(self.sample).months,
            jitter=self.attrs.get("jitter"),
            seed=self.attrs.get("jitter_seed"),
            is_speed=self.kind.has_directions,
        )

    @property
    def calendar(self) -> Calendar:
        return Calendar.named(self.attrs.get("calendar"))

    @property
    def season(self) -> Season:
        if "season_days" in self.attrs:
            return Season.of_text(self.calendar, self.attrs["season_days"])
        return Season.of_months(self.calendar, arguments.months(self.options.months))

    @functools.cached_property
    def starts(self) -> NDArray:
        """Of its blocks, or of the years of its peaks."""
        if self.kind.has_rate:
            months = 12 * self.sample["year"].values.astype(int) + self.attrs["start_month"] - 1
            return self.calendar.month_starts(months)
        return np.round(to_seconds(self.sample[self.attrs["sample_dim"]].values), 3)

    def blocks_until(self, last: float) -> NDArray:
        """The start of each block, from the sample's first to well after `last`."""
        origin = self.starts.min()
        ends = np.array([origin, max(last, self.starts.max()) + 2 * _LONGEST_YEAR])
        axis = TimeAxis(ends, np.ones(2), 0.0, self.season, origin=origin)
        return cut_blocks(axis, self.block, self.attrs["start_month"]).starts

    @functools.cached_property
    def stop(self) -> float:
        """The start of the block after its last."""
        starts = self.blocks_until(self.starts.max())
        return float(min(starts[starts > self.starts.max()], default=np.inf))

    @property
    def reached(self) -> float:
        """A time up to which the series is known to have run. Formats 1 and 2 don't record it."""
        text = self.attrs.get("sampled_until")
        return float(self.starts.max()) if text is None else self.calendar.seconds_of(text)

    @property
    def last(self) -> float:
        """The latest time that the sample may hold, after any selection of its years."""
        return min(self.reached if "sampled_until" in self.attrs else np.inf, self.stop - 1)

    @property
    def look_back(self) -> float:
        """The seconds before a block on which its extremes depend."""
        if "duration_statistic" in self.attrs:
            return float(self.sample["duration"].max()) * HOUR - (self.step or 0)
        return 0.0 if self.separation is None else arguments.seconds("", self.separation)

    @property
    def look_ahead(self) -> float:
        """The seconds after a block, in which a higher value takes a peak from the r largest."""
        return self.look_back if self.kind.is_ranked else 0.0

    def describe(self, seconds: float) -> str:
        return self.calendar.text_of(seconds).replace("T", " ")[:16].removesuffix(" 00:00")

    def in_season(self, series: Series) -> Series:
        """The series in this sample's season. It must have the same calendar."""
        axis, season = series.axis, self.season
        if not axis.calendar.is_like(self.calendar):
            raise ValueError(
                f"The sample has the {self.calendar.name} calendar, and the series the "
                f"{axis.calendar.name} one. Extend it with data of the same source."
            )
        self._check_step(axis.step)
        if self.step is None and "months" in self.attrs:  # a season of parts of months?
            detected = Season.detect(axis.calendar, axis.seconds, daily=axis.step <= DAY)
            season = detected if np.array_equal(detected.months, season.months) else season
        season = dataclasses.replace(season, calendar=axis.calendar)
        series = dataclasses.replace(series, axis=dataclasses.replace(axis, season=season))
        if not (is_inside := season.contains(axis.seconds)).any():
            raise ValueError("No time of the series falls in the sample's season.")
        return series.at(is_inside)

    def _check_step(self, step: float) -> None:
        if self.step is None or np.isclose(step, self.step, rtol=0.2):
            return
        own, other = (arguments.describe_duration(round(x, 3)) for x in (self.step, step))
        fact = f"The sample was taken at a time step of {own}, but the series has one of {other}."
        if "duration_statistic" in self.attrs:
            raise ValueError(f"{fact} Durations need one step: resample the series first.")
        notify(
            f"{fact} The coarser part has lower extremes, and the results are not corrected for "
            "this."
        )

    def check_units(self, units: str | None) -> None:
        own = self.attrs.get("source_units")
        if own and units and not same_units(own, units):
            raise ValueError(
                f"The sample is in {own!r}, and the series in {units!r}. Convert the series, as "
                "the command's --units does."
            )
        if own and not units:
            notify(f"The series has no units. They are taken to be {own!r}, as in the sample.")
