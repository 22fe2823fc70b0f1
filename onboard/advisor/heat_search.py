"""The optimiser's forward pass where the motors' heat binds.

The table of costs knows nothing of the temperature, so the cheapest control at each node can lead
to motors that are too hot before the top of a climb. Here many runs go forward together: the
cheapest for each band of temperature and each control in use. A run that has spared its motors is
thus still there when the hotter ones have had to shut off.
"""

import math

import numpy as np
from numpy.typing import NDArray

from drivers.common.arrays import Floats
from drivers.common.jit import kernel, subkernel
from onboard.advisor.dynamics import Dynamics
from onboard.advisor.layout import (
    COAST,
    CONTROL,
    ENERGY,
    FLOOR,
    HEAT_PRICE,
    MAX_RISE,
    MODEL,
    RISE,
    SPEED,
    TIME,
    Integers,
)
from onboard.advisor.motion import STALLED, overheats, strongest, try_step
from onboard.advisor.optimiser import (
    CHANGES_IN_A_CUT_STEP,
    HEAT_MARGIN_C,
    PER_CHANGE,
    PER_SECOND,
    between,
    place_on_grid,
    worth_trying,
)
from onboard.advisor.runs import blank_states

BANDS = 128
# Slots of `labels[node % 2, band × controls + control]`, after those of a run up to its RISE. Its
# ENERGY includes the price of its changes. RANK adds its time, its heat and the cost to the end.
RANK, LABEL_COLUMNS = RISE + 1, RISE + 2


@subkernel
def _extend(
    train: Floats,
    controls: Floats,
    course: Floats,
    run: Floats,
    prices: Floats,
    costs: Floats,
    best: Floats,
    labels: Floats,
    node: int,
    label: int,
    control: int,
) -> int:
    """Take one step from a label. Returns the label of the next node that it wins, or −1."""
    in_use, here, ahead = label % len(controls), node % 2, (node + 1) % 2
    if not worth_trying(train, controls, control, labels[here, label, SPEED]):
        return -1
    for slot in range(RANK):
        run[node, slot] = labels[here, label, slot]
    run[max(node - 1, 0), CONTROL] = in_use
    free = try_step(train, controls, course, run, node, control)
    is_all_there_is = free != STALLED and control == strongest(controls, run[node, SPEED])
    if free < course[node + 1, FLOOR] and not is_all_there_is:
        return -1
    if overheats(train, controls, run, node, train[MAX_RISE] - HEAT_MARGIN_C):
        return -1
    speed, rise = run[node + 1, SPEED], run[node + 1, RISE]
    changes = (control != in_use) + (free > speed and control > COAST) * CHANGES_IN_A_CUT_STEP
    run[node + 1, ENERGY] += changes * prices[PER_CHANGE]
    row, share = place_on_grid(best, node + 1, best.shape[1] // 2, speed)
    rank = run[node + 1, ENERGY] + between(costs, node + 1, row, share, control)
    rank += prices[PER_SECOND] * (run[node + 1, TIME] + course[node + 1, HEAT_PRICE] * rise)
    won = min(int(BANDS * rise / train[MAX_RISE]), BANDS - 1) * len(controls) + control
    if rank >= labels[ahead, won, RANK]:
        return -1
    for slot in range(RANK):
        labels[ahead, won, slot] = run[node + 1, slot]
    labels[ahead, won, RANK] = rank
    return won


@subkernel
def _cheapest(labels: Floats, node: int, first: int, count: int) -> int:
    found = first
    for label in range(first, first + count):
        if labels[node % 2, label, RANK] < labels[node % 2, found, RANK]:
            found = label
    return found


@kernel(
    f"void({MODEL}, f8[:, ::1], f8[::1], f8[:, :, ::1], f8[:, :, ::1], "
    "f8[:, :, ::1], i2[:, ::1], i8)"
)
def _advance(
    train: Floats,
    controls: Floats,
    course: Floats,
    run: Floats,
    prices: Floats,
    costs: Floats,
    best: Floats,
    labels: Floats,
    parents: NDArray[np.int16],
    node: int,
) -> None:
    """Fill the labels of the next node, and their `parents[node + 1, label]`."""
    count = len(controls)
    labels[(node + 1) % 2, :, RANK] = math.inf
    for band in range(BANDS):
        # A change costs the same from any control, so only a band's cheapest run makes one.
        leader = _cheapest(labels, node, band * count, count)
        for label in range(band * count, (band + 1) * count):
            if labels[node % 2, label, RANK] == math.inf:
                continue
            first = 0 if label == leader else label % count
            for control in range(first, count if label == leader else first + 1):
                won = _extend(
                    train, controls, course, run, prices, costs, best, labels, node, label, control
                )
                if won >= 0:
                    parents[node + 1, won] = label


def search(
    dynamics: Dynamics, course: Floats, start: Floats, prices: Floats, costs: Floats, best: Floats
) -> Integers | None:
    """The cheapest controls from the state `start`, if any reach the end."""
    count, last = len(dynamics.controls), len(course) - 1
    labels = np.full((2, BANDS * count, LABEL_COLUMNS), math.inf)
    labels[0, COAST] = *start[:RANK], 0.0
    parents = np.empty((len(course), BANDS * count), np.int16)
    model = dynamics.train, dynamics.controls, course, blank_states(course, start)
    # A node a call, since a kernel holds up the process's other threads.
    for node in range(last):
        _advance(*model, prices, costs, best, labels, parents, node)
    label = int(labels[last % 2, :, RANK].argmin())
    if labels[last % 2, label, RANK] == math.inf:
        return None
    chosen = np.empty(len(course), np.int64)
    for node in range(last, 0, -1):
        chosen[node - 1], label = label % count, int(parents[node, label])
    return chosen
