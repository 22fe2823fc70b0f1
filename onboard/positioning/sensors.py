"""The vehicle's own sensors: each reading goes to its signal, on the ticks' clock."""

import math

import numpy as np

from drivers.readings import (
    InertialReading,
    OdometryReading,
    RadarReading,
    Reading,
    WheelSpeedReading,
)
from onboard.config import Imu
from onboard.positioning import counters, intake
from onboard.positioning import state as s
from onboard.positioning.mixture import Mixture

_NAN, _RADIANS = math.nan, math.pi / 180
# Each kind of sentence has a clock of its own, even on one port.
_ODOMETRY, _INERTIAL, _RADAR, _KINDS = range(4)


class Sensors:
    """Each method returns the time of a step that has become due, or NaN."""

    def __init__(self, mixture: Mixture, imu: Imu) -> None:
        self._shared = mixture.all_shared
        self._pulse_m = float(mixture.shared["pulse_m"])
        self._axes = [("xyz".index(a[-1]), -1 if "-" in a else 1) for a in (imu.forward, imu.up)]
        self.units: dict[int, np.ndarray] = {}

    def take_odometry(self, r: OdometryReading) -> float:
        unit = self.units.get(r.port * _KINDS)
        return intake.take_counts(
            self._shared,
            self._unit(r.port, _ODOMETRY) if unit is None else unit,
            r.port,
            r.t - r.age_s,
            float(r.seq),
            float(r.sensor_ms),
            float(r.count_a),
            _NAN if r.count_b is None else float(r.count_b),
            _NAN if r.accel_mps2 is None else r.accel_mps2,
            _NAN if r.yaw_dps is None else r.yaw_dps * _RADIANS,
        )

    def take_sample(self, r: Reading) -> float:
        if isinstance(r, InertialReading):
            return self._take_inertial(r)
        if isinstance(r, WheelSpeedReading):
            return intake.take_value(self._shared, r.axle, r.port, r.t - r.age_s, r.speed_mps)
        if isinstance(r, RadarReading) and not math.isnan(t := self._taken_at(r, _RADAR)):
            return intake.take_value(self._shared, s.RADAR, r.port, t, r.speed_mps)
        return _NAN

    def _take_inertial(self, r: InertialReading) -> float:
        t, due = self._taken_at(r, _INERTIAL), _NAN
        (forward, ahead), (up, above) = self._axes
        for index, value, factor in (
            (s.YAW, r.gyro_dps[up], above * _RADIANS),
            (s.FORCE, r.accel_mps2[forward], ahead),
        ):
            if value is not None and not math.isnan(t):
                due = intake.take_value(self._shared, index, r.port, t, value * factor)
        return due

    def _taken_at(self, r: InertialReading | RadarReading, kind: int) -> float:
        if r.seq is None or r.sensor_ms is None:
            return r.t - r.age_s
        return intake.taken_at(self._unit(r.port, kind), r.t - r.age_s, r.seq, r.sensor_ms)

    def _unit(self, port: int, kind: int) -> np.ndarray:
        if (key := port * _KINDS + kind) not in self.units:
            self.units[key] = counters.new_unit(self._pulse_m)
        return self.units[key]
