"""What the sensors say, as small frozen records. Absence is `None`, never zero.

In each, `t` is the time of arrival in seconds, on the clock that the ticks use, and `port`
counts the sources from 0. Every number is finite and within its range.
"""

from typing import Literal

from msgspec import Struct

Cab = Literal["a", "b"]
Aspect = Literal["proceed", "caution", "stop"]


class Fix(Struct, frozen=True, gc=False, tag=True):
    """One epoch's satellite fix. `t` is the arrival of the epoch's first sentence."""

    t: float
    port: int
    time_of_day_s: float
    lat: float
    lon: float
    speed_mps: float | None = None
    course_deg: float | None = None
    utc: float | None = None  # Unix seconds; None while the date is unknown or doubtful
    quality: int | None = None  # as in GGA: 1 standalone, 2 differential, 4 RTK, 5 float
    satellites: int | None = None
    hdop: float | None = None
    sigma_m: float | None = None  # from GST: one standard deviation on the worse axis
    altitude_m: float | None = None
    # `t` was worked out from the fix's own time (plain NMEA, GPX, CSV), so it holds no delay.
    self_timed: bool = False


class OdometryReading(Struct, frozen=True, gc=False, tag=True):
    """`$ODO`, with its counters as sent: they wrap, and start anywhere."""

    t: float
    port: int
    seq: int
    sensor_ms: int
    count_a: int
    count_b: int | None = None
    accel_mps2: float | None = None
    yaw_dps: float | None = None


class LoopReading(Struct, frozen=True, gc=False, tag=True):
    """`$LOOP`."""

    t: float
    port: int
    seq: int
    sensor_ms: int
    loop_id: str
    change: tuple[float, float] | None  # None: the sensor reports a fault


class CabReading(Struct, frozen=True, gc=False, tag=True):
    """`$CAB`."""

    t: float
    port: int
    seq: int
    sensor_ms: int
    cab: Cab | None = None
    notch: int | None = None
    line_v: float | None = None
    aspect: Aspect | None = None


Reading = Fix | OdometryReading | LoopReading | CabReading
