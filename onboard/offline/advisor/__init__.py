"""The driver's advisor: the least-energy run, and fuzzy rules that bring a train back to it."""
