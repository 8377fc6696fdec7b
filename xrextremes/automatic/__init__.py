"""`atlas`: rules that choose the options of the public steps. They hold no statistics."""

from xrextremes.automatic.running import atlas

__all__ = ["atlas"]
