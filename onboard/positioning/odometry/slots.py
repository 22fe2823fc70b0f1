"""The slots of one odometry unit's array. Signed values are towards cab A, in SI units."""

from itertools import count

_next = count()

# The counters as last read. An absent value is NaN.
PULSE_M = next(_next)
SEQ = next(_next)
CLOCK_MS = next(_next)
TIME = next(_next)  # when the last reading was taken, on the ticks' clock
LATE_SINCE = next(_next)
RESTARTED_AT = next(_next)
STEP_S = next(_next)

# The inertial sensors.
FORCE = next(_next)  # the accelerometer's last value
FORCE_VARIANCE = next(_next)
YAW = next(_next)
YAW_VARIANCE = next(_next)
EFFORT = next(_next)  # what the wheels push or brake with, smoothed
EFFORT_KNOWN = next(_next)  # with the slope's part in it
FORCE_BIAS = next(_next)  # the accelerometer's own, which can be told only from a known slope
BIAS_AGE_S = next(_next)
INERTIAL_DOUBT = next(_next)  # how much faster than it should the inertial speed is seen to drift
DRIFT_NOISE = next(_next)  # the variance that its acceleration has gained in this step
GRAVITY = next(_next)  # the part of the force that the map's slope explains

# The motion model's answer for this reading, and the learned values that it was given with.
GAIN = next(_next)  # metres for each metre of wheel, by the rules alone
TRUE_GAIN = next(_next)  # the same with what is learned
DRIFT_M = next(_next)
TRACTION_WEIGHT = next(_next)
BRAKING_WEIGHT = next(_next)
WEAR_USED = next(_next)
TRACTION_USED = next(_next)
BRAKING_USED = next(_next)

# The result.
GRIP = next(_next)
WARMING, ROLLING, BRIDGING = range(3)  # BRIDGING: no wheel grips, and the accelerometer leads
WHEEL_STEP_M = next(_next)  # at the nominal size
REWIND_M = next(_next)  # what slip had added before it was noticed, to be taken back
ACCEL = next(_next)  # smoothed
RAW_ACCEL = next(_next)
TRAVEL_M = next(_next)  # by the rules alone, since the start
MOVED_AT = next(_next)
SENSE = next(_next)  # the sign of the last pulse
RUN_SENSE = next(_next)  # the same, but for a crawl
REVERSED = next(_next)  # with this reading
WORKED_AT = next(_next)  # when the wheels last pulled or braked
LOCKED_AT = next(_next)
SLIPPED_AT = next(_next)
WARM_AT = next(_next)
SAMPLES = next(_next)  # since the speed was last started afresh

# How far the two axles' counts part: half their difference over their mean, at no effort and
# for each m/s² of effort, with the covariance. It is learned from spans of clean rolling.
SPREAD = next(_next)
SPREAD_PER_EFFORT = next(_next)
SPREAD_VARIANCE = next(_next)
SPREAD_COVARIANCE = next(_next)
SPREAD_PER_EFFORT_VARIANCE = next(_next)
SPREAD_DOUBT = next(_next)
GAUGE = next(_next)  # keeps the mean wheel's size as it was when the spread is mended

# Each of the following is a block, and its own slots count from its start.
SPAN_MEAN_M, SPAN_HALF_DIFFERENCE_M, SPAN_EFFORT_M, SPAN_SIZE = range(4)
COUNT, STEP_M, LAG_M, AXLE_SPEED, SLIPPING, CALM_SINCE, CALM_SLIP = range(7)
STEADY_SINCE, STEADY_SHARE, AXLE_SIZE = range(7, 10)
# A speed filter: inertial distance less wheel distance, speed, and the accelerometer's error.
GAP_M, SPEED, BIAS, P_GG, P_GS, P_GB, P_SS, P_SB, P_BB = range(9)
# A copy of it also keeps the time that it was made, and how the wheels were working then.
BORN, BORN_EFFORT, BORN_TRACTION, BORN_BRAKING, FILTER_SIZE = range(9, 14)

OPEN_SPAN = next(_next)
CLOSED_SPAN = OPEN_SPAN + SPAN_SIZE
AXLE_A = CLOSED_SPAN + SPAN_SIZE
AXLE_B = AXLE_A + AXLE_SIZE
# The wheels correct the live filter. The other two are copies that have run on without them.
LIVE = AXLE_B + AXLE_SIZE
YOUNGER = LIVE + FILTER_SIZE
OLDER = YOUNGER + FILTER_SIZE
UNIT_SIZE = OLDER + FILTER_SIZE
