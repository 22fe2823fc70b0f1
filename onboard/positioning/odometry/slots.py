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
CLOCK_S = next(_next)  # the unit's own seconds since its clock was last set
CLOCK_FROM = next(_next)  # the ticks' time at its zero
CLOCK_RATE = next(_next)  # by how much the ticks' seconds outnumber its own
BATCH_S = next(_next)  # how long its readings usually wait, if they come in batches

# The inertial sensors.
EFFORT = next(_next)  # what the wheels push or brake with, smoothed
SLOPE_KNOWN = next(_next)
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
REWIND_NOISE = next(_next)
ACCEL = next(_next)  # smoothed
RAW_ACCEL = next(_next)
TRAVEL_M = next(_next)  # by the rules alone, since the start
MOVED_AT = next(_next)
SENSE = next(_next)  # the sign of the last pulse
RUN_SENSE = next(_next)  # the same, but for a crawl
REVERSED = next(_next)  # with this reading
WORKED_AT = next(_next)  # when the wheels last pulled or braked
LOCKED_AT = next(_next)
SLIPPED_AT = next(_next)  # or did the impossible
SLIPPERY_AT = next(_next)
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

# An inertial sensor. The block starts with its value, which is NaN while it is absent.
SENT, SENT_AT, VARIANCE, ABSENT, LAST_STEP, TURNS, CHANGED_AT, SENSOR_SIZE = range(1, 9)

FORCE = next(_next)
YAW = FORCE + SENSOR_SIZE
OPEN_SPAN = YAW + SENSOR_SIZE
CLOSED_SPAN = OPEN_SPAN + SPAN_SIZE
AXLE_A = CLOSED_SPAN + SPAN_SIZE
AXLE_B = AXLE_A + AXLE_SIZE
# The wheels correct the live filter. The other two are copies that have run on without them.
LIVE = AXLE_B + AXLE_SIZE
YOUNGER = LIVE + FILTER_SIZE
OLDER = YOUNGER + FILTER_SIZE
UNIT_SIZE = OLDER + FILTER_SIZE
