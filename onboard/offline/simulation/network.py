"""A trip over three lines, with a switch in a tunnel and a jump whose labels overlap.

    A  km 100 ────────[──●────]──── km 109
                      [   ╲   ]  tunnel
    B               km 0   ╲──────── 4+050 = 3+850 ────────╲  km 5.8
    C                                      km 58 ──────────●────────── km 50

The train runs A, B, C, and so meets C's coordinates falling.
"""

from dataclasses import replace

import numpy as np
from msgspec import structs

from drivers.common.arrays import Floats
from onboard.offline.simulation.journey import Journey, simulate
from onboard.offline.simulation.scenario import Drive, Line, Scenario
from onboard.offline.simulation.stream import Stream
from onboard.offline.simulation.survey import posts
from onboard.offline.simulation.way import (
    STEP_M,
    Rail,
    Section,
    Way,
    made_up_curvature,
    made_up_gradient,
)

# Metres along the way.
SWITCH_M, JUMP_M, JUNCTION_M, END_M = 6000, 10_050, 12_000, 17_000
OVERLAP_M = 200
A_FIRST_POST_M, C_FIRST_POST_M = 100_000, 50_000
# Lines A and C run straight on for this far beyond the switches, and B turns away from both.
BEYOND_M = 3000
TURNOUT_M, TURNOUT_RADIUS_M, CLEARING_M = 400, 800, 1200

THREE_LINES = Scenario(
    "three-lines",
    Line(length_m=END_M, radius_m=(800, 2500)),
    Drive(stops_m=(3000, -500), speed_mps=(14, 22)),
    tunnels_m=((SWITCH_M - 1000, SWITCH_M + 1500),),
)


def three_lines(seed: int = 0, scenario: Scenario = THREE_LINES) -> Journey:
    """The journey's survey holds the whole of all three lines, and the jump."""
    stream = Stream(seed, "network")
    line = structs.replace(scenario.line, length_m=END_M)
    curvature = _curvature(line, stream)
    heading_deg = stream.within((0, 360))
    rail = Rail.laid(line.lat, line.lon, heading_deg, curvature)
    jump_m, b_length_m = JUMP_M - SWITCH_M, JUNCTION_M - SWITCH_M
    sections = (
        _section("A", 0, SWITCH_M, A_FIRST_POST_M, A_FIRST_POST_M + SWITCH_M),
        _section("B", SWITCH_M, JUMP_M, 0, jump_m),
        _section("B", JUMP_M, JUNCTION_M, jump_m - OVERLAP_M, b_length_m - OVERLAP_M),
        _section("C", JUNCTION_M, END_M, C_FIRST_POST_M + END_M - JUNCTION_M, C_FIRST_POST_M),
    )
    way = Way(rail, made_up_gradient(line, rail, stream.of("grades")), sections, line.limits)
    journey = simulate(scenario, seed, way)

    def whole(name: str, first_post_m: float, end: int, shared_m: float) -> Way:
        """A line that shares the way's first (`end` 0) or last (−1) metres, then runs straight."""
        order = 1 if end == 0 else -1
        shared = _cells(0, shared_m)
        bends = np.append(order * curvature[::order][shared], np.zeros(round(BEYOND_M / STEP_M)))
        heading = heading_deg if end == 0 else rail.heading_deg[end] + 180
        own = Rail.laid(rail.lat[end], rail.lon[end], heading, bends)
        gradient = order * way.gradient[::order][: len(own.way_m)]
        length_m = shared_m + BEYOND_M
        return Way(
            own, gradient, (_section(name, 0, length_m, first_post_m, first_post_m + length_m),)
        )

    surveyed = [
        *posts(whole("A", A_FIRST_POST_M, 0, SWITCH_M), line, stream.of("A")),
        *(post for post in journey.survey.posts if post.line == "B"),
        *posts(whole("C", C_FIRST_POST_M, -1, END_M - JUNCTION_M), line, stream.of("C")),
    ]
    return replace(journey, survey=replace(journey.survey, posts=surveyed))


def _curvature(line: Line, stream: Stream) -> Floats:
    curvature = made_up_curvature(line, stream.of("curves"))
    curvature[_cells(SWITCH_M - TURNOUT_M, SWITCH_M + CLEARING_M)] = 0
    curvature[_cells(JUNCTION_M - CLEARING_M, JUNCTION_M + TURNOUT_M)] = 0
    side = stream.sign()
    curvature[_cells(SWITCH_M, SWITCH_M + TURNOUT_M)] = side / TURNOUT_RADIUS_M
    curvature[_cells(JUNCTION_M - TURNOUT_M, JUNCTION_M)] = -side / TURNOUT_RADIUS_M
    return curvature


def _cells(from_m: float, to_m: float) -> slice:
    return slice(round(from_m / STEP_M), round(to_m / STEP_M))


def _section(line: str, from_m: float, to_m: float, first_m: float, last_m: float) -> Section:
    return Section(line, np.array([from_m, to_m], float), np.array([first_m, last_m], float))
