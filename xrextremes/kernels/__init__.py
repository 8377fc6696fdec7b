"""Numba on plain arrays: likelihoods, one optimiser, one interval solver."""
