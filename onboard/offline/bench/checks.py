"""The verdicts on a run. A check that had nothing to judge is skipped, never passed."""

from bisect import bisect_left
from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np
from msgspec import Struct

from onboard.offline.bench.faults import NO_FIXES, Fault
from onboard.offline.bench.probe import LOOP_ID
from onboard.offline.bench.session import Session
from onboard.offline.scoring import ROUNDING, Score

RATE_TOLERANCE = 0.05
MAX_LOST_SHARE = 0.01
MIN_PLACED_SHARE = 0.99
# A device gets this long from the first fix to give a position, and from a fault to show it.
FIRST_POSITION_S = 10.0
NOTICE_S = 4.0
# How well the bench knows the device's time: a sentence's passage down a wire, and its own
# lateness. The interval is allowed what the train runs in this time.
TIMING_S = 0.02


class Limits(NamedTuple):
    rate_hz: float
    gap_s: float
    latency_s: float
    error_m: float


class Check(Struct):
    name: str
    result: Literal["pass", "fail", "skip"]
    detail: str
    value: float | None = None
    limit: float | None = None


def judge(session: Session, limits: Limits) -> list[Check]:
    checks = [
        _played(session),
        _rate(session, limits.rate_hz),
        _gap(session, limits.gap_s),
        _datagrams(session),
        _latency(session, limits.latency_s),
        _fixes(session),
        *_accuracy(session, limits.error_m),
    ]
    for fault in session.script.faults:
        if fault.kind.shown_by:
            checks.append(_shown(session, fault))
        checks.append(_recovery(session, fault))
    return checks


def _verdict(
    name: str, passed: bool, detail: str, value: float | None = None, limit: float | None = None
) -> Check:
    rounded = None if value is None else round(float(value), 4)
    return Check(name, "pass" if passed else "fail", detail, rounded, limit)


def _played(session: Session) -> Check:
    script = session.script
    detail = f"{session.ended_s - script.from_s:.1f} of {script.to_s - script.from_s:.1f} s"
    if session.cut_short:
        detail += f": {session.cut_short}"
    return _verdict("played", not session.cut_short, detail)


def _rate(session: Session, rate_hz: float) -> Check:
    frames, seconds = session.watch.frames, session.ended_s - session.script.from_s
    if not frames:
        detail = "no frame came. Check the device's [output] udp and key_file"
        return _verdict("rate", False, detail, 0, rate_hz)
    # The device did send what the bench dropped in a stall of its own.
    frames += session.dropped["backlog"]
    measured = frames / max(seconds, 1 / rate_hz)
    # One frame either way is only where the run began and ended.
    passed = abs(frames - rate_hz * seconds) <= RATE_TOLERANCE * rate_hz * seconds + 1
    detail = f"{measured:.1f} frames a second ({rate_hz:g} ± {RATE_TOLERANCE:.0%})"
    if not passed and session.watch.first(("ticks_late",), session.script.from_s) is not None:
        detail += "; the device says ticks_late. Is its processor busy?"
    return _verdict("rate", passed, detail, measured, rate_hz)


def _gap(session: Session, limit_s: float) -> Check:
    gap_s, at = session.watch.longest_gap_s, session.watch.longest_gap_at
    detail = f"the longest pause was {gap_s:.3f} s, at {at:.1f} s (at most {limit_s:g} s)"
    if session.dropped["backlog"]:
        detail += "; the bench itself stalled, and may be the cause"
    return _verdict("gap", gap_s <= limit_s and session.watch.frames > 0, detail, gap_s, limit_s)


def _datagrams(session: Session) -> Check:
    watch = session.watch
    # A backlog is the bench's own stall. Its frames are missing, but the device did send them.
    refused = {why: count for why, count in session.dropped.items() if why != "backlog"}
    lost = max(0, watch.lost - session.dropped["backlog"])
    if not (watch.frames or refused):
        return Check("datagrams", "skip", "none came")
    reasons = "".join(f", {count} {why.replace('_', ' ')}" for why, count in refused.items())
    detail = f"{watch.frames} good, {lost} lost{reasons}; {watch.restarts} restarts"
    passed = not refused and not watch.restarts and lost <= MAX_LOST_SHARE * watch.frames
    return _verdict("datagrams", passed, detail)


def _latency(session: Session, limit_s: float) -> Check:
    probe = session.probe
    if not probe.latencies_s:
        return _latency_unprobed(session, limit_s)
    median_s, p95_s = np.percentile(probe.latencies_s, (50, 95))
    detail = (
        f"sentence to frame: median {median_s:.3f} s, p95 {p95_s:.3f} s "
        f"of {len(probe.latencies_s)} (p95 at most {limit_s:g} s)"
    )
    if probe.lost:
        detail += f"; {probe.lost} had no answer"
    return _verdict("latency", p95_s <= limit_s and not probe.lost, detail, p95_s, limit_s)


def _latency_unprobed(session: Session, limit_s: float) -> Check:
    """A device need not report a loop that it was never told of. It must still be listening."""
    hears = session.watch.first(("gnss ok",), session.script.from_s) is not None
    # Fixes prove only the first wire, and the probe goes down the last.
    if not hears or session.wires > 1:
        detail = "no frame answered the probe. Check the wiring and the baud rate"
        return _verdict("latency", False, detail, limit=limit_s)
    if (age_s := session.least_age_s) is not None and age_s > limit_s:
        detail = f"no frame was younger than {age_s:.3f} s when it came (at most {limit_s:g} s)"
        return _verdict("latency", False, detail, age_s, limit_s)
    detail = f"the device does not follow the loop `{LOOP_ID}`, so a delay shows only as error"
    return Check("latency", "skip", detail)


def _fixes(session: Session) -> Check:
    due = _first_good_fix(session, session.script.from_s)
    if due is None:
        return Check("fixes", "skip", "none was played")
    used = session.watch.first(("gnss ok",), due)
    return _in_time(session, "fixes", "fixes in use", due, used, FIRST_POSITION_S)


def _accuracy(session: Session, limit_m: float) -> Iterator[Check]:
    if session.watch.scorer is None:
        yield from (Check(name, "skip", "needs --truth") for name in ("error", "interval"))
        return
    score = session.watch.scorer.result()
    t, first_fix = score.truth.t, _first_good_fix(session, session.script.from_s)
    played = (t >= session.script.from_s) & (t <= session.ended_s)
    settled = played & (t >= (np.inf if first_fix is None else first_fix) + FIRST_POSITION_S)
    # Under a fault a device may be far out, or give up. It may never give a false interval.
    calm = played & ~_disturbed(session, t)
    yield _error(score, calm, settled & calm, limit_m)
    yield _interval(score, played)


def _error(score: Score, rows: np.ndarray, due: np.ndarray, limit_m: float) -> Check:
    placed = ~np.isnan(score.errors_m + score.below_m + score.above_m)
    if (missing := int((due & ~placed).sum())) > (1 - MIN_PLACED_SHARE) * due.sum():
        detail = f"no coordinate or no interval at {missing} of {due.sum()} rows of the truth"
        return _verdict("error", False, detail, limit=limit_m)
    errors_m = np.abs(score.errors_m[rows & placed])
    if not errors_m.size and placed.any():
        return Check("error", "skip", "faults and their recovery times took up the whole run")
    if not errors_m.size:
        return _verdict("error", False, "no frame had a coordinate to judge", limit=limit_m)
    p95_m = np.percentile(errors_m, 95)
    detail = (
        f"p95 {p95_m:.2f} m, worst {errors_m.max():.2f} m "
        f"at {errors_m.size} rows (p95 at most {limit_m:g} m)"
    )
    return _verdict("error", p95_m <= limit_m, detail, p95_m, limit_m)


def _interval(score: Score, rows: np.ndarray) -> Check:
    given = rows & ~np.isnan(score.below_m + score.above_m)
    if not given.any():
        return Check("interval", "skip", "no frame gave one")
    slack_m = ROUNDING + TIMING_S * np.nan_to_num(score.truth.speed_mps)
    false = score.truth.t[given & ((score.below_m > slack_m) | (score.above_m < -slack_m))]
    widest_m = (score.above_m - score.below_m)[given].max() / 2
    detail = f"held at {given.sum() - false.size} of {given.sum()} rows, at most ±{widest_m:.1f} m"
    if false.size:
        detail += f"; first false at {false[0]:.1f} s"
    return _verdict("interval", not false.size, detail, false.size, 0)


def _disturbed(session: Session, t: np.ndarray) -> np.ndarray:
    disturbed = np.zeros(len(t), dtype=bool)
    for fault in session.script.faults:
        disturbed |= (t >= fault.from_s) & (t < fault.to_s + fault.kind.recovery_s)
    return disturbed


def _shown(session: Session, fault: Fault) -> Check:
    name, signs, watch = f"{fault} shown", fault.kind.shown_by, session.watch
    if not watch.frames:
        return Check(name, "skip", "no frame came")
    if watch.first(signs, fault.from_s, fault.from_s) is not None:
        return Check(name, "skip", f"{' or '.join(signs)} showed before it began")
    seen = watch.first(signs, fault.from_s, fault.from_s + NOTICE_S)
    if seen is None and fault.to_s - fault.from_s < NOTICE_S:
        return Check(name, "skip", f"a fault shorter than {NOTICE_S:g} s need not be noticed")
    what = "fixes given up" if signs == NO_FIXES else signs[0]
    return _in_time(session, name, what, fault.from_s, seen, NOTICE_S)


def _recovery(session: Session, fault: Fault) -> Check:
    name, limit_s = f"{fault} recovered", fault.kind.recovery_s
    due = _first_good_fix(session, fault.to_s)
    if due is None:
        return Check(name, "skip", "no fix was played after it")
    # It must still hold once the device has had time to notice the fault.
    used = session.watch.first(("gnss ok",), max(due, fault.from_s + NOTICE_S))
    if used is None and any(due < other.from_s < due + limit_s for other in session.script.faults):
        return Check(name, "skip", "the next fault came too soon")
    return _in_time(session, name, "fixes in use", due, used, limit_s)


def _first_good_fix(session: Session, from_s: float) -> float | None:
    times, faults = session.script.fix_times, session.script.faults
    for t in times[bisect_left(times, from_s) :]:
        if not any(fault.covers(t) for fault in faults):
            return t if t < session.ended_s else None
    return None


def _in_time(
    session: Session, name: str, what: str, due: float, done: float | None, limit_s: float
) -> Check:
    if done is not None:
        detail = f"{what} after {done - due:.1f} s (at most {limit_s:g} s)"
        return _verdict(name, done - due <= limit_s, detail, done - due, limit_s)
    if session.ended_s - due < limit_s:
        return Check(name, "skip", f"the run ended within the {limit_s:g} s allowed")
    return _verdict(name, False, f"no sign of {what} within {limit_s:g} s", limit=limit_s)
