"""A row for each of a fleet's journeys, and where along the line their troubles cluster."""
