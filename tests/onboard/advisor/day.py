"""A day's run in closed loop: sensors, the core, the braking module, the advisor and a driver.

The train's motion is worked out here, from the figures in its file, and shares no code with the
advisor. The driver takes each change of the advice 2 to 5 s after it is shown.
"""

import math
import random
import time
from collections import deque
from dataclasses import dataclass, field, replace
from functools import cache
from itertools import pairwise
from pathlib import Path

import msgspec
import numpy as np

from drivers.readings import CabReading
from maps.build.builder import build_survey
from maps.build.survey import GradientRow, LimitRow, ObjectRow, Post, Survey
from maps.limits import LimitRow as TemporaryLimit
from onboard.advisor import layout as at
from onboard.advisor.course import Halt, Trip, build_course, node_at
from onboard.advisor.dynamics import build_dynamics
from onboard.advisor.inputs import Service
from onboard.advisor.live.duty import Duty
from onboard.advisor.live.frames import LiveAdvisor
from onboard.advisor.live.guidance import as_driven, supervised
from onboard.advisor.live.planning import at_once
from onboard.advisor.planner import plan
from onboard.advisor.railway import Railway as AdvisedRailway
from onboard.advisor.runs import (
    FULL_POWER,
    InfeasibleError,
    bound_speeds,
    drive,
    first_state,
    passable_course,
)
from onboard.braking.supervisor import Supervisor
from onboard.config import Config
from onboard.core import Core
from onboard.train.description import parse_train
from tests.maps.lines import WINDING, Line
from tests.onboard.braking.approach import Railway, Sensors
from tests.onboard.braking.driving import INTERVENTIONS

TICK_S, STEPS_A_TICK = 0.2, 2
SETTLE_S, LONGEST_S = 10.0, 2000.0
START_M, NOSE_M, ROTATING, EFFICIENCY = 800.0, 4.0, 1.06, 0.87
MARGIN_MPS, REACTION_S = 2 / 3.6, (2.0, 5.0)
LINES = 10
# Tonnes, metres, kN, kW, top km/h, the service brake in m/s², and its build-up in seconds.
TRAINS = {
    "regional": (250, 100, 180, 1800, 120, 0.7, 3),
    "intercity": (480, 250, 250, 3200, 120, 0.6, 4),
    "freight": (1500, 500, 330, 3800, 90, 0.45, 7),
}


def train_text(kind):
    mass_t, length_m, force_kn, power_kw, top_kmh, service_mps2, buildup_s = TRAINS[kind]
    return f"""
        mass_t = {mass_t}
        length_m = {length_m}
        antenna_to_end_m = [{NOSE_M}, 14]
        rotating_mass_factor = {ROTATING}
        max_speed_kmh = {top_kmh}
        curve_resistance = 0
        [resistance]
        a = {14 * mass_t}
        b = {0.06 * mass_t}
        c = {0.4 + mass_t / 700}
        [traction]
        max_force_kn = {force_kn}
        max_power_kw = {power_kw}
        efficiency = {EFFICIENCY}
        [brake]
        max_force_kn = {1.3 * service_mps2 * mass_t}
        safe_deceleration_mps2 = {service_mps2 + 0.15}
        service_deceleration_mps2 = {service_mps2}
        traction_cutoff_s = 1
        emergency_buildup_s = {buildup_s}
        service_buildup_s = {buildup_s}
    """


class Section(Railway):
    """13 km of winding line with gradients of up to 8 ‰, a station's limit, and signals."""

    def __init__(self, seed):
        draw, parts = random.Random(seed), WINDING * 6
        self.line = Line(parts, lat=draw.uniform(-55, 65), azimuth=draw.uniform(0, 360))
        length_m = min(13_000, sum(part[0] for part in parts))
        self.edges, self.permilles = [0.0], []
        while self.edges[-1] < length_m:
            self.edges.append(self.edges[-1] + draw.uniform(500, 1800))
            self.permilles.append(draw.triangular(-8, 8))
        rows = list(zip(self.edges, self.edges[1:], self.permilles, strict=False))
        self._heights = [0, *np.cumsum([(b - a) * permille / 1000 for a, b, permille in rows])]
        along = np.arange(0, length_m + 1, 100.0)
        lat, lon, _ = self.line.at(along, 0 * along)
        places = zip(along.tolist(), lat.tolist(), lon.tolist(), strict=True)
        edges = [0, draw.randrange(3000, 8000, 100), length_m]
        kmhs = draw.sample((80, 90, 100, 120), 2)
        self.signals_m = list(range(1500, 12_000, 1500))
        survey = Survey(
            [Post(*place, accuracy_m=0.05) for place in places],
            gradients=[GradientRow(*row) for row in rows],
            limits=[LimitRow(*ends, kmh) for ends, kmh in zip(pairwise(edges), kmhs, strict=True)],
            objects=[ObjectRow(at_m, "signal", f"S{at_m}", 1) for at_m in self.signals_m],
        )
        self.map = build_survey(survey)


section_of = cache(Section)


@dataclass
class Events:
    """A limit or a signal at danger comes to be known as the front passes `known_m`."""

    late_s: float = 0.0
    mass_share: float = 1.0
    known_m: float = math.inf
    limit: TemporaryLimit | None = None
    # The train has to halt there and wait. At a signal, that shows in the cab.
    stop_m: float | None = None
    wait_s: float = 0.0
    is_signal: bool = False

    @property
    def kind(self):
        stop = "signal" if self.is_signal else "stop"
        return "limit" if self.limit else stop if self.stop_m else "plain"


@dataclass
class Outcome:
    late_s: float = math.nan
    energy_j: float = 0.0
    changes: int = 0
    interventions: int = 0
    # Frames in which the advice was withdrawn for a warning, or was above the permitted speed.
    warnings: int = 0
    above_permitted: int = 0
    oldest_s: float = 0.0
    mass_t: float = math.nan
    plans_cpu_s: list = field(default_factory=list)
    frames: list = field(default_factory=list)


class Day:
    """It has the attributes that `Sensors` reads of a train."""

    way, cab, nose_m, tunnel, slip, held = 1, "a", NOSE_M, False, False, None

    def __init__(self, seed):
        self.draw = draw = random.Random(seed)
        self.railway, self.kind = section_of(seed % LINES), draw.choice(list(TRAINS))
        self.described = parse_train(train_text(self.kind), "train.toml")
        self.declared = build_dynamics(self.described)
        self.end_m = draw.randrange(9500, 12_000, 100)
        self.track = AdvisedRailway(Path("line.map"), self.railway.map)
        self.events = events = self._events(draw, seed % 4)
        self.mass_t = self.described.mass_t * events.mass_share
        self.true = as_driven(self.declared, self.mass_t, 0.0)
        # A timetable has a supplement, and these have enough for most of the day's events.
        fastest_s = plan(
            self.trip(START_M), as_driven(self.declared, self.described.mass_t, 0), None
        )
        extra_s = {"plain": 20, "limit": 60}.get(events.kind, 100)
        self.due_s = round(draw.uniform(1.1, 1.25) * fastest_s.min_time_s + extra_s)
        self.t, self.front_m, self.speed, self.accel = 0.0, START_M, 0.0, 0.0

    def _events(self, draw, kind):
        events = Events(draw.choice((0, draw.uniform(5, 45))), draw.choice((0.9, 1.0, 1.1)))
        if kind == 1:
            from_m = draw.randrange(5500, 8000, 100)
            events.limit = TemporaryLimit(
                from_m, from_m + draw.choice((200, 500)), draw.choice((40, 60))
            )
            events.known_m = from_m - draw.uniform(2200, 4000)
        elif kind > 1:
            signal_m, events.is_signal = draw.choice((4500, 6000)), kind == 3
            events.stop_m = signal_m - 50 if events.is_signal else draw.uniform(3000, 6500)
            events.known_m = signal_m - 3000
            events.wait_s = draw.uniform(10, 40)
        return events

    def trip(self, from_m, informed=False, speed_mps=0.0, wait_s=None):
        """As the advisor plans it: within the margin and the braking curves."""
        events = self.events
        limits = (events.limit,) if informed and events.limit else ()
        line = replace(self.track, limits=limits).line(from_m, self.end_m)
        trip = Trip(
            line, (), speed_mps, margin_mps=MARGIN_MPS, supervised=supervised(self.described)
        )
        if informed and events.stop_m:
            halt = Halt(events.stop_m - from_m, events.wait_s if wait_s is None else wait_s)
            signal_m = halt.distance_m + 50 if events.is_signal else None
            trip = replace(trip, halts=(halt,), signal_m=signal_m)
        return trip

    def along(self, run_m):
        return run_m

    def run(self, keep_frames=False):
        events, outcome = self.events, Outcome()

        def timed(job):
            began_s = time.process_time()
            future = at_once(job)
            outcome.plans_cpu_s.append(time.process_time() - began_s)
            return future

        def describe(railway):
            line = railway.line(START_M, self.end_m)
            return Service(Trip(line, margin_mps=MARGIN_MPS), self.due_s, None)

        duty = Duty(self.track, self.declared, describe, None, late_s=events.late_s)
        advisor, supervisor = LiveAdvisor(duty, timed), Supervisor(self.railway.map, self.described)
        core, sensors = (
            Core(Config(), self.railway.map, run="day"),
            Sensors(self, TICK_S / STEPS_A_TICK),
        )
        driver, effort_mps2, notch, left_t = Driver(self), 0.0, 0, None
        stood_s = 0.0
        trip = msgspec.to_builtins({"limits": [events.limit]})
        while self.t < LONGEST_S and not driver.has_arrived:
            readings = []
            for _ in range(STEPS_A_TICK):
                effort_mps2 = self._move(driver, outcome)
                readings += [it for it in sensors.read(effort_mps2) if type(it) is not CabReading]
            seq = round(self.t / TICK_S)
            cab = CabReading(
                self.t, 0, seq, 200 * seq, "a", driver.notch, aspect=self._aspect(driver)
            )
            position = core.step(self.t, [*readings, cab])
            if events.limit and self.front_m > events.known_m:
                position |= {"trip_id": "works", "trip": trip}
            supervision = supervisor.step(position)
            [advice] = advisor.hear(position) + advisor.hear(supervision)
            driver.see(advice, supervision)
            if left_t is None and self.speed > 0:
                left_t = self.t
            stood_s += TICK_S * (left_t is not None and self.speed == 0)
            if advice["action"]:
                outcome.changes += max(advice["notch"], 0) != notch
                outcome.above_permitted += advice["speed_mps"] > supervision["permitted_mps"]
                outcome.oldest_s = max(outcome.oldest_s, advice["age_s"])
                notch, outcome.mass_t = max(advice["notch"], 0), advice["mass_t"]
            outcome.interventions += supervision["status"] in INTERVENTIONS
            outcome.warnings += advice["reason"] == "warning"
            if keep_frames:
                outcome.frames.append((position, supervision, advice))
        # What follows is compared with the wait as it was, the driver's reaction included.
        events.wait_s = stood_s
        if driver.has_arrived:
            outcome.late_s = self.t - left_t + events.late_s - self.due_s
        return outcome

    def _aspect(self, driver):
        if not self.events.is_signal or driver.has_waited:
            return "proceed"
        ahead = [at_m for at_m in self.railway.signals_m if at_m > self.front_m][:2]
        red_m = self.events.stop_m + 50
        return ("stop", "caution")[ahead.index(red_m)] if red_m in ahead else "proceed"

    def _move(self, driver, outcome):
        """Returns the effort at the wheels, as an acceleration."""
        step_s, train, kmh = TICK_S / STEPS_A_TICK, self.described, 3.6 * self.speed
        inertia_kg, drag = 1000 * self.mass_t * ROTATING, train.resistance
        slope = self.railway.slope(self.front_m - train.length_m, self.front_m)
        free_mps2 = (
            -9.81 * slope / ROTATING - (drag.a + drag.b * kmh + drag.c * kmh**2) / inertia_kg
        )
        traction = train.traction
        most_n = 1000 * min(traction.max_force_kn, traction.max_power_kw / max(self.speed, 0.1))
        effort_mps2 = driver.effort_mps2(free_mps2, most_n / inertia_kg)
        speed = max(self.speed + (effort_mps2 + free_mps2) * step_s, 0.0)
        run_m = (self.speed + speed) / 2 * step_s
        outcome.energy_j += max(effort_mps2, 0) * inertia_kg * run_m / EFFICIENCY
        self.accel = (speed - self.speed) / step_s
        self.t, self.front_m, self.speed = self.t + step_s, self.front_m + run_m, speed
        return effort_mps2

    def optimum(self):
        """The least that can be done with what is known at each moment, and with the true mass.

        The run is planned at the start, where the day's event comes to be known, and when a wait
        is over. Returns its joules and its changes of notch, or None if it cannot keep the time.
        """
        events, parts = self.events, []
        from_m, speed_mps, time_s = START_M, 0.0, events.late_s

        def planned(trip):
            return plan(trip, self.true, self.due_s, time_s).run

        def keep(run, to_m):
            nonlocal from_m, speed_mps, time_s
            node = node_at(run.course, to_m - from_m)
            parts.append((run.states[node, at.ENERGY], run.notches(self.true)[:node]))
            from_m += run.distances_m[node]
            speed_mps, time_s = run.states[node, [at.SPEED, at.TIME]]

        try:
            run = planned(self.trip(from_m))
            if events.kind == "stop":
                run = self._halted(run)
            elif events.kind != "plain":
                keep(run, events.known_m)
                run = planned(self.trip(from_m, True, speed_mps, wait_s=0.0))
            if events.stop_m:
                keep(run, events.stop_m)
                time_s += events.wait_s
                run = planned(self.trip(from_m))
            keep(run, self.end_m)
        except InfeasibleError:
            return None
        notches = np.concatenate([[0], *(notches for _, notches in parts)])
        return sum(energy_j for energy_j, _ in parts), int(np.count_nonzero(np.diff(notches)))

    def _halted(self, run):
        """The same notches, until the train must brake for a stop that nothing announced."""
        course = passable_course(self.trip(START_M, True), self.true)
        middles_m = (course[:-1, at.DISTANCE] + course[1:, at.DISTANCE]) / 2
        controls = run.controls[np.searchsorted(run.distances_m, middles_m) - 1]
        return drive(self.true, course, run.states[0], controls)

    def foreseen_j(self):
        """The optimum for one who knows the whole day before he starts."""
        try:
            found = plan(self.trip(START_M, True), self.true, self.due_s, self.events.late_s)
        except InfeasibleError:
            return math.nan
        return found.run.energy_j

    def unadvised_j(self, arrival_s):
        """For a driver who runs flat out and waits, and one who holds the one speed that brings him
        in at `arrival_s`. Both meet the day's events."""
        trip = self.trip(START_M, True)
        start = first_state(trip, self.true, self.events.late_s)

        def at_most(speed_mps):
            course = build_course(trip, self.true)
            course[:, at.CEILING] = np.minimum(course[:, at.CEILING], speed_mps)
            bound_speeds(self.true, course)
            return drive(self.true, course, start, np.full(len(course), FULL_POWER))

        slow_mps, fast_mps = 2.0, 40.0
        for _ in range(10):
            middle_mps = (slow_mps + fast_mps) / 2
            is_late = at_most(middle_mps).time_s > arrival_s
            slow_mps, fast_mps = (middle_mps, fast_mps) if is_late else (slow_mps, middle_mps)
        return at_most(math.inf).energy_j, at_most(slow_mps).energy_j


class Driver:
    """He takes the advised notch, and keeps to the advised speed. He knows where he must stop, and
    brakes for that and for the supervision by himself."""

    def __init__(self, day):
        self._day, self._coming, self._seen = day, deque(), None
        self._told = self._doing = ("stand", 0)
        self._speeds, self._supervision = deque(), None
        self._reaction_s, self._stood_s = 3.5, 0.0
        self._most_mps2 = day.described.brake.service_deceleration_mps2
        self._usual_mps2 = day.true.description.max_deceleration_mps2
        self.notch, self.has_waited, self.has_arrived = 0, False, False

    def see(self, advice, supervision):
        t = self._day.t
        told = (advice["action"], advice["notch"]) if advice["action"] else ("coast", 0)
        if told != self._told:
            self._told, self._reaction_s = told, self._day.draw.uniform(*REACTION_S)
            self._coming.append((t + self._reaction_s, told))
        self._speeds.append(
            (t, advice["action"], advice["speed_mps"], supervision["permitted_mps"])
        )
        while self._coming and self._coming[0][0] <= t:
            self._doing = self._coming.popleft()[1]
        while self._speeds and self._speeds[0][0] <= t - self._reaction_s:
            self._seen = self._speeds.popleft()
        self._supervision = supervision

    def effort_mps2(self, free_mps2, full_mps2):
        day, events, (action, notch) = self._day, self._day.events, self._doing
        stop_m = events.stop_m if events.stop_m and not self.has_waited else day.end_m
        to_go_m, speed = stop_m - day.front_m, day.speed
        if day.t < SETTLE_S or (speed == 0 and (to_go_m < 100 or action == "stand")):
            self._stand(to_go_m, stop_m)
            return min(-free_mps2, 0.0)
        effort_mps2 = max(notch, 0) / 15 * full_mps2
        _, seen_action, advised_mps, _ = self._seen or (0, None, None, None)
        if advised_mps is not None and (seen_action == action or action == "brake"):
            keeping_mps2 = 0.8 * (advised_mps - speed) - free_mps2
            if action == "brake" and seen_action == "brake" and speed > advised_mps - 0.3:
                keeping_mps2 -= 0.5 * self._usual_mps2 * (notch == 0)
            lowest_mps2 = -math.inf if action in ("hold", "brake") else 0.0
            effort_mps2 = min(effort_mps2, max(keeping_mps2, lowest_mps2))
        if self._supervision["status"] not in ("normal", "indication", "unknown"):
            effort_mps2 = -self._most_mps2
        needed_mps2 = speed**2 / (2 * max(to_go_m, 0.01))
        if needed_mps2 >= self._usual_mps2 or (action == "brake" and to_go_m < 40):
            effort_mps2 = min(-needed_mps2 - free_mps2, 0.0)
        if speed < 0.7 and to_go_m < 15:
            effort_mps2 = -self._most_mps2
        self.notch = round(15 * max(effort_mps2, 0) / full_mps2)
        return max(effort_mps2, -self._most_mps2)

    def _stand(self, to_go_m, stop_m):
        self.notch = 0
        if to_go_m < 100:
            self._stood_s += TICK_S / STEPS_A_TICK
            self.has_arrived = stop_m == self._day.end_m
            self.has_waited |= self._stood_s >= self._day.events.wait_s
