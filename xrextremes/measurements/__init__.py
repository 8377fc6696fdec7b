"""Tying maps to measurements: calibrating a model, and giving levels where there is no record."""

from xrextremes.measurements.adjusting import adjust
from xrextremes.measurements.calibration import calibration
from xrextremes.measurements.interpolation import interpolate

__all__ = ["adjust", "calibration", "interpolate"]
