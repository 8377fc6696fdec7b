"""The package's version, and that of the format it writes."""

__version__ = "0.1.0"

# Raise this only together with a migration from every earlier format: see docs/format.md.
FORMAT = 3
