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
    # The receiver marks this as its own dead reckoning: no satellite has measured it.
    estimated: bool = False
    speed_sigma_mps: float | None = None  # one standard deviation, where the receiver states it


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
    # A CAN signal or a logger's column has no clock: `sensor_ms` is then its arrival, and the
    # counts were taken this long before it.
    age_s: float = 0.0


# In the next four, `seq` and `sensor_ms` are None where the source has neither, as a CAN signal or
# a logger's column has not. The value was then measured `age_s` before its arrival.


class WheelSpeedReading(Struct, frozen=True, gc=False, tag=True):
    """An axle's speed as the vehicle works it out, positive towards cab A if it has a sign."""

    t: float
    port: int
    speed_mps: float
    axle: int = 0  # 0 or 1
    age_s: float = 0.0


class InertialReading(Struct, frozen=True, gc=False, tag=True):
    """`$IMU`: specific force and rate of turn, in the unit's own right-handed axes x, y and z."""

    t: float
    port: int
    seq: int | None
    sensor_ms: int | None
    accel_mps2: tuple[float | None, float | None, float | None]
    gyro_dps: tuple[float | None, float | None, float | None]
    age_s: float = 0.0


class RadarReading(Struct, frozen=True, gc=False, tag=True):
    """`$RDR`: the speed over the ground, with no sign."""

    t: float
    port: int
    seq: int | None
    sensor_ms: int | None
    speed_mps: float
    age_s: float = 0.0


class TagReading(Struct, frozen=True, gc=False, tag=True):
    """`$TAG`: the antenna has passed a balise or an RFID tag."""

    t: float
    port: int
    seq: int | None
    sensor_ms: int | None
    tag_id: str
    age_s: float = 0.0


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
    reverser: int | None = None  # 1 towards cab A, -1 towards cab B, 0 in neutral


class JammingReading(Struct, frozen=True, gc=False, tag=True):
    """The receiver reports interference."""

    t: float
    port: int


Reading = (
    Fix
    | JammingReading
    | OdometryReading
    | WheelSpeedReading
    | InertialReading
    | RadarReading
    | TagReading
    | LoopReading
    | CabReading
)
