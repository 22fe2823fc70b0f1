"""Seeded journeys through the real map builder and core, scored against their truth.

Standard worlds, and the kinds with a real railway's physics, must meet their targets. Harder worlds
are drawn at random from all of these. They must keep the truth inside the intervals, and must give
a position wherever fixes have been good for a minute. All data is simulated.

Example:
  python -m tests.benchmarks.campaign --jobs 2
  python -m tests.benchmarks.campaign --worlds harder --first-seed 40 --count 1 --keep trip
"""

import argparse
import math
import sys
import traceback
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from statistics import median
from typing import NamedTuple

import numpy as np
from tqdm import tqdm

from maps.build.builder import build_survey
from onboard.config import Config, Wheel
from onboard.offline.scoring import score
from onboard.offline.simulation.files import write_journey
from onboard.offline.simulation.journey import simulate
from onboard.offline.simulation.presets import HARD_KINDS, HARDSHIPS, KINDS, harder, vary_spoof
from onboard.offline.simulation.trial import frames_of
from tests.benchmarks.baselines import kilometre_chords, textbook_kalman


class Targets(NamedTuple):
    median_m: float
    worst_m: float
    widest_m: float


FULL, ONE_WHEEL = Targets(2, 6, 10), Targets(4, 12, 20)
# For the median journey: its worst error, and its widest half-interval.
RAILWAY = {
    **dict.fromkeys(["creep", "creep-slow-onset"], (5, 20)),
    "creep-one-wheel": (10, 100),
    **dict.fromkeys(["creep-tunnel-3", "creep-tunnel-8"], (30, 80)),
    **dict.fromkeys(["slide-no-gradients", "slide-wrong-gradients"], (8, 30)),
    "locked": (20, 150),
    "autumn": (12, 40),
    **dict.fromkeys(["askew", "antenna-offset", "smoothing", "urban"], (6, 15)),
    "extrapolating": (math.inf, math.inf),
    **dict.fromkeys(["standing", "bridges"], (5, 12)),
}
UNPLACED_SHARE = 0.01
ALL_KINDS = KINDS | HARD_KINDS
# Frames between the rows of the truth are not scored, and the filters' steps follow the sensors.
RATE_HZ = 10
SPEED_P95_KMH = 1.0
# A truth row is a second.
RECOVERY_ROWS = 60
# `ramp` changes only a drag, so it has no turn of its own.
IN_TURN = [name for name in HARDSHIPS if name != "ramp"]


class Case(NamedTuple):
    kind: str
    seed: int
    hardships: tuple[str, ...]
    keep: Path | None = None


class Result(NamedTuple):
    case: Case
    misses: list[str]
    error_m: float | None = None
    widest_m: float | None = None
    speed_p95_kmh: float | None = None
    rows: int = 0
    outside: int = 0
    speed_outside: int = 0
    unplaced: int = 0
    chords_m: float | None = None
    kalman_m: float | None = None
    kalman_outside: int = 0


def hardships_for(kind, seed):
    """One in turn, and up to three more at random."""
    rng = np.random.default_rng(seed)
    chosen = {IN_TURN[seed // len(ALL_KINDS) % len(IN_TURN)], *rng.choice(IN_TURN, rng.integers(4))}
    if kind == "spoof-drag" and (rng.random() < 0.5 or "gnss-alone" in chosen):
        # With no second sensor, nothing can tell a drag from motion.
        chosen = chosen - {"gnss-alone"} | {"ramp"}
    return tuple(name for name in HARDSHIPS if name in chosen)


def run_case(case):
    scenario = harder(vary_spoof(ALL_KINDS[case.kind], case.seed), case.seed, *case.hardships)
    journey = simulate(scenario, case.seed)
    if case.keep:
        write_journey(journey, case.keep / "-".join([case.kind, str(case.seed), *case.hardships]))
    # The target for one wheel is for a vehicle that holds no slip.
    plain_wheel = case.kind == "tunnel-one-wheel" and not case.hardships
    config = Config(rate_hz=RATE_HZ, wheel=Wheel(held_slip=0) if plain_wheel else Wheel())
    try:
        ours = score(frames_of(journey, build_survey(journey.survey), config), journey.truth)
    except Exception:
        return Result(case, [f"raised {traceback.format_exc(-1).strip()}"])
    result = Result(
        case,
        misses(case, ours),
        ours.error_m(case.kind) if case.kind in KINDS and not case.hardships else ours.max_m,
        ours.widest_m,
        ours.speed_p95_mps and 3.6 * ours.speed_p95_mps,
        len(journey.truth.t),
        len(ours.outside),
        len(ours.speed_outside),
        len(ours.unplaced),
    )
    if case.hardships:
        return result
    plain = journey.readings, journey.survey.posts, journey.world.facing
    chords = score(kilometre_chords(*plain), journey.truth)
    kalman = score(textbook_kalman(*plain), journey.truth)
    errors = (b.error_m(case.kind) if case.kind in KINDS else b.max_m for b in (chords, kalman))
    return Result(*result[:-3], *errors, len(kalman.outside))


def targets_of(kind):
    return ONE_WHEEL if kind == "tunnel-one-wheel" else FULL


def misses(case, ours):
    unplaced = ours.unplaced
    if case.hardships:
        good = np.array(ours.truth.gnss) == "ok"
        settled = np.convolve(good, np.ones(RECOVERY_ROWS))[: len(good)] == RECOVERY_ROWS
        unplaced = np.intersect1d(unplaced, ours.truth.t[settled])
    elif case.kind in RAILWAY and len(unplaced) <= UNPLACED_SHARE * len(ours.truth.t):
        unplaced = []
    found = [
        f"{len(times)} rows {what} (t = {times[0]:.0f} to {times[-1]:.0f} s)"
        for times, what in (
            (ours.outside, "outside the interval"),
            (ours.speed_outside, "outside the speed interval"),
            (unplaced, "with no position"),
        )
        if len(times)
    ]
    if not case.hardships and case.kind in KINDS:
        targets = targets_of(case.kind)
        for name, value, limit, unit in (
            ("error", ours.error_m(case.kind), targets.worst_m, "m"),
            ("interval ±", ours.widest_m, targets.widest_m, "m"),
            ("speed p95", 3.6 * (ours.speed_p95_mps or 0), SPEED_P95_KMH, "km/h"),
        ):
            if value is not None and value > limit:
                found.append(f"{name} {value:.1f} {unit} > {limit:g}")
    return found


HEADS = (
    "runs",
    "median m",
    "worst m",
    "median ±m",
    "widest ±m",
    "km/h p95",
    "rows",
    "outside",
    "speed out",
    "unplaced",
    "chords m",
    "Kalman m",
    "Kalman out",
)


def figure(results, key, summarise):
    values = [value for result in results if (value := getattr(result, key)) is not None]
    return summarise(values) if values else None


def print_table(title, groups, with_targets):
    print(f"\n{title}\n{'':<22}" + "".join(f"{head:>11}" for head in HEADS))
    for name, results in groups.items():
        counts = ("rows", "outside", "speed_outside", "unplaced")
        cells = [
            len(results),
            figure(results, "error_m", median),
            figure(results, "error_m", max),
            figure(results, "widest_m", median),
            *(figure(results, key, max) for key in ("widest_m", "speed_p95_kmh")),
            *(figure(results, key, sum) for key in counts),
            *(figure(results, key, median) for key in ("chords_m", "kalman_m")),
            figure(results, "kalman_outside", sum),
        ]
        texts = [
            "-" if c is None else f"{c:.1f}" if isinstance(c, float) else str(c) for c in cells
        ]
        limits = {7: 0, 8: 0}
        if with_targets and name in RAILWAY:
            limits |= dict(zip((1, 3), RAILWAY[name], strict=True))
        elif with_targets:
            limits |= dict(zip((1, 2, 4, 5, 9), (*targets_of(name), SPEED_P95_KMH, 0), strict=True))
        for column, limit in limits.items():
            texts[column] += f" ≤{limit:g}"
        print(f"{name:<22}" + "".join(f"{text:>11}" for text in texts))


def report(results):
    """Print the tables and each miss, and return how many there are."""
    by_kind, by_hardship = defaultdict(list), defaultdict(list)
    for result in results:
        for hardship in result.case.hardships:
            by_hardship[hardship].append(result)
        if not result.case.hardships:
            by_kind[result.case.kind].append(result)
    if by_kind:
        print_table("Standard worlds (simulated); ≤ marks the target", by_kind, True)
    if by_hardship:
        print_table(
            "Harder worlds (simulated); a run counts under each of its hardships",
            by_hardship,
            False,
        )
    lines = [
        f"--kinds {case.kind} --first-seed {case.seed} --count 1 "
        + (f"--harder {' '.join(case.hardships)}" if case.hardships else "--worlds standard")
        + f": {'; '.join(found)}"
        for case, found, *_ in results
        if found
    ]
    for kind, group in by_kind.items():
        limits = RAILWAY.get(kind) or (targets_of(kind).median_m, math.inf)
        for key, name, limit in zip(
            ("error_m", "widest_m"), ("error", "reach"), limits, strict=True
        ):
            if (figure(group, key, median) or 0) > limit:
                lines.append(f"{kind}: the median {name} is above {limit} m")
    if drawn := [result.widest_m or 0 for result in results if result.case.hardships]:
        shares = ", ".join(f"{m:.0f}" for m in np.percentile(drawn, (25, 50, 75, 95)))
        print(f"\nThe harder journeys' widest half-intervals at p25, p50, p75 and p95: {shares} m.")
    print(f"\n{len(results)} journeys, {len(lines)} misses.", *lines, sep="\n")
    return len(lines)


def cases(args):
    worlds = ["harder"] if args.harder else args.worlds
    for world in worlds:
        for seed in range(args.first_seed, args.first_seed + args.count):
            kind = args.kinds[seed % len(args.kinds)]
            hardships = () if world == "standard" else args.harder or hardships_for(kind, seed)
            yield Case(kind, seed, tuple(hardships), args.keep)


def main(argv=None):
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add, worlds = parser.add_argument, ["standard", "harder"]
    add("--count", type=int, default=230, help="journeys in each world (default 230)")
    add("--first-seed", type=int, default=0, help="seeds count up from here")
    add("--kinds", nargs="+", choices=ALL_KINDS, default=list(ALL_KINDS), help="taken in turn")
    add("--worlds", nargs="+", choices=worlds, default=worlds, help="default: both")
    add("--harder", nargs="+", choices=HARDSHIPS, help="only harder worlds, with just these")
    add("--jobs", type=int, default=1, help="processes (default 1)")
    add("--keep", type=Path, metavar="FOLDER", help="write each journey's files here")
    args = parser.parse_args(argv)
    if args.count < 1 or args.jobs < 1 or args.first_seed < 0:
        parser.error("--count and --jobs must be 1 or more, and --first-seed 0 or more")
    chosen = list(cases(args))
    with ProcessPoolExecutor(args.jobs) as pool:
        done = (pool.map if args.jobs > 1 else map)(run_case, chosen)
        results = list(tqdm(done, total=len(chosen), unit=" journeys", disable=None))
    return int(report(results) > 0)


if __name__ == "__main__":
    sys.exit(main())
