"""The one train description that braking and the advisor share."""
