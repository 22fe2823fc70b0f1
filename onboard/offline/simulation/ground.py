"""Sensors that look at the ground: a Doppler radar, and a reader of tags."""

from collections.abc import Iterable
from itertools import repeat
from typing import Any

import numpy as np

from drivers.common.arrays import Floats
from drivers.readings import RadarReading, TagReading
from drivers.sentences import SEQ_MODULUS
from onboard.offline.simulation.chance import Chance
from onboard.offline.simulation.scenario import Radar, TagReader
from onboard.offline.simulation.world import World

BALLAST_M = 500.0
LATENCY_S = (0.0, 0.01)


def radar_readings(world: World, radar: Radar, port: int, chance: Chance) -> list[RadarReading]:
    t = world.times(radar.rate_hz)
    t = t[world.powered(t)]
    speed = np.abs(world.motion.at(t)[1])
    scale = 1 + chance.sign() * chance.within(radar.scale_error)
    seen = speed * (scale + chance.wander(radar.scale_wander, BALLAST_M, world.motion.run_at(t)))
    seen = np.abs(seen + chance.noise(radar.noise_mps, len(t))) * (speed >= radar.blind_below_mps)
    return list(map(RadarReading, *_stamps(world, t, port, chance), np.round(seen, 3).tolist()))


def tag_readings(world: World, reader: TagReader, port: int, chance: Chance) -> list[TagReading]:
    motion, passes = world.motion, []
    tags = sorted((at_m, name) for at_m, kind, name in world.scenario.line.objects if kind == "tag")
    for number, (at_m, name) in enumerate(tags):
        at_m += dict(reader.misplaced_m).get(number, 0) + chance.noise(reader.scatter_m, 1)[0]
        for step in np.flatnonzero(np.diff(motion.way_m > at_m) & (number not in reader.missed)):
            share = (at_m - motion.way_m[step]) / (motion.way_m[step + 1] - motion.way_m[step])
            passes.append((motion.t[step] + share * (motion.t[step + 1] - motion.t[step]), name))
    passes = sorted(each for each in passes if world.powered(np.array([each[0]]))[0])
    t = np.array([at_s for at_s, _ in passes])
    return list(map(TagReading, *_stamps(world, t, port, chance), [name for _, name in passes]))


def _stamps(world: World, t: Floats, port: int, chance: Chance) -> tuple[Iterable[Any], ...]:
    return (
        world.arrival(t + chance.each_within(LATENCY_S, len(t))),
        repeat(port),
        (np.arange(len(t)) % SEQ_MODULUS).tolist(),
        np.round(1000 * t).astype(int).tolist(),
    )
