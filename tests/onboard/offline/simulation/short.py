"""A journey of a few minutes, with flawless sensors unless a test spoils them."""

import numpy as np

from onboard.offline.simulation.journey import simulate
from onboard.offline.simulation.scenario import Drive, Line, Odometer, Receiver, Scenario, vary

PULSE_M = np.pi * 1.25 / 42

FLAWLESS = Scenario(
    line=Line(length_m=4000, first_post_m=0, survey_error_m=0),
    drive=Drive(stops_m=(3500,), speed_mps=(20, 20), facing=1),
    odometers=(
        Odometer(
            latency_s=(0, 0),
            loss=0,
            clock_ppm=0,
            wear=(0, 0),
            size_wander=0,
            creep_per_mps2=(0, 0),
            accel_noise_mps2=0,
            accel_bias_mps2=(0, 0),
            accel_drift_mps2=0,
            gyro_noise_dps=0,
            gyro_bias_dps=(0, 0),
            gyro_drift_dps=0,
        ),
    ),
    receivers=(Receiver(delay_s=(0.1, 0.1), wander_m=0, noise_m=0, doppler_noise_mps=0),),
)


def short(seed=0, **changes):
    return simulate(vary(FLAWLESS, **changes), seed)


def of_type(journey, kind, port=None):
    return [r for r in journey.readings if isinstance(r, kind) and port in (None, r.port)]


def column(readings, key):
    return np.array([getattr(reading, key) for reading in readings], dtype=float)


def rolled_m(readings, axle="count_a"):
    counts = np.unwrap(column(readings, axle), period=2**32)
    return (counts - counts[0]) * PULSE_M
