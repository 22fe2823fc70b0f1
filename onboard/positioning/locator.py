"""The position estimator as one object: readings in, and an estimate at any time."""

import math
from collections.abc import Sequence
from typing import Any

import msgspec
import numpy as np

from drivers.errors import InputError
from drivers.readings import Fix, OdometryReading
from maps.railmap import RailMap
from maps.route import RouteRow, resolve_route
from onboard.config import Config
from onboard.fuzzy.rules import Floats
from onboard.positioning import bank as rows
from onboard.positioning import memory, placing
from onboard.positioning.bank import Bank
from onboard.positioning.filter import fixes
from onboard.positioning.filter import state as s
from onboard.positioning.filter.estimate import EVENTS, LOST, SIGMAS, Estimate, estimate
from onboard.positioning.odometry import slots as u
from onboard.positioning.satellites import Satellites, SatelliteState
from onboard.positioning.switches import Switches
from onboard.positioning.trust import Trust
from onboard.positioning.watch import Watch
from onboard.positioning.wheels import Wheels, WheelState


class _Snapshot(msgspec.Struct):
    shared: bytes
    rows: bytes
    oriented: bool
    units: dict[int, bytes]
    wheels: WheelState
    satellites: SatelliteState
    watch: Watch
    waiting_memory: memory.Memory | None


class Locator:
    def __init__(self, config: Config, railmap: RailMap | None, model: Floats) -> None:
        self.config, self.railmap = config, railmap
        self.bank = Bank(railmap, model, config.gyro.lead_m)
        self.switches = None if railmap is None else Switches(railmap)
        self.wheels = Wheels(config.wheel, self.bank)
        self.satellites = Satellites(self.bank, self.switches, self.wheels, config.gnss)
        self.watch = Watch()
        self.waiting_memory: memory.Memory | None = None  # until the unit that it is of has spoken

    def take_odometry(self, reading: OdometryReading) -> None:
        if self.waiting_memory is not None:
            self._recall(self.waiting_memory, reading.port)
        if events := self.wheels.take(reading):
            self._handle(events)

    def take_fix(self, fix: Fix, now: float) -> None:
        bank = self.bank
        if fix.speed_mps == 0 and self.wheels.turn():
            # Some receivers say 0 below a walking pace, and some always.
            fix = msgspec.structs.replace(fix, speed_mps=None)
        if not self.satellites.hear(fix, now):
            return
        self.wheels.compare(now)
        driver = self.wheels.driver
        self._handle(fixes.reach(bank.shared, bank.table, bank.data, bank.model, driver, fix.t))
        self.satellites.take(fix)
        along_m = rows.along_m(bank.leader)
        clear = bank.leader.item(s.CLEAR_FROM) <= along_m <= bank.leader.item(s.CLEAR_TO)
        self._handle(0 if clear and len(bank.rows) == 1 else s.CROSSED)
        if not self.satellites.all_is_well():
            self.watch.due = -math.inf

    def estimate(self, now: float, rank: int = 0) -> Estimate:
        """What the hypothesis at `rank` says. Ask for the best one first."""
        bank = self.bank
        if now >= self.watch.due:
            self.watch.make_round(self.satellites, now, self.config.curves.max_lateral_mps2)
        found = estimate(
            bank.shared, bank.table, bank.data, bank.model, self.wheels.driver, rank, now
        )
        if rank or not found[0] & (EVENTS | LOST):
            return found
        if found[0] & LOST:
            bank.lose_place()
        else:
            self._handle(found[0])
        return estimate(bank.shared, bank.table, bank.data, bank.model, self.wheels.driver, 0, now)

    def set_model(self, model: Floats) -> None:
        """What was learned was added to the old rules, so other rules start it afresh."""
        before = memory.basis(self.bank, self.wheels.pulse_m)
        self.bank.model = model
        if memory.basis(self.bank, self.wheels.pulse_m) != before:
            self.wheels.forget()

    def set_route(self, route: Sequence[RouteRow] | None) -> None:
        if self.switches is None:
            if route:
                raise InputError("a route needs a map.")
            return
        self.switches.set_route(resolve_route(self.switches.railmap, route) if route else [])

    def set_position(
        self, line: str | None, coordinate_m: float, facing: int | None, accuracy_m: float
    ) -> None:
        if self.switches is None:
            raise InputError("a position needs a map.")
        railmap = self.switches.railmap
        places = railmap.find(line, coordinate_m) or railmap.find(None, coordinate_m, line)
        if not places:
            where = "the map" if line is None else f"line {line}"
            raise InputError(f"{where} has no coordinate {coordinate_m:g} m.")
        facings = (1, -1) if facing is None else (facing,)
        placing.put_on_map(self.bank, self.switches, places, accuracy_m / SIGMAS, facings)
        self.bank.oriented |= facing is not None
        self.bank.replace(self.bank.rows)
        self.watch.due, self.watch.just_placed = -math.inf, True
        state = self.satellites.state
        state.trust, state.fresh_until = Trust(doubt="outage"), -math.inf
        state.finding.found(on_map=True)

    def learned(self) -> Any:
        """From the older recent witness, which a spoof that has only just begun has not reached."""
        if self.waiting_memory is not None:
            return msgspec.to_builtins(self.waiting_memory)
        bank, place = self.bank, None
        if self.railmap is not None and bank.track >= 0:
            track = self.railmap.tracks[bank.track].id
            place = memory.LastPlace(track, rows.along_m(bank.leader), bank.facing or 0)
        born = self.satellites.state.trust.witnesses.born
        kept = not bank.coasting and bank.track != s.NOWHERE
        lane = min(s.RECENT_WITNESSES, key=born.__getitem__) if kept else s.MAIN
        return memory.remember(bank, lane, self.wheels.pulse_m, self.wheels.state.driver, place)

    def resume(self, data: Any) -> None:
        saved = memory.parse(data)
        if saved.basis == memory.basis(self.bank, self.wheels.pulse_m):
            self.waiting_memory = saved if saved.port is not None else None
        if saved.place is not None and self.railmap is not None:
            for track in self.railmap.tracks_of(None, saved.place.track):
                self.satellites.state.finding.hint = track, saved.place.along_m, saved.place.facing

    def snapshot(self) -> bytes:
        bank = self.bank
        return msgspec.msgpack.encode(
            _Snapshot(
                bank.shared.tobytes(),
                bank.table[: len(bank.rows)].tobytes(),
                bank.oriented,
                {port: unit.tobytes() for port, unit in self.wheels.units.items()},
                self.wheels.state,
                self.satellites.state,
                self.watch,
                self.waiting_memory,
            )
        )

    def restore(self, data: bytes) -> None:
        """Raises `ValueError` if the snapshot is not of this layout, or not of this map."""
        saved, bank = msgspec.msgpack.decode(data, type=_Snapshot), self.bank
        table = np.frombuffer(saved.rows).reshape(-1, s.ROW_SIZE)
        tracks = 0 if self.railmap is None else len(self.railmap.tracks)
        known = np.isin(table[:, s.TRACK], range(s.NOWHERE, tracks))
        if not (len(table) and known.all()):
            raise ValueError("the snapshot names a track that the map lacks")
        bank.shared[:], bank.table[: len(table)] = np.frombuffer(saved.shared), table
        bank.shared[s.COUNT], bank.oriented = len(table), saved.oriented
        bank.take_stock()
        self.wheels.units = {
            port: np.frombuffer(unit).reshape(u.UNIT_SIZE).copy()
            for port, unit in saved.units.items()
        }
        if saved.wheels.driver in self.wheels.units:
            self.wheels.driver = self.wheels.units[saved.wheels.driver]
        self.wheels.state, self.satellites.state = saved.wheels, saved.satellites
        self.watch, self.waiting_memory = saved.watch, saved.waiting_memory

    def _recall(self, saved: memory.Memory, port: int) -> None:
        self.waiting_memory = None
        if port == saved.port or len(self.config.port) <= 1:
            memory.recall(self.bank, saved)
            self.wheels.state.resumed = True

    def _handle(self, events: int) -> None:
        bank, switches = self.bank, self.switches
        if events & s.RESCORED:
            bank.rank()
        if switches is None or bank.track < 0:
            return
        left_rails = events & s.LEFT_RAILS and bank.leader[s.MISFITS]
        if left_rails or (events & s.CROSSED and switches.follow(bank)):
            placing.leave_map(bank, switches)
