"""The bench's ends of the serial lines. A device that does not read cannot stall them."""

import os
import tty
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from pathlib import Path

from drivers.encoders import as_ubx
from drivers.errors import InputError
from drivers.links import open_serial
from onboard.offline.bench.faults import Sensor
from onboard.offline.bench.network_wires import NetworkWire, Translator

PTY = "pty:"
LANES: tuple[Sensor, ...] = ("gnss", "odometry", "loops")
# About 90 s of a 115200 baud line: room for any backlog that a device could be asked to drain.
MAX_WAITING_BYTES = 1_000_000


class Wire:
    """A serial device, or for `pty:PATH` a new pseudo-terminal with a link to it at PATH."""

    def __init__(self, name: str, baud: int) -> None:
        self.name, self._baud = name, baud
        self.broken: str | None = None
        self._waiting = bytearray()
        self._descriptor: int | None = None
        self._opened = ExitStack()

    def plug(self) -> None:
        if self._descriptor is not None:
            return
        if self.name.startswith(PTY):
            self._descriptor = self._make_terminal(Path(self.name.removeprefix(PTY)))
        else:
            port = self._opened.enter_context(open_serial(self.name, self._baud))
            self._descriptor = port.fileno()

    def unplug(self) -> None:
        self._descriptor = None
        self._waiting.clear()
        with suppress(OSError):
            self._opened.close()

    def send(self, data: bytes) -> None:
        if len(self._waiting) > MAX_WAITING_BYTES:
            self.broken = self.broken or "takes no more bytes"
        elif self._descriptor is not None:
            self._waiting += data

    def flush(self) -> None:
        if self._waiting and self._descriptor is not None:
            with suppress(BlockingIOError):
                del self._waiting[: os.write(self._descriptor, self._waiting)]

    def _make_terminal(self, link: Path) -> int:
        # A link that points nowhere is left from a bench that was killed.
        if link.is_symlink() and not link.exists():
            link.unlink()
        if link.exists():
            raise InputError("exists already. Give a new name for the pseudo-terminal.", link)
        ours, theirs = os.openpty()
        # Their end stays open here too, or writes would fail until the device has opened it.
        for descriptor in (ours, theirs):
            self._opened.callback(os.close, descriptor)
        tty.setraw(theirs)
        os.set_blocking(ours, False)
        try:
            link.symlink_to(os.ttyname(theirs))
        except OSError as error:
            raise InputError(f"cannot be made: {error.strerror}.", link) from error
        self._opened.callback(link.unlink, missing_ok=True)
        return ours


class Harness:
    """A wire each for GNSS, odometry and loops. With fewer wires, the last takes the rest."""

    def __init__(self, names: Sequence[str], baud: int, ubx: bool = False) -> None:
        if len(names) > len(LANES):
            raise InputError("give --port at most three times: for GNSS, odometry and loops.")
        self.wires: list[Wire | NetworkWire] = [
            (NetworkWire if "://" in name else Wire)(name, baud) for name in names
        ]
        self._as_ubx = Translator() if ubx else None
        self.makes_terminals = any(name.startswith(PTY) for name in names)

    def send(self, sensor: Sensor, data: bytes) -> None:
        if self._as_ubx:
            data = self._as_ubx.with_fixes_as(as_ubx, data)
        self.wires[min(LANES.index(sensor), len(self.wires) - 1)].send(data)

    def tend(self, plugged: bool) -> None:
        """Write what is waiting. A wire that fails is marked broken."""
        for wire in self.wires:
            try:
                if plugged:
                    wire.plug()
                    wire.flush()
                else:
                    wire.unplug()
            except OSError as error:
                wire.broken = error.strerror
            except InputError as error:
                wire.broken = error.cause

    @property
    def broken(self) -> str | None:
        return next((f"{wire.name}: {wire.broken}" for wire in self.wires if wire.broken), None)

    def __enter__(self) -> "Harness":
        with ExitStack() as undo:
            for wire in self.wires:
                undo.callback(wire.unplug)
                wire.plug()
            undo.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        for wire in self.wires:
            wire.unplug()
