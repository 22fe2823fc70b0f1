"""An odometry unit: worn wheels that creep and slip, inertial sensors, and a clock of its own."""

import math
from itertools import repeat

import numpy as np

from drivers.readings import OdometryReading
from drivers.sentences import COUNT_MODULUS, SEQ_MODULUS
from onboard.offline.scoring import Floats
from onboard.offline.simulation.chance import Chance
from onboard.offline.simulation.faults import Episode, among, during
from onboard.offline.simulation.motion import STEP_S, Motion, specific_force
from onboard.offline.simulation.scenario import Odometer, Slippery
from onboard.offline.simulation.world import World

SIZE_WANDER_S = 300
BIAS_DRIFT_S = 600
# Counters and the clock start this close to their wrap, so that most journeys cross it.
PULSES_TO_WRAP = 80_000
MS_TO_WRAP = 200_000
# Wheels lose their grip only under at least this much traction or braking, and when rolling.
SLIP_EFFORT_MPS2 = 0.25
SLIP_SPEED_MPS = 1.0


def slip_episodes(slippery: Slippery, motion: Motion, chance: Chance) -> list[Episode]:
    effort = motion.accel_mps2 * np.sign(motion.velocity_mps)
    straining = (np.abs(effort) > SLIP_EFFORT_MPS2) & (np.abs(motion.velocity_mps) > SLIP_SPEED_MPS)
    times, efforts = motion.t[straining], effort[straining]
    episodes: list[Episode] = []
    ready_s = 0.0
    while True:
        index = np.searchsorted(times, ready_s) + round(chance.within(slippery.gap_s) / STEP_S)
        if index >= len(times):
            return episodes
        from_s = float(times[index])
        ready_s = from_s + chance.within(slippery.lasts_s)
        depth = math.copysign(chance.within(slippery.depth), efforts[index])
        axle = ("a", "b", None)[chance.rng.integers(3)]
        episodes.append(Episode("slip", from_s, ready_s, depth, None, axle))


def odometry(
    world: World, unit: int, port: int, chance: Chance, drawn: dict[str, float]
) -> list[OdometryReading]:
    """The unit's readings. Its hidden parameters are noted in `drawn`."""
    odometer = world.scenario.odometers[unit]
    t = world.times(odometer.rate_hz)
    pulses = [_pulses(world, unit, axle, t, chance.of(axle), drawn) for axle in "ab"]
    seq, sensor_ms, count_a, count_b = _counters(world, unit, t, pulses, chance)
    accel, yaw = _inertial(world, odometer, t, chance.of("inertial"), drawn)

    source = np.arange(len(t))
    for episode in among(world.episodes, "repeated-seq", unit=unit):
        stuck = episode.covers(t)
        source[stuck] = max(int(stuck.argmax()) - 1, 0)
    silent = during(among(world.episodes, "odometry-silent", "odometry-restart", unit=unit), t)
    heard = world.powered(t) & ~silent & (chance.rng.random(len(t)) >= odometer.loss)
    latency = chance.each_within(odometer.latency_s, len(t))
    source = source[heard]
    return list(
        map(
            OdometryReading,
            world.arrival((t + latency)[heard]),
            repeat(port),
            seq[source].tolist(),
            sensor_ms[source].tolist(),
            count_a[source].tolist(),
            count_b[source].tolist() if odometer.axles == 2 else repeat(None),
            accel[source].tolist() if odometer.accelerometer else repeat(None),
            yaw[source].tolist() if odometer.gyro else repeat(None),
        )
    )


def _pulses(
    world: World, unit: int, axle: str, t: Floats, chance: Chance, drawn: dict[str, float]
) -> Floats:
    """Pulses since the start: ∫ v (1 + wear + wander) (1 + creep · effort) (1 + slip) dt."""
    odometer, motion = world.scenario.odometers[unit], world.motion
    wear = drawn[f"wear_{axle}"] = chance.within(odometer.wear)
    creep = drawn[f"creep_{axle}"] = chance.within(odometer.creep_per_mps2)
    step_m = np.diff(motion.way_m, append=motion.way_m[-1])
    effort = specific_force(world.way, motion.way_m, motion.accel_mps2) * np.sign(step_m)
    turning = 1 + wear + chance.wander(odometer.size_wander, SIZE_WANDER_S, motion.t)
    turning *= 1 + creep * effort
    middle = motion.t + STEP_S / 2
    for episode in among(world.episodes, "slip", "locked-wheels", unit=unit):
        if episode.axle in (None, axle):
            within = episode.covers(middle)
            phase = np.pi * (middle[within] - episode.from_s) / (episode.to_s - episode.from_s)
            grip = 1 + episode.size * np.sin(phase) if episode.kind == "slip" else 0
            turning[within] *= np.maximum(grip, 0)
    rolled_m = np.append(0, np.cumsum(step_m * turning)[:-1])
    pulse_m = math.pi * odometer.diameter_mm / 1000 / odometer.pulses_per_turn
    return world.facing * np.interp(t, motion.t, rolled_m) / pulse_m


def _counters(
    world: World, unit: int, t: Floats, pulses: list[Floats], chance: Chance
) -> np.ndarray:
    """Rows of `seq`, `sensor_ms`, `count_a` and `count_b`, wrapped as the unit sends them."""
    ms = (t - world.first_s) * (1000 + world.scenario.odometers[unit].clock_ppm / 1000)
    origins = [0, -MS_TO_WRAP + 0.5, *chance.rng.uniform(-PULSES_TO_WRAP, PULSES_TO_WRAP, 2)]
    running = np.array([np.arange(len(t)), ms, *pulses]) + np.array(origins)[:, None]
    counters = np.floor(running).astype(np.int64)
    restarts = among(world.episodes, "odometry-restart", unit=unit)
    for episode in sorted(restarts + among(world.episodes, "power-off"), key=lambda e: e.to_s):
        first = int(np.searchsorted(t, episode.to_s))
        counters[:, first:] -= counters[:, first : first + 1].copy()
    return counters % np.array([[SEQ_MODULUS], *3 * [[COUNT_MODULUS]]])


def _inertial(
    world: World, odometer: Odometer, t: Floats, chance: Chance, drawn: dict[str, float]
) -> tuple[Floats, Floats]:
    way_m, velocity, accel = world.motion.at(t)
    rail = world.way.rail
    drawn["accel_bias_mps2"] = chance.sign() * chance.within(odometer.accel_bias_mps2)
    drawn["gyro_bias_dps"] = chance.sign() * chance.within(odometer.gyro_bias_dps)
    force = world.facing * specific_force(world.way, way_m, accel) + drawn["accel_bias_mps2"]
    force += chance.wander(odometer.accel_drift_mps2, BIAS_DRIFT_S, t)
    force += chance.noise(odometer.accel_noise_mps2, len(t))
    yaw = np.degrees(velocity * rail.at(rail.curvature, way_m)) + drawn["gyro_bias_dps"]
    yaw += chance.wander(odometer.gyro_drift_dps, BIAS_DRIFT_S, t)
    yaw += chance.noise(odometer.gyro_noise_dps, len(t))
    return np.round(force, 3), np.round(yaw, 3)
