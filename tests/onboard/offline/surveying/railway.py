"""A simulated line with poor posts, runs over it, and how far a map lies from it."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from msgspec import structs

from drivers.readings import Fix
from maps.build.builder import build_survey
from maps.build.survey import Survey
from maps.locate import locate
from onboard.config import Config
from onboard.offline.scoring import score
from onboard.offline.simulation.journey import simulate
from onboard.offline.simulation.scenario import Line, Scenario, vary
from onboard.offline.simulation.stream import Stream
from onboard.offline.simulation.survey import posts
from onboard.offline.simulation.trial import frames_of
from onboard.offline.simulation.way import GEOD, made_up_way
from onboard.offline.surveying.runs import RATE_HZ, run_of, speeds_of

ASIDE_M = 5.0
ERRORS = {
    "random": lambda stream, way_m: stream.noise(ASIDE_M, len(way_m)),
    "wander": lambda stream, way_m: stream.wander(ASIDE_M, 1000, way_m),
    "one side": lambda stream, way_m: np.full(len(way_m), ASIDE_M),
}


class Railway:
    """A made-up line with a tunnel in its middle."""

    def __init__(self, seed, length_m=14_000, tunnel_m=3000, **line):
        self.seed, self.tunnel = seed, ((length_m - tunnel_m) / 2, (length_m + tunnel_m) / 2)
        self.scenario = Scenario(line=Line(length_m=length_m, **line), tunnels_m=(self.tunnel,))
        self.way = made_up_way(self.scenario.line, Stream(seed, "line"))

    def posts(self, error="random", accuracy_m=None, left_m=0.0):
        stream, rail = Stream(self.seed, error), self.way.rail
        exact = posts(self.way, Line(survey_error_m=0, states_gradient=False), stream)
        way_m = 100.0 * np.arange(len(exact))
        azimuth = rail.at(rail.heading_deg, way_m) - 90
        lon, lat, _ = GEOD.fwd(
            *rail.point(way_m)[::-1], azimuth, left_m + ERRORS[error](stream, way_m)
        )
        return [
            replace(post, lat=north, lon=east, accuracy_m=accuracy_m)
            for post, north, east in zip(exact, lat, lon, strict=True)
        ]

    def rough(self, *how):
        return build_survey(Survey(posts=self.posts(*how)))

    def journey(self, number, **changes):
        ends = [100, self.scenario.line.length_m - 100][:: 1 if number % 2 == 0 else -1]
        scenario = vary(self.scenario, drive={"start_m": ends[0], "stops_m": ends[1:]})
        return simulate(vary(scenario, **changes), 100 * self.seed + number, self.way)

    def run(self, number, aside=None, **changes):
        """`aside` moves each fix to the left by so many metres, given its metres of the way."""
        journey = self.journey(number, **changes)
        if aside:
            readings = [self._moved(journey, each, aside) for each in journey.readings]
            journey = replace(journey, readings=readings)
        frames = frames_of(journey, None, Config(rate_hz=RATE_HZ))
        return run_of(Path(f"run{number}"), journey.readings, speeds_of(frames), Config())

    def _moved(self, journey, fix, aside):
        if not isinstance(fix, Fix):
            return fix
        motion, rail = journey.world.motion, self.way.rail
        way_m = np.interp(fix.t, motion.t, motion.way_m)
        azimuth = rail.at(rail.heading_deg, way_m) - 90
        lon, lat, _ = GEOD.fwd(fix.lon, fix.lat, float(azimuth), float(aside(way_m)))
        return structs.replace(fix, lat=lat, lon=lon)

    def errors(self, railmap):
        """RMS in the open and in the tunnel, of the gradients, and of both in stated sigmas."""
        rail = self.way.rail
        way_m = np.arange(200, rail.length_m - 200, 25)
        found = [locate(railmap, *point) for point in zip(*rail.point(way_m), strict=True)]
        offset = np.array([at.offset_m for at in found])
        gradient, grade_sigma, sigma, _, _ = np.array([railmap.survey(*at[:2]) for at in found]).T
        gradient -= rail.at(self.way.gradient, way_m)
        covered = (way_m > self.tunnel[0]) & (way_m < self.tunnel[1])
        return {
            "open_m": rms(offset[~covered]),
            "tunnel_m": rms(offset[covered]),
            "permille": 1000 * rms(gradient),
            "coordinate_m": rms([at.coordinate_m for at in found] - self.way.coordinate(way_m)),
            "sigmas": rms(offset / sigma),
            "grade_sigmas": rms(gradient / grade_sigma),
        }

    def seventh(self, railmap):
        journey = self.journey(6)
        result = score(frames_of(journey, railmap, Config(rate_hz=5)), journey.truth)
        return {
            "error_m": result.unaided_max_m,
            "interval_m": result.widest_m,
            "outside": len(result.outside) + len(result.unplaced),
        }


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))
