"""Sensors that look at the ground: a Doppler radar, and a reader of tags."""

import numpy as np

from drivers.readings import RadarReading, TagReading
from onboard.offline.simulation.scenario import Radar, TagReader
from onboard.offline.simulation.stream import Stream
from onboard.offline.simulation.world import World

BALLAST_M = 500.0
LATENCY_S = (0.0, 0.01)


def radar_readings(world: World, radar: Radar, port: int, stream: Stream) -> list[RadarReading]:
    t = world.times(radar.rate_hz)
    t = t[world.powered(t)]
    speed = np.abs(world.motion.at(t)[1])
    scale = 1 + stream.sign() * stream.within(radar.scale_error)
    seen = speed * (scale + stream.wander(radar.scale_wander, BALLAST_M, world.motion.run_at(t)))
    seen = np.abs(seen + stream.noise(radar.noise_mps, len(t))) * (speed >= radar.blind_below_mps)
    stamps = world.stamps(t, stream.each_within(LATENCY_S, len(t)), port)
    return [RadarReading(*stamps[i], mps) for i, mps in enumerate(np.round(seen, 3).tolist())]


def tag_readings(world: World, reader: TagReader, port: int, stream: Stream) -> list[TagReading]:
    motion, passes = world.motion, []
    tags = sorted((at_m, name) for at_m, kind, name in world.scenario.line.objects if kind == "tag")
    for number, (at_m, name) in enumerate(tags):
        at_m += dict(reader.misplaced_m).get(number, 0) + stream.noise(reader.scatter_m, 1)[0]
        for step in np.flatnonzero(np.diff(motion.way_m > at_m) & (number not in reader.missed)):
            share = (at_m - motion.way_m[step]) / (motion.way_m[step + 1] - motion.way_m[step])
            passes.append((motion.t[step] + share * (motion.t[step + 1] - motion.t[step]), name))
    passes = sorted(each for each in passes if world.powered(np.array([each[0]]))[0])
    t = np.array([at_s for at_s, _ in passes])
    stamps = world.stamps(t, stream.each_within(LATENCY_S, len(t)), port)
    return [TagReading(*stamps[i], name) for i, (_, name) in enumerate(passes)]
