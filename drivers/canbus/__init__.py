"""A CAN bus: its DBC file, and its frames as readings."""
