"""Stages that pool a fit over members, over a window of cells, or by distance."""
