"""One tick: this tick's readings and time in, a position frame out. It opens nothing and reads no
clock, so a recording replays to the frames that were sent.
"""

import math
from collections import deque
from collections.abc import Callable, Sequence
from typing import Any

import msgspec

from drivers.common.parallel_compile import in_parallel
from drivers.readings import (
    Aspect,
    Cab,
    CabReading,
    Fix,
    JammingReading,
    LoopReading,
    OdometryReading,
    Reading,
    TagReading,
)

# These two take half of the time that a first start compiles for.
with in_parallel("onboard.positioning.step", "onboard.positioning.aiding.fix"):
    from maps.railmap import RailMap
    from maps.route import RouteRow
    from onboard.config import Config
    from onboard.frames.codec import Frame
    from onboard.occupancy.tracker import Occupancy
    from onboard.positioning import memory
    from onboard.positioning.describe import BLANK, describe
    from onboard.positioning.locator import Locator
    from onboard.positioning.rule_file import parse_rules, shipped_rules

# A backlog is drained by this many readings for each second between ticks: a few times the most
# that the ports carry. Beyond the queue's length, the oldest readings are dropped.
READINGS_PER_S, FEWEST_READINGS, MAX_WAITING = 5000, 100, 50_000
# `$CAB` is slow. After this long without one, the cab and the aspect are unknown.
CAB_SILENT_S = 3.0
# A driver can tell the place by a post to about a locomotive's length.
DEFAULT_ACCURACY_M = 20.0
# A receiver reports its jamming state every second or so.
JAMMED_S = 5.0


class _Own(msgspec.Struct):
    seq: int = 0
    ticked_at: float = -math.inf
    chosen_cab: Cab | None = None
    cab: Cab | None = None
    aspect: Aspect | None = None
    reverser: int | None = None
    notch: int | None = None
    jammed_until: float = -math.inf
    cab_until: float = -math.inf
    cab_seqs: dict[int, int] = {}


class _Snapshot(msgspec.Struct):
    own: _Own
    waiting: list[Reading]
    rules: str
    route: list[RouteRow]
    locator: bytes
    occupancy: Any


class Core:
    def __init__(
        self,
        config: Config,
        railmap: RailMap | None,
        *,
        run: str | int = 0,
        rules_text: str | None = None,
        loops_model_text: str | None = None,
    ) -> None:
        self._rules = shipped_rules() if rules_text is None else rules_text
        self._route: list[RouteRow] = []
        self._locator = Locator(config, railmap, parse_rules(self._rules, config.rules or "rules"))
        self._occupancy = Occupancy(config.loops, loops_model_text)
        self._waiting: deque[Reading] = deque(maxlen=MAX_WAITING)
        self._own = _Own()
        # Readings that stand by themselves. The rest are samples of a signal.
        self._handlers: dict[type, Callable[[Any], None]] = {
            Fix: self._hear_fix,
            TagReading: self._locator.take_tag,
            LoopReading: self._occupancy.add,
            CabReading: self._hear_cab,
            JammingReading: self._hear_jamming,
        }
        map_id = None if railmap is None else railmap.id
        self._blank: Frame = {"v": 1, "kind": "position", "run": run, "seq": 0, "t": 0.0}
        self._blank["vehicle"] = config.vehicle
        self._blank |= {"map": map_id, **BLANK, "cab": None, "aspect": None, "occupancy": {}}
        self._blank |= {"reverser": None, "notch": None, "override": None}

    def step(self, now: float, readings: Sequence[Reading]) -> Frame:
        """`now` never falls, and no reading has arrived after it."""
        own, locator, sensors = self._own, self._locator, self._locator.sensors
        if self._waiting or len(readings) > FEWEST_READINGS:
            readings = self._within_budget(now, readings)
        for reading in readings:
            if type(reading) is OdometryReading:
                # NaN, for no step, is not equal to itself.
                if (due := sensors.take_odometry(reading)) == due:
                    locator.step(due)
            elif handler := self._handlers.get(type(reading)):
                handler(reading)
            elif (due := sensors.take_sample(reading)) == due:
                locator.step(due)
        frame = self._next_frame(now)
        alarms = describe(locator, now, frame)
        if occupancy := self._occupancy.states(now):
            frame["occupancy"] = occupancy
            if "fault" in occupancy.values():
                alarms.append("loop_fault")
        if now <= own.cab_until:
            frame["cab"], frame["aspect"] = own.cab or own.chosen_cab, own.aspect
            frame["reverser"], frame["notch"] = own.reverser, own.notch
        elif own.chosen_cab is not None:
            frame["cab"] = own.chosen_cab
        if now < own.jammed_until:
            alarms.append("gnss_jamming")
        if self._waiting:
            alarms.append("backlog")
        return frame

    def lost_frame(self, now: float) -> Frame:
        """A frame that vouches for nothing, for a tick on which `step` has raised."""
        frame = self._next_frame(now)
        frame["mode"], frame["alarms"] = "lost", ["position_lost", "core_restarted"]
        frame["occupancy"] = dict.fromkeys(self._locator.config.loops.ids, "fault")
        return frame

    def set_rules(self, text: str, name: str) -> None:
        """Raises `InputError` for bad rules, and the old ones stay."""
        self._locator.set_model(parse_rules(text, name))
        self._rules = text

    def set_route(self, route: Sequence[RouteRow] | None) -> None:
        self._locator.set_route(route)
        self._route = list(route or ())

    def set_cab(self, cab: Cab | None) -> None:
        """The cab in use, for as long as `$CAB` does not say."""
        self._own.chosen_cab = cab

    def set_position(
        self,
        line: str | None,
        coordinate_m: float,
        *,
        facing: int | None = None,
        accuracy_m: float = DEFAULT_ACCURACY_M,
    ) -> None:
        """The antenna is within `accuracy_m` of this place. `line` may also name one track."""
        self._locator.set_position(line, coordinate_m, facing, accuracy_m)

    def saved_position(self) -> dict[str, Any] | None:
        """Where the train was when it was switched off, for as long as it has no place."""
        return self._locator.saved_position()

    def installation(self) -> dict[str, tuple[float, float]]:
        """What has been learned of the configuration's figures, each with one sigma."""
        return memory.installation(self._locator.bank)

    def learned(self) -> Any:
        """What should survive a restart, as plain data."""
        return self._locator.learned()

    def resume(self, learned: Any) -> None:
        """Take up what an earlier run learned. Raises `ValueError` if it is damaged."""
        self._locator.resume(learned)

    def snapshot(self) -> bytes:
        """The whole state, to the last bit."""
        locator, loops = self._locator.snapshot(), self._occupancy.snapshot()
        return msgspec.msgpack.encode(
            _Snapshot(self._own, list(self._waiting), self._rules, self._route, locator, loops)
        )

    def restore(self, snapshot: bytes) -> None:
        """Raises `ValueError` if the snapshot is damaged, or of a release with another state."""
        try:
            saved = msgspec.msgpack.decode(snapshot, type=_Snapshot)
            self.set_rules(saved.rules, "rules")
            self.set_route(saved.route)
            self._locator.restore(saved.locator)
        except (msgspec.DecodeError, TypeError) as error:
            raise ValueError(f"not a snapshot of the core: {error}") from error
        self._occupancy.restore(saved.occupancy)
        self._own, self._waiting = saved.own, deque(saved.waiting, maxlen=MAX_WAITING)

    def _next_frame(self, now: float) -> Frame:
        own, frame = self._own, self._blank.copy()
        frame["seq"], frame["t"] = own.seq, now
        own.seq, own.ticked_at = own.seq + 1, now
        return frame

    def _within_budget(self, now: float, readings: Sequence[Reading]) -> list[Reading]:
        self._waiting.extend(readings)
        budget = max(READINGS_PER_S * (now - self._own.ticked_at), FEWEST_READINGS)
        return [self._waiting.popleft() for _ in range(int(min(budget, len(self._waiting))))]

    def _hear_fix(self, fix: Fix) -> None:
        self._locator.take_fix(fix, max(fix.t, self._own.ticked_at))

    def _hear_jamming(self, reading: JammingReading) -> None:
        self._own.jammed_until = reading.t + JAMMED_S

    def _hear_cab(self, reading: CabReading) -> None:
        own = self._own
        if own.cab_seqs.get(reading.port) != reading.seq:
            own.cab_seqs[reading.port] = reading.seq
            self._locator.set_reverser(reading.reverser)
            own.reverser, own.notch = reading.reverser, reading.notch
            own.cab, own.aspect, own.cab_until = (
                reading.cab,
                reading.aspect,
                reading.t + CAB_SILENT_S,
            )
