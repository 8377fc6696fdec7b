"""`atlas` and `design_basis`: rules that choose the options of the public steps.

They hold no statistics.
"""

from xrextremes.automatic.basis import Request, design_basis
from xrextremes.automatic.running import atlas

__all__ = ["Request", "atlas", "design_basis"]
