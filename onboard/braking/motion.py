"""How the train moves, and where its ends may be."""

from onboard.braking.buildup import Motion
from onboard.braking.placing import Place, Position
from onboard.braking.trip import Trip
from onboard.braking.way import Body

# A receiver at rest still reports this much.
REST_MPS = 0.1
# Locked wheels read 0 too. Then the speed's upper bound stays above this.
REST_BOUND_MPS = 1.0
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

    def motion(self, position: Position, speed_mps: float) -> Motion:
        """The speed, which is exactly 0 at a standstill, its under-reading and the acceleration."""
        most_mps = max(speed_mps, position.speed_max_mps or 0.0)
        accel_mps2 = position.accel_mps2
        if accel_mps2 is None:
            accel_mps2 = self._difference(position.t or 0.0, speed_mps)
        if speed_mps < REST_MPS and position.direction == 0:
            speed_mps = 0.0
        return speed_mps, most_mps - speed_mps, accel_mps2

    def _difference(self, t: float, speed_mps: float) -> float:
        then, earlier_mps = self._sample or (t, speed_mps)
        if t - then >= DIFFERENCE_S:
            self._accel_mps2 = min(MAX_ACCELERATION_MPS2, (speed_mps - earlier_mps) / (t - then))
        if self._sample is None or not 0 <= t - then < DIFFERENCE_S:
            self._sample = (t, speed_mps)
        return self._accel_mps2


def is_standstill(motion: Motion) -> bool:
    return motion[0] == 0 and motion[1] <= REST_BOUND_MPS


def directions(place: Place, cab: str | None, speed_mps: float, last: int | None) -> list[int]:
    """The ways that are supervised. At rest that is the way the driver looks, or else the last."""
    if place.direction:
        return [place.direction]
    if speed_mps <= UNDECIDED_MPS:
        if cab and place.facing:
            return [place.facing if cab == "a" else -place.facing]
        if last:
            return [last]
    return [1, -1]


def body_of(trip: Trip, place: Place, direction: int, cab: str | None) -> Body:
    track, along_m, low_m, high_m, _, facing = place
    if direction < 0:
        along_m, low_m, high_m = -along_m, -high_m, -low_m
    ahead, behind = (
        (None, None) if not facing else ("a", "b") if facing == direction else ("b", "a")
    )
    least_m, most_m = trip.reaches_m[cab, ahead]
    fronts_m = (high_m + most_m, along_m + most_m, low_m + least_m)
    return Body(track, direction, along_m, low_m, *fronts_m, low_m - trip.reaches_m[cab, behind][1])
