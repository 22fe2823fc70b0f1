"""The daemon: one loop on absolute deadlines. Nothing in it waits for a disk or a reader."""

import gc
import logging
import secrets
import signal
import sys
import time
from pathlib import Path
from typing import Any

from drivers.common import jit
from drivers.intake import Chunk
from drivers.notify import Notifier
from drivers.ports import Ports
from drivers.recording.layout import POSITION
from drivers.recording.recorder import Recorder
from drivers.recording.schemas import plain_schema
from maps.file import load_map
from onboard import __version__
from onboard.config import Config
from onboard.daemon.alarms import AlarmBoard
from onboard.daemon.engine import Alarms, Engine, Event, State
from onboard.daemon.health import ClockWatch, PortWatch
from onboard.daemon.housekeeping import FRESH_START_S, Housekeeping
from onboard.daemon.journal import Journal
from onboard.daemon.recorded import start_of
from onboard.daemon.settings import Settings, intake_for
from onboard.frames.codec import Frame
from onboard.frames.schema import frame_schema
from onboard.frames.sender import Sender
from onboard.frames.signing import read_key
from onboard.positioning.state import SOURCES
from onboard.positioning.watch import FAULTS

log = logging.getLogger(__name__)

# How long the recorder's thread may keep the interpreter from a loop that is due. Python's is 5 ms.
SWITCH_S = 0.0003
RUN_ID_BYTES = 6
# A link that fails on every other frame is one fault.
SEND_ALARM_S = 1.0


class Daemon:
    """Bad configuration raises `InputError` here. After that nothing but a signal stops it."""

    def __init__(self, config: Config, journal: Journal) -> None:
        self._config, self._journal = config, journal
        self._sender = Sender(config.output.udp, read_key(config.output.key_file))
        settings = Settings.read(config)
        railmap = None if config.map is None else load_map(config.map)
        self._alarms = AlarmBoard()
        self._housekeeping = Housekeeping(Path(config.state_dir), self._alarms)
        run = secrets.token_hex(RUN_ID_BYTES)
        self._engine = Engine(State(run, settings, self._housekeeping.saved_trip(railmap)), railmap)
        self._started_at = self._now = time.monotonic()
        self._housekeeping.resume(self._engine, self._now)
        if jit.damaged_caches:
            cause = "the compile cache was damaged, and the kernels were compiled again."
            self._alarms.hold("cache_damaged", cause, self._now + FRESH_START_S)
        self._ports = Ports(config.port, 1 / config.rate_hz)
        self._intake = intake_for(config)
        self._port_watches = list(map(PortWatch, self._ports.all, self._intake.decoders))
        self._clock_watch = ClockWatch()
        self._recorder = self._new_recorder()
        self._frame: Frame = {}
        self._stop = self._reload = False

    def run(self) -> None:
        notifier = Notifier()
        self._settle()
        log.info(f"Chainage {__version__} is running at {self._config.rate_hz:g} Hz.")
        period_ns = round(1e9 / self._config.rate_hz)
        due_ns = time.monotonic_ns()
        try:
            while not self._stop:
                chunks = self._ports.gather(due_ns)
                now_ns = time.monotonic_ns()
                # A tick that was missed is skipped, never made up in a burst.
                skipped = (now_ns - due_ns + period_ns // 2) // period_ns
                self._tick(now_ns / 1e9, chunks)
                self._look(self._now, (now_ns - due_ns) / 1e9, skipped)
                self._serve()
                if self._engine.state.seq == 1:
                    notifier.ready()
                notifier.alive(self._now)
                due_ns += (skipped + 1) * period_ns
        finally:
            notifier.stopping()
            self._close()

    def _tick(self, now: float, chunks: list[Chunk]) -> None:
        self._now = now
        self._frame = self._engine.step(now, self._intake.readings(chunks, now))
        self._sender.send(self._frame)
        if recorder := self._recorder:
            for chunk in chunks:
                recorder.add_bytes(*chunk)
            recorder.add_frame(now, self._frame)

    def _look(self, now: float, late_s: float, skipped: int) -> None:
        alarms = self._alarms
        for watch in self._port_watches:
            watch.look(now, alarms)
        self._clock_watch.look(now, late_s, skipped, alarms)
        self._housekeeping.look(now)
        if self._recorder and (cause := self._recorder.failing):
            alarms.hold("recording_gap", f"{cause}.", now, "the recording")
        if cause := self._sender.failing:
            alarms.hold("send_failed", f"{cause}.", now + SEND_ALARM_S)
        if self._journal.is_blocked(now):
            alarms.hold("log_blocked", "nothing reads the log, and lines may be lost.", now)
        if (names := alarms.names(now)) != self._engine.state.alarms:
            self._apply(Alarms(names))

    def _serve(self) -> None:
        if self._reload:
            self._reload = False
            self._housekeeping.reload_rules(self._now, self._config.rules, self._apply)
        self._housekeeping.serve(self._now, self._engine, self._apply, self._status)

    def _apply(self, event: Event) -> None:
        self._engine.apply(event)
        if self._recorder:
            self._recorder.add_event(self._now, event)

    def _status(self) -> dict[str, Any]:
        trip, recorder = self._engine.state.trip, self._recorder
        return {
            "version": __version__,
            "uptime_s": round(self._now - self._started_at, 1),
            "rate_hz": self._config.rate_hz,
            "ticks": self._clock_watch.report(),
            "ports": [watch.report() for watch in self._port_watches],
            "recording": recorder and {"file": recorder.path and str(recorder.path)},
            "trip": {
                "train": trip.train is not None,
                "limits": len(trip.limits or ()),
                "route": len(trip.route or ()),
                "cab": trip.cab,
            },
            "saved_position": self._engine.saved_position(),
            "faults": [{"alarm": name, "cause": cause} for name, cause in self._alarms.causes()],
            "frame": {**self._frame, "trip": None},
        }

    def _new_recorder(self) -> Recorder | None:
        if (record := self._config.record) is None:
            return None
        faults = [name for _, name in FAULTS]
        return Recorder(
            record.dir,
            record.max_mb,
            POSITION,
            lambda: start_of(self._engine, self._intake),
            frame_schema(POSITION, aiding=SOURCES, modes=faults, occupancy=self._config.loops.ids),
            plain_schema(Event),
        )

    def _settle(self) -> None:
        for stop in (signal.SIGTERM, signal.SIGINT):
            signal.signal(stop, lambda *_: setattr(self, "_stop", True))
        signal.signal(signal.SIGHUP, lambda *_: setattr(self, "_reload", True))
        sys.setswitchinterval(SWITCH_S)
        # A full collection of numba's objects takes several ticks.
        gc.freeze()

    def _close(self) -> None:
        self._sender.close()
        if self._recorder:
            self._recorder.close()
        self._housekeeping.close(self._engine)
        self._ports.close()
        log.info("Stopped.")
