"""What a process tells systemd: that it is ready, and that its loop still turns (sd_notify)."""

import os
import socket
from contextlib import suppress

# systemd asks for a ping every half of `WatchdogSec`. A quarter lets one be lost.
PINGS_A_PERIOD = 4


class Notifier:
    """Does nothing unless systemd started this process. It never blocks and never raises."""

    def __init__(self) -> None:
        address = os.environ.get("NOTIFY_SOCKET", "")
        # A leading @ names a socket in the abstract namespace.
        self._address = "\0" + address[1:] if address.startswith("@") else address
        period_us = os.environ.get("WATCHDOG_USEC", "")
        ours = os.environ.get("WATCHDOG_PID", str(os.getpid())) == str(os.getpid())
        watched = address and ours and period_us.isdecimal()
        self._every_s = int(period_us) / 1e6 / PINGS_A_PERIOD if watched else None
        self._next_ping = -float("inf")

    def ready(self) -> None:
        """Call once the kernels are loaded and the sockets are open."""
        self._send(b"READY=1")

    def alive(self, now: float) -> None:
        """Call on every turn of the loop itself, with a monotonic time: a hang must show."""
        if self._every_s is not None and now >= self._next_ping:
            self._next_ping = now + self._every_s
            self._send(b"WATCHDOG=1")

    def stopping(self) -> None:
        self._send(b"STOPPING=1")

    def _send(self, message: bytes) -> None:
        if self._address:
            with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sender:
                sender.sendto(message, socket.MSG_DONTWAIT, self._address)
