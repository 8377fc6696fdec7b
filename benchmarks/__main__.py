"""Run benchmarks by name and print their tables: `python -m benchmarks speed coverage`.

An argument such as `models.checks._PERSISTENT=3.0` first gives a tuned constant another value.
"""

import ast
import importlib
import sys

NAMES = (
    "speed",
    "archives",
    "tables",
    "memory",
    "globe",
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
    "atlas",
    "atlas_cost",
    "maps",
    "measurements",
    "parts",
    "associated",
    "events",
    "changes",
    "pipeline",
    "report",
)


def set_constant(assignment):
    """Replace a constant in its own module, and in each module that has imported it."""
    path, value = assignment.split("=")
    module, name = f"xrextremes.{path}".rsplit(".", 1)
    for layer in ("sampling", "questions", "diagnostics", "measurements", "automatic"):
        importlib.import_module(f"xrextremes.{layer}")
    usual = getattr(importlib.import_module(module), name)
    for key, loaded in list(sys.modules.items()):
        if key.startswith("xrextremes.") and getattr(loaded, name, None) is usual:
            setattr(loaded, name, ast.literal_eval(value))


if __name__ == "__main__":
    names = [x for x in sys.argv[1:] if "=" not in x]
    if not names or not set(names) <= set(NAMES):
        sys.exit(f"Usage: python -m benchmarks NAME...  Choose from: {' '.join(NAMES)}")
    for assignment in (x for x in sys.argv[1:] if "=" in x):
        set_constant(assignment)
    for name in names:
        importlib.import_module(f"benchmarks.{name}").main()
