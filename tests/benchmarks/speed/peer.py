"""A replay as one would write it with NumPy, filterpy, shapely, pynmea2 and msgpack.

It takes each step as often as Chainage does: the rules and the filter once for each reading, and a
frame with the same keys for each tick. It does less in them: one filter of five states, no second
hypothesis, no spoofing test and no gyro. It is told which way the vehicle faces.
"""

import math
import tomllib
from binascii import crc_hqx

import msgpack
import numpy as np
import pynmea2
import shapely
from filterpy.kalman import KalmanFilter

from onboard.positioning.describe import BLANK
from onboard.positioning.rule_file import shipped_rules
from tests.benchmarks.baselines import PULSE_M
from tests.maps.lines import GEOD

RATE_HZ = 50
INPUTS = ("speed", "turn", "effort")
# A corner this far off stands for an open shoulder.
FAR = 1e9
COORDINATE, VELOCITY, SCALE, ACCEL_BIAS, SKY = range(5)
START_SIGMAS = (3.0, 30.0, 0.05, 0.2, 1.5)
# Variances a second. The bias takes up the gradient, and the receiver's error wanders.
WALKS = (1e-3, 2e-3, 1e-9, 1e-4, 0.075)
SKY_S, FIX_DELAY_S, FIX_SIGMA_M = 60.0, 0.125, 0.5
GATE, SIGMAS, FRESH_S = 5.0, 4.0, 2.0


class Rules:
    """Chainage's own motion rules, as arrays."""

    def __init__(self):
        model = tomllib.loads(shipped_rules())
        corners = [
            [
                model["terms"][name][rule["when"][name]]
                if name in rule["when"]
                else [-FAR, -FAR, FAR, FAR]
                for name in INPUTS
            ]
            for rule in model["rule"]
        ]
        self.a, b, c, self.d = np.clip(corners, -FAR, FAR).transpose(2, 0, 1)
        self.rise, self.fall = np.maximum(b - self.a, 1), np.maximum(self.d - c, 1)
        self.then = np.array([[rule["dx"], rule["dy"]] for rule in model["rule"]], float)

    def infer(self, speed, turn, effort):
        x = np.array([speed, turn, effort, 1.0])
        grades = np.minimum((x[:3] - self.a) / self.rise, (self.d - x[:3]) / self.fall)
        weights = grades.clip(0, 1).prod(axis=1)
        return weights @ (self.then @ x) / weights.sum()


class Chords:
    """The line from post to post, on a plane, in an R-tree."""

    def __init__(self, posts):
        lat, lon = posts[0].lat, posts[0].lon
        ends = (lon + 1e-3, lat), (lon, lat + 1e-3)
        self.east_m, self.north_m = (GEOD.inv(lon, lat, *end)[2] * 1e3 for end in ends)
        self.points = np.array([self.flat(post.lat, post.lon) for post in posts])
        self.chords = shapely.linestrings(np.stack([self.points[:-1], self.points[1:]], axis=1))
        self.tree = shapely.STRtree(self.chords)
        self.labels = np.array([post.coordinate_m for post in posts])
        self.spans_m = np.diff(self.labels)

    def flat(self, lat, lon):
        return lon * self.east_m, lat * self.north_m

    def coordinate(self, lat, lon):
        point = shapely.Point(self.flat(lat, lon))
        at = self.tree.nearest(point)
        return self.labels[at] + self.spans_m[at] * self.chords[at].project(point, normalized=True)

    def place(self, coordinate_m):
        at = min(max(self.labels.searchsorted(coordinate_m) - 1, 0), len(self.chords) - 1)
        share = (coordinate_m - self.labels[at]) / self.spans_m[at]
        point = shapely.line_interpolate_point(self.chords[at], share, normalized=True)
        east, north = shapely.get_coordinates(point)[0].tolist()
        return north / self.north_m, east / self.east_m


class Peer:
    def __init__(self, posts, facing):
        self.rules, self.chords, self.facing = Rules(), Chords(posts), facing
        self.filter = KalmanFilter(dim_x=len(WALKS), dim_z=1, dim_u=1)
        self.filter.x, self.filter.B = np.eye(len(WALKS))[SCALE], np.zeros(len(WALKS))
        self.filter.P, self.walks = np.diag(np.square(START_SIGMAS)), np.diag(WALKS)
        self.filtered_t, self.fixed_t, self.counters, self.quality = 0.0, None, None, 1
        self.accel_mps2 = 0.0

    def replay(self, log, out):
        """Write a frame for each tick, and yield after it."""
        pack, tick = msgpack.Packer().pack, 0
        for line in log:
            stamp, sentence = line.split()
            t = float(stamp)
            while t > tick / RATE_HZ:
                yield out.write(pack(self._frame(tick, tick / RATE_HZ)))
                tick += 1
            if sentence.startswith("$ODO"):
                self._take_odometry(t, sentence)
            elif sentence[3:6] == "GGA":
                self.quality = pynmea2.parse(sentence, check=True).gps_qual
            elif sentence[3:6] == "RMC":
                self._take_fix(t, pynmea2.parse(sentence, check=True))

    def _take_odometry(self, t, sentence):
        body, check = sentence[1:].split("*")
        if crc_hqx(body.encode(), 0xFFFF) != int(check, 16):
            return
        _, _, clock_ms, count, _, accel, yaw = body.split(",")
        before, self.counters = self.counters, (int(clock_ms), int(count))
        if before is None:
            return
        dt = (self.counters[0] - before[0]) % 2**32 / 1000
        pulses = (self.counters[1] - before[1] + 2**31) % 2**32 - 2**31
        sense = math.copysign(1, pulses)
        dx, _ = self.rules.infer(abs(pulses) * PULSE_M / dt, float(yaw), sense * float(accel))
        kf, self.accel_mps2, self.filtered_t = self.filter, self.facing * float(accel), t
        kf.F[COORDINATE, VELOCITY], kf.F[VELOCITY, ACCEL_BIAS] = dt, -dt
        kf.F[SKY, SKY], kf.B[VELOCITY] = 1 - dt / SKY_S, dt
        kf.predict(u=self.accel_mps2, Q=self.walks * dt)
        # The velocity less the scaled wheels' is zero, but for the counts' rounding.
        senses = np.array([[0.0, 1.0, -self.facing * sense * dx, 0.0, 0.0]])
        kf.update(0.0, (PULSE_M / dt) ** 2 / 6, senses)

    def _take_fix(self, t, fix):
        if not (fix.is_valid and self.quality):
            return
        kf, measured_m = self.filter, self.chords.coordinate(fix.latitude, fix.longitude)
        if self.fixed_t is None:
            kf.x[COORDINATE] = measured_m
        senses = np.array([1.0, t - FIX_DELAY_S - self.filtered_t, 0.0, 0.0, 1.0])
        if (measured_m - senses @ kf.x) ** 2 < GATE**2 * (senses @ kf.P @ senses + FIX_SIGMA_M**2):
            kf.update(measured_m, FIX_SIGMA_M**2, senses[None])
            self.fixed_t = t

    def _frame(self, tick, now):
        frame = {"v": 1, "kind": "position", "run": "replay", "seq": tick, "t": now, "map": None}
        frame |= {**BLANK, "cab": None, "aspect": None, "occupancy": {}}
        if self.fixed_t is None:
            return frame
        at_m, velocity, _, bias, _ = self.filter.x.tolist()
        at_m += velocity * (now - self.filtered_t)
        half_m = SIGMAS * math.sqrt(self.filter.P[COORDINATE, COORDINATE])
        half_mps = SIGMAS * math.sqrt(self.filter.P[VELOCITY, VELOCITY])
        speed, fresh = abs(velocity), now - self.fixed_t < FRESH_S
        frame["mode"], frame["gnss"] = ("gnss", "ok") if fresh else ("odometry", "none")
        frame["coordinate_m"] = frame["along_m"] = at_m
        frame["min_m"] = frame["along_min_m"] = at_m - half_m
        frame["max_m"] = frame["along_max_m"] = at_m + half_m
        frame["km"], frame["picket"] = int(at_m // 1000) + 1, int(at_m % 1000 // 100) + 1
        frame["speed_mps"], frame["accel_mps2"] = speed, self.accel_mps2 - bias
        frame["speed_min_mps"], frame["speed_max_mps"] = max(speed - half_mps, 0), speed + half_mps
        frame["direction"], frame["facing"] = (1 if velocity >= 0 else -1), self.facing
        frame["lat"], frame["lon"] = self.chords.place(at_m)
        return frame
