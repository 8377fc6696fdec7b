"""What samplers, models and writers share: names, flags, checks and the map over cells."""
