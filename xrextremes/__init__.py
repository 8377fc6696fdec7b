"""Maps of return levels from gridded and satellite data.

Importing this package adds the `.ev` accessor to xarray's DataArray and Dataset. That accessor,
`open`, `open_missions`, `join_members` and the command are the public interface. Every submodule is
private.
"""

import xarray as _xr

from xrextremes import accessor as _accessor
from xrextremes.accessor import join_members, open, open_missions
from xrextremes.core.version import __version__

__all__ = ["__version__", "join_members", "open", "open_missions"]

_xr.register_dataarray_accessor("ev")(_accessor.Extremes)
_xr.register_dataset_accessor("ev")(_accessor.Extremes)
