"""Short simulated trips through the real core."""

import math
from functools import cache

import numpy as np

from maps.build.builder import build_survey
from onboard.config import Config, Wheel
from onboard.core import Core
from onboard.offline.scoring import score
from onboard.offline.simulation.journey import simulate
from onboard.offline.simulation.scenario import Drive, Line, Scenario, vary

RATE_HZ = 10
# About seven minutes at 20 m/s, from rest to rest. Metres along the way are coordinates.
OPEN_SKY = Scenario(
    line=Line(length_m=8000, first_post_m=0), drive=Drive(stops_m=(7500,), speed_mps=(20, 20))
)
TUNNEL_M = (3500, 6000)
ONE_WHEEL = {"axles": 1, "accelerometer": False, "gyro": False}
NO_HELD_SLIP = Config(wheel=Wheel(held_slip=0))


def play(core, readings, until_s=None, rate_hz=RATE_HZ, from_s=0.0):
    """The frames for the ticks from `from_s` on, which get the readings since the tick before."""
    until_s = readings[-1].t if until_s is None else until_s
    ticks = np.arange(round(from_s * rate_hz), math.ceil(until_s * rate_hz) + 1) / rate_hz
    arrivals = [reading.t for reading in readings]
    ends = np.searchsorted(arrivals, [(round(from_s * rate_hz) - 1) / rate_hz, *ticks], "right")
    return [
        core.step(now, readings[start:end])
        for now, start, end in zip(ticks.tolist(), ends, ends[1:], strict=False)
    ]


@cache
def _map_of(line, seed):
    return build_survey(simulate(vary(OPEN_SKY, line=line), seed).survey)


class Trip:
    def __init__(self, *faults, seed=2, tunnel=False, **changes):
        if tunnel:
            changes["tunnels_m"] = [TUNNEL_M]
        scenario = vary(OPEN_SKY, faults=faults, **changes)
        self.journey = simulate(scenario, seed)
        self.readings, self.truth = self.journey.readings, self.journey.truth
        self.map = _map_of(scenario.line, seed)
        # A lone wheel cannot show a held slip, so its vehicle says that it holds none.
        self.config = NO_HELD_SLIP if changes.get("odometers") == ONE_WHEEL else Config()

    def run(self, core=None):
        self.core = core or Core(self.config, self.map)
        self.frames = play(self.core, self.readings, self.truth.t[-1])
        self.score = score(self.frames, self.truth)
        return self

    def time_at(self, way_m):
        return float(self.truth.t[np.argmax(self.truth.coordinate_m >= way_m)])

    def at(self, t):
        return self.frames[round(t * RATE_HZ)]

    def between(self, from_s, to_s):
        return self.frames[round(from_s * RATE_HZ) : round(to_s * RATE_HZ)]

    def error_at(self, t):
        return abs(self.at(t)["coordinate_m"] - np.interp(t, self.truth.t, self.truth.coordinate_m))

    def assert_honest(self):
        assert list(self.score.outside) == []
        assert list(self.score.speed_outside) == []


def width(frame):
    return frame["max_m"] - frame["min_m"]


def alarms(frames):
    return {name for frame in frames for name in frame["alarms"]}


def values(frames, key):
    return {frame[key] for frame in frames}
