"""Simulated approaches to a stop, in a closed loop through the core and the braking module.

python -m tests.benchmarks.approaches [--count 1000] [--first-seed 0]
"""

import argparse
import statistics
import sys
from concurrent.futures import ProcessPoolExecutor

from tqdm import tqdm

from tests.onboard.braking.approach import careful, heedless


def main(argv):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=1000, help="approaches for each driver")
    parser.add_argument("--first-seed", type=int, default=0, help="of the first approach")
    parser.add_argument("--jobs", type=int, default=1, help="processes (default 1)")
    args = parser.parse_args(argv)
    seeds = range(args.first_seed, args.first_seed + args.count)

    braked = outcomes_of(heedless, seeds, args.jobs)
    passed = [seed for seed, outcome in braked.items() if outcome.short_m < 0]
    print("Braked only at the emergency intervention:")
    describe(braked.values())
    print(f"  passed the stop: {len(passed)} (target 0) {passed or ''}", flush=True)

    driven = outcomes_of(careful, seeds, args.jobs)
    met = [seed for seed, outcome in driven.items() if outcome.interventions]
    print("Driven by the permitted speed:")
    describe(driven.values())
    print(f"  were above it at some time: {sum(o.overspeed > 0 for o in driven.values())}")
    print(f"  met an intervention: {len(met)} (target 0) {met or ''}")
    return int(bool(passed or met))


def outcomes_of(driver, seeds, jobs):
    with ProcessPoolExecutor(jobs) as pool:
        done = tqdm(pool.map(driver, seeds), driver.__name__, len(seeds), disable=None)
        return dict(zip(seeds, done, strict=True))


def describe(outcomes):
    print(
        f"  {len(outcomes)} approaches: {sum(o.tunnel for o in outcomes)} in a tunnel, "
        f"{sum(o.slip for o in outcomes)} with slip, "
        f"{sum(o.held for o in outcomes)} of them with creep control and slide protection, "
        f"{sum(o.way < 0 for o in outcomes)} towards falling coordinates, "
        f"{sum(o.unknown > 0 for o in outcomes)} with frames that could not be supervised"
    )
    print(f"  {sum(o.outside > 0 for o in outcomes)} with the truth beyond the core's bounds")
    short_m = sorted(outcome.short_m for outcome in outcomes)
    print(
        f"  stopped short by {short_m[0]:.1f} m at least, {statistics.median(short_m):.1f} m "
        f"at the median, {short_m[-1]:.1f} m at most"
    )


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
