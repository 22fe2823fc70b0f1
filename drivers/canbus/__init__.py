"""A CAN bus: its DBC file, its frames as readings, and the adapter."""
