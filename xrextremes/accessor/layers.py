"""The layers that the public calls delegate to. Each is imported at its first use."""

import importlib
from typing import TYPE_CHECKING, Any

__all__ = [
    "automatic",
    "diagnostics",
    "io",
    "measurements",
    "models",
    "plot",
    "questions",
    "report",
    "sampling",
    "summaries",
]

if TYPE_CHECKING:
    from xrextremes import (
        automatic,
        diagnostics,
        io,
        measurements,
        models,
        plot,
        questions,
        report,
        sampling,
        summaries,
    )
else:

    class _Layer:
        """A layer that is imported at its first use, because Numba and Dask are slow to import."""

        def __init__(self, name: str) -> None:
            self._name = name

        def __getattr__(self, attribute: str) -> Any:
            if attribute.startswith("_"):
                raise AttributeError(attribute)
            return getattr(importlib.import_module(f"xrextremes.{self._name}"), attribute)

    io, models, sampling = _Layer("io"), _Layer("models"), _Layer("sampling")
    diagnostics, plot, report = _Layer("diagnostics"), _Layer("plot"), _Layer("report")
    questions, summaries = _Layer("questions"), _Layer("summaries")
    automatic, measurements = _Layer("automatic"), _Layer("measurements")
