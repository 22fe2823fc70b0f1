"""Miswired sensors, found by comparing one sensor with another and not with the filters.

An accelerometer is not used until it has agreed with the wheels, nor a gyro under open sky until
it has agreed with the fixes. One that is the wrong way round or in another unit is corrected.
"""

import math

from msgspec import Struct

from onboard.positioning import state as s
from onboard.positioning.predict import GRAVITY_MPS2
from onboard.positioning.state import Shared

Wirings = dict[float, str | None]

# What a sensor may read for each true unit, with the alarm that says so.
FORCE_WIRINGS: Wirings = {
    1.0: None,
    -1.0: "accelerometer_inverted",
    1 / GRAVITY_MPS2: "accelerometer_wrong_unit",
    -1 / GRAVITY_MPS2: "accelerometer_wrong_unit",
}
GYRO_WIRINGS: Wirings = {
    1.0: None,
    -1.0: "gyro_inverted",
    math.pi / 180: "gyro_wrong_unit",
    -math.pi / 180: "gyro_wrong_unit",
}
# A wiring is recognised within this factor, by a fit with this correlation.
WITHIN, CORRELATION = 1.6, 0.8
# Both signals are taken about their means over this many samples, which removes a bias.
MEAN_SAMPLES = 20
# The sum of squares, in (m/s²)² or (rad/s)², that can show a wiring. A sensor that fits none
# after several times that is set aside, and the comparison starts again.
ENOUGH_FORCE, ENOUGH_TURN, GIVE_UP = 0.35, 1e-3, 8.0
# No fault is found from a few samples: the sum must be this many times its largest term.
FAULT_SAMPLES = 3.0
# Turns are compared over this time and above this speed, so that a course's noise is small.
TURN_S, LONGEST_TURN_S, TURN_MPS = 3.0, 10.0, 4.0


class Comparison(Struct):
    """A regression of a sensor on a reference."""

    gain: float = 0.0  # what to multiply the sensor by; 0 until it is known
    alarm: str | None = None
    samples: int = 0
    means: tuple[float, float] = (0.0, 0.0)
    sums: tuple[float, float, float] = (0.0, 0.0, 0.0)
    largest: float = 0.0  # of the reference's squares

    @property
    def is_settled(self) -> bool:
        """A correction stays under test."""
        return self.gain == 1

    def add(self, true: float, read: float, enough: float, wirings: Wirings, name: str) -> None:
        x, y = (true - self.means[0], read - self.means[1]) if self.samples else (0.0, 0.0)
        self.samples += 1
        share = 1 / min(self.samples, MEAN_SAMPLES)
        self.means = true - (1 - share) * x, read - (1 - share) * y
        xx, xy, yy = self.sums = self.sums[0] + x * x, self.sums[1] + x * y, self.sums[2] + y * y
        self.largest = max(self.largest, x * x)
        if xx < enough:
            return
        many = xx > FAULT_SAMPLES * self.largest
        for slope, alarm in wirings.items():
            fits = xy * xy > CORRELATION**2 * xx * yy and 1 / WITHIN < xy / xx / slope < WITHIN
            if fits and (many or alarm is None):
                self.gain, self.alarm, self.sums, self.largest = 1 / slope, alarm, (0, 0, 0), 0
                return
        if xx > GIVE_UP * max(enough, self.largest):
            self.alarm = self.alarm or f"{name}_implausible"
            self.sums, self.largest = (0, 0, 0), 0


class Wiring(Struct):
    force: Comparison
    gyro: Comparison
    # The last two times, with the first axle's distance and the accelerometer's integral.
    wheel_marks: list[tuple[float, float, float, float]] = []
    course_mark: tuple[float, float, float] | None = None  # a time, a course, the gyro's integral

    @property
    def alarms(self) -> list[str]:
        return [each.alarm for each in (self.force, self.gyro) if each.alarm]

    def check_accelerometer(self, shared: Shared, now: float) -> None:
        """About once a second."""
        wheel, force = shared["signals"][s.AXLE_A], shared["signals"][s.FORCE]
        if self.force.is_settled or force["source"] < 0:
            return
        if wheel["source"] < 0 or shared["unsigned"]:
            # Then nothing else says which cab is A.
            force["gain"] = 1.0
            return
        mark = tuple(float(each[key]) for each in (wheel, force) for key in ("time", "total"))
        marks = self.wheel_marks = [*self.wheel_marks[-2:], mark]  # type: ignore[list-item]
        if force["absent"] or now - min(mark[0], mark[2]) > force["patience_s"]:
            marks.clear()
        elif len(marks) == 3 and marks[0][0] < marks[1][0] < marks[2][0] > marks[0][2] < mark[2]:
            (t0, x0, u0, f0), (t1, x1, _, _), (t2, x2, u2, f2) = marks
            accel = 2 * ((x2 - x1) / (t2 - t1) - (x1 - x0) / (t1 - t0)) / (t2 - t0)
            read = (f2 - f0) / (u2 - u0)
            self.force.add(accel, read, ENOUGH_FORCE, FORCE_WIRINGS, "accelerometer")
        force["gain"] = self.force.gain

    def check_gyro(self, shared: Shared, t: float, course: float) -> None:
        """At each fix that is believed. `course` is NaN if it has none."""
        yaw, mark = shared["signals"][s.YAW], self.course_mark
        if self.gyro.is_settled or (mark and t - mark[0] < TURN_S):
            return
        usable = not (math.isnan(course) or yaw["absent"]) and t - yaw["time"] < yaw["patience_s"]
        usable = usable and abs(shared["reports"][0]["speed"]) > TURN_MPS
        self.course_mark = (t, course, float(yaw["total"])) if usable else None
        if usable and mark and (span_s := t - mark[0]) < LONGEST_TURN_S:
            # A course turns right round when the train reverses.
            true = math.remainder(course - mark[1], math.pi) / span_s
            read = (float(yaw["total"]) - mark[2]) / span_s
            self.gyro.add(true, read, ENOUGH_TURN, GYRO_WIRINGS, "gyro")

    def gyro_gain(self, open_sky: bool) -> float:
        return self.gyro.gain or float(not open_sky and not self.gyro.alarm)
