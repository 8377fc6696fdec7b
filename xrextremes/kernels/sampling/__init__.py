"""Kernels that reduce a piece of a series."""
