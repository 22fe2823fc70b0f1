"""Everything that reasons about the train."""

__version__ = "1.0.0"
