"""A simulated 10,000 km map: the cost of building it, of holding it and of asking it.

The line winds in curves of 400 to 2,500 m radius. It has a post every 100 m, surveyed to 0.3 m,
with gradients, and a limit and a signal every 2 km. Needs `pip install ".[peers]"`.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import shapely

from drivers.common.jit import READ_ONLY, kernel
from maps import kernels
from maps.file import load_map
from tests.maps.lines import GEOD
from tests.support import COMMAND, environment

BUILD_TARGET_S = 120
BUILD_TARGET_MB = 2000
DAEMON_TARGET_MB = 50
# Ten times the length may take this many times as long for each kilometre.
LINEAR_TARGET = 1.3
# A question to the large map, against the same question to one of 100 km.
SAME_COST_TARGET = 1.3
STEP_M = 10

HOLD = """
import sys
from maps.file import load_map
def resident_mb():
    return int(open("/proc/self/statm").read().split()[1]) * 4096 / 1e6
load_map(sys.argv[1]).nearby(0.0, 0.0, 1.0)
before = resident_mb()
railmap = load_map(sys.argv[2])
railmap.nearby(*railmap.point(0, 1000.0), 50.0)
print(resident_mb() - before)
"""


def main(argv):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--km", type=int, default=10_000, help="the large map's length")
    km = parser.parse_args(argv).km
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        built_line(folder, 1)  # compiles the kernels
        start_s = np.mean([built_line(folder, 1)[0] for _ in range(3)])
        built_line(folder, 100)
        # Start-up is a large part of so short a build, and one run of it is too noisy.
        tenth_s = np.mean([built_line(folder, km // 10)[0] for _ in range(3)])
        cpu_s, peak_mb = built_line(folder, km)
        held = subprocess.check_output(
            [sys.executable, "-c", HOLD, folder / "1.map", folder / f"{km}.map"], env=environment()
        )
        small, large = load_map(folder / "100.map"), load_map(folder / f"{km}.map")
    # In turns, so that a busy moment does not fall on one map alone.
    small_us, large_us, small_search_us, search_us = np.min(
        [
            [ask(map_) for ask in (_locate_us, _nearby_us) for map_ in (small, large)]
            for _ in range(4)
        ],
        axis=0,
    )
    peer_us = _shapely_us(small)
    print(f"fix to coordinate: {large_us:.2f} µs; shapely on 100 km: {peer_us:.1f} µs")
    print(f"search for tracks: {search_us:.1f} µs; file: {len(large.content) / 1e6:.1f} MB")
    figures = [
        (f"build of {km:,} km, CPU seconds", cpu_s, BUILD_TARGET_S),
        ("its peak memory, MB", peak_mb, BUILD_TARGET_MB),
        (
            "time a km, against a tenth of the length",
            (cpu_s - start_s) / (tenth_s - start_s) / 10,
            LINEAR_TARGET,
        ),
        ("memory added by loading it, MB", float(held), DAEMON_TARGET_MB),
        ("fix to coordinate, against 100 km", large_us / small_us, SAME_COST_TARGET),
        ("search, against 100 km", search_us / small_search_us, SAME_COST_TARGET),
    ]
    for label, value, target in figures:
        print(f"{label}: {value:.3g} (target at most {target})")
    return int(any(value > target for _, value, target in figures))


def _line(km):
    """Latitudes and longitudes every STEP_M. Each curve turns back towards the east."""
    random, count = np.random.default_rng(1), km * 1000 // STEP_M + 1
    turns, heading = [], 0.0
    while len(turns) < count:
        turn = -np.copysign(STEP_M, heading) / random.uniform(400, 2500)
        transition = list(np.linspace(0, turn, 8))
        curve = transition + [turn] * random.integers(15, 70) + transition[::-1]
        turns += [0.0] * random.integers(20, 150) + curve
        heading += sum(curve)
    heading = np.cumsum(turns[:count])
    lat = np.full(count, np.radians(48.0))
    for _ in range(3):
        squeeze = 1 - GEOD.es * np.sin(lat) ** 2
        north = STEP_M * np.sin(heading) * squeeze**1.5 / (GEOD.a * (1 - GEOD.es))
        lat = np.radians(48.0) + np.cumsum(north)
    lon = np.cumsum(STEP_M * np.cos(heading) * squeeze**0.5 / (GEOD.a * np.cos(lat)))
    return np.degrees(lat), (np.degrees(lon) + 180) % 360 - 180


def built_line(folder, km):
    random = np.random.default_rng(2)
    lat, lon = (degrees[:: 100 // STEP_M] for degrees in _line(km))
    error_m = np.hypot(*random.normal(0, 0.3, (2, len(lat))))
    lon, lat, _ = GEOD.fwd(lon, lat, random.uniform(0, 360, len(lat)), error_m)
    posts = np.arange(len(lat)) * 100
    # The costly case: nearly every post has a gradient of its own.
    gradients = 12 * np.sin(posts / 1500)
    tables = {
        "coordinate_m,lat,lon,gradient_permille": [
            f"{row[0]},{row[1]:.8f},{row[2]:.8f},{row[3]:.1f}"
            for row in zip(posts, lat, lon, gradients, strict=True)
        ],
        "from_m,to_m,limit_kmh": [f"{at},{at + 2000},{80 + at % 7 * 10}" for at in posts[:-1:20]],
        "coordinate_m,kind,name": [f"{at + 50},signal,S{at}" for at in posts[:-1:20]],
    }
    paths = [folder / f"{number}.csv" for number in range(len(tables))]
    for path, (header, rows) in zip(paths, tables.items(), strict=True):
        path.write_text("\n".join([header, *rows]))
    return build_cost(paths, folder / f"{km}.map")


def build_cost(inputs, output):
    """CPU seconds and peak megabytes of the whole command."""
    command = [*COMMAND, "map", "build", *inputs, "-o", output]
    process = subprocess.Popen(
        command, env=environment(OMP_NUM_THREADS="1"), stderr=subprocess.DEVNULL
    )
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit("the build failed")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1000


def _fixes(railmap):
    """A train's run of 80 km at the far end of the map: metres along, latitude and longitude."""
    along = railmap.tracks[0].length_m - np.linspace(90_000, 10_000, 20_000)
    return along, *np.array([railmap.point(0, at) for at in along]).T.copy() + 3e-5


def _least_us(work, count):
    times = []
    for _ in range(7):
        start_s = time.process_time()
        work()
        times.append(time.process_time() - start_s)
    return min(times) / count * 1e6


@kernel(f"float64({READ_ONLY}, float64[::1], float64[::1], float64[::1])")
def _locate_all(data, hints, lat, lon):
    total = 0.0
    for fix in range(len(hints)):
        along, _ = kernels.locate_on(data, 0, hints[fix], lat[fix], lon[fix])
        total += kernels.coordinate_at(data, 0, along)
    return total


def _locate_us(railmap):
    fixes = _fixes(railmap)
    return _least_us(lambda: _locate_all(railmap.data, *fixes), len(fixes[0]))


def _nearby_us(railmap):
    places = np.column_stack(_fixes(railmap)[1:])[::4].tolist()
    return _least_us(lambda: [railmap.nearby(*place, 30.0) for place in places], len(places))


def _shapely_us(railmap):
    """The nearest picket's chord from an R-tree and the place on it, for all fixes in one call."""
    flat = np.array([np.cos(np.radians(48.0)), 1.0])
    posts = [railmap.point(0, at)[::-1] for at in np.arange(0, railmap.tracks[0].length_m, 100)]
    chords = shapely.linestrings(np.stack([posts[:-1], posts[1:]], axis=1) * flat)
    tree = shapely.STRtree(chords)
    _, lat, lon = _fixes(railmap)
    points = shapely.points(np.column_stack([lon, lat]) * flat)
    return _least_us(
        lambda: shapely.line_locate_point(chords[tree.nearest(points)], points), len(points)
    )


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
