"""Whether a fix is believed.

A fix in use is screened against the filter and its witnesses. Once fixes are in doubt, they are
taken again only after a run of them has agreed with each other and with the wheels.
"""

import math

from onboard.positioning import bank as rows
from onboard.positioning import witnesses
from onboard.positioning.bank import DOUBT, Bank
from onboard.positioning.debts import DEBT_M, Curves
from onboard.positioning.evidence import Evidence, Run
from onboard.positioning.filter import state as s
from onboard.positioning.filter.fixes import GATE, JUMP_GATE, WANDER_TIME_S
from onboard.positioning.giving_way import go_back_to_debt, is_astray, reconsider
from onboard.positioning.trust import (
    DRAG_PROBATION_S,
    PROBATION_S,
    SHORTEST_RUN_S,
    YOUNG_S,
    Trust,
    Verdict,
    is_long,
)
from onboard.positioning.witnesses import Testimony

# After this long without fixes, the first may be reflections from a portal.
OUTAGE_S = 15.0
# Fixes this close to the filter can do little harm, and are taken sooner.
CLOSE_M, CLOSE_PROBATION_S = 4.0, 2.9
# A fix or two gone wild cost no probation if the next is this close.
CLOSE_SIGMAS = 3.0
# Until the wheels' size is known better than this, they cannot speak against fixes.
UNKNOWN_WEAR = 0.015
# For this long, fixes that were caught dragging are not excused by doubt about the wheels.
UNEXCUSED_S = 120.0


def judge(
    trust: Trust, bank: Bank, rank: int, seen: Evidence, curves: Curves, t: float, period_s: float
) -> Verdict:
    """Judge a measured fix by the hypothesis at `rank`. `trust.reason` says why, if rejected."""
    step_s = period_s if trust.judged_at is None else max(t - trust.judged_at, 0.0)
    outage = step_s > max(OUTAGE_S, 3 * period_s)
    trust.judged_at, trust.cover_m = t, 0.0
    heard = [] if bank.coasting else witnesses.hear(bank, rank)
    if outage:
        trust.begin_doubt("outage" if trust.doubt != "drag" else "drag", t)
    trust.debt.follow(bank)
    if trust.debt.metres:
        trust.debt.votes += curves.vote(trust.debt.metres)
    if trust.debt.metres and trust.debt.votes > DOUBT:
        return go_back_to_debt(trust, bank, t)
    if bank.coasting:
        verdict = _without_wheels(trust, bank, seen, t, math.inf if outage else step_s)
    elif _is_in_use(trust, bank, seen, heard, t, step_s):
        verdict = Verdict.TAKE
    else:
        run = _extend_run(trust, bank, seen, t, step_s)
        run.votes += curves.vote(seen.along_m) if seen.on_track else 0.0
        verdict = _weigh_run(trust, bank, seen, heard, run)
    if verdict in (Verdict.TAKE, Verdict.TAKE_AFRESH):
        trust.trusted_s += min(step_s, period_s)
        trust.unbroken_s += min(step_s, period_s)
        trust.reason = trust.doubt = trust.run = None
        trust.last_along_m = 0.0
        if heard:
            trust.witnesses.renew_due(bank, t, heard)
    return verdict


def _without_wheels(trust: Trust, bank: Bank, seen: Evidence, t: float, step_s: float) -> Verdict:
    """Nothing but inertia speaks against a fix, and that less with every second."""
    if trust.last_along_m is not None and seen.on_track and bank.track >= 0:
        jump_m = seen.along_m - trust.last_along_m
        if abs(jump_m) > DEBT_M * max(step_s, 1.0) ** 2 and trust.trusted_s >= YOUNG_S:
            trust.debt.add(-jump_m, t)
    was_rejected, trust.reason = trust.reason not in (None, "settling"), seen.objection()
    trust.last_along_m = seen.along_m if seen.on_track else None
    if trust.reason is None and (trust.run is None or t - trust.doubt_since < SHORTEST_RUN_S):
        # One step in the fixes is the receiver's. A second is the train's.
        trust.stepped = abs(seen.along_jump) > CLOSE_SIGMAS and not trust.stepped
        return Verdict.TAKE_AFRESH if trust.stepped else Verdict.TAKE
    if trust.run is None:
        trust.doubt_since = t
    elif was_rejected != (trust.reason is not None):
        trust.run = None
    run = trust.extend_run(seen, t, math.inf)
    if trust.reason is not None:
        adrift = bank.track < 0 and is_long(run, SHORTEST_RUN_S)
        return Verdict.START_AGAIN if adrift or trust.is_outlasted_by(run) else Verdict.REJECT
    # Fixes that drift about may cross the track by chance.
    trust.reason = "settling"
    if not is_long(run, 0.0):
        return Verdict.REJECT
    bank.loosen(s.ALONG, abs(seen.along_m))
    trust.retaken_after_s, trust.unbroken_s = trust.trusted_s, 0.0
    return Verdict.TAKE_AFRESH


def _is_in_use(
    trust: Trust, bank: Bank, seen: Evidence, heard: list[Testimony], t: float, step_s: float
) -> bool:
    trust.last_along_m = None
    if trust.doubt and (trust.doubt != "outlier" or t - trust.doubt_since >= PROBATION_S):
        trust.reason = "drag" if trust.doubt == "drag" else seen.objection() or "settling"
        return False
    objection, lane = seen.objection(), None
    jumped = seen.jump > (CLOSE_SIGMAS if trust.doubt else JUMP_GATE)
    if objection in (None, "speed") and trust.drag.fires(t, seen, step_s):
        lane = trust.witnesses.before(trust.drag.since, heard)
    elif objection in (None, "position") and not jumped:
        lane = trust.witnesses.accuser(heard)
    trust.reason = "drag" if lane is not None else objection or ("jump" if jumped else None)
    if trust.reason and not trust.doubt:
        trust.doubt, trust.doubt_since = "outlier", t
        trust.first_miss_m = math.hypot(seen.along_m, seen.aside_m)
    if lane is not None:
        trust.witnesses.go_back(bank, lane)
        trust.begin_doubt("drag", t)
    return trust.reason is None


def _extend_run(trust: Trust, bank: Bank, seen: Evidence, t: float, step_s: float) -> Run:
    noise = 2 * bank.shared.item(s.WHITE_NOISE)
    noise += 2 * bank.shared.item(s.WANDER_NOISE) * min(step_s, WANDER_TIME_S) / WANDER_TIME_S
    # Off the map, nothing holds the estimate from swinging about with its heading.
    step_m = GATE * math.sqrt(noise + seen.map_sigma_m**2) if bank.track >= 0 else DEBT_M
    return trust.extend_run(seen, t, step_m + GATE * seen.speed_doubt_mps * step_s)


def _weigh_run(
    trust: Trust, bank: Bank, seen: Evidence, heard: list[Testimony], run: Run
) -> Verdict:
    # The run that began the doubt must come closer than one that has jumped since.
    original = trust.doubt != "outage" and run.since <= trust.doubt_since
    fits = seen.objection(CLOSE_SIGMAS if original else GATE) is None
    unknown_wheels = rows.sigma(bank.leader, s.WEAR) > UNKNOWN_WEAR
    caught = original and trust.doubt == "drag" and run.span_s < UNEXCUSED_S and not unknown_wheels
    noise_mps = math.sqrt(bank.shared.item(s.DOPPLER_NOISE))
    agrees = run.speeds_agree(noise_mps, 0.0 if caught else seen.speed_doubt_mps)
    young = trust.trusted_s < YOUNG_S or (unknown_wheels and not agrees)
    if young and seen.on_track and not (fits and agrees):
        trust.cover_m = seen.along_m
    if is_astray(trust, bank, seen, run, fits=fits, agrees=agrees):
        return Verdict.START_AGAIN
    close = max(abs(seen.along_m), abs(seen.aside_m)) < CLOSE_M
    probation_s = CLOSE_PROBATION_S if close else PROBATION_S
    if not (agrees and is_long(run, DRAG_PROBATION_S if trust.doubt == "drag" else probation_s)):
        return Verdict.REJECT
    if not fits:
        return reconsider(trust, bank, seen, heard, run)
    trust.end_doubt()
    return Verdict.TAKE_AFRESH
