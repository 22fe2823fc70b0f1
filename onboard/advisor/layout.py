"""The slots of the arrays that the advisor's kernels share. All units are SI."""

import numpy as np
from numpy.typing import NDArray

Integers = NDArray[np.int64]

KWH = 3.6e6
G_MPS2 = 9.81

# `train`: constants. Each resistance takes three slots, for a + bv + cv².
(
    INERTIA,
    BRAKE_FORCE,
    MAX_DECELERATION,
    RETURNED_SHARE,
    HEAT_TIME,
    MAX_RISE,
    STEPPED,
    POWERING_RESISTANCE,
) = range(8)
COASTING_RESISTANCE = POWERING_RESISTANCE + 3
TRAIN_SIZE = COASTING_RESISTANCE + 3

# `controls[control, speed, column]`. The controls are the steps of the brake from the
# strongest down, then coasting, then the notches: notch n is control COAST + n.
BRAKE_SHARES = (1.0, 0.5, 0.25, 0.125)
COAST = len(BRAKE_SHARES)
TABLE_STEP_MPS = 0.05
# DRAW is the power taken from the line for each newton at the wheel. USABLE is 0 or 1.
FORCE, DRAW, STEADY_RISE, MOTOR_CURRENT, USABLE, CONTROL_COLUMNS = range(6)

# `course[node, column]`. GRADE_FORCE and LIMIT are those of the step that starts at the node.
# From above CEILING the brakes cannot keep a limit ahead; from below FLOOR the train stalls.
# A train stands for DWELL, and leaves no sooner than DEPARTURE. HEAT_PRICE is paid, in seconds a
# degree, for warming from HEAT_LEVEL. The optimiser's speeds lie closest within FOCUS_WIDTH of
# FOCUS.
(
    DISTANCE,
    GRADE_FORCE,
    LIMIT,
    CEILING,
    FLOOR,
    DWELL,
    DEPARTURE,
    HEAT_PRICE,
    HEAT_LEVEL,
    FOCUS,
    FOCUS_WIDTH,
    COURSE_COLUMNS,
) = range(12)

# `run[node, column]`. The first four hold on arrival at the node, the rest over the step from it.
SPEED, TIME, ENERGY, RISE, CONTROL, WHEEL_FORCE, GUARD, RUN_COLUMNS = range(8)
UNGUARDED, SPEED_GUARD, HEAT_GUARD, STALL_GUARD = range(4)

# The types of `train, controls, course`, with which most kernels' signatures start.
MODEL = "f8[::1], f8[:, :, ::1], f8[:, ::1]"
