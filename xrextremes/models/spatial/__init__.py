"""Sharing parameters with the neighbouring cells."""
