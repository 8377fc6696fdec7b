"""The pictures behind `.ev.plot`.

`layout`, `fields`, `coast`, `cell`, `curves` and `diagnostics` turn results into plain arrays. The
others draw those, and import matplotlib only when they do.
"""

from xrextremes.plot.plots import Plots

__all__ = ["Plots"]
