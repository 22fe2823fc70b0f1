"""Decelerations and build-up times from the brake percentage λ (Subset-026, A.3.7 to A.3.9)."""

import math

from onboard.train.brake import BrakePosition

# Rows of (from km/h, figure).
Steps = list[tuple[float, float]]

# The conversion was fitted to trains within these bounds.
MAX_SPEED_KMH = 200
MAX_PASSENGER_LENGTH_M = 900
MAX_FREIGHT_LENGTH_M = 1500
LONG_FREIGHT_M = 900

# The service brake is credited with no more than this.
MAX_SERVICE_PERCENTAGE = 135

# Up to each speed in km/h, the coefficients of a cubic in λ.
_CUBICS = (
    (100, (0.0663, 4.72e-3, 6.10e-5, -6.30e-7)),
    (120, (0.1300, 5.14e-3, -4.54e-6, 2.73e-7)),
    (150, (0.0479, 5.81e-3, -6.76e-6, 5.58e-8)),
    (180, (0.0480, 5.52e-3, -3.85e-6, 3.00e-8)),
    (math.inf, (0.0559, 5.06e-3, 1.66e-6, 3.23e-9)),
)


def emergency_deceleration(percentage: float) -> Steps:
    """Nominal, in m/s², before the correction factors."""
    from_kmh = 16.85 * percentage**0.428
    steps = [(0.0, 0.0075 * percentage + 0.076)]
    for to_kmh, cubic in _CUBICS:
        if to_kmh > from_kmh:
            steps.append((from_kmh, sum(a * percentage**power for power, a in enumerate(cubic))))
            from_kmh = to_kmh
    return steps


def service_deceleration(percentage: float) -> Steps:
    return emergency_deceleration(min(percentage, MAX_SERVICE_PERCENTAGE))


def buildup_s(position: BrakePosition, length_m: float, to_a_stop: bool) -> tuple[float, float]:
    """The emergency and the service brake's build-up times, before the correction factor."""
    x = length_m / 100
    y = max(4.0, x)
    if position == "passenger_p":
        emergency_s, service_s = 2.3 + 0.17 * y * y, 3 + 1.5 * x + 0.1 * x * x
    elif length_m > LONG_FREIGHT_M:
        emergency_s, service_s = -0.4 + 1.6 * x + 0.03 * x * x, 10.5 + 0.32 * x + 0.18 * x * x
    elif position == "freight_p":
        emergency_s, service_s = 2.3 + 0.17 * y * y, 3 + 2.77 * x
    else:
        emergency_s, service_s = 12 + 0.05 * x * x, 3 + 2.77 * y
    factor = 1.0 if to_a_stop else 1.16 if position == "freight_g" else 1.2
    return factor * emergency_s, factor * service_s
