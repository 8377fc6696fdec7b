"""The public calls, with one module for each job.

These modules hold only signatures and docstrings. Each call delegates to a lower layer. A line
such as `{tail}` in a docstring is filled in from `xrextremes.core.docstrings`.
"""

from xrextremes.accessor.automatic import AutomaticCalls
from xrextremes.accessor.diagnostics import DiagnosticCalls
from xrextremes.accessor.fitting import FittingCalls
from xrextremes.accessor.measurements import MeasurementCalls
from xrextremes.accessor.opening import join_members, open, open_missions
from xrextremes.accessor.outputs import OutputCalls
from xrextremes.accessor.questions import QuestionCalls
from xrextremes.accessor.sampling import SamplingCalls
from xrextremes.accessor.tracks import TrackCalls
from xrextremes.core.docstrings import with_shared_docs

__all__ = ["Extremes", "join_members", "open", "open_missions"]


@with_shared_docs
class Extremes(
    AutomaticCalls,
    SamplingCalls,
    TrackCalls,
    FittingCalls,
    MeasurementCalls,
    QuestionCalls,
    DiagnosticCalls,
    OutputCalls,
):
    """The `.ev` accessor: extreme value analysis of every cell of a DataArray or a Dataset.

    A cell is one point of a grid, one node of a mesh, or one station. The analysis has three steps:

    1. Take a sample of extremes, with `block_maxima`, `peaks` or another sampling call.
    2. Fit a distribution to the sample, with `fit`.
    3. Make maps from the fit, with `return_levels`.

    `atlas` takes all three steps and chooses their options from the data, so it is the call to
    start with.

    Each step returns a plain Dataset, which is lazy if the input is lazy. A cell that can't be
    fitted gets NaN, and its `status` says why. A result that needs care gets a `caution`. `summary`
    explains both.

    Examples
    --------
    {daily_wind}
    >>> maps = wind.ev.block_maxima().ev.fit().ev.return_levels(50)
    >>> round(maps.return_level.item(), 1)  # the true 50-year level is 27.6
    30.6
    >>> round(maps.return_level_lower.item(), 1), round(maps.return_level_upper.item(), 1)
    (26.5, 49.6)
    """
