"""The choice of a sample: the first that suits both the data and the user's options."""

import re

import xarray as xr

from xrextremes.automatic.choices import Choice, Options, in_prose
from xrextremes.automatic.steps import parameters_of, sampling_options
from xrextremes.core import kinds
from xrextremes.core.commands import SAMPLERS
from xrextremes.models.registry import FAMILIES

_MINIMA = re.compile(r"(?i)minim|(\bt|tas|^|[a-z]_)min\b|\btnn\b")
_KINDS = {
    "block-maxima": kinds.MAXIMA,
    "peaks": kinds.PEAKS,
    "r-largest": kinds.R_LARGEST,
    "directional": kinds.DIRECTIONAL,
    "exceedances": kinds.EXCEEDANCES,
    "maxima": kinds.MAXIMA,
    "as-peaks": kinds.PEAKS,
}
# Options of a fit that only suit some samples.
_NEEDS = dict.fromkeys(("location", "proportional"), kinds.BLOCKS) | {
    "rate": (kinds.PEAKS, kinds.EXCEEDANCES),
    "counts": (kinds.PEAKS,),
    "seasons": (kinds.EXCEEDANCES,),
}


def sample_choice(
    given: Options, suitable: tuple[str, ...], words: str, **options: object
) -> Choice:
    """The first suitable sample that takes the user's options. `words` describe the very first."""
    named = sampling_options({**given, **options})
    needs = {name: own for name, own in _NEEDS.items() if given.get(name)}
    models = [x for own in FAMILIES.values() for x in own.models if x.name == given.get("model")]
    if models:
        needs["model"] = tuple(kind for model in models for kind in model.samples)

    def obstacles(kind: str) -> list[str]:
        unknown = [name for name in named if name not in parameters_of(SAMPLERS[kind])]
        unknown = [name for name in unknown if (name, kind) != ("durations", "maxima")]
        return unknown + [name for name, own in needs.items() if _KINDS[kind] not in own]

    candidates = (given["sample"],) if "sample" in given else suitable
    kind = next((x for x in candidates if not obstacles(x)), None)
    if kind is None:
        raise ValueError(
            f"{obstacles(candidates[0])[0]}= does not apply to the sample {candidates[0]!r}. "
            "Leave it out, or choose another with sample=."
        )
    if kind != suitable[0] or "sample" in given:
        causes = ["sample"] if "sample" in given else obstacles(suitable[0])
        words = (
            f"The sample holds {_KINDS[kind].description}, because of the option "
            f"{in_prose(causes)}."
        )
    return Choice("Sample", words, {"sample": kind} | options)


def exceedances_choice(
    given: Options, reason: str, others: tuple[str, ...] = (), **options: object
) -> Choice:
    words = (
        f"{reason}, so the data cover neither whole years nor whole storms. Every value beyond a "
        "threshold is therefore fitted, with a model that also estimates how long storms last."
    )
    return sample_choice(given, ("exceedances", *others), words, **options)


def extreme_word(given: Options) -> str:
    return "minimum" if given.get("tail") == "lower" else "maximum"


def may_be_minima(array: xr.DataArray) -> bool:
    words = f"{array.name} {array.attrs.get('long_name', '')}"
    return bool(_MINIMA.search(words)) and "max" not in words.lower()
