"""Maps of return levels from gridded and satellite data.

Importing this package adds the `.ev` accessor to xarray's DataArray and Dataset. That accessor,
`open`, `open_missions` and the command are the public interface; every submodule is private.
"""

from typing import TYPE_CHECKING

import xarray as _xr

from xrextremes import accessor as _accessor
from xrextremes.accessor import open, open_missions
from xrextremes.core.version import __version__

if TYPE_CHECKING:
    from xrextremes.plot import Plots

__all__ = ["__version__", "open", "open_missions"]


@_xr.register_dataarray_accessor("ev")
@_xr.register_dataset_accessor("ev")
class _Extremes(_accessor.Extremes):
    __doc__ = _accessor.Extremes.__doc__

    @property
    def plot(self) -> "Plots":
        """Maps and one-cell diagrams, such as `maps.ev.plot.level(100)`. Needs matplotlib."""
        from xrextremes.plot import Plots

        return Plots(self._data)
