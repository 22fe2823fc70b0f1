"""Bytes to typed readings and back. Nothing here imports the rest of Chainage."""
