"""One law for the maxima of all durations (Koutsoyiannis, Kozonis and Manetas, 1998).

The mean over d hours is GEV with scale σ₀/(d + θ)^η, a location in proportion, and one shape.
With θ ≥ 0 and 0 < η ≤ 1 no total falls with duration. Errors come from whole years.
"""
