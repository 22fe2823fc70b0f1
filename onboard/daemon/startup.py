"""The daemon before it has a core. Importing this module compiles nothing.

With a cold or damaged cache the kernels take a minute to compile. Meanwhile a thread sends frames
that vouch for nothing and say why. The loop then carries on with the same `run` and the next `seq`.
"""

import gc
import logging
import secrets
import sys
import threading
import time
from pathlib import Path
from typing import TYPE_CHECKING

from onboard.config import Config
from onboard.daemon.compiling import NOTICE
from onboard.daemon.control import ControlSocket
from onboard.daemon.settings import Settings
from onboard.daemon.state import StateFolder
from onboard.frames.codec import VERSION, Frame, checked
from onboard.frames.sender import Sender
from onboard.frames.signing import read_key

if TYPE_CHECKING:
    from maps.railmap import RailMap

log = logging.getLogger(__name__)

COMPILING = "compiling"
NOT_YET = "The daemon is still compiling its kernels, and has no position. Try again in a minute."
RUN_ID_BYTES = 6
# How long another thread may keep the interpreter from a tick that is due. Python's is 5 ms.
SWITCH_S = 0.0003
# As a threshold of the garbage collector.
NEVER = 2**30


class Startup:
    """A bad address or key, or a `state_dir` in use, raises `InputError` before any frame."""

    def __init__(self, config: Config) -> None:
        self.settings = Settings.read(config)
        self.railmap: RailMap | None = None
        self.run = secrets.token_hex(RUN_ID_BYTES)
        self.sender = Sender(config.output.udp, read_key(config.output.key_file))
        self.state = StateFolder(Path(config.state_dir))
        self.control = ControlSocket(self.state.folder)
        self._seq = 0
        self._thresholds = gc.get_threshold()
        self._done = threading.Event()
        self._thread = threading.Thread(target=self._tick, name="startup", daemon=True)
        sys.setswitchinterval(SWITCH_S)

    def load_map(self) -> None:
        """A map needs a few small kernels. A bad one is named before the core's are compiled."""
        from maps.file import load_map

        if (path := self.settings.config.map) is not None:
            self.railmap = load_map(path)

    def stand_in(self) -> None:
        log.warning(f"{COMPILING}: {NOTICE} Until then the frames say init.")
        # A full collection of the compiler's objects would hold the frames up for half a second.
        gc.set_threshold(*self._thresholds[:2], NEVER)
        self._thread.start()

    def hand_over(self) -> int:
        """Stop standing in, and give the next frame's `seq`."""
        self._done.set()
        if self._thread.is_alive():
            self._thread.join()
            gc.freeze()
            gc.set_threshold(*self._thresholds)
        return self._seq

    def _tick(self) -> None:
        blank, period_s = self._blank_frame(), 1 / self.settings.config.rate_hz
        wait_s, started_at = 0.0, time.monotonic()
        while not self._done.wait(wait_s):
            now = time.monotonic()
            map_id = None if self.railmap is None else self.railmap.id
            self.sender.send({**blank, "seq": self._seq, "t": now, "map": map_id})
            self._seq += 1
            if self.state.is_claimed and (call := self.control.next_call(now)):
                call.answer({"error": NOT_YET})
            wait_s = period_s - (time.monotonic() - started_at) % period_s

    def _blank_frame(self) -> Frame:
        head = {"v": VERSION, "kind": "position", "run": self.run, "seq": 0, "t": 0.0}
        return checked(
            {
                **head,
                **dict.fromkeys(("track", "km", "picket", "trip_id", "trip")),
                "mode": "init",
                "gnss": "none",
                "slip": False,
                "alternatives": [],
                "occupancy": dict.fromkeys(self.settings.config.loops.ids, "fault"),
                "alarms": [COMPILING],
            }
        )
