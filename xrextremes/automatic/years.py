"""The years that a map leaves out: those that no cell has seen, and those that are faulty."""

import numpy as np
import xarray as xr

from xrextremes.automatic.choices import Choice, Options, in_prose
from xrextremes.automatic.trials import Trials
from xrextremes.core.flags import Status
from xrextremes.models.spec import Spec
from xrextremes.models.years import calendar_years

_FEWEST_CELLS = 4  # that must all be 0
_ODD_SHARE = 0.2  # of the cells, that must flag a mild year for it to be left out
_STRAY_ZEROS = 0.002  # share of the maxima: with more zeros, a year of them may be real
_MOST_ROUNDS = 3  # of leaving out years


def left_out(trials: Trials, options: Options) -> Choice | None:
    sentences, dropped = _unseen_years(trials), _zero_years(trials.sample, options)
    for _ in range(_MOST_ROUNDS):
        if not (odd := _odd_years(trials, options, dropped)):
            break
        dropped = tuple(sorted((*dropped, *odd)))
    if dropped:
        sentences.append(
            f"Across the map, the extremes of {in_prose(dropped)} are far milder than those of all "
            "other years, which suggests incomplete or faulty data. These extremes are not used."
        )
    chosen = {"drop_years": dropped} if dropped else {}
    return Choice("Left out", " ".join(sentences), chosen) if sentences else None


def _unseen_years(trials: Trials) -> list[str]:
    """The years that the sampler has dropped everywhere, such as part years at the ends."""
    sample, spec = trials.sample, Spec.of(trials.sample)
    if sample.attrs.get("block") != "year" or not sample["n_incomplete"].max():
        return []
    extremes, labels = sample["extremes"], calendar_years(sample)
    is_unseen = extremes.isnull().all([x for x in extremes.dims if x != spec.sample_dim])
    if labels is None or not is_unseen.any():
        return []
    years = labels.values[is_unseen.values]
    if sample.attrs["start_month"] > min(spec.months):
        years = [f"{year}/{(year + 1) % 100:02}" for year in years]
    which = "Hardly any" if trials.is_thinned else "No"
    return [
        (
            f"{which} cell has at least {sample.attrs['min_coverage']:.0%} of its values in "
            f"{in_prose(years)}, so {'that year is' if len(years) == 1 else 'those years are'} not "
            "used."
        )
    ]


def _zero_years(sample: xr.Dataset, options: Options) -> tuple[int, ...]:
    """Years that are 0 across a map with no other zeros. A fit would take them as dry years."""
    spec = Spec.of(sample)
    is_tested = options.get("smooth") and not spec.kind.over_threshold
    if not is_tested or spec.per_year != 1 or (labels := calendar_years(sample)) is None:
        return ()
    extremes = sample["extremes"].transpose(spec.sample_dim, ...).values
    extremes = extremes.reshape(len(labels), -1)
    zeros, present = (extremes == 0).sum(axis=1), (~np.isnan(extremes)).sum(axis=1)
    is_dead = (zeros == present) & (present >= _FEWEST_CELLS)
    if zeros[~is_dead].sum() > _STRAY_ZEROS * present[~is_dead].sum() or is_dead.mean() > 0.5:
        return ()
    return tuple(int(year) for year in labels.values[is_dead])


def _odd_years(trials: Trials, options: Options, dropped: tuple[int, ...]) -> list[int]:
    """A fit also names years that are merely mild. Each must be flagged without the others."""

    def named_without(years: tuple[int, ...]) -> list[int]:
        fit = trials.fit({**options, "drop_years": tuple(sorted(years)) or None})
        if "smooth" not in fit.attrs or "mild_year" not in fit:
            return []
        named = fit["mild_year"].where(fit.ev.flagged("odd_year")).values
        named = named[~np.isnan(named)]
        if len(named) <= _ODD_SHARE * (fit["status"] == Status.OK).sum():
            return []
        found, counts = np.unique(named, return_counts=True)
        return [int(x) for x in found[counts > _ODD_SHARE * counts.max()]]

    if calendar_years(trials.sample) is None:
        return []
    named = named_without(dropped)
    return [x for x in named if x in named_without((*dropped, *(y for y in named if y != x)))]
