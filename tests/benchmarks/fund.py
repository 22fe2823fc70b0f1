"""`chainage fund` on the 22,000-station tariff network, against networkx.

The whole command, from start-up to its JSON file, is compared with networkx finding the routes
alone on a graph that is already built. The flows are drawn at random.
Needs `pip install ".[peers]"`.
"""

import argparse
import csv
import json
import os
import random
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import networkx

from tests.support import COMMAND, SHARED, environment

CPU_RATIO_TARGET = 0.25
MEMORY_TARGET_MB = 1000


def main(argv):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--network", type=Path, default=SHARED / "data" / "network")
    network = parser.parse_args(argv).network
    if not (network / "sections.csv").exists():
        parser.error(f"{network} must hold sections.csv and stations.csv")
    graph = networkx.Graph()
    with (network / "sections.csv").open(encoding="utf-8") as file:
        for row in csv.DictReader(file):
            graph.add_edge(row["from"], row["to"], weight=float(row["km"]))
    # In the largest connected part, every flow has a route and the routes are longest.
    stations = sorted(max(networkx.connected_components(graph), key=len))
    with tempfile.TemporaryDirectory() as folder:
        met = [_speed(network, Path(folder), graph, _flows(stations, 300, 1000))]
        for spread in (300, len(stations)):
            cpu_s, peak_mb = _command(network, Path(folder), _flows(stations, spread, 10_000))
            print(
                f"10,000 flows among {spread:,} stations: {peak_mb:.0f} MB "
                f"(target at most {MEMORY_TARGET_MB}), {cpu_s:.1f} s of CPU"
            )
            met.append(peak_mb <= MEMORY_TARGET_MB)
    return 0 if all(met) else 1


def _speed(network, folder, graph, flows):
    ours_s = sorted(_command(network, folder, flows)[0] for _ in range(3))[1]
    start_s = time.process_time()
    # The faster of networkx's two ways to one route, and what its shortest_path uses.
    lengths = [networkx.bidirectional_dijkstra(graph, start, end)[0] for start, end, _ in flows]
    peer_s = time.process_time() - start_s
    routes = json.loads((folder / "fund.json").read_bytes())["routes"]
    equal = sum(abs(row["km"] - km) < 1e-6 for row, km in zip(routes, lengths, strict=True))
    print(
        f"1,000 flows among 300 stations: {ours_s:.2f} s of CPU against networkx's {peer_s:.2f} s, "
        f"a ratio of {ours_s / peer_s:.2f} (target at most {CPU_RATIO_TARGET})"
    )
    print(f"lengths equal to networkx's: {equal} (target {len(flows)})")
    return ours_s / peer_s <= CPU_RATIO_TARGET and equal == len(flows)


def _flows(stations, spread, count):
    rng = random.Random(1)
    chosen = rng.sample(stations, spread)
    return [(*rng.sample(chosen, 2), rng.randint(1, 5)) for _ in range(count)]


def _command(network, folder, flows):
    """The CPU seconds and peak megabytes of one run."""
    with (folder / "flows.csv").open("w", newline="") as file:
        csv.writer(file).writerows([("from", "to", "pairs"), *flows])
    words = ["--sections", network / "sections.csv", "--stations", network / "stations.csv"]
    words += ["--flows", folder / "flows.csv", "-o", folder / "fund.json"]
    with (folder / "log.txt").open("w") as log:
        process = subprocess.Popen(
            [*COMMAND, "fund", *words], env=environment(), stdout=log, stderr=log
        )
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise SystemExit((folder / "log.txt").read_text())
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1024 / 1e6


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
