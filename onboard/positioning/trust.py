"""How far the fixes have been trusted, and what is now held against them."""

from enum import Enum, auto
from typing import Literal

from msgspec import Struct, field

from onboard.positioning.debts import Debt
from onboard.positioning.evidence import DragTest, Evidence, Run
from onboard.positioning.witnesses import Witnesses

Doubt = Literal["outage", "outlier", "drag"]


class Verdict(Enum):
    TAKE = auto()
    TAKE_AFRESH = auto()  # and forget what was known of the receiver's error
    REJECT = auto()
    MEASURE_AGAIN = auto()  # the filter has given way to the fix
    START_AGAIN = auto()  # the fix is a better guess of the place than the filter's


# How long a run must last: after an outage or a jump, and after a drag.
PROBATION_S, DRAG_PROBATION_S = 4.9, 7.9
# A run has three fixes, or two if they are this far apart.
PROBATION_FIXES, SLOW_RUN_S = 3, 9.0
# A place that fixes have borne out for less than this gives way to a longer run against it.
YOUNG_S, SHORTEST_RUN_S = 20.0, 2.0
# A place that is found after a wait may be this far out, until more fixes have borne it out.
REFLECTION_M = 30.0


class Trust(Struct):
    reason: str | None = None  # why the last fix was rejected
    doubt: Doubt | None = None
    doubt_since: float = 0.0
    first_miss_m: float = 0.0  # of the fix that began the doubt
    run: Run | None = None
    judged_at: float | None = None
    trusted_s: float = 0.0  # since the place was found
    unbroken_s: float = 0.0  # since the last doubt
    at_portal: bool = False  # the place was found after a time without fixes
    drag: DragTest = field(default_factory=DragTest)
    witnesses: Witnesses = field(default_factory=Witnesses)
    debt: Debt = field(default_factory=Debt)
    cover_m: float = 0.0  # the interval must reach this far, to rejected fixes
    # Without wheels: what is left of the last fix's miss, and whether it was a step.
    last_along_m: float | None = None
    stepped: bool = False
    retaken_after_s: float | None = None  # `trusted_s` when rejected fixes were last taken again

    def begin_doubt(self, doubt: Doubt, t: float) -> None:
        self.doubt, self.doubt_since, self.run, self.drag = doubt, t, None, DragTest()

    def end_doubt(self) -> None:
        self.reason = self.doubt = self.run = None
        self.drag, self.unbroken_s = DragTest(), 0.0

    def change_receiver(self, t: float) -> None:
        self.begin_doubt("drag" if self.doubt == "drag" else "outlier", t - PROBATION_S)

    def extend_run(self, seen: Evidence, t: float, step_m: float) -> Run:
        if self.run is None or not self.run.extend(t, seen, step_m):
            self.run = Run(t, t, seen.along_m, seen.aside_m, (t, seen.along_m))
        return self.run

    def is_outlasted_by(self, run: Run) -> bool:
        return is_long(run, SHORTEST_RUN_S) and self.trusted_s < min(
            YOUNG_S, run.span_s + SHORTEST_RUN_S
        )

    def may_be_noise(self, t: float) -> bool:
        """Reflections pass, so rejections that last tell of a noisy receiver."""
        return t - self.doubt_since > (DRAG_PROBATION_S if self.trusted_s < YOUNG_S else YOUNG_S)

    def room_m(self, now: float) -> tuple[float, float]:
        """How much further the interval must reach, behind and ahead."""
        owed_m = self.debt.owed_m(now) + (self.last_along_m or 0.0)
        since_s = self.trusted_s - (self.retaken_after_s or 0.0)
        may_reflect = self.at_portal or self.retaken_after_s is not None
        least_m = REFLECTION_M if may_reflect and since_s < PROBATION_S + 1 else 0.0
        return max(-self.cover_m, -owed_m, least_m), max(self.cover_m, owed_m, least_m)


def is_long(run: Run, span_s: float) -> bool:
    return run.span_s >= (span_s if run.count >= PROBATION_FIXES else max(span_s, SLOW_RUN_S))
