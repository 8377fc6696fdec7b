"""Samples by month, season, sector or duration, and their levels together."""
