"""Kernels that fit a sample: likelihoods, one optimiser and one interval solver."""
