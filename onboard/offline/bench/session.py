"""One run in real time: sentences out as they fall due, and frames in as they come."""

import logging
import time
from array import array
from collections import Counter
from dataclasses import dataclass, field

from tqdm import tqdm

from onboard.frames.codec import Frame
from onboard.frames.listener import Listener
from onboard.offline.bench.probe import Probe
from onboard.offline.bench.script import Script
from onboard.offline.bench.watch import Watch
from onboard.offline.bench.wires import Harness
from onboard.offline.scoring import Truth

log = logging.getLogger(__name__)

# The wires, the probe and the faults are looked after at least this often.
TURN_S = 0.005
# There is no point in playing the rest of a long journey to a device that is this long silent.
GIVE_UP_S = 30.0
# A device on this machine whose frames are dated further back than this has a clock of its own.
SAME_CLOCK_S = 10.0


@dataclass
class Session:
    """All that was seen in a run."""

    script: Script
    watch: Watch
    ended_s: float
    wires: int
    cut_short: str | None = None
    least_age_s: float | None = None  # of a frame on arrival, if the device shares our clock
    probe: Probe = field(default_factory=Probe)
    dropped: Counter[str] = field(default_factory=Counter)
    lateness_s: "array[float]" = field(default_factory=lambda: array("d"))  # the bench's own


def play(
    script: Script, harness: Harness, listener: Listener, truth: Truth | None, wait_s: float
) -> Session:
    """Ctrl-C ends the run early, and what was seen until then is still returned."""
    session = Session(script, Watch(script.from_s, truth), script.from_s, len(harness.wires))
    try:
        _await_device(harness, listener, session.probe, wait_s)
        session.cut_short = _play(session, harness, listener)
    except KeyboardInterrupt:
        session.cut_short = "interrupted"
    session.watch.wait_until(session.ended_s)
    session.dropped = listener.dropped
    return session


def _await_device(harness: Harness, listener: Listener, probe: Probe, wait_s: float) -> None:
    """A frame shows that the device is up.

    A terminal made just now is not open yet, and only an answer to the probe shows that it is.
    Any other port gets nothing before the journey, which a device may time from its first byte.
    """
    deadline, heard = time.monotonic() + wait_s, False
    while not (probe.answered if harness.makes_terminals else heard):
        if (now := time.monotonic()) > deadline:
            log.warning("The device has not answered in %g s. Playing all the same.", wait_s)
            return
        if harness.makes_terminals:
            harness.send("loops", probe.sentence(now))
            harness.tend(plugged=True)
        for frame in listener.receive(TURN_S):
            if frame["kind"] == "position":
                heard = True
                probe.see(frame, time.monotonic())


def _play(session: Session, harness: Harness, listener: Listener) -> str | None:
    """Returns why the journey was not played to its end, if it was not."""
    script, watch, probe = session.script, session.watch, session.probe
    is_local = listener.address.startswith(("127.", "[::1]"))
    bursts = script.bursts()
    burst = next(bursts, None)
    shape = "{percentage:3.0f}%|{bar}| {n:.0f}/{total:.0f} s"
    total_s = script.to_s - script.from_s
    with tqdm(total=total_s, bar_format=shape, disable=None, leave=False, mininterval=1) as bar:
        # Reading up to --from takes time, and frames have queued meanwhile.
        while listener.receive(0):
            pass
        del listener.dropped["backlog"]
        origin = time.monotonic() - script.from_s
        while burst is not None or session.ended_s < script.to_s:
            clock = time.monotonic()
            session.ended_s = now = clock - origin
            bar.update(min(now - script.from_s, total_s) - bar.n)
            active = [fault for fault in script.faults if fault.covers(now)]
            plugged = all(fault.name != "unplug" for fault in active)
            harness.tend(plugged)
            while burst is not None and burst.t <= now:
                harness.send(burst.sensor, burst.data)
                session.lateness_s.append(now - burst.t)
                burst = next(bursts, None)
            if any(fault.kind.cuts_link for fault in active):
                probe.interrupt(clock)
            else:
                harness.send("loops", probe.sentence(clock))
            harness.tend(plugged)
            pause_s = TURN_S if burst is None else min(TURN_S, burst.t - now)
            for frame in listener.receive(pause_s):
                if frame["kind"] == "position":
                    _note(session, frame, origin, is_local)
            if harness.broken:
                return harness.broken
            if now - watch.last_at > GIVE_UP_S:
                return f"no frame came for {GIVE_UP_S:g} s"
    return None


def _note(session: Session, frame: Frame, origin: float, is_local: bool) -> None:
    clock = time.monotonic()
    session.probe.see(frame, clock)
    session.watch.add(frame, clock - origin)
    if is_local and 0 <= (age_s := clock - frame["t"]) < SAME_CLOCK_S:
        least_s = session.least_age_s
        session.least_age_s = age_s if least_s is None else min(least_s, age_s)
