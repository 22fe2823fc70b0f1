"""A summary of many recordings: a worker's memory against one recording's, and the distances.

The journeys are simulated, each with its own line and sensors, and recorded at 10 Hz. They are
shunting with four reversals, and runs through a tunnel with slippery rails or a spoofed receiver.

Example:
  python -m tests.benchmarks.summary --recordings 100
"""

import argparse
import csv
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from msgspec import structs

from onboard.offline.simulation.journey import simulate
from onboard.offline.simulation.scenario import Drive, Fault, Line, Scenario
from tests.onboard.offline.summary.recorded import SHUNTING, record_journey
from tests.support import environment

RUN = Scenario("run", Line(length_m=4000), Drive(stops_m=(-300,)), tunnels_m=((2000, 2800),))
KINDS = (
    SHUNTING,
    structs.replace(RUN, name="slip", faults=(Fault("slip", at_m=2200, for_s=6, size=0.2),)),
    structs.replace(RUN, name="spoof", faults=(Fault("jump", at_m=1200, for_m=500, size=150),)),
)
# Allocators keep a little of what they have freed.
MAX_MEMORY_RATIO, MAX_ERROR = 1.05, 0.01
# The command, and then the greatest peak of its workers, in kB.
MEASURED = (
    "import resource, sys; from onboard.cli import main; main(sys.argv[1:]);"
    "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
)


def worker_mb(journeys, table):
    command = [sys.executable, "-c", MEASURED, "summary", journeys, "-o", table]
    done = subprocess.run(command, env=environment(), capture_output=True, check=True)
    return int(done.stdout) / 1000


def main(argv=None):
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--recordings", type=int, default=100, help="default 100")
    truths = {}
    with TemporaryDirectory() as name:
        fleet, table = Path(name, "fleet"), Path(name, "table.csv")
        for seed in range(parser.parse_args(argv).recordings):
            journey = simulate(kind := KINDS[seed % len(KINDS)], seed)
            record_journey(fleet / str(seed), journey, f"run {seed}", vehicle=str(seed))
            wheel_mm = 1250 / (1 + journey.drawn["odometer 0"]["wear_a"])
            truths[str(seed)] = kind.name, journey.world.motion.run_m[-1], wheel_mm
        one_mb = worker_mb(max(fleet.glob("*/*"), key=lambda file: file.stat().st_size), table)
        all_mb = worker_mb(fleet, table)
        with table.open() as file:
            rows = [(row, *truths[row["vehicle"]]) for row in csv.DictReader(file)]
    print(f"A worker's peak: {one_mb:.0f} MB for one recording, {all_mb:.0f} MB for {len(rows)}")
    errors = [(kind, abs(float(row["distance_m"]) / m - 1)) for row, kind, m, _ in rows]
    for kind in KINDS:
        worst = max(error for name, error in errors if name == kind.name)
        print(f"{kind.name}: worst distance {100 * worst:.2f} % off (target ≤ {100 * MAX_ERROR:g})")
    wheels = [abs(float(size) - mm) for row, *_, mm in rows if (size := row["wheel_diameter_mm"])]
    print(f"{len(wheels)} wheels learned, the worst {max(wheels):.1f} mm off")
    is_met = all_mb <= MAX_MEMORY_RATIO * one_mb and all(e <= MAX_ERROR for _, e in errors)
    return int(not (is_met and len(rows) == len(truths)))


if __name__ == "__main__":
    sys.exit(main())
