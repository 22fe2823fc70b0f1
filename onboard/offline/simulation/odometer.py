"""An odometry unit: worn wheels that creep and slip, and a clock of its own."""

import math
from itertools import repeat

import numpy as np

from drivers.common.arrays import Floats
from drivers.readings import InertialReading, OdometryReading
from drivers.sentences import COUNT_MODULUS, SEQ_MODULUS
from onboard.offline.simulation.adhesion import held_ratio
from onboard.offline.simulation.faults import among, during
from onboard.offline.simulation.inertial import in_axes, inertial
from onboard.offline.simulation.motion import STEP_S, specific_force
from onboard.offline.simulation.stream import Stream
from onboard.offline.simulation.world import World

SIZE_WANDER_S = 300
# Counters and the clock start this close to their wrap, so that most journeys cross it.
PULSES_TO_WRAP = 80_000
MS_TO_WRAP = 200_000


def odometry(
    world: World, unit: int, port: int, stream: Stream, drawn: dict[str, float]
) -> list[OdometryReading | InertialReading]:
    """The unit's readings. Its hidden parameters are noted in `drawn`."""
    odometer = world.scenario.odometers[unit]
    t = world.times(odometer.rate_hz)
    pulses = [_pulses(world, unit, axle, t, stream.of(axle), drawn) for axle in "ab"]
    seq, sensor_ms, count_a, count_b = _counters(world, unit, t, pulses, stream)
    force, turn = inertial(world, unit, t, stream.of("inertial"), drawn)

    source = np.arange(len(t))
    for episode in among(world.episodes, "repeated-seq", unit=unit):
        stuck = episode.covers(t)
        source[stuck] = max(int(stuck.argmax()) - 1, 0)
    silent = during(among(world.episodes, "odometry-silent", "odometry-restart", unit=unit), t)
    heard = world.powered(t) & ~silent & (stream.rng.random(len(t)) >= odometer.loss)
    latency = stream.each_within(odometer.latency_s, len(t))
    source = source[heard]
    stamps = (
        world.arrival((t + latency)[heard]),
        [port] * len(source),
        seq[source].tolist(),
        sensor_ms[source].tolist(),
    )
    within = odometer.imu_axes is None
    sent: list[OdometryReading | InertialReading] = list(
        map(
            OdometryReading,
            *stamps,
            count_a[source].tolist(),
            count_b[source].tolist() if odometer.axles == 2 else repeat(None),
            force[source, 0].tolist() if odometer.accelerometer and within else repeat(None),
            turn[source, 2].tolist() if odometer.gyro and within else repeat(None),
        )
    )
    if odometer.imu_axes is not None:
        forces, turns = (in_axes(each[source], *odometer.imu_axes) for each in (force, turn))
        sent += map(InertialReading, *stamps, map(tuple, forces), map(tuple, turns))
    return sent


def _pulses(
    world: World, unit: int, axle: str, t: Floats, stream: Stream, drawn: dict[str, float]
) -> Floats:
    """Pulses since the start: ∫ v (1 + wear + wander) (1 + creep · effort) (1 + slip) dt."""
    odometer, motion = world.scenario.odometers[unit], world.motion
    wear = drawn[f"wear_{axle}"] = stream.within(odometer.wear)
    creep = drawn[f"creep_{axle}"] = stream.within(odometer.creep_per_mps2)
    step_m = np.diff(motion.way_m, append=motion.way_m[-1])
    effort = specific_force(world.way, motion.way_m, motion.accel_mps2) * np.sign(step_m)
    turning = 1 + wear + stream.wander(odometer.size_wander, SIZE_WANDER_S, motion.t)
    turning *= 1 + creep * effort
    turning *= 1 + held_ratio(world, effort, stream.of("cycle"))
    middle = motion.t + STEP_S / 2
    for episode in among(world.episodes, "slip", "locked-wheels", unit=unit):
        if episode.axle in (None, axle):
            within = episode.covers(middle)
            phase = np.pi * (middle[within] - episode.from_s) / (episode.to_s - episode.from_s)
            grip = 1 + episode.size * np.sin(phase) if episode.kind == "slip" else 0
            turning[within] *= np.maximum(grip, 0)
    step_m = world.facing * step_m if odometer.signed else np.abs(step_m)
    rolled_m = np.append(0, np.cumsum(step_m * turning)[:-1])
    pulse_m = math.pi * odometer.diameter_mm / 1000 / odometer.pulses_per_turn
    return np.interp(t, motion.t, rolled_m) / pulse_m


def _counters(
    world: World, unit: int, t: Floats, pulses: list[Floats], stream: Stream
) -> np.ndarray:
    """Rows of `seq`, `sensor_ms`, `count_a` and `count_b`, wrapped as the unit sends them."""
    ms = (t - world.first_s) * (1000 + world.scenario.odometers[unit].clock_ppm / 1000)
    origins = [0, -MS_TO_WRAP + 0.5, *stream.rng.uniform(-PULSES_TO_WRAP, PULSES_TO_WRAP, 2)]
    running = np.array([np.arange(len(t)), ms, *pulses]) + np.array(origins)[:, None]
    counters = np.floor(running).astype(np.int64)
    restarts = among(world.episodes, "odometry-restart", unit=unit)
    for episode in sorted(restarts + among(world.episodes, "power-off"), key=lambda e: e.to_s):
        first = int(np.searchsorted(t, episode.to_s))
        counters[:, first:] -= counters[:, first : first + 1].copy()
    return counters % np.array([[SEQ_MODULUS], *3 * [[COUNT_MODULUS]]])
