"""From along-track points to a series in each box of a grid."""
