"""The driver's display: a page, and the server that gives it the newest frames."""
