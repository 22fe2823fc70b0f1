"""Generated drives with reversals, stands, silent aspects, restarts and pauses."""

import argparse
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor

from tqdm import tqdm

from tests.onboard.braking.drives import drive


def main(argv):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=10_000)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=1)
    args = parser.parse_args(argv)
    seeds = range(args.first_seed, args.first_seed + args.count)
    with ProcessPoolExecutor(args.jobs) as pool:
        verdicts = list(tqdm(pool.map(drive, seeds, chunksize=20), total=len(seeds), disable=None))
    counts = Counter(kind for verdict in verdicts for kind in verdict.happenings)
    print(f"{len(seeds):,} drives. With:", ", ".join(f"{k} {n:,}" for k, n in counts.items()))
    print(f"Heedless drivers who were braked: {sum(v.interventions > 0 for v in verdicts[1::2]):,}")
    faults = [(seed, v.faults[0]) for seed, v in zip(seeds, verdicts, strict=True) if v.faults]
    print(f"Faults: {len(faults)} (target 0)", *(f"  {s}: {what}" for s, what in faults), sep="\n")
    return int(bool(faults))


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
