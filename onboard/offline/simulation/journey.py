"""A scenario and a seed in; readings, truth and a survey out."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count
from operator import attrgetter

from drivers.errors import InputError
from drivers.readings import Reading
from drivers.sentences import encode
from maps.build.survey import Survey
from onboard.offline.scoring import Truth
from onboard.offline.simulation.adhesion import slide_episodes, slip_episodes
from onboard.offline.simulation.faults import place_faults
from onboard.offline.simulation.ground import radar_readings, tag_readings
from onboard.offline.simulation.lineside import cab_readings, loop_readings
from onboard.offline.simulation.motion import drive_along
from onboard.offline.simulation.odometer import odometry
from onboard.offline.simulation.receiver import fixes
from onboard.offline.simulation.scenario import Scenario
from onboard.offline.simulation.stream import Stream
from onboard.offline.simulation.survey import survey
from onboard.offline.simulation.way import Way, made_up_way
from onboard.offline.simulation.world import Unfit, World

LENGTH_TOLERANCE = 0.01

_arrival = attrgetter("t")


@dataclass(frozen=True)
class Journey:
    readings: list[Reading]  # in order of arrival
    unfit: list[Unfit]
    truth: Truth  # a row a second; `world.truth_at` gives any other times
    survey: Survey
    world: World
    drawn: dict[str, dict[str, float]]  # the sensors' hidden parameters, as the seed chose them

    def sentences(self) -> Iterator[tuple[float, int, bytes]]:
        """Arrival, port and text of all that the sensors send."""
        for each in sorted([*self.readings, *self.unfit], key=_arrival):
            for sentence in [each.sentence] if isinstance(each, Unfit) else encode(each):
                yield each.t, each.port, sentence


def simulate(scenario: Scenario, seed: int = 0, way: Way | None = None) -> Journey:
    """Drive along a line made up from the seed, or along a `way` that the scenario is `fitted` to.

    Ports count from 0: the receivers, the odometers, then one for all the rest.
    """
    stream = Stream(seed, scenario.name)
    way = way or made_up_way(scenario.line, stream.of("line"))
    _check_fit(scenario, way.rail.length_m)
    world = _world(scenario, way, stream)
    drawn: dict[str, dict[str, float]] = {}
    sent: list[Reading | Unfit] = []
    ports = count()
    for name, sensor, units in (
        ("receiver", fixes, scenario.receivers),
        ("odometer", odometry, scenario.odometers),
    ):
        for unit in range(len(units)):
            part = f"{name} {unit}"
            sent += sensor(world, unit, next(ports), stream.of(part), drawn.setdefault(part, {}))
    port = next(ports)
    for number in range(len(scenario.loops_m)):
        sent += loop_readings(world, number, port, stream.of(f"loop {number}"))
    if scenario.cab:
        sent += cab_readings(world, port, stream.of("cab"))
    if scenario.radar is not None:
        sent += radar_readings(world, scenario.radar, port, stream.of("radar"))
    if scenario.tag_reader is not None:
        sent += tag_readings(world, scenario.tag_reader, port, stream.of("tags"))
    sent.sort(key=_arrival)
    return Journey(
        readings=[each for each in sent if not isinstance(each, Unfit)],
        unfit=[each for each in sent if isinstance(each, Unfit)],
        truth=world.truth_at(world.times(1)),
        survey=survey(way, scenario, stream.of("survey")),
        world=world,
        drawn=drawn,
    )


def _check_fit(scenario: Scenario, length_m: float) -> None:
    if not math.isclose(scenario.line.length_m, length_m, rel_tol=LENGTH_TOLERANCE):
        raise InputError(
            f"line.length_m is {scenario.line.length_m:.0f}, "
            f"and the way has a length of its own, {length_m:.0f} m."
        )
    for place_m in (*scenario.loops_m, *(place_m for place_m, *_ in scenario.line.objects)):
        if place_m > length_m:
            raise InputError(f"a loop or object at {place_m:g} m lies beyond the way's end.")


def _world(scenario: Scenario, way: Way, stream: Stream) -> World:
    motion = drive_along(way, scenario.drive, scenario.train_length_m, stream.of("drive"))
    episodes = place_faults(scenario, motion)
    if scenario.slippery is not None:
        episodes += slip_episodes(scenario.slippery, motion, stream.of("slip"))
    episodes += slide_episodes(scenario.adhesion, motion, stream.of("slide"))
    held_slip = stream.of("held").within(scenario.adhesion.held_slip)
    facing = scenario.drive.facing or stream.of("facing").sign()
    first_s = round(stream.within((0, min(1, motion.duration_s / 2))), 2)
    return World(scenario, way, motion, facing, first_s, episodes, held_slip)
