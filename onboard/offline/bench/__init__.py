"""The hardware bench: a journey goes into a device's serial ports, and its frames are judged."""
