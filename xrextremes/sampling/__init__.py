"""From a series to a sample: the only layer that reads the big data."""

from xrextremes.sampling.choices import sensitivity
from xrextremes.sampling.defaults import as_exceedances, default_fit, reported_fit
from xrextremes.sampling.exceedances import exceedances_over
from xrextremes.sampling.extension import extend
from xrextremes.sampling.ladders import threshold_ladder
from xrextremes.sampling.largest import directional, r_largest
from xrextremes.sampling.listed_maxima import as_maxima
from xrextremes.sampling.listed_peaks import as_peaks
from xrextremes.sampling.maxima import BlockOptions, block_maxima
from xrextremes.sampling.members import join_members
from xrextremes.sampling.parent import parent_weibull
from xrextremes.sampling.peaks import Threshold, peaks_over
from xrextremes.sampling.series import SeriesOptions
from xrextremes.sampling.tracks.binning import bin_tracks
from xrextremes.sampling.tracks.crossovers import mission_offsets

__all__ = [
    "BlockOptions",
    "SeriesOptions",
    "Threshold",
    "as_exceedances",
    "as_maxima",
    "as_peaks",
    "bin_tracks",
    "block_maxima",
    "default_fit",
    "directional",
    "exceedances_over",
    "extend",
    "join_members",
    "mission_offsets",
    "parent_weibull",
    "peaks_over",
    "r_largest",
    "reported_fit",
    "sensitivity",
    "threshold_ladder",
]
