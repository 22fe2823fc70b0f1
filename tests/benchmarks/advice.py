"""`advise live` in closed loop, from simulated sensors to a simulated driver."""

import argparse
import math
import sys
import time
from collections import defaultdict
from contextlib import suppress
from statistics import median
from typing import NamedTuple

from onboard.advisor.planner import plan
from tests.onboard.advisor.day import START_M, Day, Outcome

LATE_TARGET_S, EXCESS_TARGET, CHANGES_TARGET, AGE_TARGET_S = 10.0, 0.03, 2, 1.0
# One run in this many is also planned at a desk and with foresight, which takes as long again.
COMPARED_EVERY = 5


class Result(NamedTuple):
    outcome: Outcome
    excess: float = math.nan
    planned_changes: int = 0
    saved: tuple = ()
    over_foresight: float = math.nan
    planning_ratio: float = math.nan


def main(argv):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument(
        "--first", type=int, default=1000, help="seed; those below had a part in tuning"
    )
    args = parser.parse_args(argv)
    by_kind = defaultdict(list)
    # Ctrl-C ends it early, with the figures of the runs so far.
    with suppress(KeyboardInterrupt):
        for seed in range(args.first, args.first + args.runs):
            day = Day(seed)
            result = _result(day, seed % COMPARED_EVERY == 0)
            by_kind[day.events.kind].append(result)
            outcome, verdict = result.outcome, "" if _meets_targets(result) else ": MISSED"
            print(
                f"run {seed} ({day.kind}, {day.events.kind}): {outcome.late_s:+.1f} s, "
                f"{result.excess:+.1%}, {outcome.changes} changes for {result.planned_changes}, "
                f"{outcome.interventions} frames of intervention{verdict}",
                flush=True,
            )
    results = [result for kind in by_kind.values() for result in kind]
    for kind, some in (*sorted(by_kind.items()), ("all", results)):
        _summarise(kind, some)
    ratios = [it.planning_ratio for it in results if not math.isnan(it.planning_ratio)]
    foresight = [it.over_foresight for it in results if not math.isnan(it.over_foresight)]
    oldest_s = max(it.outcome.oldest_s for it in results)
    print(
        f"The first plan with its rules takes {median(ratios):.2f} of the CPU of `advise plan`, at "
        f"most {max(ratios):.2f} (target 1). Advice is at most {oldest_s:.1f} s old (target 1).\n"
        f"Over an optimum that knows the whole day beforehand, in {len(foresight)} runs: "
        f"median {median(foresight):+.1%}, at most {max(foresight):+.1%}."
    )
    return int(not all(map(_meets_targets, results)) or max(ratios) > 1 or oldest_s > AGE_TARGET_S)


def _result(day, is_compared):
    outcome = day.run()
    if (optimum := day.optimum()) is None or math.isnan(outcome.late_s):
        return Result(outcome)
    unadvised_j = day.unadvised_j(day.due_s + outcome.late_s)
    saved = tuple(1 - outcome.energy_j / energy_j for energy_j in unadvised_j)
    result = Result(outcome, outcome.energy_j / optimum[0] - 1, optimum[1], saved)
    if not is_compared:
        return result
    began_s = time.process_time()
    plan(day.trip(START_M), day.declared, day.due_s, day.events.late_s)
    ratio = outcome.plans_cpu_s[0] / (time.process_time() - began_s)
    over_foresight = outcome.energy_j / day.foreseen_j() - 1
    return result._replace(over_foresight=over_foresight, planning_ratio=ratio)


def _meets_targets(result):
    outcome = result.outcome
    if outcome.interventions or outcome.above_permitted or math.isnan(outcome.late_s):
        return False
    is_calm = outcome.changes <= CHANGES_TARGET * result.planned_changes
    is_good = abs(outcome.late_s) <= LATE_TARGET_S and result.excess <= EXCESS_TARGET and is_calm
    return math.isnan(result.excess) or is_good


def _summarise(kind, results):
    timely = [it for it in results if not math.isnan(it.excess)]
    if not timely:
        return
    lates_s, excesses = [it.outcome.late_s for it in timely], [it.excess for it in timely]
    ratios = [it.outcome.changes / it.planned_changes for it in timely]
    flat_out, steady = (median(each) for each in zip(*(it.saved for it in timely), strict=True))
    print(
        f"{kind}: {len(results)} runs, {sum(it.outcome.interventions > 0 for it in results)} with "
        f"an intervention (target 0), {sum(it.outcome.warnings > 0 for it in results)} with an "
        f"overspeed or warning. The time can be kept in {len(timely)}:\n"
        f"  {min(lates_s):+.1f} to {max(lates_s):+.1f} s late, "
        f"{sum(abs(late_s) > LATE_TARGET_S for late_s in lates_s)} beyond 10 s; energy over the "
        f"optimum: median {median(excesses):+.1%}, at most {max(excesses):+.1%}, "
        f"{sum(excess > EXCESS_TARGET for excess in excesses)} beyond 3%\n"
        f"  changes of notch over the plan's: median {median(ratios):.1f}, at most "
        f"{max(ratios):.1f}, {sum(ratio > CHANGES_TARGET for ratio in ratios)} beyond 2; saved, "
        f"median: {flat_out:.1%} against flat out, {steady:.1%} against a steady speed"
    )


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
