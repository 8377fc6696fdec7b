"""The choices that come after the read: members, pooling, faulty years and the kind of level."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import scipy  # It imports its subpackages at their first use.
import xarray as xr

from xrextremes.automatic import contents, steps, trends
from xrextremes.automatic.choices import Choice, Options, UnsettledError, as_asked, options_of
from xrextremes.automatic.trials import Trials
from xrextremes.automatic.years import left_out
from xrextremes.core.flags import Status
from xrextremes.core.geography import map_dims
from xrextremes.core.meanings import with_advice
from xrextremes.models.options import FitOptions
from xrextremes.models.pooling.places import places_of
from xrextremes.models.spec import Spec
from xrextremes.models.years import LEAP_SLACK

_FEWEST_PLACES = 4  # that are pooled; two, if they are exceedances
_FURTHEST_KM = 500.0  # from the usual station to its nearest, for the two to be neighbours
_MEMBERS_RATE, _MEMBERS_SHARE = 0.01, 0.1  # false discovery rate; and cells whose members differ
_OF_EVERY_FIT = {"min_years", "drop_years", "confidence", "annual_probability"}


def _implied(sample: xr.Dataset, given: Options) -> dict[str, Any]:
    """The options without which some of the `given` ones would be refused."""
    options: dict[str, Any] = {}
    if given.get("prior") is not None and "method" not in given:
        options["method"] = "penalized"
    if trends.is_asked_for(given):
        options |= trends.forms(sample)[-1]
    if trends.lacks_year({**options, **given}):
        options["at"] = {steps.YEAR: 2000}  # any year serves a rehearsal
    return options


def provisional(sample: xr.Dataset, given: Options) -> dict[str, Any]:
    """Options that make the `given` ones work, found without a read. Else this raises why not."""
    added = _implied(sample, given)
    try:
        steps.rehearse(sample, {**added, **given})
    except ValueError as error:
        added |= {} if "smooth" in given else {"smooth": "auto"}
        if not _works(sample, {**added, **given}):
            raise error from None
    return added


def _works(sample: xr.Dataset, options: Options) -> bool:
    try:
        steps.rehearse(sample, {**_implied(sample, options), **options})
    except ValueError:
        return False
    return True


class Rules:
    """Each rule sees the user's options, and those of the rules before it."""

    def __init__(self, sample: xr.Dataset, given: Options) -> None:
        self.given, self.spec = given, Spec.of(sample)
        self.members = contents.member_dim(sample["status"])
        self.trials, self.choices = Trials(sample, self.members), list[Choice]()

    @property
    def options(self) -> dict[str, Any]:
        return options_of(self.choices) | dict(self.given)

    def decide(self) -> list[Choice]:
        for rule in (self._estimator, self._pooling, self._members, self._years, self._trend):
            self.choices += filter(None, [rule()])
        joined = [self.options.get(name) for name in ("pool", "ensemble")]
        self.choices += contents.of_other_dims(self.trials.whole, joined)
        self.choices += filter(None, [self._measurements(), self._levels()])
        return self.choices

    def _allows(self, **added: Any) -> bool:
        """Whether these options combine with the others. On a plain sample, the rules' own do."""
        is_plain = not (self.spec.kind.is_ranked or self.spec.by)
        if is_plain and steps.later_options(self.given) <= _OF_EVERY_FIT:
            needs_pooling = self.spec.kind.is_series and "predictive" in added
            return not needs_pooling or "smooth" in self.options
        return _works(self.trials.whole, self.options | added)

    def _estimator(self) -> Choice | None:
        if "method" not in _implied(self.trials.whole, self.given):
            return None
        words = "The likelihood is penalized, because the option prior was given."
        return Choice("Estimator", words, {"method": "penalized"})

    def _pooling(self) -> Choice:
        if chosen := as_asked("Pooling", self.given, "smooth", "smooth_shape"):
            return chosen
        reason = self._why_alone()
        if reason is None and not self._allows(smooth="auto"):
            reason = "pooling is not available for this sample with these options"
        if reason:
            return Choice("Pooling", f"Each cell is fitted alone, since {reason}.")
        words = (
            "The cells are pooled with their neighbours, since the record of one cell says little "
            "about the tail of its distribution. The pooling distances were chosen by "
            "cross-validation over the years."
        )
        return Choice("Pooling", words, {"smooth": "auto"})

    def _why_alone(self) -> str | None:
        is_usable = self.trials.is_usable
        if not map_dims(is_usable):
            return "there is only one" if is_usable.size == 1 else "the cells have no positions"
        places = places_of(self.trials.whole)
        is_usable = is_usable.any([x for x in is_usable.dims if x not in places.dims])
        points = places.points.values[is_usable.transpose(*places.dims).values]
        is_placed = np.isfinite(points).all(axis=1)
        if len(points) < (2 if self.spec.kind.is_series else _FEWEST_PLACES):
            return "too few places have data for pooling"
        if is_placed.mean() < 0.5:
            return "most cells have no position"
        if len(places.dims) == 1 and places.units == "km" and len(points) < 1000:
            nearest = np.median(
                scipy.spatial.KDTree(points[is_placed]).query(points[is_placed], 2)[0][:, 1]
            )
            if nearest > _FURTHEST_KM:
                return f"the places are about {nearest:,.0f} km apart, which is too far for pooling"
        return None

    def _members(self) -> Choice | None:
        chosen, dim = as_asked("Members", self.given, "pool", "ensemble"), self.members
        if chosen or dim is None:
            return chosen
        if self.spec.kind.is_series or not self._allows(pool=dim):
            reason = "this kind of fit can't join them into one record"
        elif (differing := self._share_that_differs(dim)) > _MEMBERS_SHARE:
            reason = f"their climates differ in {differing:.0%} of the cells"
        else:
            words = (
                f"The members along {dim} are fitted as one long record, since tests show little "
                "or no difference between their climates. Weather that the members share is "
                "counted only once."
            )
            return Choice("Members", words, {"pool": dim})
        words = (
            f"The members along {dim} are fitted one by one, since {reason}. The maps give the "
            "median of the members. The bounds enclose the central 80% of the members, and are not "
            "a confidence interval."
        )
        return Choice("Members", words, {"ensemble": dim})

    def _share_that_differs(self, dim: Hashable) -> float:
        tests = self.trials.sample.ev.compare_members(dim, false_discovery_rate=_MEMBERS_RATE)
        is_tested = tests["status"] == Status.OK
        return float((tests["different_climates_rejected"] == 1).sum() / max(is_tested.sum(), 1))

    def _years(self) -> Choice | None:
        self._check_fitted()
        return as_asked("Left out", self.given, "drop_years") or left_out(self.trials, self.options)

    def _check_fitted(self) -> None:
        years = self.trials.record["record_years"].where(self.trials.is_usable, 0.0)
        if (pooled := self.options.get("pool")) in years.dims:
            years = years.sum(pooled)
        needed = self.options.get("min_years", FitOptions.min_years)
        if not self.trials.is_usable.any():
            code = Status(int(self.trials.record["status"].max()))
            reason = with_advice(code, self.trials.whole.attrs)
            raise ValueError(f"No cell can be fitted: {reason}.")
        if (longest := float(years.max())) < needed - LEAP_SLACK:
            rough = f", or give min_years={int(9 * longest) / 10:g} for a rough estimate"
            raise UnsettledError(
                f"The longest record has {longest:.3g} usable years, but return levels for design "
                f"need at least {needed:g}. Add more years{rough * (longest >= 1)}."
            )

    def _trend(self) -> Choice:
        return trends.trend(self.trials, self.options, self._allows)

    def _measurements(self) -> Choice | None:
        if not self.given.keys() & {"observed", "calibration"}:
            return None
        words = (
            "The levels are calibrated against the measured storms, and the intervals include the"
        )
        return Choice("Measurements", f"{words} calibration's error.")

    def _levels(self) -> Choice:
        if chosen := as_asked("Levels", self.given, "predictive"):
            return chosen
        if not self._allows(predictive=True):
            words = (
                "This fit has no predictive level. The upper confidence bound shows how uncertain "
                "the return level is."
            )
            return Choice("Levels", words)
        words = (
            "return_level is the best estimate. predictive_level also allows for the uncertainty "
            "of that estimate, so design to it if your target is a chance of failure."
        )
        return Choice("Levels", words, {"predictive": True})
