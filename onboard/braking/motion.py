"""How the train moves, and where its ends may be."""

from onboard.braking.buildup import Motion
from onboard.braking.placing import Place, Position
from onboard.braking.trip import Trip
from onboard.braking.way import Body

# A receiver at rest still reports this much.
REST_MPS = 0.1
# Locked wheels read 0 too. Then the speed's upper bound stays above this.
REST_BOUND_MPS = 1.0
# Below REST_MPS, a direction is believed once the train has crept this far that way. Below
# NOISE_MPS it does not creep at all.
CREPT_M, NOISE_MPS = 0.5, 0.02
# How far a train may roll the wrong way: the default of D_NVROLL in ETCS.
ROLL_M = 2.0
# The way in which each cab looks and each position of the reverser drives: 1 is towards cab A.
TOWARDS_A: dict[object, int] = {"a": 1, "b": -1, 1: 1, -1: -1}
# Faster than this, a train with direction 0 is not waiting to leave the way its cab looks.
UNDECIDED_MPS = 1.0
# A difference of speeds over less time than this is mostly noise.
DIFFERENCE_S = 0.5
# No train gains speed faster.
MAX_ACCELERATION_MPS2 = 2.0


class Speedometer:
    def __init__(self) -> None:
        self._sample: tuple[float, float] | None = None
        self._accel_mps2 = 0.0
        self._direction: int | None = 0
        self._crept_m = 0.0

    def motion(self, position: Position, speed_mps: float, step_s: float) -> Motion:
        """The speed, which is exactly 0 at a standstill, its under-reading and the acceleration."""
        most_mps = position.speed_max_mps
        if most_mps is None or most_mps < speed_mps:
            most_mps = speed_mps
        accel_mps2 = position.accel_mps2
        if accel_mps2 is None:
            accel_mps2 = self._difference(position.t or 0.0, speed_mps)
        if position.direction != self._direction:
            self._direction, self._crept_m = position.direction, 0.0
        if speed_mps >= REST_MPS:
            self._crept_m = CREPT_M
        elif speed_mps > NOISE_MPS:
            self._crept_m += speed_mps * step_s
        if speed_mps < REST_MPS and (position.direction == 0 or self._crept_m < CREPT_M):
            speed_mps = 0.0
        return speed_mps, most_mps - speed_mps, accel_mps2

    def _difference(self, t: float, speed_mps: float) -> float:
        then, earlier_mps = self._sample or (t, speed_mps)
        if t - then >= DIFFERENCE_S:
            self._accel_mps2 = min(MAX_ACCELERATION_MPS2, (speed_mps - earlier_mps) / (t - then))
        if self._sample is None or not 0 <= t - then < DIFFERENCE_S:
            self._sample = (t, speed_mps)
        return self._accel_mps2


class RollAway:
    """Movement against the reverser or, with none that names a way, against the cab in use."""

    def __init__(self) -> None:
        self._start: Place | None = None
        self._run_m = 0.0

    def is_rolling(self, position: Position, place: Place, speed_mps: float, step_s: float) -> bool:
        meant = TOWARDS_A.get(position.reverser) or TOWARDS_A.get(position.cab, 0)
        if not speed_mps or meant * (place.direction or 0) * (place.facing or 0) >= 0:
            self._start = None
            return False
        if self._start is None:
            self._start, self._run_m = place, 0.0
        self._run_m += speed_mps * step_s
        moved_m = (
            abs(place.along_m - self._start.along_m) if place.track == self._start.track else 0
        )
        return max(self._run_m, moved_m) > ROLL_M


def is_setting_back(place: Place, cab: str | None) -> bool:
    return TOWARDS_A.get(cab, 0) * (place.direction or 0) * (place.facing or 0) < 0


def is_standstill(motion: Motion) -> bool:
    return motion[0] == 0 and motion[1] <= REST_BOUND_MPS


def ways_to_leave(place: Place, cab: str | None, speed_mps: float, last: int | None) -> list[int]:
    """For a frame with no direction: the way the driver looks, or else the last, or else both."""
    if speed_mps <= UNDECIDED_MPS:
        if cab and place.facing:
            return [place.facing if cab == "a" else -place.facing]
        if last:
            return [last]
    return [1, -1]


def body_of(trip: Trip, place: Place, direction: int, cab: str | None) -> Body:
    if direction > 0:
        at_m, low_m, high_m = place.along_m, place.low_m, place.high_m
    else:
        at_m, low_m, high_m = -place.along_m, -place.high_m, -place.low_m
    least_m, most_m, behind_m = trip.reaches_m[cab][direction * (place.facing or 0)]
    front_m, estimate_m, least_front_m = high_m + most_m, at_m + most_m, low_m + least_m
    return Body(
        place.track, direction, at_m, low_m, front_m, estimate_m, least_front_m, low_m - behind_m
    )
