"""Routes that nobody has to write: planned between places, or found from a journey's fixes."""
