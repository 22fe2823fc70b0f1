"""`chainage calibrate`: from a trial run to a configuration."""
