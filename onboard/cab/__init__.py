"""The driver's display: a page, and the read-only server that gives it the newest frames."""
