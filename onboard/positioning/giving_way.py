"""When the filter gives way to fixes that it has rejected: it must not lock itself out."""

from onboard.positioning import bank as rows
from onboard.positioning.bank import DOUBT, Bank
from onboard.positioning.debts import DEBT_M
from onboard.positioning.evidence import Evidence, Run
from onboard.positioning.filter import state as s
from onboard.positioning.filter.fixes import GATE
from onboard.positioning.trust import (
    DRAG_PROBATION_S,
    PROBATION_S,
    SHORTEST_RUN_S,
    YOUNG_S,
    Trust,
    Verdict,
)
from onboard.positioning.witnesses import Testimony

# If the wheels may be wrong, the interval covers the fixes too after the first time, and the fixes
# win after the second.
COVER_AFTER_S, YIELD_AFTER_S = 10.0, 20.0
# How wrong they may be: this much, and a share of the distance run blind. With a gyro that fits
# the map, it is no more than this many sigmas.
WHEEL_ERROR_M, WHEEL_ERROR_SHARE, GYRO_SIGMAS = 10.0, 0.012, 12.0
# A drag that has stood for this long is what wheels that erred for a while look like.
STOPPED_S = 25.0
# Fixes that have jumped are covered once they have lasted as long as those before them, and this.
# They win after twice that.
RIVAL_S = 60.0
# Off the map nothing can tell who is right, and no coordinate is at stake.
OFF_MAP_S = 300.0
# Misfits of the gyro in a row that show the filter's place to be wrong.
WRONG_PLACE_MISFITS = 10
# Without speeds to bear the wheels out, they have erred over at least this distance.
SHORTEST_ERROR_M = 3000.0


def is_astray(
    trust: Trust, bank: Bank, seen: Evidence, run: Run, *, fits: bool, agrees: bool
) -> bool:
    """Whether the place is better found afresh, from these fixes."""
    unproven = not fits or trust.trusted_s < PROBATION_S
    if unproven and trust.is_outlasted_by(run) and (agrees or trust.trusted_s <= SHORTEST_RUN_S):
        return True
    lasted_s = run.until - trust.doubt_since
    if bank.track < 0:
        leapt = trust.doubt != "outage" and trust.first_miss_m > DEBT_M
        suspect = leapt or (trust.doubt == "drag" and seen.on_track)
        return lasted_s > (OFF_MAP_S if suspect else DRAG_PROBATION_S)
    misfits = bank.leader.item(s.MISFITS) >= WRONG_PLACE_MISFITS and run.votes >= 0
    return seen.on_track and lasted_s > PROBATION_S and (misfits or run.votes > DOUBT)


def reconsider(
    trust: Trust, bank: Bank, seen: Evidence, heard: list[Testimony], run: Run
) -> Verdict:
    """Fixes keep step with the wheels at another place. Is it the filter that is wrong?"""
    if bank.track < 0 or not seen.on_track:
        return Verdict.REJECT
    if (lane := trust.witnesses.backer(seen, heard, trust.unbroken_s < YOUNG_S)) is not None:
        trust.witnesses.go_back(bank, lane)
        trust.begin_doubt("outage", run.until)
        return Verdict.REJECT
    owed_m = trust.debt.metres
    if owed_m and abs(seen.along_m - owed_m) < 2 * GATE * seen.along_sigma_m:
        trust.debt.metres = 0.0
        return _give_way(bank, seen, run)
    if run.votes < -DOUBT / 2:
        return Verdict.REJECT
    covers, wins = _standing(trust, bank, seen, run)
    if wins:
        trust.debt.add(-seen.along_m, run.until)
        return _give_way(bank, seen, run)
    trust.cover_m = seen.along_m if covers else trust.cover_m
    return Verdict.REJECT


def go_back_to_debt(trust: Trust, bank: Bank, t: float) -> Verdict:
    """The curves have shown that the fixes should not have won."""
    for row in bank.rows:
        rows.means(row)[:, s.ALONG] += trust.debt.metres
    bank.loosen(s.ALONG, abs(trust.debt.metres) / GYRO_SIGMAS / GATE)
    trust.debt.metres, trust.reason, trust.trusted_s = 0.0, "position", trust.trusted_s + YOUNG_S
    trust.begin_doubt("outlier", t - PROBATION_S)
    return Verdict.REJECT


def _standing(trust: Trust, bank: Bank, seen: Evidence, run: Run) -> tuple[bool, bool]:
    """Whether the interval must cover these fixes, and whether they win."""
    has_gyro = bank.leader.item(s.HEADING_KNOWN) and not bank.leader.item(s.MISFITS)
    error_m = WHEEL_ERROR_SHARE * bank.shared.item(s.BLIND_M)
    if has_gyro:
        error_m = min(error_m, GYRO_SIGMAS * rows.sigma(bank.leader, s.ALONG))
    possible = abs(seen.along_m) < GATE * seen.along_sigma_m + WHEEL_ERROR_M + error_m
    rival_s = max(trust.trusted_s, RIVAL_S)
    wins = run.span_s > 2 * rival_s
    if trust.doubt == "outage":
        return run.span_s >= COVER_AFTER_S, wins or (possible and run.span_s >= YIELD_AFTER_S)
    if trust.doubt == "drag":
        stopped = run.held_s >= STOPPED_S
        return stopped, stopped and (wins or (possible and not has_gyro))
    return run.span_s > rival_s, wins


def _give_way(bank: Bank, seen: Evidence, run: Run) -> Verdict:
    bank.loosen(s.ALONG, abs(seen.along_m))
    if not run.speeds:
        blind_m = max(bank.shared.item(s.BLIND_M), SHORTEST_ERROR_M)
        bank.loosen(s.WEAR, min(abs(seen.along_m) / blind_m, WHEEL_ERROR_SHARE))
    return Verdict.MEASURE_AGAIN
