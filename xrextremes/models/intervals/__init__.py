"""Intervals of levels. A family names those that it has."""
