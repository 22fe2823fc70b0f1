"""What the train's motion shows of its mass, and how warm its motors are by now."""

import math
from typing import NamedTuple

from onboard.advisor import layout as at
from onboard.advisor.dynamics import Dynamics, build_dynamics, with_mass
from onboard.advisor.layout import COAST

# A locomotive takes this long to give a new notch's force.
SETTLING_S = 1.5
# Below this share of the greatest force, errors in the resistance would pass for mass.
TELLING_FORCE = 0.4
# An estimate needs as much pulling as would give the train this speed, and forgets what lies
# further back than the second.
ENOUGH_MPS, MEMORY_MPS = 7.0, 60.0
# Further from the train's papers than this, it is more likely that the notch is not what it seems.
LIKELY_SHARES = (0.7, 1.4)
# Samples further apart than this are not joined.
LONGEST_STEP_S = 2.0


class Sample(NamedTuple):
    """`is_free` says that the notch gives its whole force: no wheel slips, and no brake is on."""

    t: float
    speed_mps: float
    notch: int
    grade_mps2: float
    is_free: bool


class Condition:
    """Under power, ∫(F − R₀) dt = m ∫(ρ a + g i + r) dt, where the resistance is R₀ + m r."""

    def __init__(self, declared: Dynamics) -> None:
        self.declared, self.rise_c = declared, declared.start_rise_c
        self._heavier = build_dynamics(with_mass(declared.description, 2 * declared.mass_t))
        self._last: Sample | None = None
        self._steady_since = math.inf
        self._impulse_ns = self._gain_mps = 0.0

    @property
    def mass_t(self) -> float:
        declared_t, lightest_t = self.declared.mass_t, self.declared.description.vehicles()[0][0]
        if self._gain_mps < ENOUGH_MPS:
            return declared_t
        mass_t = self._impulse_ns / self._gain_mps / 1000
        is_likely = LIKELY_SHARES[0] <= mass_t / declared_t <= LIKELY_SHARES[1]
        has_load = not self.declared.description.wagons or mass_t > lightest_t
        return mass_t if is_likely and has_load else declared_t

    def add(self, sample: Sample) -> None:
        last, self._last = self._last, sample
        if last is None or sample.t <= last.t:
            return
        seconds, speed_mps = sample.t - last.t, (sample.speed_mps + last.speed_mps) / 2
        table, is_joined = self.declared.at_speed(speed_mps), seconds <= LONGEST_STEP_S
        row = table[last.notch + COAST]
        steady_c = row[at.STEADY_RISE] if is_joined and speed_mps > 0 else 0.0
        fading = math.exp(-seconds / self.declared.train[at.HEAT_TIME])
        self.rise_c = float(steady_c + (self.rise_c - steady_c) * fading)
        if not (is_joined and sample.is_free and sample.notch == last.notch):
            self._steady_since = sample.t
        is_telling = row[at.FORCE] >= TELLING_FORCE * table[:, at.FORCE].max()
        if is_telling and last.t >= self._steady_since + SETTLING_S:
            self._weigh(float(row[at.FORCE]), speed_mps, last, sample)

    def _weigh(self, force_n: float, speed_mps: float, last: Sample, sample: Sample) -> None:
        declared, seconds = self.declared, sample.t - last.t
        mass_kg, resistance_n = 1000 * declared.mass_t, declared.resistance_n(speed_mps, True)
        of_mass_n = self._heavier.resistance_n(speed_mps, True) - resistance_n
        slowing_mps2 = (last.grade_mps2 + sample.grade_mps2) / 2 + of_mass_n / mass_kg
        rotating = declared.train[at.INERTIA] / mass_kg
        self._impulse_ns += (force_n - resistance_n + of_mass_n) * seconds
        self._gain_mps += rotating * (sample.speed_mps - last.speed_mps) + slowing_mps2 * seconds
        if self._gain_mps > MEMORY_MPS:
            self._impulse_ns *= MEMORY_MPS / self._gain_mps
            self._gain_mps = MEMORY_MPS
