"""A series' time axis: its step, its blocks and seasons, and the time that was observed."""
