"""A simulated train approaches a stop, and obeys what the braking module says of it.

The train is the worst that its file allows. It has no running resistance. Its traction lasts for
the whole cut-off time, its brakes do nothing until the whole build-up time is over, and then they
give exactly the safe deceleration.
"""

import math
import random
from bisect import bisect_right
from collections import deque
from dataclasses import dataclass
from functools import cache
from itertools import accumulate

import numpy as np

from drivers.readings import CabReading, Fix, OdometryReading
from maps.build.builder import build_survey
from maps.build.survey import GradientRow, Post, Survey
from maps.limits import LimitRow
from onboard.braking.supervisor import Supervisor
from onboard.config import Config
from onboard.core import Core
from tests.maps.lines import WINDING, Line
from tests.onboard.braking.driving import BRAKE, INTERVENTIONS, train

TICK_S = 0.02
LINE = WINDING * 4
LINE_M = sum(part[0] for part in LINE)
LINES = 20
STEEPEST_PERMILLE = 20
ROTATING = 1.06
ANTENNA_TO_END_M = (4.0, 14.0)
PULSE_M = math.pi * 1.25 / 42
# The core finds the train and its facing in this time, before supervision begins.
SETTLE_S = 15.0
LONGEST_S = 900.0
REACTION_S = 1.0
# An emergency brake takes at least this long to come off.
RELEASE_S = 2.0
BRAKES = (
    {},
    {"safe_deceleration_mps2": [[0, 1.0], [80, 0.85]], "service_deceleration_mps2": 0.75},
    {"safe_deceleration_mps2": 0.55, "service_deceleration_mps2": 0.5}
    | {"traction_cutoff_s": 2, "emergency_buildup_s": 9, "service_buildup_s": 8},
)


class Railway:
    """A winding, hilly line, and the map that is built from its surveyed posts."""

    def __init__(self, seed):
        draw = random.Random(seed)
        self.line = Line(LINE, lat=draw.uniform(-55, 65), azimuth=draw.uniform(0, 360))
        self.edges, self.permilles = [0.0], []
        while self.edges[-1] < LINE_M:
            self.edges.append(self.edges[-1] + draw.uniform(200, 1200))
            self.permilles.append(draw.uniform(-STEEPEST_PERMILLE, STEEPEST_PERMILLE))
        rows = list(zip(self.edges, self.edges[1:], self.permilles, strict=False))
        self._heights = [0, *accumulate((b - a) * permille / 1000 for a, b, permille in rows)]
        along = np.arange(0, LINE_M + 1, 100.0)
        noise = np.random.default_rng(seed).normal(0, 0.05, (2, len(along)))
        lat, lon, _ = self.line.at(along + noise[0], noise[1])
        posts = [
            Post(*row, accuracy_m=0.05)
            for row in zip(*map(np.ndarray.tolist, (along, lat, lon)), strict=True)
        ]
        self.map = build_survey(Survey(posts, gradients=[GradientRow(*row) for row in rows]))

    def _height(self, at_m):
        row = min(max(bisect_right(self.edges, at_m) - 1, 0), len(self.permilles) - 1)
        return self._heights[row] + (at_m - self.edges[row]) * self.permilles[row] / 1000

    def slope(self, from_m, to_m):
        """The mean between two places, uphill from the first to the second."""
        return (self._height(to_m) - self._height(from_m)) / abs(to_m - from_m)


railway_of = cache(Railway)


@dataclass
class Outcome:
    tunnel: bool
    slip: bool
    held: bool
    way: int
    short_m: float = 0.0  # from the true front to the stop, at the end. Negative: it was passed
    # Counts of frames.
    interventions: int = 0
    overspeed: int = 0
    unknown: int = 0
    outside: int = 0  # the true place or speed was beyond the core's bounds


class Approach:
    def __init__(self, seed):
        self.draw = draw = random.Random(seed)
        self.railway = railway_of(seed % LINES)
        self.way, self.cab = draw.choice((1, -1)), draw.choice("ab")
        self.length_m = draw.choice((18.0, 120.0, 400.0, 750.0))
        self.brake = BRAKE | draw.choice(BRAKES)
        self.speed, self.accel = draw.uniform(25, 120) / 3.6, 0.0
        # Places are metres run by the front. The antenna is `nose_m` behind it.
        self.nose_m = ANTENNA_TO_END_M[self.cab == "b"]
        self.front_m = draw.uniform(900, 3000)
        # Far enough that the run begins within the permitted speed, even down a hill.
        self.stop_m = self.front_m + 300 + 40 * self.speed + (self.speed + 4) ** 2 / 0.7
        self.tunnel_from_m = self.stop_m - draw.uniform(200, 2500)
        self.tunnel_from_m = max(self.tunnel_from_m, self.front_m + 25 * self.speed)
        self.tunnel, self.slip = draw.random() < 0.5, draw.random() < 0.5
        # Half of the trains that slip have traction control and slide protection, which hold it.
        held = self.slip and draw.random() < 0.5
        self.held = (draw.uniform(0.03, 0.08), draw.uniform(0.1, 0.2)) if held else None
        self.t = 0.0

    def along(self, run_m):
        return run_m if self.way > 0 else LINE_M - run_m

    def gravity_mps2(self):
        tail_m, front_m = self.along(self.front_m - self.length_m), self.along(self.front_m)
        return -9.81 * self.railway.slope(tail_m, front_m) / ROTATING

    def safe_mps2(self):
        steps = self.brake["safe_deceleration_mps2"]
        if not isinstance(steps, list):
            return steps
        return [figure for kmh, figure in steps if kmh <= self.speed * 3.6][-1]

    def run(self, driver, limits=()):
        stop = self.along(self.stop_m)
        described = train(
            self.brake,
            length_m=self.length_m,
            antenna_to_end_m=ANTENNA_TO_END_M,
            rotating_mass_factor=ROTATING,
        )
        supervisor = Supervisor(self.railway.map, described, [LimitRow(stop, stop, 0), *limits])
        core, sensors = Core(Config(), self.railway.map, run="approach"), Sensors(self)
        outcome = Outcome(self.tunnel, self.slip, self.held is not None, self.way)
        effort_mps2 = 0.0
        while self.speed > 0 and self.t < LONGEST_S and self.front_m < self.stop_m + 500:
            position = core.step(self.t, sensors.read(effort_mps2))
            gravity_mps2 = self.gravity_mps2()
            if self.t < SETTLE_S:
                effort_mps2 = -gravity_mps2
            else:
                frame = supervisor.step(position)
                effort_mps2 = driver(frame, gravity_mps2)
                self._count(outcome, position, frame)
            self.accel = effort_mps2 + gravity_mps2
            speed = max(0.0, self.speed + self.accel * TICK_S)
            self.front_m += (self.speed + speed) / 2 * TICK_S
            self.speed, self.t = speed, self.t + TICK_S
        outcome.short_m = self.stop_m - self.front_m
        return outcome

    def _count(self, outcome, position, frame):
        outcome.interventions += frame["status"] in INTERVENTIONS
        outcome.overspeed += frame["status"] in ("overspeed", "warning")
        if frame["reason"] is not None:
            outcome.unknown += 1
        else:
            at_m = self.along(self.front_m - self.nose_m)
            within = position["min_m"] <= at_m <= position["max_m"]
            outcome.outside += not (within and self.speed <= position["speed_max_mps"])


class Sensors:
    """A receiver at 1 Hz with slow errors and a delay; two worn axles and an IMU at 50 Hz."""

    def __init__(self, approach, step_s=TICK_S):
        self._train, self._step_s, draw = approach, step_s, approach.draw
        self._gauss = draw.gauss
        self._facing = approach.way * (1 if approach.cab == "a" else -1)
        self._to_a = approach.way * self._facing
        self._pulse_m = [PULSE_M * (1 - draw.uniform(0, 0.02)) for _ in "ab"]
        self._pulses = [draw.uniform(0, 2**32) for _ in "ab"]
        self._bias_mps2, self._delay_s = draw.gauss(0, 0.02), draw.uniform(0.05, 0.15)
        self._error_m = [draw.gauss(0, 1.5) for _ in "xy"]
        self._slips = [
            (draw.uniform(0, 20), draw.uniform(2, 6), draw.uniform(0.05, 0.3)) for _ in "ab"
        ]
        self._smooth_mps2 = 0.0
        self._last_m, self._ticks, self._coming = approach.front_m, 0, deque()

    def read(self, effort_mps2):
        train, tick = self._train, self._ticks
        self._ticks += 1
        readings = [self._odometry(tick, effort_mps2)]
        second, part = divmod(tick, round(1 / self._step_s))
        if part == 0:
            readings.append(CabReading(train.t, 0, second, 1000 * second, train.cab))
            if not (train.tunnel and train.front_m > train.tunnel_from_m):
                self._coming.append(self._fix(second))
        if self._coming and self._coming[0].t <= train.t:
            readings.insert(0, self._coming.popleft())
        return readings

    def _creep(self, axle, effort_mps2):
        """A wheel spins under traction and slides under the brake, for seconds at a time."""
        train = self._train
        phase_s, lasts_s, size = self._slips[axle]
        into_s = (train.t + phase_s) % 20
        creep = 0.004 * effort_mps2
        if train.held and train.t > SETTLE_S:
            creep += self._held(self._smooth_mps2, axle)
        elif train.slip and train.t > SETTLE_S and into_s < lasts_s:
            effort = max(-1.0, min(1.0, self._smooth_mps2 / 0.4))
            creep += effort * size * math.sin(math.pi * into_s / lasts_s)
        return creep

    def _held(self, effort_mps2, axle):
        """Both axles slip for as long as they pull or brake hard. A slide cycles as it is held."""
        train = self._train
        share = min(max(abs(effort_mps2) - 0.12, 0) / 0.08, (train.t - SETTLE_S) / 3, 1)
        if effort_mps2 > 0:
            return share * train.held[0]
        return -share * train.held[1] * (1 + 0.3 * math.sin(3 * train.t + axle))

    def _odometry(self, tick, effort_mps2):
        train = self._train
        self._smooth_mps2 += (effort_mps2 - self._smooth_mps2) * self._step_s
        step_m, self._last_m = train.front_m - self._last_m, train.front_m
        for axle in (0, 1):
            turned_m = step_m * (1 + self._creep(axle, effort_mps2))
            self._pulses[axle] += self._to_a * turned_m / self._pulse_m[axle]
        at_m = train.along(train.front_m - train.nose_m)
        # Gradients meet in vertical curves.
        slope = train.railway.slope(at_m - 20, at_m + 20)
        force = self._to_a * train.accel + self._facing * 9.81 * slope
        line = train.railway.line
        yaw = math.degrees(train.way * train.speed * line.curvature[int(at_m / 2)])
        return OdometryReading(
            *(train.t, 0, tick % 2**16, round(1000 * tick * self._step_s)),
            *(int(pulses) % 2**32 for pulses in self._pulses),
            force + self._bias_mps2 + self._gauss(0, 0.05),
            yaw + self._gauss(0, 0.05),
        )

    def _fix(self, second):
        train = self._train
        self._error_m = [0.98 * error + self._gauss(0, 0.3) for error in self._error_m]
        at_m = train.along(train.front_m - train.nose_m) + self._error_m[0]
        lat, lon, azimuth = map(float, train.railway.line.at(at_m, self._error_m[1]))
        speed = abs(train.speed + self._gauss(0, 0.05))
        course = (azimuth + 180 * (train.way < 0)) % 360
        arrival = train.t + self._delay_s
        return Fix(arrival, 0, 36_000.0 + second, lat, lon, speed, course, None, 1, 10, 0.9)


def heedless(seed):
    """The driver coasts, holds the speed or pulls on, and never brakes."""
    approach = Approach(seed)
    pull_mps2 = approach.draw.choice((None, 0.0, 0.0, approach.draw.uniform(0.05, 0.3)))
    braked_at, held_until = math.inf, -math.inf

    def drive(frame, gravity_mps2):
        nonlocal braked_at, held_until, effort_mps2
        if frame["status"] == "emergency_brake":
            held_until = approach.t + RELEASE_S
        if approach.t > held_until:
            braked_at = math.inf
            coasts = (pull_mps2 is None and approach.speed > 8) or approach.speed > 40
            effort_mps2 = 0.0 if coasts else max(0.0, (pull_mps2 or 0.0) - gravity_mps2)
            return effort_mps2
        braked_at = min(braked_at, approach.t)
        if approach.t - braked_at < approach.brake["traction_cutoff_s"]:
            return effort_mps2
        if approach.t - braked_at < approach.brake["emergency_buildup_s"]:
            return 0.0
        return -approach.safe_mps2()

    effort_mps2 = 0.0
    return approach.run(drive)


def careful(seed):
    """The driver follows the permitted speed through a restriction, and reacts late.

    Once only a walking pace is permitted, the driver stops the train.
    """
    approach = Approach(seed)
    draw, kmh = approach.draw, approach.speed * 3.6
    slow_m = approach.stop_m - draw.uniform(100, 300)
    limits = [
        LimitRow(0, LINE_M, math.ceil(kmh) + 15),
        LimitRow(*map(approach.along, (slow_m, slow_m + 100)), draw.choice((25, 40, 60))),
    ]
    seen = deque(maxlen=round(REACTION_S / TICK_S))
    effort_mps2, stopping = None, False

    def drive(frame, gravity_mps2):
        nonlocal effort_mps2, stopping
        seen.append(frame)
        shown = seen[0]
        most_mps2 = approach.brake["service_deceleration_mps2"]
        stopping |= shown["reason"] is not None or shown["permitted_mps"] < 2.5
        if stopping:
            wanted_mps2 = -most_mps2
        else:
            # The hook of the dial comes down, and the needle is kept under it.
            below_mps = min(4.5, 0.45 * shown["permitted_mps"])
            gap_mps = shown["permitted_mps"] - below_mps - shown["speed_mps"]
            gain_mps2 = 0.0 if shown["monitoring"] == "target" else 0.2
            wanted_mps2 = max(-most_mps2, min(gain_mps2, 0.3 * gap_mps) - gravity_mps2)
        # Air brakes and traction both take seconds to change.
        effort_mps2 = -gravity_mps2 if effort_mps2 is None else effort_mps2
        effort_mps2 += (wanted_mps2 - effort_mps2) * TICK_S
        return effort_mps2

    return approach.run(drive, limits)
