"""Models that are linear in a design: covariates, harmonics in direction, or both."""
