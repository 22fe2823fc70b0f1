"""The filter's arrays.

The bank has a row for each hypothesis: a track, and the way the vehicle faces on it. A row is a
head and five lanes, and a lane is one Kalman filter. The main lane takes fixes. The others are
witnesses: copies of it from some time ago that have heard no fix since, to judge fixes by and to
fall back on. All signs are the vehicle's: forward is towards cab A, and left is its left.
"""

from itertools import count

from onboard.positioning.odometry.unit import HINTS_SIZE

# The states of a lane.
_state = count()
ALONG = next(_state)  # facing × metres along the track. Off the map: metres east of the anchor
ASIDE = next(_state)  # left of the mapped track, by the gyro. Off the map: north of the anchor
HEADING = next(_state)  # of cab A, counter-clockwise from east
SPEED = next(_state)
ACCEL = next(_state)
TRAVEL = next(_state)  # since the wheels were last heard
WEAR = next(_state)  # learned, and added to the rules' Δx for each metre of wheel
WANDER = next(_state)  # the part of that which comes and goes within kilometres
TRACTION = next(_state)
BRAKING = next(_state)
GYRO_BIAS = next(_state)
GYRO_SCALE = next(_state)
GYRO_LEAD = next(_state)  # how far ahead of the antenna the gyro feels a curve
SKY_EAST = next(_state)  # the receiver's wandering error
SKY_NORTH = next(_state)
MAP_ASIDE = next(_state)  # the survey's error across the track, as the fixes see it
DELAY = next(_state)
N = next(_state)

# A lane is the means, a measurement's sensitivity to each state, scratch, and the covariance.
SENSITIVITY, SPREAD, COVARIANCE = N, 2 * N, 3 * N
LANE_SIZE = COVARIANCE + N * N
MAIN = 0
RECENT_WITNESSES, OLD_WITNESSES = (1, 2), (3, 4)
LANES = 5

# The head of a row.
_head = count()
TRACK = next(_head)  # a track's number, or one of:
OFF_MAP, NOWHERE = -1, -2
FACING = next(_head)
TURNED = next(_head)  # hypotheses that differ in this differ in which end is cab A
SCORE = next(_head)  # log-likelihood
CLEAR_FROM = next(_head)  # between these metres along, the track has no link and no end
CLEAR_TO = next(_head)
DEAD_END = next(_head)  # it has run beyond an end that leads nowhere
LAG_M = next(_head)  # of what is shown, behind a large correction that it is still gliding to
ANCHOR_LAT = next(_head)
ANCHOR_LON = next(_head)
HEADING_KNOWN = next(_head)
UNMATCHED_M = next(_head)  # since the gyro was last matched to the map
MISFITS = next(_head)  # matches in a row that have failed
# The last fix, as this hypothesis sees it. A miss is the fix less the main lane's estimate,
# and a jump is the same in sigmas, once the receiver's known error is taken off.
FIX_ALONG = next(_head)
FIX_ASIDE = next(_head)
FIX_SPEED = next(_head)
FIX_HEADING = next(_head)  # the way that "along" points there
ALONG_MISS = next(_head)
ALONG_SIGMA = next(_head)
ALONG_JUMP = next(_head)
ASIDE_MISS = next(_head)
ASIDE_SIGMA = next(_head)
ASIDE_JUMP = next(_head)
SPEED_MISS = next(_head)
SPEED_SIGMA = next(_head)
SPEED_DOUBT = next(_head)  # the part of that sigma which does not average out
MAP_SIGMA = next(_head)
# For each lane: its jump, how far it is ahead of the main lane, and one sigma of that.
TESTIMONY = next(_head)
JUMP, LEAD_M, LEAD_SIGMA, TESTIMONY_SIZE = range(4)
HEAD_SIZE = TESTIMONY + LANES * TESTIMONY_SIZE
ROW_SIZE = HEAD_SIZE + LANES * LANE_SIZE

# What all hypotheses share. It starts with the hints for the driving unit, then for spare ones.
SPARE_HINTS = HINTS_SIZE
_shared = count(2 * HINTS_SIZE)
COUNT = next(_shared)
TIME = next(_shared)
MODE = next(_shared)
COASTING, BRIDGING, ROLLING = range(3)  # what moves the position: nothing, inertia, or wheels
FACING_KNOWN = next(_shared)
LAST_ACCEL = next(_shared)
STEADY_ACCEL = next(_shared)  # free of the speed's noise; NaN if the lanes' own will do
TRAVEL_FROM = next(_shared)  # the unit's travel when it last drove; NaN if that is of no use
ROLLED_AT = next(_shared)
WHEELS_LEAD_M = next(_shared)  # of turning wheels, over a bridge so long that they may be right
WHEELS_LEAD_MPS = next(_shared)
BARRED_UNTIL = next(_shared)  # the fixes have shown the wheels wrong
FUSED_AT = next(_shared)
BLIND_M = next(_shared)  # since the last fix that was taken
ROUGHNESS = next(_shared)  # how much worse than its survey says the map fits the gyro
OVERRULED = next(_shared)  # how often fixes have lately shown the gyro wrong
IN_DEBT = next(_shared)  # the place may be far out, and curves must not be matched to it
# Room beyond the filter's own, for evidence that it does not believe and cannot rule out.
ROOM_BEHIND_M = next(_shared)
ROOM_AHEAD_M = next(_shared)
ROOM_MPS = next(_shared)
# The last fix. Noises are variances.
FIX_AGE_S = next(_shared)
SPEED_LAG_S = next(_shared)
FIX_COURSE = next(_shared)
WHITE_NOISE = next(_shared)
WANDER_NOISE = next(_shared)
DOPPLER_NOISE = next(_shared)
SHARED_SIZE = next(_shared)

# What a kernel asks Python to look at.
CROSSED, RESCORED, LEFT_RAILS = 1, 2, 4

# The start of a signature: the shared slots, the bank, the map and the motion model.
ARRAYS = "float64[::1], float64[:, ::1], Array(float64, 1, 'C', readonly=True), float64[::1]"
