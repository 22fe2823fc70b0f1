"""What is estimated, and the records that hold it. Kernels read fields as `f.mean`, Python as
`f["mean"]`.

Distances, speeds and forces are positive towards cab A. So `ALONG` is metres along the track times
the facing, and grows with the wheels' counts whichever way the vehicle stands.

The likeliest filter is the leader, and the first in the bank.
"""

from typing import Any, TypeAlias

import numba
import numpy as np

from drivers.common.jit import READ_ONLY

# Rules beyond this many that name a creep share the states of earlier ones.
CREEP_STATES = 8

(
    # The motion. Off the map, ALONG is metres east of an anchor, and NORTH metres north.
    ALONG, SPEED, ACCEL, NORTH,
    # For each of two axles: metres rolled since its last count, the speed of its slip and the
    # rate of that (or, while it is held, its level), and the wear of its wheels.
    ROLLED, ROLLED_B, SLIP, SLIP_B, SLIP_RATE, SLIP_RATE_B, WEAR, WEAR_B,
    # How both axles' size wanders, and how much more the second creeps.
    SIZE_WANDER, CREEP_B,
    # The accelerometer's errors, what it feels of a curve and its cant, and the gradient's error.
    FORCE_BIAS, FORCE_SCALE, FORCE_LATERAL, FORCE_CANT, GRADE_ERROR,
    # Cab A's heading, the gyro's errors, and the map's errors in heading and across the track.
    HEADING, GYRO_BIAS, GYRO_SCALE, MAP_HEADING, MAP_ASIDE,
    # The fixes' usual error, and their faults: an offset, a shift along the track and its rate.
    WANDER_EAST, WANDER_NORTH, OFFSET_EAST, OFFSET_NORTH, SHIFT, DRAG,
    # The installation: the gyro's lead, the fixes' delay, and the further lag of their speed.
    LEAD, DELAY, LAG,
    RADAR_SCALE,
    # The first of the motion rules' creeps.
    CREEP,
) = range(35)  # fmt: skip
N = CREEP + CREEP_STATES + 2  # a multiple of four, for the processor's vector unit

# Each filter is in one mode of each of these chains.
AXLE_A, AXLE_B, COUNTING, CALIBRATION, FIXES, SKY, CHAINS = range(7)
# Sensors that are sampled many times in a step. The first two are the axles.
FORCE, YAW, RADAR, SIGNALS = range(2, 6)
SOURCES = ("wheel", "accelerometer", "gyro", "radar", "gnss_position", "gnss_speed", "tag")
BY_WHEEL, BY_FORCE, BY_GYRO, BY_RADAR, BY_POSITION, BY_DOPPLER, BY_TAG = range(len(SOURCES))
# In place of a track's number.
NOWHERE, OFF_MAP = -2, -1
# The bank's room, which is filled only for a moment, and the most tracks that a frame lists.
MAX_FILTERS, MAX_TRACKS = 192, 16
MAX_MODES, MAX_TRANSITIONS = 20, 60
# The filters step this often. Between steps, the estimate is carried on by its own speed.
STEP_S = 0.19


def record(**fields: Any) -> np.dtype:
    """A field is a type, or a type and a shape."""
    parts = [(name, *(of if isinstance(of, tuple) else (of,))) for name, of in fields.items()]
    return np.dtype(parts, align=True)


FILTER = record(
    covariance=(float, (N, N)),
    mean=(float, N),
    # The linear form that is being put together, and the covariance times it.
    form=(float, N),
    gain=(float, N),
    pull=(float, N),  # how far the wheels have moved each state in the last few seconds
    log_weight=float,
    modes=(int, CHAINS),
    track=int,
    facing=int,
    clear_from=float,  # the stretch of the track that has no link
    clear_to=float,
    guide_m=float,  # to the likelier filter nearby, with which it passes links
    dead_end=bool,
    learns=bool,  # False: wear and creep keep their values, and their doubt still counts
    learns_delay=bool,  # the same for the fixes' delay, which they cannot show by themselves
    roughness=(float, 2),  # the spectral density of each axle's slip rate, while it changes
    cycling=(float, 2),  # the variance that a held slip's swings add to a count
    offset_noise=float,  # how fast the fixes' offset wanders, as a multiple of the usual
    slipped_s=float,  # for how long the first axle has not gripped
    test_ratios=(float, len(SOURCES)),  # each source's last innovation, as a share of its gate
    agreed_s=float,  # for how long it has believed the fixes while moving
    slack_m=float,  # how far it may have gone wrong unseen, since it last believed a fix
    strayed_m=float,  # how far aside the gyro has run since it last fitted the track
    misfits=int,  # headings in a row that did not fit
)

SIGNAL = record(
    source=int,  # which port and axle feeds it; -1: none yet
    replaced=bool,  # by another source, since the last step
    broken=bool,  # its integral has a gap since the last step
    absent=bool,  # frozen, or never changed
    gain=float,  # what its wiring was found to be; 0: not to be used
    time=float,  # of the last sample
    patience_s=float,
    period_s=float,
    value=float,
    total=float,  # the integral of its values
    used_total=float,
    used_at=float,
    change=float,  # of the integral in this step; NaN if it is not known
    variance=float,  # of a sample
    burst=float,  # what leaps beyond that noise may have added to the integral's variance
    last_leap=float,
    moved_at=float,  # when its value last changed, or for an axle was not 0
    turns=float,  # the share of its changes that turn about
)

# The first axle against the accelerometer, over windows of a few seconds.
SCATTER = record(
    since=float,  # the start of the window, by the axle's readings
    rolled_m=float,  # the axle's total then
    inertial_mps=float,  # the accelerometer's integral, and that one's in the window
    inertial_m=float,
    inertial_s=float,
    gaps_mps=(float, 2),  # between the two mean speeds, in the last two windows
    samples=int,
    median_mps=float,
)

# What the bank says of one track. Speeds are along it.
REPORT = record(
    track=int,
    facing=int,  # 0: in doubt
    direction=int,  # 0: in doubt
    along=float,
    north=float,
    heading=float,
    low=float,
    high=float,
    speed=float,
    slowest=float,
    fastest=float,
    accel=float,
)

SHARED = record(
    count=int,  # of filters
    time=float,  # that the filters stand at
    signals=(SIGNAL, SIGNALS),
    rates=(float, MAX_TRANSITIONS),  # of the table of modes, as this vehicle has them
    held_slip=float,
    pulse_m=float,
    unsigned=bool,
    reverser=int,
    nominal=(float, 3),  # the configured lead, delay and lag
    anchor=(float, 2),
    effort=float,  # acceleration plus gravity on the slope, smoothed
    effort_noise=float,  # one sigma
    effort_sign=float,  # 0: the slope is too little known to tell
    load=float,  # on the wheels' grip, from 0 (no slip is likely) to 1
    jolt=float,  # how far the acceleration lies from that of the last second
    steady_accel=float,  # the acceleration without its noise
    mean_accel=float,
    mean_variance=float,
    turn=float,  # rad/s
    aside_mps2=float,
    rule_gain=float,  # metres run for each metre of wheel, by the motion rules
    rule_weights=(float, CREEP_STATES),  # how far each creep applies now, and in the last step
    last_weights=(float, CREEP_STATES),
    slope=float,  # gravity on the leader's slope; NaN if the map has none
    # Variances that are learned on the way.
    wheel_noise=float,
    least_wheel_noise=float,
    scatter=SCATTER,
    grade_noise=float,
    worst_survey=(float, 2),  # of the tracks in doubt: its error across the track, and its spacing
    heading_noise=float,  # as a multiple of what the survey suggests
    wander=float,  # the variance that the fixes' usual error was last given
    since_heading_m=float,
    rolled_m=(float, 2),  # by the first axle, forwards and backwards
    gyro_in_use=bool,
    accelerometer_in_use=bool,
    last_way=int,  # 1 or -1: which cab led when the train last ran
    heard_at=(float, len(SOURCES)),
    aided_at=float,  # when something last showed how the train moves
    room=(float, 2),  # metres that the interval reaches further, to lower and higher `along`
    unchecked_m=(float, 2),  # what a held slip may have added to the wheels' run, each way
    shown_track=int,  # the place that was last shown
    shown_m=float,
    shown_at=float,
    belief=float,  # the probability that the fixes have no fault at all
    multipath=float,  # the share of the last minutes' fixes that had an offset
    slipping=float,  # the probability of a slip that is beyond doubt
    probabilities=(float, MAX_MODES),
    summary=int,  # of the leader's modes and the reports' tracks, to tell when they change
    reported_at=float,
    restarted_at=float,  # when an odometry unit last began anew
    fresh_until=float,  # until when the last fix counts as the present one
    reports=(REPORT, MAX_TRACKS),
    report_count=int,
)

# Events that Python must see to: the leader's modes or the tracks in doubt have changed, a filter
# has passed a link, or the gyro puts the leader off its track.
CHANGED, CROSSED, STRAYED = 1, 2, 4

# A record, or an array of them.
Filter: TypeAlias = Any
Filters: TypeAlias = Any
Shared: TypeAlias = Any
Signal: TypeAlias = Any

# For kernels' signatures.
TYPES = {"Filters": numba.from_dtype(FILTER)[::1], "Shared": numba.from_dtype(SHARED)[::1]}
BANK = f"Filters, Shared, {READ_ONLY}, float64[::1]"
