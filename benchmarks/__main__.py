"""Run benchmarks by name and print their tables: `python -m benchmarks speed coverage`."""

import importlib
import sys

NAMES = (
    "speed",
    "archives",
    "tables",
    "memory",
    "coverage",
    "goodness",
    "thresholds",
    "satellites",
    "altimetry",
    "directions",
    "climates",
    "combinations",
    "pooling",
    "proving_ground",
    "parts",
    "events",
    "report",
)

if __name__ == "__main__":
    if not sys.argv[1:] or not set(sys.argv[1:]) <= set(NAMES):
        sys.exit(f"Usage: python -m benchmarks NAME...  Choose from: {' '.join(NAMES)}")
    for name in sys.argv[1:]:
        importlib.import_module(f"benchmarks.{name}").main()
