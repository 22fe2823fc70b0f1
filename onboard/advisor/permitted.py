"""Speeds that braking supervision will permit, so that a plan can keep under its curves.

This is an estimate from the safe side, for planning. The braking module alone supervises.
"""

from collections.abc import Sequence

import numpy as np

from drivers.common.arrays import Floats
from onboard.advisor.line import Line
from onboard.train.braked import BrakedTrain

# The permitted speed lies this long before the service brake intervenes (Subset-026, A.3.1).
DRIVER_S = 4.0
# For the doubt in the train's position, and a driver who is slower than usual.
DOUBT_M, SPARE_S = 10.0, 2.0
# The lowest gradient under the train is sought at this many places along it.
PLACES_UNDER_TRAIN = 8


def permitted_mps(
    train: BrakedTrain, line: Line, nodes_m: Floats, limits_mps: Floats, stops_m: Sequence[float]
) -> Floats:
    """`limits_mps`, lowered to the curves that lead to each drop and to each of `stops_m`.

    A speed is permitted where the train, running on at it until its brakes act, would still be
    under the emergency curve.
    """
    order = np.argsort(np.r_[nodes_m, stops_m], kind="stable")
    places_m = np.r_[nodes_m, stops_m][order]
    targets_mps = np.r_[limits_mps, np.zeros(len(stops_m))][order]
    curve_mps = _emergency_curve(train, line, places_m, targets_mps)
    lead_s = max(sum(train.to_stop), sum(train.to_slow)) + DRIVER_S + SPARE_S
    permitted = curve_mps.copy()
    for ahead in range(1, len(places_m)):
        reaching_mps = (places_m[ahead:] - places_m[:-ahead] - DOUBT_M) / lead_s
        if (reaching_mps >= permitted[:-ahead]).all():
            break
        bound_mps = np.maximum(reaching_mps, curve_mps[ahead:])
        permitted[:-ahead] = np.minimum(permitted[:-ahead], bound_mps)
    return permitted[order < len(nodes_m)]


def _emergency_curve(
    train: BrakedTrain, line: Line, places_m: Floats, limits_mps: Floats
) -> Floats:
    behind_m = np.linspace(0, train.length_m, PLACES_UNDER_TRAIN)[:, None]
    under_m = (places_m[:-1] + places_m[1:]) / 2 - behind_m
    permilles = 1000 * line.gradient.at(under_m)
    for from_m, to_m in line.no_gradient:
        permilles[(from_m <= under_m) & (under_m <= to_m)] = -train.unknown_descent_permille
    weakest_mps2 = min(figure for _, figure in (*train.safe_mps2, *train.service_mps2))
    rates_mps2 = weakest_mps2 + np.array([*map(train.gradient_mps2, permilles.min(axis=0))])
    shed = np.r_[0, np.cumsum(2 * np.maximum(rates_mps2, 0) * np.diff(places_m))]
    squares = np.minimum.accumulate((limits_mps**2 + shed)[::-1])[::-1] - shed
    return np.minimum(np.sqrt(np.maximum(squares, 0)), limits_mps)
