"""The pictures behind `.ev.plot`.

`layout`, `fields`, `cell`, `curves` and `diagnostics` turn results into plain arrays. `maps` and
`diagrams` draw those, and import matplotlib only when they do.
"""

from xrextremes.plot.plots import Plots

__all__ = ["Plots"]
