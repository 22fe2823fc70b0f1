"""The bank as Python sees it: its arrays, its first filter, and what may be done to any filter."""

import math
from collections.abc import Sequence

import numpy as np

from drivers.common.arrays import Floats
from maps.railmap import RailMap
from onboard.config import Config
from onboard.positioning import modes, motion, noise, plane, predict, signals
from onboard.positioning import state as s
from onboard.positioning.aiding import accelerometer, gyro, radar, wheel
from onboard.positioning.protection import FREE_SIGMAS
from onboard.positioning.reduction import conclude
from onboard.positioning.state import Filter, Shared

# Before anything is known. No train outruns three sigmas of this speed.
SPEED_SIGMA = 50.0
# The creep where a rule fires in full: what all rules have in common, and each rule's own.
CREEP_SIGMA, OWN_CREEP_SIGMA = 0.03, 0.012

FIRST_SIGMAS = {
    s.SPEED: SPEED_SIGMA,
    s.ACCEL: predict.ACCEL_MPS2,
    s.CREEP_B: wheel.CREEP_B_SIGMA,
    s.SIZE_WANDER: wheel.SIZE_SIGMA,
    s.FORCE_BIAS: accelerometer.BIAS_SIGMA,
    s.FORCE_SCALE: accelerometer.SCALE_SIGMA,
    s.FORCE_LATERAL: accelerometer.CURVE_SIGMA,
    s.FORCE_CANT: accelerometer.CURVE_SIGMA,
    s.GRADE_ERROR: predict.UNKNOWN_GRADE_MPS2,
    s.HEADING: math.sqrt(gyro.UNKNOWN),
    s.GYRO_BIAS: gyro.BIAS_SIGMA,
    s.GYRO_SCALE: gyro.SCALE_SIGMA,
    s.RADAR_SCALE: radar.SCALE_SIGMA,
}


def reset(f: Filter, state: int, mean: float, sigma: float) -> None:
    covariance = f["covariance"]
    covariance[state] = covariance[:, state] = 0
    f["mean"][state], covariance[state, state] = mean, sigma * sigma


def sigma(f: Filter, state: int) -> float:
    return math.sqrt(max(f["covariance"].item(state, state), 0.0))


def along_m(f: Filter) -> float:
    return int(f["facing"]) * f["mean"].item(s.ALONG)


def forget_fixes(f: Filter, shared: Shared) -> None:
    """The fixes' errors and faults, as for a receiver that has not been heard before."""
    f["modes"][s.FIXES :] = modes.FIRST_MODES[s.FIXES :]
    for state in (s.OFFSET_EAST, s.OFFSET_NORTH, s.SHIFT, s.DRAG):
        reset(f, state, 0.0, 0.0)
    for state in (s.WANDER_EAST, s.WANDER_NORTH):
        reset(f, state, 0.0, math.sqrt(shared["wander"]))


def forget_wheels(f: Filter, model: Floats) -> None:
    """Wear and creep, as before anything was learned."""
    f["learns"] = model[motion.MAX_WEAR] > 0
    for state in (s.WEAR, s.WEAR_B):
        reset(f, state, 0.0, wheel.WEAR_SIGMA)
    creeps = slice(s.CREEP, s.CREEP + s.CREEP_STATES)
    for state in range(creeps.start, creeps.stop):
        reset(f, state, 0.0, 0.0)
    # Wheels that run fast under traction run as slow under braking.
    signs = np.repeat([1, -1], s.CREEP_STATES // 2)
    own = OWN_CREEP_SIGMA**2 * np.eye(s.CREEP_STATES)
    f["covariance"][creeps, creeps] = CREEP_SIGMA**2 * np.outer(signs, signs) + own


class Mixture:
    def __init__(self, config: Config, railmap: RailMap | None, model: Floats) -> None:
        self.filters, self.all_shared = np.zeros(s.MAX_FILTERS, s.FILTER), np.zeros(1, s.SHARED)
        self.data = np.zeros(1) if railmap is None else railmap.data
        self.model = model
        self.shared, self.leader = self.all_shared[0], self.filters[0]
        # Views of the fields that are read every second. Looking one up costs more than reading it.
        self.mean, self.modes = self.leader["mean"], self.leader["modes"]
        self.test_ratios, self.signals = self.leader["test_ratios"], list(self.shared["signals"])
        self.heard_at, self.probabilities = self.shared["heard_at"], self.shared["probabilities"]
        self.track_facings = self.shared["reports"][["track", "facing"]]
        self.best_report = self.shared["reports"][0]
        self._prepare_shared(config)
        f = self.leader
        f["track"], f["facing"], f["modes"] = s.NOWHERE, 1, modes.FIRST_MODES
        f["learns_delay"] = True
        for state, first in FIRST_SIGMAS.items():
            reset(f, state, 0.0, first)
        for part, free in enumerate(FREE_SIGMAS):
            reset(f, s.LEAD + part, self.shared["nominal"][part], free)
        forget_wheels(f, model)
        self.replace([f])

    @property
    def arguments(self) -> tuple[np.ndarray, np.ndarray, Floats, Floats]:
        """The first arguments of the kernels that work on the bank."""
        return self.filters, self.all_shared, self.data, self.model

    @property
    def live(self) -> np.ndarray:
        return self.filters[: self.shared["count"]]

    @property
    def wheeled(self) -> bool:
        return bool(self.heard_at[s.BY_WHEEL] > self.shared["time"] - 1)

    @property
    def has_had_wheels(self) -> bool:
        return bool(self.signals[s.AXLE_A]["source"] >= 0)

    def in_plane(self, lat: float, lon: float) -> tuple[float, float]:
        """Metres east and north, as filters that are off the map count them."""
        anchor_lat, anchor_lon = self.shared["anchor"]
        return plane.to_metres(anchor_lat, anchor_lon, lat, lon)

    def replace(self, filters: Sequence[Filter]) -> int:
        """Make these the bank, or the likeliest of them that fit. Returns the kernel's events."""
        kept = sorted(filters, key=lambda f: -f["log_weight"])[: s.MAX_FILTERS // 2]
        self.filters[: len(kept)] = np.array(kept, s.FILTER)
        self.shared["count"] = len(kept)
        return self.conclude()

    def conclude(self) -> int:
        return conclude(self.filters, self.all_shared)

    def append(self, filters: Sequence[Filter]) -> int:
        """Returns how many there was room for."""
        count = int(self.shared["count"])
        added = filters[: s.MAX_FILTERS // 2 - count]
        for place, f in enumerate(added, count):
            self.filters[place] = f
        self.shared["count"] += len(added)
        return len(added)

    def _prepare_shared(self, config: Config) -> None:
        shared, wheels = self.shared, config.wheel
        shared["pulse_m"] = math.pi * wheels.diameter_mm / 1000 / wheels.pulses_per_turn
        shared["held_slip"], shared["unsigned"] = wheels.held_slip, not wheels.signed
        shared["rates"] = modes.vehicle_rates(wheels.held_slip, wheels.signed)
        shared["nominal"] = config.gyro.lead_m, config.gnss.delay_s, config.gnss.speed_lag_s
        shared["wheel_noise"] = noise.WHEEL_MPS**2
        shared["grade_noise"] = predict.FIRST_GRADE_MPS2**2
        shared["scatter"]["median_mps"] = noise.WHEEL_MPS
        shared["heading_noise"] = shared["wander"] = shared["rule_gain"] = 1
        self.signals[s.RADAR]["gain"] = 1
        for never in ("time", "heard_at", "aided_at", "fresh_until", "restarted_at"):
            shared[never] = -math.inf
        shared["shown_track"] = s.NOWHERE
        sampled = shared["signals"]
        sampled["source"], sampled["patience_s"], sampled["period_s"] = -1, signals.GAP_S, 0.05
        for never in ("time", "used_at", "moved_at"):
            sampled[never] = -math.inf
