"""What is simulated: a line, a drive along it, the sensors, and what goes wrong.

A `Range` is drawn from once for each journey, by its seed. Noise is one standard deviation.
Places are metres along the *way*, which is the rail that the journey may use.
The fields of `Scenario` are the keys of `chainage simulate --set`, as in `line.cant_mm=150`.
"""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

import msgspec
from msgspec import Meta, Struct, field

from drivers.errors import InputError
from maps.model import ObjectKind
from onboard.config import Axis

# As many as the daemon follows without being told their names.
MAX_LOOPS = 64

Size = Annotated[float, Meta(ge=0, le=1e6)]
Signed = Annotated[float, Meta(ge=-1e7, le=1e7)]
Share = Annotated[float, Meta(ge=0, le=1)]
Positive = Annotated[float, Meta(ge=0.01, le=1e6)]
Rate = Annotated[float, Meta(ge=0.1, le=200)]
Speed = Annotated[float, Meta(ge=0.5, le=150)]
Effort = Annotated[float, Meta(ge=0.05, le=3)]
Radius = Annotated[float, Meta(ge=50, le=1e6)]
Wear = Annotated[float, Meta(ge=-0.5, le=0.5)]
Permille = Annotated[float, Meta(ge=-100, le=100)]
Range = tuple[Size, Size]

FaultKind = Literal[
    "outage",
    "jump",
    "drag",
    "ramped-drag",
    "false-wear",
    "reflection",
    "repeated-time",
    "bad-values",
    "slip",
    "locked-wheels",
    "odometry-restart",
    "odometry-silent",
    "repeated-seq",
    "backlog",
    "power-off",
    "loop-fault",
    "loop-silent",
    "wrong-course",
    "held-fix",
    "speed-unit",
    "accelerometer-inverted",
    "gyro-unit",
]


class Record(Struct, frozen=True, forbid_unknown_fields=True):
    """A misspelt parameter is an error: it would otherwise leave a default in force."""


class Line(Record, frozen=True):
    """A made-up line and its survey. On a given map only the survey's parameters count."""

    # With `--set`, stops, tunnels and spoofs keep their share of it.
    length_m: Annotated[float, Meta(ge=100, le=3e6)] = 20_000
    lat: Annotated[float, Meta(ge=-89, le=89)] = 48.9  # where it starts
    lon: Annotated[float, Meta(ge=-180, le=180)] = 23.2
    first_post_m: Signed | None = None  # None: a whole kilometre chosen by the seed
    straight: bool = False
    radius_m: tuple[Radius, Radius] = (400, 2500)  # drawn for each curve
    gradient_permille: Annotated[float, Meta(ge=0, le=100)] = 12  # the steepest
    climbs: tuple[tuple[Size, Size, Permille], ...] = ()  # from, to, and the gradient there
    cant_mm: Annotated[float, Meta(ge=0, le=300)] = 0  # in curves of 500 m or less
    post_spacing_m: Annotated[float, Meta(ge=5, le=5000)] = 100
    post_scatter_m: Size = 0  # how far along the rail a post stands from its label
    survey_error_m: Size = 0.3  # east and north
    states_accuracy: bool = True  # whether the posts have this column, and the next
    states_gradient: bool = True
    gradient_error_permille: Annotated[float, Meta(ge=0, le=100)] = 0  # of the posts
    surveyed_m: Positive | None = None  # posts end here, so the train leaves the map
    # From, to and km/h.
    limits: tuple[tuple[Size, Size, Annotated[float, Meta(ge=5, le=600)]], ...] = ()
    objects: tuple[tuple[Size, ObjectKind, str], ...] = ()  # place, kind and name


class Drive(Record, frozen=True):
    start_m: Size = 300
    # Places to halt at, in order; one that lies behind the train reverses it. A negative place
    # counts back from the end of the way.
    stops_m: Annotated[tuple[Signed, ...], Meta(min_length=1)] = (9000, -500)
    speed_mps: tuple[Speed, Speed] = (15, 28)  # drawn anew every 45 to 150 s
    traction_mps2: tuple[Effort, Effort] = (0.4, 0.55)
    braking_mps2: tuple[Effort, Effort] = (0.45, 0.55)
    jerk_mps3: Annotated[float, Meta(ge=0.2, le=1000)] = 1
    rest_s: Annotated[float, Meta(ge=0, le=86_400)] = 20  # at both ends of the journey
    stop_s: Annotated[float, Meta(ge=0, le=86_400)] | None = None  # on the way; None: `rest_s`
    cautious: bool = False  # it slows early for limits and halts, as under supervision
    rolling_start: bool = False  # the journey begins at speed
    facing: Literal[-1, 1] | None = None  # of cab A along the way; None: by the seed


class Odometer(Record, frozen=True):
    """One odometry unit, with its axles and inertial sensors."""

    rate_hz: Rate = 20
    latency_s: Range = (0, 0.01)  # drawn for each sentence
    loss: Share = 0.002
    clock_ppm: Annotated[float, Meta(ge=-10_000, le=10_000)] = 60
    axles: Literal[1, 2] = 2
    diameter_mm: Positive = 1250  # nominal
    pulses_per_turn: Annotated[int, Meta(ge=1, le=100_000)] = 42
    wear: tuple[Wear, Wear] = (0.01, 0.05)  # by how much each axle counts long
    size_wander: Share = 0.0002  # of the wear, over 5 minutes
    creep_per_mps2: tuple[Share, Share] = (0.01, 0.03)  # for each axle, per specific force
    accelerometer: bool = True
    accel_noise_mps2: Size = 0.04
    accel_bias_mps2: Range = (0, 0.06)  # of either sign, as is the gyro's
    accel_drift_mps2: Size = 0.01  # of the bias, over 10 minutes
    gyro: bool = True
    gyro_noise_dps: Size = 0.05
    gyro_bias_dps: Range = (0.015, 0.04)
    gyro_drift_dps: Size = 0.005
    signed: bool = True  # False: the counts rise whichever way the train runs
    # The inertial sensors' axes as `[imu]` names them. They are then sent as `$IMU`.
    imu_axes: tuple[Axis, Axis] | None = None
    askew_deg: Annotated[float, Meta(ge=0, le=30)] = 0  # in pitch and in yaw, of either sign
    lead_m: Annotated[float, Meta(ge=-50, le=50)] = 0  # as `[gyro] lead_m`
    vibration_mps2: Size = 0  # at 20 m/s
    shocks_per_minute: Annotated[float, Meta(ge=0, le=60)] = 0  # from the couplers
    hunting_dps: Size = 0  # at 20 m/s
    warming: Size = 0  # biases grow by this many times their greatest size, over 15 minutes


class Radar(Record, frozen=True):
    rate_hz: Rate = 10
    scale_error: Range = (0, 0.02)  # of either sign
    scale_wander: Share = 0.001  # with the ballast
    noise_mps: Size = 0.05
    blind_below_mps: Size = 0.3


class TagReader(Record, frozen=True):
    """It reads the objects of kind `tag`, which are counted from 0 along the way."""

    missed: tuple[int, ...] = ()
    misplaced_m: tuple[tuple[int, Signed], ...] = ()  # which, and how far from its mapped place
    scatter_m: Size = 0.3


class Receiver(Record, frozen=True):
    rate_hz: Rate = 1
    delay_s: Range = (0.05, 0.2)  # each fix is up to 15 ms later still
    wander_m: Size = 1.5  # east and north: a Gauss–Markov error, beside the white `noise_m`
    wander_s: Annotated[float, Meta(ge=1, le=1e6)] = 60
    noise_m: Size = 0.3
    doppler: bool = True  # it gives speed and course
    doppler_noise_mps: Size = 0.05
    reflection_m: Range = (10, 25)  # of 60 % of the fixes within 80 m of a portal
    speed_lag_s: Annotated[float, Meta(ge=0, le=5)] = 0  # it smooths its speed
    extrapolates_s: Size = 0  # under cover it goes straight on for this long, and calls it a fix
    urban_m: Range = (0, 0)  # spells of 10 to 60 s with fixes this far off
    standing_m: Size = 0  # multipath that builds up at rest
    cuttings_m: tuple[Range, ...] = ()  # where its errors are three times as large
    states_sigma: bool = False  # it sends GST


class Adhesion(Record, frozen=True):
    """What traction control and slide protection make of a poor rail, on both axles."""

    held_slip: tuple[Share, Share] = (0, 0)  # held above 0.17 m/s² of traction
    held_m: Range = (0, 1e6)  # within this stretch
    onset_s: Positive = 2
    slide: tuple[Share, Share] = (0, 0)  # held, and cycling, before each stop; 1: the wheels lock
    slide_s: Range = (20, 40)


class Slippery(Record, frozen=True):
    """Slip under traction and slide under braking, throughout the journey."""

    depth: tuple[Share, Share] = (0.05, 0.3)  # at the peak, as a share of the speed
    lasts_s: tuple[Positive, Positive] = (4, 10)
    gap_s: Range = (5, 35)  # of traction or braking, between one and the next


class Fault(Record, frozen=True):
    """It starts at a time or on first reaching a place, and lasts for a time or a distance run.

    What is left out comes from `faults.DEFAULTS`.
    """

    kind: FaultKind
    at_s: Size | None = None
    at_m: Size | None = None
    for_s: Size | None = None
    for_m: Size | None = None
    size: Signed | None = None
    unit: int | None = None  # which receiver, odometer or loop, from 0; None: all
    axle: Literal["a", "b"] | None = None  # None: both


class Scenario(Record, frozen=True):
    name: str = "custom"  # salts the seed, so that two kinds never share a line
    line: Line = field(default_factory=Line)
    drive: Drive = field(default_factory=Drive)
    odometers: Annotated[tuple[Odometer, ...], Meta(max_length=2)] = (Odometer(),)
    receivers: Annotated[tuple[Receiver, ...], Meta(max_length=2)] = (Receiver(),)
    radar: Radar | None = None
    tag_reader: TagReader | None = None
    tunnels_m: tuple[Range, ...] = ()  # from, to
    adhesion: Adhesion = field(default_factory=Adhesion)
    slippery: Slippery | None = None
    faults: tuple[Fault, ...] = ()
    loops_m: Annotated[tuple[Size, ...], Meta(max_length=MAX_LOOPS)] = ()  # named L1, L2, …
    cab: bool = False  # send `$CAB`
    train_length_m: Positive = 200
    # 23:52 on 14 March 2026, so that journeys cross midnight.
    start_utc: Annotated[int, Meta(ge=946_684_800, le=3_471_292_800)] = 1_773_532_320


def vary(scenario: Scenario, /, **changes: Any) -> Scenario:
    """A checked copy with some parameters changed.

    A dict changes keys of a record, or of every odometer or receiver, and one number stands for
    both ends of a range: `vary(scenario, receivers={"rate_hz": 5, "delay_s": 0.3}, cab=True)`.
    """
    plain = _merged(msgspec.to_builtins(scenario), changes)
    try:
        return msgspec.convert(msgspec.to_builtins(plain), Scenario)
    except msgspec.ValidationError as error:
        cause = str(error).replace("`$.", "`").replace(" - at", " at")
        raise InputError(f"the scenario is not valid: {cause}.") from error


def _merged(old: Any, new: Any) -> Any:
    if isinstance(new, Mapping):
        if isinstance(old, list | tuple):
            return [_merged(each, new) for each in old]
        known = old if isinstance(old, dict) else {}
        return known | {key: _merged(known.get(key), value) for key, value in new.items()}
    if isinstance(old, list | tuple) and len(old) == 2 and isinstance(new, int | float):
        return new, new
    return new
