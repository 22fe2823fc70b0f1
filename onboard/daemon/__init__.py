"""The two shells around the core: the live daemon, and replay."""
