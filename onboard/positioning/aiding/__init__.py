"""Aiding sources. Each turns one kind of reading into a measurement, and decides nothing."""
