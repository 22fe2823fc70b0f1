"""The receiver's delay before it is learned, and giving that up when the fixes refute it."""

import math

from onboard.positioning import bank as rows
from onboard.positioning.bank import Bank
from onboard.positioning.filter import state as s

Prior = tuple[float, float]  # seconds, with one sigma

# One sigma of a configured delay, or this share of a long one.
DELAY_SIGMA_S, DELAY_SHARE = 0.065, 0.3
# It is refuted once the fixes have drawn the delay up by this many sigmas of what they would draw a
# right one, and this much. Its sigma is then this many times as large. Down, there is only zero.
REFUTED_SIGMAS, REFUTED_S, REFUTED_FACTOR = 2.5, 0.003, 4.0


def configured(delay_s: float) -> Prior:
    return delay_s, max(DELAY_SIGMA_S, DELAY_SHARE * delay_s)


def give_up_if_refuted(bank: Bank, prior: Prior) -> bool:
    """A wrong prior that is kept holds the delay back, and the position with it, for minutes."""
    drawn_s = rows.mean(bank.leader, s.DELAY) - prior[0]
    usual_s = math.sqrt(max(prior[1] ** 2 - rows.sigma(bank.leader, s.DELAY) ** 2, 0.0))
    refuted = drawn_s > REFUTED_SIGMAS * usual_s + REFUTED_S
    if refuted:
        bank.widen_prior(s.DELAY, prior[1], REFUTED_FACTOR * prior[1])
    return refuted
