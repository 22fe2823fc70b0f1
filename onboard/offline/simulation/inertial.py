"""An inertial unit on a vehicle that tilts on cant, hunts, shakes and is jolted by its train."""

import math

import numpy as np

from drivers.common.arrays import Floats
from drivers.common.units import GRAVITY_MPS2
from onboard.offline.simulation.faults import among, during
from onboard.offline.simulation.motion import specific_force
from onboard.offline.simulation.stream import Stream
from onboard.offline.simulation.world import World

BIAS_DRIFT_S, WARMING_S = 600, 900
# Vibration and hunting grow with the speed, and are stated for this one.
STATED_MPS = 20.0
HUNTING_WAVE_M = 18.0
# Cant is laid for curves of this radius or less, and is measured between the rails' centres.
FULL_CANT_M, RAILS_APART_MM = 500.0, 1500.0
# A coupler's shock rings and dies away, and leaves the train's speed as it was.
SHOCK_MPS2, SHOCK_HZ, SHOCK_S = (1.0, 4.0), 2.5, 0.4
AXES = "xyz"


def inertial(
    world: World, unit: int, t: Floats, stream: Stream, drawn: dict[str, float]
) -> tuple[Floats, Floats]:
    """Specific force, and rate of turn in °/s: a row a time, towards cab A, its left, and up."""
    odometer, rail = world.scenario.odometers[unit], world.way.rail
    way_m, velocity, accel = world.motion.at(t)
    curvature = rail.at(rail.curvature, way_m + world.facing * odometer.lead_m)
    cant = world.scenario.line.cant_mm / RAILS_APART_MM * np.clip(curvature * FULL_CANT_M, -1, 1)
    yaw = np.degrees(velocity * curvature)
    force = np.column_stack(
        [
            world.facing * specific_force(world.way, way_m, accel),
            world.facing * (velocity**2 * curvature - GRAVITY_MPS2 * cant),
            np.full(len(t), GRAVITY_MPS2),
        ]
    )
    turn = np.column_stack([0 * yaw, -world.facing * yaw * cant, yaw * np.sqrt(1 - cant**2)])
    rough = stream.of("rough")
    mounting = _rotation(*(rough.sign() * math.radians(odometer.askew_deg) for _ in "py"))
    force, turn = force @ mounting, turn @ mounting

    drawn["accel_bias_mps2"] = stream.sign() * stream.within(odometer.accel_bias_mps2)
    drawn["gyro_bias_dps"] = stream.sign() * stream.within(odometer.gyro_bias_dps)
    for signal, bias, drift, noise in (
        (force[:, 0], "accel_bias_mps2", odometer.accel_drift_mps2, odometer.accel_noise_mps2),
        (turn[:, 2], "gyro_bias_dps", odometer.gyro_drift_dps, odometer.gyro_noise_dps),
    ):
        signal += drawn[bias] + stream.wander(drift, BIAS_DRIFT_S, t) + stream.noise(noise, len(t))
        warm = rough.sign() * odometer.warming * max(getattr(odometer, bias))
        signal -= warm * np.expm1(-t / WARMING_S)
    force[:, 1:] += rough.noise(odometer.accel_noise_mps2, 2 * len(t)).reshape(-1, 2)
    turn[:, :2] += rough.noise(odometer.gyro_noise_dps, 2 * len(t)).reshape(-1, 2)

    pace = np.abs(velocity) / STATED_MPS
    force[:, 0] += pace * rough.noise(odometer.vibration_mps2, len(t))
    force[:, 0] += (pace > 0) * _shocks(odometer.shocks_per_minute, t, rough)
    turn[:, 2] += odometer.hunting_dps * pace * np.sin(2 * np.pi * way_m / HUNTING_WAVE_M)
    force[during(among(world.episodes, "accelerometer-inverted", unit=unit), t), :2] *= -1
    for episode in among(world.episodes, "gyro-unit", unit=unit):
        turn[episode.covers(t)] *= episode.size
    return np.round(force, 3), np.round(turn, 3)


def in_axes(vectors: Floats, forward: str, up: str) -> list[list[float]]:
    """As a unit measures them whose axes `forward` and `up`, such as "x" and "-z", point so."""
    ahead, above = (np.eye(3)[AXES.index(a[-1])] * (-1 if "-" in a else 1) for a in (forward, up))
    return (vectors @ np.array([ahead, np.cross(above, ahead), above])).tolist()


def _rotation(pitch: float, yaw: float) -> Floats:
    cos_p, sin_p, cos_y, sin_y = math.cos(pitch), math.sin(pitch), math.cos(yaw), math.sin(yaw)
    about_up = np.array([[cos_y, -sin_y, 0], [sin_y, cos_y, 0], [0, 0, 1]])
    return about_up @ np.array([[cos_p, 0, sin_p], [0, 1, 0], [-sin_p, 0, cos_p]])


def _shocks(per_minute: float, t: Floats, stream: Stream) -> Floats:
    force = np.zeros(len(t))
    for at_s in stream.each_within((0, t[-1]), stream.rng.poisson(per_minute * t[-1] / 60)):
        part = slice(*np.searchsorted(t, [at_s, at_s + 10 * SHOCK_S]))
        since, swing = t[part] - at_s, 2 * np.pi * SHOCK_HZ
        # The derivative of a damped sine, so that it adds up to nothing.
        ringing = np.cos(swing * since) - np.sin(swing * since) / (swing * SHOCK_S)
        force[part] += (
            stream.sign() * stream.within(SHOCK_MPS2) * np.exp(-since / SHOCK_S) * ringing
        )
    return force
