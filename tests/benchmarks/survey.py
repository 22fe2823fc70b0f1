"""`map survey` on simulated runs over poor posts, and on the real Infrabel logs.

The line is 14 km long, with a 3 km tunnel. Six runs, three each way, survey it. Its posts have no
gradients, and are 5 m off sideways: at random, by a slow wander, or all to one side. Each is
tried with no stated accuracy, and with one of 5 m, which then holds for the coordinates too.
"""

import argparse
import logging
import sys
from itertools import product

import numpy as np

from drivers.journey import open_journey
from maps.build.builder import build_map
from maps.build.packing import SURVEY_STEP_M
from maps.routing.matching import match_fixes
from onboard.config import Config
from onboard.offline.surveying.runs import read_run
from onboard.offline.surveying.survey import survey
from tests.onboard.offline.surveying.railway import ASIDE_M, ERRORS, Railway
from tests.support import SHARED

TARGETS = {
    "open_m": 1,
    "tunnel_m": 3,
    "permille": 1.5,
    "error_m": 2,
    "interval_m": 10,
    "outside": 0,
}


def main(argv):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--lines", type=int, default=4)
    parser.add_argument("--first-seed", type=int, default=100)
    args = parser.parse_args(argv)
    logging.disable(logging.WARNING)
    results = {how: [] for how in product(ERRORS, (None, ASIDE_M))}
    for seed in range(args.first_seed, args.first_seed + args.lines):
        railway = Railway(seed)
        runs = [railway.run(number) for number in range(6)]
        for how, rows in results.items():
            railmap = survey(railway.rough(*how), runs).railmap
            rows.append(railway.errors(railmap) | railway.seventh(railmap))
    missed = False
    for (error, accuracy_m), rows in results.items():
        print(f"{error}, accuracy {accuracy_m or 'not stated'}, median / worst:")
        for key in rows[0]:
            values = [row[key] for row in rows]
            target = f" (target {TARGETS[key]})" if key in TARGETS else ""
            print(f"  {key}: {np.median(values):.2f} / {max(values):.2f}{target}")
            judged = np.median(values) if key in ("error_m", "interval_m") else max(values)
            missed |= judged > TARGETS.get(key, np.inf)
    if (SHARED / "data/infrabel").exists():
        _real(SHARED / "data/infrabel")
    return int(missed)


def _real(folder):
    """Each log in turn is left out, and measured where the others have surveyed its way."""
    rough = build_map([folder / "network.geojson"])
    runs = [read_run(open_journey(log), Config()) for log in sorted(folder.glob("log_*.csv"))]
    for run in runs:
        better = survey(rough, [other for other in runs if other is not run]).railmap
        offsets = []
        for number, (track, along_m, _), _ in match_fixes(rough, run.fixes).matches:
            if run.believed[number] and better.survey(track, along_m)[4] == SURVEY_STEP_M:
                fix = run.fixes[number]
                offsets.append(
                    [m.locate(track, along_m, fix.lat, fix.lon)[1] for m in (rough, better)]
                )
        if offsets:
            (before, after), (high, higher) = np.percentile(np.abs(offsets), [50, 95], axis=0)
            print(
                f"{run.path.name}, {len(offsets)} fixes, median / p95 offset: "
                f"{before:.2f} / {high:.2f} m before, {after:.2f} / {higher:.2f} m after"
            )


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
