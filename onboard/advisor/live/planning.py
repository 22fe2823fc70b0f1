"""When to plan again, and the plans that are being made beside the frames."""

import logging
import math
from collections.abc import Callable
from concurrent.futures import Future
from functools import partial
from threading import Thread
from typing import NamedTuple

from onboard.advisor.live.duty import Duty
from onboard.advisor.live.guidance import Guidance, Moment
from onboard.advisor.live.restrictions import Restrictions
from onboard.advisor.runs import InfeasibleError

log = logging.getLogger(__name__)

Job = Callable[[], Guidance]
Worker = Callable[[Job], Future[Guidance]]

# A plan is taken up no sooner than this, so that a file of frames gets what a train would.
PLANNING_S = 1.0
# A mass that is out by this share is worth a new plan.
OTHER_MASS = 0.025
# A train that has left its plan gets a new one this often at most: seconds, and a share of the time
# to go. One that does not follow the advice would else be planned for without pause.
PAUSE_S, PAUSE_SHARE = 10.0, 0.05


def at_once(job: Job) -> Future[Guidance]:
    future: Future[Guidance] = Future()
    _fulfil(future, job)
    return future


def in_a_thread(job: Job) -> Future[Guidance]:
    """The process does not wait for it at its end."""
    future: Future[Guidance] = Future()
    Thread(target=_fulfil, args=(future, job), daemon=True).start()
    return future


def _fulfil(future: Future[Guidance], job: Job) -> None:
    try:
        future.set_result(job())
    except Exception as error:
        future.set_exception(error)


class _Basis(NamedTuple):
    """What a plan was made for."""

    edition: int
    restrictions: Restrictions
    mass_t: float
    t: float
    was_standing: bool


class Planning:
    """`guidance` is the plan in force. An outdated one serves until the next is ready, unless it
    is for another stage or another line."""

    def __init__(self, duty: Duty, worker: Worker) -> None:
        self._duty, self._worker = duty, worker
        self._basis: _Basis | None = None
        self._pending: Future[Guidance] | None = None
        self.guidance: Guidance | None = None
        self.count = 0
        self.failure: str | None = None

    def forget(self) -> None:
        self.guidance = self._basis = None

    def collect(self, t: float) -> None:
        pending, basis = self._pending, self._basis
        if pending is None or not pending.done() or (basis and 0 <= t - basis.t < PLANNING_S):
            return
        self._pending = None
        if basis is None:
            return
        if (error := pending.exception()) is None:
            fresh, self.failure = pending.result(), None
            if self.guidance is not None:
                fresh.steering.notch = self.guidance.steering.notch
            self.guidance, self.count = fresh, self.count + 1
            return
        cause = error.cause if isinstance(error, InfeasibleError) else type(error).__name__
        if cause != self.failure:
            trace = None if isinstance(error, InfeasibleError) else error
            log.warning("No run can be planned from here. %s", error, exc_info=trace)
        self.guidance, self.failure = None, cause

    def review(
        self, t: float, start: Moment, restrictions: Restrictions, mass_t: float, is_off_plan: bool
    ) -> None:
        """Begin a new plan from `start`, if one is called for and none is being made."""
        wanted = _Basis(self._duty.edition, restrictions, mass_t, t, start.speed_mps == 0)
        if self._pending is None and self._is_outdated(wanted, start, is_off_plan):
            stage = self._duty.stage(start.distance_m)
            job = partial(Guidance, stage, restrictions, self._duty.dynamics, mass_t, start)
            self._basis, self._pending = wanted, self._worker(job)

    def _is_outdated(self, now: _Basis, start: Moment, is_off_plan: bool) -> bool:
        if (made := self._basis) is None or made.edition != now.edition:
            return True
        if now.restrictions.differ(made.restrictions, start.distance_m):
            return True
        if self.guidance is None or not math.isclose(now.mass_t, made.mass_t, rel_tol=OTHER_MASS):
            return now.t - made.t >= PAUSE_S
        pause_s = max(PAUSE_S, PAUSE_SHARE * (self.guidance.arrival_s - start.time_s))
        has_moved_off = made.was_standing and not now.was_standing
        return is_off_plan and (has_moved_off or now.t - made.t >= pause_s)
