"""Miswired sensors, found by comparing one sensor with another and not with the filters.

An accelerometer is not used until it has agreed with the fixes or the wheels, nor a gyro under open
sky until it has agreed with the fixes. At a steady speed there is nothing to agree on, and an
accelerometer is used until something speaks against it. One that is inverted or in another unit is
corrected. A radar is used until the fixes' speed refutes it.
"""

import math
from itertools import pairwise

from msgspec import Struct

from drivers.common.units import GRAVITY_MPS2
from onboard.positioning import state as s
from onboard.positioning.aiding.fix import COURSE_MPS
from onboard.positioning.aiding.radar import BLIND_MPS
from onboard.positioning.mixture import Mixture
from onboard.positioning.state import Signal

Wirings = dict[float, str | None]

# What a sensor may read for each true unit, with the alarm that says so.
FORCE_WIRINGS: Wirings = {
    1.0: None,
    -1.0: "accelerometer_inverted",
    1 / GRAVITY_MPS2: "accelerometer_wrong_unit",
    -1 / GRAVITY_MPS2: "accelerometer_wrong_unit",
}
# With no signed wheels, the accelerometer itself says which cab is A, and either sign is right.
UNSIGNED_WIRINGS = FORCE_WIRINGS | {-1.0: None}
GYRO_WIRINGS: Wirings = {
    1.0: None,
    -1.0: "gyro_inverted",
    math.pi / 180: "gyro_wrong_unit",
    -math.pi / 180: "gyro_wrong_unit",
}
# A wiring is recognised within this factor, by a fit with this correlation. The right one is the
# likeliest by far, and needs only the third, and this share of the evidence.
WITHIN, CORRELATION, RIGHT_CORRELATION, RIGHT_SHARE = 1.6, 0.8, 0.6, 0.3
# A sample whose square is under this share of the evidence is mostly noise.
NOISE_SHARE = 0.03
# Both signals are taken about their means over this many samples, which removes a bias.
MEAN_SAMPLES = 20
# The sum of squares, in (m/s²)² or (rad/s)², that can show a wiring. A sensor that fits none
# after several times that is set aside, and the comparison starts again.
ENOUGH_FORCE, ENOUGH_TURN, GIVE_UP = 0.35, 1e-3, 8.0
# No fault is found from a few samples: the sum must be this many times its largest term.
FAULT_SAMPLES = 3.0
# Turns are compared over this time and above this speed, so that a course's noise is small.
TURN_S, LONGEST_TURN_S, TURN_MPS = 3.0, 10.0, 4.0
# Speeds are taken this far apart, and compared over this many.
FORCE_S, FORCE_SAMPLES = 0.9, 3
# Wheels are no reference while their acceleration changes by more than a pulse or two explain.
# As they may slip smoothly too, it takes this many times the evidence for them to show a fault.
SMOOTH_MPS2, BY_WHEELS = 0.3, 2.5
# Above this, two speeds agree within this factor. A radar that has agreed so often with the fixes
# is no longer refuted by them alone, as they may be spoofed.
RADAR_MPS, RADAR_WITHIN, RADAR_VOTES = 2.0, 1.3, 10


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

    @property
    def is_unrefuted(self) -> bool:
        """Nothing so far speaks against the right wiring."""
        return self.alarm is None and not (self.sums[0] and self._fits(-1.0, CORRELATION))

    def _fits(self, slope: float, correlation: float) -> bool:
        xx, xy, yy = self.sums
        return xy * xy > correlation**2 * xx * yy and 1 / WITHIN < xy / xx / slope < WITHIN

    def add(
        self, true: float, read: float, enough: float, wirings: Wirings, name: str, times: float = 1
    ) -> None:
        """A fault needs `times` the usual evidence, if the reference may itself be at fault."""
        x, y = (true - self.means[0], read - self.means[1]) if self.samples else (0.0, 0.0)
        self.samples += 1
        share = 1 / min(self.samples, MEAN_SAMPLES)
        self.means = true - (1 - share) * x, read - (1 - share) * y
        if x * x < NOISE_SHARE * enough:
            return
        # One sample, such as the start of a slide, counts for no more than the evidence needed.
        scale = min(math.sqrt(enough) / abs(x), 1)
        x, y = scale * x, scale * y
        xx, _, _ = self.sums = self.sums[0] + x * x, self.sums[1] + x * y, self.sums[2] + y * y
        self.largest = max(self.largest, x * x)
        for slope, alarm in wirings.items():
            if alarm is None:
                least, correlation = RIGHT_SHARE * enough, RIGHT_CORRELATION
            else:
                least, correlation = times * max(enough, FAULT_SAMPLES * self.largest), CORRELATION
            if xx > least and self._fits(slope, correlation):
                self.gain, self.alarm, self.sums, self.largest = 1 / slope, alarm, (0, 0, 0), 0
                return
        if xx > times * GIVE_UP * max(enough, self.largest):
            self.alarm = self.alarm or f"{name}_implausible"
            self.sums, self.largest = (0, 0, 0), 0


def _integral(signal: Signal, t: float) -> float:
    """Of a sampled signal up to a time near its last sample. NaN if it is absent or silent."""
    ahead_s = t - float(signal["time"])
    live = not signal["absent"] and ahead_s < signal["patience_s"]
    return float(signal["total"] + signal["value"] * ahead_s) if live else math.nan


def _is_smooth(marks: list[tuple[float, float, float]]) -> bool:
    """Whether wheels kept to one acceleration, as a train does and a slip does not."""
    accels = [(new[1] - old[1]) / (new[0] - old[0]) for old, new in pairwise(marks)]
    return max(accels) - min(accels) < SMOOTH_MPS2


class Wiring(Struct):
    force: Comparison
    gyro: Comparison
    # The first axle's last time and distance, with the accelerometer's integral then.
    wheel_mark: tuple[float, float, float] | None = None
    # Times a second apart, each with a speed and that integral. Whether fixes gave the speeds.
    speed_marks: list[tuple[float, float, float]] = []
    by_fixes: bool = False
    wheeled: bool = False  # whether there were wheels when the comparison began
    course_mark: tuple[float, float, float] | None = None  # a time, a course, the gyro's integral
    radar_votes: int = 0  # for it, less those against

    @property
    def alarms(self) -> list[str]:
        radar = ["radar_implausible"] * (self.radar_votes < -RADAR_VOTES // 2)
        return [each.alarm for each in (self.force, self.gyro) if each.alarm] + radar

    def check_radar(self, bank: Mixture, t: float, speed_mps: float) -> None:
        """At each fix, believed or not: a wrong radar may be why it is not."""
        radar = bank.signals[s.RADAR]
        if math.isnan(speed_mps) or t - radar["time"] > radar["patience_s"]:
            return
        read_mps = float(radar["value"])
        if read_mps < BLIND_MPS / 4 or max(read_mps, speed_mps) < RADAR_MPS:
            return
        if read_mps / RADAR_WITHIN < speed_mps < read_mps * RADAR_WITHIN:
            self.radar_votes = min(self.radar_votes + 1, RADAR_VOTES)
        elif self.radar_votes < RADAR_VOTES:
            self.radar_votes = max(self.radar_votes - 1, -RADAR_VOTES)
        radar["gain"] = self.radar_votes >= 0

    def check_accelerometer(self, bank: Mixture, now: float) -> None:
        """About once a second."""
        wheel, force = bank.signals[s.AXLE_A], bank.signals[s.FORCE]
        self._note_wheels(bank)
        if self.force.is_settled or force["source"] < 0:
            return
        if self._is_unsigned(bank):
            # Unsigned counts need it from the first move on, to tell the way.
            if bank.shared["unsigned"] and not (self.force.gain or self.force.alarm):
                force["gain"] = 1.0
            return
        last, t = self.wheel_mark, float(wheel["time"])
        mark = self.wheel_mark = t, float(wheel["total"]), _integral(force, t)
        fixes_go_on = self.by_fixes and now - self.speed_marks[-1][0] < TURN_S
        if last and 0 < t - last[0] < TURN_S and not fixes_go_on:
            speed_mps = (mark[1] - last[1]) / (t - last[0])
            self._add_speed(bank, ((t + last[0]) / 2, speed_mps, (mark[2] + last[2]) / 2), False)

    def check_accelerometer_by_fix(self, bank: Mixture, t: float, speed_mps: float) -> None:
        """A fix's speed, if it has one, is a better reference than wheels that may slip."""
        self._note_wheels(bank)
        if self.force.is_settled or bank.signals[s.FORCE]["source"] < 0:
            return
        way = int(bank.shared["last_way"]) * (speed_mps > COURSE_MPS)
        if self._is_unsigned(bank):
            way = not math.isnan(speed_mps)
            if self.by_fixes and speed_mps <= COURSE_MPS < self.speed_marks[-1][1]:
                # From this halt it may go either way.
                self.force.sums, self.force.samples, self.by_fixes = (0, 0, 0), 0, False
                self.speed_marks = []
        if way and not (self.by_fixes and t - self.speed_marks[-1][0] < FORCE_S):
            integral = _integral(bank.signals[s.FORCE], t)
            self._add_speed(bank, (t, speed_mps * way, integral), True)

    def _note_wheels(self, bank: Mixture) -> None:
        """Once there are wheels, the accelerometer's sign must agree with theirs."""
        if not self.wheeled and bank.signals[s.AXLE_A]["source"] >= 0:
            self.force, self.speed_marks, self.by_fixes = Comparison(), [], False
            self.wheeled = True

    def _is_unsigned(self, bank: Mixture) -> bool:
        return not self.wheeled or bool(bank.shared["unsigned"])

    def _add_speed(self, bank: Mixture, mark: tuple[float, float, float], by_fix: bool) -> None:
        marks = [*self.speed_marks[-FORCE_SAMPLES:], mark] if by_fix == self.by_fixes else [mark]
        self.speed_marks, self.by_fixes = marks, by_fix
        span_s, gained, read = (new - old for new, old in zip(mark, marks[0], strict=True))
        whole = len(marks) > FORCE_SAMPLES and span_s < LONGEST_TURN_S and not math.isnan(read)
        unsigned = self._is_unsigned(bank)
        if whole and unsigned:
            sign = math.copysign(1.0, self.force.gain)
            self.force.add(
                gained / span_s, read / span_s, ENOUGH_FORCE, UNSIGNED_WIRINGS, "accelerometer"
            )
            self.force.gain = math.copysign(self.force.gain, sign)
        elif whole and (by_fix or _is_smooth(marks)):
            slope = float(bank.shared["slope"])
            true = gained / span_s + (0.0 if math.isnan(slope) else slope)
            times = 1 if by_fix else BY_WHEELS
            self.force.add(true, read / span_s, ENOUGH_FORCE, FORCE_WIRINGS, "accelerometer", times)
        force, gain = bank.signals[s.FORCE], self.force.gain
        unrefuted = self.force.alarm is None if unsigned else self.force.is_unrefuted
        # With no wheels, nothing would hold the train against a wrong one in the meantime.
        if not gain and self.wheeled and unrefuted and (force["gain"] or abs(mark[1]) > TURN_MPS):
            gain = 1.0
        force["replaced"] |= gain != force["gain"]
        force["gain"] = gain

    def check_gyro(self, bank: Mixture, t: float, course: float) -> None:
        """At each fix that is believed. `course` is NaN if it has none."""
        yaw, mark = bank.signals[s.YAW], self.course_mark
        if self.gyro.is_settled or (mark and t - mark[0] < TURN_S):
            return
        usable = not (math.isnan(course) or yaw["absent"]) and t - yaw["time"] < yaw["patience_s"]
        usable = usable and abs(bank.best_report["speed"]) > TURN_MPS
        self.course_mark = (t, course, float(yaw["total"])) if usable else None
        if usable and mark and (span_s := t - mark[0]) < LONGEST_TURN_S:
            # A course turns right round when the train reverses.
            true = math.remainder(course - mark[1], math.pi) / span_s
            read = (float(yaw["total"]) - mark[2]) / span_s
            self.gyro.add(true, read, ENOUGH_TURN, GYRO_WIRINGS, "gyro")

    def gyro_gain(self, open_sky: bool) -> float:
        return self.gyro.gain or float(not open_sky and not self.gyro.alarm)
